"""The one scorer behind plans, monitors and studies."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.radio.link_model import Reception, SharedLink
from uav_placement.model.radio.propagation import Pairs, Paths
from uav_placement.model.radio.rates import dissatisfaction, full_rate_mbps, per_uav, sum_rate_mbps
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED, assign, strongest, within_capacity

_TOLERANCE_M = 1e-6
_MOST_PAIRS_AT_ONCE = 4_000_000  # of a UAV and a user
_MOST_PAIRS_IN_FULL = 65_536  # beyond this it pays to find the near ones first
_HEIGHT_STEP_M = 10.0
_Figures = tuple[dict[str, float], dict[str, list[float | None]]]


@dataclass(frozen=True, eq=False)
class Evaluation:
    serving: Ints  # for each user, an index into the UAVs or UNSERVED
    coverage: float  # served share of weight; 1 when there is nobody to serve
    objective: float
    metrics: dict[str, float]  # further figures, named with their units; always finite
    violations: tuple[str, ...]  # the hard limits that are broken
    uav_metrics: dict[str, list[float | None]] = field(default_factory=dict)  # figures with a value for each UAV


class Violation(NamedTuple):
    limit: str
    uavs: tuple[int, ...] = ()  # the rows that break it; none if the fleet does as a whole

    def __str__(self) -> str:
        return f"{self.limit}: UAV {', '.join(str(row + 1) for row in self.uavs)}" if self.uavs else self.limit


class Served:
    """Who is served by UAVs at `positions`, rows of x, y, z. A UAV cut off from the backhaul only interferes.

    This is the first step of `evaluate`, for callers who need no more.
    """

    def __init__(self, scenario: Scenario, positions: ArrayLike) -> None:
        users, link = scenario.users, scenario.radio.model
        self._scenario, self._paths = scenario, scenario.paths()
        self.uavs = uavs = np.asarray(positions, dtype=float).reshape(-1, 3)
        self._working = scenario.network.connected(uavs) if scenario.network else np.ones(len(uavs), dtype=bool)
        self._heard: Reception | None = None  # only under interference
        if len(uavs) == 0 or len(users) == 0:
            self.serving: Ints = np.full(len(users), UNSERVED)
        elif link.shared:
            self._heard = self._paths.reception(uavs)
            self.serving = _assign_under_interference(scenario, self._heard, self._working)
        elif len(uavs) * len(users) > _MOST_PAIRS_AT_ONCE:
            self.serving = _assign_in_parts(scenario, uavs, self._working)
        elif len(uavs) * len(users) > _MOST_PAIRS_IN_FULL and scenario.ground.is_flat:
            self.serving = _assign_among_the_near(scenario, self._paths, uavs, self._working)
        else:
            self.serving = assign(_margins(self._paths, uavs, self._working), users, scenario.radio.capacity_mbps)
        self._rows = np.flatnonzero(self.serving != UNSERVED)
        self.weight = float(users.weight[self._rows].sum())
        self.coverage = self.weight / users.total_weight if users.total_weight else 1.0

    @cached_property
    def link_rate_mbps(self) -> Floats:
        """For each user; 0 for the unserved."""
        link, rates_mbps = self._scenario.radio.model, np.zeros(len(self.serving))
        if link.shared and self._heard:
            rates_mbps[self._rows] = link.shared.band.rate_mbps(self._heard.sinr[self._rows])
        elif len(self._rows):
            rates_mbps[self._rows] = link.alone.rate_mbps(*self._own_paths)
        return rates_mbps

    @cached_property
    def sum_rate_mbps(self) -> float:
        return float(sum_rate_mbps(self._scenario, self.serving, self.link_rate_mbps, len(self.uavs)))

    def link_figures(self) -> _Figures:
        """Those that only some links have: for the fleet, and for each UAV."""
        link = self._scenario.radio.model
        if link.shared and self._heard:
            return self._interference_figures(link.shared, self._heard), {}
        if len(self._rows) == 0 or (needed_dbm := link.alone.least_tx_power_dbm(*self._own_paths)) is None:
            return {}, {}
        power_dbm = np.full(len(self.uavs), -np.inf)
        np.maximum.at(power_dbm, self.serving[self._rows], needed_dbm)
        return (
            {"mean_least_tx_power_dbm": float(power_dbm[np.isfinite(power_dbm)].mean())},
            {"least_tx_power_dbm": [float(power) if np.isfinite(power) else None for power in power_dbm]},
        )

    @cached_property
    def _own_paths(self) -> Pairs:
        return self._paths.pairs(self.uavs, self.serving[self._rows], self._rows)

    def _interference_figures(self, link: SharedLink, heard: Reception) -> dict[str, float]:
        users = self._scenario.users
        own = self._paths.pairs(self.uavs, heard.uav, np.arange(len(users)))
        probability = link.coverage_probability(own.ground_m, own.rise_m, heard.sinr) * self._working[heard.uav]
        metrics = {"mean_coverage_probability": float(probability @ users.weight / (users.total_weight or 1.0))}
        if len(self._rows):
            metrics["worst_ber"] = link.bit_error_rate(heard.sinr[self._rows].min())
        return metrics


def evaluate(scenario: Scenario, positions: ArrayLike) -> Evaluation:
    """Score UAVs at `positions`, rows of x, y, z. A UAV cut off from the backhaul serves nobody, but interferes."""
    service = Served(scenario, positions)
    users, weights, link = scenario.users, scenario.objective, scenario.radio.model
    uavs, coverage, rate_mbps = service.uavs, service.coverage, service.sum_rate_mbps
    link_metrics, link_uav_metrics = service.link_figures()
    travel_m = _travel_m(scenario, uavs)
    metrics = {
        "served_weight": service.weight,
        "total_weight": users.total_weight,
        "sum_rate_mbps": rate_mbps,
        "movement_energy_j": float(travel_m.sum()) * weights.movement.energy_j_per_m,
        **link_metrics,
    }
    if link.rate_steps_mbps:
        missing = dissatisfaction(service.link_rate_mbps, users.demand_mbps)[users.weight > 0]
        metrics["worst_dissatisfaction"] = float(missing.max(initial=0.0))
    objective = (
        weights.coverage * coverage
        + weights.rate * min(rate_mbps / full_rate_mbps(scenario), 1.0)
        - weights.energy * float(travel_m.sum()) / scenario.full_travel_m
    )
    uav_metrics = {
        "served_weight": per_uav(service.serving, users.weight, len(uavs)).tolist(),
        "load_mbps": per_uav(service.serving, users.demand_mbps, len(uavs)).tolist(),
        **link_uav_metrics,
    }
    return Evaluation(service.serving, coverage, objective, metrics, violations(scenario, uavs), uav_metrics)


def violations(scenario: Scenario, uavs: Floats) -> tuple[str, ...]:
    """A sentence for each hard limit that UAVs at these positions break."""
    return tuple(map(str, broken_limits(scenario, uavs)))


def broken_limits(scenario: Scenario, uavs: Floats) -> list[Violation]:
    airspace = scenario.airspace
    gaps = np.linalg.norm(uavs[:, None] - uavs[None], axis=-1) + np.diag(np.full(len(uavs), np.inf))
    broken = {
        "outside the area or in a no-fly zone": ~airspace.contains_xy(uavs),
        "below altitude.min": uavs[:, 2] < airspace.heights.floor_z(uavs) - _TOLERANCE_M,
        "above altitude.max": uavs[:, 2] > airspace.heights.ceiling_z(uavs) + _TOLERANCE_M,
        "closer than fleet.min_separation_m": (gaps < scenario.min_separation_m - _TOLERANCE_M).any(axis=1),
    }
    if scenario.network:
        broken["cut off from the backhaul"] = ~scenario.network.connected(uavs)
    if (movement := scenario.objective.movement).max_energy_j:
        too_far = _travel_m(scenario, uavs) > movement.max_travel_m + _TOLERANCE_M
        broken["farther than objective.movement.max_energy_j allows"] = too_far
    found = [Violation(limit, tuple(np.flatnonzero(who).tolist())) for limit, who in broken.items() if who.any()]
    if len(uavs) > scenario.count:
        found.append(Violation(f"{len(uavs)} UAVs, but fleet.count is {scenario.count}"))
    return found


def signal_map(scenario: Scenario, positions: ArrayLike, points: ArrayLike) -> tuple[Floats, str]:
    """How far inside coverage each point of shape (..., 2) is, and a label with the unit. Coverage ends at 0."""
    uavs, xy = np.asarray(positions, dtype=float).reshape(-1, 3), np.asarray(points, dtype=float)
    link = scenario.radio.model
    paths = Paths(scenario.ground, link, xy.reshape(-1, 2))
    margin = np.full(xy.size // 2, -np.inf)
    if link.shared and len(uavs):
        margin = paths.reception(uavs).margin
    else:
        for uav in uavs:
            margin = np.maximum(margin, paths.margins(uav[None], is_exact_outside=True)[0])
    return margin.reshape(xy.shape[:-1]), link.margin_label


def _margins(paths: Paths, uavs: Floats, working: Bools) -> Floats:
    margin = paths.margins(uavs)
    margin[~working] = -np.inf
    return margin


def _assign_among_the_near(scenario: Scenario, paths: Paths, uavs: Floats, working: Bools) -> Ints:
    """What `assign` gives on flat ground, from only the pairs that may be in reach."""
    from scipy.spatial.distance import cdist

    users, capacity_mbps = scenario.users, scenario.radio.capacity_mbps
    top_m = (max(uavs[:, 2].max(), 0.0) // _HEIGHT_STEP_M + 1) * _HEIGHT_STEP_M  # so that the link can remember it
    _, reach_m = scenario.radio.model.alone.best_height(0.0, float(top_m))
    is_near = cdist(uavs[:, :2], users.xy, "sqeuclidean") <= (1.01 * reach_m + 0.01) ** 2
    is_near[~working] = False
    rows, columns = np.divmod(np.flatnonzero(is_near), len(users))
    margins = paths.pair_margins(uavs, rows, columns).astype(np.float32)  # as in a large table of `Paths`
    widest = np.zeros(len(users), dtype=np.float32)
    np.maximum.at(widest, columns, margins)
    is_widest = margins == widest[columns]
    serving = np.full(len(users), len(uavs))
    np.minimum.at(serving, columns[is_widest], rows[is_widest])
    serving[serving == len(uavs)] = UNSERVED
    if capacity_mbps is None:
        return serving
    is_near[rows, columns] = margins >= 0
    return within_capacity(serving, is_near, users, capacity_mbps)


def _assign_in_parts(scenario: Scenario, uavs: Floats, working: Bools) -> Ints:
    """What `assign` gives, without holding the margins of all pairs at once."""
    users, capacity_mbps = scenario.users, scenario.radio.capacity_mbps
    wanted, reached = [], []
    for xy in np.array_split(users.xy, len(uavs) * len(users) // _MOST_PAIRS_AT_ONCE + 1):
        margin = _margins(Paths(scenario.ground, scenario.radio.model, xy), uavs, working)
        wanted.append(strongest(margin))
        if capacity_mbps is not None:
            reached.append(margin[:, wanted[-1] != UNSERVED] >= 0)
    serving = np.concatenate(wanted)
    if capacity_mbps is not None:
        rows = np.flatnonzero(serving != UNSERVED)
        serving[rows] = within_capacity(serving[rows], np.hstack(reached), users.subset(rows), capacity_mbps)
    return serving


def _assign_under_interference(scenario: Scenario, heard: Reception, working: Bools) -> Ints:
    serving = np.where((heard.margin >= 0) & working[heard.uav], heard.uav, UNSERVED)
    if (capacity_mbps := scenario.radio.capacity_mbps) is None:
        return serving
    return within_capacity(serving, np.arange(len(working))[:, None] == serving, scenario.users, capacity_mbps)


def _travel_m(scenario: Scenario, uavs: Floats) -> Floats:
    return np.asarray(np.linalg.norm(uavs - scenario.origins_of(uavs), axis=1))
