"""The evaluator's objective for a whole population of plans at once, trading a little accuracy for speed.

It works in single precision and from tables, and fills each cell in turn with the users who cost least capacity. A user
right on the edge of coverage may be missed. Every plan that leaves the package is scored by `evaluate`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import pairwise, product, starmap
from typing import NamedTuple

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.capacity import Limits
from uav_placement.model.link_tables import (
    ELEVATION_STEPS,
    REACH_GUARD_M,
    RowCache,
    SiteLinks,
    power_table,
    reach_table,
    tower_steps,
)
from uav_placement.model.radio import Radio, scatter
from uav_placement.model.radio.cell_paths import CellPaths, Cells
from uav_placement.model.radio.propagation import Paths
from uav_placement.model.radio.rates import full_rate_mbps, sum_rate_mbps
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED, tiers_by_ratio
from uav_placement.model.users import Users

_PAIRS_AT_ONCE = 130_000  # of a UAV and a user, so that the arrays stay in the processor's cache
_SINR_GUARD = 1.002  # about 0.01 dB, for the table's error
_ROUNDING_M2 = 1e-4  # keeps a squared distance above 0
_ADMISSION_ROUNDS = _MOST_TIERS = 4


class _Tables:
    """What is kept for one link."""

    def __init__(self, scenario: Scenario, radio: Radio, paths: Paths) -> None:
        self.link, self.paths = radio.model, paths
        self.margins = RowCache(paths.margins)
        self.extras_db = RowCache(lambda uavs: np.stack(paths.extras_db(uavs), axis=1))
        self.powers = RowCache(lambda uavs: np.stack(paths.powers(uavs)[:2], axis=1))
        self._scenario, self._radio = scenario, radio

    @cached_property
    def sites(self) -> SiteLinks:
        return SiteLinks(replace(self._scenario, radio=self._radio), self._scenario.users.xy)


class _Batch(NamedTuple):
    plans: Floats
    cells: Cells  # for their radios, and the places of the towers
    working: Bools
    limits: Limits

    @property
    def is_mixed(self) -> bool:
        return len(self.cells.by_link) > 1 or len(self.cells) > self.plans.shape[1]

    def cells_of(self, plans: Floats) -> Cells:
        """Those of these plans, one plan after another."""
        towers = np.broadcast_to(self.cells.places[plans.shape[1] :], (len(plans), len(self.cells) - plans.shape[1], 3))
        return Cells(np.concatenate([plans, towers], axis=1).reshape(-1, 3), self.cells.radios * len(plans))


class BatchScorer:
    """A UAV that is cut off from the backhaul, or too close to one in an earlier row, serves nobody."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._can_be_full = scenario, scenario.has_capacity
        users = scenario.users
        if self._can_be_full:
            if scenario.objective.rate or not scenario.radio.deviation_db:
                users = scenario.in_pieces().users
            users = cheapest_first(users)
            self.scenario = replace(scenario, users=users)
        self._centre = np.mean(scenario.airspace.bounds, axis=0) * (1, 1, 0)
        east, north = (users.xy - self._centre[:2]).T
        self._user_terms = np.array([-2 * east, -2 * north, east**2 + north**2, np.ones(len(users))])
        self._shares = users.worth / (float(users.worth.sum()) or 1.0)
        shares_gateways = scenario.network and scenario.network.has_capacities
        self._tiers = tiers_by_ratio(_costs(users).astype(np.float32), _MOST_TIERS) if shares_gateways else None
        self._origins = scenario.origins()
        self._full_rate_mbps = full_rate_mbps(scenario) if scenario.objective.rate else 1.0
        self._full_travel_m = scenario.full_travel_m
        self._paths = CellPaths(scenario, users.xy)
        self._tables: dict[Paths, _Tables] = {}
        self._known_cells: dict[object, Cells] = {}
        self._buffers: dict[str, np.ndarray] = {}

    def objective(self, plans: Floats, kinds: Ints | None = None) -> Floats:
        """For plans of shape (plans, UAVs, 3), within the airspace. Row i moves from row i of `Scenario.origins`.

        `kinds` has the shape (UAVs,).
        """
        scenario, weights, uavs = self.scenario, self.scenario.objective, plans.shape[1]
        cells, score = self._cells(plans, kinds), np.zeros(len(plans))
        step = max(_PAIRS_AT_ONCE // max(len(cells) * len(self._shares), 1), 1)
        working, limits = self._working(plans, cells)
        for at in range(0, len(plans), step) if len(cells) else ():
            some = slice(at, at + step)
            batch = _Batch(plans[some], cells, working[some], limits.of_plans(some))
            if weights.rate or not scenario.radio.deviation_db:
                serving, link_rate_mbps = self._serve(batch)
            chances = self._chances(batch) if scenario.radio.deviation_db else serving != UNSERVED
            score[some] = weights.coverage * (chances @ self._shares)
            if weights.rate:
                rate_mbps = sum_rate_mbps(scenario, serving, link_rate_mbps, len(cells), batch.limits)
                score[some] += weights.rate * rate_mbps / self._full_rate_mbps
        if weights.energy:
            travel_m = np.linalg.norm(plans - self._origins[:uavs], axis=-1).sum(axis=-1)
            score -= weights.energy * travel_m / self._full_travel_m
        return score

    def working(self, plans: Floats) -> Bools:
        """Which UAVs of each plan may serve."""
        return self._working(plans, self._cells(plans, None))[0][:, : plans.shape[1]]

    def _cells(self, plans: Floats, kinds: Ints | None) -> Cells:
        key = plans.shape[1] if kinds is None else tuple(kinds.tolist())
        if key not in self._known_cells:
            self._known_cells[key] = Cells.of(self.scenario, plans[0], kinds)
        return self._known_cells[key]

    def _working(self, plans: Floats, cells: Cells) -> tuple[Bools, Limits]:
        scenario = self.scenario
        working, limits = scenario.backhaul_of(plans, cells.radios)
        if scenario.min_separation_m and plans.shape[1] > 1:
            later, earlier = _pairs(plans.shape[1])
            axes = np.ascontiguousarray((plans - self._centre).T, dtype=np.float32)
            gaps_m2 = np.square(axes[:, later] - axes[:, earlier]).sum(axis=0)
            pair, plan = np.nonzero(gaps_m2 < max(scenario.min_separation_m - REACH_GUARD_M, 0) ** 2)
            working[plan, later[pair]] = False
        return working, limits

    def _tables_of(self, radio: Radio) -> _Tables:
        if (tables := self._tables.get(paths := self._paths.of(radio.model))) is None:
            tables = self._tables[paths] = _Tables(self.scenario, radio, paths)
        return tables

    def _table(self, batch: _Batch, of_uavs: Callable[[_Tables, Floats], np.ndarray], towers: np.ndarray) -> np.ndarray:
        """Of shape (plans, cells, ...), from the UAVs of each link in turn and the towers' own rows."""
        plans, cells, uavs = batch.plans, batch.cells, batch.plans.shape[1]
        if not batch.is_mixed:
            return of_uavs(self._tables_of(cells.radios[0]), plans)
        table = np.empty((len(plans), len(cells), *towers.shape[1:]), towers.dtype)
        table[:, uavs:] = towers
        for _, rows in cells.by_link:
            if len(rows := rows[rows < uavs]):
                table[:, rows] = of_uavs(self._tables_of(cells.radios[rows[0]]), plans[:, rows])
        return table

    @cached_property
    def _tower_steps(self) -> Ints:
        return tower_steps(self.scenario, self._paths.xy)

    @cached_property
    def _tower_margins(self) -> Floats:
        if not self.scenario.towers:
            return np.zeros((0, len(self._shares)))
        return self._paths.margins(Cells.of(self.scenario, ()))

    @cached_property
    def _tower_powers(self) -> Floats:
        if not self.scenario.towers:
            return np.zeros((0, 2, len(self._shares)), np.float32)
        return np.stack(self._paths.powers(Cells.of(self.scenario, ()))[:2], axis=1).astype(np.float32)

    def _powers(self, batch: _Batch) -> tuple[Floats, Floats]:
        """Each cell as a signal and as an interferer."""
        links = [link.shared for link, _ in batch.cells.by_link if link.shared]
        if self.scenario.is_open and all(link.is_plain for link in links):
            powers = self._table(batch, self._tabulated_powers, self._tower_powers[:, 0])
            return powers, powers
        both = self._table(batch, lambda tables, plans: tables.powers.at(plans), self._tower_powers)
        return both[:, :, 0], both[:, :, 1]

    def _chances(self, batch: _Batch) -> Floats:
        radio = self.scenario.radio
        if is_shared := radio.model.shared:
            (wanted, unwanted), rule = self._powers(batch), (radio.deviation_db, scatter.ROUGH_DRAWS)
            chances, closes = batch.cells.chances_under_interference(wanted, unwanted, batch.working, *rule)
            chances = chances.clip(0, 1)
        else:
            steps = self._table(batch, lambda tables, plans: tables.sites.steps(plans), self._tower_steps)
            steps *= batch.working[..., None]
            chances = scatter.any_link_closes(steps, scatter.ROUGH_NODES)
        if not self._can_be_full:
            return np.asarray(chances)
        links = scatter.Links.of(closes if is_shared else scatter.link_closes(steps))
        return scatter.admitted(chances, links, self.scenario.users, batch.limits, _ADMISSION_ROUNDS)

    def _serve(self, batch: _Batch) -> tuple[Ints, Floats]:
        """Who serves each user, and the link's rate. Where the objective has no use for them, UAV 0 and no rates."""
        if self.scenario.radio.model.shared:
            return self._serve_under_interference(batch)
        if self.scenario.is_open and not (batch.is_mixed and self.scenario.objective.rate):
            return self._serve_within_circles(batch)
        return self._serve_by_margins(batch)

    def _squared_distances(self, plans: Floats, z: Floats | float = 0.0) -> Floats:
        """From each UAV, taken to be at height `z`, to each user: |uav|² − 2·uav·user + |user|² as one product."""
        terms = np.ones((*plans.shape[:2], 4))
        east, north = terms[..., 0], terms[..., 1] = plans[..., 0] - self._centre[0], plans[..., 1] - self._centre[1]
        terms[..., 3] = east**2 + north**2 + np.square(z) + _ROUNDING_M2
        shape = (terms.size // 4, len(self._shares))
        product = np.matmul(terms.reshape(-1, 4), self._user_terms, out=self._buffer("wide", shape, np.float64))
        np.copyto(squares := self._buffer("squares", shape), product)
        return squares.reshape(*plans.shape[:2], len(self._shares))

    def _serve_within_circles(self, batch: _Batch) -> tuple[Ints, Floats]:
        def reach_m(tables: _Tables, plans: Floats) -> Floats:
            return np.asarray(np.interp(plans[..., 2:], *reach_table(tables.link.alone, scenario.airspace.heights)))

        scenario, link, z = self.scenario, batch.cells.radios[0].model.alone, batch.plans[..., 2:]
        ground_m2, uavs = self._squared_distances(batch.plans), batch.plans.shape[1]
        radii_m = self._table(batch, reach_m, np.zeros((len(scenario.towers), 1)))[:, :uavs]
        serves = batch.working[:, :uavs, None] & (radii_m > 0)
        reached = ground_m2 <= np.where(serves, radii_m**2, -1).astype(np.float32)
        if scenario.towers:
            reached = np.concatenate([reached, np.tile(self._tower_margins >= 0, (len(reached), 1, 1))], axis=1)
        if self._can_be_full:
            serving = fill(reached, scenario.users.demand_mbps, batch.limits, self._tiers)
        if not scenario.objective.rate:
            return serving if self._can_be_full else np.where(reached.any(axis=1), 0, UNSERVED), np.empty(0)
        if not self._can_be_full:
            margin = np.where(reached, link.margin(np.sqrt(ground_m2), z.astype(np.float32)), -np.inf)
            serving = np.where(reached.any(axis=1), margin.argmax(axis=1), UNSERVED)
        own_m2, own_z = (np.take_along_axis(each, serving[:, None], 1)[:, 0] for each in (ground_m2, z))
        return serving, link.rate_mbps(np.sqrt(own_m2), own_z)

    def _serve_by_margins(self, batch: _Batch) -> tuple[Ints, Floats]:
        scenario = self.scenario
        margin = self._table(batch, lambda tables, plans: tables.margins.at(plans), self._tower_margins)
        margin[~batch.working] = -np.inf
        if self._can_be_full:
            serving = fill(margin >= 0, scenario.users.demand_mbps, batch.limits, self._tiers)
        else:
            best_uav = margin.argmax(axis=1) if scenario.objective.rate else 0
            serving = np.where(margin.max(axis=1) >= 0, best_uav, UNSERVED)
        if not scenario.objective.rate:
            return serving, np.empty(0)
        plan, user = np.nonzero(serving != UNSERVED)
        link_rate_mbps, rows = np.zeros(serving.shape), plan * len(batch.cells) + serving[plan, user]
        link_rate_mbps[plan, user] = self._paths.along(batch.cells_of(batch.plans), rows, user).rates_mbps()
        return serving, link_rate_mbps

    def _serve_under_interference(self, batch: _Batch) -> tuple[Ints, Floats]:
        cells, (best, sinr, covered) = batch.cells, self._reception(batch)
        if not batch.working.all():
            covered &= np.take_along_axis(batch.working[:, None], best, 2)
        hearers = np.where(covered, best, UNSERVED)
        if self._can_be_full:
            reached = hearers[:, cells.channel_of] == np.arange(len(cells))[:, None]
            serving = fill(reached, self.scenario.users.demand_mbps, batch.limits, self._tiers)
        elif len(cells.channels) > 1:
            serving = np.take_along_axis(hearers, (sinr * covered).argmax(axis=1)[:, None], 1)[:, 0]
        else:
            serving = hearers[:, 0]
        if not self.scenario.objective.rate:
            return serving, np.empty(0)
        sinr, link_rate_mbps = np.take_along_axis(sinr, cells.channel_of[serving][:, None], 1)[:, 0], np.zeros(())
        for link, rows in cells.by_link:
            assert link.shared
            is_own = len(rows) == len(cells) or np.isin(serving, rows)
            link_rate_mbps = np.where(is_own, link.shared.band.rate_mbps(sinr), link_rate_mbps)
        return serving, link_rate_mbps

    def _reception(self, batch: _Batch) -> tuple[Ints, Floats, Bools]:
        """The best cell, its SINR and whether that suffices, in the shape (plans, channels, users)."""
        plans, is_open, tables = batch.plans, self.scenario.is_open, self._tables_of(batch.cells.radios[0])
        link = tables.link.shared
        assert link
        if batch.is_mixed and link.can_scatter:
            best, sinr = batch.cells.best_heard(*self._powers(batch))
            return best, sinr, sinr >= link.threshold * _SINR_GUARD
        if batch.is_mixed:
            heard = (self._paths.reception(batch.cells_of(plan[None])) for plan in plans)
            best, sinr, margin = map(np.array, zip(*heard, strict=True))
            return best, sinr, margin >= 0
        if link.is_plain and is_open:
            best, sinr = self._tabulated_reception(tables, plans)
            return best[:, None], sinr[:, None], sinr[:, None] >= link.threshold * _SINR_GUARD
        ground_m = np.sqrt(self._squared_distances(plans), dtype=float)
        has_extras = self.scenario.radio_map is not None or not self.scenario.ground.is_flat
        extras_db = np.moveaxis(tables.extras_db.at(plans), 2, 0) if has_extras else ()
        best, sinr, margin = link.reception(ground_m, tables.paths.rises_m(plans), *extras_db)
        return best[:, None], sinr[:, None], margin[:, None] >= 0

    def _tabulated_powers(self, tables: _Tables, plans: Floats) -> Floats:
        """From each UAV to each user, in multiples of the noise."""
        distance_m2 = self._squared_distances(plans, plans[..., 2])
        power, steps = self._buffer("power", distance_m2.shape), self._buffer("wide", distance_m2.shape, np.intp)
        np.divide((plans[..., 2:] ** 2 * ELEVATION_STEPS).astype(np.float32), distance_m2, out=power)
        np.copyto(steps, power, casting="unsafe")
        power_table(tables.link).take(steps, mode="clip", out=power)
        power /= distance_m2
        return power

    def _tabulated_reception(self, tables: _Tables, plans: Floats) -> tuple[Ints, Floats]:
        """Each user's strongest UAV and SINR."""
        power = self._tabulated_powers(tables, plans)
        count, uavs, users = power.shape
        # With the UAV's number in the last bits of each power, one `max` finds both; `argmax` is far slower here.
        bits, number_mask = power.view(np.int32), (1 << uavs.bit_length()) - 1
        bits &= ~number_mask
        bits |= np.arange(uavs, dtype=np.int32)[:, None]
        signal = bits.max(axis=1)
        strongest = signal & number_mask
        power.reshape(-1)[(strongest + uavs * np.arange(count)[:, None]) * users + np.arange(users)] = 0
        return strongest, signal.view(np.float32) / (power.sum(axis=1) + 1)

    def _buffer(self, name: str, shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
        """Memory that is kept between calls. Fresh arrays of this size cost more in page faults than in arithmetic."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = np.empty(size, np.uint8)
        return self._buffers[name][:size].view(dtype).reshape(shape)


def cheapest_first(users: Users) -> Users:
    """The users in the order that `fill` wants: least demand for their worth first."""
    return users.subset(np.argsort(_costs(users), kind="stable"))


def _costs(users: Users) -> Floats:
    return np.asarray(users.demand_mbps / np.maximum(users.worth, 1e-12))


def fill(reached: Bools, demand_mbps: Floats, capacity_mbps: float | Limits, tiers: Ints | None = None) -> Ints:
    """For `reached` of shape (plans, cells, users), who serves each user when every cell in turn takes all it can.

    Where cells share a gateway, they take one tier of users at a time.
    """
    limits = Limits.of(capacity_mbps, reached.shape[1])
    serving = np.full((len(reached), len(demand_mbps)), UNSERVED)
    waiting = np.ones(serving.shape, dtype=bool)
    cells_mbps, pools_mbps, has_pools = list(limits.cells_mbps), limits.pools_mbps, bool(len(limits.pools))
    largest_mbps = demand_mbps.max(initial=0.0)
    cuts = np.flatnonzero(np.diff(tiers)) + 1 if has_pools and tiers is not None else ()
    for some, cell in product(starmap(slice, pairwise([0, *cuts, None])), limits.roomiest_first):
        room_mbps, demands_mbps = cells_mbps[cell], demand_mbps[some]
        if has_pools:
            room_mbps = np.minimum(room_mbps, limits.way_out(pools_mbps)[..., cell, None])
        taken = reached[:, cell, some] & waiting[:, some]
        if has_pools or largest_mbps > room_mbps:
            taken &= demands_mbps <= room_mbps
        taken &= np.cumsum(taken * demands_mbps, axis=1) <= room_mbps
        np.copyto(serving[:, some], cell, where=taken)
        waiting[:, some] ^= taken
        if has_pools:
            cells_mbps[cell] = cells_mbps[cell] - (load_mbps := (taken @ demands_mbps)[:, None])
            pools_mbps = pools_mbps - limits.members[..., cell] * load_mbps
    return serving


@lru_cache(maxsize=16)
def _pairs(uavs: int) -> tuple[Ints, ...]:
    return np.tril_indices(uavs, -1)
