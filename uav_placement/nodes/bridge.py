"""One vehicle's bridge: waypoints and orders in, MAVLink out, telemetry back."""

import math
import time
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path as FilePath
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Path

from uav_placement.files.mission.hardware import chosen_vehicles, hardware_origin, hardware_vehicles
from uav_placement.files.records.bridge_memory import BridgeMemory, MemoryFiles, handover_path
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.onboard.onboard import Onboard
from uav_placement.fleet.onboard.states import ARMED, STANDING_ORDERS, State
from uav_placement.fleet.orders import Answers, StandingOrder, answer_text, order_text
from uav_placement.fleet.routes import Route
from uav_placement.fleet.state import AlarmIds, Event, Order, Phase, Reply, VehicleState
from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.mavlink_aircraft import MavlinkAircraft
from uav_placement.mavlink.preflight.inspection import Inspection
from uav_placement.mavlink.wire.link import Link
from uav_placement.model.errors import InputError
from uav_placement.nodes.clocks import VehicleClock
from uav_placement.nodes.marking_topic import BridgeMarkings
from uav_placement.nodes.messages.status import ROUTE_LIFETIME_S, BridgeStatus, Heartbeat, lost_link_routes_from_message
from uav_placement.nodes.mission_node import LATCHED, NEWEST, MissionNode, from_stamp
from uav_placement.nodes.orders.broadcast import OrderInbox, read_orders
from uav_placement.nodes.orders.calls import offer_orders
from uav_placement.nodes.orders.order_handler import OrderHandler
from uav_placement.nodes.ros import claim_role, require_frame
from uav_placement.nodes.status_topics import Peers, report_each_tick
from uav_placement.nodes.traffic_topics import SightingsSender
from uav_placement.nodes.vehicle_topics import VehicleTopics
from uav_placement.sim.crew import Crew

_FORWARDING_PERIOD_S = 0.02
_ROUND_S_PER_SIMULATED_VEHICLE = 0.001


