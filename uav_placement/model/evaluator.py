"""The one scorer behind plans, monitors and studies."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.cells import Tether
from uav_placement.model.radio import scatter
from uav_placement.model.radio.cell_paths import Along, CellPaths, Cells
from uav_placement.model.radio.link_model import LinkModel, Reception, SharedLink
from uav_placement.model.radio.propagation import Pairs
from uav_placement.model.radio.rates import (
    dissatisfaction,
    full_rate_mbps,
    get_their_rate,
    offered_mbps,
    sum_rate_mbps,
)
from uav_placement.model.radio.reach import Reach, chances_in_parts, reach, reception
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import Assignment, within_capacity
from uav_placement.model.users import Users

_TOLERANCE_M = 1e-6
_OFF_THE_ANCHOR_M = 0.1  # a plan's file rounds its positions
_Figures = tuple[dict[str, float], dict[str, list[float | None]]]


class ByPriority(NamedTuple):
    """The people who have one priority."""

    priority: float
    people: float
    served: float  # at mean signal
    expected: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The cells are the UAVs, and after them the towers."""

    serving: Ints  # for each user, the index of the cell that serves most of the row at mean signal, or UNSERVED
    coverage: float  # served share of weight at mean signal; 1 when there is nobody to serve
    chance: Floats  # for each user, the expected share of the row that is served when the signal scatters
    expected_coverage: float
    objective: float
    metrics: dict[str, float]  # further figures, named with their units; always finite
    violations: tuple[str, ...]  # the hard limits that are broken
    uav_metrics: dict[str, list[float | None]] = field(default_factory=dict)  # figures with a value for each UAV
    expected_worth: float = 0.0  # the share that the objective counts; without priorities, the expected coverage
    served_worth: float = 0.0  # the same at mean signal
    by_priority: tuple[ByPriority, ...] = ()  # the highest first; none without priorities
    tower_metrics: dict[str, list[float]] = field(default_factory=dict)
    gateway_loads_mbps: tuple[float, ...] = ()
    gateway_people: tuple[float, ...] = ()


class Violation(NamedTuple):
    limit: str
    uavs: tuple[int, ...] = ()  # the rows that break it; none if the fleet does as a whole

    def __str__(self) -> str:
        return f"{self.limit}: UAV {', '.join(str(row + 1) for row in self.uavs)}" if self.uavs else self.limit


