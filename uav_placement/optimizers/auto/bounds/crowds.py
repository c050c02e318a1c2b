"""The bound of `prices.py` for a crowd with too many sites to list: find the sites that matter as the prices settle."""

import numpy as np
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.best import Best
from uav_placement.optimizers.auto.bounds.prices import primal_dual_round_s, primal_dual_steps
from uav_placement.optimizers.auto.bounds.richest import Scanner
from uav_placement.optimizers.auto.budget import charge, steps
from uav_placement.optimizers.auto.covers import ENTRY_S, Covers, covers_at
from uav_placement.optimizers.search import Search

_SITES_PER_UAV, _LEAST_SITES = 30, 300
_MOST_SCANS = 24
_LOOSEST, _TIGHTEST = 0.04, 5e-4  # of a scan's tolerance, which follows how far the last one was above the rent


def price_crowd(search: Search, best: Best, users: Users, tree: KDTree, reach_m: float, pool: Covers) -> Covers:
    """Lowers the bound. Returns the sites that came near the rent, which are what good plans are made of."""
    count, weights = search.scenario.count, users.weight
    scanner = Scanner(search, users.xy, reach_m, search.scenario.airspace)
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
