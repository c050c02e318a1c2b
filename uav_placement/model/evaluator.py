"""The one scorer behind plans, monitors and studies."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.radio.link import ReachLink, SharedLink
from uav_placement.model.radio.paths import Paths
from uav_placement.model.radio.rates import dissatisfaction, full_rate_mbps, per_uav, sum_rate_mbps
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED, assign, strongest, within_capacity

_TOLERANCE_M = 1e-6
_MOST_PAIRS_AT_ONCE = 4_000_000  # of a UAV and a user


@dataclass(frozen=True, eq=False)
class Evaluation:
    serving: Ints  # for each user, an index into the UAVs or UNSERVED
    coverage: float  # served share of weight; 1 when there is nobody to serve
    objective: float
    metrics: dict[str, float]  # further figures, named with their units; always finite
    violations: tuple[str, ...]  # the hard limits that are broken
    uav_metrics: dict[str, list[float | None]] = field(default_factory=dict)  # figures with a value for each UAV


def evaluate(scenario: Scenario, positions: ArrayLike) -> Evaluation:
    """Score UAVs at `positions`, rows of x, y, z. A UAV cut off from the backhaul serves nobody, but interferes."""
    uavs = np.asarray(positions, dtype=float).reshape(-1, 3)
    users, weights = scenario.users, scenario.objective
    working = scenario.network.connected(uavs) if scenario.network else np.ones(len(uavs), dtype=bool)
    link = scenario.radio.model
    if len(uavs) == 0 or len(users) == 0:
        service = _Service(np.full(len(users), UNSERVED), np.zeros(len(users)))
    elif link.shared:
        service = _serve_under_interference(scenario, link.shared, uavs, working)
    else:
        service = _serve_within_reach(scenario, link.alone, uavs, working)

    served_weight = float(users.weight[service.serving != UNSERVED].sum())
    coverage = served_weight / users.total_weight if users.total_weight else 1.0
    rate_mbps = float(sum_rate_mbps(scenario, service.serving, service.link_rate_mbps, len(uavs)))
    travel_m = _travel_m(scenario, uavs)
    metrics = {
        "served_weight": served_weight,
        "total_weight": users.total_weight,
        "sum_rate_mbps": rate_mbps,
        "movement_energy_j": float(travel_m.sum()) * weights.movement.energy_j_per_m,
        **service.metrics,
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
        **service.uav_metrics,
    }
    return Evaluation(service.serving, coverage, objective, metrics, violations(scenario, uavs), uav_metrics)


def violations(scenario: Scenario, uavs: Floats) -> tuple[str, ...]:
    """A sentence for each hard limit that UAVs at these positions break."""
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
    found = [f"{text}: UAV {', '.join(map(str, np.flatnonzero(who) + 1))}" for text, who in broken.items() if who.any()]
    if len(uavs) > scenario.count:
        found.append(f"{len(uavs)} UAVs, but fleet.count is {scenario.count}")
    return tuple(found)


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


@dataclass(frozen=True, eq=False)
class _Service:
    serving: Ints
    link_rate_mbps: Floats  # 0 for the unserved
    metrics: dict[str, float] = field(default_factory=dict)
    uav_metrics: dict[str, list[float | None]] = field(default_factory=dict)


def _serve_within_reach(scenario: Scenario, link: ReachLink, uavs: Floats, working: Bools) -> _Service:
    paths = scenario.paths()
    if len(uavs) * len(scenario.users) > _MOST_PAIRS_AT_ONCE:
        serving = _assign_in_parts(scenario, uavs, working)
    else:
        serving = assign(_margins(paths, uavs, working), scenario.users, scenario.radio.capacity_mbps)

    served = np.flatnonzero(serving != UNSERVED)
    own = paths.pairs(uavs, serving[served], served)
    link_rate_mbps = np.zeros(len(serving))
    link_rate_mbps[served] = link.rate_mbps(*own)
    if len(served) == 0 or (needed_dbm := link.least_tx_power_dbm(*own)) is None:
        return _Service(serving, link_rate_mbps)
    power_dbm = np.full(len(uavs), -np.inf)
    np.maximum.at(power_dbm, serving[served], needed_dbm)
    return _Service(
        serving,
        link_rate_mbps,
        {"mean_least_tx_power_dbm": float(power_dbm[np.isfinite(power_dbm)].mean())},
        {"least_tx_power_dbm": [float(power) if np.isfinite(power) else None for power in power_dbm]},
    )


def _margins(paths: Paths, uavs: Floats, working: Bools) -> Floats:
    margin = paths.margins(uavs)
    margin[~working] = -np.inf
    return margin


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


def _serve_under_interference(scenario: Scenario, link: SharedLink, uavs: Floats, working: Bools) -> _Service:
    users, capacity_mbps, paths = scenario.users, scenario.radio.capacity_mbps, scenario.paths()
    heard = paths.reception(uavs)
    serving = np.where((heard.margin >= 0) & working[heard.uav], heard.uav, UNSERVED)
    if capacity_mbps is not None:
        serving = within_capacity(serving, np.arange(len(uavs))[:, None] == serving, users, capacity_mbps)

    served = serving != UNSERVED
    own = paths.pairs(uavs, heard.uav, np.arange(len(users)))
    probability = link.coverage_probability(own.ground_m, own.rise_m, heard.sinr) * working[heard.uav]
    metrics = {"mean_coverage_probability": float(probability @ users.weight / (users.total_weight or 1.0))}
    if served.any():
        metrics["worst_ber"] = link.bit_error_rate(heard.sinr[served].min())
    return _Service(serving, np.where(served, link.band.rate_mbps(heard.sinr), 0.0), metrics)


def _travel_m(scenario: Scenario, uavs: Floats) -> Floats:
    return np.asarray(np.linalg.norm(uavs - scenario.origins_of(uavs), axis=1))