class Served:
    """Who is served by the towers and by UAVs at `positions`, rows of x, y, z.

    This is the first step of `evaluate`, for callers who need no more. All but the chances hold at mean signal.
    A UAV cut off from the backhaul only interferes, unless `is_linked` takes each to reach every gateway.
    """

    def __init__(
        self, scenario: Scenario, positions: ArrayLike, kinds: Ints | None = None, is_linked: bool = False
    ) -> None:
        users = scenario.users
        self._scenario, self._paths = scenario, CellPaths(scenario, users.xy)
        self.uavs, self._kinds = np.array(positions, dtype=float).reshape(-1, 3), kinds
        self.cells = Cells.of(scenario, self.uavs, kinds)
        self._working, self.limits = scenario.backhaul_of(self.uavs, self.cells.radios, is_linked)
        self._can_be_full, self._has_worth = scenario.has_capacity, users.priority is not None and users.worth.any()

    @cached_property
    def _reach(self) -> Reach:
        """A caller who wants only the chances never needs it."""
        found = reach(self._scenario, self._paths, self.cells, self._working)
        return found if self._can_be_full else Reach(found.best, None, found.heard)

    @cached_property
    def _in_reach(self) -> Assignment:
        return Assignment.whole(self._reach.best)

    @property
    def in_reach_weight(self) -> float:
        return float(self._scenario.users.weight[self._in_reach.rows].sum())

    @cached_property
    def assignment(self) -> Assignment:
        if self._reach.table is None:
            return self._in_reach
        rows, users = self._in_reach.rows, replace(self._scenario.users, ids=None)
        taken = within_capacity(self._reach.best[rows], self._reach.table, users.subset(rows), self.limits)
        return taken._replace(rows=rows[taken.rows])

    @cached_property
    def serving(self) -> Ints:
        return self._reach.best if self._reach.table is None else self.assignment.serving(len(self._scenario.users))

    @cached_property
    def weight(self) -> float:
        if self._reach.table is None:
            return self.in_reach_weight
        return round(float(self._scenario.users.weight[self.assignment.rows] @ self.assignment.shares), 9)

    @cached_property
    def coverage(self) -> float:
        total = self._scenario.users.total_weight
        return min(self.weight / total, 1.0) if total else 1.0

    @cached_property
    def share(self) -> Floats:
        """For each user, the share of the row that is served."""
        return np.bincount(self.assignment.rows, self.assignment.shares, len(self._scenario.users)).clip(0.0, 1.0)

    @cached_property
    def chance(self) -> Floats:
        """For each user, the expected share of the row that is served."""
        scenario, users = self._scenario, self._scenario.users
        if not (scenario.radio.deviation_db and self._working.any() and len(users)):
            return self.share
        chances, links = zip(*chances_in_parts(scenario, self._paths, self.cells, self._working), strict=True)
        chance = np.concatenate(chances).clip(0.0, 1.0).astype(float)
        if self._can_be_full:
            joined = scatter.Links(*map(np.concatenate, zip(*links, strict=True)))
            return scatter.admitted(chance, joined, users, self.limits)
        return chance

    @cached_property
    def expected_coverage(self) -> float:
        users = self._scenario.users
        if not (self._scenario.radio.deviation_db and users.total_weight):
            return self.coverage
        return min(float(self.chance @ users.weight) / users.total_weight, 1.0)

    @cached_property
    def expected_worth(self) -> float:
        """The share of all worth that can be expected to be served."""
        return self._worth_in(self.chance) if self._has_worth else self.expected_coverage

    @property
    def served_worth(self) -> float:
        """The same at mean signal."""
        return self._worth_in(self.share) if self._has_worth else self.coverage

    @property
    def objective(self) -> float:
        """A term without weight is not worked out."""
        scenario, weights = self._scenario, self._scenario.objective
        objective = weights.coverage * self.expected_worth
        if weights.rate:
            objective += weights.rate * min(self.sum_rate_mbps / full_rate_mbps(scenario), 1.0)
        if weights.energy:
            objective -= weights.energy * self.travel_m / scenario.full_travel_m
        return objective

    @cached_property
    def travel_m(self) -> float:
        """Of all the UAVs, from the scenario's `starts`."""
        return float(_travel_m(self._scenario, self.uavs, self._kinds).sum())

    def _worth_in(self, shares: Floats) -> float:
        worth = self._scenario.users.worth
        return min(float(shares @ worth / worth.sum()), 1.0)

    @property
    def by_priority(self) -> tuple[ByPriority, ...]:
        users = self._scenario.users
        if users.priority is None:
            return ()
        people, served, expected = (people_by_priority(users, share) for share in (1.0, self.share, self.chance))
        return tuple(ByPriority(level, people[level], served[level], expected[level]) for level in people)

    @property
    def without_uavs(self) -> "Served":
        """By the towers alone."""
        return _by_towers(self._scenario)

    @cached_property
    def portions(self) -> Scenario:
        """With a row for each entry of the assignment."""
        users = self._scenario.users.portions(self.assignment.rows, self.assignment.shares)
        return replace(self._scenario, users=users)

    @cached_property
    def loads_mbps(self) -> Floats:
        """The demand that each cell serves."""
        return self._by_cell(self.portions.users.demand_mbps)

    @cached_property
    def people(self) -> Floats:
        """Whom each cell serves."""
        return self._by_cell(self.portions.users.weight)

    def _by_cell(self, amounts: Floats) -> Floats:
        return np.bincount(self.assignment.uavs, amounts, len(self.cells)).astype(float)

    @property
    def gateway_loads_mbps(self) -> tuple[float, ...]:
        return self.by_gateway(self.loads_mbps)

    def by_gateway(self, by_cell: Floats) -> tuple[float, ...]:
        """From the cells' loads or people, each gateway's."""
        return tuple((by_cell @ self._gateway_shares).round(9).tolist()) if len(self.limits.gateways_mbps) else ()

    @cached_property
    def _gateway_shares(self) -> Floats:
        return self.limits.gateway_shares(self.loads_mbps)

    @cached_property
    def link_rate_mbps(self) -> Floats:
        """For each entry of the assignment, with the cell to itself."""
        rows, cells, _ = self.assignment
        if not self._reach.heard:
            return self._own_paths.rates_mbps()
        rates_mbps = np.zeros(len(rows))
        for link, own in self.cells.by_link:
            assert link.shared
            taken = np.isin(cells, own) if len(own) < len(self.cells) else slice(None)
            rates_mbps[taken] = link.shared.band.rate_mbps(self._own_sinr[taken])
        return rates_mbps

    @cached_property
    def sum_rate_mbps(self) -> float:
        cells = self.assignment.uavs
        return float(sum_rate_mbps(self.portions, cells, self.link_rate_mbps, len(self.cells), self.limits))

    def rate_figures(self) -> dict[str, float]:
        served, cells, rates_mbps = self.portions, self.assignment.uavs, self.link_rate_mbps
        carries = np.array([radio.carries_its_capacity for radio in self.cells.radios], dtype=bool)
        shared_mbps = float(served.users.demand_mbps.sum()) if carries.all() else self.sum_rate_mbps
        if carries.any() and not carries.all() and not served.radio.model.meets_demand:
            offered = np.where(carries, self.loads_mbps, offered_mbps(served, cells, rates_mbps, len(carries)))
            shared_mbps = float(self.limits.most_carried(offered))
        return {
            "served_at_rate_weight": float(served.users.weight @ get_their_rate(served, cells, rates_mbps, carries)),
            "total_weight": self._scenario.users.total_weight,
            "sum_rate_mbps": self.sum_rate_mbps,
            "rate_per_person_mbps": shared_mbps / self.weight if self.weight else 0.0,
        }

    def link_figures(self) -> _Figures:
        """Those that only some links have: for the fleet, and for each UAV."""
        link = self._scenario.radio.model
        if link.shared and self._reach.heard:
            return self._interference_figures(link.shared, self._reach.heard), {}
        if link.rate_steps_mbps:
            return {"worst_dissatisfaction": self._worst_dissatisfaction()}, {}
        needed_dbm = self._own_paths.figure(lambda own, pairs, _: own.alone.least_tx_power_dbm(*pairs))
        if np.isnan(needed_dbm).all():
            return {}, {}
        power_dbm = np.full(len(self.cells), -np.inf)
        np.fmax.at(power_dbm, self.assignment.uavs, needed_dbm)
        if not np.isfinite(power_dbm := power_dbm[: len(self.uavs)]).any():
            return {}, {}
        return (
            {"mean_least_tx_power_dbm": float(power_dbm[np.isfinite(power_dbm)].mean())},
            {"least_tx_power_dbm": [float(power) if np.isfinite(power) else None for power in power_dbm]},
        )

    @cached_property
    def _own_paths(self) -> Along:
        return self._paths.along(self.cells, self.assignment.uavs, self.assignment.rows)

    @cached_property
    def _own_sinr(self) -> Floats:
        assert self._reach.heard
        return np.asarray(self._reach.heard.sinr[self.cells.channel_of[self.assignment.uavs], self.assignment.rows])

    def _worst_dissatisfaction(self) -> float:
        users, (rows, _, shares) = self._scenario.users, self.assignment
        rates_mbps = np.bincount(rows, self.link_rate_mbps * shares, len(users)).astype(float)
        return float(dissatisfaction(rates_mbps, users.demand_mbps)[users.weight > 0].max(initial=0.0))

    def _interference_figures(self, link: SharedLink, heard: Reception) -> dict[str, float]:
        users, sinr = self._scenario.users, heard.sinr.ravel()

        def closes(own: LinkModel, pairs: Pairs, taken: Ints | slice) -> Floats:
            assert own.shared
            return own.shared.coverage_probability(pairs.ground_m, pairs.rise_m, sinr[taken])

        by_channel = self._paths.along(self.cells, heard.uav.ravel(), np.arange(sinr.size) % len(users)).figure(closes)
        probability = (by_channel.reshape(heard.uav.shape) * self._working[heard.uav]).max(axis=0)
        metrics = {"mean_coverage_probability": float(probability @ users.weight / (users.total_weight or 1.0))}
        if len(self.assignment.rows):
            metrics["worst_ber"] = link.bit_error_rate(self._own_sinr.min())
        return metrics


