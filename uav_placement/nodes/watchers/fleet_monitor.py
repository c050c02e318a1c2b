"""Publishes the stations, who has which, and the alarms in force. The planner could not tell of its own silence."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseArray
from std_msgs.msg import Header

from uav_placement.fleet.board import Assignment
from uav_placement.fleet.crewed.picture import TrafficAlarm, TrafficPicture
from uav_placement.fleet.state import Alarm, AlarmKind, EventKind, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.nodes.ground_node import SILENT_BRIDGE, GroundNode
from uav_placement.nodes.messages.results import Entry, entries, poses
from uav_placement.nodes.messages.status import event_from_message
from uav_placement.nodes.mission_node import EVENTS, LATCHED
from uav_placement.nodes.page.alarm_list import AlarmList
from uav_placement.nodes.traffic_topics import listen_to_traffic

_PERIOD_S = 0.5
_ROLL_CALL_S = 5.0


class _StateTopic:
    """Latched, and repeated while it has subscribers, since PlotJuggler and others ask for no history."""

    def __init__(self, node: GroundNode, kind: Any, name: str, build: Callable[[Header, Any], Any]) -> None:
        self._publisher, self._build = node.create_publisher(kind, name, LATCHED), build
        self._last: Sequence[Any] | None = None

    def show(self, header: Header, rows: Sequence[Any]) -> None:
        if rows != self._last or self._publisher.get_subscription_count():
            self._last = rows
            self._publisher.publish(self._build(header, rows))


class FleetMonitor(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("fleet_monitor", **node_arguments)
        self._stations = _StateTopic(self, PoseArray, "plan/stations", poses)
        self._assignment = _StateTopic(self, DiagnosticArray, "plan/assignment", entries)
        self._alarms = _StateTopic(self, DiagnosticArray, "fleet/alarms", entries)
        self._traffic: TrafficPicture | None = None
        self._started_at, self._is_calling_roll = time.monotonic(), True
        self._one_offs = AlarmList()  # the alarms that are only events, and so last until another event ends them
        self.create_subscription(DiagnosticStatus, "fleet/events", self._hear_event, EVENTS)
        listen_to_traffic(self, self._hear_traffic)
        self.every(_PERIOD_S, self._report)

    def _hear_traffic(self, picture: TrafficPicture) -> None:
        self._traffic = picture

    def _hear_event(self, message: DiagnosticStatus) -> None:
        event = event_from_message(message)
        if event.kind is EventKind.ALARM_OVER:
            self._one_offs.acknowledge(event.alarm_ids)  # which takes them off the list
        elif event.kind is AlarmKind.POLICY or not (event.alarm and event.alarm_ids):
            self._one_offs.hear(event)

    def _report(self) -> None:
        # After a restart, an empty list must not say that there are no alarms.
        has_heard_all = self._traffic and self.has_planner and len(self.statuses) == len(self.names)
        self._is_calling_roll &= not has_heard_all and time.monotonic() - self._started_at < _ROLL_CALL_S
        if self._is_calling_roll:
            return
        header, vehicles = self.header(self.map_frame), self.vehicles()
        stations = [(x, y, z) for x, y, z, _ in self.planner_status.plan] if self.has_planner else []
        self._stations.show(header, stations)
        self._assignment.show(header, [self._duty(state, stations) for state in vehicles])
        self._alarms.show(header, list(self._alarms_in_force(vehicles)))

    def _duty(self, state: VehicleState, stations: list[Point3]) -> Entry:
        values: dict[str, float | str] = {"phase": state.phase.value, "station": -1}
        if not self.has_planner:
            return Entry(state.name, "unknown", values, DiagnosticStatus.STALE)
        own = self.planner_status.board.assignments.get(state.name, Assignment())
        if own.station and own.station in stations:
            values |= {"station": stations.index(own.station), **dict(zip("xyz", own.station, strict=True))}
        return Entry(state.name, own.task.name.lower(), values)

    def _alarms_in_force(self, vehicles: list[VehicleState]) -> Iterator[Entry]:
        """Those of a node that has fallen silent are not known to be over."""
        for alarm in self._traffic.alarms if self._traffic else ():
            yield _alarm(alarm.subject, alarm, self.has_planner)
        for state in vehicles:
            name, status = state.name, self.statuses.get(state.name)
            yield from (_alarm(name, each) for each in state.alarms if each.kind is AlarmKind.BRIDGE)
            if status:
                yield from (_alarm(name, each, self.is_heard(name)) for each in status.state.alarms)
            elif silence := self.planner_status.silences.get(name):  # it began before this node did
                yield _alarm(name, Alarm(AlarmKind.BRIDGE, SILENT_BRIDGE, *silence), self.has_planner)
        self._one_offs.update(self.planner_status.time_s, ())
        for row in self._one_offs.listed():
            if row["kind"]:  # another program's event may have none
                yield _alarm(row["uav"], Alarm(row["kind"], row["text"], row["acknowledged"], row["id"]))


def _alarm(subject: str, alarm: Alarm | TrafficAlarm, is_fresh: bool = True) -> Entry:
    level = DiagnosticStatus.WARN if alarm.acknowledged else DiagnosticStatus.ERROR
    values: dict[str, float | str] = {"id": alarm.id, "acknowledged": int(alarm.acknowledged)}
    return Entry(alarm.kind.value, alarm.text, values, level if is_fresh else DiagnosticStatus.STALE, subject)
