"""The bound of `lagrangian.py` for a crowd with too many sites to list: sites are added as the prices settle."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.bounds.lagrangian import primal_dual_round_s, primal_dual_steps
from uav_placement.optimizers.auto.bounds.squares import QUARTERS, SLACK_M, Squares
from uav_placement.optimizers.auto.budget import charge, left_s, steps
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.auto.site_coverage import ENTRY_S, SiteCoverage, covers_at, lattice
from uav_placement.optimizers.search import Search

_BLOCKS_PER_REACH = 2
_ROUNDING = 1e-5  # of single precision, relative to the reach
_MOST_QUARTERINGS = 10
_PAIRS_AT_ONCE = 12_000  # of a block and a user, so that their quarters stay in the processor's cache
_MOST_GROWTH = 60  # of those pairs; only a crowd as even as a grid gets there
_PAIR_S, _LEVEL_S = 2e-8, 2e-4

_SITES_PER_UAV, _LEAST_SITES = 30, 300
_MOST_SCANS = 24
_LOOSEST, _TIGHTEST = 0.04, 5e-4  # of a scan's tolerance, which follows how far the last one was above the rent


class Scan(NamedTuple):
    most: float  # no allowed place collects more
    places: Floats  # the best that was seen in each block, where that beats the rent


class _Pairs(NamedTuple):
    """Of a square and a user whom a part of it may reach."""

    squares: Ints
    offsets_m: NDArray[np.complex64]  # from the square's centre
    prices: Floats

    def subset(self, which: Bools) -> "_Pairs":
        rows = np.flatnonzero(which)
        return _Pairs(self.squares.take(rows), self.offsets_m.take(rows), self.prices.take(rows))


def scan_cost_s(users: int) -> float:
    return 0.02 + 1.1e-5 * users


class PricingScanner:
    """The place where a UAV collects the most prices, out of all allowed places, by branch and bound over squares.

    A square keeps the sum for the users whom all of it reaches, and a list of those whom only a part may. Quartering it
    halves that list.
    """

    def __init__(self, search: Search, xy: Floats, reach_m: float, airspace: Airspace) -> None:
        self._search, self._reach_m, self._airspace = search, reach_m, airspace
        self._slack_m = _ROUNDING * reach_m + SLACK_M
        self._half_m = reach_m / _BLOCKS_PER_REACH / 2
        blocks = lattice(xy, reach_m + math.sqrt(2) * self._half_m + 2 * self._slack_m, 2 * self._half_m)
        self._centres, self._matrix = blocks.points, blocks.matrix
        self._block_of = np.repeat(np.arange(len(blocks.points)), np.diff(blocks.matrix.indptr))
        offsets_m = (xy @ (1, 1j))[blocks.matrix.indices] - (blocks.points @ (1, 1j))[self._block_of]
        self._offsets_m = offsets_m.astype(np.complex64)
        charge(search, 1e-3 + 1.5 * ENTRY_S * blocks.matrix.nnz)

    def scan(self, prices: Floats, rent: float, tolerance: float) -> Scan:
        """Looks no closer where nothing can beat the rent, or the block's best place, by more than `tolerance`."""
        starts = self._matrix.indptr
        found: list[Floats] = [np.empty((0, 2))]
        ceilings = self._matrix @ prices
        firsts = np.unique(self._block_of[::_PAIRS_AT_ONCE]).tolist()
        for first, end in zip(firsts, [*firsts[1:], len(ceilings)], strict=True):
            if not left_s(self._search):
                break
            rows = slice(starts[first], starts[end])
            pairs = _Pairs(self._block_of[rows] - first, self._offsets_m[rows], prices[self._matrix.indices[rows]])
            scan = self._descend(self._centres[first:end], pairs.subset(pairs.prices > 0), rent, tolerance)
            ceilings[first:end] = scan.most
            found.append(scan.places)
        return Scan(float(ceilings.max()), np.vstack(found))

    def _descend(self, centres: Floats, pairs: _Pairs, rent: float, tolerance: float) -> Scan:
        highest, places = np.full(len(centres), rent), centres.copy()
        blocks, sure = np.arange(len(centres)), np.zeros(len(centres))
        half_m, most, most_pairs = self._half_m, 0.0, _MOST_GROWTH * max(len(pairs.prices), _PAIRS_AT_ONCE)
        for level in range(1, _MOST_QUARTERINGS + 1):
            half_m /= 2
            pairs = _quartered(pairs, len(centres), half_m)
            centres = (centres + half_m * QUARTERS[:, None]).reshape(-1, 2)
            blocks, sure = np.tile(blocks, len(QUARTERS)), np.tile(sure, len(QUARTERS))
            charge(self._search, _LEVEL_S + _PAIR_S * len(pairs.prices))

            beyond_m = np.abs(pairs.offsets_m) - np.float32(self._reach_m)
            uncertain_m = math.sqrt(2) * half_m + self._slack_m
            at_centre = sure + np.bincount(pairs.squares, pairs.prices * (beyond_m <= -self._slack_m), len(sure))
            ceilings = sure + np.bincount(pairs.squares, pairs.prices * (beyond_m <= uncertain_m), len(sure))
            sure = sure + np.bincount(pairs.squares, pairs.prices * (beyond_m <= -uncertain_m), len(sure))

            matter = np.flatnonzero(ceilings > rent)
            outside = matter[~self._airspace.contains_xy(centres[matter])]
            at_centre[outside] = 0.0
            ceilings[outside] *= Squares(centres[outside], np.full(len(outside), half_m)).touch(self._airspace)
            better = np.flatnonzero(at_centre > highest[blocks])
            np.maximum.at(highest, blocks[better], at_centre[better])
            better = better[at_centre[better] == highest[blocks[better]]]
            places[blocks[better]] = centres[better]

            is_open = ceilings > highest[blocks] * (1 + tolerance)
            is_open &= level < _MOST_QUARTERINGS and len(pairs.prices) < most_pairs
            most = max(most, ceilings[~is_open].max(initial=0.0))
            if not is_open.any():
                break
            pairs = pairs.subset(is_open[pairs.squares] & (beyond_m > -uncertain_m) & (beyond_m <= uncertain_m))
            pairs = pairs._replace(squares=(np.cumsum(is_open) - 1)[pairs.squares])
            centres, blocks, sure = centres[is_open], blocks[is_open], sure[is_open]
        return Scan(most, places[highest > rent])


