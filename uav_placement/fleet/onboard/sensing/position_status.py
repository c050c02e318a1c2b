"""Where a vehicle took off, how sure its position is, and how it came down."""

import math
from dataclasses import dataclass

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.model.arrays import Point2, Point3
from uav_placement.model.site.ground import Ground

FELL, HIT_THE_GROUND = "it fell", "it sank to the ground"
_OFF_THE_PAD_M = 15.0
_FALLING_M_S = 8.0
_DISARMED_ALOFT_M = 8.0
_RECOVERED_AFTER_S = 10.0
_FIRST_DOUBT_M, _DRIFT_M_S, _WIDEST_DOUBT_M = 25.0, 3.0, 150.0
_WIND_ERROR = 1.3
_LONGEST_DRIFT_S = 300.0


@dataclass(frozen=True)
class Memory:
    """What a restarted bridge cannot learn again from its vehicle."""

    pad: Point3 | None = None  # where the present or last flight began
    mishap: str = ""  # why it is grounded
    is_taken: bool = False  # a pilot who steers by targets leaves no trace in the mode
    order: str = ""  # the `hold`, `descend`, `return` or `land` that stands for this flight
    height_calibration: tuple[float, float] | None = None  # what it read over the pad, and over its GPS there


BLANK_MEMORY = Memory()


class PositionStatus:
    def __init__(self, memory: Memory, ground: Ground) -> None:
        self._ground = ground
        self.pad, self.mishap = memory.pad, memory.mishap
        self.uncertainty_m = 0.0
        self.drift_m: Point2 = (0.0, 0.0)
        self._doubt_s = 0.0
        self._defect = ""
        self._was_armed = self._was_cruising = False
        self.has_flown = False
        self._since_falling_s = math.inf

    @property
    def is_falling(self) -> bool:
        return self._since_falling_s < _RECOVERED_AFTER_S

    def home(self, telemetry: Telemetry) -> Point3 | None:
        """In flight, the pad that it left, wherever the autopilot's home has moved to since."""
        return self.pad if telemetry.armed and self.pad else telemetry.home

    def moved_home(self, telemetry: Telemetry) -> Point3 | None:
        """The autopilot's home, if that is no longer the pad."""
        if not (telemetry.armed and self.pad and telemetry.home):
            return None
        return telemetry.home if math.dist(self.pad[:2], telemetry.home[:2]) > _OFF_THE_PAD_M else None

    def update(self, seconds: float, telemetry: Telemetry, wind_m_s: Point2, defect: str = "") -> bool:
        """Returns whether it has just come down badly, or with a `defect` seen in flight, as `mishap` then says."""
        if not telemetry.connected:
            self._was_cruising = False
            return False
        if telemetry.position_doubt and telemetry.armed:
            self._drift(seconds, wind_m_s)
        was_armed, is_astray = self._was_armed, False
        if telemetry.armed:
            self._defect = self._defect or defect
            self._note_flight(seconds, telemetry)
        elif was_armed:
            self.mishap = self.mishap or (self._mishap(telemetry) if self.has_flown else "") or self._defect
            self._defect = ""
            is_astray = bool(self.mishap)
        else:
            self._note_standing(telemetry)
        if not (telemetry.position_doubt and telemetry.armed):
            self.uncertainty_m, self.drift_m, self._doubt_s = 0.0, (0.0, 0.0), 0.0
        self._was_armed = telemetry.armed
        return is_astray

    @property
    def search_area(self) -> str:
        """Where to look for a vehicle that has no position."""
        within, drift_m = f"within about {self.uncertainty_m:.0f} m of", math.hypot(*self.drift_m)
        if drift_m < 1:
            return f"{within} its last position"
        bearing = math.degrees(math.atan2(*self.drift_m)) % 360
        return f"{within} a point {drift_m:.0f} m downwind of its last position, on a bearing of {bearing:.0f} degrees"

    def _drift(self, seconds: float, wind_m_s: Point2) -> None:
        """It may have held its place or gone with the wind, so the circle holds both."""
        self._doubt_s = min(self._doubt_s + seconds, _LONGEST_DRIFT_S)
        east_m, north_m = (_WIND_ERROR * speed_m_s * self._doubt_s / 2 for speed_m_s in wind_m_s)
        self.drift_m = (east_m, north_m)
        in_calm_m = min(_FIRST_DOUBT_M + _DRIFT_M_S * self._doubt_s, _WIDEST_DOUBT_M)
        self.uncertainty_m = in_calm_m + math.hypot(east_m, north_m)

    def _note_standing(self, telemetry: Telemetry) -> None:
        self.has_flown = False
        self._since_falling_s = math.inf
        if not self.mishap and not telemetry.position_doubt:
            self.pad = telemetry.position

    def _note_flight(self, seconds: float, telemetry: Telemetry) -> None:
        self.pad = self.pad or telemetry.home
        self.has_flown |= telemetry.airborne
        self._was_cruising = self._is_aloft(telemetry) and not (telemetry.landing or telemetry.returning)
        is_plunging = telemetry.velocity[2] < -_FALLING_M_S and not telemetry.position_doubt
        self._since_falling_s = 0.0 if is_plunging else self._since_falling_s + seconds

    def _is_aloft(self, telemetry: Telemetry) -> bool:
        if telemetry.position is None or self.pad is None or self.uncertainty_m:
            return False
        height_m, pad_error_m = (at[2] - self._ground.surface_at(at) for at in (telemetry.position, self.pad))
        return height_m - pad_error_m > _DISARMED_ALOFT_M

    def _mishap(self, telemetry: Telemetry) -> str:
        if telemetry.position is None or self.pad is None:
            return ""
        away_m = math.dist(telemetry.position[:2], self.pad[:2])
        is_astray = away_m > _OFF_THE_PAD_M
        # A fall takes two seconds, so every report of it can be lost.
        if self.is_falling or self._is_aloft(telemetry) or (self._was_cruising and is_astray):
            return FELL
        if self.uncertainty_m:
            return f"it came down without a position, {self.search_area}"
        return f"it landed {away_m:.0f} m from its pad" if is_astray else ""
