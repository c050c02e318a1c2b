"""Who serves at which station, who relieves whom, and who goes home."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from uav_placement.fleet.dispatch.rotation import Rotation
from uav_placement.fleet.routes import Touchdown
from uav_placement.fleet.routing import SPARE_ROOM_M, Router
from uav_placement.fleet.settings import FleetSettings
from uav_placement.fleet.state import Event, Phase, VehicleState
from uav_placement.model.arrays import Point3

_BATTERY_REVIEW_S = 5.0
_LEAST_SERVICE_S = 60.0
_TAKE_OFF_COST_M = 1e6  # so that a vehicle in the air is always used before one on the ground
_FULL_BATTERY_WORTH_M = 1000.0
_KEEP_WORTH_M = 5.0


class Duty:
    def __init__(self, router: Router, rotation: Rotation, fleet: FleetSettings, events: list[Event]) -> None:
        self._router, self._fleet, self._events = router, fleet, events
        self.rotation = rotation
        self.posts: dict[str, Point3] = {}
        self._too_far: list[Point3] = []  # stations that no ready vehicle has the charge for
        self._relieving: dict[str, str] = {}  # spare, and whom it relieves
        self._spent: set[str] = set()  # flying, but done until they have landed
        self._fit: set[str] = set()  # on the ground, with the charge for a tour
        self._ready: set[str] = set()
        self._reviewed_s = -math.inf
        self._spans_s: dict[str, float] = {}  # how long each could stay, at the last review
        self._matched: tuple[object, ...] = ()

    def available(self, states: Mapping[str, VehicleState]) -> list[str]:
        """The vehicles that could serve now, those on their way to relieve another included."""
        return [
            name
            for name, state in states.items()
            if state.position
            and not state.wants_home
            and (
                name not in self._spent
                if state.phase is Phase.FLYING
                else state.phase is Phase.READY and name in self._fit
            )
        ]

    def is_relieving(self, name: str) -> bool:
        return name in self._relieving

    def leaves_in_s(self, time_s: float, name: str) -> float | None:
        if name not in self._spans_s:
            return None
        return max(self._spans_s[name] - (time_s - self._reviewed_s), 0.0)

    def review_batteries(self, time_s: float, states: Mapping[str, VehicleState], stations: Sequence[Point3]) -> None:
        self._spent = {name for name in self._spent if states[name].airborne}
        ready = {name for name, state in states.items() if state.phase is Phase.READY}
        if time_s - self._reviewed_s < _BATTERY_REVIEW_S and ready == self._ready:
            return
        self._reviewed_s, self._ready = time_s, ready
        flying = [state for state in states.values() if state.airborne and state.phase in (Phase.FLYING, Phase.HOLDING)]
        self._spans_s = spans_s = self.rotation.time_to_leave_s(flying)
        for name, span_s in spans_s.items():
            if span_s <= 0 and name not in self._spent:
                self._spent.add(name)
                self._events.append(Event(time_s, f"leaving with {states[name].battery or 0:.0%} of its battery", name))
        self._fit = {name for name in ready if self._has_charge(states[name], stations)}
        self._send_relief(time_s, states, {name: span_s for name, span_s in spans_s.items() if name in self.posts})

    def goals(
        self, time_s: float, states: Mapping[str, VehicleState], stations: Sequence[Point3], awaits_plan: bool
    ) -> dict[str, Point3]:
        """Where each vehicle should go, the most urgent first. Those with no work go home."""
        self._finish_reliefs(time_s, states)
        crew = [name for name in self.available(states) if name not in self._relieving]
        if (stations, crew) != self._matched:
            self._matched = (stations, crew)
            had_too_far, self._too_far = bool(self._too_far), []
            self.posts = self._match(states, crew, stations)
            if self._too_far and not had_too_far:
                text = (
                    f"{len(self._too_far)} station(s) stay empty: too far for the charge of the vehicles that are ready"
                )
                self._events.append(Event(time_s, text, warning=True))
        beside = {
            spare: self._beside(states[spare], self.posts[name])
            for spare, name in self._relieving.items()
            if name in self.posts
        }
        work = {**beside, **self.posts}
        idle = [state for name, state in states.items() if state.phase is Phase.FLYING and name not in work]
        if awaits_plan or not stations:
            # As after a restart: a vehicle that could serve stays where it is, until a plan has had no use for it.
            idle = [state for state in idle if state.name not in crew]
        homes = {
            state.name: Touchdown.under(state.home, self._router.heights.ground)
            for state in sorted(idle, key=lambda state: state.endurance_s or 0.0)
            if state.home
        }
        return {**homes, **work}

    def _has_charge(self, state: VehicleState, stations: Sequence[Point3]) -> bool:
        """Whether a vehicle on the ground could do some good at the nearest of these."""
        if state.position is None or state.endurance_s is None:
            return False
        pad = state.position
        nearest = min(stations, key=lambda station: math.dist(station, pad), default=pad)
        return state.endurance_s > self.rotation.tour_s(state.name, pad, nearest) + _LEAST_SERVICE_S

    def _send_relief(self, time_s: float, states: Mapping[str, VehicleState], spans_s: dict[str, float]) -> None:
        waiting = {
            name: span_s for name, span_s in spans_s.items() if name not in {*self._spent, *self._relieving.values()}
        }
        on_the_ground = self._fit - set(self.posts) - set(self._relieving)
        in_service = (Phase.READY, Phase.WAITING, Phase.FLYING, Phase.LANDING)
        spares = sum(state.phase in in_service and not state.wants_home for state in states.values()) - len(self.posts)
        if not (waiting and on_the_ground):
            return
        name = min(waiting, key=waiting.__getitem__)
        spare = max(sorted(on_the_ground), key=lambda key: states[key].endurance_s or 0.0)
        pad, station = states[spare].position, self.posts[name]
        assert pad is not None
        out_s = self.rotation.trip_s(spare, pad, station)
        cycle_s = self.rotation.cycle_s(spare, pad, station)
        # One that arrives no fresher than the vehicle it relieves would gain nothing.
        fresher = (states[spare].endurance_s or 0.0) - (states[name].endurance_s or 0.0) > out_s + _LEAST_SERVICE_S
        if fresher and self.rotation.relief_is_due(
            list(waiting.values()), out_s, cycle_s, spares, len(self._relieving)
        ):
            self._relieving[spare] = name
            self._events.append(Event(time_s, f"starting to relieve {name}", spare))

    def _finish_reliefs(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        available = self.available(states) if self._relieving else []
        for spare, name in list(self._relieving.items()):
            position = states[spare].position
            if spare not in available or name not in available or name not in self.posts:
                del self._relieving[spare]
            elif position and math.dist(position, self.posts[name]) < 2 * self._fleet.clearance_m:
                del self._relieving[spare]
                self._spent.add(name)
                self._events.append(Event(time_s, f"relieved by {spare}", name))

    def _match(
        self, states: Mapping[str, VehicleState], crew: list[str], stations: Sequence[Point3]
    ) -> dict[str, Point3]:
        """Least travel in all. The slight power makes vehicles in a row shift up rather than pass one another."""
        if not (crew and stations):
            return {}
        cost_m = cdist(np.array([states[name].position for name in crew]), np.array(stations)) ** 1.001
        for row, name in enumerate(crew):
            if states[name].phase is Phase.READY:
                cost_m[row] += _TAKE_OFF_COST_M - _FULL_BATTERY_WORTH_M * (states[name].battery or 0.0)
            if self.posts.get(name) in stations:
                cost_m[row, stations.index(self.posts[name])] -= _KEEP_WORTH_M
        posts = {crew[row]: stations[column] for row, column in zip(*linear_sum_assignment(cost_m), strict=True)}
        grounded = (name for name in posts if states[name].phase is Phase.READY)
        self._too_far = [
            posts.pop(name) for name in list(grounded) if not self._has_charge(states[name], [posts[name]])
        ]
        return posts

    def _beside(self, spare: VehicleState, station: Point3) -> Point3:
        """Where a spare waits for the station: to one side, out of the other's way home."""
        pad = spare.home or station
        across = math.atan2(pad[1] - station[1], pad[0] - station[0]) + math.pi / 2
        gap_m = self._fleet.clearance_m + SPARE_ROOM_M
        level = [(x, y, station[2]) for x, y in self._router.ring(station, gap_m + 2, across)]
        below = (*station[:2], station[2] - gap_m)
        places = [self._router.heights.clipped(place) for place in (*level, below)]
        free = (place for place in places if all(math.dist(place, post) >= gap_m for post in self.posts.values()))
        return next(free, places[0])
