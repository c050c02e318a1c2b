"""Branch and bound on the prices of `lagrangian.py`, many nodes at a time.

A plan falls short of the prices' bound by its sites' shortfalls, by the price of each user whom it covers again, and by
weight less price for each user whom it leaves out. So a plan near the bound has very few ways to go.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.optimizers.auto.bounds.lagrangian import Prices
from uav_placement.optimizers.auto.budget import charge, left_s
from uav_placement.optimizers.auto.incumbent import weight_step
from uav_placement.optimizers.search import Search

_MOST_PAIRS = 1_500_000  # of an open site and a user
_NODES_AT_ONCE = 96
_ROUNDING = 2e-5  # of single precision, relative to the room


class _Nodes(NamedTuple):
    chosen: Ints  # for each node, its sites; the unused places hold the number of sites
    banned: Bools
    lost: Floats  # to shortfalls and users covered again

    def joined(self, more: "_Nodes") -> "_Nodes":
        return _Nodes(np.r_[self.chosen, more.chosen], np.r_[self.banned, more.banned], np.r_[self.lost, more.lost])

    def rows(self, which: slice | Ints) -> "_Nodes":
        return _Nodes(self.chosen[which], self.banned[which], self.lost[which])


class _Undecided(Exception):
    """The budget ended, or the tree is too large to try."""


def close_gap(
    search: Search, matrix: sparse.csr_matrix, weights: Floats, prices: Prices, count: int, served: float
) -> Iterator[Ints | float]:
    """Yields choices of sites that serve ever more than `served`, and ever lower bounds, until they meet or time is up.

    It asks for a plan at the bound, then for a little less after each refusal, since a higher aim makes a smaller tree.
    """
    step, bound, room = weight_step(weights), prices.bound, 0.0
    least_gain = step or 1e-9 * weights.sum()
    with suppress(_Undecided):
        while (least := served + least_gain) <= bound * (1 + 1e-12):
            room = max(1.4 * room, 0.1 * (prices.bound - least))
            aim = prices.bound - room
            target = max(min(step * math.floor(aim / step) if step else aim, bound), least)
            chosen = _sites_serving(search, matrix, weights, prices, count, target)
            if chosen is None:
                yield (bound := target - step)
                if target <= least:
                    return
            else:
                served = weights @ (matrix[chosen].getnnz(axis=0) > 0)
                yield chosen


def _sites_serving(
    search: Search, matrix: sparse.csr_matrix, weights: Floats, prices: Prices, count: int, target: float
) -> Ints | None:
    """At most `count` sites that serve at least the weight `target`, or None if it is proven that there are none."""
    room = (prices.bound - target) * (1 + _ROUNDING) + 1e-9 * prices.bound
    sites = np.flatnonzero(prices.shortfalls <= room)
    if len(sites) == 0:
        return None
    if len(sites) * len(weights) > _MOST_PAIRS:
        raise _Undecided
    charge(search, 1e-8 * len(sites) * len(weights))
    count = min(count, matrix.shape[0])
    tree = _Tree(matrix[sites], weights, prices.of_users, np.maximum(prices.shortfalls[sites], 0), prices.rent, room)
    stack = [_Nodes(np.full((1, count), len(sites)), np.zeros((1, len(sites)), dtype=bool), np.zeros(1))]
    while stack:
        if not left_s(search):
            raise _Undecided
        nodes = stack.pop()
        while stack and len(nodes.lost) < _NODES_AT_ONCE:
            nodes = nodes.joined(stack.pop())
        if len(nodes.lost) > _NODES_AT_ONCE:
            stack.append(nodes.rows(slice(_NODES_AT_ONCE, None)))
            nodes = nodes.rows(slice(_NODES_AT_ONCE))
        charge(search, 3e-4 + len(nodes.lost) * (8e-6 + 1e-10 * tree.covers.size))
        covered = tree.covered(nodes)
        served = covered @ tree.weights
        if served.max() >= target * (1 - 1e-12):
            chosen = nodes.chosen[served.argmax()]
            return np.asarray(sites[chosen[chosen < len(sites)]])
        if len((children := tree.children(nodes, covered)).lost):
            stack.append(children)
    return None


class _Tree:
    def __init__(
        self, matrix: sparse.csr_matrix, weights: Floats, prices: Floats, shortfalls: Floats, rent: float, room: float
    ) -> None:
        # Users whom the same sites cover are one user.
        columns = np.ascontiguousarray(matrix.astype(bool).toarray().T)
        _, examples, group = np.unique(
            columns.view(f"V{columns.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        self.weights, prices = np.bincount(group, weights), np.bincount(group, prices).astype(float)
        self.sites_of = columns[examples]
        self.covers = np.ascontiguousarray(self.sites_of.T, dtype=np.float32)
        self._holds = np.vstack([self.sites_of.T, np.zeros(len(examples), dtype=bool)])
        self._again = np.ascontiguousarray(self.sites_of * prices[:, None], dtype=np.float32)
        self._regrets, self._shortfalls = (self.weights - prices).astype(np.float32), shortfalls.astype(np.float32)
        self._rent, self._room = rent, room

    def covered(self, nodes: _Nodes) -> Bools:
        return np.asarray(self._holds[nodes.chosen].any(axis=1))

    def children(self, nodes: _Nodes, covered: Bools) -> _Nodes:
        """Pick a user in each node. Each site that could cover them is a child, and so is leaving them out."""
        depths = (nodes.chosen < len(self.covers)).sum(axis=1)
        costs = covered.astype(np.float32) @ self._again + self._shortfalls
        room = (self._room - nodes.lost).astype(np.float32)
        live = ~nodes.banned & (costs <= room[:, None]) & (depths < nodes.chosen.shape[1])[:, None]
        choices = live.astype(np.float32) @ self.covers
        room -= (~covered & (choices == 0)) @ self._regrets
        live &= costs <= room[:, None]
        least = np.where(live, costs, self._rent).min(axis=1, initial=self._rent)
        spare = room - least * (nodes.chosen.shape[1] - depths)
        open_users = ~covered & (choices > 0)
        rows = np.flatnonzero((spare >= 0) & open_users.any(axis=1))

        urgency = (np.minimum(self._regrets, room[rows, None]) + 1e-4 * self._room) / (choices[rows] + 1)
        users = np.where(open_users[rows], urgency, -1).argmax(axis=1)
        options, banned = live[rows] & self.sites_of[users], ~live[rows]
        parent, site = np.nonzero(options & (costs[rows] <= (spare + least)[rows, None]))
        taking = nodes.chosen[rows[parent]]
        taking[np.arange(len(parent)), depths[rows[parent]]] = site
        # A child never takes an elder sibling's site, since that sibling covers those plans.
        elders = options[parent] & (np.arange(len(self.covers)) <= site[:, None])
        cost = costs[rows[parent], site]
        leaving = np.flatnonzero(self._regrets[users] <= spare[rows])
        children = _Nodes(
            np.vstack([taking, nodes.chosen[rows[leaving]]]),
            np.vstack([banned[parent] | elders, banned[leaving] | options[leaving]]),
            np.r_[nodes.lost[rows[parent]] + cost, nodes.lost[rows[leaving]]],
        )
        promise = np.r_[room[rows[parent]] - cost, room[rows[leaving]] - self._regrets[users[leaving]]]
        return children.rows(np.argsort(-promise, kind="stable"))
