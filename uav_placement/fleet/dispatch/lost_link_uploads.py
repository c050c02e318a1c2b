"""Sends new lost-link routes in an order that keeps the stored ones apart, whichever of them have arrived.

An autopilot flies its old route until the new one is stored. So a vehicle whose new flight would meet another's old
one gets neither its waypoints nor its lost-link route until that other has confirmed its upload.
"""

import math
from collections.abc import Container, Mapping

from uav_placement.fleet.dispatch.lost_link_plans import SAME_START_M, Occupancy, Plan
from uav_placement.fleet.lost_link import LostLinkRoute, Schedule
from uav_placement.fleet.state import Phase, VehicleState

_RESEND_S = 1.0
_LONGEST_WAIT_S = 12.0  # a bridge that refuses a route never confirms it


class Uploads:
    def __init__(self, gap_m: float) -> None:
        self._gap_m = gap_m
        self._latest: dict[str, Plan] = {}  # of those that have gone out
        self._replaced: dict[str, list[tuple[Plan, float]]] = {}  # they may still be stored; each with its time
        self.waiting_since_s: dict[str, float] = {}
        self._sent: dict[str, tuple[LostLinkRoute, float]] = {}
        self._states: Mapping[str, VehicleState] = {}
        self._time_s = 0.0

    def update(
        self, time_s: float, states: Mapping[str, VehicleState], plans: Mapping[str, Plan], unhurried: Container[str]
    ) -> None:
        self._time_s, self._states = time_s, states
        latest = {name: plan for name, plan in self._latest.items() if name in plans}
        new = {name: plan for name, plan in plans.items() if not (name in latest and plan.is_same_upload(latest[name]))}
        self._latest = latest = latest | {name: plan for name, plan in plans.items() if name not in new}
        self._replaced = {
            name: kept
            for name, replaced in self._replaced.items()
            if name in plans and not self._is_stored(name)
            if (kept := [each for each in replaced if time_s - each[1] < _LONGEST_WAIT_S])
        }
        waiting = self._those_that_wait(new, unhurried)
        self.waiting_since_s = {name: self.waiting_since_s.get(name, time_s) for name in waiting}
        for name in (name for name in new if name not in waiting):
            if name in latest:
                self._replaced.setdefault(name, []).append((latest[name], time_s))
            latest[name] = new[name]

    def to_send(self) -> dict[str, LostLinkRoute]:
        """Those that are new, and now and then those that have not arrived."""
        due = {}
        for name, plan in self._latest.items():
            sent, sent_at_s = self._sent.get(name, (None, 0.0))
            is_missing = self._states[name].lost_link_id != hash(sent) and self._time_s - sent_at_s >= _RESEND_S
            if plan.route and (plan.route != sent or is_missing):
                due[name] = plan.route
                self._sent[name] = (plan.route, self._time_s)
        return due

    def _outgoing(self, new: Container[str]) -> dict[str, list[Plan]]:
        """What each autopilot may hold that is about to be replaced."""
        old = {name: [plan for plan, _ in replaced] for name, replaced in self._replaced.items()}
        for name, latest in self._latest.items():
            if latest.is_braking or name in new:
                old[name] = [*old.get(name, ()), latest]
        return old

    def _is_stored(self, name: str) -> bool:
        """Whether the autopilot holds nothing but the latest plan, or there is no upload to wait for."""
        state, plan = self._states[name], self._latest[name]
        if state.phase in (Phase.LOST, Phase.OVERRIDDEN) or state.returning or not state.lost_link_routes:
            return True
        stored, *uploading = state.lost_link_routes
        if plan.route is None:
            return not uploading and stored[-2:] == plan.lead[-2:]
        return not uploading and state.lost_link_id == hash(plan.route) and _holds(state, plan.route)

    def _those_that_wait(self, new: Mapping[str, Plan], unhurried: Container[str]) -> list[str]:
        patient = [name for name, plan in new.items() if self._can_wait(name, plan, unhurried)]
        if not patient:
            return []
        old = self._outgoing(new)
        places = {name: Occupancy((part for plan in old[name] for part in plan.parts), self._gap_m) for name in old}
        waits_for = {}
        for name in patient:
            flight = Schedule.joined(new[name].parts)
            waits_for[name] = {other for other in places if other != name and places[other].meets(flight)}
        # Some that wait for each other in a ring go together, which leaves the shortest gap.
        waiting = [name for name in patient if waits_for[name] and not _is_in_ring(name, waits_for)]
        flights = self._latest | {name: plan for name, plan in new.items() if name not in waiting}
        return [name for name in waiting if not self._is_in_the_way(name, flights)]

    def _is_in_the_way(self, name: str, flights: Mapping[str, Plan]) -> bool:
        """Whether its old route meets a flight that has gone out already, so that waiting would not help."""
        plan = flights.get(name)
        if plan is None or plan.route is None:
            return False
        others = Occupancy((part for key, each in flights.items() if key != name for part in each.parts), self._gap_m)
        return others.meets(plan.parts[1])

    def _can_wait(self, name: str, plan: Plan, unhurried: Container[str]) -> bool:
        """Not unless it has a route from where it would be, or its bridge would make one of its own."""
        latest, state = self._latest.get(name), self._states[name]
        if self._time_s - self.waiting_since_s.get(name, self._time_s) >= _LONGEST_WAIT_S:
            return False
        if latest is None or latest.route is None:
            return name in unhurried and not state.airborne
        if state.lost_link_id == hash(latest.route) and not _holds(state, latest.route):
            return False  # its bridge has dropped that route, as it does for a new zone
        start = plan.lead[0 if name in unhurried else -1]
        return (name in unhurried or plan.route is not None) and math.dist(latest.lead[-1], start) <= SAME_START_M


def _holds(state: VehicleState, route: LostLinkRoute) -> bool:
    """Whether that is the newest that the bridge has given its autopilot."""
    return any(given[-len(route.waypoints) :] == route.waypoints for given in state.lost_link_routes[-1:])


def _is_in_ring(name: str, waits_for: Mapping[str, set[str]]) -> bool:
    reached, ahead = set[str](), waits_for[name]
    while ahead:
        reached |= ahead
        ahead = {further for other in ahead for further in waits_for.get(other, ())} - reached
    return name in reached
