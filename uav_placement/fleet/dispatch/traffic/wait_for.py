"""Who waits for whom, and who goes first.

A vehicle waits for those whose claims lie on its way. If they are all moving, or wait only for others that are, the
wait ends by itself. Any other wait is a deadlock, and the one priority says who gets the right of way to end it.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from uav_placement.fleet.claims import Obstacles, along
from uav_placement.fleet.dispatch.traffic.ledger import ON_GOAL_M, Ledger
from uav_placement.fleet.dispatch.traffic.modes import STILL, UNDER_WAY, WAITING, Mode
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.dispatch.traffic.ways import Ways
from uav_placement.fleet.routes import is_landing
from uav_placement.fleet.routing import cut, flight_time_s
from uav_placement.model.arrays import Point3

NO_TIME_TO_LOSE_S = 150.0  # of battery, beyond the way home
_LOW_SLACK_S = 300.0
_LANDING_HEAD_START_S = 20.0
_FAIR_WAIT_S = 25.0  # after this, others may no longer start across its way
_FAR_OFF_S = 30.0  # stopping a vehicle that is this far from the crossing costs less than waiting for it
_DETOUR_ROUND_HOVERS_S = 45.0


class Priority(NamedTuple):
    """The least goes first: a low battery by how long it can wait, and then whoever has waited longest."""

    slack_s: float
    credit_s: float  # falls as it waits

    @property
    def is_urgent(self) -> bool:
        return math.isfinite(self.slack_s)

    @property
    def is_due(self) -> bool:
        return self.is_urgent or self.credit_s < 0

    @property
    def is_overdue(self) -> bool:
        """Whether an extra stop, its own or another's, now costs less than more waiting."""
        return self.credit_s < -_FAIR_WAIT_S


class RightOfWay(NamedTuple):
    goal: Point3
    route: list[Point3]
    way: Obstacles
    priority: Priority


