"""Where a station may be in a wind: where a full battery pays for the way there, a stay, and the way home."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.fleet.dispatch.batteries.trips import Trips
from uav_placement.fleet.fleet_settings import FleetSettings, Vehicle
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.fleet.wind_cost import WindCost, Winds, winds_to_plan_for
from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.wind import Wind

_TURNS = np.radians(np.arange(0, 360, 7.5))
_HEADINGS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
# What is left for the stay. It also keeps a station on the edge staffed when a battery is a little short.
_STAY_SHARE, _LEAST_STAY_S = 0.25, 90.0
_MARKED_THIRST = 0.1
_STEP_BACK, _MOST_STEPS_BACK = 0.88, 6
_LEAST_AREA_M2 = 100.0


class Usable(NamedTuple):
    airspace: Airspace | None  # None if no station can be used
    note: str = ""  # for the operator, if the wind rules anything out


class Reach:
    def __init__(self, trips: Trips, router: Router, fleet: FleetSettings) -> None:
        self._trips, self._router, self._fleet = trips, router, fleet
        self._costs = {vehicle.name: WindCost(vehicle, fleet) for vehicle in fleet.roster}
        self._vehicles = {vehicle.name: vehicle for vehicle in fleet.roster}
        self._pads = {vehicle.name: router.heights.ground.on_surface(vehicle.pad) for vehicle in fleet.roster}
        self._thirsts: dict[str, float] = {}  # true power over modelled power, as each last flight showed
        self._thirst = 1.0
        self._asked: tuple[Airspace, Winds, float] | None = None
        self._answer = Usable(None)

    def observe(self, states: Iterable[VehicleState]) -> None:
        """They show where the pads really are, and those that are ready how long a battery really lasts."""
        reserve = self._fleet.reserve
        for state in states:
            if state.home:
                self._pads[state.name] = state.home
            if state.phase is Phase.READY and state.endurance_s and state.battery and state.battery > reserve:
                full_s = state.endurance_s * (1 - reserve) / (state.battery - reserve)
                winds = winds_to_plan_for(self._fleet, state.wind_m_s)
                self._thirsts[state.name] = self._modelled_s(self._vehicles[state.name], winds) / full_s
        thirst = max([1.0, *self._thirsts.values()])
        if abs(thirst / self._thirst - 1) > _MARKED_THIRST:
            self._thirst = thirst

    def within(self, airspace: Airspace, winds: Winds) -> Usable:
        if not winds:
            return Usable(airspace)
        asked = (airspace, winds, self._thirst)
        if asked != self._asked:
            self._asked, self._answer = asked, self._work_out(airspace, winds)
        return self._answer

    def _work_out(self, airspace: Airspace, winds: Winds) -> Usable:
        stars = self._stars(winds)
        lost = _shared(self._stars(()).values()).difference(_shared(stars.values()).buffer(1.0))
        can_hover = any(cost.can_hover(winds) for cost in self._costs.values())
        if can_hover and not lost.intersects(airspace.free):
            return Usable(airspace)
        if stars:
            weakest = min(stars, key=lambda name: stars[name].area)
            stars[weakest] = self._by_real_routes(self._vehicles[weakest], winds)
        parts = shapely.get_parts(airspace.area.intersection(_shared(stars.values())))
        usable = replace(airspace, area=shapely.union_all([part for part in parts if part.area]))
        wind = Wind.of(max(winds, key=lambda each: math.hypot(*each)))
        if usable.free.area < _LEAST_AREA_M2:
            return Usable(None, f"in a wind of {wind}, no vehicle could get home from any station with its reserve")
        percent = max(round(100 * (1 - usable.free.area / airspace.free.area)), 1)
        cause = "from there a vehicle could not serve and still get home with its reserve"
        return Usable(usable, f"in a wind of {wind}, {min(percent, 99)} % of the area takes no station: {cause}")

    def _stars(self, winds: Winds) -> dict[str, BaseGeometry]:
        """For each vehicle that can fly at all, the ground that it reaches in straight lines."""
        by_kind: dict[tuple[float, ...], Floats] = {}
        stars = {}
        for vehicle in self._fleet.roster:
            kind = (vehicle.battery_wh, vehicle.speed_m_s, vehicle.max_airspeed_m_s)
            if kind not in by_kind:
                by_kind[kind] = self._ranges_m(vehicle, winds)
            if by_kind[kind].min() > 0 and self._costs[vehicle.name].can_hover(winds):
                stars[vehicle.name] = _star(self._pads[vehicle.name], by_kind[kind])
        return stars

    def _ranges_m(self, vehicle: Vehicle, winds: Winds) -> Floats:
        pad, flight_s = self._pads[vehicle.name], self._for_travel_s(vehicle, winds)
        top = self._station_over(pad[0], pad[1])
        headings = [(east, north) for east, north in _HEADINGS.tolist()]
        return np.array(self._trips.ranges_m(vehicle.name, pad, top, headings, flight_s, winds))

    def _by_real_routes(self, vehicle: Vehicle, winds: Winds) -> BaseGeometry:
        """Its star, drawn in where zones or hills lengthen the way."""
        pad, ranges_m = self._pads[vehicle.name], self._ranges_m(vehicle, winds)
        allowed_s = self._for_travel_s(vehicle, winds) + _LEAST_STAY_S / 4  # ways are measured on a coarse grid
        for index, heading in enumerate(_HEADINGS):
            for _ in range(_MOST_STEPS_BACK):
                x, y = (pad[:2] + ranges_m[index] * heading).tolist()
                if not self._router.airspace.contains_xy((x, y)):
                    break
                if self._trips.tour_s(vehicle.name, pad, self._station_over(x, y), winds) <= allowed_s:
                    break
                ranges_m[index] *= _STEP_BACK
        return _star(pad, ranges_m)

    def _station_over(self, x: float, y: float) -> Point3:
        return self._router.heights.placed((x, y), self._router.heights.span_m[1])

    def _for_travel_s(self, vehicle: Vehicle, winds: Winds) -> float:
        full_s = self._modelled_s(vehicle, winds) / self._thirst
        return full_s - max(_STAY_SHARE * full_s, _LEAST_STAY_S)

    def _modelled_s(self, vehicle: Vehicle, winds: Winds) -> float:
        return vehicle.battery_wh * 3600 * (1 - self._fleet.reserve) / self._costs[vehicle.name].planning_w(winds)


@lru_cache(maxsize=8)
def usable_in_stated_wind(airspace: Airspace, fleet: FleetSettings) -> Usable:
    """Before any flight."""
    router = Router(airspace, fleet)
    trips = Trips(router, fleet)
    return Reach(trips, router, fleet).within(airspace, winds_to_plan_for(fleet))


def _star(pad: Point3, ranges_m: Floats) -> BaseGeometry:
    return shapely.Polygon(pad[:2] + ranges_m[:, None] * _HEADINGS)


def _shared(stars: Iterable[BaseGeometry]) -> BaseGeometry:
    """What all reach, since any vehicle may get any station. If their pads are too far apart, what any reaches."""
    listed = list(stars)
    if not listed:
        return shapely.Polygon()
    common = shapely.intersection_all(listed)
    return common if common.area >= _LEAST_AREA_M2 else shapely.union_all(listed)
