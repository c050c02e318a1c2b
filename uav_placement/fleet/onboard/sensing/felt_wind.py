"""The wind that a vehicle is flying in: the autopilot's estimate, or else what its lean and its speed show."""

import math

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.model.arrays import Point2

_SMOOTHING_S, _TREND_S = 10.0, 60.0
_KEPT_ON_THE_GROUND_S = 600.0  # nothing measures it there, and after that a flight must find out again
_STEADY_FOR_S, _STEADY_M_S2 = 2.0, 0.3
_HOVERING_M_S = 1.0
_LEVEL_LEAN = 0.1  # a vehicle that is trimmed badly leans this much in still air
_FULL_LEAN, _HELD_BACK = 0.9, 0.75
# Drag grows with the airspeed at first, and with its square later.
_AIRSPEED_EXPONENT = 2 / 3
_SETTLING_S = 60.0  # an estimate starts from calm, and its climb to the truth is no trend
_RISING_M_S = 0.6  # in `_TREND_S`
_FORESIGHT_S, _MOST_OF_AIRSPEED = 180.0, 0.9


class FeltWind:
    def __init__(self, speed_m_s: float, max_airspeed_m_s: float) -> None:
        self._speed_m_s, self._max_airspeed_m_s = speed_m_s, max_airspeed_m_s
        self._smooth: Point2 | None = None
        self._earlier_m_s = 0.0  # its speed, about `_TREND_S` ago
        self._measured_s = self._parked_s = self._steady_s = 0.0
        self._ground_velocity = (0.0, 0.0)

    @property
    def velocity(self) -> Point2 | None:
        """Without its gusts."""
        if self._smooth is None:
            return None
        return round(self._smooth[0], 1), round(self._smooth[1], 1)

    @property
    def expected(self) -> Point2 | None:
        """On the way home. A wind that is rising is taken to go on rising."""
        speed_m_s = math.hypot(*self._smooth) if self._smooth else 0.0
        rise_m_s = speed_m_s - self._earlier_m_s
        if self._smooth is None or rise_m_s < _RISING_M_S:
            return self.velocity
        later_m_s = min(speed_m_s + rise_m_s * _FORESIGHT_S / _TREND_S, _MOST_OF_AIRSPEED * self._max_airspeed_m_s)
        scale = max(later_m_s / speed_m_s, 1.0)
        return round(self._smooth[0] * scale, 1), round(self._smooth[1] * scale, 1)

    def update(self, seconds: float, telemetry: Telemetry) -> None:
        self._parked_s = 0.0 if telemetry.airborne else self._parked_s + seconds
        if self._parked_s > _KEPT_ON_THE_GROUND_S:
            self._smooth = None
        if not telemetry.airborne:
            self._measured_s = 0.0
        elif seconds > 0 and telemetry.connected and (heard := telemetry.wind_m_s or self._sensed(seconds, telemetry)):
            east, north = self._smooth or heard
            share = min(seconds / _SMOOTHING_S, 1.0)
            self._smooth = (east + (heard[0] - east) * share, north + (heard[1] - north) * share)
            self._measured_s += seconds
            share = min(seconds / _TREND_S, 1.0) if self._measured_s > _SETTLING_S else 1.0
            self._earlier_m_s += share * (math.hypot(*self._smooth) - self._earlier_m_s)

    def _sensed(self, seconds: float, telemetry: Telemetry) -> Point2 | None:
        """From a hover, or from a cruise that the wind holds back. Any other lean says too much of the airframe."""
        before, self._ground_velocity = self._ground_velocity, telemetry.velocity[:2]
        is_steady = math.dist(before, self._ground_velocity) <= max(_STEADY_M_S2 * seconds, _STEADY_M_S2 / 2)
        self._steady_s = self._steady_s + seconds if is_steady and not telemetry.position_doubt else 0.0
        if telemetry.lean is None or self._steady_s < _STEADY_FOR_S:
            return None
        (east, north), lean = telemetry.lean, math.hypot(*telemetry.lean)
        ground_m_s = math.hypot(*self._ground_velocity)
        if ground_m_s < _HOVERING_M_S and lean < _LEVEL_LEAN:
            return self._smooth and (0.0, 0.0)
        if ground_m_s >= _HOVERING_M_S and (lean < _FULL_LEAN or ground_m_s > _HELD_BACK * self._speed_m_s):
            return None
        scale = self._max_airspeed_m_s * min(lean, 1.0) ** _AIRSPEED_EXPONENT / lean
        return self._ground_velocity[0] - east * scale, self._ground_velocity[1] - north * scale
