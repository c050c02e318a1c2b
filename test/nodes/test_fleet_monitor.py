"""The latched results, from the statuses that the planner and the bridges send."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseArray
from rclpy.parameter import Parameter
from support.flights import wait_for
from support.relayed import Computer
from support.results import Newest

from uav_placement.fleet.board import Assignment, Board, Task
from uav_placement.fleet.crewed.picture import TrafficAlarm, TrafficPicture
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.state import Alarm, AlarmKind, Event, EventKind, Phase, VehicleState
from uav_placement.nodes import ground_node
from uav_placement.nodes.messages.status import BridgeStatus, PlannerStatus, pack_statuses
from uav_placement.nodes.mission_node import LATCHED, MissionNode
from uav_placement.nodes.traffic_topics import picture_publisher
from uav_placement.nodes.watchers import fleet_monitor

WARN, ERROR, STALE = DiagnosticStatus.WARN, DiagnosticStatus.ERROR, DiagnosticStatus.STALE
TOPICS = {"plan/stations": PoseArray, "plan/assignment": DiagnosticArray, "fleet/alarms": DiagnosticArray}
VACANT, TAKEN = (1.0, 2.0, 30.0), (100.0, -50.5, 25.0)
PLANNER = PlannerStatus(board=Board({"uav1": Assignment(Task.ON_STATION, TAKEN)}), plan=((*VACANT, 0), (*TAKEN, 0)))
FLYING = VehicleState("uav1", Phase.FLYING, True, TAKEN, alarms=(Alarm(AlarmKind.RESERVE, "low", id="a"),))
HELICOPTER = TrafficAlarm(AlarmKind.TRAFFIC, "4B43AA", "Aircraft \x1b[2J\ud800 is near", acknowledged=True)


class Fleet:
    """The monitor on the ground, and a program on another computer. The test speaks for the planner and the bridge."""

    def __init__(self, stack, directory):
        def monitor(parameter_overrides, **arguments):
            parameters = [*parameter_overrides, Parameter("map_frame", value="site")]
            return fleet_monitor.FleetMonitor(parameter_overrides=parameters, namespace="team", **arguments)

        self.ground = Computer(stack, directory, monitor, "fleet")
        program = partial(MissionNode, "program", namespace="team")
        self.far = Computer(stack, directory, program, "", self.ground.socket.getsockname())
        self.planner, self.state, self.traffic = PLANNER, FLYING, (HELICOPTER,)
        self._status = self.ground.node.create_publisher(DiagnosticStatus, "fleet/status", 1)
        self._bridges = self.ground.node.create_publisher(DiagnosticStatus, "fleet/bridges", 1)
        self._show_traffic = picture_publisher(self.ground.node)

    def run_until(self, condition):
        def step():
            if self.planner:
                self._status.publish(self.planner.to_message())
                self._show_traffic(TrafficPicture(alarms=self.traffic))
            if self.state:
                self._bridges.publish(pack_statuses([BridgeStatus(self.state, 1, 1.0, 1.0, StandingOrder(), "Hold")]))
            self.ground.run()
            self.far.run()
            return condition()

        wait_for(step, "the results", 30)


@pytest.fixture
def fleet(tmp_path, monkeypatch):
    monkeypatch.setattr(fleet_monitor, "_PERIOD_S", 0.05)
    monkeypatch.setattr(fleet_monitor, "_ROLL_CALL_S", math.inf)
    for name in ("_BRIDGE_TIMEOUT_S", "_PLANNER_TIMEOUT_S"):
        monkeypatch.setattr(ground_node, name, 1000.0)
    with ExitStack() as stack:
        yield Fleet(stack, tmp_path)


def test_another_computer_gets_the_plan_and_the_alarms_and_learns_what_is_stale(fleet, monkeypatch):
    results = Newest(fleet.far.node, TOPICS, LATCHED)
    fleet.run_until(lambda: len(results) == len(TOPICS))
    stations = results["plan/stations"]
    assert [(each.position.x, each.position.y, each.position.z) for each in stations.poses] == [VACANT, TAKEN]
    assert stations.header.frame_id == "site"
    duty = {"name": "uav1", "message": "on_station", "phase": "flying", "station": "1"}
    assert results.rows("plan/assignment") == [duty | {"x": "100.0", "y": "-50.5", "z": "25.0"}]
    assert results.alarms() == {("4B43AA", "traffic", WARN), ("uav1", "reserve", ERROR)}
    assert results.rows("fleet/alarms")[0]["message"] == "Aircraft ?[2J? is near"

    fleet.traffic = ()
    fleet.ground.node.announce(Event(1.0, "the disk is full", warning=True, alarm=True, kind=AlarmKind.RECORDING))
    fleet.run_until(lambda: results.alarms() == {("uav1", "reserve", ERROR), ("", "recording", ERROR)})
    ids = (results.rows("fleet/alarms")[-1]["id"],)
    fleet.ground.node.announce(Event(2.0, "acknowledged", kind=EventKind.ACKNOWLEDGEMENT, alarm_ids=ids))
    fleet.run_until(lambda: results.alarms() == {("uav1", "reserve", ERROR)})
    fleet.planner = fleet.state = None
    monkeypatch.setattr(ground_node, "_BRIDGE_TIMEOUT_S", 0.0)
    monkeypatch.setattr(ground_node, "_PLANNER_TIMEOUT_S", 0.0)
    fleet.run_until(lambda: results.alarms() == {("uav1", "reserve", STALE), ("uav1", "bridge", ERROR)})
    fleet.run_until(lambda: not results["plan/stations"].poses and results["plan/assignment"].status[0].level == STALE)


def test_a_restarted_monitor_never_says_that_all_is_well_before_it_knows(fleet, monkeypatch):
    fleet.planner, fleet.state, fleet.traffic = replace(PLANNER, silences={"uav1": (True, "b")}), None, ()
    node, heard, ticks = fleet.ground.node, [], []
    node.create_subscription(DiagnosticArray, "fleet/alarms", heard.append, LATCHED)
    node.every(0.05, lambda: node.has_planner and ticks.append(None))
    fleet.run_until(lambda: len(ticks) > 5)
    assert heard == []
    monkeypatch.setattr(fleet_monitor, "_ROLL_CALL_S", 0.0)
    fleet.run_until(lambda: heard)
    assert [(each.hardware_id, each.name, each.level) for each in heard[0].status] == [("uav1", "bridge", WARN)]
