"""Who serves at which station, who relieves whom, and who goes home."""

import math
from collections.abc import Mapping, Sequence

from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from uav_placement.fleet.dispatch.batteries.rotation import Rotation
from uav_placement.fleet.dispatch.stations.replanning import Replanner
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.routes import Touchdown
from uav_placement.fleet.routing import SPARE_ROOM_M, Router
from uav_placement.fleet.settings import FleetSettings
from uav_placement.fleet.state import Event, Phase, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.radio import Radio

_BATTERY_REVIEW_S = 5.0
_LEAST_SERVICE_S = 60.0
_STAND_IN_AHEAD_S = 30.0
_TAKE_OFF_COST_M = 1e6  # so that a vehicle in the air is always used before one on the ground
_FULL_BATTERY_WORTH_M = 1000.0


class Duty:
    def __init__(
        self,
        router: Router,
        rotation: Rotation,
        relays: Relays,
        radio: Radio,
        fleet: FleetSettings,
        events: list[Event],
    ) -> None:
        self._relays, self._radio = relays, radio
        self._router, self._fleet, self._events = router, fleet, events
        self.rotation = rotation
        self.posts: dict[str, Point3] = {}
        self.numbers: dict[str, int] = {}  # of the stations in `posts`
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

    def must_leave(self, states: Mapping[str, VehicleState]) -> set[str]:
        return {name for name, state in states.items() if state.wants_home or self._spans_s.get(name, math.inf) <= 0}

    def leaves_in_s(self, time_s: float, name: str) -> float | None:
        if name not in self._spans_s:
            return None
        return max(self._spans_s[name] - (time_s - self._reviewed_s), 0.0)

    def review_batteries(self, time_s: float, states: Mapping[str, VehicleState], plan: Replanner) -> None:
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
        stations = list(plan.stations.values())
        self._fit = {name for name in ready if self._has_charge(states[name], stations)}
        self._send_relief(time_s, states)
        self._call_stand_in(time_s, states, plan)

    def goals(
        self, time_s: float, states: Mapping[str, VehicleState], stations: Mapping[int, Point3], awaits_plan: bool
    ) -> dict[str, Point3]:
        """Where each vehicle should go, the most urgent first. Those with no work go home."""
        self._finish_reliefs(time_s, states)
        crew = [name for name in self.available(states) if name not in self._relieving]
        if (stations, crew) != self._matched:
            self._matched = (stations, crew)
            had_too_far, self._too_far = bool(self._too_far), []
            self.numbers = self._match(states, crew, stations)
            self.posts = {name: stations[number] for name, number in self.numbers.items()}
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
        # The farthest first, since they have the longest way, and their pads lie outermost.
        farthest_first = sorted(
            self.posts, key=lambda name: -math.dist(states[name].home or (0, 0, 0), self.posts[name])
        )
        work = {**beside, **{name: self.posts[name] for name in farthest_first}}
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

    def _unrelieved(self) -> dict[str, float]:
        """How long each may stay that has a station, and no relief on the way."""
        settled = {*self._spent, *self._relieving, *self._relieving.values()}
        return {name: span_s for name, span_s in self._spans_s.items() if name in self.posts and name not in settled}

    def _send_relief(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        waiting = self._unrelieved()
        on_the_ground = self._fit - set(self.posts) - set(self._relieving)
        in_service = (Phase.READY, Phase.WAITING, Phase.FLYING, Phase.LANDING)
        spares = sum(state.phase in in_service and not state.wants_home for state in states.values()) - len(self.posts)
        if self._radio.model.shared:
            spares = len(states)  # so that nobody is relieved early: each trip drowns the cells on its way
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

    def _call_stand_in(self, time_s: float, states: Mapping[str, VehicleState], plan: Replanner) -> None:
        """When no spare will come for a relay, the end of a branch that matters less gives up its own station."""
        spans_s = self._unrelieved()
        relays = [name for name in spans_s if self._relays.is_needed(name)]
        if not relays:
            return
        relay = min(relays, key=spans_s.__getitem__)
        slacks_s = {
            name: spans_s[relay] - self.rotation.trip_s(name, self.posts[name], self.posts[relay])
            for name in spans_s
            if name not in relays and spans_s[name] > spans_s[relay] and states[name].phase is Phase.FLYING
        }
        if min(slacks_s.values(), default=math.inf) > _STAND_IN_AHEAD_S:
            return
        # On a tie, the relay leaves and nobody moves.
        missed_least = max([relay, *slacks_s], key=lambda name: plan.coverage_without(self.numbers[name]))
        if missed_least != relay and slacks_s[missed_least] <= _STAND_IN_AHEAD_S:
            self._relieving[missed_least] = relay
            self._events.append(Event(time_s, f"leaving its station to take over from the relay {relay}", missed_least))

    def _can_hand_over(self, name: str, spare_at: Point3) -> bool:
        station, near_m = self.posts[name], 2 * self._fleet.clearance_m
        if self._radio.model.shared:
            # Two in one cell drown each other, so the first leaves as the second comes in.
            near_m = max(near_m, self._radio.footprint_m(self._router.heights.height_at(station)))
        return math.dist(spare_at, station) < near_m and not self._relays.is_needed(name)

    def _finish_reliefs(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        available = self.available(states) if self._relieving else []
        for spare, name in list(self._relieving.items()):
            position = states[spare].position
            if spare not in available or name not in available or name not in self.posts:
                del self._relieving[spare]
            elif position and self._can_hand_over(name, position):
                del self._relieving[spare]
                self._spent.add(name)
                self.numbers[spare] = self.numbers.pop(name)
                self._events.append(Event(time_s, f"relieved by {spare}", name))

    def _match(
        self, states: Mapping[str, VehicleState], crew: list[str], stations: Mapping[int, Point3]
    ) -> dict[str, int]:
        """Vehicles in the air keep their stations, and the rest are shared out for the least travel in all."""
        numbers = {
            name: number
            for name, number in self.numbers.items()
            if name in crew and number in stations and states[name].phase is Phase.FLYING
        }
        free = [name for name in crew if name not in numbers]
        vacant = sorted(stations.keys() - numbers.values())
        if not (free and vacant):
            return numbers
        # The slight power makes vehicles in a row shift up rather than pass one another.
        cost_m = cdist([states[name].position for name in free], [stations[number] for number in vacant]) ** 1.001
        for row, name in enumerate(free):
            if states[name].phase is Phase.READY:
                cost_m[row] += _TAKE_OFF_COST_M - _FULL_BATTERY_WORTH_M * (states[name].battery or 0.0)
        for row, column in zip(*linear_sum_assignment(cost_m), strict=True):
            state, station = states[free[row]], stations[vacant[column]]
            if state.phase is Phase.READY and not self._has_charge(state, [station]):
                self._too_far.append(station)
            else:
                numbers[state.name] = vacant[column]
        return numbers

    def _beside(self, spare: VehicleState, station: Point3) -> Point3:
        """Where a spare waits for the station: to one side, out of the other's way home, and with its links."""
        pad = spare.home or station
        across = math.atan2(pad[1] - station[1], pad[0] - station[0]) + math.pi / 2
        gap_m = self._fleet.clearance_m + SPARE_ROOM_M
        level = [(x, y, station[2]) for x, y in self._router.ring(station, gap_m + 2, across)]
        below = (*station[:2], station[2] - gap_m)
        places = [self._router.heights.clipped(place) for place in (*level, below)]
        posts = list(self.posts.values())
        free = [place for place in places if all(math.dist(place, post) >= gap_m - 1e-6 for post in posts)] or places
        lost_links = self._relays.lost_links(station, free, posts)
        return free[lost_links.index(min(lost_links))]
