"""The wind that a vehicle is flying in: the autopilot's estimate, or else what its lean and its speed show."""

import math

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.model.arrays import Point2

_SMOOTHING_S, _RECENT_S, _EARLIER_S = 10.0, 25.0, 85.0
_KEPT_ON_THE_GROUND_S = 600.0  # nothing measures it there, and after that a flight must find out again
_STEADY_FOR_S, _STEADY_WITHIN_M_S = 2.0, 0.5
_HOVERING_M_S = 1.0
_LEVEL_LEAN = 0.1  # a vehicle that is trimmed badly leans this much in still air
_FULL_LEAN, _HELD_BACK = 0.9, 0.75
# Drag grows with the airspeed at first, and with its square later.
_AIRSPEED_EXPONENT = 2 / 3
_SETTLING_S = 60.0  # an estimate starts from calm, and its climb to the truth is no trend
_GUST_M_S = 0.7  # a smaller rise from the earlier mean to the recent one is no trend either
_FORESIGHT_S, _MOST_OF_AIRSPEED = 240.0, 0.9


class WindEstimator:
    def __init__(self, speed_m_s: float, max_airspeed_m_s: float) -> None:
        self._speed_m_s, self._max_airspeed_m_s = speed_m_s, max_airspeed_m_s
        self._smooth: Point2 | None = None
        self._recent_m_s = self._earlier_m_s = 0.0  # running means of its speed
        self._measured_s = self._parked_s = self._steady_s = 0.0
        self._steady_velocity = (0.0, 0.0)

    @property
    def velocity(self) -> Point2 | None:
        """Without its gusts. None until a wind has been felt."""
        east, north = (round(axis, 1) for axis in self._smooth or (0.0, 0.0))
        return (east, north) if east or north else None

    @property
    def expected(self) -> Point2 | None:
        """On the way home. A wind that is rising is taken to go on rising."""
        speed_m_s = math.hypot(*self._smooth) if self._smooth else 0.0
        rise_m_s2 = (self._recent_m_s - self._earlier_m_s - _GUST_M_S) / (_EARLIER_S - _RECENT_S)
        if not (self._smooth and speed_m_s) or rise_m_s2 <= 0:
            return self.velocity
        later_m_s = min(speed_m_s + rise_m_s2 * _FORESIGHT_S, _MOST_OF_AIRSPEED * self._max_airspeed_m_s)
        scale = max(later_m_s / speed_m_s, 1.0)
        return round(self._smooth[0] * scale, 1), round(self._smooth[1] * scale, 1)

    def update(self, seconds: float, telemetry: Telemetry) -> None:
        self._parked_s = 0.0 if telemetry.airborne else self._parked_s + seconds
        if self._parked_s > _KEPT_ON_THE_GROUND_S:
            self._smooth = None
        if not telemetry.airborne:
            self._measured_s = 0.0
        elif seconds > 0 and telemetry.connected and (heard := telemetry.wind_m_s or self._sensed(seconds, telemetry)):
            self._measured_s += seconds
            east, north = self._smooth or telemetry.wind_m_s or (0.0, 0.0)
            # The first few seconds count for more, but no single reading decides.
            share = min(seconds / min(_SMOOTHING_S, self._measured_s + _STEADY_FOR_S), 1.0)
            self._smooth = (east + (heard[0] - east) * share, north + (heard[1] - north) * share)
            self._follow_trend(seconds, math.hypot(*self._smooth))

    def _follow_trend(self, seconds: float, speed_m_s: float) -> None:
        if self._measured_s < _SETTLING_S:
            self._recent_m_s = self._earlier_m_s = speed_m_s
        self._recent_m_s += min(seconds / _RECENT_S, 1.0) * (speed_m_s - self._recent_m_s)
        self._earlier_m_s += min(seconds / _EARLIER_S, 1.0) * (speed_m_s - self._earlier_m_s)

    def _sensed(self, seconds: float, telemetry: Telemetry) -> Point2 | None:
        """From a hover, or from a cruise that the wind holds back. Any other lean says too much of the airframe."""
        velocity = telemetry.velocity[:2]
        self._steady_s += seconds
        if math.dist(velocity, self._steady_velocity) > _STEADY_WITHIN_M_S or telemetry.position_doubt:
            self._steady_velocity, self._steady_s = velocity, 0.0
        if telemetry.lean is None or self._steady_s < _STEADY_FOR_S:
            return None
        (east, north), lean, ground_m_s = telemetry.lean, math.hypot(*telemetry.lean), math.hypot(*velocity)
        if ground_m_s < _HOVERING_M_S and lean < _LEVEL_LEAN:
            return (0.0, 0.0)
        if ground_m_s >= _HOVERING_M_S and (lean < _FULL_LEAN or ground_m_s > _HELD_BACK * self._speed_m_s):
            return None
        scale = self._max_airspeed_m_s * min(lean, 1.0) ** _AIRSPEED_EXPONENT / lean
        return velocity[0] - east * scale, velocity[1] - north * scale
