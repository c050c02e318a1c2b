"""When each vehicle must leave to land with its reserve, and when a spare must start to relieve it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from uav_placement.fleet.dispatch.slots import landing_deadlines_s
from uav_placement.fleet.routing import (
    CLIMB_M_S,
    FAILSAFE_SPEED_M_S,
    SINK_M_S,
    Router,
    climbing_surcharge_s,
    ground_length_m,
)
from uav_placement.fleet.settings import FleetSettings
from uav_placement.fleet.state import VehicleState
from uav_placement.model.arrays import Point3

_DETOUR = 1.3  # for bends around other vehicles, and for a vehicle slower than it was told to be
_ALLOWANCE_S = 100.0  # for braking, waiting for a route, and touching down
_HANDOVER_S = 45.0
_FAILSAFE_ALLOWANCE_S = 45.0
_GRID_M = 20.0


@dataclass(frozen=True)
class Outlook:
    spares_needed: int | None  # for service without gaps; None when no number would do
    lasts_s: float  # until fewer than the full count can be on station; infinite with enough spares

    @property
    def advice(self) -> str:
        if self.spares_needed is None:
            return "the batteries are too small for the trip to the stations and back"
        lasts = (
            "has enough" if math.isinf(self.lasts_s) else f"lasts about {self.lasts_s / 60:.0f} min at full strength"
        )
        return f"continuous service needs {self.spares_needed} spare(s); this fleet {lasts}"


def _on_the_grid(point: Point3) -> Point3:
    x, y, z = (round(axis / _GRID_M) * _GRID_M for axis in point)
    return x, y, z


class Rotation:
    def __init__(self, router: Router, fleet: FleetSettings, safe_return_z: float) -> None:
        self._safe_return_z = safe_return_z
        self._way = lru_cache(maxsize=4096)(self._find_way)
        self._router, self._fleet = router, fleet
        self._vehicles = {vehicle.name: vehicle for vehicle in fleet.roster}

    def trip_s(self, name: str, start: Point3, end: Point3) -> float:
        """A cautious time from one place to another."""
        # On a grid, a way can be used again while the vehicle wobbles in a hover.
        length_m, hills_s = self._way(_on_the_grid(start), _on_the_grid(end))
        level_s = _DETOUR * length_m / self._vehicles[name].speed_m_s
        rise_m = end[2] - start[2]
        vertical_s = rise_m / CLIMB_M_S if rise_m > 0 else -rise_m / SINK_M_S
        return level_s + vertical_s + hills_s

    def _find_way(self, start: Point3, end: Point3) -> tuple[float, float]:
        route = self._router.direct(start, end)
        return ground_length_m(route), self._router.hills_s(route)

    def failsafe_return_s(self, place: Point3, home: Point3, return_z: float | None) -> float:
        """The autopilot's own return is higher and slower than ours, and the battery must allow for it too."""
        top_z = max(place[2], self._safe_return_z if return_z is None else return_z)
        across_s = math.dist(place[:2], home[:2]) / FAILSAFE_SPEED_M_S
        up_s = (top_z - place[2]) / CLIMB_M_S + climbing_surcharge_s(max(self._safe_return_z - place[2], 0.0))
        down_s = (top_z - self._router.heights.ground.surface_at(home)) / SINK_M_S
        return _FAILSAFE_ALLOWANCE_S + up_s + across_s + down_s

    def time_to_leave_s(self, flying: Sequence[VehicleState]) -> dict[str, float]:
        """How long each may stay."""
        known = [state for state in flying if state.home and state.position and state.endurance_s is not None]
        deadlines_s = landing_deadlines_s(known, self._fleet.clearance_m)
        spans: dict[str, float] = {}
        for state in known:
            assert state.home and state.position
            lands_in_s = deadlines_s[state.name]
            places = {state.position, *state.waypoints[-1:]}
            trip_s = max(self.trip_s(state.name, place, state.home) for place in places)
            failsafe_s = max(self.failsafe_return_s(place, state.home, state.return_z) for place in places)
            spans[state.name] = min(lands_in_s - trip_s - _ALLOWANCE_S, (state.endurance_s or 0.0) - failsafe_s)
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
        back_s = max(self.trip_s(name, station, pad) + _ALLOWANCE_S, self.failsafe_return_s(station, pad, None))
        return self.trip_s(name, pad, station) + back_s

    def cycle_s(self, name: str, pad: Point3, station: Point3) -> float:
        """From one take-off of a spare until the vehicle that it relieved can take off again."""
        return self.tour_s(name, pad, station) + self._fleet.swap_time_s

    def outlook(self, states: Sequence[VehicleState], stations: Sequence[Point3]) -> Outlook:
        """A steady-state estimate for these stations and these usable vehicles."""
        first = states[0]
        pad = first.home or self._router.heights.ground.on_surface(self._vehicles[first.name].pad)
        cycle_s = sum(self.cycle_s(first.name, pad, station) for station in stations) / len(stations)
        trips_s = cycle_s - self._fleet.swap_time_s
        reserve = self._fleet.reserve
        full_s = min(
            (state.endurance_s or 0.0) * (1 - reserve) / max((state.battery or 1.0) - reserve, 1e-6) for state in states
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