def people_by_priority(users: Users, shares: Floats | float) -> dict[float, float]:
    """The people in these shares of the rows, for each priority, the highest first."""
    levels, level_of = np.unique(users.priorities, return_inverse=True)
    people = np.bincount(level_of, users.weight * shares, len(levels)).round(9)
    return dict(zip(levels[::-1].tolist(), people[::-1].tolist(), strict=True))


def evaluate(scenario: Scenario, positions: ArrayLike, kinds: Ints | None = None) -> Evaluation:
    """Score UAVs at `positions`, rows of x, y, z. A UAV cut off from the backhaul serves nobody, but interferes.

    In a mixed fleet, `kinds` has each row's index in `scenario.kinds`. Without it, row i is the fleet's vehicle i.
    """
    service = Served(scenario, positions, kinds)
    uavs, count = service.uavs, len(service.uavs)
    link_metrics, link_uav_metrics = service.link_figures()
    metrics = {
        "expected_coverage": service.expected_coverage,
        "in_reach_weight": service.in_reach_weight,
        "served_weight": service.weight,
        **service.rate_figures(),
        "movement_energy_j": service.travel_m * scenario.objective.movement.energy_j_per_m,
        **link_metrics,
    }
    by_cell = {"served_weight": service.people.tolist(), "load_mbps": service.loads_mbps.tolist()}
    if scenario.towers:
        alone = service.without_uavs
        metrics |= {
            "tower_served_weight": float(service.people[count:].sum()),
            "added_weight": service.weight - alone.weight,
            "coverage_without_uavs": alone.coverage,
            "expected_coverage_without_uavs": alone.expected_coverage,
        }
    return Evaluation(
        service.serving,
        service.coverage,
        service.chance,
        service.expected_coverage,
        service.objective,
        metrics,
        violations(scenario, uavs, kinds),
        {name: values[:count] for name, values in by_cell.items()} | link_uav_metrics,
        service.expected_worth,
        service.served_worth,
        service.by_priority,
        {name: values[count:] for name, values in by_cell.items() if scenario.towers},
        service.gateway_loads_mbps,
        service.by_gateway(service.people),
    )


