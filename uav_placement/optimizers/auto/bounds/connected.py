"""The bound of `lagrangian.py` for a fleet that must stay connected: the best tree in place of the best sites.

Prices are found on a few hundred random places, which is quick and proves nothing. The proof takes those prices to
squares that hold every place, and quarters the ones that good trees pass through.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.bounds.spanning_trees import BestTrees, SquareGraph
from uav_placement.optimizers.auto.bounds.squares import Squares, points
from uav_placement.optimizers.auto.budget import BudgetSpent, left_s, spend, steps
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.search import Search

# With more than these, less time or a smaller gap, squares cannot be made small enough to gain anything.
_MOST_UAVS, _MOST_USERS = 20, 3000
_LEAST_S, _LEAST_S_PER_SQUARED_UAVS = 1.0, 0.025
_LEAST_GAP = 0.02

_PRICING_SHARE = 0.3
_STEPS_PER_DRAW, _MOST_DRAWS = 5, 80
_GIVE = 0.2  # of the places' spacing: what a UAV that is free to leave them gains in reach, and each end of a link
_FIRST_STRIDE, _STEPS_TO_HALVE = 0.08, 30  # of a price's step, in its user's weight
_FRESHNESS = 0.3  # the last tree's part in a step's direction

_MOST_GROWTH, _LEAST_GROWTH = 1.6, 1.1  # of the squares, from one round to the next
_COST_POWER = 2.1  # of that growth, by which a round's time and memory grow
_MOST_ENTRIES = 90_000_000  # of a square and another that it may link to, which keeps memory under 1 GB
_TIE = 1e-3  # of the weight: with no more than this between their trees, larger squares are quartered first


def can_bound_connected(search: Search, best: Incumbent, users: Users) -> bool:
    """Whether there is hope of getting below the bound that leaves the backhaul out."""
    count = search.scenario.count
    is_small = count <= _MOST_UAVS and len(users) <= _MOST_USERS
    is_open = best.upper_bound - best.evaluation.coverage > _LEAST_GAP
    return is_small and is_open and left_s(search) >= max(_LEAST_S, _LEAST_S_PER_SQUARED_UAVS * count**2)


def bound_connected(
    search: Search, best: Incumbent, users: Users, reach_m: float, places: int = 450, first_squares: int = 1200
) -> None:
    """Prices are found on about this many `places`, and the proof starts from about this many squares."""
    fleet = _Fleet(search, users, reach_m)
    with search.portion(_PRICING_SHARE):
        prices = fleet.find_prices(places)
    with suppress(BudgetSpent):
        fleet.prove(best, prices, first_squares)


class _Fleet:
    def __init__(self, search: Search, users: Users, reach_m: float) -> None:
        scenario = search.scenario
        assert scenario.network is not None
        self._search, self._users, self._airspace = search, users, scenario.airspace
        self._reach_m, self._range_m = reach_m, scenario.network.range_m
        self._gateway_xy = scenario.network.gateway[:, :2]
        self._size = scenario.count + len(self._gateway_xy)
        self._spend = partial(spend, search)

    def find_prices(self, places: int) -> Floats:
        """Subgradient steps with momentum: up for users whom the best tree leaves out, down if it pays twice."""
        weights, grid = self._users.weight, Squares.over(self._airspace, places)
        visited, excess = [0.7 * weights], np.zeros(len(weights))
        with suppress(BudgetSpent):
            for _ in steps(self._search, 0.0, _MOST_DRAWS):
                xy = grid.centres + self._search.rng.uniform(-1, 1, grid.centres.shape) * grid.halves_m[:, None]
                links = self._links(points(self._airspace.nearest_xy(xy)), 2 * _GIVE * grid.halves_m[0])
                for _ in range(_STEPS_PER_DRAW):
                    trees = BestTrees(links, visited[-1], self._size, self._spend)
                    excess += _FRESHNESS * (trees.times_paid(trees.best_root) - 1 - excess)
                    stride = _FIRST_STRIDE / (1 + len(visited) / _STEPS_TO_HALVE)
                    visited.append(np.clip(visited[-1] - stride * excess * weights, 0, weights))
        return np.asarray(np.mean(visited[len(visited) // 2 :], axis=0))

    def prove(self, best: Incumbent, prices: Floats, first_squares: int) -> None:
        squares, is_last = Squares.over(self._airspace, first_squares), False
        while not best.covers_most:
            before_s = left_s(self._search)
            squares, shortfalls, entries = self._bound_on(best, squares, prices, is_last)
            if is_last:
                return
            after_s = left_s(self._search)
            room = min(after_s / max(before_s - after_s, 1e-9), _MOST_ENTRIES / max(entries, 1))
            # The last round need not say where to go on, which saves a part of its work.
            growth = min(room ** (1 / _COST_POWER), _MOST_GROWTH**1.5)
            is_last = room < _MOST_GROWTH**_COST_POWER * (1 + _LEAST_GROWTH**_COST_POWER)
            if growth < _LEAST_GROWTH:
                return
            quartered = int(len(squares) * ((growth if is_last else _MOST_GROWTH) - 1) / 3) + 1
            urgent = np.argsort((shortfalls + _TIE) / squares.halves_m, kind="stable")
            squares = squares.split(urgent[:quartered], self._airspace)

    def _bound_on(
        self, best: Incumbent, squares: Squares, prices: Floats, is_last: bool
    ) -> tuple[Squares, Floats, int]:
        """Lowers the bound. Returns the squares, how far it falls for fleets that use each, and their links' size."""
        links = self._links(squares, 0.0)
        trees = BestTrees(links, prices, self._size, self._spend, is_anchored=len(self._gateway_xy) > 0 and not is_last)
        worths = trees.by_root * trees.unit
        unpaid = np.maximum(self._users.weight - trees.prices * trees.unit, 0).sum()
        best.bound_by((unpaid + worths[trees.best_root]) * (1 + 1e-12))
        shortfalls = (worths[trees.best_root] - worths) / self._users.total_weight
        return links.squares.subset(~links.is_gateway), shortfalls[~links.is_gateway], links.entries

    def _links(self, squares: Squares, give_m: float) -> SquareGraph:
        reach_m, range_m = self._reach_m + give_m, self._range_m + 2 * give_m
        return SquareGraph(squares, self._gateway_xy, self._users.xy, reach_m, range_m, self._spend)
