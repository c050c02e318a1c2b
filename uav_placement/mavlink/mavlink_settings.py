"""The mission's `mavlink` section."""

import re
from dataclasses import dataclass

from uav_placement.model.errors import InputError
from uav_placement.model.schema import setting


@dataclass(frozen=True)
class MavlinkSettings:
    link_timeout_s: float = setting(4.0, at_least=1.5)
    # Autopilots count only their ground station's heartbeats, and ArduPilot expects 255 of it.
    system_id: int = setting(255, at_least=1, at_most=255)
    signing_key_file: str | None = None
    ground_station_url: str | None = None
    link_bytes_per_s: float | None = setting(None, at_least=200)  # None: a serial link's baud rate, else no limit

    def __post_init__(self) -> None:
        # Every link opens it, so it cannot be a port to listen on.
        if self.ground_station_url and not re.fullmatch(r"(udpout|tcp):.+:[0-9]{1,5}", self.ground_station_url):
            raise InputError("'ground_station_url' must be udpout:HOST:PORT or tcp:HOST:PORT")
