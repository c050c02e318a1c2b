"""A plan before the flight: the one that the fleet would fly, and which vehicle can fly which station."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from uav_placement.fleet.closures import parts_of
from uav_placement.fleet.dispatch.batteries.reach import Reach, Usable, reach_before_flight, usable_in_stated_wind
from uav_placement.fleet.dispatch.batteries.slots import queue_s
from uav_placement.fleet.dispatch.stations.assignment import (
    OUT_OF_REACH_M,
    blaming_gatherings,
    has_vehicles_for,
    least_travel,
    people_left_out,
    share_of,
    solve_in_reach,
    with_room,
)
from uav_placement.fleet.dispatch.stations.spares import with_spares_kept
from uav_placement.fleet.fleet_settings import FleetScenario
from uav_placement.fleet.pads import (
    check_pads,
    crowded_groups,
    crowding_advice,
    inside_margins,
    most_from_close_pads,
    pad_objection,
)
from uav_placement.fleet.tethers import tether_objection
from uav_placement.fleet.wind_cost import winds_to_plan_for
from uav_placement.model.arrays import Floats, Ints, Point3
from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import Served, broken_limits, evaluate
from uav_placement.model.scenario import Objective, Scenario
from uav_placement.model.site.gatherings import gatherings, without_gatherings
from uav_placement.optimizers import solve as optimizer
from uav_placement.optimizers.auto.binding_limits import LeftOut
from uav_placement.optimizers.crews import free_places
from uav_placement.optimizers.repair import legal_rows
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import Plan

NOTABLE_MOVE_M = 0.05
_Warm = tuple[Floats | None, Ints | None]  # the current plan's positions and their kinds
LAUNCH_S = 30.0  # to take off and gather speed, and for a charge that is read in whole percents


@dataclass(frozen=True)
class Station:
    name: str  # of its vehicle
    position: Point3
    stay_s: float = 0.0  # on one battery, at the least; infinite on a tether
    objection: str = ""  # why its vehicle cannot fly it
    kind: int = 0  # an index in `Scenario.kinds`


@dataclass(frozen=True, eq=False)
class FleetPlan(Plan):
    left_out: tuple[LeftOut, ...] = ()
    stand_off_cost: float | None = None  # in expected coverage, by priority if there are any; None without a gathering


def solve(
    scenario: Scenario,
    settings: PlannerSettings | None = None,
    warm_start: Floats | None = None,
    *,
    warm_kinds: Ints | None = None,
) -> Plan:
    """Place the UAVs, for a mission where its fleet can fly them. `warm_start` holds the current plan's positions."""
    if isinstance(scenario, FleetScenario):
        return solve_for_fleet(scenario, settings or PlannerSettings(), warm_start, warm_kinds)
    return optimizer.solve(scenario, settings, warm_start, warm_kinds=warm_kinds)


def with_stand_off(scenario: FleetScenario) -> FleetScenario:
    """With its users' gatherings in its airspace. Raises `InputError` if they leave no room to fly."""
    airspace, stand_off = scenario.airspace, scenario.fleet.stand_off
    if not stand_off or without_gatherings(airspace) is not airspace:
        return scenario
    if not (found := gatherings(scenario.users, stand_off, airspace.area)):
        return scenario
    kept = airspace.with_volumes(found)
    if not parts_of(kept, scenario.fleet).shapes and parts_of(airspace, scenario.fleet).shapes:
        problem = f"the whole area is within {stand_off.distance_m:g} m of a gathering of {stand_off.people:g} or more"
        raise InputError(f"{problem}; widen the area, or raise 'people' if your permit allows it", key="stand_off")
    return replace(scenario, airspace=kept)


def solve_for_fleet(
    scenario: FleetScenario, settings: PlannerSettings, warm_start: Floats | None = None, warm_kinds: Ints | None = None
) -> FleetPlan:
    """Where there is a gathering it plans twice, to say what the stand-off costs."""
    scenario = with_stand_off(scenario)
    optimizer.check_planner(settings, scenario)
    plan, notes = solve_with_spares(scenario, settings, (warm_start, warm_kinds))
    if (unbound := without_stand_off(scenario)) is None:
        return explained(scenario, plan, notes)
    cost, note = stand_off_cost(scenario, plan, solve_with_spares(unbound, settings, (warm_start, warm_kinds))[0])
    return replace(explained(scenario, plan, [*notes, note]), stand_off_cost=cost)


