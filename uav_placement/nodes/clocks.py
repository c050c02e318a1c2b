"""A node's ROS time, which follows `/clock` under `use_sim_time`, and a simulated vehicle's. Watchdogs use neither."""

import time
from typing import Any

from uav_placement.mavlink.vehicle.track import Fix, Track

_RATE_WINDOW_S = 0.5
_SHARE_CORRECTED = 0.25  # by each position, since their delays vary


class RosTime:
    """Until the first `/clock` comes, this computer's time stands in. Call `advance` often."""

    def __init__(self, clock: Any) -> None:
        self._clock = clock
        self.is_simulated = False
        self.rate = 1.0  # its seconds per real second
        self.began_ns = self.now_ns()  # or when it last jumped
        self._last_ns = self.began_ns
        self._window = (time.monotonic(), self.began_ns)

    @property
    def awaits_clock(self) -> bool:
        return bool(self._clock.now().nanoseconds == 0)

    def now_ns(self) -> int:
        return int(self._clock.now().nanoseconds) or time.time_ns()

    def advance(self) -> float:
        """Its seconds since the last call. A change of source, or a simulator's reset, takes no time."""
        now, now_ns = time.monotonic(), self.now_ns()
        is_simulated = self._clock.ros_time_is_active and not self.awaits_clock
        if is_simulated != self.is_simulated or now_ns < self._last_ns:
            self.is_simulated = is_simulated
            self.began_ns = now_ns
            self._last_ns = now_ns
            self._window = (now, now_ns)
        since, since_ns = self._window
        if not is_simulated:
            self.rate = 1.0
        elif now - since >= _RATE_WINDOW_S:
            self.rate = (now_ns - since_ns) / 1e9 / (now - since)
            self._window = (now, now_ns)
        elapsed_s = (now_ns - self._last_ns) / 1e9
        self._last_ns = now_ns
        return elapsed_s


class VehicleClock:
    """Keeps time that is reckoned from a measured rate to the vehicle's own.

    Every stall of this computer upsets that rate, and the fleet goes by the bridge that is furthest ahead, so
    the errors would add up.
    """

    def __init__(self) -> None:
        self._boot_s = 0.0
        self._boots: int | None = None
        self._fix: Fix | None = None

    def corrected_s(self, reckoned_s: float, track: Track) -> float:
        """The seconds since the last call: never negative, and at most twice those reckoned."""
        self._boot_s += reckoned_s
        fix = track.latest
        if fix is None or fix is self._fix:
            return reckoned_s
        self._fix = fix
        if track.boots != self._boots:
            self._boots, self._boot_s = track.boots, fix.boot_s
        wanted_s = _SHARE_CORRECTED * (fix.boot_s - self._boot_s)
        correction_s = min(max(wanted_s, -reckoned_s), reckoned_s)
        self._boot_s += correction_s
        return reckoned_s + correction_s
