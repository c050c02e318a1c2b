"""Puts the fresh positions on the record's rows. A vehicle that is not heard leaves a gap."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from uav_placement.model.arrays import Point3

_LONGEST_BRIDGED_GAP_S = 2.0  # real seconds


class _Sample(NamedTuple):
    time_s: float
    position: Point3
    taken_at: float


class TrackSampler:
    """A row between two fresh positions is interpolated, if they were close in time."""

    def __init__(self) -> None:
        self._samples: dict[str, _Sample] = {}
        self._recent_rows: list[tuple[float, float]] = []  # each one's time, and when it was made
        self._added_at = 0.0

    def add(self, times_s: Sequence[float], fresh: Mapping[str, Point3]) -> dict[float, dict[str, Point3]]:
        """The positions for each of the new rows, whose last is now, and for any earlier row that lacked them."""
        now, now_s = time.monotonic(), times_s[-1]
        oldest = min(now - _LONGEST_BRIDGED_GAP_S, self._added_at)
        self._recent_rows = [row for row in self._recent_rows if row[1] >= oldest] + [(each, now) for each in times_s]
        rows: dict[float, dict[str, Point3]] = {time_s: {} for time_s in times_s}
        for name, position in fresh.items():
            last = self._samples.get(name)
            if last and last.taken_at >= oldest:
                for time_s in (each for each, _ in self._recent_rows if last.time_s < each < now_s):
                    share = (time_s - last.time_s) / (now_s - last.time_s)
                    x, y, z = (a + (b - a) * share for a, b in zip(last.position, position, strict=True))
                    rows.setdefault(time_s, {})[name] = (x, y, z)
            rows[now_s][name] = position
            self._samples[name] = _Sample(now_s, position, now)
        self._added_at = now
        return dict(sorted(rows.items()))
