"""Plans every vehicle's lost-link route, so that they stay apart if all the links die at once.

A vehicle finishes the route that it has reserved, waits its turn there, and flies home along a lane. Two routes may
share a place only if the times at which the vehicles can be there do not overlap.
"""

import math
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence, Set
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from uav_placement.fleet.claims import Obstacles, along
from uav_placement.fleet.dispatch.lost_link_plans import SAME_START_M, WORTH_AN_UPLOAD_S, Occupancy, Plan
from uav_placement.fleet.dispatch.lost_link_uploads import Uploads
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.lost_link import (
    LATEST_START_S,
    WAIT_OVERRUN_S,
    WAIT_STRETCH,
    LostLinkRoute,
    Schedule,
    longest_wait_s,
    schedule,
    unheard_endurance_s,
)
from uav_placement.fleet.routes import Touchdown, ends_in_landing
from uav_placement.fleet.routing import SPARE_ROOM_M, Router
from uav_placement.fleet.state import Event, Phase, VehicleState
from uav_placement.fleet.wind_cost import Winds
from uav_placement.model.arrays import Point3

_REVIEW_S, _SHORTEN_AFTER_S = 4.0, 60.0
_PASSING_COST_S = 90.0  # if only this vehicle's link dies, one that hovers on its way has to step aside
_LANE_COST_S_PER_M = 0.3  # a descent from a high lane shuts the pads around it for longer
_AMPLE_S, _MUCH_LONGER_S = 300.0, 60.0  # of endurance that is left at the landing
_NO_TURN_COST_S, _NO_TURN_FOR_S = 1e4, 30.0
_MOST_ROUNDS, _MOST_REPLANS, _REPLANS_COUNT_FOR_S = 3, 6, 30.0