def violations(scenario: Scenario, uavs: Floats, kinds: Ints | None = None) -> tuple[str, ...]:
    """A sentence for each hard limit that UAVs at these positions break."""
    return tuple(map(str, broken_limits(scenario, uavs, kinds)))


def broken_limits(scenario: Scenario, uavs: Floats, kinds: Ints | None = None) -> list[Violation]:
    airspace = scenario.airspace
    gaps = np.linalg.norm(uavs[:, None] - uavs[None], axis=-1) + np.diag(np.full(len(uavs), np.inf))
    is_low = uavs[:, 2] < airspace.stated_heights.floor_z(uavs) - _TOLERANCE_M
    is_high = uavs[:, 2] > airspace.stated_heights.ceiling_z(uavs) + _TOLERANCE_M
    is_barred = ~airspace.contains_xy(uavs)
    if airspace.passable:
        is_barred |= ~(airspace.contains(uavs) | is_low | is_high)
    kinds = scenario.kinds_or_first(len(uavs), kinds)
    tethers, is_off_tether = _tethers(scenario, kinds), np.zeros(len(uavs), dtype=bool)
    for row, tether in tethers:
        is_barred[row] = is_low[row] = is_high[row] = False
        is_aside = np.linalg.norm(uavs[row, :2] - tether.anchor[:2]) > _OFF_THE_ANCHOR_M
        is_off_tether[row] = is_aside or not tether.low_z - _TOLERANCE_M <= uavs[row, 2] <= tether.high_z + _TOLERANCE_M
    broken = {
        "outside the area or in a no-fly zone": is_barred,
        "below altitude.min": is_low,
        "above altitude.max": is_high,
        "not above its pad at a height that its tether allows": is_off_tether,
        "closer than fleet.min_separation_m": (gaps < scenario.min_separation_m - _TOLERANCE_M).any(axis=1),
    }
    if scenario.network:
        broken["cut off from the backhaul"] = ~scenario.network.connected(uavs)
    if (movement := scenario.objective.movement).max_energy_j:
        too_far = _travel_m(scenario, uavs, kinds) > movement.max_travel_m + _TOLERANCE_M
        broken["farther than objective.movement.max_energy_j allows"] = too_far
    found = [Violation(limit, tuple(np.flatnonzero(who).tolist())) for limit, who in broken.items() if who.any()]
    tethered = sum(bool(each.tether and each.names) for each in scenario.kinds)
    if len(uavs) > scenario.count:
        found.append(Violation(f"{len(uavs)} UAVs, but fleet.count is {scenario.count}"))
    elif (free := len(uavs) - len(tethers)) > (room := max(scenario.count - tethered, 0)):
        found.append(Violation(f"{free} free UAVs, but fleet.count leaves {room} beside the tethered ones"))
    for index, kind in enumerate(scenario.kinds):
        if (used := int((kinds == index).sum())) > len(kind.names):
            found.append(
                Violation(f"{used} UAVs of a kind of which there are {len(kind.names)} ({', '.join(kind.names)})")
            )
    return found


