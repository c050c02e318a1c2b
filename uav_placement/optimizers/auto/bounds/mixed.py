"""Upper bounds for a mixed fleet over open ground. They leave out the separation and the backhaul's links.

A part of each user's weight is a price, which the cell that carries the user earns. A cell earns at most what fills its
capacity best, and a UAV also pays for each Mbit/s that it sends through the gateways. So no plan serves more than the
rest of the weights, the gateways' takings, and the best income that each vehicle could have anywhere. This holds for
any prices. Under scatter, the rest of the weights is bounded as in `expected.py`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.link_tables import SiteLinks
from uav_placement.model.radio import scatter
from uav_placement.model.scenario import Scenario
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.bounds import expected
from uav_placement.optimizers.auto.bounds.lagrangian import capacity_bound
from uav_placement.optimizers.auto.budget import charge, left_s, steps
from uav_placement.optimizers.auto.terrain_sites import SiteSampler
from uav_placement.optimizers.crews import Crew, best_fleet
from uav_placement.optimizers.search import Search

_RATES = 16  # at which a knapsack's dual is tried
_ROUNDING = 1 + 2e-6  # of sums in single precision
_MOST_CARRIED = 1.01  # of a link's chance, as in `scatter.admitted`
_STEPS_PER_ROUND, _MOST_ROUNDS, _WORKING_SITES = 12, 60, 120
_STEPS_UNDER_SCATTER, _LEAST_ROUNDS_UNDER_SCATTER, _MOST_ROUNDS_UNDER_SCATTER = 5, 8, 32
_FIRST_STEP, _SHORTENING, _HARDENING = 0.1, 0.04, 0.06
_ROUGH_BIN, _USER_S, _MOST_SITES, _TRIED_SITES = 48, 5e-6, 2500, 300
_FINE = expected.Precision(bin_steps=2, steps_per_octave=512, close_enough=0.0007)


class Mast(NamedTuple):
    """A tower, or a tethered vehicle at whichever height is best for each user."""

    margins: Floats
    capacity_mbps: float
    uses_gateways: bool


def masts_of(scenario: Scenario, crews: Sequence[Crew], users: Users) -> list[Mast]:
    masts = []
    for tower in scenario.towers:
        margins = scenario.paths(users, tower.radio).margins(np.array([tower.antenna]), is_exact_outside=True)[0]
        masts.append(Mast(margins, tower.radio.capacity_mbps or math.inf, False))
    for crew in crews:
        if crew.tether and crew.alone.count:
            (x, y, _), span_m = crew.tether.anchor, (crew.tether.low_z, crew.tether.high_z)
            link = crew.alone.radio.model.alone
            scanned_m = np.r_[np.geomspace(span_m[0] + 1, span_m[1] + 1, 48), link.kinks_m(*span_m) + 1]
            heights_m = [link.best_height(*span_m)[0], *scanned_m.tolist() * bool(scenario.radio.deviation_db)]
            paths = crew.alone.paths(users)
            each = (paths.margins(np.array([(x, y, z - (row > 0))]), True)[0] for row, z in enumerate(heights_m))
            masts.append(Mast(np.maximum.reduce(list(each)), crew.capacity_mbps, True))
    return masts


def gateways_mbps(scenario: Scenario) -> float:
    network = scenario.network
    return float(network.capacities_mbps.sum()) if network and len(network.gateway) else math.inf


def pooled_bound(scenario: Scenario, crews: Sequence[Crew], users: Users) -> float:
    """The weight served if all capacity were one pool. It holds on any ground."""
    capacities_mbps = [crew.capacity_mbps for crew in crews]
    fleet_mbps = sum(np.repeat(capacities_mbps, best_fleet(scenario, crews, capacities_mbps)))
    towers_mbps = sum(tower.radio.capacity_mbps or math.inf for tower in scenario.towers)
    return capacity_bound(users, min(fleet_mbps, gateways_mbps(scenario)) + towers_mbps) if len(users) else 0.0


class _Adam:
    """Adam's rule for following a noisy gradient."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean, self._square = np.zeros((2, *shape), dtype=np.float32)

    def direction(self, gradient: Floats) -> Floats:
        self._mean += 0.4 * (gradient - self._mean)
        self._square += 0.05 * (gradient**2 - self._square)
        return np.asarray(self._mean / (np.sqrt(self._square) + 0.2))


