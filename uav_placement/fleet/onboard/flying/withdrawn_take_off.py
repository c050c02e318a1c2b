"""A take-off that was given up before its arming was heard of. It may have happened all the same."""

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.onboard.flying.follower import TAKE_OFF_M
from uav_placement.model.arrays import Point3

_HEARTBEATS_TO_BE_SURE = 3


class WithdrawnTakeOff:
    def __init__(self) -> None:
        self._sure_at = 0  # in heartbeats

    def note(self, telemetry: Telemetry) -> None:
        self._sure_at = telemetry.heartbeats + _HEARTBEATS_TO_BE_SURE

    def reach(self, telemetry: Telemetry) -> tuple[Point3, ...]:
        """Where it may be climbing to, unheard."""
        if telemetry.armed or telemetry.position is None or telemetry.heartbeats >= self._sure_at:
            return ()
        x, y, z = telemetry.position
        return ((x, y, z + TAKE_OFF_M),)