class LostLinkRoutes:
    def __init__(self, router: Router, fleet: FleetSettings, events: list[Event]) -> None:
        self._reserve, self._events = fleet.reserve, events
        self._router, self._vehicles = router, {vehicle.name: vehicle for vehicle in fleet.roster}
        self._gap_m = fleet.clearance_m - SPARE_ROOM_M
        self._plans: dict[str, Plan] = {}
        self._unchecked: set[str] = set()  # those whose plans have not been held against the others
        self._replans, self._counted_from_s = Counter[str](), -math.inf
        self._no_turn_since_s: dict[str, float] = {}
        self._recalled: set[str] = set()
        self.uploads = Uploads(self._gap_m)
        self._states: Mapping[str, VehicleState] = {}
        self._winds: Winds = ()
        self._time_s, self._reviewed_s = 0.0, -math.inf

    def forget(self) -> None:
        """When the no-fly zones have changed."""
        self._plans.clear()

    def landed_by_s(self) -> dict[str, float]:
        """How long after the loss of its link each vehicle would be down at the latest, if it waited its turn."""
        plans = ((name, plan) for name, plan in self._plans.items() if plan.route)
        times_s = {name: plan.landed_by_s + (plan.lacks_s if plan.has_turn else 0.0) for name, plan in plans}
        return times_s | dict.fromkeys(self._recalled, math.inf)

    def update(
        self,
        time_s: float,
        states: Mapping[str, VehicleState],
        pending: Mapping[str, Sequence[Point3]],
        winds: Winds,
        unhurried: Container[str] = (),
    ) -> None:
        """`pending` holds the routes that are on their way to the vehicles, each from where it starts.

        Those of the `unhurried` have not gone out yet, and may wait for the others' uploads.
        """
        if winds != self._winds:
            self._plans.clear()
        self._time_s, self._states, self._winds = time_s, states, winds
        is_review = time_s - self._reviewed_s >= _REVIEW_S
        changed = [name for name in states if self._follow(name, pending.get(name, ()), is_review)]
        for name in sorted(changed, key=lambda name: self._plans[name].landed_by_s):
            if self._needs_route(name) and self._plans[name].route is None:
                self._plans[name] = self._new_plan(name)
        if is_review:
            self._reviewed_s = time_s
            self._shorten_a_wait()
            self._fit_waits_to_batteries()
        self._resolve(changed)
        self._recall_one_without_a_turn()
        self.uploads.update(time_s, states, self._plans, unhurried)

    def _needs_route(self, name: str) -> bool:
        """A tethered vehicle's bridge makes its own, which meets no other."""
        state = self._states[name]
        if name in self._router.tethered:
            return False
        is_ours = state.phase not in (Phase.LOST, Phase.OVERRIDDEN) and not (state.returning or state.uncertainty_m)
        return is_ours and state.home is not None and not ends_in_landing(self._plans[name].lead)

    def _follow(self, name: str, pending: Sequence[Point3], is_review: bool) -> bool:
        """Brings a plan up to date with where its vehicle is and is going. Returns whether that changed it."""
        state, old = self._states[name], self._plans.get(name)
        if state.position is None or not (state.airborne or state.waypoints or pending):
            self._plans.pop(name, None)
            return False
        lead = tuple(pending) or (state.position, *(() if state.announcing else state.waypoints))
        is_on_its_own = state.phase is Phase.LOST or state.returning
        if is_on_its_own and state.lost_link_routes:
            lead = (state.position, *state.lost_link_routes[0])
        # A vehicle that brakes reports only the leg that it is on.
        rest = old.lead[1:] if old and len(lead) == 2 and not (pending or is_on_its_own) else ()
        leg = next((index for index, point in enumerate(rest[:-1]) if math.dist(point, lead[1]) < SAME_START_M), None)
        is_braking = leg is not None and state.lost_link_routes != () and len(state.lost_link_routes[0]) > 1
        if is_braking:
            lead = (state.position, *rest[leg:])
        ends_there = old is not None and math.dist(old.lead[-1], lead[-1]) <= SAME_START_M
        if old and ends_there:
            is_as_planned = self._needs_route(name) == (old.route is not None) and is_braking == old.is_braking
            if is_as_planned and not (is_review and len(old.lead) + len(lead) > 2):
                return False
            lead = (*lead[:-1], old.lead[-1]) if old.route else lead
        reaching = schedule(lead, self._vehicles[name], self._winds)
        if is_on_its_own:  # its link died at another time, so it may be anywhere on its route
            end_s = reaching.latest_s[-1] + longest_wait_s(state.lost_link_wait_s)
            reaching = Schedule(reaching.points, 0 * reaching.earliest_s, np.full_like(reaching.latest_s, end_s))
        # Until the next review, one that moves gets ahead of this schedule.
        self._plans[name] = plan = Plan(lead, reaching.delayed(-_REVIEW_S, LATEST_START_S))
        if old and ends_there and self._needs_route(name):
            self._plans[name] = replace(old, lead=lead, reaching=plan.reaching)
        self._plans[name].is_braking = is_braking
        return True

    def _resolve(self, changed: Sequence[str]) -> None:
        """Gives another route to those that would meet a vehicle whose plan has changed."""
        self._unchecked |= set(changed)
        if self._time_s - self._counted_from_s > _REPLANS_COUNT_FOR_S:
            self._unchecked |= {name for name, count in self._replans.items() if count >= _MOST_REPLANS}
            self._replans, self._counted_from_s = Counter(), self._time_s
        for _ in range(_MOST_ROUNDS):
            in_conflict, self._unchecked = self._in_conflict(self._unchecked), set()
            for name in (name for name in in_conflict if self._replans[name] < _MOST_REPLANS):
                plan = self._plans[name]
                others = self._others(name)
                if not plan.is_braking and others.meets(plan.parts[1]):
                    self._plans[name] = self._new_plan(name, others)
                    self._unchecked.add(name)
                    self._replans[name] += 1

    def _in_conflict(self, changed: Set[str]) -> list[str]:
        """Those whose routes meet another flight, if either of the two has changed. Fuller batteries come first."""
        if changed.isdisjoint(self._plans):
            return []
        names = list(self._plans)
        parts = [(row, *each) for row, plan in enumerate(self._plans.values()) for each in enumerate(plan.parts)]
        owner = np.repeat([row for row, _, _ in parts], [len(part.points) for *_, part in parts])
        is_route = np.repeat([index == 1 for _, index, _ in parts], [len(part.points) for *_, part in parts])
        everyone = Occupancy((part for *_, part in parts), self._gap_m)
        chosen = np.flatnonzero(np.array([name in changed for name in names])[owner])
        flights = Schedule(everyone.points[chosen], everyone.earliest_s[chosen], everyone.latest_s[chosen])
        rows, ours = everyone.near(flights.points)
        meets = everyone.overlap(flights, rows, ours) & (owner[chosen[rows]] != owner[ours])
        involved = np.concatenate([chosen[rows[meets]], ours[meets]])
        found = (names[row] for row in np.unique(owner[involved[is_route[involved]]]))
        return sorted(found, key=self._can_wait_s, reverse=True)

    def _shorten_a_wait(self) -> None:
        """The vehicle that it waited for may have gone."""
        old = (name for name, plan in self._plans.items() if self._time_s - plan.made_at_s > _SHORTEN_AFTER_S)
        waits_s = {name: route.wait_s for name in old if (route := self._plans[name].route)}
        name = max(waits_s, key=waits_s.__getitem__, default=None)
        if name and waits_s[name] > WORTH_AN_UPLOAD_S:
            plan, better = self._plans[name], self._new_plan(name)
            plan.made_at_s = self._time_s
            if better.beats(plan):
                self._plans[name] = better
                self._unchecked.add(name)

    def _fit_waits_to_batteries(self) -> None:
        for name, plan in self._plans.items():
            wait_s = plan.route.wait_s if plan.route else 0.0
            if wait_s > max(self._can_wait_s(name), 0.0) + WORTH_AN_UPLOAD_S:
                self._plans[name] = self._new_plan(name)
                self._unchecked.add(name)

    def _recall_one_without_a_turn(self) -> None:
        """One at a time, since its leaving may make room for the rest."""
        self._recalled &= self._plans.keys()
        waiting = (name for name, plan in self._plans.items() if not plan.has_turn and name not in self._recalled)
        self._no_turn_since_s = since_s = {name: self._no_turn_since_s.get(name, self._time_s) for name in waiting}
        name = min(since_s, key=since_s.__getitem__, default=None)
        if name is None or self._time_s - since_s[name] < _NO_TURN_FOR_S:
            return
        self._plans[name] = self._new_plan(name)
        self._unchecked.add(name)
        if not self._plans[name].has_turn:
            self._recalled.add(name)
            self._no_turn_since_s = {}
            text = "bringing it home, because it could not keep clear of the others if every link were lost"
            self._events.append(Event(self._time_s, text, name, warning=True))

    def _others(self, name: str, giving_way: Container[str] = ()) -> Occupancy:
        """Less the routes of those that will give way."""
        plans = ((other, plan) for other, plan in self._plans.items() if other != name)
        return Occupancy((part for key, plan in plans for part in plan.parts[: 2 - (key in giving_way)]), self._gap_m)

    def _can_wait_s(self, name: str, plan: Plan | None = None) -> float:
        """It does not depend on the wait that it has now, or two vehicles would take the turn from each other."""
        return self._longest_wait_s(name, (plan or self._plans[name]).flying_s)

    def _longest_wait_s(self, name: str, flying_s: float) -> float:
        return (unheard_endurance_s(self._states[name], self._reserve) - flying_s - WAIT_OVERRUN_S) / WAIT_STRETCH

    def _new_plan(self, name: str, others: Occupancy | None = None) -> Plan:
        """It takes its turn after the others, unless that is long and their batteries can wait much longer."""
        polite = self._best_plan(name, others or self._others(name))
        assert polite.route is not None
        can_wait_s = self._can_wait_s(name, polite)
        is_bearable = polite.route.wait_s <= max(WORTH_AN_UPLOAD_S, can_wait_s - _AMPLE_S)
        if (is_bearable and not polite.lacks_s) or self._replans[name] >= _MOST_REPLANS // 2:
            return polite
        richer = {key for key in self._plans if self._can_wait_s(key) > can_wait_s + _MUCH_LONGER_S}
        first = self._best_plan(name, self._others(name, richer)) if richer - {name} else polite
        return first if first.beats(polite) else polite

    def _best_plan(self, name: str, others: Occupancy) -> Plan:
        plan, home, router = self._plans[name], self._states[name].home, self._router
        assert home is not None
        start, pad = plan.lead[-1], Touchdown.under(home, router.heights.ground)
        hovering = [other.lead[-1] for key, other in self._plans.items() if key != name and other.route]
        hover_points = np.reshape(hovering, (-1, 3))
        arrives_s, there_by_s = plan.reaching.earliest_s[-1], plan.reaching.latest_s[-1]
        must_leave_s = others.first_visit_s(start, arrives_s) - there_by_s

        def judged(points: Sequence[Point3], least_cost_s: float) -> tuple[float, bool, Plan | None]:
            """Its cost, whether it passes a vehicle that hovers, and the plan unless it cannot be the best."""
            route = LostLinkRoute.along(points)
            leaving = schedule(route.waypoints, self._vehicles[name], self._winds)
            cost_s = leaving.latest_s[-1] + _LANE_COST_S_PER_M * (route.waypoints[-2][2] - pad.z)
            if cost_s >= least_cost_s:
                return cost_s, False, None
            longest_s = self._longest_wait_s(name, there_by_s + leaving.latest_s[-1])
            wait_s, turn_s = others.waits_s(leaving.delayed(arrives_s, there_by_s), longest_s)
            lacks_s = longest_wait_s(turn_s) - longest_wait_s(wait_s)
            passes = bool((cdist(hover_points, leaving.points) <= self._gap_m).any())
            # If it is still there when another comes by, that one needs a new route.
            cost_s += longest_wait_s(wait_s) + _PASSING_COST_S * (passes + (longest_wait_s(wait_s) >= must_leave_s))
            cost_s += min(lacks_s, _NO_TURN_COST_S)
            route = LostLinkRoute(route.waypoints, wait_s)
            return cost_s, passes, Plan(plan.lead, plan.reaching, route, leaving, self._time_s, lacks_s)

        best: tuple[float, bool, Plan | None] = (math.inf, False, None)
        for points in self._candidates(start, pad, self._states[name].descended):
            best = min(best, judged(points, best[0]), key=lambda each: each[0])
        if best[1]:
            obstacles = Obstacles((along([place])[0] for place in hovering), self._gap_m + 1).seen_from(start)
            if detour := router.find(start, pad, obstacles, self._vehicles[name].speed_m_s, _PASSING_COST_S):
                best = min(best, judged(detour, best[0]), key=lambda each: each[0])
        assert best[2] is not None
        return best[2]

    def _candidates(self, start: Point3, pad: Touchdown, keeps_low: bool) -> Iterator[Sequence[Point3]]:
        if math.dist(start[:2], pad[:2]) <= SAME_START_M and not self._router.way_off(start):
            yield [start, pad]
            return
        low_m, high_m = self._router.heights.span_m
        own_m = self._router.heights.height_at(self._router.heights.clipped(start))
        for lane_m in [low_m] if keeps_low else [*np.arange(low_m, high_m + 1e-6, self._gap_m + 0.5).tolist(), own_m]:
            yield self._router.in_lane(start, pad, lane_m)