class _Prices:
    """Those of the users, and that of the gateways' traffic."""

    def __init__(self, scenario: Scenario, users: Users, share: float) -> None:
        self._weights, self._demands = users.weight / scenario.users.total_weight, users.demand_mbps
        self._gateways_mbps = gateways_mbps(scenario)
        paying = self._demands > 0
        rates = self._weights[paying] / self._demands[paying] if paying.any() else np.zeros(1)
        # A few users of high priority must not make the gateways' price too coarse for all the others.
        self._rates = np.append(0.0, np.unique(rates)) if math.isfinite(self._gateways_mbps) else np.zeros(1)
        self._shares = np.append(np.full(len(users), share), 0.0)  # of each weight, and of the way up `_rates`
        self._adam = _Adam(self._shares.shape)
        self._settle()

    def incomes(self, table: Floats | sparse.csr_matrix, capacity_mbps: float, uses_gateways: bool = True) -> Floats:
        """At least what a cell would earn at each site. The table has the share of each user that it could carry."""
        prices = self._net if uses_gateways else self._gross
        if math.isinf(capacity_mbps):
            return np.asarray(table @ prices.astype(np.float32), dtype=float)
        ratios = np.sort((prices / np.maximum(self._demands, 1e-30))[self._demands > 0])
        rates = np.append(0.0, ratios[:: -max(len(ratios) // _RATES, 1)])
        surpluses = np.maximum(prices[:, None] - self._demands[:, None] * rates, 0).astype(np.float32)
        return np.asarray((table @ surpluses + rates * capacity_mbps).min(axis=1))

    def carried(self, table: Floats, capacity_mbps: float, uses_gateways: bool = True) -> tuple[Floats, Floats]:
        """The table with what each cell would choose to carry, and their incomes."""
        prices = self._net if uses_gateways else self._gross
        chosen = table * (prices > 0) if uses_gateways and self._per_mbps else table
        if math.isfinite(capacity_mbps):
            order = np.argsort(-prices / np.maximum(self._demands, 1e-30))
            demands, ranked = np.maximum(self._demands[order], 1e-12).astype(np.float32), chosen[:, order]
            room = (np.float32(capacity_mbps) - np.cumsum(ranked * demands, axis=1)) / demands
            chosen = np.maximum(ranked + np.minimum(room, 0), 0)[:, np.argsort(order)]
        return chosen, chosen @ prices.astype(np.float32)

    def step(self, wanted: Floats | float, by_towers: Floats, by_uavs: Floats, size: float) -> None:
        """The users who are carried less than is wanted get dearer, and so do gateways that are too full."""
        overload = by_uavs @ self._demands / self._gateways_mbps - 1
        direction = self._adam.direction(np.append(wanted - by_towers - by_uavs, overload))
        self._shares = (self._shares + size * direction).clip(0, 1)
        self._settle()

    def _settle(self) -> None:
        self._per_mbps = float(np.interp(self._shares[-1], np.linspace(0, 1, len(self._rates)), self._rates))
        self._gross = self._weights * self._shares[:-1]
        self._net = np.maximum(self._gross - self._per_mbps * self._demands, 0)
        self.unpriced = self._weights - self._gross
        self.takings = self._per_mbps * self._gateways_mbps if self._per_mbps else 0.0


def _by_masts(prices: _Prices, masts: Sequence[Mast], tables: Sequence[Floats]) -> tuple[float, Floats, Floats]:
    """Their income, and the shares of the users that the towers and the tethered vehicles carry."""
    income, carried = 0.0, np.zeros((2, len(prices.unpriced)))
    for mast, table in zip(masts, tables, strict=True):
        chosen, earned = prices.carried(table[None], mast.capacity_mbps, mast.uses_gateways)
        income += float(earned[0])
        carried[int(mast.uses_gateways)] += chosen[0]
    return income, carried[0], carried[1]


def _fleet(scenario: Scenario, crews: Sequence[Crew], incomes: dict[int, float]) -> tuple[Ints, float]:
    """How many of each crew earn the most, and what the free ones earn."""
    each = [incomes.get(kind, 0.0) for kind in range(len(crews))]
    counts = best_fleet(scenario, crews, each)
    return counts, float(counts @ each)


def _spread(
    scenario: Scenario, crews: Sequence[Crew], incomes: dict[int, Floats], softness: float
) -> dict[int, Floats]:
    """For each crew, how many vehicles each site gets if they go mostly where the incomes are highest."""
    counts, _ = _fleet(scenario, crews, {kind: each.max() for kind, each in incomes.items()})
    odds = {kind: np.exp((each - each.max()) / (each.max() + 1e-20) / softness) for kind, each in incomes.items()}
    return {kind: (counts[kind] * each / each.sum()).astype(np.float32) for kind, each in odds.items()}


def _rounds(search: Search, round_s: float, most: int, softest: float) -> Iterator[tuple[float, float]]:
    """A softness and a size of step for each, which both shrink."""
    for progress in steps(search, round_s, most):
        yield softest * _HARDENING**progress, _FIRST_STEP * _SHORTENING**progress


def mean_bound(
    search: Search, crews: Sequence[Crew], users: Users, tables: dict[int, sparse.csr_matrix], reached: float
) -> float:
    """A share of the weight. The free crews' `tables` must hold, for any place, a site that covers its users.

    It ends early if it comes down to the share that a plan has `reached`.
    """
    scenario, masts = search.scenario, masts_of(search.scenario, crews, users)
    covers = [(mast.margins >= 0).astype(np.float32) for mast in masts]
    tables = {kind: table.astype(np.float32) for kind, table in tables.items() if table.shape[0]}
    prices, least = _Prices(scenario, users, 0.5), math.inf
    slowness = 5 if scenario.has_capacity else 1
    step_s = 1e-4 + (len(tables) + len(masts)) * slowness * (3e-5 + 1e-9 * _WORKING_SITES * len(users))
    round_s = _STEPS_PER_ROUND * step_s + sum(5e-4 + 2e-9 * slowness * table.nnz for table in tables.values())
    for softness, size in _rounds(search, round_s, _MOST_ROUNDS, 0.05):
        incomes = {kind: prices.incomes(table, crews[kind].capacity_mbps) for kind, table in tables.items()}
        earned = _fleet(scenario, crews, {kind: each.max() for kind, each in incomes.items()})[1]
        least = min(least, prices.unpriced.sum() + prices.takings + _by_masts(prices, masts, covers)[0] + earned)
        if least * _ROUNDING <= reached:
            break
        rows = {kind: tables[kind][np.argsort(-each)[:_WORKING_SITES]].toarray() for kind, each in incomes.items()}
        for _ in range(_STEPS_PER_ROUND):
            _, by_towers, by_uavs = _by_masts(prices, masts, covers)
            chosen = {kind: prices.carried(each, crews[kind].capacity_mbps) for kind, each in rows.items()}
            for kind, shares in _spread(scenario, crews, {kind: c[1] for kind, c in chosen.items()}, softness).items():
                by_uavs += shares @ chosen[kind][0]
            prices.step(1.0, by_towers, by_uavs, size)
    return least * _ROUNDING


def expected_bound(search: Search, crews: Sequence[Crew], plan: Floats, kinds: Ints) -> float | None:
    """None if there is no time for one. `plan` is a good one, whose heights and sites the bound starts from."""
    scenario = search.scenario
    users = replace(scenario.users, ids=None).subset(scenario.users.weight > 0)
    free = [kind for kind, crew in enumerate(crews) if crew.alone.count and not crew.tether]
    round_s = 0.5 * left_s(search) / _LEAST_ROUNDS_UNDER_SCATTER - _STEPS_UNDER_SCATTER * _USER_S * len(users) / 2
    pairs = min(round_s / expected.PAIR_S / 2, _MOST_SITES * len(users)) / max(len(free), 1)
    lattices, reaches_m = dict[int, Floats](), dict[int, float]()
    for kind in free:
        own, sites = replace(search, scenario=crews[kind].alone), plan[kinds == kind]
        height_m = float(np.median(sites[:, 2])) if len(sites) else SiteSampler(own, users).height_m
        if (found := expected.lattice_for(own, users, height_m, pairs)) is None or len(found[0]) == 0:
            return None
        lattices[kind], reaches_m[kind] = np.vstack([sites, found[0]]), found[1]
    dual = _UnderScatter(scenario, crews, users)
    with search.portion(0.55):
        dual.settle(search, lattices, reaches_m)
    link_prices, fixed = dual.priced(_FINE.bin_steps)
    chances = _carrying(np.arange(link_prices.shape[1]) * _FINE.bin_steps)
    charge(search, 20 * _USER_S * len(users))

    def by_carrying(capacity_mbps: float, bins: Ints) -> Floats:
        charge(search, 1e-4 + expected.PAIR_S * bins.size)
        return dual.prices.incomes(chances.take(bins), capacity_mbps)

    incomes = {}
    for turn, kind in enumerate(free):
        more = partial(by_carrying, crews[kind].capacity_mbps) if scenario.has_capacity else None
        with search.portion(1 / (len(free) - turn)):
            own_scenario, reach_m = crews[kind].alone, reaches_m[kind]
            incomes[kind] = expected.highest_income(search, own_scenario, users.xy, link_prices, reach_m, more, _FINE)
    return min(fixed + _fleet(scenario, crews, incomes)[1], 1.0)


def _carrying(link_steps: Ints) -> Floats:
    """The most that each link carries of its user."""
    return _MOST_CARRIED * scatter.link_closes(link_steps.clip(0, len(scatter.miss_table(scatter.NODES)[0]) - 1))


class _UnderScatter:
    """The prices, and the thresholds of `expected.py`. The masts' links are known, so they need no price there."""

    def __init__(self, scenario: Scenario, crews: Sequence[Crew], users: Users) -> None:
        self._scenario, self._crews, self._masts = scenario, crews, masts_of(scenario, crews, users)
        self._xy, (misses, node_weights) = users.xy, scatter.miss_table(scatter.NODES)
        margins = np.reshape([mast.margins for mast in self._masts], (-1, len(users))) + expected.BETWEEN_HEIGHTS_DB
        mast_steps = scatter.steps_of(margins / scenario.radio.deviation_db)
        self._mast_chances = list(_carrying(mast_steps))
        self._left = (node_weights * misses[mast_steps].prod(axis=0)).astype(np.float32)  # by the masts, of each user
        self.prices, self._thresholds = _Prices(scenario, users, 0.0), np.ones(self._left.shape, dtype=np.float32)

    def priced(self, bin_steps: int) -> tuple[Floats, float]:
        """Each user's price for a link in each bin, and the part of the bound that no free vehicle changes."""
        link_prices, unlinked = self._for_each_user(expected.strengths_at(bin_steps))
        prices = self.prices
        fixed = prices.unpriced @ unlinked + prices.takings + _by_masts(prices, self._masts, self._mast_chances)[0]
        return link_prices * prices.unpriced[:, None].astype(np.float32), float(fixed)

    def settle(self, search: Search, lattices: dict[int, Floats], reaches_m: dict[int, float]) -> None:
        """Each round also tries places round the best sites, or the prices would suit only the lattices."""
        scenario, crews, users, rng = self._scenario, self._crews, len(self._left), search.rng
        links = {kind: SiteLinks(crews[kind].alone, self._xy) for kind in lattices}
        sites = {
            kind: np.vstack([each[rng.integers(len(each), size=_TRIED_SITES)], each]) for kind, each in lattices.items()
        }
        link_steps = {kind: links[kind].steps(each) for kind, each in sites.items()}
        cells = {kind: expected.rough_cells(each, _ROUGH_BIN) for kind, each in link_steps.items()}
        chances = {kind: _carrying(each) for kind, each in link_steps.items() if scenario.has_capacity}
        evenly = _spread(scenario, crews, {kind: np.ones(len(each)) for kind, each in cells.items()}, 1.0)
        slopes = expected.best_slopes(self._links(cells, evenly), expected.strengths_at(_ROUGH_BIN))
        self._thresholds, adam = -np.log(slopes).clip(-3.0, -1e-3), _Adam(self._left.shape)
        pairs, pair_s = sum(each.size for each in cells.values()), expected.PAIR_S * (1.5 if chances else 0.6)
        charge(search, 1e-2 + 5 * expected.PAIR_S * pairs)
        step_s = 2e-4 + users * (_USER_S + pair_s * _WORKING_SITES * len(cells))
        round_s = (_STEPS_UNDER_SCATTER + 2) * step_s + pair_s * pairs
        for softness, size in _rounds(search, round_s, _MOST_ROUNDS_UNDER_SCATTER, 0.02):
            link_prices, rows = self.priced(_ROUGH_BIN)[0], dict[int, Ints]()
            for kind, each in cells.items():
                incomes = link_prices.take(each).sum(axis=1)
                incomes += self.prices.incomes(chances[kind], crews[kind].capacity_mbps) if chances else 0.0
                # Near the least bound most sites earn alike, so the best few would all lie in one corner.
                best = np.argsort(-incomes - softness * incomes.max() * rng.gumbel(size=len(incomes)))[:_WORKING_SITES]
                new = np.argsort(incomes[:_TRIED_SITES])[: _WORKING_SITES // 2]
                jumps_m = rng.normal(size=(len(new), 3)) * 0.12 * reaches_m[kind]
                jumps_m[:, 2] *= rng.random(len(new)) < 0.3
                sites[kind][new] = crews[kind].nearest(sites[kind][best[: len(new)]] + jumps_m)
                new_steps, rows[kind] = links[kind].steps(sites[kind][new]), np.union1d(best, new)
                each[new] = expected.rough_cells(new_steps, _ROUGH_BIN)
                if chances:
                    chances[kind][new] = _carrying(new_steps)
            some = {kind: each[rows[kind]] for kind, each in cells.items()}
            some_chances = {kind: each[rows[kind]] for kind, each in chances.items()}
            for _ in range(_STEPS_UNDER_SCATTER):
                self._step(some, some_chances, softness, size, adam)

    def _step(
        self, cells: dict[int, Ints], chances: dict[int, Floats], softness: float, size: float, adam: _Adam
    ) -> None:
        prices, strengths = self.prices, expected.strengths_at(_ROUGH_BIN)
        link_prices, unlinked = self._for_each_user(strengths)
        chosen = {kind: prices.carried(each, self._crews[kind].capacity_mbps) for kind, each in chances.items()}
        incomes = {kind: link_prices.take(each) @ prices.unpriced.astype(np.float32) for kind, each in cells.items()}
        incomes |= {kind: incomes[kind] + earned for kind, (_, earned) in chosen.items()}
        shares = _spread(self._scenario, self._crews, incomes, softness)
        links = self._links(cells, shares).reshape(link_prices.shape)
        met = (np.minimum(strengths, self._thresholds[..., None]) @ links[..., None])[..., 0] / self._thresholds
        self._thresholds = (self._thresholds * np.exp(size * adam.direction(met - 1))).clip(1e-4, 12.0)
        if self._scenario.has_capacity:
            _, by_towers, by_uavs = _by_masts(prices, self._masts, self._mast_chances)
            by_uavs += sum(shares[kind] @ carried for kind, (carried, _) in chosen.items())
            prices.step(unlinked + (link_prices * links).sum(axis=1), by_towers, by_uavs, size)

    def _for_each_user(self, strengths: Floats) -> tuple[Floats, Floats]:
        """The prices of links, and the constants, as if each had a weight of 1."""
        constants, link_prices = expected.link_prices(self._left, self._thresholds, strengths)
        return link_prices, 1 - self._left.sum(axis=1) + constants.sum(axis=1)

    def _links(self, cells: dict[int, Ints], shares: dict[int, Floats]) -> Floats:
        """How many links each user gets in each rough bin."""
        users = len(self._left)
        links = np.zeros(users * expected.strengths_at(_ROUGH_BIN).shape[1], dtype=np.float32)
        for kind, each in cells.items():
            used = shares[kind] > 1e-4
            links += np.bincount(each[used].ravel(), shares[kind][used].repeat(users), len(links))
        return links
