"""Stations that the vehicles at hand can fly to, and which vehicle takes which."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from uav_placement.fleet.dispatch.batteries.reach import Usable
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.pads import flight_airspace, inside_margins
from uav_placement.fleet.routing import SPARE_ROOM_M
from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.evaluator import Served, evaluate
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.gatherings import without_gatherings
from uav_placement.optimizers.auto.binding_limits import Barrier, LeftOut, left_out
from uav_placement.optimizers.crews import KindInReach
from uav_placement.optimizers.registry import find_optimizer
from uav_placement.optimizers.repair import legalize
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import Plan, solve

OUT_OF_REACH_M = 1e8  # as a cost, it outweighs every other
STAND_OFF = "stand_off"  # as the cause for which people are left out
_MOST_LINK_SLACK = 0.02  # of the backhaul's range


def with_room(scenario: Scenario, fleet: FleetSettings) -> Scenario:
    """Stations keep clear of each other's claims, and their links allow for vehicles that stray."""
    backhaul = scenario.backhaul
    if backhaul:
        slack_m = min(2 * fleet.position_margin_m, _MOST_LINK_SLACK * backhaul.range_m)
        backhaul = replace(backhaul, range_m=backhaul.range_m - slack_m)
    separation_m = max(scenario.min_separation_m, fleet.clearance_m + SPARE_ROOM_M)
    return replace(scenario, min_separation_m=separation_m, backhaul=backhaul)


def least_travel(starts: ArrayLike, stations: ArrayLike, surcharges_m: Floats) -> list[tuple[int, int]]:
    """Pairs of a start's row and a station's. Two ways that cross are never the shortest in sum."""
    # The slight power makes vehicles in a row shift up rather than pass one another.
    cost_m = cdist(np.reshape(starts, (-1, 3)), np.reshape(stations, (-1, 3))) ** 1.001 + surcharges_m
    rows, columns = linear_sum_assignment(cost_m)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))


def can_take(scenario: Scenario, usable: Usable, names: Sequence[str], stations: Floats, kinds: Ints | None) -> Bools:
    """For each vehicle and each station, whether it reaches the station and is of its kind."""
    table = usable.allows(names, stations)
    if scenario.kinds and kinds is not None:
        table &= np.reshape([name in scenario.kinds[kind].names for name in names for kind in kinds], table.shape) > 0
    return table


def has_vehicles_for(
    usable: Usable, stations: Floats, scenario: Scenario | None = None, kinds: Ints | None = None
) -> bool:
    """Whether each station can have a vehicle of its own that reaches it, and with a scenario is of its kind."""
    allowed = can_take(scenario, usable, usable.names, stations, kinds) if scenario else None
    return all(_vehicles_for(usable, stations, np.ones(len(stations)), allowed))


def solve_in_reach(
    scenario: Scenario,
    usable: Usable,
    settings: PlannerSettings,
    warm_start: Floats | None,
    warm_kinds: Ints | None = None,
) -> Plan:
    """A plan with a vehicle for each station. With like radios, its bounds hold even if all reached everything."""
    scenario = replace(scenario, count=min(scenario.count, len(usable.names)))
    if scenario.kinds:
        regrouped, kind_of = by_reach(scenario, usable)
        if warm_start is not None:
            warm_start, warm_kinds = _in_reach(scenario, usable, np.reshape(warm_start, (-1, 3)), warm_kinds)
        plan = solve(regrouped, settings, warm_start, warm_kinds=warm_kinds)
        return replace(plan, kinds=kind_of[plan.kinds])
    plan = solve(scenario, settings, warm_start)
    if len(usable.groups) <= 1 or has_vehicles_for(usable, plan.positions):
        return plan
    started_s = time.perf_counter() - plan.solve_time_s
    positions = fitted_to_reach(scenario, usable, settings, plan.positions)
    evaluation, elapsed_s = evaluate(scenario, positions), time.perf_counter() - started_s
    return replace(plan, positions=positions, evaluation=evaluation, front=(), solve_time_s=elapsed_s)


def fitted_plan(
    scenario: Scenario, usable: Usable, settings: PlannerSettings, stations: Floats, kinds: Ints | None
) -> tuple[Floats, Ints]:
    """`fitted_to_reach` for any fleet. It gives stations and their kinds."""
    if scenario.kinds:
        plan = solve_in_reach(scenario, usable, settings, stations, kinds)
        return plan.positions, scenario.kinds_or_first(len(plan.positions), plan.kinds)
    stations = fitted_to_reach(scenario, usable, settings, stations)
    return stations, np.zeros(len(stations), dtype=int)


def by_reach(scenario: Scenario, usable: Usable) -> tuple[Scenario, Ints]:
    """With a kind for the vehicles of each kind in each group, and for each of those its index in the old kinds."""
    found = list[tuple[int, KindInReach]]()
    for index, kind in enumerate(scenario.kinds):
        parts = [
            KindInReach(kind.radio, names, None, group.airspace if len(usable.groups) > 1 else None)
            for group in usable.groups
            if (names := tuple(name for name in kind.names if name in group.names))
        ]
        parts += [
            KindInReach(kind.radio, (name,), usable.tethers[name]) for name in kind.names if name in usable.tethers
        ]
        found += [(index, part) for part in parts or [KindInReach(kind.radio, (), kind.tether)]]
    kind_of, kinds = zip(*found, strict=True)
    return replace(scenario, kinds=kinds), np.array(kind_of)