def _quartered(pairs: _Pairs, squares: int, half_m: float) -> _Pairs:
    """For all the squares' first quarters, then their second ones, and so on. `half_m` is the quarters' own."""
    shifts_m = (half_m * QUARTERS @ (1, 1j)).astype(np.complex64)
    numbers = pairs.squares + squares * np.arange(len(QUARTERS))[:, None]
    return _Pairs(numbers.ravel(), (pairs.offsets_m - shifts_m[:, None]).ravel(), np.tile(pairs.prices, len(QUARTERS)))


def generate_columns(
    search: Search, best: Incumbent, users: Users, tree: KDTree, reach_m: float, pool: SiteCoverage
) -> SiteCoverage:
    """Lowers the bound. Returns the sites that came near the rent, which are what good plans are made of."""
    count, weights = search.scenario.count, users.weight
    scanner = PricingScanner(search, users.xy, reach_m, search.scenario.airspace)
    prices, tolerance = weights * 0.8, _LOOSEST
    shares: Floats = np.zeros(len(pool.points))
    most_sites = max(_SITES_PER_UAV * count, _LEAST_SITES)
    for scans, _ in enumerate(steps(search, 1e-3, _MOST_SCANS)):
        # Later scans find few new sites, so more of the time goes to the prices.
        for _ in steps(search, primal_dual_round_s(pool.matrix.nnz), 2 + scans // 2):
            prices, shares = primal_dual_steps(pool.matrix, weights, count, prices, shares)
        incomes = pool.matrix @ prices
        rent = float(incomes @ shares / max(shares.sum(), count))
        scan = scanner.scan(prices, rent, tolerance)
        best.bound_by(((weights - prices).sum() + count * scan.most) * (1 + 1e-12))
        if best.covers_most or scan.most <= rent * (1 + 2 * _TIGHTEST):
            break
        tolerance = float(np.clip(0.15 * (1 - rent / scan.most), _TIGHTEST, _LOOSEST))

        kept = np.argsort(np.where(shares > 0, -np.inf, -incomes), kind="stable")[:most_sites]
        more = covers_at(scan.places, tree, reach_m)
        charge(search, 2 * ENTRY_S * more.matrix.nnz)
        pool, shares = pool.subset(kept).joined(more), np.r_[shares[kept], np.zeros(len(more.points))]
    return pool
