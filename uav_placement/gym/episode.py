"""A flight without the dispatcher, which is quick enough to learn from. docs/reference/learning.md lists the gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import combinations, starmap
from typing import Any, NamedTuple

import numpy as np

from uav_placement.files.mission import Mission
from uav_placement.fleet.dispatch.batteries.trips import ALLOWANCE_S, Trips
from uav_placement.fleet.dispatch.stations.assignment import with_room
from uav_placement.fleet.fleet_settings import FleetSettings, Vehicle
from uav_placement.fleet.planning import usable_together, with_stand_off
from uav_placement.fleet.policies.limits import flyable, station_vehicles
from uav_placement.fleet.policy import Situation
from uav_placement.fleet.routing import CLIMB_M_S, SINK_M_S, Router
from uav_placement.fleet.wind_cost import WindCost, winds_to_plan_for
from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import Evaluation, Served, evaluate
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.wind import CALM, airspeed_m_s, top_ground_speed_m_s
from uav_placement.sim.mobility import mission_crowd

_FASTEST_LOSS = 5.0  # of the time that a vehicle may stay, in each second that it flies away from its pad


class _QuickRouter(Router):
    """Over level ground most routes are straight, and it costs far less to see that than to search."""

    def direct(self, start: Point3, goal: Point3) -> list[Point3]:
        heights, airspace = self.heights, self.airspace
        if not (heights.is_level and (airspace.is_box or airspace.allows_leg(start, goal))):
            return super().direct(start, goal)
        if min(start[2], goal[2]) >= heights.lowest_z:
            return [start, goal]
        return [start, heights.clipped(start), heights.clipped(goal), goal]

    def hills_s(self, route: Sequence[Point3]) -> float:
        return 0.0 if self.heights.is_level else super().hills_s(route)


class _Ways(NamedTuple):
    router: Router
    trips: Trips


@lru_cache(maxsize=4)
def _ways_in(airspace: Airspace, fleet: FleetSettings) -> _Ways:
    router = _QuickRouter(airspace, fleet)
    return _Ways(router, Trips(router, fleet))


@dataclass(eq=False)
class Uav:
    vehicle: Vehicle
    pad: Point3
    position: Point3
    battery: float = 1.0
    route: list[Point3] = field(default_factory=list)
    goal: Point3 | None = None  # its station, or its pad on the way home; None on the ground
    ready_s: float = 0.0  # when it has its next battery
    check_s: float = 0.0  # until then, its battery is sure to need no look


class Episode:
    """Vehicles fly straight to their stations, round the zones but through each other, and change batteries in turn."""

    def __init__(self, mission: Mission, seed: int) -> None:
        self.mission = mission = mission.seeded(seed)
        if (crowd := mission_crowd(mission, seed)) is None:
            raise InputError(f"{mission.path}: users: an environment needs 'file' or 'generate'")
        self._crowd, self._fleet, users = crowd, mission.fleet, crowd.at(0.0)
        self._scenario = scenario = with_stand_off(mission.scenario(users))
        self._flown = scenario.without_margins()  # as a flight is scored
        self._roomy, self._usable = with_room(scenario, self._fleet), usable_together(scenario)
        self._winds = winds_to_plan_for(self._fleet)
        self._wind = self._fleet.wind.velocity if self._fleet.wind else CALM
        pads = {each: scenario.ground.on_surface(each.pad) for each in self._fleet.roster}
        uavs = {each.name: Uav(each, pad, pad) for each, pad in pads.items()}
        able = set(self._usable.names)
        self._crew = [uav for name, uav in uavs.items() if name in able]
        self._owners = [uavs[name] for name in station_vehicles(self._fleet)]
        self._kinds = scenario.kinds_or_first(len(self._owners), scenario.kinds_of(station_vehicles(self._fleet)))
        self._holders: list[Uav | None] = [None] * len(self._owners)
        self._has_only_limits = len(self._usable.groups) == 1 and not (
            scenario.kinds or scenario.backhaul or scenario.objective.movement.max_energy_j
        )
        self._time_s = self.used_wh = 0.0
        self.flying: list[Uav] = []
        self._stations: dict[int, Point3] = {}  # each row's last, also while it is left out
        self._show([])

    def fly(self, wanted: Floats, seconds: float) -> None:
        stations = self._flyable(wanted)
        self._check_batteries(stations, seconds)
        for row, uav in enumerate(self._holders):
            if row in stations and (uav := uav or self._ready_for(row, stations[row])):
                self._holders[row] = uav
                self._send(uav, stations[row])
            elif uav:
                self._holders[row] = None
                self._send(uav, uav.pad)
        starts = {uav: uav.position for uav in self._crew if uav.goal}
        for uav in starts:
            self._advance(uav, seconds)
        self._time_s += seconds
        for uav in self._crew:
            if not uav.goal and uav.ready_s <= self._time_s:
                uav.battery = 1.0
        self.flying = [uav for uav in starts if uav.goal]
        self._stations |= stations
        self._show([starts[uav] for uav in self.flying])

    def evaluation(self) -> Evaluation:
        return evaluate(self._scored, self.served.uavs, self._flying_kinds)

    def __getstate__(self) -> dict[str, Any]:
        """Libraries pickle an environment for their workers, and a router cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_ways"}

    @cached_property
    def _ways(self) -> _Ways:
        return _ways_in(self._scenario.airspace, self._fleet)

    def _flyable(self, wanted: Floats) -> dict[int, Point3]:
        """The flight's own corrections, which are slow, and mostly come down to the nearest place in the airspace."""
        if self._has_only_limits:
            nearest = [(x, y, z) for x, y, z in self._usable.groups[0].airspace.nearest(wanted).tolist()]
            if min(starmap(math.dist, combinations(nearest, 2)), default=math.inf) >= self._roomy.min_separation_m:
                return dict(enumerate(nearest))
        staffed = [row for row, uav in enumerate(self._holders) if uav]
        return flyable(self._roomy, self._usable, wanted, self._kinds, staffed)

    def _check_batteries(self, stations: dict[int, Point3], seconds: float) -> None:
        """A vehicle leaves when the flight would send it home. Its relief starts one trip before that."""
        for uav in self.flying:
            vehicle = uav.vehicle
            if self._time_s < uav.check_s or uav.goal is uav.pad or vehicle.tether_m:
                continue
            left_j = (uav.battery - self._fleet.reserve) * vehicle.battery_wh * 3600
            trip_s = self._ways.trips.trip_s(vehicle.name, uav.position, uav.pad, self._winds)
            stay_s = left_j / WindCost(vehicle).planning_w(self._winds) - trip_s - ALLOWANCE_S - seconds
            lead_s = trip_s * (len(self._crew) > len(self._holders))
            uav.check_s = self._time_s + (stay_s - lead_s) / _FASTEST_LOSS
            if stay_s <= lead_s and uav in self._holders and (row := self._holders.index(uav)) in stations:
                self._holders[row] = self._ready_for(row, stations[row]) or (uav if stay_s > 0 else None)
            if stay_s <= 0:
                self._send(uav, uav.pad)

    def _ready_for(self, row: int, station: Point3) -> Uav | None:
        """The station's first vehicle, or else a spare of its kind."""
        owner, kind_of = self._owners[row], self._scenario.kind_by_name
        ready = [uav for uav in self._crew if not uav.goal and uav.ready_s <= self._time_s and uav not in self._holders]
        for uav in sorted(ready, key=lambda uav: uav is not owner):
            name = uav.vehicle.name
            if uav is owner and self._has_only_limits:
                return uav
            if kind_of.get(name, 0) == self._kinds[row] and self._usable.allows([name], [station]).all():
                return uav
        return None

    def _send(self, uav: Uav, goal: Point3) -> None:
        if goal != uav.goal:
            uav.goal, uav.route = (
                goal,
                [goal] if uav.vehicle.tether_m else self._ways.router.direct(uav.position, goal)[1:],
            )

    def _advance(self, uav: Uav, seconds: float) -> None:
        vehicle, route, wind, joules, left_s = uav.vehicle, uav.route, self._wind, 0.0, seconds
        while route and left_s > 0:
            (x, y, z), (to_x, to_y, to_z) = uav.position, route[0]
            east, north, up = to_x - x, to_y - y, to_z - z
            level_m, speed_m_s = math.hypot(east, north), vehicle.speed_m_s
            if level_m and wind != CALM:
                heading = (east / level_m, north / level_m)
                speed_m_s = min(speed_m_s, top_ground_speed_m_s(heading, wind, vehicle.max_airspeed_m_s))
            leg_s = max(level_m / speed_m_s, up / CLIMB_M_S, -up / SINK_M_S, 1e-9)
            share = min(left_s / leg_s, 1.0)
            uav.position = route.pop(0) if share == 1 else (x + share * east, y + share * north, z + share * up)
            joules += share * leg_s * vehicle.power.power_w(airspeed_m_s(east / leg_s, north / leg_s, wind), up / leg_s)
            left_s = max(left_s - leg_s, 0.0)
        if uav.goal is uav.pad and not route:
            uav.goal, uav.check_s = None, 0.0
            uav.ready_s = self._time_s + seconds - left_s + self._fleet.swap_time_s
        elif left_s:
            joules += left_s * vehicle.power.power_w(math.hypot(*wind))
        self.used_wh += joules / 3600
        if not vehicle.tether_m:
            uav.battery -= joules / 3600 / vehicle.battery_wh

    def _show(self, starts: list[Point3]) -> None:
        users, holders = self._crowd.at(self._time_s), self._holders
        scenario = replace(self._scenario, users=users)
        self._scored: Scenario = scenario
        if self._flown is not self._scenario or scenario.objective.energy:
            self._scored = replace(self._flown, users=users, starts=np.reshape(starts, (-1, 3)))
        self._flying_kinds = scenario.kinds_of(uav.vehicle.name for uav in self.flying)
        self.served = Served(self._scored, [uav.position for uav in self.flying], self._flying_kinds)
        positions = [uav.position if uav else owner.pad for uav, owner in zip(holders, self._owners, strict=True)]
        self.situation = Situation(
            self._time_s,
            scenario,
            tuple([uav.vehicle.name if uav else "" for uav in holders]),
            np.array(positions),
            np.array([self._stations.get(row, position) for row, position in enumerate(positions)]),
            np.array([(uav or owner).battery for uav, owner in zip(holders, self._owners, strict=True)]),
            self._kinds if scenario.kinds else None,
        )