class BridgeNode(MissionNode):
    """`links` holds this process's open links by URL, since a port can have only one reader."""

    needs_plug_ins = False

    def __init__(self, uav: str, links: dict[str, Link], **node_arguments: Any) -> None:
        super().__init__(f"{uav}_bridge", start_parameter_services=False, **node_arguments)
        (self._vehicle,) = chosen_vehicles(self.mission, [uav])
        self._role = claim_role(self.get_namespace(), uav)
        self._link = self._open_link(links)
        out = self.fixed_parameter("out", "")
        connection = Connection(
            self._link, self._vehicle.system_id, self.origin, FilePath(out, f"{uav}.tlog") if out else None
        )
        fleet, airspace = self.mission.fleet, self.mission.airspace.lasting
        handover = handover_path(self.mission, self.get_namespace(), self._vehicle) if self.is_real else None
        self._memory = MemoryFiles(out, uav, self.flight_id or out, handover)
        memory = self._memory.memory
        # No law binds a simulation, and the papers' missions fly far higher.
        permitted = airspace if self.is_real else replace(airspace, legal_ceiling_m=math.inf)
        self._aircraft = MavlinkAircraft(
            connection,
            self.origin,
            self.speed,
            inspection=Inspection(connection, uav, fleet, permitted, self.speed),
            was_taken=memory.onboard.is_taken,
        )
        self._readings, self._lists, self._receiver = connection.readings, connection.lists, connection.traffic
        self._onboard = Onboard(
            self._vehicle,
            self._aircraft,
            fleet,
            airspace,
            origin=self.mission.origin,
            speed=self.speed,
            memory=memory.onboard,
            start_s=time.time(),
        )
        self._markings = BridgeMarkings(self, uav, self._onboard.set_markings)
        self._crew = None if self.is_real else Crew(uav, self._onboard, self.mission, memory.is_stood_down)
        self._state = VehicleState(uav)
        self._orders, self._inbox = OrderHandler(uav, self._onboard, self._give), OrderInbox(uav, self._obey_planner)
        self._orders.update(time.monotonic(), replace(self._state, airborne=self._was_aloft))
        self._ticked_at = time.monotonic()
        self._vehicle_time_s = 0.0
        self._vehicle_clock = VehicleClock()
        self._mission_time_s: float | None = None
        self._mission_rate = self.speed
        self._planner_time_s = 0.0
        self._planner_clock: tuple[float, float] | None = None  # its last reading, and when that was heard
        self._standing = StandingOrder(self.flight_id)
        if not self._memory.is_inherited and memory != BridgeMemory():
            self._standing = memory.standing
            self._markings.take(memory.markings)
        self._order = Order(memory.onboard.order) if memory.onboard.order else None
        self._last_stamp_ns = 0
        if not self.is_real:
            # Every round goes through each bridge's services, and one computer has the whole fleet's.
            self.round_s = min(_ROUND_S_PER_SIMULATED_VEHICLE * len(fleet.roster), self.tick_s / 2)

        self._topics, self._peers = VehicleTopics(self, uav, self._readings), Peers(self, uav)
        self._sightings = SightingsSender(self, uav, self._receiver)
        self.create_subscription(Path, f"{uav}/waypoints", self._follow, LATCHED)
        self.shared.listen(self, "fleet/heartbeat", NEWEST, _read_heartbeat, self._hear_planner)
        self.shared.listen(self, "fleet/orders", NEWEST, read_orders, self._inbox.hear)
        self.shared.listen(self, "fleet/lost_link_routes", 10, lost_link_routes_from_message, self._take_lost_link)
        offer_orders(self, uav, self._obey_caller)
        report_each_tick(self, self._tick)
        # An upload moves one item with each poll, and a leg waits for its lost-link route.
        self.shared.every(self, _FORWARDING_PERIOD_S, self._hurry_uploads)
        self.shared.every(self, 1.0, lambda: self._topics.publish_health(self._state))

    def interrupt(self) -> None:
        self._orders.obey(Order.RETURN, self._standing, is_named=False)

    def may_stop(self) -> bool:
        return not (self._state.airborne or self._state.waypoints or self._readings.armed)

    def close(self) -> None:
        self._link.close()

    @property
    def _was_aloft(self) -> bool:
        """Its vehicle has not been heard yet, and an earlier bridge left it in the air."""
        return self._onboard.state is State.UNKNOWN and self._memory.memory.is_aloft

    @property
    def _is_aloft(self) -> bool:
        return self._onboard.state in ARMED or self._was_aloft

    def _open_link(self, links: dict[str, Link]) -> Link:
        urls, settings = self.fixed_parameter("urls", None), self.mission.mavlink
        if self.is_real:
            hardware_origin(self.mission)
            url = str(hardware_vehicles(self.mission, [self._vehicle.name])[0].url)
        elif urls:
            url, settings = urls[self._vehicle.index], replace(settings, signing_key_file=None)
        else:
            # A simulated backend arms without a start order, so it must not fall back on a real vehicle's URL.
            raise InputError("a simulated backend needs the parameter 'urls'; use `fly` or a launch file")
        if url not in links:
            links[url] = Link(url, settings)
            if settings.ground_station_url:
                self.every(_FORWARDING_PERIOD_S, links[url].poll)
        return links[url]

    def _hurry_uploads(self) -> None:
        if self._lists.is_busy:
            self._link.poll()

    def _advance_clocks(self, now: float) -> None:
        """Batteries and motion go by the vehicle's time. So does the mission, unless it follows `/clock`."""
        vehicle_rate = 1.0 if self.is_real else self._readings.track.clock_rate or self.speed
        vehicle_s = (now - self._ticked_at) * vehicle_rate
        ros_s = self.ros_time.advance()
        self._ticked_at = now
        self._vehicle_time_s += vehicle_s
        self._mission_rate = self.ros_time.rate if self.ros_time.is_simulated else vehicle_rate
        mission_s = vehicle_s if self.is_real else self._vehicle_clock.corrected_s(vehicle_s, self._readings.track)
        if self._mission_time_s is not None:
            self._mission_time_s += ros_s if self.ros_time.is_simulated else mission_s

    def _clock_s(self, now: float) -> float:
        """For the zones' hours. A companion computer's own clock may be far out, so that comes last."""
        if self._planner_clock:
            clock_s, heard_at = self._planner_clock
            return clock_s + (now - heard_at) * (1.0 if self.is_real else self.speed)
        return (self.is_real and self._readings.utc_s(now)) or time.time()

    def _tick(self) -> BridgeStatus:
        now = time.monotonic()
        self._aircraft.poll()
        self._advance_clocks(now)
        self._sightings.send()
        self._onboard.hear_traffic(() if self._onboard.has_planner else self._receiver.recent_reports())
        self._onboard.set_clock(self._clock_s(now))
        peers = self._peers.states() if self._onboard.listens_to_peers else []
        state = self._onboard.step(self._vehicle_time_s, peers, real_s=now)
        self._take_over_flight()
        self._catch_up_with_descent(state)
        self._aircraft.keep_fence(self._onboard.fence)
        if self._mission_time_s is None and (state.phase is Phase.READY or state.airborne):
            self._mission_time_s = 0.0
        # After a restart, only the mission's time tells the crew whether a fault is over.
        if self._crew and (self._event_time_s or not state.mishap):
            state = self._crew.tend(self._event_time_s, state, self._standing.sent_home)
        # Once home for good, it must not pass this mission's clock or markings on to the next planner.
        is_over = self._standing.sent_home and not self._is_aloft
        self._markings.set_over(is_over)
        if is_over and not self._onboard.has_planner:
            self._markings.part_with_planner()
        if is_over and state.phase is Phase.WAITING and not state.mishap:
            state = replace(state, problem="on the ground; the flight is over")
        self._state = state
        self._orders.update(now, replace(state, airborne=True) if self._was_aloft else state)
        self._remember()
        self._announce_news()
        if self._onboard.state is not State.UNKNOWN and not self._carries_out(self._order):
            self._order = None
        status = BridgeStatus(
            state=state,
            clock_ns=self.ros_time.now_ns(),
            clock_rate=self._mission_rate,
            mission_time_s=None if is_over else self._mission_time_s,
            standing=self._standing,
            mode=self._readings.mode,
            stamp_rate=self.ros_time.rate,
            answers=self._inbox.answers(),
            link_age_s=self._link_age_s(),
            markings_revision=self._markings.revision,
            position_age_s=round(max(now - fix.heard_at, 0.0), 2) if (fix := self._readings.fix) else None,
            was_aloft=self._was_aloft,
            resume_id=self._orders.resume_id,
            order=self._order,
        )
        self._peers.tell(status, self._onboard.needs_peers, self._onboard.has_planner)
        self._topics.publish_status(status)
        self._topics.publish_position(state)
        return status

    def _take_over_flight(self) -> None:
        """What an earlier `fly` left counts only if the vehicle is still in the air, and not for its next flight."""
        if not self._memory.is_inherited or self._onboard.state is State.UNKNOWN:
            return
        self._memory.is_inherited = False
        if self._is_aloft:
            self._adopt(replace(self._memory.memory.standing, flight=self._standing.flight))
            self._markings.take(self._memory.memory.markings)

    def _catch_up_with_descent(self, state: VehicleState) -> None:
        """For a vehicle that was not heard, or was someone else's, when the fleet was told to descend."""
        is_left_high = self._onboard.state in (State.FLYING, State.ORPHANED) and state.phase is not Phase.LOST
        if self._standing.descended and self._standing.flight and is_left_high:
            self._give(Order.DESCEND, False)

    def _remember(self) -> None:
        """Before any answer goes out, so that a confirmed order is on disk."""
        if self._memory.is_inherited:
            return
        before, is_stood_down = self._memory.trouble, bool(self._crew and self._crew.is_stood_down)
        markings = self._markings.lasting
        self._memory.keep(BridgeMemory(self._onboard.memory, self._standing, markings, self._is_aloft, is_stood_down))
        if self._memory.trouble and not before:
            text = f"a restart of its bridge may forget its orders: {self._memory.trouble}"
            self.announce(Event(self._event_time_s, text, self._vehicle.name, warning=True))

    def _link_age_s(self) -> float | None:
        readings = self._readings
        fix_at = readings.fix.heard_at if readings.fix else -math.inf
        age_s = time.monotonic() - max(readings.heartbeat_at, readings.gps_heard_at, fix_at)
        return round(age_s, 2) if math.isfinite(age_s) else None

    def _announce_news(self) -> None:
        name = self._vehicle.name
        texts = [Event(0.0, f"autopilot: {text}", name, True) for warns, text in self._aircraft.take_texts() if warns]
        for event in texts + self._onboard.take_events():
            self.announce(replace(event, time_s=self._event_time_s))

    @property
    def _event_time_s(self) -> float:
        return self._planner_time_s if self._mission_time_s is None else self._mission_time_s

    def _follow(self, path: Path) -> None:
        stamp_ns = from_stamp(path.header.stamp)
        if stamp_ns == self._last_stamp_ns != 0:
            return
        age_s = (self.ros_time.now_ns() - stamp_ns) / 1e9
        lifetime_s = ROUTE_LIFETIME_S * max(self.ros_time.rate, 1.0)
        try:
            require_frame(path.header.frame_id, self.map_frame)
            if abs(age_s) > lifetime_s or stamp_ns < self.ros_time.began_ns:
                raise InputError(f"its stamp is {age_s:.1f} s old, so it may be from an earlier plan")
        except InputError as error:
            self.announce(Event(self._event_time_s, f"route ignored: {error}", self._vehicle.name, True))
            return
        self._last_stamp_ns = stamp_ns
        points = [(at.x, at.y, at.z) for at in (pose.pose.position for pose in path.poses)]
        self._onboard.follow(Route.from_outside(stamp_ns, points, self.mission.airspace.ground))

    def _take_lost_link(self, routes: dict[str, LostLinkRoute]) -> None:
        if route := routes.get(self._vehicle.name):
            self._onboard.offer_lost_link_route(route)

    def _obey_caller(self, order: Order, is_to_fleet: bool, alarms: AlarmIds) -> Future[Answers]:
        """An order to the fleet comes this way when the planner does not answer."""
        if is_to_fleet and not (order in (Order.START, Order.RESUME) and self._orders.misses_planner):
            self._adopt(self._standing.after(order))
        name, answers = self._vehicle.name, Future[Answers]()

        def answer(done: Future[Reply]) -> None:
            answers.set_result({name: done.result()})
            if not done.result().accepted:
                self.announce(Event(self._event_time_s, answer_text(order, done.result()), name))

        if order is not Order.ACKNOWLEDGE:
            self.announce(Event(self._event_time_s, order_text(order), name))
        self._orders.obey(order, self._standing, not is_to_fleet, alarms=alarms).add_done_callback(answer)
        return answers

    def _obey_planner(self, order: Order, standing: StandingOrder, alarms: AlarmIds) -> Future[Reply]:
        self._adopt(standing)
        return self._orders.obey(order, self._standing, is_named=False, from_planner=True, alarms=alarms)

    def _give(self, order: Order, is_named: bool) -> Future[Reply]:
        self._aircraft.poll()
        if self._crew:
            self._crew.hear(order)
        reply = self._onboard.order(order, is_named)
        if self._carries_out(order):
            self._order = order
        self._remember()
        return reply

    def _carries_out(self, order: Order | None) -> bool:
        state = self._onboard.state
        others = {State.CLEARED_HELD: Order.HOLD, State.DESCENDING_HOME: Order.DESCEND}
        return order is not None and order in (STANDING_ORDERS.get(state), others.get(state))

    def _adopt(self, standing: StandingOrder) -> None:
        """On the ground it joins another flight as that stands. In the air it keeps a newer order, for that flight."""
        is_other_flight = standing.flight != self._standing.flight
        if is_other_flight:
            self._markings.part_with_planner()
        if standing.rank < self._standing.rank and (self._is_aloft or not is_other_flight):
            return
        if self._standing.sent_home and not standing.sent_home and not self._is_aloft:
            self._mission_time_s = None
        self._standing = standing

    def _hear_planner(self, news: tuple[Heartbeat | None, str]) -> None:
        (heartbeat, release), name = news, self._vehicle.name
        self.check_release("the planner", release, self._event_time_s)
        if heartbeat is None:
            return
        self._onboard.hear_planner(heartbeat.encounters)
        self._planner_time_s = heartbeat.time_s
        if heartbeat.clock_s is not None:
            self._planner_clock = (heartbeat.clock_s, time.monotonic())
        self._adopt(heartbeat.standing)
        self._orders.hear_planner(name in heartbeat.surplus, heartbeat.resume_ids.get(name, 0))
        slack_s = max(self._mission_rate, self.speed)
        if self._mission_time_s is not None and heartbeat.time_s > self._mission_time_s + slack_s:
            self._mission_time_s = heartbeat.time_s


def _read_heartbeat(message: DiagnosticStatus) -> tuple[Heartbeat | None, str]:
    """With its sender's release, which is known even if the rest cannot be read."""
    return Heartbeat.from_message(message), message.hardware_id
