"""A Lagrangian relaxation, which proves how much weight a fleet can serve at most.

Put a price on each user, from 0 to their weight. A plan then serves at most the sum of all weights less prices, plus
the prices that its own sites collect, and so at most that with the k best sites. This holds for any prices, so the
search for good ones can stop at any moment. It bounds all plans only if the sites are complete.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from uav_placement.model.arrays import Floats
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.budget import steps
from uav_placement.optimizers.search import Search

_STEPS_PER_ROUND = 40
_MOST_ROUNDS = 70
_SITES_PER_UAV = 40
_BALANCE = 2.0  # of the prices' steps against the sites'


@dataclass(frozen=True, eq=False)
class Prices:
    bound: float
    shortfalls: Floats  # for each site, how far the bound falls for plans that use it
    of_users: Floats
    rent: float  # what the worst of the k best sites collects


def capacity_bound(users: Users, total_mbps: float) -> float:
    """The weight served if the whole fleet's capacity were one pool, and a user could be served in part."""
    order = np.argsort(users.demand_mbps / users.weight)
    return float(
        np.interp(total_mbps, np.cumsum(np.r_[0, users.demand_mbps[order]]), np.cumsum(np.r_[0, users.weight[order]]))
    )


def find_prices(search: Search, matrix: sparse.csr_matrix, weights: Floats, count: int, enough: float) -> Prices:
    """Solves the linear relaxation by Chambolle and Pock's primal-dual steps, on the sites that look best so far."""
    count = min(count, matrix.shape[0])
    prices, shares = weights * 0.5, np.zeros(matrix.shape[0])
    best = _bound(matrix, weights, weights, count)
    working_size = min(max(_SITES_PER_UAV * count, 600), matrix.shape[0])
    round_s = 3e-4 + 3e-9 * matrix.nnz + primal_dual_round_s(matrix.nnz * working_size / len(shares))
    for _ in steps(search, round_s, _MOST_ROUNDS):
        now = _bound(matrix, weights, prices, count)
        best = min(best, now, key=lambda each: each.bound)
        relaxed = weights @ np.minimum(matrix.T @ shares, 1) * count / max(shares.sum(), count)
        settled = best.bound - relaxed < 0.03 * (best.bound - enough) + 1e-6 * best.bound
        if best.bound < enough or settled:
            break
        working = np.argpartition(np.where(shares > 0, -1.0, now.shortfalls), working_size - 1)[:working_size]
        prices, moved = primal_dual_steps(matrix[working], weights, count, prices, shares[working])
        shares[:] = 0.0
        shares[working] = moved
    return best


def _bound(matrix: sparse.csr_matrix, weights: Floats, prices: Floats, count: int) -> Prices:
    incomes = matrix @ prices
    highest = np.partition(incomes, -count)[-count:]
    return Prices(
        float((weights - prices).sum() + highest.sum()), highest.min() - incomes, prices, float(highest.min())
    )


def primal_dual_round_s(entries: float) -> float:
    return _STEPS_PER_ROUND * (6e-5 + 3e-9 * entries)


def primal_dual_steps(
    matrix: sparse.csr_matrix, weights: Floats, count: int, prices: Floats, shares: Floats
) -> tuple[Floats, Floats]:
    by_user = matrix.T.tocsr()
    price_steps = _BALANCE * weights / np.maximum(np.diff(by_user.indptr), 1)
    share_steps = 1 / _BALANCE / np.maximum(matrix @ weights, 1e-9 * weights.max())
    rent = float((matrix @ prices).min())
    for _ in range(_STEPS_PER_ROUND):
        wanted = shares + share_steps * (matrix @ prices)
        for _ in range(20):  # Newton's method for the rent at which the shares add up to the fleet
            taken = wanted > rent * share_steps
            if not taken.any():
                rent = 0.0
                continue
            rent, before = max((wanted @ taken - count) / (share_steps @ taken), 0.0), rent
            if abs(rent - before) <= 1e-9 * rent:
                break
        shares, before_shares = np.maximum(wanted - rent * share_steps, 0.0), shares
        prices = np.minimum(np.maximum(prices + price_steps * (1 - by_user @ (2 * shares - before_shares)), 0), weights)
    return prices, shares
