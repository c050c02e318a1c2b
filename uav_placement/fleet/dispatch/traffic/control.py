"""Decides who gets a route now. `modes` has the table that it walks, and `wait_for` says who goes first."""

import math
from collections.abc import Callable, Collection, Container, Mapping
from itertools import islice

from uav_placement.fleet.board import Task
from uav_placement.fleet.claims import Obstacles
from uav_placement.fleet.crewed.avoidance import Avoidance
from uav_placement.fleet.dispatch.traffic.lanes import Lanes
from uav_placement.fleet.dispatch.traffic.ledger import ON_GOAL_M, Ledger
from uav_placement.fleet.dispatch.traffic.modes import STILL, UNDER_WAY, WAITING, Mode, Trigger, counts
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.dispatch.traffic.wait_for import NO_TIME_TO_LOSE_S, WaitForGraph
from uav_placement.fleet.dispatch.traffic.ways import Ways, first_part
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.pads import route_heights
from uav_placement.fleet.routes import Route, Touchdown, is_landing
from uav_placement.fleet.routing import SPARE_ROOM_M, Router
from uav_placement.fleet.state import Event, Phase, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.site.volumes import Volume

_SEARCH_PERIOD_S = 3.0  # only to save work: a search that has just failed would fail again
_WORTH_BRAKING_M = 100.0
_HOPS_TRIED_FOR_THE_CHAIN = 12
_TASKS = {
    Mode.AVOIDING: Task.AVOIDING,
    Mode.RELAYING: Task.RELAYING,
    **dict.fromkeys(WAITING, Task.BLOCKED),
    **dict.fromkeys(UNDER_WAY, Task.MOVING),
}


