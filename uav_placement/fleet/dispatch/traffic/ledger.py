"""What each vehicle has been sent, and the airspace that it claims for that."""

import math
import time
from collections.abc import Collection, Container, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import count

import numpy as np

from uav_placement.fleet.claims import Obstacles, along, claim_of
from uav_placement.fleet.dispatch.traffic.modes import WAITING, Mode, Trigger, after
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.lost_link import longest_wait_s, schedule
from uav_placement.fleet.routes import Route, is_landing
from uav_placement.fleet.routing import SINK_M_S, SPARE_ROOM_M
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.fleet.wind_cost import WindCost, winds_to_plan_for
from uav_placement.model.arrays import Ints, Point3
from uav_placement.model.site.heights import Heights
from uav_placement.model.site.volumes import Volume

ON_GOAL_M = 4.0
_RESEND_S = 3.0
_FAILSAFE_DELAY_S = 60.0
_BOXED_IN_FOR_S = 10.0  # the others round it move on
_MOVES_ON = (Phase.READY, Phase.FLYING, Phase.LANDING, Phase.WAITING, Phase.RETURNING)


@dataclass
class Flight:
    speed_m_s: float
    wind_cost: WindCost
    sent: Route | None = None  # until the vehicle shows that it has received it
    pending: tuple[Point3, ...] = ()  # what that route claims
    is_out: bool = False  # whether that route has left the planner
    sent_at: float = -math.inf
    end: Point3 | None = None  # of the last route
    heading_for: Point3 | None = None  # the goal that route was for; None while braking or stepping aside
    mode: Mode = Mode.IDLE
    waited_s: float = 0.0  # for airspace, since it was last at a goal
    searched_at: float = -math.inf
    aside_tried_at: float = -math.inf
    boxed_in_at: float = -math.inf  # when it last found no way to step aside
    lost_at: float | None = None
    return_s: float | None = None  # the longest that its lost-link route takes, once it is lost


