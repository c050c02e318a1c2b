"""The autopilot's estimate of the wind, without its gusts, and kept for a while once it stops coming."""

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.model.arrays import Point2

_SMOOTHING_S = 10.0
_KEPT_ON_THE_GROUND_S = 600.0  # nothing measures it there, and after that a flight must find out again


class FeltWind:
    def __init__(self) -> None:
        self._smooth: Point2 | None = None
        self._parked_s = 0.0

    @property
    def velocity(self) -> Point2 | None:
        if self._smooth is None:
            return None
        return round(self._smooth[0], 1), round(self._smooth[1], 1)

    def update(self, seconds: float, telemetry: Telemetry) -> None:
        self._parked_s = 0.0 if telemetry.airborne else self._parked_s + seconds
        if self._parked_s > _KEPT_ON_THE_GROUND_S:
            self._smooth = None
        if telemetry.airborne and (heard := telemetry.wind_m_s):
            east, north = self._smooth or heard
            share = min(max(seconds, 0.0) / _SMOOTHING_S, 1.0)
            self._smooth = (east + (heard[0] - east) * share, north + (heard[1] - north) * share)