def without_stand_off(scenario: FleetScenario) -> FleetScenario | None:
    """None if there is no gathering."""
    airspace = with_stand_off(scenario).airspace
    if (zones := without_gatherings(airspace)) is airspace or not scenario.fleet.stand_off:
        return None
    return replace(scenario, airspace=zones, fleet=replace(scenario.fleet, stand_off=None))


def stand_off_cost(scenario: FleetScenario, plan: Plan, unbound: Plan) -> tuple[float, str]:
    """In expected coverage, and in words. `unbound` is the plan without the stand-off."""
    assert scenario.fleet.stand_off
    airspace, free = with_stand_off(scenario).airspace, unbound.evaluation.expected_worth
    count = len(airspace.no_fly) - len(without_gatherings(airspace).no_fly)
    cost = max(free - plan.evaluation.expected_worth, 0.0)
    kind = _measure(scenario) + " by priority" * (len(plan.evaluation.by_priority) > 1)
    price = (
        f"{100 * cost:.1f} points of {kind}: a plan without it has {100 * free:.1f} %"
        if cost >= 0.0005
        else f"no {kind}"
    )
    what = "a gathering" if count == 1 else f"{count:,} gatherings"
    return cost, f"the stand-off of {scenario.fleet.stand_off.distance_m:g} m from {what} costs {price}"


def _measure(scenario: Scenario) -> str:
    return "expected coverage" if scenario.radio.deviation_db else "coverage"


def solve_with_spares(scenario: FleetScenario, settings: PlannerSettings, warm: _Warm) -> tuple[Plan, list[str]]:
    """If a vehicle is kept on the ground to relieve its kind, the bounds are still those of the whole fleet."""
    kinds = scenario.kinds
    if kinds and scenario.count < len(scenario.fleet.roster):
        kinds = with_spares_kept(flight_problem(scenario), usable_together(scenario), scenario.fleet).kinds
    if kinds == scenario.kinds:
        return _solve_flyable(scenario, settings, warm)
    whole, notes = _solve_flyable(scenario, share_of(settings, 2), warm)
    plan, _ = _solve_flyable(replace(scenario, kinds=kinds), share_of(settings, 2), (whole.positions, whole.kinds))
    bounds = {name: value for name, value in vars(whole).items() if name.endswith("_bound")}
    plan = replace(plan, solve_time_s=whole.solve_time_s + plan.solve_time_s, **bounds)
    if (cost := whole.evaluation.expected_worth - plan.evaluation.expected_worth) >= 0.0005:
        kept = ", ".join(old.names[0] for old, new in zip(scenario.kinds, kinds, strict=True) if old != new)
        notes.append(
            f"a vehicle like {kept} stays on the ground as a spare, since that serves more over time; "
            f"to fly it too would add {100 * cost:.1f} points until the first change of battery"
        )
    return plan, notes


def _solve_flyable(scenario: FleetScenario, settings: PlannerSettings, warm: _Warm) -> tuple[Plan, list[str]]:
    """With `scatter_db: 0`, a plan may go up to the limits themselves, as in the papers, if it can be flown at all.

    More UAVs than the mission has are taken to stand on whichever of its pads suit.
    """
    problem, usable = flight_problem(scenario), usable_together(scenario)
    is_own_fleet = scenario.count <= len(scenario.fleet.roster)
    if scenario.radio.scatter_db == 0:
        plan = optimizer.solve(scenario, settings, warm[0], warm_kinds=warm[1])
        if not is_own_fleet or _can_be_flown(scenario, usable, plan):
            return plan, margin_notes(scenario, plan.positions, plan.kinds)
    if is_own_fleet:
        plan = solve_in_reach(replace(problem, airspace=usable.airspace or problem.airspace), usable, settings, *warm)
        # Over rugged ground, the area in reach is an estimate. A station's own route has the last word.
        if not all(can_fly := [not each.objection for each in stations_of(scenario, plan.positions, kinds=plan.kinds)]):
            positions, kinds = plan.positions[can_fly], None if plan.kinds is None else plan.kinds[can_fly]
            plan = replace(
                plan, positions=positions, kinds=kinds, evaluation=evaluate(scenario, positions, kinds), front=()
            )
    else:
        plan = optimizer.solve(problem, settings, warm[0], warm_kinds=warm[1])
    return plan, [usable.note] if usable.note else []


