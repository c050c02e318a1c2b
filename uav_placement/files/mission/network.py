"""The mission's `ros` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RosSettings:
    remote_users: bool = False  # whether other computers may publish users' positions
