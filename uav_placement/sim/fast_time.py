"""A mission in fast time: the same decision loop and onboard logic as on the ROS graph, over a simulated network."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from uav_placement.files.mission import Mission
from uav_placement.files.traffic.rehearsal import simulated_traffic
from uav_placement.fleet.board import Board
from uav_placement.fleet.conformance import Encounter
from uav_placement.fleet.crewed.picture import Report, TrafficPicture
from uav_placement.fleet.dispatch.loop import FleetLoop
from uav_placement.fleet.lost_link import WAIT_STRETCH, LostLinkRoute
from uav_placement.fleet.marking_changes import Change, changed, ended
from uav_placement.fleet.markings import Markings, with_spots
from uav_placement.fleet.onboard.aircraft import Taker
from uav_placement.fleet.onboard.onboard import Onboard
from uav_placement.fleet.pads import check_pads
from uav_placement.fleet.policies.advisers import simulated_adviser
from uav_placement.fleet.policies.choice import APPROVED
from uav_placement.fleet.policies.policy_log import PolicyError, PolicyLog
from uav_placement.fleet.policy import Policy
from uav_placement.fleet.routes import Route
from uav_placement.fleet.state import UNHEARD_LANDING, Event, Order, Phase, VehicleState
from uav_placement.fleet.tally import EXACT_FOR_S, Truth
from uav_placement.model.arrays import Point3
from uav_placement.model.radio.learning.learner import ROUND_S
from uav_placement.model.scenario import Scenario
from uav_placement.model.users import Crowd, Users
from uav_placement.model.wind import Wind
from uav_placement.optimizers.guarded import guarded
from uav_placement.sim.airframe import Airframe
from uav_placement.sim.crew import Crew, Depot
from uav_placement.sim.fast_aircraft import FastAircraft
from uav_placement.sim.pacing import Pacing

STEP_S = 1.0
_LONGEST_HOMECOMING_S = 3600.0


@dataclass(frozen=True)
class Imperfections:
    lag_s: int = 0  # each way between the planner and a bridge
    loss: float = 0.0  # the share of routes that never arrive
    noise_m: float = 0.0
    pace: tuple[float, float] = (1.0, 1.0)  # the range of true speed over commanded speed
    drain: tuple[float, float] = (1.0, 1.0)  # the range of true power over modelled power
    shared_link: bool = False  # one radio for all, so that heartbeats cannot be kept from one vehicle
    wind: Wind | None = None  # the true one, if it is not the mission's
    estimates_wind: bool = True  # whether the autopilots do


@dataclass(frozen=True)
class Tick:
    time_s: float
    vehicles: list[VehicleState]  # as the bridges report them
    users: Users
    on_duty: bool
    events: list[Event]
    board: Board
    truth: dict[str, Truth]
    scenario: Scenario  # with the radio as the planner has learnt it
    traffic: TrafficPicture = TrafficPicture()
    markings: Markings = Markings()


@dataclass(frozen=True)
class _Broadcast:
    """What the planner sends in one step."""

    routes: dict[str, Route] = field(default_factory=dict)
    lost_link_routes: dict[str, LostLinkRoute] = field(default_factory=dict)
    encounters: list[Encounter] = field(default_factory=list)


def airframes(
    mission: Mission, drains: list[float] | None = None, true_wind: Wind | None = None
) -> dict[str, Airframe]:
    """The mission's vehicles on their pads."""
    fleet = mission.fleet
    check_pads(mission.airspace, fleet)
    ground, wind = mission.airspace.ground, true_wind or fleet.wind
    frames = {}
    for vehicle, drain in zip(fleet.roster, drains or [1.0] * len(fleet.roster), strict=True):
        frames[vehicle.name] = Airframe(
            ground.on_surface(vehicle.pad),
            vehicle.power,
            vehicle.battery_wh,
            fleet.swap_time_s,
            vehicle.speed_m_s,
            drain,
            ground,
            wind.velocity if wind else None,
            vehicle.max_airspeed_m_s,
            bool(vehicle.tether_m),
        )
    return frames


