"""Choosing sites: lift one UAV at a time and set it down again, most likely where it serves the most people."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.site.ground import Ground
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.budget import charge, steps
from uav_placement.optimizers.auto.site_coverage import SiteCoverage
from uav_placement.optimizers.repair import gaps_m
from uav_placement.optimizers.search import Search

_MOST_TIERS = 4  # of demand for each person, in judging what a site would add
_HOT, _COLD = 0.2, 0.03  # in units of the chance variation of a cell's weight


class SumKernel(NamedTuple):
    """The inner loop of annealing: adding up, for every site, the amounts of those given users whom it covers.

    Shadows make for many lesser optima, so real ground needs more moves. Only there is numba loaded anyway.

    The times are what a move then takes: in itself, for each entry that it touches, and for each site.
    """

    add_up: Callable[[Ints, Ints, Ints, Floats, int], Floats]
    move_s: float
    entry_s: float
    site_s: float


def sum_kernel_for(ground: Ground) -> SumKernel:
    return SumKernel(_in_arrays, 7e-5, 1.2e-8, 6e-9) if ground.is_flat else _compiled()


@cache
def _compiled() -> SumKernel:
    from numba import njit

    add_up = njit(cache=True, nogil=True)(_in_loops)
    nothing = np.zeros(0, dtype=np.int32)
    add_up(nothing, nothing, nothing, np.zeros(0), 0)  # compiles it, or loads it from the cache
    return SumKernel(add_up, 4.5e-5, 1e-9, 2e-9)


def _in_arrays(starts: Ints, sites: Ints, users: Ints, amounts: Floats, site_count: int) -> Floats:
    """The sites of a user are `sites[starts[user] : starts[user + 1]]`."""
    firsts = starts[users]
    lengths = starts[users + 1] - firsts
    entries = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
    sums = np.bincount(sites[entries], np.repeat(amounts[users], lengths), site_count)
    return sums.astype(float, copy=False)


def _in_loops(starts: Ints, sites: Ints, users: Ints, amounts: Floats, site_count: int) -> Floats:
    sums = np.zeros(site_count)
    for user in users:
        amount = amounts[user]
        for site in sites[starts[user] : starts[user + 1]]:
            sums[np.uint32(site)] += amount  # unsigned, which spares a test for negative indices
    return sums


class SiteChoice:
    """A set of sites, with what each other site would add kept up to date. `costs` are in people."""

    def __init__(
        self, covers: SiteCoverage, users: Users, costs: Floats, separation_m: float, kernel: SumKernel
    ) -> None:
        self.covers, self.users, self.costs, self.separation_m = covers, users, costs, separation_m
        self.sites: list[int] = []
        self.value = 0.0
        self.gains = covers.matrix @ users.weight - costs
        self._by_user, self._kernel = covers.matrix.tocsc(), kernel
        self._times_covered = np.zeros(len(users), dtype=np.int32)
        entries = np.diff(covers.matrix.indptr)
        cell_entries = entries @ entries / max(covers.matrix.nnz, 1) * covers.matrix.nnz / len(users)
        self.move_s = kernel.move_s + kernel.entry_s * cell_entries + kernel.site_s * len(entries)

    def add(self, site: int) -> None:
        self.value += self.gains[site]
        users = self.covers.users_of(site)
        self.gains -= self._sum_by_site(users[self._times_covered[users] == 0], self.users.weight)
        self._times_covered[users] += 1
        self.sites.append(site)

    def remove(self, site: int) -> None:
        users = self.covers.users_of(site)
        self._times_covered[users] -= 1
        self.gains += self._sum_by_site(users[self._times_covered[users] == 0], self.users.weight)
        self.value -= self.gains[site]
        self.sites.remove(site)

    def draw(self, rng: np.random.Generator, temperature: float = 0.0) -> int | None:
        """A site that adds something and keeps its distance, by Boltzmann's odds."""
        gains, xy = self.gains, self.covers.points
        while (top := gains.max(initial=0.0)) > 1e-9:
            likely = np.flatnonzero(gains >= max(top - 7 * temperature, 1e-9))
            site = int(likely[(gains[likely] + temperature * rng.gumbel(size=len(likely))).argmax()])
            others = xy[self.sites]
            close = others[np.square(others - xy[site]).sum(axis=1) < self.separation_m**2]
            if len(close) == 0:
                return site
            gains = np.where(gaps_m(xy, close).min(axis=1) <= self.separation_m, 0.0, gains)
        return None

    def fill(self, search: Search, count: int) -> None:
        while len(self.sites) < count and (site := self.draw(search.rng)) is not None:
            self.add(site)
            charge(search, self.move_s / 2)

    def anneal(self, search: Search, count: int, enough: float, most_moves: float, heat: float = 1.0) -> list[int]:
        """Ends on the best set that it saw, and early if that is worth `enough`. Returns the set that it cooled to."""
        rng, weights = search.rng, self.users.weight
        variation = np.sqrt(max(self.value, 0) / max(len(self.sites), 1) * (weights @ weights) / weights.sum())
        best_value, best_sites = self.value, self.sites.copy()
        for progress in steps(search, self.move_s, most_moves):
            if best_value >= enough or not self.sites:
                break
            self.remove(self.sites[rng.integers(len(self.sites))])
            temperature = heat * variation * _HOT * (_COLD / _HOT) ** progress
            while len(self.sites) < count and (site := self.draw(rng, temperature)) is not None:
                self.add(site)
            if self.value > best_value + 1e-9:
                best_value, best_sites = self.value, self.sites.copy()
        last_sites = self.sites.copy()
        self.become(best_sites)
        return last_sites

    def become(self, sites: list[int]) -> None:
        for site in set(self.sites) - set(sites):
            self.remove(site)
        for site in set(sites) - set(self.sites):
            self.add(site)

    def _sum_by_site(self, users: Ints, amounts: Floats) -> Floats:
        return self._kernel.add_up(self._by_user.indptr, self._by_user.indices, users, amounts, len(self.gains))