def _in_reach(scenario: Scenario, usable: Usable, stations: Floats, kinds: Ints | None) -> tuple[Floats, Ints]:
    """The stations with their kinds in `by_reach`. One that has no vehicle gets the one that reaches farthest."""
    kinds, (regrouped, kind_of) = scenario.kinds_or_first(len(stations), kinds), by_reach(scenario, usable)
    allowed = can_take(scenario, usable, usable.names, stations, kinds)
    own = {name: index for index, kind in enumerate(regrouped.kinds) for name in kind.names}
    names = _vehicles_for(usable, stations, np.ones(len(stations)), allowed)
    farthest = kind_of.searchsorted(kinds, side="right") - 1
    return stations, np.array([own.get(name, last) for name, last in zip(names, farthest, strict=True)], dtype=int)


def people_left_out(scenario: Scenario, usable: Usable, plan: Plan) -> list[LeftOut]:
    is_short = len(usable.groups) > 1 or len(plan.positions) == len(usable.names) < scenario.count
    limits, kinds = ["the number of vehicles that can fly to them"] * is_short, None
    if scenario.kinds:
        kinds, scenario = _in_reach(scenario, usable, plan.positions, plan.kinds)[1], by_reach(scenario, usable)[0]
    return left_out(scenario, plan.positions, plan.evaluation, usable.barriers, limits, plan.covers_most, kinds)


def blaming_gatherings(usable: Usable, airspace: Airspace, fleet: FleetSettings, left: Airspace | None) -> Usable:
    """With the gatherings in this airspace as a barrier of their own, after the zones. `left` is what they leave."""
    if (zones := without_gatherings(airspace)) is airspace:
        return usable
    by_cause = {"zone": zones, "margin": inside_margins(zones, fleet), "cut_off": flight_airspace(zones, fleet)}
    first = (each._replace(airspace=by_cause[each.cause]) for each in usable.barriers if each.cause in by_cause)
    own = Barrier(STAND_OFF, "the stand-off from a gathering keeps UAVs too far away", left)
    return usable._replace(barriers=(*first, own, *(each for each in usable.barriers if each.cause not in by_cause)))


def fitted_to_reach(scenario: Scenario, usable: Usable, settings: PlannerSettings, stations: Floats) -> Floats:
    """For a plan that has more stations somewhere than vehicles that can go there.

    The most useful ones stay. Then each group of vehicles in turn plans for those whom the others leave to it.
    """
    worth = np.array(evaluate(scenario.by_worth(), stations).uav_metrics["served_weight"], dtype=float)
    plan = _flyable(scenario, usable, stations, worth)
    best, settings = evaluate(scenario, plan).objective, share_of(settings, len(usable.groups))
    for group in usable.groups:
        is_own = np.array([name in group.names for name in _vehicles_for(usable, plan, np.ones(len(plan)))], dtype=bool)
        present, others = plan[is_own], plan[~is_own]
        left = scenario.users.portions(np.arange(len(scenario.users)), 1 - Served(scenario, others).chance)
        count = min(len(group.names), scenario.count - len(others))
        towers = scenario.towers if scenario.radio.model.shared else ()  # their users are not left
        own = replace(scenario, users=left, airspace=group.airspace, count=count, starts=None, towers=towers)
        # Its stations may reach the backhaul by themselves, or through the others'.
        for backhaul in dict.fromkeys([scenario.backhaul, None]):
            rival = np.vstack([others, solve(replace(own, backhaul=backhaul), settings, present).positions])
            rival = _flyable(scenario, usable, rival, np.arange(len(rival), 0.0, -1))
            if (objective := evaluate(scenario, rival).objective) > best:
                best, plan = objective, rival
    return plan


def _flyable(scenario: Scenario, usable: Usable, stations: Floats, worth: Floats) -> Floats:
    """The stations of the most worth that have vehicles, moved to keep the limits or else left out."""
    stations, _ = legalize(scenario, stations[[bool(name) for name in _vehicles_for(usable, stations, worth)]])
    stations = stations[[bool(name) for name in _vehicles_for(usable, stations, np.ones(len(stations)))]]
    return stations[scenario.network.connected(stations)] if scenario.network and len(stations) else stations


def _vehicles_for(usable: Usable, stations: Floats, worth: Floats, allowed: Bools | None = None) -> list[str]:
    """For each station a name, or none. Those that reach farthest are kept free if they can be."""
    names = usable.names
    allowed = usable.allows(names, stations) if allowed is None else allowed
    gains = allowed * (1 + worth / worth.max(initial=1.0) - 1e-9 * np.arange(len(names))[:, None])
    chosen = [""] * len(stations)
    for row, column in zip(*linear_sum_assignment(gains, maximize=True), strict=True):
        chosen[column] = names[row] if allowed[row, column] else ""
    return chosen


def share_of(settings: PlannerSettings, parts: int) -> PlannerSettings:
    if settings.evaluations:
        settings = replace(settings, evaluations=math.ceil(settings.evaluations / parts))
    limit_s = settings.time_limit_s or (
        math.inf if settings.evaluations else find_optimizer(settings.optimizer).time_limit_s
    )
    return replace(settings, time_limit_s=limit_s / parts) if math.isfinite(limit_s) else settings
