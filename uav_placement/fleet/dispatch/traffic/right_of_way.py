"""The one vehicle at a time whose way the others keep clear, so that nobody waits for ever."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from uav_placement.fleet.claims import Obstacles, along
from uav_placement.fleet.dispatch.traffic.ledger import ON_GOAL_M, Ledger
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.dispatch.traffic.ways import Ways
from uav_placement.fleet.routes import is_landing
from uav_placement.model.arrays import Point3

_DUE_AFTER_S, _DUE_FOR_LANDING_S = 25.0, 6.0
_LASTS_S = 120.0
_MARKEDLY_LESS_S = 30.0


class Grant(NamedTuple):
    holder: str
    goal: Point3
    way: Obstacles


class RightOfWay:
    def __init__(self, ledger: Ledger, ways: Ways, relays: Relays, clearance_m: float) -> None:
        self._ledger, self._ways, self._relays, self._clearance_m = ledger, ways, relays, clearance_m
        self.grant: Grant | None = None

    def review(self, goals: Mapping[str, Point3]) -> None:
        """Landings come first, the lowest battery before the rest, and then whoever has gone longest without it."""
        if self.grant and not self._is_still_needed(self.grant, goals):
            self.grant = None
        due = [name for name, goal in goals.items() if self._is_due(name, goal)]
        if self.grant:
            to_beat_s = self._can_wait_s(self.grant.holder, self.grant.goal) - _MARKEDLY_LESS_S
            due = [name for name in due if self._can_wait_s(name, goals[name]) < to_beat_s]
        for name in sorted(due, key=lambda name: (self._can_wait_s(name, goals[name]), self._without_since_s(name))):
            self._ledger.flights[name].had_way_at = self._ledger.time_s
            if way := self._way(name, goals[name]):
                self.grant = Grant(name, goals[name], Obstacles(along(way), self._clearance_m))
                return

    def _is_due(self, name: str, goal: Point3) -> bool:
        waiting_since = self._ledger.flights[name].waiting_since
        if waiting_since is None:
            return False
        since_s = self._without_since_s(name)
        is_first_for_landing = is_landing(goal) and since_s == waiting_since
        return self._ledger.time_s - since_s > (_DUE_FOR_LANDING_S if is_first_for_landing else _DUE_AFTER_S)

    def _without_since_s(self, name: str) -> float:
        flight = self._ledger.flights[name]
        return max(flight.waiting_since or 0.0, flight.had_way_at)

    def _can_wait_s(self, name: str, goal: Point3) -> float:
        return self._ledger.slack_s(name, goal) if is_landing(goal) else math.inf

    def _is_still_needed(self, grant: Grant, goals: Mapping[str, Point3]) -> bool:
        flight, goal = self._ledger.flights[grant.holder], goals.get(grant.holder)
        if goal is None or self._ledger.time_s - flight.had_way_at > _LASTS_S:
            return False
        # A low battery that has got only the first part of its way must not queue again for the rest.
        is_part_way = self._ledger.states[grant.holder].wants_home and not (flight.end and is_landing(flight.end))
        return (flight.waiting_since is not None or is_part_way) and math.dist(goal, grant.goal) <= ON_GOAL_M

    def _way(self, name: str, goal: Point3) -> list[Point3] | None:
        """Round the relays if it can be, since they would rather not step aside."""
        ledger, stuck = self._ledger, self._ledger.stuck()
        relays = list(filter(self._relays.is_needed, ledger.states))
        if relays and (way := self._ways.towards(name, goal, ledger.obstacles(name, stuck + relays), math.inf)):
            return way
        return self._ways.towards(name, goal, ledger.obstacles(name, stuck), math.inf)