class CapacitatedChoice(SiteChoice):
    """The same under a capacity, where a UAV takes the users who cost least, and of those the loneliest.

    Several UAVs may share a site; they are moved apart later.
    """

    def __init__(
        self, covers: SiteCoverage, users: Users, costs: Floats, capacity_mbps: float, kernel: SumKernel
    ) -> None:
        super().__init__(covers, users, costs, 0.0, kernel)
        self._capacity_mbps, self._taken = capacity_mbps, list[Ints]()
        demand_per_person = (users.demand_mbps / users.weight).astype(np.float32)
        edges = np.unique(demand_per_person)
        if len(edges) > _MOST_TIERS:
            edges = np.quantile(demand_per_person, np.arange(1, _MOST_TIERS + 1) / _MOST_TIERS)
        self._tiers = np.minimum(np.searchsorted(edges, demand_per_person), len(edges) - 1)
        in_tier = self._tiers[:, None] == np.arange(len(edges))
        # The weight and the demand that still wait, by tier and site.
        self._weights, self._demands = (
            np.ascontiguousarray((covers.matrix @ (in_tier * amounts[:, None])).T)
            for amounts in (users.weight, users.demand_mbps)
        )
        company = covers.matrix.T @ self._demands.sum(axis=0) / np.maximum(np.diff(self._by_user.indptr), 1)
        self._rank = np.lexsort((company, demand_per_person)).argsort()
        self.move_s *= 1 + len(edges)
        self._update(np.empty(0, dtype=int), 0)

    def add(self, site: int) -> None:
        users = self.covers.users_of(site)
        users = users[self._times_covered[users] == 0]
        users = users[self._rank[users].argsort()]
        users = users[np.cumsum(self.users.demand_mbps[users]) <= self._capacity_mbps * (1 + 1e-12)]
        self.sites.append(site)
        self._taken.append(users)
        self.value -= self.costs[site]
        self._update(users, 1)

    def remove(self, site: int) -> None:
        row = self.sites.index(site)
        self.value += self.costs[self.sites.pop(row)]
        self._update(self._taken.pop(row), -1)

    def become(self, sites: list[int]) -> None:
        while self.sites:
            self.remove(self.sites[0])
        for site in sites:
            self.add(site)

    def _update(self, users: Ints, sign: int) -> None:
        self._times_covered[users] += sign
        self.value += sign * self.users.weight[users].sum()
        for tier in np.unique(self._tiers[users]):
            self._weights[tier] -= sign * self._sum_by_site(users[self._tiers[users] == tier], self.users.weight)
            self._demands[tier] -= sign * self._sum_by_site(users[self._tiers[users] == tier], self.users.demand_mbps)
        self.gains, room_mbps = -self.costs, np.full(len(self.costs), float(self._capacity_mbps))
        for weights, demands_mbps in zip(self._weights, self._demands, strict=True):
            self.gains += weights * np.minimum((room_mbps + 1e-9) / (demands_mbps + 1e-9), 1)
            room_mbps = np.maximum(room_mbps - demands_mbps, 0)


def choice_among(search: Search, covers: SiteCoverage, users: Users) -> SiteChoice:
    """An empty choice, which knows the capacity and what it costs to fly to each site."""
    scenario, weights = search.scenario, search.scenario.objective
    costs = np.zeros(len(covers.points))
    if weights.energy or weights.movement.max_energy_j:
        origins = scenario.origins()
        lowest = scenario.airspace.heights.place(covers.points, 0.0)
        travel_m = KDTree(origins).query(lowest)[0]
        people_per_m = scenario.users.total_weight / scenario.full_travel_m / (weights.coverage + weights.rate)
        # At most half of what a site serves, so that a plan is begun even where energy outweighs everything.
        costs = np.minimum(weights.energy * people_per_m * travel_m, 0.5 * (covers.matrix @ users.weight))
        costs[travel_m > weights.movement.max_travel_m] += users.total_weight
    charge(search, 3e-4 + 1.5e-8 * covers.matrix.nnz)
    kernel = sum_kernel_for(scenario.ground)
    if scenario.radio.capacity_mbps:
        return CapacitatedChoice(covers, users, costs, scenario.radio.capacity_mbps, kernel)
    return SiteChoice(covers, users, costs, scenario.min_separation_m, kernel)