def explained(scenario: FleetScenario, plan: Plan, more_notes: Sequence[str]) -> FleetPlan:
    """The plan, with who is left out and why."""
    scenario = with_stand_off(scenario)
    problem = with_room(scenario, scenario.fleet)
    if scenario.radio.scatter_db != 0:
        heights = _reach(scenario).router.heights
        problem = replace(problem, airspace=replace(problem.airspace, heights=heights))
    usable = blaming_gatherings(
        usable_together(scenario), scenario.airspace, scenario.fleet, _reach(scenario).router.airspace
    )
    people = tuple(people_left_out(problem, usable, plan))
    limits = tuple(map(str, people))
    notes = (*(note for note in plan.notes if note not in plan.limit_notes), *limits, *more_notes)
    return FleetPlan(**vars(plan) | {"notes": notes, "limit_notes": limits, "left_out": people})


def sizing_problem(scenario: FleetScenario) -> Scenario:
    """For fleets of any size, whose vehicles stand on whichever of the mission's pads suit."""
    scenario = with_stand_off(scenario)
    problem, inside = flight_problem(scenario), inside_margins(scenario.airspace, scenario.fleet)
    is_textbook = scenario.radio.scatter_db == 0 and problem.airspace.free.area > inside.free.area - 1.0
    return scenario if is_textbook else problem


def flight_problem(scenario: FleetScenario) -> Scenario:
    """As the planner poses it in flight: inside the margins, and within some vehicle's reach."""
    scenario = with_stand_off(scenario)
    if scenario.states_pads:
        check_pads(without_gatherings(scenario.airspace), scenario.fleet)
    if len(_at_gatherings(scenario)) == len(scenario.fleet.roster):
        x, y = scenario.fleet.roster[0].pad
        problem = f"{scenario.fleet.roster[0].name}'s pad at ({x:.0f}, {y:.0f}) {_too_near(scenario)}"
        key = "fleet.vehicles" if any(vehicle.pad for vehicle in scenario.fleet.vehicles) else "fleet.base"
        raise InputError(f"{problem}, and no pad is clear of one; move the pads away from the people", key=key)
    usable = usable_in_stated_wind(scenario.airspace, scenario.fleet)
    if usable.airspace is None and not usable.tethers:
        raise InputError(f"{usable.note}; use larger batteries", key="fleet")
    return replace(with_room(scenario, scenario.fleet), airspace=usable.airspace or scenario.airspace)


