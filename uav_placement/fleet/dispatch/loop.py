"""The fleet's decision loop: time and states in, routes out. The planner node and `simulate` both drive it."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

from uav_placement.fleet.board import Assignment, Board, Task
from uav_placement.fleet.conformance import Encounter, encounters
from uav_placement.fleet.crewed.avoidance import Avoidance
from uav_placement.fleet.dispatch.batteries.pack_supply import PackSupply
from uav_placement.fleet.dispatch.batteries.rotation import Outlook, Rotation
from uav_placement.fleet.dispatch.duty import Duty
from uav_placement.fleet.dispatch.keep_out import KeepOut
from uav_placement.fleet.dispatch.lost_link_routes import LostLinkRoutes
from uav_placement.fleet.dispatch.radio_watch import RadioWatch
from uav_placement.fleet.dispatch.reliefs import Reliefs
from uav_placement.fleet.dispatch.stations.approved import ApprovedStations
from uav_placement.fleet.dispatch.stations.proposed import ProposedStations
from uav_placement.fleet.dispatch.stations.replanning import Replanner
from uav_placement.fleet.dispatch.traffic.control import Traffic
from uav_placement.fleet.dispatch.traffic.lanes import Lanes
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.policies.advisers import Adviser
from uav_placement.fleet.routes import Route, is_landing
from uav_placement.fleet.routing import Router, flight_time_s
from uav_placement.fleet.state import Event, Order, Phase, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.errors import InputError
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.volumes import Volume
from uav_placement.model.users import Users
from uav_placement.optimizers.settings import PlannerSettings

_MUSTER_S = 20.0  # how long the first plan waits for vehicles that are not ready yet
_OUTLOOK_PERIOD_S = 60.0
_RESUMING_S = 15.0  # until every bridge has shown that the hold is over


class FleetLoop:
    """It keeps nothing that it cannot learn again from the states, so a new loop picks up a flying fleet.

    With an `approved` station for each of some vehicles, it flies those and plans none itself.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleet: FleetSettings,
        planner: PlannerSettings,
        policy: str | Adviser = "follow",
        executor: Executor | None = None,
        approved: Mapping[str, Point3] | None = None,
        start_s: float = 0.0,
    ) -> None:
        if approved and isinstance(policy, Adviser):
            raise InputError("a policy takes the place of a plan; give only one of them")
        self._fleet, self._events = fleet, list[Event]()
        self._radio_watch = RadioWatch(scenario, self._events)
        self.learner = self._radio_watch.learner
        self.keep_out = KeepOut(scenario.airspace, fleet, start_s, self._events)
        self._router = router = Router(scenario.airspace, fleet)
        rotation = Rotation(router, fleet)
        stated, scenario = scenario, replace(scenario, airspace=router.airspace)
        self._named = list(approved or ())
        self.replanner = (
            ApprovedStations(scenario, fleet, approved, router, self._events)
            if approved
            else ProposedStations(stated, fleet, planner, policy, executor, router, self._events)
            if isinstance(policy, Adviser)
            else Replanner(scenario, fleet, planner, policy, executor, self._events)
        )
        self._lanes, relays = Lanes(router, scenario), Relays(scenario.network)
        reliefs = Reliefs(router, rotation, relays, self.replanner, fleet.clearance_m, self._events)
        self._duty = Duty(scenario.ground, fleet, rotation, reliefs, self.replanner, self._events, self._named)
        self.avoidance = Avoidance(router, fleet, self._events)
        self._traffic = Traffic(
            router, self._lanes, relays, self.avoidance, self.keep_out.must_brake, fleet, self._events
        )
        self._lost_link = LostLinkRoutes(router, fleet, self._events)
        self.packs = PackSupply(fleet, rotation, self._events) if fleet.packs else None
        self.ends_s = math.inf  # when the fleet will be sent home, if that is known
        self.encounters: list[Encounter] = []
        self.sent_home = self.held = self.feed_is_stale = False
        self.outlook: Outlook | None = None
        self._outlook_at = self._resumed_by_s = -math.inf
        self._muster_from_s: float | None = None
        self._time_s = 0.0
        self._speeds_m_s = {vehicle.name: vehicle.speed_m_s for vehicle in fleet.roster}
        self._states: dict[str, VehicleState] = {}
        self._goals: dict[str, Point3] = {}

    @property
    def stations(self) -> dict[str, Point3]:
        return {} if self.sent_home else self._duty.posts

    @property
    def plan(self) -> tuple[tuple[float, float, float, int], ...]:
        """Each station, vacant or not, and its kind. They keep their order as they move."""
        stations = {} if self.sent_home else self.replanner.stations
        return tuple((*stations[number], self.replanner.kinds[number]) for number in sorted(stations))

    def board(self) -> Board:
        """As of the last step."""
        taken = set(self._duty.posts.values())
        vacant = () if self.sent_home else tuple(each for each in self.replanner.stations.values() if each not in taken)
        board = Board({name: self._assignment(state) for name, state in self._states.items()}, vacant)
        if self.packs is None:
            return board
        return self.packs.on(
            board, () if self.sent_home else self.replanner.wanted[len(self.replanner.free_stations) :]
        )

    def surplus(self) -> list[str]:
        """The vehicles in the air that would get no station if they came back on duty now."""
        return self._duty.surplus(self._states, len(self._named) or self._fleet.on_station)

    def set_users(self, time_s: float, users: Users) -> None:
        self.replanner.forecast.add(time_s, users)
        self._lanes.set_users(users)

    def set_zones(self, zones: tuple[Volume, ...]) -> None:
        """All that were drawn in flight. Stations and new routes keep out of them from the next step."""
        self.keep_out.drawn = zones

    def order(self, order: Order) -> None:
        """An order to the whole fleet. The vehicles get it too. Only START undoes RETURN or LAND."""
        if order is Order.ACKNOWLEDGE:
            self.avoidance.acknowledge()
        else:
            self.held = order in (Order.HOLD, Order.DESCEND)
        if order in (Order.START, Order.RETURN, Order.LAND):
            self.sent_home = order is not Order.START

    def take_lost_link_routes(self) -> dict[str, LostLinkRoute]:
        """Those to send now, before the routes of the same step."""
        return self._lost_link.uploads.to_send()

    def take_events(self) -> list[Event]:
        events = list(self._events)
        self._events.clear()
        return events

    def step(self, time_s: float, vehicles: Sequence[VehicleState]) -> dict[str, Route]:
        states = {state.name: state for state in vehicles}
        self._follow_airspace(time_s, states)
        recalled = states.keys() if self.sent_home else self.keep_out.recalled
        states |= {name: replace(states[name], wants_home=True) for name in recalled if not states[name].wants_home}
        self._traffic.observe(time_s, states)
        self.encounters = encounters(vehicles, self._fleet)
        states = self._with_posts_kept(time_s, states)
        # So that their stations go to those that can take off.
        states |= {name: replace(states[name], phase=Phase.WAITING) for name in self._traffic.shut_in()}
        self._watch_feed(time_s)
        users = None if self.feed_is_stale else self.replanner.forecast.users
        if self._radio_watch.update(time_s, vehicles, users) and self.learner.learnt:
            self.replanner.set_radio(time_s, self.learner.learnt)
        self._duty.rotation.observe(states.values())
        if packs := self.packs:
            ends_s = -math.inf if self.sent_home else self.ends_s
            packs.update(time_s, states, self.replanner.wanted, ends_s, self.replanner.staffing, self.outlook)
            self.replanner.keep_up(time_s, packs.most, packs.why, packs.short)
        self.replanner.limit_to(time_s, self.keep_out.for_stations(self._duty.rotation.usable))
        self._duty.review_batteries(time_s, states, self._lost_link.landed_by_s(), not self.held)
        available = self._duty.available(states)
        count = min(len(available), self._fleet.on_station)
        if not self.held and self._has_mustered(time_s, available):
            flying = [states[name] for name in available if states[name].airborne]
            ends = ((state.name, (state.position, *state.waypoints)[-1]) for state in flying)
            places = {name: end for name, end in ends if end and not is_landing(end)}
            holders = {number: states[name] for name, number in self._duty.numbers.items() if name in available}
            relaying = {name for name in available if self._traffic.progress(name) is Task.RELAYING}
            self.replanner.is_gridlocked, self.replanner.states = self._traffic.is_gridlocked, states
            self.replanner.update(time_s, set(available), self._traffic.hazards(), holders, places, relaying)
            self._update_outlook(time_s, states)
        goals = self._duty.goals(time_s, states, self.replanner.is_behind(count))
        if self.held:
            goals = {name: goal for name, goal in goals.items() if is_landing(goal)}
        elif any(state.descended and not state.wants_home for state in vehicles):
            # A spare must not climb into the way of the aircraft that another has descended for.
            goals = {name: goal for name, goal in goals.items() if states[name].airborne}
        self._time_s, self._states, self._goals = time_s, states, goals
        self._traffic.direct(goals, self._duty.must_leave(states), self.replanner.accepts_a_break)
        self._lost_link.update(
            time_s, states, self._traffic.pending(), self._duty.rotation.winds, self._traffic.unhurried()
        )
        return self._traffic.take_routes(but_for=self._lost_link.uploads.waiting_since_s)

    def _follow_airspace(self, time_s: float, states: Mapping[str, VehicleState]) -> None:
        airspace = self.keep_out.airspace(time_s, states, self.replanner.forecast.users, self._lost_link.landed_by_s())
        if airspace is not self._router.limits:
            self._router.set_airspace(airspace)
            self._duty.rotation.forget_ways()
            self._lost_link.forget()

    def _with_posts_kept(self, time_s: float, states: dict[str, VehicleState]) -> dict[str, VehicleState]:
        """A vehicle keeps its station through `descend` and the fleet's hold, so that `resume` puts it back there."""
        if self.held:
            self._resumed_by_s = time_s + _RESUMING_S
        kept = (name for name in self._duty.posts if time_s < self._resumed_by_s or states[name].descended)
        held = (name for name in kept if states[name].phase is Phase.HOLDING)
        return states | {name: replace(states[name], phase=Phase.FLYING) for name in held}

    def _assignment(self, state: VehicleState) -> Assignment:
        task = self._task(state)
        leaves_in_s = 0.0 if task is Task.HOMING else self._duty.leaves_in_s(self._time_s, state.name)
        lands_in_s = None
        if leaves_in_s is not None and state.position and state.home:
            lands_in_s = leaves_in_s + flight_time_s([state.position, state.home], self._speeds_m_s[state.name])
        return Assignment(task, self.stations.get(state.name), leaves_in_s, lands_in_s)

    def _task(self, state: VehicleState) -> Task:
        goal = self._goals.get(state.name)
        if state.phase in (Phase.RETURNING, Phase.LANDING) or (goal and is_landing(goal)):
            return Task.HOMING
        if goal is None:
            return Task.NONE
        if self._duty.is_relieving(state.name):
            return Task.RELIEVING
        return self._traffic.progress(state.name)

    def _has_mustered(self, time_s: float, available: Sequence[str]) -> bool:
        if set(self._named) <= set(available) and len(available) >= (len(self._named) or self._fleet.on_station):
            self._muster_from_s = -math.inf
        elif available and self._muster_from_s is None:
            self._muster_from_s = time_s
        return self._muster_from_s is not None and time_s - self._muster_from_s >= _MUSTER_S

    def _watch_feed(self, time_s: float) -> None:
        heard_s = self.replanner.forecast.time_s
        stale = math.isfinite(heard_s) and time_s - heard_s > self._fleet.feed_timeout_s
        if stale != self.feed_is_stale:
            text = "the user feed is stale; keeping the last plan" if stale else "the user feed is back"
            self._events.append(Event(time_s, text, warning=stale))
        self.feed_is_stale = stale

    def _update_outlook(self, time_s: float, states: dict[str, VehicleState]) -> None:
        free = (state for name, state in states.items() if name not in self._router.tethered)
        usable = [state for state in free if state.phase not in (Phase.LOST, Phase.OVERRIDDEN) and state.home]
        if time_s - self._outlook_at < _OUTLOOK_PERIOD_S or not (usable and self.replanner.free_stations):
            return
        first, self._outlook_at = self.outlook is None, time_s
        self.outlook = self._duty.rotation.outlook(usable, self.replanner.staffing)
        if first:
            self._events.append(Event(time_s, self.outlook.advice, warning=self.outlook.spares_needed is None))
        if self.packs:
            self.outlook = replace(self.outlook, packs=self.packs.advice)