class Simulation:
    """After `exact_for_s`, it leaves out idle steps, unless `imperfections` or a plug-in policy need every step."""

    def __init__(
        self,
        mission: Mission,
        crowd: Crowd,
        policy: str | Policy = "follow",
        seed: int = 0,
        imperfections: Imperfections = Imperfections(),
        approved: Mapping[str, Point3] | None = None,
        exact_for_s: float = EXACT_FOR_S,
    ) -> None:
        self._approved = approved
        self._mission, self._crowd, self._flaws = mission, crowd, imperfections
        self._adviser = simulated_adviser(policy, mission.fleet, seed)
        self._policy = self._adviser or str(policy)
        self.policy_log = self._adviser.log if self._adviser else PolicyLog(APPROVED if approved else str(policy))
        self._planner = guarded(replace(mission.planner, seed=seed))
        self._rng = rng = random.Random(seed)
        fleet, origin = mission.fleet, mission.origin
        frames = airframes(mission, [rng.uniform(*imperfections.drain) for _ in fleet.roster], imperfections.wind)
        for airframe in frames.values():
            airframe.estimates_wind = imperfections.estimates_wind
            if imperfections.pace != (1.0, 1.0):
                airframe.wait_stretch = rng.uniform(1.0, WAIT_STRETCH)
        self.depot = Depot(fleet, frames)
        self.aircraft = {
            name: FastAircraft(
                airframe,
                [fault for fault in mission.faults if fault.uav == name],
                mission.mavlink.link_timeout_s,
                rng,
                rng.uniform(*imperfections.pace),
                imperfections.noise_m,
                imperfections.shared_link,
            )
            for name, airframe in frames.items()
        }
        self.onboard = {
            vehicle.name: Onboard(
                vehicle, self.aircraft[vehicle.name], fleet, mission.airspace, origin=origin, start_s=mission.start_s
            )
            for vehicle in fleet.roster
        }
        self._crews = [Crew(name, onboard, mission) for name, onboard in self.onboard.items()]
        self._crew_of = dict(zip(self.onboard, self._crews, strict=True))
        self._pacing = Pacing(
            mission, exact_for_s if imperfections == Imperfections() and not self._adviser else math.inf
        )
        self._flown_to_s, self._steps = dict.fromkeys(frames, 0.0), dict.fromkeys(frames, 0)
        self._reported: dict[str, VehicleState] = {}
        self._last: Tick | None = None
        self._is_busy = False  # whether the last tick left anything that needs every step
        self.markings, self._now_s = Markings(), mission.start_s
        self.traffic_at: Callable[[float], Iterable[Report]] = simulated_traffic(mission).reports  # of one step
        self.radio_world = mission.radio_world(seed)
        self._stated = mission.scenario()
        self._claimed: Scenario = self._stated
        self._truth: dict[str, Truth] = {}
        self._ends_s = math.inf
        self._kept_packs = self.depot.ledger.packs  # as the planner node keeps its ledger on disk
        self.loop: FleetLoop | None = self._new_loop()
        self._states: deque[list[VehicleState]] = deque(maxlen=imperfections.lag_s + 1)
        self._broadcasts = deque([_Broadcast()] * imperfections.lag_s)

    def run(self, duration_s: float) -> Iterator[Tick]:
        """One tick a second, until everyone that can be has been brought home after `duration_s`.

        Then it raises `PolicyError` if the policy has failed, so that nobody takes the flight for the policy's result.
        """
        try:
            yield from self._ticks(duration_s)
        finally:
            if self._adviser:
                self._adviser.close()
        if self.policy_log.failures:
            raise PolicyError(f"this flight is not the policy's result: {self.policy_log.first_failure}")

    def _ticks(self, duration_s: float) -> Iterator[Tick]:
        time_s, self._ends_s = 0.0, duration_s
        while time_s < duration_s + _LONGEST_HOMECOMING_S:
            self._last = tick = self._tick(time_s, time_s < duration_s)
            yield tick
            if not tick.on_duty and not any(self._may_yet_land(state) for state in tick.vehicles):
                return
            time_s += STEP_S

    def mark(self, change: Change, tells_planner: bool = True) -> None:
        """Between two ticks. Raises `InputError` if it is refused."""
        airspace = self._mission.airspace
        vehicles = self._states[-1] if self._states else []
        self.markings = changed(self.markings, change, airspace, self._mission.fleet, vehicles, self._now_s)
        self._is_busy = True
        for onboard in self.onboard.values():
            onboard.set_markings(self.markings)
        if self.loop and tells_planner and not change.spot:
            self.loop.set_zones(self.markings.zones)

    def _may_yet_land(self, state: VehicleState) -> bool:
        airframe = self.aircraft[state.name].airframe
        return airframe.armed and not (state.taken_by == Taker.PILOT.value and not state.returning)

    def _new_loop(self) -> FleetLoop:
        loop = FleetLoop(
            self._mission.scenario(),
            self._mission.fleet,
            self._planner,
            self._policy,
            approved=self._approved,
            start_s=self._mission.start_s,
        )
        if not self._adviser:
            loop.replanner.log = self.policy_log
        loop.set_zones(self.markings.zones)
        loop.keep_out.inherited = self.markings.gatherings
        if loop.packs:
            loop.packs.ledger.restore(self._kept_packs)
        return loop

    def _tick(self, time_s: float, on_duty: bool) -> Tick:
        traffic = list(self.traffic_at(time_s))
        self._pacing.begin(time_s, self._is_busy or bool(traffic) or not on_duty)
        awake = [name for name in self.aircraft if not self._pacing.rests(time_s, name)]
        if time_s:
            for name in awake:
                self._fly(time_s, name)
            self.depot.step(STEP_S)
        self._now_s = self._mission.start_s + time_s
        for name in ended(self.markings, self._now_s) if self.loop else ():
            self.mark(Change(remove=name))
        active = {fault.kind for fault in self._mission.faults if fault.is_active(time_s)}
        peers = self._states[0] if self._states else []
        for name in awake:
            self.onboard[name].hear_traffic(traffic)
            self._report(time_s, name, peers, on_duty)
        self._states.append(vehicles := list(self._reported.values()))
        events = [event for onboard in self.onboard.values() for event in onboard.take_events()]
        if "planner_loss" in active:
            self.loop = None
        elif self.loop is None:
            if self._adviser:
                self._adviser.restart()
            self.loop = self._new_loop()
        has_reports = self.radio_world and time_s % ROUND_S == 0
        if not (self._pacing.is_planners_turn(time_s, vehicles) or has_reports) and (last := self._last):
            for name in awake:
                self.onboard[name].hear_planner()
            events += self._update_truth(time_s, vehicles)
            return replace(last, time_s=time_s, vehicles=vehicles, events=events, truth=self._truth)
        users = with_spots(self._crowd.at(time_s), self.markings.spots)
        self._broadcasts.append(self._plan(time_s, None if "feed_loss" in active else users, traffic, on_duty))
        self._share_gatherings()
        self._deliver(time_s, self._broadcasts.popleft())
        events += self._update_truth(time_s, vehicles)
        truth = self._truth
        if self.loop is None:
            return Tick(time_s, vehicles, users, on_duty, events, Board(), truth, self._claimed, markings=self.markings)
        learnt = self.loop.learner.learnt
        self._claimed = learnt.applied_to(self._stated) if learnt else self._stated
        events += self.loop.take_events()
        board, picture = self.loop.board(), self.loop.avoidance.picture
        self._is_busy = bool(picture.tracks or self.loop.encounters or self.loop.held or self.loop.sent_home)
        return Tick(time_s, vehicles, users, on_duty, events, board, truth, self._claimed, picture, self.markings)

    def _fly(self, time_s: float, name: str) -> None:
        self.aircraft[name].step(time_s, time_s - self._flown_to_s[name])
        self._flown_to_s[name] = time_s
        self._steps[name] += 1

    def _report(self, time_s: float, name: str, peers: list[VehicleState], on_duty: bool) -> None:
        onboard = self.onboard[name]
        others = [peer for peer in peers if peer.name != name] if onboard.listens_to_peers else ()
        state = onboard.step(time_s, others, self._steps[name] * STEP_S)  # a rest is no silence of the planner
        self._reported[name] = state = self._crew_of[name].tend(time_s, state, not on_duty)
        self._pacing.note(time_s, state, self._last.board if self._last else Board())

    def _update_truth(self, time_s: float, vehicles: list[VehicleState]) -> Iterator[Event]:
        """Tells of the landings that no bridge can know of."""
        before, self._truth = self._truth, dict(self._truth)
        for state in (each for each in vehicles if self._flown_to_s[each.name] == time_s):
            aircraft, name = self.aircraft[state.name], state.name
            self._truth[name] = now = Truth(
                aircraft.true_position, aircraft.airframe.airborne, aircraft.airframe.battery
            )
            if state.phase is Phase.LOST and state.home and before[name].airborne and not now.airborne:
                away_m = math.dist(now.position[:2], state.home[:2])
                text = f"it has landed {away_m:.0f} m from its pad, with {now.battery:.0%} of its battery"
                yield Event(time_s, f"{text}. {UNHEARD_LANDING}", name, warning=True)

    def _plan(self, time_s: float, users: Users | None, traffic: list[Report], on_duty: bool) -> _Broadcast:
        if self.loop is None:
            return _Broadcast()
        if users is not None:
            self.loop.set_users(time_s, users)
            if self.radio_world and time_s % ROUND_S == 0:
                flying = {name: each.true_position for name, each in self.aircraft.items() if each.airframe.airborne}
                self.loop.learner.hear(self.radio_world.reports(flying, users))
        self.loop.avoidance.hear(time_s, traffic, {})
        if not on_duty:
            self.loop.order(Order.RETURN)
        self.loop.ends_s = self._ends_s
        routes = self.loop.step(time_s, self._states[0])
        if self.loop.packs:
            self._kept_packs = self.loop.packs.ledger.packs
        return _Broadcast(routes, self.loop.take_lost_link_routes(), self.loop.encounters)

    def _share_gatherings(self) -> None:
        if self.loop and self.loop.keep_out.gatherings != self.markings.gatherings:
            self.markings = self.markings.revised(gatherings=self.loop.keep_out.gatherings)
            for onboard in self.onboard.values():
                onboard.set_markings(self.markings)

    def _deliver(self, time_s: float, broadcast: _Broadcast) -> None:
        for name in broadcast.routes | broadcast.lost_link_routes:
            if self._flown_to_s[name] < time_s:  # it was resting
                self._fly(time_s, name)
                self._report(time_s, name, self._states[0], on_duty=True)
            self._pacing.stir(time_s, name)
        for onboard in self.onboard.values() if self.loop else ():
            onboard.hear_planner(broadcast.encounters)
        for name, lost_link_route in broadcast.lost_link_routes.items():
            if self._rng.random() >= self._flaws.loss:
                self.onboard[name].offer_lost_link_route(lost_link_route)
        for name, route in broadcast.routes.items():
            if self._rng.random() >= self._flaws.loss:
                self.onboard[name].follow(route)