def signal_map(
    scenario: Scenario, positions: ArrayLike, points: ArrayLike, kinds: Ints | None = None
) -> tuple[Floats, str]:
    """How far inside coverage each point of shape (..., 2) is, and a label with the unit. Coverage ends at 0."""
    cells, xy, link = Cells.of(scenario, positions, kinds), np.asarray(points, dtype=float), scenario.radio.model
    paths, margin = CellPaths(scenario, xy.reshape(-1, 2)), np.full(xy.size // 2, -np.inf)
    if link.shared and len(cells):
        margin = reception(scenario, paths, cells).margin.max(axis=0)
    else:
        for row in np.arange(len(cells))[:, None]:
            margin = np.maximum(margin, paths.margins(cells.subset(row), is_exact_outside=True)[0])
    return margin.reshape(xy.shape[:-1]), link.margin_label


@lru_cache(maxsize=2)
def _by_towers(scenario: Scenario) -> Served:
    """Remembered, since a search scores many plans for one scenario."""
    return Served(scenario, np.empty((0, 3)))


def _tethers(scenario: Scenario, kinds: Ints) -> list[tuple[int, Tether]]:
    """The rows that are tethered."""
    rows = enumerate(kinds.tolist()) if scenario.kinds else ()
    return [(row, tether) for row, kind in rows if (tether := scenario.kinds[kind].tether)]


def _travel_m(scenario: Scenario, uavs: Floats, kinds: Ints | None) -> Floats:
    origins = scenario.origins_of(uavs)
    for row, tether in _tethers(scenario, scenario.kinds_or_first(len(uavs), kinds)):
        if np.linalg.norm(origins[row, :2] - tether.anchor[:2]) > scenario.min_separation_m:
            origins[row] = tether.anchor
    return np.asarray(np.linalg.norm(uavs - origins, axis=1))
