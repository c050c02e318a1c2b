"""The statuses between nodes, and how the nodes of one process share them."""

import time
from dataclasses import replace
from functools import partial

import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed")

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from support.flights import by_hand, small_mission, wait_for

from uav_placement.cli.fly_console import choose_rows
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.routes import Touchdown, ends_in_landing
from uav_placement.fleet.state import Alarm, AlarmKind, Event, EventKind, Phase, Reply, Taker, VehicleState
from uav_placement.nodes import ground_node
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.status import (
    BridgeStatus,
    Heartbeat,
    event_from_message,
    event_to_message,
    pack_statuses,
    unpack_statuses,
)
from uav_placement.nodes.mission_node import MissionNode, SharedEndpoints
from uav_placement.nodes.ros import release, ros_context, spin_until
from uav_placement.nodes.status_topics import Peers, report_each_tick

COUNT = 30
LOW = Alarm(AlarmKind.RESERVE, "low")
NAMES = [f"uav{number + 1}" for number in range(COUNT)]


def status_of(name, mission_time_s=None):
    return BridgeStatus(VehicleState(name), 1, 1.0, mission_time_s, StandingOrder("a flight", 3, held=True), "Hold")


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Makes the nodes of one process."""
    monkeypatch.setenv("ROS_DOMAIN_ID", "47")
    path = tmp_path / "mission.yaml"
    path.write_text(yaml.safe_dump(small_mission(COUNT)))
    shared, nodes = SharedEndpoints(), []
    with ros_context() as context:

        def make_node(kind, backend="builtin", **arguments):
            values = [Parameter("mission", value=str(path)), Parameter("backend", value=backend)]
            nodes.append(
                kind(f"node{len(nodes)}", shared=shared, context=context, parameter_overrides=values, **arguments)
            )
            return nodes[-1]

        yield make_node
        for node in nodes:
            node.destroy_node()


def spin(nodes, condition):
    deadline = time.monotonic() + 20
    spin_until(nodes[0].context, nodes, lambda: condition() or time.monotonic() > deadline)
    assert condition()


def test_a_status_survives_both_ways_of_travelling():
    route = ((1.0, 2.0, 30.0), Touchdown(1.0, 2.0, 0.0))
    state = VehicleState(
        "uav1", Phase.FLYING, True, (0.0, 1.0, 2.0), waypoints=route, taken_by=Taker.PILOT, alarms=(LOW,)
    )
    sent = replace(status_of("uav1", 5.0), state=state, answers=((7, Reply.confirmed("holding")),))
    (packed,) = unpack_statuses(pack_statuses([sent]))
    for heard in (packed.status, BridgeStatus.from_message(sent.to_message())):
        assert heard == sent and ends_in_landing(heard.state.waypoints)
        assert heard.state.alarms[0].kind is LOW.kind and heard.state.taken_by is Taker.PILOT
        assert heard.answers[0][1].accepted


@pytest.mark.parametrize("text", ["", "{", "[]", "3", '{"state": []}', '{"state": {"name": "uav1", "phase": "odd"}}'])
def test_a_malformed_status_spoils_no_other(text):
    message = pack_statuses([status_of("uav2")])
    message.values = [KeyValue(key="uav1", value=text), *message.values]
    assert [packed.status for packed in unpack_statuses(message)] == [None, status_of("uav2")]


@pytest.mark.parametrize(("backend", "sizes"), [("builtin", {12, 7}), ("hardware", {1})])
def test_every_status_arrives_and_real_ones_travel_alone(make, backend, sizes):
    sender, first, second, heard_sizes = make(MissionNode, backend), make(GroundNode), make(GroundNode), set()
    for name in [*NAMES, "stranger"]:
        report_each_tick(sender, lambda name=name: status_of(name))
    sender.create_subscription(
        DiagnosticStatus, "fleet/bridges", lambda batch: heard_sizes.add(len(batch.values)), qos_profile_sensor_data
    )
    spin([sender, first, second], lambda: len(second.statuses) >= COUNT and heard_sizes >= sizes)
    assert heard_sizes == sizes
    assert first.statuses == {name: status_of(name) for name in NAMES}
    assert all(first.statuses[name] is second.statuses[name] for name in NAMES)  # parsed once


def test_fleets_in_one_process_share_nothing(make):
    senders = [make(MissionNode, namespace=namespace) for namespace in ("red", "blue")]
    red, blue = (make(GroundNode, namespace=namespace) for namespace in ("red", "blue"))
    report_each_tick(senders[0], lambda: status_of("uav1"))
    report_each_tick(senders[1], lambda: status_of("uav2"))
    spin([*senders, red, blue], lambda: red.statuses and blue.statuses)
    assert (list(red.statuses), list(blue.statuses)) == (["uav1"], ["uav2"])


def test_a_long_start_up_is_no_mission_time(make, monkeypatch):
    real_clock = time.monotonic
    with monkeypatch.context() as earlier:
        earlier.setattr(ground_node.time, "monotonic", lambda: real_clock() - 1000)
        ground = make(GroundNode)
    sender = make(MissionNode)
    report_each_tick(sender, lambda: status_of("uav1", mission_time_s=2.0))
    spin([sender, ground], lambda: ground.statuses)
    assert 2.0 <= ground.mission_time_s() < 100


def repeat(node, topic, message):
    publisher = node.create_publisher(DiagnosticStatus, topic, 1)
    node.every(0.05, lambda: publisher.publish(message))
    return publisher


def test_a_planner_and_a_bridge_each_say_once_that_the_other_runs_another_release(tmp_path):
    with by_hand(tmp_path, 2) as (site, operator):
        messages = {"bridges": pack_statuses([status_of("uav2")]), "heartbeat": DiagnosticStatus()}
        messages["bridges"].hardware_id = "9.9.9"
        site.nodes("planner", "bridge:uav1")
        wait_for(lambda: operator.state("uav1") and operator.planner.optimizer, "the nodes")
        for topic, message in messages.items():
            publisher = operator.create_publisher(DiagnosticStatus, f"fleet/{topic}", 1)
            operator.create_timer(0.05, partial(publisher.publish, message))
        wait_for(lambda: sum("same release" in event for event in operator.events) >= 2, "the warnings")
        assert operator.order("uav1/acknowledge").success
    assert sorted(event.partition(";")[0] for event in operator.events if "release" in event) == [
        f": the bridge of uav2 runs release 9.9.9, not {release()}",
        f": the planner runs an older release, not {release()}",
    ]


@pytest.mark.parametrize(
    "event",
    [
        Event(3.0, "it fell", "uav1", True, True, AlarmKind.MISHAP),
        Event(3.0, "flying", "uav1", kind=EventKind.PHASE),
        Event(3.0, "flying", warning=True),
    ],
)
def test_an_event_keeps_its_kind(event):
    heard = event_from_message(event_to_message(event))
    assert heard == event and heard.kind is event.kind


@pytest.mark.parametrize("time_s", ["soon", None, float("inf"), 10**400], ids=["text", "null", "infinite", "huge"])
def test_a_heartbeat_with_no_usable_time_is_dropped(time_s):
    assert Heartbeat.from_message(Heartbeat(StandingOrder(), time_s).to_message()) is None


def test_peers_speak_and_hear(make):
    node, told = make(MissionNode), []
    peers = Peers(node, "uav1")
    node.create_subscription(DiagnosticStatus, "fleet/peers", told.append, qos_profile_sensor_data)
    repeat(node, "fleet/peers", pack_statuses([status_of("uav2")]))
    node.every(0.05, lambda: peers.tell(status_of("uav1"), True, False))
    spin([node], lambda: peers.states() and status_of("uav1") in [unpack_statuses(each)[0].status for each in told])


def test_the_console_shows_a_large_fleets_troubled_vehicles_first():
    states = [VehicleState(name, Phase.FLYING, True) for name in NAMES]
    states[-2:] = replace(states[-2], phase=Phase.LOST), replace(states[-1], alarms=(LOW,))
    shown, rest = choose_rows(states)
    assert [state.name for state in shown[:3]] == ["uav30", "uav29", "uav1"]
    assert rest == "Not shown: 14 flying"
    assert choose_rows(states[-3:]) == (states[-3:], "")
