"""What a flight of an approved plan is expected to do, asked of the code that will fly it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from uav_placement.files.mission import Mission
from uav_placement.files.records.plans import StoredPlan
from uav_placement.fleet import planning
from uav_placement.fleet.dispatch.batteries.reach import Reach, reach_before_flight
from uav_placement.fleet.dispatch.batteries.rotation import Outlook, Rotation
from uav_placement.fleet.dispatch.lost_link_routes import LostLinkRoutes
from uav_placement.fleet.dispatch.stations.staffing import Staffing
from uav_placement.fleet.fleet_settings import FleetScenario, FleetSettings
from uav_placement.fleet.given_plans import left_out_by
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.provisions import PackSchedule, pack_schedule
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.fleet.wind_cost import winds_to_plan_for
from uav_placement.model.arrays import Point3
from uav_placement.model.evaluator import Evaluation, evaluate
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.binding_limits import LeftOut
from uav_placement.optimizers.solve import Plan

OPEN_ENDED_S = 7200.0  # of the pack schedule, for a flight with no set end
_SETTLING_S = range(0, 44, 4)  # long enough for the planner to give up on a vehicle that gets no turn


@dataclass(frozen=True, eq=False)
class Briefing:
    mission: Mission
    scenario: FleetScenario  # with the users at the start, and their gatherings
    duration_s: float | None
    stations: Sequence[planning.Station]
    evaluation: Evaluation
    left_out: Sequence[LeftOut]
    ways_home: Mapping[str, LostLinkRoute]  # of the free vehicles
    landed_by_s: Mapping[str, float]  # after the loss of all links; infinite for one that gets no turn
    outlook: Outlook | None  # None if only tethered vehicles fly
    packs: PackSchedule | None


def briefing_for(
    mission: Mission, users: Users | None, approved: Mapping[str, Point3], stored: StoredPlan, duration_s: float | None
) -> Briefing:
    """Raises `InputError` if the users' gatherings bar a station."""
    scenario, fleet = planning.with_stand_off(mission.scenario(users)), mission.fleet
    names = [each.name for each in fleet.roster if each.name in approved]
    stations = planning.stations_of(scenario, np.array([approved[name] for name in names]), names)
    if planning.objections(stations):
        planning.refuse_unflyable(scenario, stations)
    positions, kinds = planning.as_rows(stations)
    evaluation = evaluate(scenario, positions, kinds)
    plan = Plan("", 0, 0.0, positions, evaluation, kinds=kinds)
    left_out = left_out_by(scenario, plan, stored.document.get("left_out")) if scenario.users.total_weight else ()
    reach, winds = reach_before_flight(scenario.airspace, fleet), winds_to_plan_for(fleet)
    free = {name: approved[name] for name in names if name not in reach.router.tethered}
    ways_home, landed_by_s = _ways_home(reach, fleet, free)
    able = sorted({*free, *reach.usable(winds).names} - set(reach.router.tethered))
    ready = [VehicleState(name, battery=1.0, endurance_s=reach.full_s(name, winds)) for name in able]
    staffing = Staffing(scenario, dict(enumerate(each.position for each in stations)), dict(enumerate(kinds.tolist())))
    outlook = Rotation(reach.router, fleet).outlook(ready, staffing) if free else None
    packs = pack_schedule(scenario, stations, duration_s or OPEN_ENDED_S) if fleet.packs else None
    return Briefing(
        mission, scenario, duration_s, stations, evaluation, left_out, ways_home, landed_by_s, outlook, packs
    )


def _ways_home(
    reach: Reach, fleet: FleetSettings, stations: Mapping[str, Point3]
) -> tuple[dict[str, LostLinkRoute], dict[str, float]]:
    """With every vehicle on its station, and a full battery."""
    winds, routes = winds_to_plan_for(fleet), LostLinkRoutes(reach.router, fleet, [])
    found: dict[str, LostLinkRoute] = {}
    states = {
        name: VehicleState(
            name, Phase.FLYING, True, at, home=reach.pads[name], battery=1.0, endurance_s=reach.full_s(name, winds)
        )
        for name, at in stations.items()
    }
    for time_s in _SETTLING_S:
        routes.update(time_s, states, {}, winds)
        found |= routes.uploads.to_send()
    return found, routes.landed_by_s()
