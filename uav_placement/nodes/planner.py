"""The planner: users and vehicle states in, waypoints out."""

import math
import pathlib
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.parameter import Parameter
from std_msgs.msg import Header, UInt8MultiArray

from uav_placement.files.records.bridge_memory import handover_path
from uav_placement.files.records.packs_file import PacksFile
from uav_placement.files.records.plans import read_plan_to_fly
from uav_placement.files.traffic.feeds import TrafficFeeds
from uav_placement.fleet.dispatch.loop import FleetLoop
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.orders import FLEET, Answers, Outcome, answer_text, order_text, summarize_failures_first
from uav_placement.fleet.policies.advisers import Adviser
from uav_placement.fleet.routes import Route
from uav_placement.fleet.state import Alarm, AlarmIds, AlarmKind, Event, EventKind, Order
from uav_placement.model.errors import InputError
from uav_placement.model.radio.learning.local_map import Learnt
from uav_placement.model.users import Users
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.marking_service import MarkingServer
from uav_placement.nodes.marking_topic import MarkingsCopy
from uav_placement.nodes.messages.status import (
    ROUTE_LIFETIME_S,
    Heartbeat,
    PackedStatus,
    PlannerStatus,
    lost_link_routes_to_message,
)
from uav_placement.nodes.mission_node import LATCHED, to_stamp
from uav_placement.nodes.orders.broadcast import OrderOutbox
from uav_placement.nodes.orders.calls import offer_orders
from uav_placement.nodes.ros import claim_role
from uav_placement.nodes.signal_topics import LEARNT_TOPIC, SignalTopic, learnt_to_message
from uav_placement.nodes.traffic_topics import listen_to_sightings, picture_publisher
from uav_placement.nodes.user_topics import UserTopics
from uav_placement.nodes.wanted_stations import live_adviser
from uav_placement.optimizers.guarded import guarded
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import check_planner, with_optimizer

_HEARTBEAT_PERIOD_S = 0.5
_ROLL_CALL_S = 5.0