class Ledger:
    def __init__(self, fleet: FleetSettings, heights: Heights) -> None:
        self._fleet, self._heights = fleet, heights
        self.flights = {vehicle.name: Flight(vehicle.speed_m_s, WindCost(vehicle)) for vehicle in fleet.roster}
        self.states: Mapping[str, VehicleState] = {}
        self.time_s = 0.0
        # A restarted loop must not take a vehicle's last route for one of its own.
        self._route_ids = count(time.time_ns())
        self._claims: dict[str, list[Volume]] = {}
        self._all_claims: tuple[Obstacles, Ints] | None = None  # with each volume's row in `states`

    def observe(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        seconds = time_s - self.time_s
        self.time_s, self.states, self._claims, self._all_claims = time_s, states, {}, None
        for name, state in states.items():
            flight = self.flights[name]
            flight.waited_s += seconds * (flight.mode in WAITING)
            if flight.sent and state.route_id == flight.sent.id:
                flight.sent, flight.pending = None, ()
            if state.phase is not Phase.LOST:
                flight.lost_at = flight.return_s = None
            elif flight.lost_at is None:
                flight.lost_at = time_s

    def is_settled(self, name: str) -> bool:
        return self.flights[name].sent is None and not self.states[name].waypoints

    def is_stuck(self, name: str) -> bool:
        """Whether it stays where it is whatever we say."""
        return self.states[name].phase not in _MOVES_ON or self.flights[name].mode in (Mode.UNAIDED, Mode.AVOIDING)

    def is_boxed_in(self, name: str) -> bool:
        return self.time_s - self.flights[name].boxed_in_at < _BOXED_IN_FOR_S and self.is_settled(name)

    def in_modes(self, modes: Set[Mode]) -> list[str]:
        return [name for name in self.states if self.flights[name].mode in modes]

    def note(self, name: str, trigger: Trigger) -> None:
        flight = self.flights[name]
        flight.mode = after(flight.mode, trigger)
        if flight.mode in (Mode.IDLE, Mode.ARRIVED):
            flight.waited_s = 0.0

    def send(self, name: str, points: list[Point3], goal: Point3 | None) -> None:
        flight = self.flights[name]
        flight.sent, flight.sent_at = Route(next(self._route_ids), tuple(points[1:])), self.time_s
        flight.pending, flight.heading_for, flight.end = tuple(points), goal, points[-1] if points else None
        flight.is_out = False
        self._claims.pop(name, None)
        self._all_claims = None

    def withdraw(self, name: str) -> None:
        """Takes back a route that has not gone out."""
        self.send(name, [], None)
        self.flights[name].sent = None

    def due(self, held_back: Container[str]) -> Iterator[tuple[str, Route]]:
        """The routes that are new, and now and then those that have not arrived."""
        for name, state in self.states.items():
            flight = self.flights[name]
            is_due = self.time_s - flight.sent_at >= _RESEND_S if flight.is_out else name not in held_back
            if flight.sent and state.phase is not Phase.LOST and is_due:
                moved = flight.pending and state.position and math.dist(state.position, flight.pending[0]) > ON_GOAL_M
                if moved and flight.sent.waypoints:
                    # Its first leg would no longer be the one that is reserved.
                    flight.sent = Route(next(self._route_ids), ())
                flight.sent_at, flight.is_out = self.time_s, True
                yield name, flight.sent

    def obstacles(self, name: str, others: Collection[str] | None = None, more: Sequence[Volume] = ()) -> Obstacles:
        """What this vehicle must keep clear of: the claims of these others, or of all."""
        (everyone, rows), state = self._claims_together(), self.states[name]
        counts = np.array([other != name and (others is None or other in others) for other in self.states])
        obstacles = everyone.subset(counts[rows]).joined(more)
        return obstacles.seen_from(state.position) if state.airborne and state.position else obstacles

    def blockers(self, name: str, route: Sequence[Point3]) -> set[str]:
        """Those whose claims keep it from flying this route."""
        (everyone, rows), state, names = self._claims_together(), self.states[name], list(self.states)
        seen = everyone.seen_from(state.position) if state.airborne and state.position else everyone
        return {names[row] for row in rows[seen.in_the_way(route)]} - {name}

    def nearer_than(self, gap_m: float, volumes: Sequence[Volume]) -> set[str]:
        """Those whose claims come so near to any of these."""
        if not volumes:
            return set()
        (everyone, rows), names = self._claims_together(), list(self.states)
        return {names[row] for volume in volumes for row in rows[everyone.gaps_m(volume) < gap_m]}

    def _claims_together(self) -> tuple[Obstacles, Ints]:
        if self._all_claims is None:
            claims = [self.claim(name) for name in self.states]
            rows = np.repeat(np.arange(len(claims)), [len(claim) for claim in claims])
            self._all_claims = (
                Obstacles((volume for claim in claims for volume in claim), self._fleet.clearance_m),
                rows,
            )
        return self._all_claims

    def claim(self, name: str) -> list[Volume]:
        if name not in self._claims:
            state, flight = self.states[name], self.flights[name]
            claim = claim_of(state, self._heights.highest_z, flight.pending)
            if claim and flight.lost_at is not None and state.position:
                claim = self._claim_after_loss(state, claim, self.time_s - flight.lost_at, flight.pending)
            self._claims[name] = claim
        return self._claims[name]

    def slack_s(self, name: str, pad: Point3) -> float:
        """How long it could wait, and still land there with its reserve by the straight way."""
        state = self.states[name]
        assert state.position is not None
        across_s = self._level_s(state, state.position, pad, self.flights[name].speed_m_s)
        return (state.endurance_s or 0.0) - across_s - abs(state.position[2] - pad[2]) / SINK_M_S

    def _level_s(self, state: VehicleState, start: Point3, end: Point3, speed_m_s: float) -> float:
        """The time for the straight way over the ground, in the wind."""
        winds = winds_to_plan_for(self._fleet, state.wind_m_s)
        wind_s = self.flights[state.name].wind_cost.surcharge_s([start, end], speed_m_s, winds)
        return math.dist(start[:2], end[:2]) / speed_m_s + wind_s

    def _claim_after_loss(
        self, state: VehicleState, claim: list[Volume], lost_for_s: float, pending: Sequence[Point3]
    ) -> list[Volume]:
        """A failsafe return is over after a while. With no failsafe, it hovers until its battery is out."""
        assert state.position is not None
        points = [state.position, *state.waypoints, *pending]
        ground, flight = self._heights.ground, self.flights[state.name]
        if flight.return_s is None:
            vehicle = next(vehicle for vehicle in self._fleet.roster if vehicle.name == state.name)
            winds = winds_to_plan_for(self._fleet, state.wind_m_s)
            routes = state.lost_link_routes or [(state.home or state.position,)]
            flight.return_s = max(schedule([*points, *route], vehicle, winds).latest_s[-1] for route in routes)
        return_s = _FAILSAFE_DELAY_S + flight.return_s + longest_wait_s(state.lost_link_wait_s)
        if lost_for_s < return_s:
            return claim
        is_coming_down = any(is_landing(point) and point[:2] == state.position[:2] for point in state.waypoints[:1])
        if state.returning or is_coming_down:
            return []
        hover = [point for point in points if point[2] > ground.surface_at(point) + SPARE_ROOM_M] or points
        return (
            along(hover if state.airborne else points)
            if lost_for_s < 2 * (state.endurance_s or 0.0) + 2 * return_s
            else []
        )