def stations_of(
    scenario: FleetScenario,
    positions: Floats,
    names: Sequence[str] = (),
    are_piloted: bool = False,
    kinds: Ints | None = None,
) -> list[Station]:
    """Each position goes to the vehicle that `names` gives it. The rest are shared out as the flight would.

    With `kinds`, each goes to a vehicle of its kind. Vehicles that `are_piloted` store no lost-link routes, so any
    number of them may fly from close pads.
    """
    scenario = with_stand_off(scenario)
    reach, winds, crowded = _reach(scenario), winds_to_plan_for(scenario.fleet), _at_gatherings(scenario)
    points: list[Point3] = [(x, y, z) for x, y, z in positions.tolist()]
    vehicles = {row: name for row, name in enumerate(names) if name in reach.pads and name not in names[:row]}
    grounded = set() if are_piloted else _without_room(reach, scenario, list(vehicles.values()))
    free = [name for name in reach.pads if name not in vehicles.values() and name not in grounded | crowded]
    vacant = [row for row in range(len(points)) if row not in vehicles]
    kind_of = scenario.kind_by_name
    if free and vacant:
        usable, places = reach.usable(winds), positions[vacant]
        is_tethered = np.isin(free, list(reach.router.tethered))[:, None]
        in_column = usable.allows(free, places) & is_tethered
        is_planned = usable.allows(free, reach.router.airspace.nearest_xy(places)) & ~is_tethered & ~in_column.any(0)
        is_wrong = np.zeros(is_planned.shape, dtype=bool)
        if scenario.kinds:
            own = np.array([kind_of.get(name, -1) for name in free])
            is_wrong = is_tethered & ~in_column if kinds is None else own[:, None] != kinds[vacant]
        surcharges_m = OUT_OF_REACH_M * (~(is_planned | in_column) + len(vacant) * is_wrong)
        if names:  # a plan from elsewhere takes the first vehicles of the list, if they will do
            surcharges_m[len(vacant) :] += OUT_OF_REACH_M / 100
        for row, column in least_travel([reach.pads[name] for name in free], places, surcharges_m):
            if kinds is None or not is_wrong[row, column]:
                vehicles[vacant[column]] = free[row]
    in_turn_s = LAUNCH_S + queue_s([reach.pads[name] for name in vehicles.values()], scenario.fleet.clearance_m)

    def station(row: int, point: Point3) -> Station:
        if (name := vehicles.get(row)) is None:
            lack = crowding_advice(scenario.fleet) if grounded else "the fleet has no vehicle left for it"
            lack = f"the pad of {min(crowded)} {_too_near(scenario)}" if crowded else lack
            return Station(f"station{row + 1}", point, objection=lack)
        if name in crowded:
            return Station(name, point, objection=f"its pad {_too_near(scenario)}")
        if name in reach.router.tethered:
            objection = reach.objection(name, point, winds)
            return Station(name, point, 0.0 if objection else math.inf, objection)
        pad_problem = scenario.states_pads and pad_objection(scenario.airspace, scenario.fleet, reach.pads[name][:2])
        objection = (
            (f"its pad {pad_problem}" if pad_problem else "")
            or (crowding_advice(scenario.fleet) if name in grounded else "")
            or _outside(scenario, point)
            or _cut_off_by_gathering(scenario, name, point)
            or reach.objection(name, point, winds)
        )
        return Station(
            name, point, 0.0 if objection else max(reach.stay_s(name, point, winds) - in_turn_s, 0.0), objection
        )

    unstaffed = next((index for index, kind in enumerate(scenario.kinds) if not kind.tether), 0)
    stations = (station(row, point) for row, point in enumerate(points))
    return [replace(each, kind=kind_of.get(each.name, unstaffed)) for each in stations]


def as_rows(stations: Sequence[Station]) -> tuple[Floats, Ints]:
    """Their positions and their kinds."""
    return np.reshape([each.position for each in stations], (-1, 3)), np.array([each.kind for each in stations], int)


def vehicles_on_the_ground(scenario: FleetScenario, stations: Sequence[Station]) -> dict[str, str]:
    """Those without a station, each with the reason."""
    scenario = with_stand_off(scenario)
    reach, flying = _reach(scenario), [station.name for station in stations]
    able = usable_in_stated_wind(scenario.airspace, scenario.fleet).names
    crowded = _without_room(reach, scenario, flying)

    tethered = {vehicle.name: vehicle for vehicle in scenario.fleet.tethered}
    is_full = sum(name not in tethered for name in flying) >= free_places(scenario) + len(tethered.keys() - set(able))

    def reason(name: str) -> str:
        if name in tethered:
            if objection := tether_objection(tethered[name], scenario.airspace, scenario.fleet):
                return f"its pad {objection}"
            if name not in able:
                return "it cannot hover in this wind"
            return "above its pad it would serve nobody more" + ", or have no backhaul" * bool(scenario.backhaul)
        if name in _at_gatherings(scenario):
            return f"its pad {_too_near(scenario)}"
        if name not in able:
            return "its battery is too small to serve anywhere"
        if name in crowded:
            return crowding_advice(scenario.fleet)
        return "a spare" if is_full else "no further station in its reach would serve more"

    return {name: reason(name) for name in reach.pads if name not in flying}


def inside_the_margins(scenario: FleetScenario, positions: Floats, kinds: Ints | None = None) -> Floats:
    """Each moved as little as the flight needs. There are fewer if some find no place."""
    airspace, count = _reach(with_stand_off(scenario)).router.airspace, len(positions) + len(scenario.fleet.tethered)
    roomy = replace(with_room(scenario, scenario.fleet), airspace=airspace, count=count, objective=Objective())
    return legal_rows(roomy, positions, kinds)[0]