class PlannerNode(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("planner", **node_arguments)
        self._role = claim_role(self.get_namespace(), "planner")
        # No gateway may carry a simulation's orders to the bridges of a real fleet.
        self._barred_gateway = None if self.is_real else claim_role(self.get_namespace(), "gateway")
        self._policy = self._chosen_policy()
        self.flight_id = self.flight_id or uuid.uuid4().hex
        self._duration_s = self.fixed_parameter("duration", 0.0) or math.inf
        plan = self.fixed_parameter("plan", "")
        # It may be starting again while a zone's hours bar a station.
        lasting = replace(self.mission, airspace=self.mission.airspace.lasting)
        self._approved = read_plan_to_fly(pathlib.Path(plan), lasting) if plan else None
        self._solver = ThreadPoolExecutor(max_workers=1)
        self._settings: PlannerSettings = guarded(self.mission.planner)
        any_number = ParameterDescriptor(dynamic_typing=True)
        optimizer: Any = self.declare_parameter("optimizer", self._settings.optimizer)
        time_limit: Any = self.declare_parameter("time_limit_s", self._settings.time_limit_s or 0.0, any_number)
        self._settings = self._settings_with([optimizer, time_limit])
        self._loop = self._new_loop()
        self._packs_file, self._has_read_packs = self._new_packs_file(), False
        self.add_on_set_parameters_callback(self._change_parameters)

        self._users = UserTopics(self, lambda text: self.announce(Event(self.mission_time_s(), text, warning=True)))
        self._signal, self._radio = SignalTopic(self), self.create_publisher(UInt8MultiArray, LEARNT_TOPIC, LATCHED)
        self._learnt: Learnt | None = None
        self._radio.publish(learnt_to_message(None))  # for a page that outlived the last flight
        self._started_at = time.monotonic()
        self._traffic = TrafficFeeds(self.mission, self.is_real, self._started_at)
        self._show_traffic = picture_publisher(self)
        listen_to_sightings(self, lambda news: self._traffic.hear(news, time.monotonic()))
        self._is_out = False
        self._waiting_orders: list[tuple[Order, str, AlarmIds, Future[Answers]]] = []
        self._stamps: dict[str, dict[int, int]] = {name: {} for name in self.names}  # route ids by their stamps
        self._orders = OrderOutbox(self.names)
        self._silent: dict[str, Alarm] = {}  # the alarms of silent bridges
        self._paths = {name: self.create_publisher(Path, f"{name}/waypoints", LATCHED) for name in self.names}
        self._heartbeat = self.create_publisher(DiagnosticStatus, "fleet/heartbeat", 1)
        self._status = self.create_publisher(DiagnosticStatus, "fleet/status", 1)
        self._to_bridges = self.create_publisher(DiagnosticStatus, "fleet/orders", 1)
        self._lost_link = self.create_publisher(DiagnosticStatus, "fleet/lost_link_routes", 10)
        self._marking_server, self._planned_for = MarkingServer(self, self.clock_s), Markings()
        self._resume_ids: dict[str, int] = {}  # in the statuses of the loop's last step
        offer_orders(self, FLEET, self._obey)
        self.every(self.tick_s, self._tick)
        self.every(_HEARTBEAT_PERIOD_S, self._report)

    def interrupt(self) -> None:
        self._order(Order.RETURN, "interrupted; sending the fleet home")

    def close(self) -> None:
        self._solver.shutdown(wait=False, cancel_futures=True)
        self._traffic.close()
        if isinstance(self._policy, Adviser):
            self._policy.close()

    @property
    def _is_calling_roll(self) -> bool:
        return time.monotonic() - self._started_at < _ROLL_CALL_S

    @property
    def _duty_text(self) -> str:
        if self._loop.held:
            return "descended" if self._standing.descended else "holding"
        return "sent home" if self._loop.sent_home else "on duty"

    def _chosen_policy(self) -> str | Adviser:
        """`fly` and the launch files have checked it, so with their flight's id it has been removed since."""
        text: str = self.fixed_parameter("policy", "follow")
        try:
            return live_adviser(self, text) or text
        except InputError as error:
            if not self.flight_id:
                raise
            self.announce(Event(0.0, f"{error}. The policy 'follow' takes over.", "", True, True, AlarmKind.POLICY))
            return "follow"

    def _new_loop(self) -> FleetLoop:
        loop = FleetLoop(
            self.mission.scenario(), self.mission.fleet, self._settings, self._policy, self._solver, self._approved
        )
        loop.ends_s = self._duration_s
        return loop

    def _new_packs_file(self) -> PacksFile | None:
        out, fleet = self.fixed_parameter("out", ""), self.mission.fleet
        if fleet.packs and self.is_real:
            return PacksFile(
                handover_path(self.mission, self.get_namespace(), fleet.roster[0]).with_suffix(".packs"), True
            )
        return PacksFile(pathlib.Path(out, "logs", "packs.ledger"), False) if fleet.packs and out else None

    def _keep_packs(self, time_s: float) -> None:
        if not (self._packs_file and self._loop.packs and self.has_begun):
            return
        if not self._has_read_packs and self._packs_file.restore(self._loop.packs.ledger, time_s):
            self.announce(Event(time_s, "going on with the list of packs from before the restart"))
        self._has_read_packs = True
        self._packs_file.keep(self._loop.packs.ledger, time_s)

    def _tick(self) -> None:
        self._pass_on_orders()
        time_s = self.mission_time_s()
        reports = self._signal.read(self._loop.learner.dropped)
        traffic, dead_feeds = self._traffic.read(time_s, self.vehicles(), time.monotonic())
        if self._play_outage(time_s):
            return
        self._loop.avoidance.hear(time_s, traffic, dead_feeds)
        for text in self._traffic.take_warnings():
            self.announce(Event(time_s, text, warning=True))
        self._loop.learner.hear(reports)
        self._watch_bridges(time_s)
        users, fresh = self._users.read(time_s)
        if fresh:
            self._loop.set_users(time_s, users)
        plan_for_markings(self._loop, self._planned_for, self.markings, users)
        self._planned_for = self.markings
        # After a restart, a vehicle that has not been heard yet may be anywhere.
        if len(self.statuses) < len(self.names) and self._is_calling_roll:
            return
        self._marking_server.tick(time.monotonic())
        if self._follow_standing_order():
            self.announce(Event(time_s, f"the bridges hold the fleet's last order: it is {self._duty_text}"))
        if time_s >= self._duration_s and not self._standing.time_is_up:
            self._standing = replace(self._standing, time_is_up=True)
            self._order_loop(Order.RETURN, "the mission's time is up; sending the fleet home")
        states = [replace(state, route_id=self._stamps[state.name].get(state.route_id, 0)) for state in self.vehicles()]
        self._loop.keep_out.start_s = self.clock_s() - time_s
        self._keep_packs(time_s)
        routes = self._loop.step(time_s, states)
        self._marking_server.set_gatherings(self._loop.keep_out.gatherings)
        if lost_link_routes := self._loop.take_lost_link_routes():
            self._lost_link.publish(lost_link_routes_to_message(lost_link_routes))
        for name, route in routes.items():
            self._publish(name, route)
        for event in self._loop.take_events():
            self.announce(event)
        if self._loop.learner.learnt is not self._learnt:
            self._learnt = self._loop.learner.learnt
            self._radio.publish(learnt_to_message(self._learnt))
        before = self._resume_ids
        self._resume_ids = {name: status.resume_id for name, status in self.statuses.items() if status.resume_id}
        if self._resume_ids.items() - before.items():
            self._send_heartbeat()  # an answer waits for it

    def _hear_markings(self, copy: MarkingsCopy) -> None:
        """Its own word comes back too, perhaps after it has made another change."""
        super()._hear_markings(copy._replace(is_planners=False))

    def _hear_bridges(self, statuses: list[PackedStatus]) -> None:
        super()._hear_bridges(statuses)
        for packed in statuses[:1]:  # a batch comes from one process
            self.check_release(f"the bridge of {packed.name}", packed.release, self._time_s)

    def _watch_bridges(self, time_s: float) -> None:
        """A bridge cannot raise the alarm for its own silence."""
        before, silent = self._silent, self.silent_bridges()
        self._silent = {name: before[name] for name in silent if name in before}
        for name in set(silent) - before.keys():
            alarm = self._silent[name] = self.silent_bridge_alarm(self.statuses[name].state)
            self.announce(Event(time_s, alarm.text, name, True, True, alarm.kind, (alarm.id,)))
        for name in before.keys() - self._silent.keys():
            self.announce(Event(time_s, "over: its bridge is heard again", name, kind=EventKind.ALARM_OVER))

    def _play_outage(self, time_s: float) -> bool:
        """A scheduled `planner_loss`: go silent, and come back knowing nothing."""
        was_out = self._is_out
        self._is_out = not self.is_real and any(
            f.kind == "planner_loss" and f.is_active(time_s) for f in self.mission.faults
        )
        if was_out and not self._is_out:
            if isinstance(self._policy, Adviser):
                self._policy.restart()
            self._loop, self._planned_for, self._has_read_packs = self._new_loop(), Markings(), False
        return self._is_out

    def _publish(self, name: str, route: Route) -> None:
        """Stamped in the bridge's own clock, which need not agree with ours."""
        stamps, bridge = self._stamps[name], self.statuses[name]
        stamp_ns = bridge.clock_ns + round(self.age_s(name) * bridge.stamp_rate * 1e9)
        while stamps.get(stamp_ns, route.id) != route.id:
            stamp_ns += 1  # a simulator's clock may stand still, and the stamp is the route's id
        reusable_ns = ROUTE_LIFETIME_S / 2 * 1e9
        recent = [old for old, known in stamps.items() if known == route.id and 0 <= stamp_ns - old < reusable_ns]
        stamp_ns = recent[0] if recent else stamp_ns
        self._stamps[name] = dict([*list(stamps.items())[-50:], (stamp_ns, route.id)])
        header = Header(stamp=to_stamp(stamp_ns), frame_id=self.map_frame)
        points = (Point(x=float(x), y=float(y), z=float(z)) for x, y, z in route.waypoints)
        self._paths[name].publish(
            Path(header=header, poses=[PoseStamped(header=header, pose=Pose(position=at)) for at in points])
        )

    def _report(self) -> None:
        if self._is_out:
            return
        loop, outlook = self._loop, self._loop.outlook
        advice = outlook.advice if outlook else ""
        silences = {name: (alarm.acknowledged, alarm.id) for name, alarm in self._silent.items()}
        optimizer, time_s = self._settings.optimizer, self.mission_time_s()
        self._send_heartbeat()
        status = PlannerStatus(self.standing_order(), optimizer, time_s, advice, loop.stations, silences, loop.board())
        log = self._policy.log if isinstance(self._policy, Adviser) else loop.replanner.log
        self._status.publish(replace(status, plan=loop.plan, policy=log.to_values()).to_message())
        self._show_traffic(loop.avoidance.picture)
        users = len(loop.replanner.forecast.users)
        warning = "the user feed is stale" if loop.feed_is_stale else "" if users else "no users"
        values = {"optimizer": status.optimizer, "users": users, "stations": len(loop.stations), "advice": advice}
        values["dropped_signal_reports"] = loop.learner.dropped.total()
        if self._learnt:
            values["learnt_loss_db"] = round(self._learnt.offset.db, 1)
        self.diagnose(DiagnosticStatus.WARN if warning else DiagnosticStatus.OK, warning or self._duty_text, values)

    def _send_heartbeat(self) -> None:
        encounters, surplus = tuple(self._loop.encounters), tuple(self._loop.surplus())
        heartbeat = Heartbeat(
            self.standing_order(), self.mission_time_s(), encounters, surplus, self._resume_ids, self.clock_s()
        )
        self._heartbeat.publish(heartbeat.to_message())

    def _follow_standing_order(self) -> bool:
        """Returns whether the loop had to be told of it."""
        standing, loop = self.standing_order(), self._loop
        if (loop.held, loop.sent_home) == (standing.held, standing.sent_home):
            return False
        loop.order(Order.RETURN if standing.sent_home else Order.START)
        if standing.held:
            loop.order(Order.HOLD)
        return True

    def _order_loop(self, order: Order, text: str, alarms: AlarmIds = None) -> None:
        # By the clock, so that it outranks an older order at a bridge that has not been heard yet.
        self._standing = self.standing_order().after(order, time.time_ns())
        self._follow_standing_order()
        kind = None
        if order is Order.ACKNOWLEDGE:
            self._loop.avoidance.acknowledge(alarms)
            named = {name: each for name, each in self._silent.items() if alarms is None or each.id in alarms}
            self._silent |= {name: alarm._replace(acknowledged=True) for name, alarm in named.items()}
            kind = EventKind.ACKNOWLEDGEMENT
        self.announce(Event(self.mission_time_s(), text, kind=kind, alarm_ids=tuple(alarms or ())))

    def _order(self, order: Order, text: str, alarms: AlarmIds = None) -> Future[Answers]:
        done = Future[Answers]()
        self._waiting_orders.append((order, text, alarms, done))
        self._pass_on_orders()
        return done

    def _pass_on_orders(self) -> None:
        # What an order does depends on the one that stands, which a restarted planner learns from a bridge.
        while self._waiting_orders and (self.statuses or not self._is_calling_roll):
            order, text, alarms, done = self._waiting_orders.pop(0)
            self._order_loop(order, text, alarms)
            self._orders.give(order, self._standing, done, alarms)
        self._orders.collect(self.statuses)
        if message := self._orders.to_message():
            self._to_bridges.publish(message)

    def _obey(self, order: Order, is_to_fleet: bool, alarms: AlarmIds) -> Future[Answers]:
        if self._is_out and order in (Order.START, Order.RESUME):
            silence = Future[Answers]()
            silence.set_result({})
            return silence
        answers = self._order(order, order_text(order), alarms)
        answers.add_done_callback(lambda done: self._record_failure(order, summarize_failures_first(done.result())))
        return answers

    def _record_failure(self, order: Order, outcome: Outcome) -> None:
        if not outcome.accepted:
            self.announce(Event(self.mission_time_s(), answer_text(order, outcome)))

    def _settings_with(self, parameters: list[Parameter]) -> PlannerSettings:
        settings = self._settings
        for parameter in parameters:
            value = parameter.value
            if parameter.name == "optimizer":
                settings = with_optimizer(settings, str(value))
            elif parameter.name == "time_limit_s":
                if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
                    raise InputError(f"time_limit_s must be a number, or 0 for the default; got {value!r}")
                settings = replace(settings, time_limit_s=float(value) or None)
        check_planner(settings, self.mission.scenario())
        return settings

    def _change_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            settings = self._settings_with(parameters)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if settings != self._settings:
            if self._approved:
                return SetParametersResult(successful=False, reason="this flight keeps to an approved plan")
            self._settings = settings
            self._loop.replanner.change_settings(settings)
            self.announce(Event(self.mission_time_s(), f"planning afresh with {settings.optimizer}"))
        return SetParametersResult(successful=True)


def plan_for_markings(loop: FleetLoop, before: Markings, after: Markings, users: Users) -> None:
    """`users` hold the spots."""
    loop.keep_out.inherited = after.gatherings
    if after.zones != before.zones:
        loop.set_zones(after.zones)
    if after.spots != before.spots:
        # At the feed's own last time, so that a spot does not make a stale feed look fresh.
        loop.set_users(loop.replanner.forecast.time_s, users)
