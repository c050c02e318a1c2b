"""One vehicle's onboard logic: gathers the facts, moves its authority along, and reports."""

import math
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from functools import lru_cache, partial

from uav_placement.fleet.conformance import Breach, ConformanceMonitor, Encounter, encounters
from uav_placement.fleet.crewed.picture import Report
from uav_placement.fleet.fleet_settings import FleetSettings, Vehicle
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.markings import Markings, with_zones
from uav_placement.fleet.onboard.aircraft import Aircraft, Telemetry
from uav_placement.fleet.onboard.alarms import (
    Alarms,
    BatteryWatch,
    LandingWatch,
    Trouble,
    Warnings,
    crewed_traffic,
    deviations,
    tether_troubles,
    troubles,
)
from uav_placement.fleet.onboard.answers import OpenOrder, refusal
from uav_placement.fleet.onboard.authority import LADDER, PLANNER, TOUCHDOWN, UNHEARD, Authority, Rule
from uav_placement.fleet.onboard.command_gate import CommandGate
from uav_placement.fleet.onboard.deadlines import ANSWER_WITHIN_S, Deadlines
from uav_placement.fleet.onboard.flying.steering import Steering
from uav_placement.fleet.onboard.sensing.altimeter import Altimeter
from uav_placement.fleet.onboard.sensing.battery import BatteryGauge
from uav_placement.fleet.onboard.sensing.lookout import Lookout
from uav_placement.fleet.onboard.sensing.position_status import (
    BLANK_MEMORY,
    FELL,
    HIT_THE_GROUND,
    Memory,
    PositionStatus,
)
from uav_placement.fleet.onboard.sensing.tether_watch import POWER_FAILED, CableWatch, GroundPower
from uav_placement.fleet.onboard.sensing.watchdogs import Watchdogs
from uav_placement.fleet.onboard.states import (
    ARMED_CRAFTS,
    CLEARANCE,
    FIRST_RUNG,
    ON_DUTY,
    ON_THE_GROUND,
    OWN_ROUTE,
    SECOND_RUNG,
    STANDING_ORDERS,
    TAKEN,
    THIRD_RUNG,
    Battery,
    Craft,
    Facts,
    Planner,
    Progress,
    Request,
    State,
    phase_of,
)
from uav_placement.fleet.onboard.take_off_check import take_off_objection
from uav_placement.fleet.onboard.zone_watch import ZoneWatch
from uav_placement.fleet.routes import Route, ends_in_landing, is_landing
from uav_placement.fleet.state import AlarmIds, Event, EventKind, Order, Phase, Reply, Taker, VehicleState, place_text
from uav_placement.fleet.tethers import airspace_of, fenced_airspace
from uav_placement.model.arrays import Point3
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin
from uav_placement.model.site.volumes import Volume
from uav_placement.model.wind import Wind

_AUTHORITY = Authority()
_NOTABLE_WIND_M_S = 2.0


