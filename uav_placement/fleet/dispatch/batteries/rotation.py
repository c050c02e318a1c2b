"""When each vehicle must leave to land with its reserve, and when a spare must start to relieve it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from uav_placement.fleet.dispatch.batteries.fleet_wind import FleetWind
from uav_placement.fleet.dispatch.batteries.reach import LEAST_SERVICE_S, Reach, Usable
from uav_placement.fleet.dispatch.batteries.slots import airspace_wait_s, landing_deadlines_s
from uav_placement.fleet.dispatch.batteries.trips import ALLOWANCE_S, Trips
from uav_placement.fleet.dispatch.stations.staffing import Staffing
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.lost_link import unheard_endurance_s
from uav_placement.fleet.packs.forecast import Sortie
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import VehicleState
from uav_placement.fleet.wind_cost import Winds
from uav_placement.model.arrays import Point3

_HANDOVER_S = 45.0
_CHANGE_OVER_S = 20.0  # beyond the two trips, from a relief's take-off until the other is down


@dataclass(frozen=True)
class Outlook:
    spares_needed: int | None  # for service without gaps; None when no number would do
    lasts_s: float  # until fewer than the full count can be on station; infinite with enough spares
    packs: str = ""  # what they keep up
    where: str = ""  # the stations that the figures are for, if some spares are of no use there
    is_uneven: bool = False  # some spares cannot take over every station, and the others may be busy

    @property
    def has_enough(self) -> bool:
        return math.isinf(self.lasts_s)

    @property
    def advice(self) -> str:
        if self.spares_needed is None:
            return "the batteries are too small for the trip to the stations and back"
        enough = "has enough" + ", but short gaps can occur, as not every spare suits every station" * self.is_uneven
        lasts = enough if self.has_enough else f"lasts about {self.lasts_s / 60:.0f} min at full strength"
        spares = f"continuous service needs {self.spares_needed} spare(s){self.where}; this fleet {lasts}"
        return f"{spares}, and {self.packs}" if self.packs else spares


class Rotation:
    def __init__(self, router: Router, fleet: FleetSettings) -> None:
        self._fleet = fleet
        self._trips = Trips(router, fleet)
        self._wind = FleetWind(fleet)
        self.reach = Reach(self._trips, router, fleet)

    @property
    def winds(self) -> Winds:
        return self._wind.winds

    def observe(self, states: Collection[VehicleState]) -> None:
        """Take in the whole fleet's estimates of the wind."""
        self._wind.observe(states)
        self.reach.observe(states)

    def forget_ways(self) -> None:
        """When the no-fly zones have changed."""
        self._trips.forget_ways()
        self.reach.forget()

    @property
    def usable(self) -> Usable:
        """Where stations may be in the present wind."""
        return self.reach.usable(self._wind.winds)

    def can_serve(self, name: str, station: Point3) -> bool:
        """With a full battery, in the present wind."""
        return bool(self.usable.allows([name], [station]).all()) or not self.reach.objection(name, station, self.winds)

    def trip_s(self, name: str, start: Point3, end: Point3) -> float:
        """A cautious time from one place to another."""
        return self._trips.trip_s(name, start, end, self._wind.winds)

    def time_to_leave_s(self, flying: Sequence[VehicleState], lost_link_s: Mapping[str, float]) -> dict[str, float]:
        """How long each may stay. `lost_link_s` is how long its lost-link route can take."""
        known = [state for state in flying if state.home and state.position and state.endurance_s is not None]
        deadlines_s = landing_deadlines_s(known, self._fleet.clearance_m)
        allowance_s = ALLOWANCE_S + airspace_wait_s(len(known))
        spans: dict[str, float] = {}
        for state in known:
            assert state.home and state.position
            lands_in_s = deadlines_s[state.name]
            places = {state.position, *state.waypoints[-1:]}
            winds = (*self._wind.winds, state.wind_m_s) if state.wind_m_s else self._wind.winds
            trip_s = max(self._trips.trip_s(state.name, place, state.home, winds) for place in places)
            unheard_s = unheard_endurance_s(state, self._fleet.reserve) - lost_link_s.get(state.name, 0.0)
            spans[state.name] = min(lands_in_s - trip_s - allowance_s, unheard_s)
        return spans

    def relief_is_due(self, spans_s: Sequence[float], out_s: float, cycle_s: float, spares: int, busy: int) -> bool:
        """Whether a spare must start now. `busy` of the spares are on their way already.

        When more vehicles run low together than there are spares, the first are relieved early, so that
        they are back with fresh batteries in time for the rest.
        """
        rounds = ((span_s, rank // max(spares, 1)) for rank, span_s in enumerate(sorted(spans_s), busy))
        return any(span_s - before * cycle_s <= out_s + 2 * _HANDOVER_S for span_s, before in rounds)

    def tour_s(self, name: str, pad: Point3, station: Point3) -> float:
        """The flight time that a visit to a station costs, beyond the time spent there."""
        return self._trips.tour_s(name, pad, station, self._wind.winds)

    def cycle_s(self, name: str, pad: Point3, station: Point3) -> float:
        """From one take-off of a spare until the vehicle that it relieved can take off again."""
        return self.tour_s(name, pad, station) + self._fleet.swap_time_s

    def sortie(self, name: str, station: Point3) -> Sortie:
        """On a full pack, with a relief that starts when it is due."""
        winds = self._wind.winds
        full_s, trips_s = (
            self.reach.full_s(name, winds),
            self.tour_s(name, self.reach.pads[name], station) - ALLOWANCE_S,
        )
        period_s = max(self.reach.stay_s(name, station, winds) - 2 * _HANDOVER_S, LEAST_SERVICE_S)
        away_s = min(period_s + trips_s + _CHANGE_OVER_S, full_s)
        return Sortie(period_s, away_s, 1 - (1 - self._fleet.reserve) * away_s / full_s)

    def outlook(self, states: Sequence[VehicleState], staffing: Staffing) -> Outlook:
        """For its free stations and these usable vehicles. A spare counts only where a flight would send it."""
        stations, by_name = staffing.free_stations, {state.name: state for state in states}
        holders = staffing.staffed_by(list(by_name), self.usable)
        if holders.keys() != stations.keys():
            return self._steady_state(states, list(stations.values()))
        spares = [name for name in by_name if name not in holders.values()]
        reaches = self.usable.allows(spares, list(stations.values()))
        able = {
            number: frozenset(
                name for row, name in enumerate(spares) if reaches[row, column] and staffing.suits(name, number)
            )
            for column, number in enumerate(stations)
        }

        def left_to(some: frozenset[str]) -> Outlook:
            """The stations that only these spares can relieve."""
            numbers = [number for number in stations if able[number] <= some]
            crew = some | {holders[number] for number in numbers}
            found = self._steady_state([each for each in states if each.name in crew], [stations[n] for n in numbers])
            if not (unfit := ", ".join(name for name in spares if name not in some)) or math.isinf(found.lasts_s):
                return found
            why = "with too weak a radio or too short a reach"
            return replace(found, where=f" for the {len(numbers)} station(s) that {unfit} cannot take over, {why}")

        groups = dict.fromkeys([frozenset[str]().union(*able.values()), *able.values()])
        return replace(min(map(left_to, groups), key=lambda each: each.lasts_s), is_uneven=len(groups) > 1)

    def _steady_state(self, states: Sequence[VehicleState], stations: Sequence[Point3]) -> Outlook:
        """If any of the vehicles can relieve any other."""
        names = [state.name for state in states]
        servers = [names[row] for row in self.usable.allows(names, stations).argmax(axis=0)]
        cycle_s = sum(map(self.cycle_s, servers, map(self.reach.pads.__getitem__, servers), stations)) / len(stations)
        trips_s = cycle_s - self._fleet.swap_time_s
        reserve = self._fleet.reserve
        is_mixed = self._fleet.packs or any(each.radio for each in self._fleet.vehicles)  # each kind has its stations
        full_s = (fmean if is_mixed else min)(
            (state.endurance_s or 0.0) * (1 - reserve) / over
            if (over := (1.0 if state.battery is None else state.battery) - reserve) > 0
            else self.reach.full_s(state.name, self.winds)
            for state in states
        )
        on_station_s = full_s - trips_s - _HANDOVER_S
        if on_station_s <= 0:
            return Outlook(None, 0.0)
        needed = math.ceil(len(stations) * cycle_s / on_station_s)
        spares = len(states) - len(stations)
        if spares >= needed:
            return Outlook(needed, math.inf)
        stored_s = [max((state.endurance_s or 0.0) - trips_s, 0.0) for state in states]
        if spares <= 0:
            return Outlook(needed, min(stored_s))
        # Spares bring in time on station more slowly than the stations use it up.
        shortfall = len(stations) - spares * on_station_s / cycle_s
        return Outlook(needed, min(sum(stored_s) / 2 / shortfall, sum(stored_s) / len(stations) + on_station_s))
