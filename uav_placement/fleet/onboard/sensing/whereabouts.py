"""Where a vehicle took off, how sure its position is, and how it came down."""

import math
from dataclasses import dataclass

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.model.arrays import Point3
from uav_placement.model.site.ground import Ground

FELL = "it fell"
_OFF_THE_PAD_M = 15.0
_FALLING_M_S = 8.0
_DISARMED_ALOFT_M = 8.0
_RECOVERED_AFTER_S = 10.0
_FIRST_DOUBT_M, _DRIFT_M_S, _WIDEST_DOUBT_M = 25.0, 3.0, 150.0


@dataclass(frozen=True)
class Memory:
    """What a restarted bridge cannot learn again from its vehicle."""

    pad: Point3 | None = None  # where the present or last flight began
    mishap: str = ""  # why it is grounded
    is_taken: bool = False  # a pilot who steers by targets leaves no trace in the mode


BLANK_MEMORY = Memory()


class Whereabouts:
    def __init__(self, memory: Memory, ground: Ground) -> None:
        self._ground = ground
        self.pad, self.mishap = memory.pad, memory.mishap
        self.uncertainty_m = 0.0
        self._was_armed = False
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

    def update(self, seconds: float, telemetry: Telemetry) -> bool:
        """Returns whether it has just come down badly, as `mishap` then says."""
        if telemetry.position_doubt and telemetry.armed:
            widened_m = max(self.uncertainty_m, _FIRST_DOUBT_M) + _DRIFT_M_S * seconds
            self.uncertainty_m = min(widened_m, _WIDEST_DOUBT_M)
        was_armed, is_astray = self._was_armed, False
        if telemetry.armed:
            self._note_flight(seconds, telemetry)
        elif was_armed:
            self.mishap = self._mishap(telemetry) if self.has_flown else self.mishap
            is_astray = bool(self.mishap)
        else:
            self._note_standing(telemetry)
        if not (telemetry.position_doubt and telemetry.armed):
            self.uncertainty_m = 0.0
        self._was_armed = telemetry.armed
        return is_astray

    def _note_standing(self, telemetry: Telemetry) -> None:
        self.has_flown = False
        self._since_falling_s = math.inf
        if not self.mishap and not telemetry.position_doubt:
            self.pad = telemetry.position

    def _note_flight(self, seconds: float, telemetry: Telemetry) -> None:
        self.pad = self.pad or telemetry.home
        self.has_flown |= telemetry.airborne
        is_plunging = telemetry.velocity[2] < -_FALLING_M_S and not telemetry.position_doubt
        self._since_falling_s = 0.0 if is_plunging else self._since_falling_s + seconds

    def _mishap(self, telemetry: Telemetry) -> str:
        if telemetry.position is None or self.pad is None:
            return ""
        height_m, pad_error_m = (at[2] - self._ground.surface_at(at) for at in (telemetry.position, self.pad))
        is_aloft = height_m - pad_error_m > _DISARMED_ALOFT_M and not self.uncertainty_m
        if self.is_falling or is_aloft:
            return FELL
        if self.uncertainty_m:
            return f"it came down without a position, within about {self.uncertainty_m:.0f} m of its last"
        away_m = math.dist(telemetry.position[:2], self.pad[:2])
        return f"it landed {away_m:.0f} m from its pad" if away_m > _OFF_THE_PAD_M else ""
