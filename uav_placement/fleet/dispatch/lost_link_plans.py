"""Where a vehicle would be, and when, if every link died now."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from uav_placement.fleet.lost_link import WAIT_OVERRUN_S, WAIT_STRETCH, LostLinkRoute, Schedule, longest_wait_s
from uav_placement.model.arrays import Bools, Floats, Ints, Point3

SAME_START_M = 3.5
WORTH_AN_UPLOAD_S = 30.0
# Two vehicles that are each in the other's way would lengthen their waits in turn for ever.
_WAITS_S = np.arange(0.0, 1201.0, 5.0)


@dataclass(eq=False)
class Plan:
    lead: tuple[Point3, ...]  # from where it is to the end of the route that it has been given
    reaching: Schedule  # of that
    route: LostLinkRoute | None = None  # None for one that lands at the end of `lead`, or is not ours to plan for
    leaving: Schedule | None = None  # of `route`, from its start
    made_at_s: float = 0.0
    lacks_s: float = 0.0  # how much longer it would have to wait to keep clear; infinite if no wait would do
    is_braking: bool = False  # its autopilot keeps this plan until the vehicle has stopped and has another

    @cached_property
    def parts(self) -> tuple[Schedule, ...]:
        """Up to the end of the wait, and after it."""
        if self.route is None or self.leaving is None:
            return (self.reaching,)
        earliest_s, wait_s = self.reaching.earliest_s[-1], self.route.wait_s
        latest_s = self.reaching.latest_s[-1] + longest_wait_s(wait_s)
        waiting = Schedule(np.array(self.lead[-1:]), np.array([earliest_s]), np.array([latest_s]))
        return Schedule.joined([self.reaching, waiting]), self.leaving.delayed(earliest_s + wait_s, latest_s)

    @property
    def landed_by_s(self) -> float:
        return float(self.parts[-1].latest_s[-1])

    @property
    def has_turn(self) -> bool:
        return math.isfinite(self.lacks_s)

    @property
    def flying_s(self) -> float:
        """The same without its wait."""
        return self.landed_by_s - longest_wait_s(self.route.wait_s if self.route else 0.0)

    def beats(self, other: "Plan") -> bool:
        return self.landed_by_s + self.lacks_s < other.landed_by_s + other.lacks_s - WORTH_AN_UPLOAD_S

    def is_same_upload(self, other: "Plan") -> bool:
        return self.route == other.route and math.dist(self.lead[-1], other.lead[-1]) <= SAME_START_M


class Occupancy:
    """Where some vehicles would be, and when."""

    def __init__(self, parts: Iterable[Schedule], gap_m: float) -> None:
        nothing = Schedule(np.empty((0, 3)), np.empty(0), np.empty(0))
        self.points, self.earliest_s, self.latest_s = Schedule.joined([nothing, *parts])
        self._gap_m = gap_m
        self._indexed: tuple[Floats, Floats, Ints, cKDTree] | None = None  # a box, the rows in it, and their tree

    def near(self, points: Floats) -> tuple[Ints, Ints]:
        """The pairs that are too close to be used at one time, as rows of `points` and rows of ours."""
        low, high = points[:, :2].min(axis=0) - self._gap_m, points[:, :2].max(axis=0) + self._gap_m
        if self._indexed is None or (low < self._indexed[0]).any() or (high > self._indexed[1]).any():
            # Making the tree is most of the work, and most points are far from any one route.
            low, high, (x, y, _) = low - 1, high + 1, self.points.T
            (rows,) = ((low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1])).nonzero()
            self._indexed = low, high, rows, _tree(self.points[rows])
        *_, rows, tree = self._indexed
        pairs = _tree(points).sparse_distance_matrix(tree, self._gap_m, output_type="ndarray")
        return pairs["i"], rows[pairs["j"]]

    def overlap(self, flight: Schedule, rows: Ints, ours: Ints) -> Bools:
        return (flight.earliest_s[rows] <= self.latest_s[ours]) & (self.earliest_s[ours] <= flight.latest_s[rows])

    def meets(self, flight: Schedule) -> bool:
        return bool(self.overlap(flight, *self.near(flight.points)).any())

    def waits_s(self, flight: Schedule, longest_s: float) -> tuple[float, float]:
        """The wait up to `longest_s` after which this flight meets the fewest, and that after which it meets none."""
        rows, ours = self.near(flight.points)
        if not (at_once := self.overlap(flight, rows, ours).sum()):
            return 0.0, 0.0
        from_s = np.sort(self.earliest_s[ours] - flight.latest_s[rows] - WAIT_OVERRUN_S) / WAIT_STRETCH
        until_s = np.sort(self.latest_s[ours] - flight.earliest_s[rows])
        meetings = np.searchsorted(from_s, _WAITS_S, "right") - np.searchsorted(until_s, _WAITS_S)
        meetings[0] = at_once
        best = meetings[max(longest_s, 0.0) >= _WAITS_S].argmin()
        return float(_WAITS_S[best]), float(_WAITS_S[meetings == 0].min(initial=math.inf))

    def first_visit_s(self, place: Point3, after_s: float) -> float:
        _, ours = self.near(np.array([place]))
        return float(self.earliest_s[ours][self.latest_s[ours] >= after_s].min(initial=math.inf))


def _tree(points: Floats) -> cKDTree:
    return cKDTree(
        points, leafsize=32, balanced_tree=False, compact_nodes=False
    )  # each is used too briefly to repay balancing