class Traffic:
    """`must_brake` says whether the airspace has closed across a vehicle's route."""

    def __init__(
        self,
        router: Router,
        lanes: Lanes,
        relays: Relays,
        avoidance: Avoidance,
        must_brake: Callable[[VehicleState], bool],
        fleet: FleetSettings,
        events: list[Event],
    ) -> None:
        self._lanes, self._relays, self._avoidance, self._events = lanes, relays, avoidance, events
        self._router, self._clearance_m, self._must_brake = router, fleet.clearance_m, must_brake
        self._ledger = Ledger(fleet, route_heights(router.limits.lasting, fleet))
        self._ways = Ways(self._ledger, router, lanes, fleet)
        self._graph = WaitForGraph(self._ledger, self._ways, relays, fleet.clearance_m)
        self._reviewed_s, self._airspace = -math.inf, router.limits
        self._must_leave: Collection[str] = ()
        self._endangered: Collection[str] = ()

    @property
    def is_gridlocked(self) -> bool:
        """Whether some relays can reach their goals only by breaking the backhaul."""
        return bool(self._graph.gridlocked)

    def observe(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        self._ledger.observe(time_s, states)
        self._relays.observe(states, self.pending())

    def pending(self) -> dict[str, tuple[Point3, ...]]:
        """The routes that have been sent and not yet shown to have arrived, each from where it starts."""
        return {name: flight.pending for name, flight in self._ledger.flights.items()}

    def hazards(self) -> list[Volume]:
        """The claims of vehicles that are flying out of our hands."""
        astray = (
            name
            for name, state in self._ledger.states.items()
            if state.phase is Phase.OVERRIDDEN or state.is_position_stale or state.off_course
        )
        return [volume for name in astray for volume in self._ledger.claim(name)]

    def shut_in(self) -> list[str]:
        """Those that are ready, but cannot climb from their pads while a vehicle that we cannot move is near."""
        ledger, heights = self._ledger, self._router.heights
        pads = {name: state.position for name, state in ledger.states.items() if state.phase is Phase.READY}
        if not (pads and (stuck := [name for name in ledger.states if ledger.is_stuck(name) and ledger.claim(name)])):
            return []
        obstacles = Obstacles((volume for name in stuck for volume in ledger.claim(name)), self._clearance_m)
        return [name for name, pad in pads.items() if pad and not obstacles.allows([pad, heights.clipped(pad)])]

    def progress(self, name: str) -> Task:
        """Of a vehicle that has a goal in the air."""
        mode = self._ledger.flights[name].mode
        if mode not in UNDER_WAY | {Mode.AVOIDING} and not self._ledger.states[name].airborne:
            return Task.QUEUED
        return _TASKS.get(mode, Task.ON_STATION)

    def direct(self, goals: Mapping[str, Point3], must_leave: Collection[str], may_break: bool) -> None:
        """Decides the next routes. `goals` is in order of urgency; a vehicle without one stays where it is.

        Those that `must_leave` do not wait for the backhaul. `may_break` says that the goals are worth a break in it.
        """
        ledger, graph, goals = self._ledger, self._graph, self._ways.in_columns(goals)
        self._must_leave = must_leave
        self._lanes.observe(ledger.states, goals)
        self._relays.note_leaving([name for name, goal in goals.items() if is_landing(goal)])
        ours = [name for name in ledger.states if self._is_ours(name) and ledger.flights[name].sent is None]
        threatened = self._avoidance.direct(ledger, ours, goals, lambda name, route: self._send(name, route, None))
        for name in ledger.states:
            ledger.note(name, self._seen(name, goals.get(name), name in threatened))
        goals = {**goals, **self._pads_of_the_unaided()}
        self._evade(ours)
        for name in self._withdraw_the_outdated(goals):
            ledger.note(name, self._seen(name, goals.get(name), name in threatened))
        graph.end_rights(goals)
        is_review = ledger.time_s - self._reviewed_s >= _SEARCH_PERIOD_S
        for name in dict.fromkeys([*graph.rights, *goals]):
            self._pursue(name, goals[name])
        if is_review:
            self._reviewed_s = ledger.time_s
            graph.end_rights(goals)
            graph.review(goals)
            self._clear_the_ways()
            self._end_gridlock(goals, may_break)

    def unhurried(self) -> list[str]:
        """Those whose new routes lead to a goal, with no danger and no low battery to drive them."""
        new = (name for name, flight in self._ledger.flights.items() if flight.sent and not flight.is_out)
        return [name for name in new if self._has_time(name)]

    def take_routes(self, but_for: Container[str]) -> dict[str, Route]:
        """The routes to send now. That of an unhurried one of these keeps its airspace, and goes out later."""
        return dict(self._ledger.due([name for name in self.unhurried() if name in but_for]))

    def _has_time(self, name: str) -> bool:
        state, goal = self._ledger.states[name], self._ledger.flights[name].heading_for
        if goal is None or state.position is None or self._is_in_danger(name):
            return False
        if state.airborne and not self._router.limits.contains(self._router.heights.clipped(state.position)):
            return False
        return self._graph.priority(name, goal).slack_s > NO_TIME_TO_LOSE_S

    def _is_in_danger(self, name: str) -> bool:
        return self._avoidance.has_threats or name in self._endangered

    def _withdraw_the_outdated(self, goals: Mapping[str, Point3]) -> list[str]:
        """A route that was held back must not go out if it would not be chosen now."""
        has_changed, self._airspace = self._router.limits is not self._airspace, self._router.limits
        outdated = [
            name
            for name, flight in self._ledger.flights.items()
            if flight.sent and flight.heading_for and not flight.is_out and flight.sent_at < self._ledger.time_s
            if has_changed
            or self._is_in_danger(name)
            or not (self._is_ours(name) and name in goals and math.dist(goals[name], flight.heading_for) <= ON_GOAL_M)
        ]
        for name in outdated:
            self._ledger.withdraw(name)
        return outdated

    def _is_ours(self, name: str) -> bool:
        state = self._ledger.states[name]
        return state.phase in (Phase.READY, Phase.FLYING) and state.position is not None

    def _seen(self, name: str, goal: Point3 | None, is_threatened: bool) -> Trigger:
        state, flight = self._ledger.states[name], self._ledger.flights[name]
        if not (self._is_ours(name) and state.position):
            is_still = not (state.returning or state.waypoints) or state.announcing
            is_unaided = state.phase is Phase.RETURNING and is_still and state.position and state.home
            return Trigger.SEEKS_OWN_WAY if is_unaided else Trigger.NOT_OURS
        if is_threatened:
            return Trigger.THREATENED
        if not self._ledger.is_settled(name):
            return Trigger.UNDER_WAY
        if goal is None:
            return Trigger.HAS_NO_GOAL
        is_there = math.dist(state.position, goal) <= (ON_GOAL_M if flight.end == goal else 1.0)
        return Trigger.AT_GOAL if is_there and not is_landing(goal) else Trigger.SHORT_OF_GOAL

    def _pads_of_the_unaided(self) -> dict[str, Point3]:
        ledger, ground = self._ledger, self._router.heights.ground
        unaided = (ledger.states[name] for name in ledger.in_modes({Mode.UNAIDED}))
        return {state.name: Touchdown.under(state.home, ground) for state in unaided if state.home}

    def _evade(self, ours: Collection[str]) -> None:
        """Get out of the way of vehicles that do not keep to our routes."""
        ledger, steered = self._ledger, (Phase.READY, Phase.FLYING, Phase.WAITING)
        others = [name for name, state in ledger.states.items() if state.phase not in steered or state.off_course]
        self._endangered = ()
        if not others:
            return
        volumes, too_close_m = (
            [volume for name in others for volume in ledger.claim(name)],
            self._clearance_m - SPARE_ROOM_M,
        )
        self._endangered = near = ledger.nearer_than(too_close_m, volumes)
        for name in (name for name in ours if name in near):
            state, flight, threats = ledger.states[name], ledger.flights[name], Obstacles(volumes, self._clearance_m)
            if state.position is None or state.off_course:
                continue
            if flight.mode in STILL:
                self._step_aside(name, threats)
            elif flight.heading_for is not None:
                # One that is already on its way out is better left to go on.
                keeps_off = threats.seen_from(state.position).allows([state.position, *state.waypoints])
                if not (keeps_off and threats.least_gap_m_at((state.position, *state.waypoints)[-1]) >= too_close_m):
                    self._decide(name, Trigger.BRAKE, [])

    def _pursue(self, name: str, goal: Point3) -> None:
        ledger = self._ledger
        state, flight = ledger.states[name], ledger.flights[name]
        if flight.mode is Mode.MOVING and flight.sent is None and self._should_turn(name, goal):
            self._decide(name, Trigger.BRAKE, [])
        if not (counts(flight.mode, Trigger.SEND_ON) and state.position):
            return
        right = self._graph.rights.get(name)
        is_cleared = right is not None and not ledger.blockers(name, [state.position, *right.route[1:]])
        period_s = _SEARCH_PERIOD_S * (min(1 + flight.waited_s / 15, 3) if self._graph.blockers(name) else 1)
        if ledger.time_s - flight.searched_at < (1 if is_cleared else period_s):
            return
        is_too_high = state.position[2] > self._router.heights.ceiling_at(state.position) + SPARE_ROOM_M / 2
        is_inside = name in self._router.tethered or self._router.airspace.contains_xy(state.position)
        is_out_of_bounds = is_too_high or not is_inside
        minds_the_chain = self._relays.network and not is_out_of_bounds and name not in self._must_leave
        is_needed = minds_the_chain and not self._relays.allows(name, self._ways.direct(name, goal))
        ledger.note(name, Trigger.HOLD_AS_RELAY if is_needed else Trigger.RELEASE)
        if is_needed:
            return
        route = self._route(name, goal, is_cleared)
        if route and self._avoidance.allows(name, route) and (not minds_the_chain or self._relays.allows(name, route)):
            self._decide(name, Trigger.SEND_ON, route, goal)
            return
        flight.searched_at = ledger.time_s
        if is_too_high:
            # A failsafe has left it above the ceiling, and it must not wait there.
            self._step_aside(name, Obstacles((), self._clearance_m))

    def _route(self, name: str, goal: Point3, is_cleared: bool) -> list[Point3] | None:
        obstacles, priority = self._graph.obstacles(name, goal), self._graph.priority(name, goal)
        patience_s = math.inf if is_cleared else self._ways.patience_s(name, goal)
        if route := self._ways.towards(name, goal, obstacles, patience_s, keeps_to_lanes=not priority.is_due):
            return route if name in self._router.tethered else first_part(route)
        if name in self._router.tethered:
            return None
        if priority.is_overdue and (route := self._ways.trailing(name, goal, obstacles)):
            return route
        if not (is_landing(goal) and priority.is_due):
            return None
        if route := self._ways.sinking(name, goal, obstacles):
            return route
        if route := self._ways.diversion(name, goal, obstacles):
            text = f"its pad is blocked and its battery is low; landing at ({route[-1][0]:.0f}, {route[-1][1]:.0f})"
            self._events.append(Event(self._ledger.time_s, text, name, warning=True))
        return route

    def _clear_the_ways(self) -> None:
        """Those on a right of way stop short of it, or step aside. A relay breaks its links only for a low battery."""
        rights, choices = self._graph.rights, _HOPS_TRIED_FOR_THE_CHAIN if self._relays.network else 1
        if not rights:
            return
        ways = Obstacles((volume for right in rights.values() for volume in right.way.volumes), self._clearance_m)
        for holder in rights:
            for name in sorted(self._graph.far_blockers(holder)):
                self._decide(name, Trigger.BRAKE, [])
            is_urgent = holder in self._must_leave or self._ledger.flights[holder].mode is Mode.UNAIDED
            for name in sorted(self._graph.blockers(holder) - rights.keys()):
                self._step_aside(name, ways, choices, is_urgent or not self._relays.is_needed(name))

    def _end_gridlock(self, goals: Mapping[str, Point3], may_break: bool) -> None:
        """A part of the way may keep every link. Failing that, those that nobody depends on go first."""
        graph, relays = self._graph, self._relays
        queue = sorted(graph.gridlocked, key=lambda name: (relays.dependants(name), graph.priority(name, goals[name])))
        for name in queue:
            obstacles = graph.obstacles(name, goals[name])
            for part in self._ways.parts_towards(name, goals[name], obstacles):
                if relays.allows(name, part) and self._avoidance.allows(name, part):
                    return self._decide(name, Trigger.SEND_ON, part, goals[name])
        for name in queue if may_break else ():
            route = self._ways.towards(name, goals[name], graph.obstacles(name, goals[name]), math.inf)
            if route and self._avoidance.allows(name, route):
                return self._decide(name, Trigger.SEND_ON, first_part(route), goals[name])
        return None

    def _should_turn(self, name: str, goal: Point3) -> bool:
        """Whether to brake now, rather than finish a route whose goal has changed."""
        state, flight = self._ledger.states[name], self._ledger.flights[name]
        assert state.position is not None
        end = state.waypoints[-1]
        if self._must_brake(state):
            return True
        if flight.heading_for is None:
            # Someone else's route, or one from before a restart, is not known to be clear.
            is_foreign = flight.end is None and flight.sent_at == -math.inf
            return is_foreign and not is_landing(end) and self._is_crossing(name)
        if math.dist(flight.heading_for, goal) <= ON_GOAL_M or not state.airborne:
            return False
        if not self._router.limits.contains(state.position):
            return False  # it is on its way out of a zone
        extra_m = math.dist(state.position, end) + math.dist(end, goal) - math.dist(state.position, goal)
        return extra_m > _WORTH_BRAKING_M and (not is_landing(end) or len(state.waypoints) > 2)

    def _is_crossing(self, name: str) -> bool:
        gap_m = self._ledger.obstacles(name).least_gap_m(self._ledger.claim(name))
        return gap_m < self._clearance_m - SPARE_ROOM_M

    def _step_aside(self, name: str, avoid: Obstacles, choices: int = 1, may_break: bool = True) -> None:
        """Of the quickest few hops, it takes the first that keeps the backhaul whole."""
        state, flight, time_s = self._ledger.states[name], self._ledger.flights[name], self._ledger.time_s
        is_able = counts(flight.mode, Trigger.SEND_ASIDE) and state.airborne
        if is_able and time_s - flight.aside_tried_at >= _SEARCH_PERIOD_S:
            flight.aside_tried_at = time_s
            hops = list(
                islice((hop for hop in self._ways.asides(name, avoid) if self._avoidance.allows(name, hop)), choices)
            )
            whole = [hop for hop in hops if self._relays.allows(name, hop)]
            if usable := whole or (hops if may_break else []):
                self._decide(name, Trigger.SEND_ASIDE, usable[0])
            else:
                flight.boxed_in_at = time_s

    def _decide(self, name: str, trigger: Trigger, route: list[Point3], goal: Point3 | None = None) -> None:
        """No route of ours goes out unless the table allows it."""
        if counts(self._ledger.flights[name].mode, trigger):
            self._ledger.note(name, trigger)
            self._send(name, route, goal)

    def _send(self, name: str, route: list[Point3], goal: Point3 | None) -> None:
        self._ledger.send(name, route, goal)
        self._relays.reroute(name, route)
