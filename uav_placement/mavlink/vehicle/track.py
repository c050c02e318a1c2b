"""A vehicle's recent positions, and what they show of its clock, a reboot, or a second vehicle with its id."""

import math
from collections import deque
from dataclasses import dataclass
from operator import mul

from uav_placement.model.arrays import Point3

_KEPT_FIXES = 200
_RATE_WINDOW_S = 3.0
_STEADY_S = 1.5
_JUMPS_OF_A_CONFLICT, _CONFLICT_WITHIN_S = 4, 10.0


@dataclass(frozen=True)
class Fix:
    lat: float
    lon: float
    alt_amsl: float
    position: Point3  # in `map`
    velocity: Point3
    boot_s: float
    heard_at: float

    def can_follow(self, other: "Fix") -> bool:
        """Whether one vehicle can have been at both."""
        speed_m_s = max(math.hypot(*self.velocity), math.hypot(*other.velocity))
        return math.dist(self.position, other.position) <= 2.0 + (speed_m_s + 2.0) * abs(self.boot_s - other.boot_s)


class Track:
    def __init__(self) -> None:
        self.boots = 0
        self.clock_rate: float | None = None  # the vehicle's seconds per real second
        self._fixes: deque[Fix] = deque(maxlen=_KEPT_FIXES)
        self._rate_since: Fix | None = None
        self._jumps: deque[float] = deque(maxlen=_JUMPS_OF_A_CONFLICT)
        self._last_jump_m = [0.0, 0.0, 0.0]

    @property
    def latest(self) -> Fix | None:
        return self._fixes[-1] if self._fixes else None

    def has_id_conflict(self, now: float) -> bool:
        """Whether positions keep jumping as no one vehicle can."""
        return len(self._jumps) == _JUMPS_OF_A_CONFLICT and now - self._jumps[0] < _CONFLICT_WITHIN_S

    def add(self, fix: Fix) -> bool:
        """Returns whether it is news, and not one that was overtaken on the way."""
        last = self.latest
        if last is None:
            self._fixes.append(fix)
            return True
        is_steady = fix.heard_at - last.heard_at <= _STEADY_S
        is_older = fix.boot_s < last.boot_s
        if is_older and is_steady and self._was_there_then(fix):
            return False
        if is_older:
            self.boots += 1
            self._fixes.clear()
        if is_older or not fix.can_follow(last):
            jump_m = [now - before for now, before in zip(fix.position, last.position, strict=True)]
            # Two vehicles jump back and forth. One estimate that runs away without GPS jumps on in one direction.
            if is_older or sum(map(mul, jump_m, self._last_jump_m)) <= 0:
                self._jumps.append(fix.heard_at)
            self._last_jump_m, self._rate_since = jump_m, None
        elif not is_steady:
            self._rate_since = None  # after a stall, the first messages are old
        elif fix.heard_at > last.heard_at:
            self._measure_clock(fix)
        self._fixes.append(fix)
        return True

    def _was_there_then(self, fix: Fix) -> bool:
        nearest = min(self._fixes, key=lambda known: abs(known.boot_s - fix.boot_s))
        return abs(nearest.boot_s - fix.boot_s) <= _RATE_WINDOW_S and fix.can_follow(nearest)

    def _measure_clock(self, fix: Fix) -> None:
        since = self._rate_since or fix
        if fix.heard_at - since.heard_at >= _RATE_WINDOW_S:
            self.clock_rate = (fix.boot_s - since.boot_s) / (fix.heard_at - since.heard_at)
            since = fix
        self._rate_since = since
