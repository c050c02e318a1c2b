"""Placement where each UAV covers a circle: choose among sites, and prove a bound.

Every UAV flies at the height with the longest reach, so the bound holds for all heights. It leaves out separation, and
takes the backhaul and the energy cap only as limits on how far out a user can be, so it stays valid with them.
`connected_search.py` tightens it for a backhaul.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.radio.link_model import ReachLink
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED
from uav_placement.model.users import Users
from uav_placement.optimizers.auto import gradient_ascent
from uav_placement.optimizers.auto.annealing import SiteChoice, choice_among
from uav_placement.optimizers.auto.binding_limits import out_of_reach
from uav_placement.optimizers.auto.bounds.branch_and_bound import close_gap
from uav_placement.optimizers.auto.bounds.column_generation import generate_columns, scan_cost_s
from uav_placement.optimizers.auto.bounds.lagrangian import capacity_bound, find_prices
from uav_placement.optimizers.auto.budget import charge, left_s, steps
from uav_placement.optimizers.auto.connected_search import ConnectedSearch
from uav_placement.optimizers.auto.incumbent import Incumbent, weight_step
from uav_placement.optimizers.auto.local_search import centred, slide
from uav_placement.optimizers.auto.site_coverage import (
    ENTRY_S,
    SiteCoverage,
    complete_cost_s,
    complete_sites,
    covers_at,
    lattice,
)
from uav_placement.optimizers.search import Search

_MOST_ENTRIES = 12_000_000  # of a site and a user, which keeps memory under 1 GB
_MOST_COMPLETE_S = 4.0  # likewise
_PRICED_FROM_S = 2.0  # where complete sites take longer, priced ones give better plans
_FINEST_STEPS_PER_REACH = 14
_LEAST_SCANS = 5  # of a crowd for its best places; with time for fewer, a lattice does better
_MOVES = 150  # for each UAV, in one round of annealing
_FREE_SHARE = 0.97  # a connected plan with less of an unconnected one's worth shows that the backhaul binds
_MANY_USERS = 3000  # with more, gradients are too slow to improve on sites
_FEW_UAVS, _BRANCHING_SHARE = 16, 0.6  # with more, the tree seldom closes and annealing gains more


def is_plain(scenario: Scenario) -> bool:
    """Whether a plan is no more than a choice of circles, with a separation so small that it seldom matters."""
    weights, link = scenario.objective, scenario.radio.model.alone
    if scenario.backhaul or scenario.radio.capacity_mbps or weights.energy or weights.movement.max_energy_j:
        return False
    return scenario.min_separation_m <= link.best_height(*scenario.airspace.heights.span_m)[1]


def place(search: Search, best: Incumbent, link: ReachLink) -> None:
    scenario = search.scenario
    z, reach_m = link.best_height(*scenario.airspace.heights.span_m)
    lost = np.any(list(out_of_reach(scenario, reach_m).values()), axis=0)
    users = replace(scenario.users, ids=None).subset(~lost & (scenario.users.weight > 0))
    best.bound_by(users.total_weight)
    if scenario.radio.capacity_mbps and len(users):
        best.bound_by(capacity_bound(users, scenario.count * scenario.radio.capacity_mbps))
    if len(users) and not best.is_proven:
        _DiskCover(search, best, users, z, max(reach_m, 1e-3)).place()


class _DiskCover:
    def __init__(self, search: Search, best: Incumbent, users: Users, z: float, reach_m: float) -> None:
        self.search, self.scenario, self.best = search, search.scenario, best
        self.users, self.z, self.reach_m = users, z, reach_m
        self.tree = KDTree(users.xy, balanced_tree=False)
        is_else_plain = is_plain(replace(self.scenario, backhaul=None))
        self._connected = (
            ConnectedSearch(search, best, users, z, reach_m, is_else_plain) if self.scenario.backhaul else None
        )
        self._least_gain = weight_step(users.weight) or 1e-9 * users.total_weight

    def place(self) -> None:
        search, best, scenario = self.search, self.best, self.scenario
        choice = self._start(self._lattice(2))
        if best.covers_most:
            return self._explore(choice)
        sites_suffice = is_plain(scenario) or (len(self.users) > _MANY_USERS and not scenario.backhaul)
        with search.portion(1.0 if sites_suffice else 0.45):
            cost_s = complete_cost_s(self.tree, self.reach_m)
            can_price = is_plain(scenario) and left_s(search) > _LEAST_SCANS * scan_cost_s(len(self.users))
            if cost_s < min(0.4 * left_s(search), _PRICED_FROM_S if can_price else _MOST_COMPLETE_S):
                charge(search, cost_s)
                choice = self._on_complete_sites(complete_sites(self.tree, self.reach_m, scenario.airspace))
            elif can_price:
                self._on_priced_sites(choice)
            elif left_s(search) > 2 * best.took_s:
                choice = self._on_a_lattice(choice)
        return self._explore(choice)

    def _on_complete_sites(self, covers: SiteCoverage) -> SiteChoice:
        search, best, count = self.search, self.best, self.scenario.count
        choice = self._start(covers)
        self._anneal(choice, 0.1, 30 * count)
        if best.covers_most or not len(covers.points):
            return choice
        with search.portion(0.3):
            prices = find_prices(search, covers.matrix, self.users.weight, count, self._to_beat)
        best.bound_by(prices.bound)
        if self.scenario.radio.capacity_mbps:
            with search.portion(0.3):
                self._bound_under_capacity(covers, self.scenario.radio.capacity_mbps)
        else:
            with search.portion(_BRANCHING_SHARE if count <= _FEW_UAVS else 0.05):
                for found in close_gap(search, covers.matrix, self.users.weight, prices, count, self._served):
                    if isinstance(found, np.ndarray):
                        self._offer_sites(covers, found.tolist())
                    else:
                        best.bound_by(found)
        self._anneal_again_and_again(choice)
        return choice

    def _on_priced_sites(self, coarse: SiteChoice) -> None:
        """Too many users for complete sites. The search for the bound finds those that matter."""
        search, best = self.search, self.best
        with search.portion(0.6):
            covers = generate_columns(search, best, self.users, self.tree, self.reach_m, coarse.covers)
        with search.portion(0.85):
            self._anneal_again_and_again(self._start(covers))
        if not best.covers_most:
            slide(search, best, self.users, self.tree, self.reach_m, self.reach_m / _FINEST_STEPS_PER_REACH)

    def _anneal_again_and_again(self, choice: SiteChoice) -> None:
        search, best, count = self.search, self.best, self.scenario.count
        pool = set(choice.sites)
        for _ in steps(search, 1e-4):
            if best.covers_most or left_s(search) <= best.took_s:
                break
            if self._connected and self._connected.can_anneal and self._served < _FREE_SHARE * choice.value:
                break
            pool.update(self._anneal(choice, 0.8 if left_s(search) > 0.1 else 1.0, _MOVES * count))
            if is_plain(self.scenario):
                with search.portion(min(0.5, 0.5 * _MOVES * count * choice.move_s / (left_s(search) + 1e-9))):
                    self._recombine(choice, np.array(sorted(pool)))

    def _recombine(self, choice: SiteChoice, pool: Ints) -> None:
        """The best plan among the sites of all plans so far, each of which tends to be best in some part of the map."""
        matrix, weights, count = choice.covers.matrix[pool], self.users.weight, self.scenario.count
        prices = find_prices(self.search, matrix, weights, count, self._to_beat)
        for found in close_gap(self.search, matrix, weights, prices, count, self._served):
            if isinstance(found, np.ndarray):
                self._offer_sites(choice.covers, pool[found].tolist())

    def _bound_under_capacity(self, covers: SiteCoverage, capacity_mbps: float) -> None:
        """Charge users for their demand, and credit the fleet for its capacity at the same rate. Any rate is valid."""
        count, served = self.scenario.count, self.scenario.users.subset(self.best.evaluation.serving != UNSERVED)
        if paying := (served.demand_mbps > 0).sum():
            rate = np.sort(served.weight / np.maximum(served.demand_mbps, 1e-12))[paying // 20]
            credit = rate * count * capacity_mbps
            weights = np.maximum(self.users.weight - rate * self.users.demand_mbps, 0.0)
            gains = (
                find_prices(self.search, covers.matrix, weights, count, self._to_beat - credit).bound
                if weights.any()
                else 0
            )
            self.best.bound_by(credit + gains)

    def _on_a_lattice(self, choice: SiteChoice) -> SiteChoice:
        """Too many users for complete sites. The bound comes from circles widened by the lattice's coarseness."""
        search, best = self.search, self.best
        entries = min(0.12 * left_s(search) / ENTRY_S, _MOST_ENTRIES)
        fineness = min(math.sqrt(entries / (math.pi * len(self.users))), _FINEST_STEPS_PER_REACH)
        if fineness > 2.5:
            choice = self._start(self._lattice(fineness))
        fineness = max(fineness, 2.0)
        cost_s = ENTRY_S * len(self.users) * math.pi * (0.8 * fineness + 0.71) ** 2
        if not best.covers_most and left_s(search) > 4 * cost_s:
            charge(search, cost_s)
            step_m = self.reach_m / (0.8 * fineness)
            matrix = lattice(self.users.xy, (self.reach_m + step_m / math.sqrt(2)) * (1 + 1e-5), step_m).matrix
            with search.portion(0.15):
                best.bound_by(find_prices(search, matrix, self.users.weight, self.scenario.count, self._to_beat).bound)
        self._anneal(choice, 0.7, 3000 * self.scenario.count)
        if is_plain(self.scenario) and not best.covers_most:
            with search.portion(0.9):
                slide(search, best, self.users, self.tree, self.reach_m, self.reach_m / fineness)
        return choice

    def _explore(self, choice: SiteChoice) -> None:
        """Spend what is left on the limits that a choice of sites knows only roughly."""
        search, best, scenario = self.search, self.best, self.scenario
        if is_plain(scenario) or best.is_proven:
            return
        if self._connected:
            self._connected.improve(choice)
        if best.is_proven:
            return
        with search.portion(0.75):
            gradient_ascent.improve_circles(search, best, self.users, self.z, self.reach_m)

    @property
    def _served(self) -> float:
        return self.best.evaluation.metrics["served_weight"]

    @property
    def _to_beat(self) -> float:
        """The least weight that a better plan would serve."""
        return self._served + self._least_gain

    def _lattice(self, fineness: float) -> SiteCoverage:
        """A lattice of this many steps to the reach, with its points outside the airspace moved to the edge."""
        reach_m, airspace = self.reach_m * (1 - 1e-5), self.scenario.airspace
        covers = lattice(self.users.xy, reach_m, reach_m / fineness)
        charge(self.search, 1e-3 + ENTRY_S * covers.matrix.nnz)
        allowed = airspace.contains_xy(covers.points)
        if allowed.all():
            return covers
        step_m = reach_m / fineness / 2
        edge = airspace.nearest_xy(covers.points[~allowed])
        edge = edge[np.unique(np.rint(edge / step_m) @ (1, 1j), return_index=True)[1]]
        return self._joined(covers.subset(np.flatnonzero(allowed)), edge)

    def _joined(self, covers: SiteCoverage, xy: Floats) -> SiteCoverage:
        return covers.joined(covers_at(xy, self.tree, self.reach_m))

    def _start(self, covers: SiteCoverage) -> SiteChoice:
        """A choice among the sites, begun from the greedy one or from the best plan so far, whichever is worth more."""
        search, count, current = self.search, self.scenario.count, self.best.positions[:, :2]
        choice = choice_among(search, self._joined(covers, current) if len(current) else covers, self.users)
        choice.fill(search, count)
        greedy_value, greedy_sites = choice.value, choice.sites.copy()
        if len(current):
            choice.become(list(range(len(covers.points), len(covers.points) + len(current))))
            choice.fill(search, count)
            if choice.value < greedy_value - 1e-9:
                choice.become(greedy_sites)
        self._offer(choice)
        return choice

    def _anneal(self, choice: SiteChoice, share: float, most_moves: int) -> list[int]:
        if self.best.covers_most or left_s(self.search) <= self.best.took_s:
            return []
        enough = self.best.upper_bound * self.scenario.users.total_weight * (1 - 1e-12)
        with self.search.portion(share):
            last_sites = choice.anneal(self.search, self.scenario.count, enough, most_moves)
        self._offer(choice)
        return last_sites + choice.sites

    def _offer(self, choice: SiteChoice) -> None:
        best = self.best
        if is_plain(self.scenario) and choice.value <= self._served * (1 + 1e-12):
            return
        self._offer_sites(choice.covers, choice.sites)
        if self._connected and not best.is_proven:
            sites = choice.sites.copy()
            best.offer(self._connected.relays.grow(choice, self.z, randomness=0.0))
            choice.become(sites)

    def _offer_sites(self, covers: SiteCoverage, sites: list[int]) -> None:
        positions = np.column_stack([covers.points[sites], np.full(len(sites), self.z)])
        uavs, users = covers.matrix[sites].nonzero()
        xy = self.users.xy[users]
        if (np.linalg.norm(xy - positions[uavs, :2], axis=1) > self.reach_m - 1e-6).any():
            # Complete sites are given a hair more reach than is real. Centring wins back what can be won.
            positions = centred(positions, xy, uavs)
        self.best.offer(positions)