class Onboard:
    """`speed` is the vehicle's seconds per real second. `start_s` is its time 0, in seconds since 1970."""

    def __init__(
        self,
        vehicle: Vehicle,
        aircraft: Aircraft,
        fleet: FleetSettings,
        airspace: Airspace,
        *,
        origin: Origin | None = None,
        speed: float = 1.0,
        memory: Memory = BLANK_MEMORY,
        start_s: float = 0.0,
    ) -> None:
        self._name, self._fleet, self._origin, self._start_s = vehicle.name, fleet, origin, start_s
        self._vehicle, self._zones = vehicle, ZoneWatch(vehicle, fleet, airspace_of(vehicle, airspace))
        self._cable = CableWatch(vehicle, fleet)
        self._column = fenced_airspace(vehicle, airspace, fleet) if vehicle.tether_m else None
        airspace = self._zones.lasting
        self._aircraft = Altimeter(aircraft, airspace, memory.height_calibration, bool(vehicle.tether_m))
        self._monitor = ConformanceMonitor(fleet, airspace)
        self._encounter: Encounter | None = None
        self._events: list[Event] = []
        self._warnings = Warnings(vehicle.name, self._events, lambda: (self._time_s, self._watchdogs.real_s))
        self._warn = self._warnings.warn
        self._gate = CommandGate(self._aircraft, State.GROUNDED if memory.mishap else State.UNKNOWN)
        self._steering = Steering(self._gate, vehicle, fleet, airspace, speed, self._warn)
        self._gauge = (GroundPower if vehicle.tether_m else BatteryGauge)(vehicle, fleet, airspace.heights)
        self._deadlines = Deadlines(len(fleet.roster), speed)
        self._watchdogs = Watchdogs(fleet)
        self._lookout = Lookout(airspace.ground)
        self._first_memory = memory
        self._position_status = PositionStatus(memory, airspace.ground)
        self._alarms = Alarms(vehicle.name, origin, airspace.ground, self._events)
        self._battery_watch, self._landing = BatteryWatch(), LandingWatch(vehicle, fleet, speed)
        self._judge_take_off = lru_cache(maxsize=1)(
            partial(take_off_objection, vehicle=vehicle, fleet=fleet, airspace=airspace)
        )
        self._open_orders: list[OpenOrder] = []
        self._reported = VehicleState(vehicle.name)
        self._time_s = 0.0
        self._boots = 0
        self._route_id = 0
        self._order_when_taken = memory.order
        self._reason = ""  # for the last change of state
        self._failure = ""  # what has forced it along the ladder

    @property
    def state(self) -> State:
        return self._gate.state

    @property
    def memory(self) -> Memory:
        if self.state is State.UNKNOWN:
            return self._first_memory
        pad = None if self.state in ON_THE_GROUND - {State.GROUNDED} else self._position_status.pad
        is_taken, order = self.state in (State.YIELDED, State.RECLAIMING), STANDING_ORDERS.get(self.state)
        calibration = None if self.state in ON_THE_GROUND else self._aircraft.calibration
        return Memory(pad, self._position_status.mishap, is_taken, order.value if order else "", calibration)

    @property
    def fenced_zones(self) -> tuple[Volume, ...]:
        """The added zones that its autopilot's geofence may hold: not one that it has still to get out of.

        Nor one at its pad, since PX4 drops a zone that holds its home, with an error.
        """
        state = self._reported
        route = [state.position, *state.waypoints] if state.position else []
        pad = state.diverted_from or state.home
        return self._steering.added.clear_of(*filter(None, (route, pad and [pad])))

    @property
    def fence(self) -> Airspace:
        return self._column or with_zones(self._zones.lasting, self.fenced_zones)

    @property
    def has_planner(self) -> bool:
        return self._watchdogs.planner() is Planner.PRESENT

    @property
    def misses_planner(self) -> bool:
        return self._watchdogs.planner() in (Planner.SILENT, Planner.GONE)

    @property
    def needs_peers(self) -> bool:
        """Whether it finds its own way down or out of a zone, and so must know where the others are."""
        is_on_its_own = self.state in OWN_ROUTE | {State.RETURNING, State.LANDING}
        return is_on_its_own or self._steering.is_manoeuvring or self._zones.needs_peers

    @property
    def listens_to_peers(self) -> bool:
        """Without a planner, it also watches its own separation."""
        return self.needs_peers or not self.has_planner

    def set_markings(self, markings: Markings) -> None:
        """A route that meets a new zone is braked at the next step."""
        self._zones.set_markings(markings, self._start_s + self._time_s)
        self._steer_by_zones()

    def set_clock(self, now_s: float) -> None:
        """In seconds since 1970, for the zones' hours. It runs on with the vehicle's time."""
        self._start_s = now_s - self._time_s

    def hear_planner(self, fleet_encounters: Iterable[Encounter] = ()) -> None:
        self._watchdogs.hear_planner()
        self._note_encounter(fleet_encounters)

    def hear_traffic(self, reports: Sequence[Report]) -> None:
        """Before each step: the newest of each aircraft, from its own receiver. They count only without a planner."""
        self._lookout.reports = reports

    def offer_lost_link_route(self, route: LostLinkRoute) -> None:
        """The planner's. It is stored once it starts where the vehicle's route ends, if it keeps to the airspace."""
        self._steering.lost_link.offer(route)

    def take_events(self) -> list[Event]:
        events = list(self._events)
        self._events.clear()
        return events

    def step(self, time_s: float, peers: Sequence[VehicleState] = (), real_s: float | None = None) -> VehicleState:
        """`peers` matter only with `listens_to_peers`. Watchdogs go by `real_s`."""
        real_s = time_s if real_s is None else real_s
        seconds, real_seconds = time_s - self._time_s, real_s - self._watchdogs.real_s
        self._time_s, self._watchdogs.real_s = time_s, real_s
        is_height_corrected = self._aircraft.update(seconds)
        telemetry = self._aircraft.telemetry()
        self._gauge.update(seconds, telemetry)
        self._watch_zones(telemetry, peers)
        self._landing.update(seconds, telemetry, self._gauge.wind_m_s)
        self._watch_conformance(seconds, telemetry, peers)
        if telemetry.connected:
            self._deadlines.advance(seconds, real_seconds, telemetry, bool(self._off_course))
        telemetry, _ = self._settle(telemetry, seconds)
        self._lookout.update(time_s, telemetry.position if telemetry.airborne and not self.has_planner else None)
        self._steering.give_way(bool(self._lookout.warning), time_s, telemetry)
        if self.state not in ON_THE_GROUND:
            if is_height_corrected:
                self._steering.repeat_target(telemetry)
            self._steering.step(time_s, seconds, telemetry, self._reported, peers)
            telemetry = self._aircraft.telemetry()
        self._renew_lost_link_route(telemetry)
        self._aircraft.keep_alive(self.state is not State.FORSAKEN)
        self._answer(telemetry)
        return self._report(telemetry)

    def follow(self, route: Route) -> Reply:
        self._route_id = route.id
        telemetry, facts = self._settle(self._aircraft.telemetry())
        granted = _AUTHORITY.grant(self.state, Request.ROUTE, facts)
        if granted is None or telemetry.position is None or telemetry.position_doubt or telemetry.landing:
            return Reply.refused(f"it is {phase_of(self.state, telemetry).value}")
        if self._lookout.warning and not self.has_planner:
            return Reply.refused("it is giving way to a crewed aircraft")
        objection = self._steering.objection(telemetry.position, route.waypoints)
        if not telemetry.armed and route.waypoints and is_landing(route.waypoints[0]):
            objection = "it is on the ground already"
        if objection:
            if not self._zones.was_good_until_now(self._watchdogs.real_s, telemetry.position, route):
                self._deadlines.refused_routes += 1
            self._warn(f"route refused: {objection}")
            return Reply.refused(objection)
        self._watchdogs.hear_route()
        if self.state is State.LAUNCHING and not route.waypoints:
            granted = State.PARKED
        if granted is not self.state and (route.waypoints or granted is State.PARKED):
            self._enter(granted, telemetry)
        if self.state is State.LAUNCHING or telemetry.armed:
            self._steering.follow(self._time_s, telemetry, route.waypoints)
            self._renew_lost_link_route(telemetry)
        return Reply.confirmed("accepted")

    def acknowledge(self, ids: AlarmIds = None) -> Reply:
        return Reply.confirmed("acknowledged" if self._alarms.acknowledge(ids) else "no new alarm")

    def order(self, order: Order, is_named: bool = True) -> Future[Reply]:
        """`is_named` tells an order to this vehicle from one to the fleet. The reply may take some steps."""
        reply = Future[Reply]()
        if order is Order.ACKNOWLEDGE:
            reply.set_result(self.acknowledge())
            return reply
        request = Request.START_BY_NAME if order is Order.START and is_named else Request[order.name]
        telemetry, facts = self._settle(self._aircraft.telemetry())
        granted = _AUTHORITY.grant(self.state, request, facts)
        if granted is None:
            reply.set_result(self._refusal(request, telemetry, facts))
            return reply
        if request is Request.RESUME and granted is self.state and self._is_bound_home(telemetry):
            reply.set_result(Reply.refused("the planner is bringing it home, and not an order; hold would stop it"))
            return reply
        self._aircraft.ping()
        taken_from = telemetry.taken_by if self.state in TAKEN and request is Request.RESUME else None
        if granted is not self.state or not telemetry.connected:
            self._reason = self._failure = ""
            self._enter(granted, telemetry)
        expires_at_s = self._watchdogs.real_s + ANSWER_WITHIN_S
        self._open_orders.append(OpenOrder(request, granted, taken_from, expires_at_s, reply))
        self._answer(self._settle(self._aircraft.telemetry())[0])
        return reply

    @property
    def _off_course(self) -> str:
        cause = self._monitor.cause
        return cause.value if cause and Breach.RESERVATION in self._monitor.breaches else ""

    def _home(self, telemetry: Telemetry) -> Point3 | None:
        place = self._zones.landing_place
        return place.at if place else self._pad(telemetry)

    def _pad(self, telemetry: Telemetry) -> Point3 | None:
        """A home that its cable could not reach, as after a restart, is not a tethered vehicle's anchor."""
        pad, length_m = self._position_status.home(telemetry), self._vehicle.tether_m
        if not (length_m and pad and telemetry.position):
            return pad
        if not telemetry.armed:
            return telemetry.position
        is_sound = min(math.dist(pad[:2], at[:2]) for at in (telemetry.position, self._vehicle.pad)) <= length_m
        return self._zones.lasting.ground.on_surface(pad if is_sound else self._vehicle.pad)

    def _watch_zones(self, telemetry: Telemetry, peers: Sequence[VehicleState]) -> None:
        zones, before = self._zones, self._zones.landing_place
        zones.read_clock(self._start_s + self._time_s)
        zones.update(self._time_s, telemetry, self._reported, self._gauge, self._pad(telemetry), peers)
        self._steer_by_zones()
        if (place := zones.landing_place) != before and telemetry.armed:
            self._steering.divert(self._time_s, telemetry)
            where = place and place_text(self._origin, place.at)
            self._warn(f"{place.diversion.value}; it will land at {where}" if place else "it can use its pad again")

    def _steer_by_zones(self) -> None:
        zones, gatherings, before = self._zones.zones_to_avoid, self._zones.markings.gatherings, self._steering.added
        if self._zones.active != self._monitor.zones:
            self._monitor.set_zones(self._zones.active)
        if zones != before.zones:
            self._zones.note_change(self._watchdogs.real_s, before.airspace)
        if (zones, gatherings) != (before.zones, before.gatherings):
            self._steering.set_zones(zones, gatherings)
            self._gauge.added_zones = self._steering.added if zones else None

    def _renew_lost_link_route(self, telemetry: Telemetry) -> None:
        self._steering.renew_lost_link_route(self._time_s, telemetry, self._home(telemetry), self.has_planner)

    def _is_bound_home(self, telemetry: Telemetry) -> bool:
        return telemetry.airborne and ends_in_landing(self._steering.reach(telemetry))

    def _watch_conformance(self, seconds: float, telemetry: Telemetry, peers: Sequence[VehicleState]) -> None:
        pad = self._home(telemetry)
        self._monitor.update(self._time_s, seconds, telemetry, self._steering.corridor(telemetry), pad)
        if self._column:
            self._cable.update(seconds, telemetry, pad)
        if self._gauge.has_failed:
            self._position_status.mishap = POWER_FAILED
        if self._monitor.is_down:
            self._position_status.mishap = FELL if self._position_status.is_falling else HIT_THE_GROUND
        if not self.has_planner:
            near = [peer for peer in peers if self._may_be_near(peer)]
            self._note_encounter(encounters([self._reported, *near], self._fleet))

    def _may_be_near(self, peer: VehicleState) -> bool:
        own = self._reported.position
        return bool(own and peer.position and math.dist(own, peer.position) < 3 * self._fleet.clearance_m)

    def _note_encounter(self, fleet_encounters: Iterable[Encounter]) -> None:
        self._encounter = next((each for each in fleet_encounters if each.uav == self._name), None)

    def _settle(self, telemetry: Telemetry, seconds: float = 0.0) -> tuple[Telemetry, Facts]:
        craft = self._craft(telemetry, seconds)
        way = (telemetry.position, self._home(telemetry))
        has_failed = self._steering.has_failed(telemetry, self._position_status.moved_home(telemetry))
        has_failed |= self.state in ON_DUTY and bool(self._unsoundness(telemetry))
        is_done = self.state is State.DESCENDING_HOME and self._steering.is_low(telemetry)
        planner = Planner.CUT_OFF if self._zones.is_cut_off else self._watchdogs.planner()
        is_orphaned = self.misses_planner and telemetry.connected
        facts = Facts(
            self._watchdogs.link(telemetry),
            craft,
            planner,
            self._gauge.verdict(*way, is_orphaned=is_orphaned),
            self._deadlines.progress(telemetry, has_failed, is_done, self._gauge.slack_s(*way)),
        )
        rules = _AUTHORITY.changes(self.state, facts)
        if not rules:
            return telemetry, facts
        is_adopted = self.state is State.UNKNOWN and telemetry.armed
        if self.state is State.YIELDED and rules[0].then is State.HELD and telemetry.given_back:
            self._warn("its autopilot's own avoidance has given it back")
            self._enter(State.FLYING, telemetry)
            self._obey_again(self._order_when_taken, telemetry, facts)
            return self._settle(self._aircraft.telemetry())
        if rules[-1].then in TAKEN and self.state not in TAKEN:
            self._order_when_taken = self.memory.order
        for rule in rules:
            self._explain(rule, telemetry)
        is_urgent = facts.battery is Battery.EMPTY or facts.progress is Progress.ADRIFT
        self._enter(rules[-1].then, telemetry, is_urgent)
        if is_adopted:
            self._watchdogs.adopt()
            self._obey_again(self._first_memory.order, telemetry, facts)
        return self._aircraft.telemetry(), facts

    def _obey_again(self, order: str, telemetry: Telemetry, facts: Facts) -> None:
        """The order that stood before a restart of the bridge, or before the autopilot's own avoidance."""
        if order and (granted := _AUTHORITY.grant(self.state, Request[order.upper()], facts)):
            self._enter(granted, telemetry)
            self._warn(f"the order to {order} stands")

    def _craft(self, telemetry: Telemetry, seconds: float) -> Craft:
        has_rebooted, self._boots = telemetry.boots != self._boots, telemetry.boots
        if self._position_status.update(seconds, telemetry, self._gauge.present_wind_m_s, self._defect(telemetry)):
            return Craft.ASTRAY
        if self._monitor.is_down and telemetry.armed and telemetry.taken_by is not Taker.PILOT:
            return Craft.DOWN
        if telemetry.armed:
            return ARMED_CRAFTS[telemetry.taken_by]
        return Craft.UNFIT if has_rebooted or self._unfitness(telemetry) else Craft.FIT

    def _unfitness(self, telemetry: Telemetry) -> str:
        """Why a vehicle on the ground must not take off, or nothing."""
        objection = ""
        if telemetry.connected and telemetry.position:
            x, y, z = (round(axis * 2) / 2 for axis in telemetry.position)  # so that a wobble is not judged afresh
            objection = self._judge_take_off((x, y, z), telemetry.battery)
            if not objection and (closure := self._zones.closures.closure_for(self._vehicle, (x, y))):
                objection = f"its pad {closure}"
        objection = objection or self._gauge.wind_objection
        return objection or ("" if telemetry.ready else telemetry.problem or "it is not ready")

    def _unsoundness(self, telemetry: Telemetry) -> str:
        """Why a vehicle that obeys must come home all the same, or nothing."""
        return self._defect(telemetry) or self._cable.trouble

    def _defect(self, telemetry: Telemetry) -> str:
        """What no check on the ground would find again, so that it must be inspected before its next flight."""
        if self._aircraft.is_unreliable:
            return "its height cannot be trusted"
        return "it has lost thrust" if telemetry.lost_thrust else ""

    def _explain(self, rule: Rule, telemetry: Telemetry) -> None:
        if rule in TOUCHDOWN and telemetry.failed and not self._position_status.has_flown:
            self._warn(f"take-off failed ({telemetry.failure})")
        if not rule.reason or rule in PLANNER:
            return
        is_routine = rule.then in (State.RECALLED, State.DESCENDING_HOME) and Battery.LOW in rule.when
        detail = self._unfitness(telemetry) if rule.then is State.PARKED else ""
        if rule.then is State.RECALLED and not is_routine:
            detail = self._unsoundness(telemetry)
        detail = detail or ("" if is_routine else telemetry.position_doubt or telemetry.problem or self._warnings.last)
        if is_routine and (wind_m_s := self._gauge.wind_m_s) and math.hypot(*wind_m_s) > _NOTABLE_WIND_M_S:
            detail = f"for the way home in a wind of {Wind.of(wind_m_s)}"
        detail = POWER_FAILED if self._gauge.has_failed else detail
        self._reason = rule.reason + (f" ({detail})" if detail else "")
        if rule in (*UNHEARD, *LADDER) and not is_routine:
            self._failure = self._reason
        else:
            self._warn(self._reason)

    def _enter(self, state: State, telemetry: Telemetry, is_urgent: bool = False) -> None:
        if state is State.STARTING:
            self._position_status.mishap = ""
            if telemetry.battery is None:
                self._gauge.swapped()
        if state in ON_THE_GROUND | TAKEN | {State.DOWNED}:
            self._failure = ""
        self._deadlines.enter(state)
        self._steering.enter(state, self._time_s, telemetry, is_urgent)

    def _refusal(self, request: Request, telemetry: Telemetry, facts: Facts) -> Reply:
        may_be_started = self.state is State.PARKED or (
            self.state is State.GROUNDED and request is Request.START_BY_NAME
        )
        if may_be_started and telemetry.connected:
            return Reply.refused(self._unfitness(telemetry) or "it has just restarted")
        reason = self._position_status.mishap if self.state is State.GROUNDED else self._reason
        return refusal(self.state, telemetry, reason if facts.battery is Battery.FINE else "the battery is low")

    def _answer(self, telemetry: Telemetry) -> None:
        for order in list(self._open_orders):
            if reply := order.outcome(self.state, telemetry, self._reason, self._watchdogs.real_s):
                self._open_orders.remove(order)
                order.reply.set_result(reply)
                if reply.accepted and order.taken_from:
                    self._warn(f"taken back from {order.taken_from} on the crew's order")

    def _report(self, telemetry: Telemetry) -> VehicleState:
        state, position_status, landing = self.state, self._position_status, self._landing
        phase = phase_of(state, telemetry)
        if phase is not self._reported.phase and state is not State.GROUNDED:
            is_alarming = phase in (Phase.LOST, Phase.OVERRIDDEN)
            text = f"{phase.value}: {telemetry.problem}" if is_alarming else phase.value
            self._events.append(Event(self._time_s, text, self._name, is_alarming, kind=EventKind.PHASE))
        present = [
            *troubles(state, self._failure, landing, telemetry, position_status, self._battery_troubles(telemetry)),
            *deviations(self._monitor, self._encounter, telemetry, self._aircraft.is_unreliable),
            *crewed_traffic(self._lookout.warning, state),
            *tether_troubles(self._cable.trouble, self._gauge.has_failed),
        ]
        lost_link, place = self._steering.lost_link, self._zones.landing_place
        unfitness = self._unfitness(telemetry) if state in ON_THE_GROUND else ""
        self._reported = VehicleState(
            name=self._name,
            phase=phase,
            airborne=telemetry.airborne,
            position=telemetry.position,
            velocity=telemetry.velocity,
            home=self._home(telemetry),
            diversion=place.diversion if place else None,
            diverted_from=self._pad(telemetry) if place else None,
            battery=None if self._column else self._gauge.level,
            endurance_s=None if self._column else self._gauge.endurance_s,
            lost_link_routes=lost_link.still_ahead(telemetry),
            lost_link_wait_s=max((route.wait_s for route in lost_link.possible(telemetry)), default=0.0),
            lost_link_id=lost_link.offer_id,
            returning=telemetry.returning or state in SECOND_RUNG,
            route_id=self._route_id,
            waypoints=self._steering.reach(telemetry),
            announcing=bool(self._steering.announced),
            can_start=telemetry.connected and (not unfitness if state in ON_THE_GROUND else state not in TAKEN),
            descended=self._steering.keeps_low,
            wants_home=state in (FIRST_RUNG | SECOND_RUNG | THIRD_RUNG) - {State.ABANDONED},
            problem=self._note(telemetry, unfitness),
            return_to=telemetry.home if telemetry.returns_straight else None,
            uncertainty_m=position_status.uncertainty_m,
            drift_m=position_status.drift_m,
            off_course=self._off_course,
            mishap=position_status.mishap if state in (State.GROUNDED, State.DOWNED) else "",
            taken_by=telemetry.taken_by if telemetry.overridden else None,
            alarms=self._alarms.update(self._time_s, present, telemetry.position),
            wind_m_s=self._gauge.wind_m_s,
        )
        return self._reported

    def _battery_troubles(self, telemetry: Telemetry) -> list[Trouble]:
        verdict = Battery.FINE
        if self.state is State.YIELDED:
            verdict = self._gauge.verdict(telemetry.position, self._home(telemetry))
        endurance_s = math.inf if self._landing.is_overdue else self._gauge.endurance_s
        return self._battery_watch.troubles(self.state, telemetry, endurance_s, verdict)

    def _note(self, telemetry: Telemetry, unfitness: str) -> str:
        if self.state is State.GROUNDED:
            return f"grounded: {self._position_status.mishap}"
        note = unfitness or telemetry.position_doubt or telemetry.problem or self._failure or self._warnings.last
        return note or ("waiting for the start order" if self.state in ON_THE_GROUND - CLEARANCE else "")