class WaitForGraph:
    def __init__(self, ledger: Ledger, ways: Ways, relays: Relays, clearance_m: float) -> None:
        self._ledger, self._ways, self._relays, self._clearance_m = ledger, ways, relays, clearance_m
        self.rights: dict[str, RightOfWay] = {}  # in order of priority; no two of them cross
        self.gridlocked: set[str] = set()  # relays that nobody's move will release
        self._edges: dict[str, set[str]] = {}

    def priority(self, name: str, goal: Point3) -> Priority:
        credit_s = _FAIR_WAIT_S - self._ledger.flights[name].waited_s
        if not is_landing(goal):
            return Priority(math.inf, credit_s)
        slack_s = self._ledger.slack_s(name, goal)
        return Priority(slack_s if slack_s < _LOW_SLACK_S else math.inf, credit_s - _LANDING_HEAD_START_S)

    def blockers(self, name: str) -> set[str]:
        """As of the last review."""
        return self._edges.get(name, set())

    def obstacles(self, name: str, goal: Point3) -> Obstacles:
        """The others' claims, and the ways of those that go before it."""
        own = self.rights[name].priority if name in self.rights else self.priority(name, goal)
        ahead = (right for holder, right in self.rights.items() if holder != name and right.priority <= own)
        return self._ledger.obstacles(name, more=[volume for right in ahead for volume in right.way.volumes])

    def far_blockers(self, holder: str) -> set[str]:
        """All that keep it waiting, if each of them could stop long before it gets to its way. Otherwise none."""
        ledger, right = self._ledger, self.rights[holder]
        if not right.priority.is_overdue:
            return set()
        for name in self.blockers(holder):
            state, flight = ledger.states[name], ledger.flights[name]
            if not (flight.mode is Mode.MOVING and flight.heading_for and state.position and flight.sent is None):
                return set()
            soon = cut([state.position, *state.waypoints], _FAR_OFF_S * flight.speed_m_s)
            if not right.way.allows(soon) or self.priority(name, flight.heading_for).is_urgent:
                return set()
        return self.blockers(holder)

    def end_rights(self, goals: Mapping[str, Point3]) -> None:
        """Of those that no longer need them."""
        self.rights = {name: right for name, right in self.rights.items() if self._needs(name, right, goals.get(name))}

    def review(self, goals: Mapping[str, Point3]) -> None:
        flights = self._ledger.flights
        waiting = [
            name
            for name, goal in goals.items()
            if flights[name].mode in WAITING or name in self.rights or self._cannot_queue_at_next_stop(name, goal)
        ]
        routes = {name: self._wanted_route(name, goals[name]) for name in waiting}
        self._edges = {name: self._ledger.blockers(name, route) for name, route in routes.items()}
        live = self._live(goals)
        self.gridlocked = {name for name in goals if flights[name].mode is Mode.RELAYING} - live
        before, self.rights = self.rights, {}
        priorities = {name: self.priority(name, goals[name]) for name in waiting}
        for name in sorted(waiting, key=priorities.__getitem__):
            if name in before or name not in live or priorities[name].is_due:
                self._grant(name, goals[name], routes[name], priorities[name], name in before)

    def _cannot_queue_at_next_stop(self, name: str, goal: Point3) -> bool:
        """A low battery that nears a stop on its way home asks for the rest of it, before others set off across it."""
        state, flight = self._ledger.states[name], self._ledger.flights[name]
        is_part_way = flight.mode is Mode.MOVING and flight.sent is None and flight.end and not is_landing(flight.end)
        if not (is_part_way and state.position and self.priority(name, goal).slack_s < NO_TIME_TO_LOSE_S):
            return False
        return flight_time_s([state.position, *state.waypoints], flight.speed_m_s) < _FAR_OFF_S

    def _wanted_route(self, name: str, goal: Point3) -> list[Point3]:
        state = self._ledger.states[name]
        assert state.position is not None
        if name not in self.rights:
            return self._ways.alone(name, goal)
        route = self.rights[name].route
        return route if math.dist(route[0], state.position) <= ON_GOAL_M else self._ways.alone(name, goal)

    def _live(self, goals: Mapping[str, Point3]) -> set[str]:
        """Reduces the graph: those whose waits end by themselves, and those that do not wait."""
        ledger = self._ledger
        live = {name for name in ledger.states if self._is_moving(name)}
        relays = {name: goal for name, goal in goals.items() if ledger.flights[name].mode is Mode.RELAYING}
        while True:
            freed = {name for name, blockers in self._edges.items() if blockers <= live} - live
            if not freed and (arriving := {name: goals[name] for name in live if name in goals}):
                routes = {name: self._ways.direct(name, goal) for name, goal in relays.items() if name not in live}
                freed = self._relays.released_by(arriving, routes)
            if not freed:
                return live
            live |= freed

    def _is_moving(self, name: str) -> bool:
        mode = self._ledger.flights[name].mode
        return mode in UNDER_WAY or (mode is Mode.UNMANAGED and not self._ledger.is_stuck(name))

    def _grant(self, name: str, goal: Point3, wanted: list[Point3], priority: Priority, had_it: bool) -> None:
        """Unless it has no way, or one that goes before it needs the same airspace."""
        ledger = self._ledger
        if holders := self._holders_across(name, wanted):
            self._edges[name] |= holders
            return
        fixed = {other for other in ledger.states if ledger.is_stuck(other) or ledger.is_boxed_in(other)}
        is_good = had_it and not self._edges[name] & fixed
        route = wanted if is_good else self._best_route(name, goal, fixed, priority)
        if route and not self._holders_across(name, route):
            self.rights[name] = RightOfWay(goal, route, Obstacles(along(route), self._clearance_m), priority)
            self._edges[name] = ledger.blockers(name, route)

    def _holders_across(self, name: str, route: list[Point3]) -> set[str]:
        return {holder for holder, right in self.rights.items() if holder != name and not right.way.allows(route)}

    def _best_route(self, name: str, goal: Point3, fixed: Collection[str], priority: Priority) -> list[Point3] | None:
        """Round all that hover if that is not far, else round the relays, and else through them too."""
        ledger = self._ledger
        relays = {*fixed, *filter(self._relays.is_needed, ledger.states)}
        hovering = {*fixed, *(other for other, flight in ledger.flights.items() if flight.mode in STILL)}
        choices = [(hovering, _DETOUR_ROUND_HOVERS_S)] * (not priority.is_urgent) + [(relays, math.inf)]
        for others, patience_s in choices + [(set(fixed), math.inf)] * (len(relays) > len(fixed)):
            route = self._ways.towards(name, goal, ledger.obstacles(name, others), patience_s)
            # A detour that would break the backhaul is never flown, so it is not worth keeping clear.
            if route and (len(others) == len(fixed) or is_landing(goal) or self._relays.allows(name, route)):
                return route
        return None

    def _needs(self, name: str, right: RightOfWay, goal: Point3 | None) -> bool:
        flight = self._ledger.flights[name]
        if goal is None or math.dist(goal, right.goal) > ON_GOAL_M:
            return False
        # A low battery that has got only the first part of its way must not queue again for the rest.
        is_part_way = flight.mode in UNDER_WAY and not (flight.end and is_landing(flight.end))
        return flight.mode in WAITING or (is_part_way and right.priority.is_urgent)
