"""Gets each vehicle to its goal by routes that keep clear of every other vehicle's claim.

A vehicle gets a new route only while it hovers or stands, so it never turns with momentum. One that has waited
long gets the right of way, and those that hover in its way step aside.
"""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count

from uav_placement.fleet.board import Task
from uav_placement.fleet.claims import Obstacles, Prism, along, claim_of
from uav_placement.fleet.routes import Route, Touchdown, is_landing
from uav_placement.fleet.routing import SINK_M_S, SPARE_ROOM_M, Router
from uav_placement.fleet.settings import FleetSettings
from uav_placement.fleet.state import Event, Phase, VehicleState
from uav_placement.model.arrays import Point3

_RESEND_S = 3.0
_RETRY_S = 3.0
_FIRST_PATIENCE_S = 15.0
_RIGHT_OF_WAY_AFTER_S = 25.0
_RIGHT_OF_WAY_FOR_S = 120.0
_DIVERT_AFTER_S = 20.0
_QUEUED_SLACK_S, _SHUT_OUT_SLACK_S = 80.0, 180.0
_ON_GOAL_M = 4.0
_WORTH_BRAKING_M = 100.0
_PAD_GROUP_M = 200.0
_FAILSAFE_DELAY_S, _SLOWEST_RETURN_M_S = 60.0, 4.0


@dataclass
class _Flight:
    speed_m_s: float
    sent: Route | None = None  # until the vehicle shows that it has received it
    pending: tuple[Point3, ...] = ()  # what that route claims
    sent_at: float = -math.inf
    end: Point3 | None = None  # of the last route
    heading_for: Point3 | None = None  # the goal that route was for; None while braking or stepping aside
    retry_at: float = -math.inf
    waiting_since: float | None = None
    had_way_at: float = -math.inf
    aside_tried_at: float = -math.inf
    lost_at: float | None = None


def gate_distance_m(pad: Point3, homes: Sequence[Point3], clearance_m: float) -> float:
    """How far from its pad a returning vehicle waits: outside the group of pads around it."""
    gaps_m = (math.dist(pad[:2], home[:2]) for home in homes)
    return max((gap_m for gap_m in gaps_m if gap_m < _PAD_GROUP_M), default=0.0) + 2 * clearance_m