def margin_notes(scenario: FleetScenario, positions: Floats, kinds: Ints | None = None) -> list[str]:
    """What is left of a plan that goes up to the limits themselves."""
    moved = inside_the_margins(scenario, positions, kinds)
    if len(moved) < len(positions):
        change = f"{len(positions) - len(moved)} station(s) have no place inside the flight's margins"
        if scenario.kinds:  # it is not known which kinds are left
            return [change]
    elif (is_moved := (moves_m := np.linalg.norm(moved - positions, axis=1)) > NOTABLE_MOVE_M).any():
        change = f"to keep its margins, a flight moves {is_moved.sum()} station(s) by up to {moves_m.max():.1f} m"
    else:
        return []
    return [
        f"{change}; that leaves {100 * Served(scenario, moved, kinds).expected_coverage:.1f} % {_measure(scenario)}"
    ]


def objections(stations: Sequence[Station]) -> list[str]:
    return [f"{station.name} cannot fly its station: {station.objection}" for station in stations if station.objection]


def refuse_unflyable(scenario: Scenario, stations: Sequence[Station]) -> None:
    if problems := objections(stations) or list(map(str, broken_limits(scenario, *as_rows(stations)))):
        raise InputError(f"the plan is not fit to fly: {'; '.join(problems)}")


def _reach(scenario: FleetScenario) -> Reach:
    return reach_before_flight(scenario.airspace, scenario.fleet)


def usable_together(scenario: FleetScenario) -> Usable:
    """For the vehicles that can be in the air together."""
    reach = _reach(scenario)
    crew = reach.pads.keys() - _without_room(reach, scenario, ()) - _at_gatherings(scenario)
    return reach.usable(winds_to_plan_for(scenario.fleet)).for_crew(crew)


def _at_gatherings(scenario: FleetScenario) -> set[str]:
    """Those that must not take off, because of the people near their pads."""
    if not scenario.states_pads or (zones := without_gatherings(scenario.airspace)) is scenario.airspace:
        return set()
    before, after = (parts_of(each, scenario.fleet) for each in (zones, scenario.airspace))
    return {
        each.name
        for each in scenario.fleet.roster
        if after.of_pad(each.pad) is None and before.of_pad(each.pad) is not None
    }


def _too_near(scenario: FleetScenario) -> str:
    assert scenario.fleet.stand_off
    return f"is inside the stand-off of {scenario.fleet.stand_off.distance_m:g} m from a gathering"


def _without_room(reach: Reach, scenario: FleetScenario, preferred: Sequence[str]) -> set[str]:
    """Those that must stay on their close pads."""
    groups = crowded_groups(reach.pads, scenario.fleet)
    queues = (sorted(group, key=lambda name: name not in preferred) for group in groups)
    return {name for queue in queues for name in queue[most_from_close_pads(scenario.fleet) :]}


def _can_be_flown(scenario: FleetScenario, usable: Usable, plan: Plan) -> bool:
    inside = _reach(scenario).router.airspace.nearest_xy(plan.positions)
    for row, kind in enumerate(() if plan.kinds is None else plan.kinds):
        inside[row] = plan.positions[row] if scenario.kinds[kind].tether else inside[row]
    stations = stations_of(scenario, plan.positions, kinds=plan.kinds)
    return has_vehicles_for(usable, inside, scenario, plan.kinds) and not objections(stations)


def _cut_off_by_gathering(scenario: FleetScenario, name: str, point: Point3) -> str:
    if (zones := without_gatherings(scenario.airspace)) is scenario.airspace or _reach(scenario).is_connected(
        name, point
    ):
        return ""
    has_way = reach_before_flight(zones, scenario.fleet).is_connected(name, point)
    return "a gathering leaves no way there from its pad" if has_way else ""


def _outside(scenario: FleetScenario, point: Point3) -> str:
    """Over real ground, z alone does not show what is wrong."""
    heights, z = scenario.airspace.heights, point[2]
    if not scenario.airspace.contains_xy(point):
        is_gathering = without_gatherings(scenario.airspace).contains_xy(point)
        return f"it {_too_near(scenario)}" if is_gathering else "it is outside the area or in a no-fly zone"
    floor_z, ceiling_z = heights.floor_at(point), heights.ceiling_at(point)
    if floor_z - 1e-6 <= z <= ceiling_z + 1e-6:
        return ""
    height = "" if heights.ground.is_flat else f", {heights.height_at(point):.1f} m above the ground"
    return f"it has z = {z:.1f}{height}, where z must be {floor_z:.1f} to {ceiling_z:.1f}"