class Traffic:
    def __init__(self, router: Router, fleet: FleetSettings, events: list[Event]) -> None:
        self._router, self._clearance_m, self._events = router, fleet.clearance_m, events
        self._heights = router.heights
        self._wall_margin_m = fleet.position_margin_m
        self._flights = {vehicle.name: _Flight(vehicle.speed_m_s) for vehicle in fleet.roster}
        # A restarted loop must not take a vehicle's last route for one of its own.
        self._route_ids = count(time.time_ns())
        self._right_of_way: tuple[str, Point3, Obstacles] | None = None
        self._states: Mapping[str, VehicleState] = {}
        self._claims: dict[str, list[Prism]] = {}
        self._time_s = 0.0

    def observe(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        self._time_s, self._states, self._claims = time_s, states, {}
        for name, state in states.items():
            flight = self._flights[name]
            if flight.sent and state.route_id == flight.sent.id:
                flight.sent, flight.pending = None, ()
            if state.phase is not Phase.LOST:
                flight.lost_at = None
            elif flight.lost_at is None:
                flight.lost_at = time_s

    def hazards(self) -> list[Prism]:
        """The claims of vehicles that are flying out of our hands."""
        phases = (Phase.LOST, Phase.OVERRIDDEN)
        astray = (name for name, state in self._states.items() if state.phase in phases or state.uncertainty_m)
        return [prism for name in astray for prism in self._claim(name)]

    def is_settled(self, name: str) -> bool:
        return self._flights[name].sent is None and not self._states[name].waypoints

    def progress(self, name: str) -> Task:
        """Of a vehicle that has a goal in the air."""
        if not self.is_settled(name):
            return Task.MOVING
        if not self._states[name].airborne:
            return Task.QUEUED
        return Task.ON_STATION if self._flights[name].waiting_since is None else Task.BLOCKED

    def direct(self, goals: Mapping[str, Point3]) -> dict[str, Route]:
        """The routes to send now. `goals` is in order of urgency; a vehicle without one stays where it is."""
        routes = dict(self._repeats())
        ours = [name for name, state in self._states.items() if state.phase in (Phase.READY, Phase.FLYING)]
        ours = [name for name in ours if self._states[name].position and self._flights[name].sent is None]
        self._evade(ours, routes)
        self._give_right_of_way(goals, routes)
        first = [self._right_of_way[0]] if self._right_of_way else []
        for name in dict.fromkeys([*first, *goals]):
            if name in ours and name not in routes:
                self._pursue(name, goals[name], routes)
        for name, flight in self._flights.items():
            if name not in goals or (name not in ours and flight.sent is None):
                flight.waiting_since = None
        return routes

    def _repeats(self) -> Iterator[tuple[str, Route]]:
        for name, state in self._states.items():
            flight = self._flights[name]
            if flight.sent and state.phase is not Phase.LOST and self._time_s - flight.sent_at >= _RESEND_S:
                moved = flight.pending and state.position and math.dist(state.position, flight.pending[0]) > _ON_GOAL_M
                if moved and flight.sent.waypoints:
                    # Its first leg would no longer be the one that is reserved.
                    flight.sent = Route(next(self._route_ids), ())
                flight.sent_at = self._time_s
                yield name, flight.sent

    def _evade(self, ours: Sequence[str], routes: dict[str, Route]) -> None:
        """Get out of the way of vehicles that do not keep to our routes."""
        steered = (Phase.READY, Phase.FLYING, Phase.WAITING)
        others = [name for name, state in self._states.items() if state.phase not in steered]
        threats = Obstacles((prism for name in others for prism in self._claim(name)), self._clearance_m)
        too_close_m = self._clearance_m - SPARE_ROOM_M
        for name in ours if threats.prisms else ():
            state, flight = self._states[name], self._flights[name]
            if state.position is None or threats.least_gap_m(self._claim(name)) >= too_close_m:
                continue
            if not state.waypoints:
                self._step_aside(name, threats, routes)
            elif flight.heading_for is not None:
                # One that is already on its way out is better left to go on.
                keeps_off = threats.seen_from(state.position).allows([state.position, *state.waypoints])
                if not (keeps_off and threats.least_gap_m_at(state.waypoints[-1]) >= too_close_m):
                    routes[name] = self._send(name, [], None)

    def _give_right_of_way(self, goals: Mapping[str, Point3], routes: dict[str, Route]) -> None:
        if self._right_of_way:
            name, goal, _ = self._right_of_way
            flight = self._flights[name]
            expired = self._time_s - flight.had_way_at > _RIGHT_OF_WAY_FOR_S
            if (
                expired
                or flight.waiting_since is None
                or math.dist(goals.get(name, (math.inf,) * 3), goal) > _ON_GOAL_M
            ):
                self._right_of_way = None
        if self._right_of_way is None:
            self._right_of_way = self._next_right_of_way(goals)
        if self._right_of_way:
            holder, _, way = self._right_of_way
            for name, state in self._states.items():
                hovers = state.phase is Phase.FLYING and self.is_settled(name)
                if name != holder and hovers and way.least_gap_m(self._claim(name)) < self._clearance_m:
                    if name in goals:
                        self._pursue(name, goals[name], routes)
                    if name not in routes:
                        self._step_aside(name, way, routes)

    def _next_right_of_way(self, goals: Mapping[str, Point3]) -> tuple[str, Point3, Obstacles] | None:
        """Landings come first, and then whoever has gone longest without it."""
        overdue = [
            (not is_landing(goal), max(flight.waiting_since, flight.had_way_at), name)
            for name, goal in goals.items()
            if (flight := self._flights[name]).waiting_since is not None
            and self._time_s - flight.waiting_since > _RIGHT_OF_WAY_AFTER_S
            and self._time_s - flight.had_way_at > _RIGHT_OF_WAY_AFTER_S
        ]
        for *_, name in sorted(overdue):
            state, flight = self._states[name], self._flights[name]
            assert state.position is not None
            flight.had_way_at = self._time_s
            # Vehicles that stay where they are whatever we say.
            stuck = [key for key, other in self._states.items() if other.phase not in _MOVES_ON]
            if way := self._advance(name, goals[name], self._obstacles(name, stuck), math.inf):
                return name, goals[name], Obstacles(along(way), self._clearance_m)
        return None

    def _pursue(self, name: str, goal: Point3, routes: dict[str, Route]) -> None:
        state, flight = self._states[name], self._flights[name]
        assert state.position is not None
        if state.waypoints:
            if self._should_turn(state, flight, goal):
                routes[name] = self._send(name, [], None)
            return
        if not is_landing(goal) and math.dist(state.position, goal) <= (_ON_GOAL_M if flight.end == goal else 1.0):
            flight.waiting_since = None
            return
        if self._time_s < flight.retry_at:
            return
        if flight.waiting_since is None:
            flight.waiting_since = self._time_s
        waited_s = self._time_s - flight.waiting_since
        obstacles = self._obstacles(name, list(self._states), yields=True)
        route = self._advance(name, goal, obstacles, _FIRST_PATIENCE_S + 2 * waited_s)
        if route is None and is_landing(goal) and waited_s > _DIVERT_AFTER_S:
            route = self._divert(name, goal, obstacles)
        flight.retry_at = self._time_s + _RETRY_S + min(waited_s / 10, 2 * _RETRY_S)
        if route:
            routes[name] = self._send(name, route, goal)
            flight.waiting_since = None
        elif state.position[2] > self._heights.ceiling_at(state.position) + SPARE_ROOM_M / 2:
            # A failsafe has left it above the ceiling, and it must not wait there.
            self._step_aside(name, Obstacles((), self._clearance_m), routes)

    def _should_turn(self, state: VehicleState, flight: _Flight, goal: Point3) -> bool:
        """Whether to brake now, rather than finish a route whose goal has changed."""
        assert state.position is not None
        end = state.waypoints[-1]
        if flight.heading_for is None:
            # Someone else's route, or one from before a restart, is not known to be clear.
            is_foreign = flight.end is None and flight.sent_at == -math.inf
            return is_foreign and not is_landing(end) and self._is_crossing(state)
        if math.dist(flight.heading_for, goal) <= _ON_GOAL_M or not state.airborne:
            return False
        extra_m = math.dist(state.position, end) + math.dist(end, goal) - math.dist(state.position, goal)
        return extra_m > _WORTH_BRAKING_M and (not is_landing(end) or len(state.waypoints) > 2)

    def _is_crossing(self, state: VehicleState) -> bool:
        gap_m = self._obstacles(state.name, list(self._states)).least_gap_m(self._claim(state.name))
        return gap_m < self._clearance_m - SPARE_ROOM_M

    def _advance(self, name: str, goal: Point3, obstacles: Obstacles, patience_s: float) -> list[Point3] | None:
        position = self._states[name].position
        assert position is not None
        homes = [state.home for state in self._states.values() if state.home]
        gate_m = gate_distance_m(goal, homes, self._clearance_m)
        speed_m_s = self._flights[name].speed_m_s
        is_shared = sum(math.dist(goal[:2], home[:2]) < self._clearance_m for home in homes) > 1
        route = None
        if is_landing(goal) and is_shared:
            route = self._router.sink_beside(position, goal, obstacles, speed_m_s, gate_m)
        return route or self._router.advance(position, goal, obstacles, speed_m_s, patience_s, gate_m)

    def _divert(self, name: str, pad: Point3, obstacles: Obstacles) -> list[Point3] | None:
        """Land beside the pads when the battery cannot wait for ours; sooner if it may never come free."""
        state = self._states[name]
        assert state.position is not None
        speed_m_s = self._flights[name].speed_m_s
        needed_s = abs(state.position[2] - pad[2]) / SINK_M_S + math.dist(state.position[:2], pad[:2]) / speed_m_s
        stuck = self._obstacles(name, [key for key, other in self._states.items() if other.phase not in _MOVES_ON])
        only_queued = stuck.allows([pad, self._heights.clipped(pad)])
        if (state.endurance_s or 0.0) > needed_s + (_QUEUED_SLACK_S if only_queued else _SHUT_OUT_SLACK_S):
            return None
        taken = [point for other in self._states.values() for point in (other.home, other.position) if point]
        ground = self._heights.ground
        for share in (1.3, 2, 3, 4.5):
            for x, y in sorted(
                self._router.ring(pad, share * self._clearance_m), key=partial(math.dist, state.position[:2])
            ):
                spot = Touchdown.under((x, y), ground)
                is_free = all(math.dist(spot, point) > self._clearance_m / 3 for point in taken)
                if not is_free or ground.is_indoors(spot) or ground.has_wall_near(spot, self._wall_margin_m):
                    continue
                if route := self._router.find(state.position, spot, obstacles, speed_m_s, 60.0):
                    text = f"its pad is blocked and its battery is low; landing at ({x:.0f}, {y:.0f})"
                    self._events.append(Event(self._time_s, text, name, warning=True))
                    return route
        return None

    def _step_aside(self, name: str, avoid: Obstacles, routes: dict[str, Route]) -> None:
        state, flight = self._states[name], self._flights[name]
        if state.position and state.airborne and self._time_s - flight.aside_tried_at >= _RETRY_S:
            flight.aside_tried_at = self._time_s
            obstacles = self._obstacles(name, list(self._states))
            route = self._router.step_aside(state.position, obstacles, avoid, flight.speed_m_s)
            if route := route or self._back_down(state):
                routes[name] = self._send(name, route, None)

    def _back_down(self, state: VehicleState) -> list[Point3] | None:
        """One that was stopped just over its pad has no way out but up, which others' claims can shut, or down."""
        assert state.position is not None
        is_low = self._router.over_floor_m(state.position) < SPARE_ROOM_M
        if not (is_low and state.home and math.dist(state.position[:2], state.home[:2]) <= _ON_GOAL_M):
            return None
        route = [state.position, Touchdown.under(state.position, self._heights.ground)]
        return route if self._obstacles(state.name, list(self._states)).allows(route) else None

    def _obstacles(self, name: str, others: Sequence[str], yields: bool = False) -> Obstacles:
        prisms = [prism for other in others if other != name for prism in self._claim(other)]
        if yields and self._right_of_way and self._right_of_way[0] != name:
            prisms += self._right_of_way[2].prisms
        obstacles, state = Obstacles(prisms, self._clearance_m), self._states[name]
        return obstacles.seen_from(state.position) if state.airborne and state.position else obstacles

    def _claim(self, name: str) -> list[Prism]:
        if name not in self._claims:
            state, flight = self._states[name], self._flights[name]
            claim = claim_of(state, self._heights.highest_z, flight.pending)
            if claim and flight.lost_at is not None and state.position:
                claim = self._claim_after_loss(state, claim, self._time_s - flight.lost_at, flight.pending)
            self._claims[name] = claim
        return self._claims[name]

    def _claim_after_loss(
        self, state: VehicleState, claim: list[Prism], lost_for_s: float, pending: Sequence[Point3]
    ) -> list[Prism]:
        """A failsafe return is over after a while. With no failsafe, it hovers until its battery is out."""
        assert state.position is not None
        points = [state.position, *state.waypoints, *pending]
        farthest_m = max(math.dist(point[:2], (state.home or point)[:2]) for point in points)
        ground = self._heights.ground
        descent_m = max(prism.high for prism in claim) - ground.surface_at(state.home or state.position)
        return_s = _FAILSAFE_DELAY_S + farthest_m / _SLOWEST_RETURN_M_S + descent_m
        if lost_for_s < return_s:
            return claim
        is_coming_down = any(is_landing(point) and point[:2] == state.position[:2] for point in state.waypoints[:1])
        if state.returning or is_coming_down or not (state.airborne or pending):
            return []
        hover = [point for point in points if point[2] > ground.surface_at(point) + SPARE_ROOM_M] or points
        return along(hover) if lost_for_s < 2 * (state.endurance_s or 0.0) + 2 * return_s else []

    def _send(self, name: str, points: list[Point3], goal: Point3 | None) -> Route:
        flight = self._flights[name]
        flight.sent, flight.sent_at = Route(next(self._route_ids), tuple(points[1:])), self._time_s
        flight.pending, flight.heading_for, flight.end = tuple(points), goal, points[-1] if points else None
        self._claims.pop(name, None)
        return flight.sent


_MOVES_ON = (Phase.READY, Phase.FLYING, Phase.LANDING, Phase.WAITING, Phase.RETURNING)
