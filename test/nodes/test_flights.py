"""The whole node graph over real rclpy and MAVLink, with built-in vehicles."""

import math
import os
import signal
import time
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Pose, PoseArray
from pymavlink import mavutil
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import BatteryState, NavSatFix, NavSatStatus, PointCloud2, PointField
from std_msgs.msg import Float64, Header
from support.flights import by_hand, children_of, crowds, is_alive, operating, pid_of, small_mission, wait_for
from support.relay import LOOPBACK, free_port
from visualization_msgs.msg import MarkerArray

from uav_placement.files.mission import load_mission
from uav_placement.nodes.mission_node import LATCHED, NEWEST
from uav_placement.report.page import write_report

HERE, THERE = [(-100, 70), (100, 70)], [(-100, -90), (70, -120)]
SPEED = "12"


def latest(operator, kind, topic, qos=10):
    messages = []
    operator.create_subscription(kind, topic, messages.append, qos)
    return messages


def set_parameter(operator, name, value):
    request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
    return operator.ask(SetParameters, "planner/set_parameters", request).results[0]


def test_a_separate_program_draws_the_fleet_over_its_users(tmp_path):
    document = small_mission(users={"generate": {"count": 30}}, traffic=[{"file": "high.csv"}])
    (tmp_path / "high.csv").write_text("time,id,lat,lon,alt_amsl\n0,HIGH,47.42,8.55,1300\n9000,HIGH,47.43,8.55,1300\n")
    with operating(tmp_path, document, "team") as (site, operator):
        topics = {
            "uav1/battery": BatteryState,
            "uav1/fix": NavSatFix,
            "energy/used_wh": Float64,
            "diagnostics": DiagnosticArray,
        }
        heard = {topic: latest(operator, kind, topic) for topic, kind in topics.items()}
        markers = latest(operator, MarkerArray, "markers", LATCHED)
        flight = site.fly("builtin", "--speed", SPEED, "--namespace", "team")
        operator.wait_for_phase("flying")
        for centres in (HERE, THERE):
            operator.users = crowds(*centres)
            wait_for(lambda centres=centres: operator.is_over(*centres) and operator.coverage == 1, "coverage")
        wait_for(lambda: max(operator.station_errors_m()) < 2, "the stations")
        drawn = {marker.ns: marker for marker in markers[-1].markers}
        assert len(drawn["users_served"].points) == 12 and "users_unserved" not in drawn
        assert drawn["traffic_labels"].text.split() == ["HIGH", "810", "m"]

        assert "did you mean 'pso'" in set_parameter(operator, "optimizer", "psoo").reason
        assert set_parameter(operator, "optimizer", "pso").successful
        assert set_parameter(operator, "time_limit_s", 30).successful
        wait_for(lambda: operator.planner.optimizer == "pso", "the new optimizer")

        assert operator.order("fleet/hold").success
        operator.wait_for_phase("holding")
        assert operator.order("fleet/resume").success
        assert site.command("order", "return", "uav1", "--namespace", "team").wait(60) == 0
        operator.wait_for_phase("waiting", "uav1")
        assert operator.phase("uav2") == "flying"
        assert operator.order("fleet/return").success
        assert flight.wait(90) == 0

    assert 0.5 < heard["uav1/battery"][-1].percentage < 1 and heard["energy/used_wh"][-1].data > 1
    assert abs(heard["uav1/fix"][-1].latitude - 47.397742) < 1e-3 and math.isnan(heard["uav1/fix"][-1].altitude)
    assert len({status.name for array in heard["diagnostics"] for status in array.status}) == 5
    times = defaultdict(list)
    for row in site.rows("tracks"):
        times[row["uav"]].append(float(row["time"]))
    assert set(times) == {"uav1", "uav2"}
    assert all(0 <= b - a <= 1 for track in times.values() for a, b in pairwise(track))
    summary = site.summary()
    assert summary["min_separation_m"] >= 15 and 0 < summary["mean_coverage"] < 1 and summary["distance_m"] > 650
    assert {row["callsign"] for row in site.rows("traffic")} == {"HIGH"} and summary["encounters"] == []
    assert (site.out / "flight.png").exists() and "report.html" in flight.output()
    assert "Traceback" not in site.logs()


def test_a_long_solve_blocks_no_order(tmp_path):
    users = {"generate": {"count": 2000}}
    document = small_mission(users=users, planner={"optimizer": "random", "time_limit_s": 600})
    with operating(tmp_path, document) as (site, operator):
        flight = site.fly("builtin", "--speed", SPEED)
        wait_for(lambda: operator.planner.time_s > 40, "heartbeats during the solve")
        assert operator.planner.stations == {}
        assert operator.order("fleet/return").success
        assert flight.wait(60) == 0


def test_ctrl_c_leaves_no_process_and_no_traceback(tmp_path):
    with operating(tmp_path, small_mission(users={"generate": {"count": 30}})) as (site, operator):
        flight = site.fly("builtin", "--speed", SPEED)
        operator.wait_for_phase("flying")
        second = site.command("fly", site.mission, "--backend", "builtin", "--out", tmp_path / "second")
        assert second.wait(60) == 1 and "another flight on this computer" in second.output()
        children = children_of(flight)
        os.killpg(flight.pid, signal.SIGINT)
        assert flight.wait(60) == 1
    assert len(children) == 5 and not any(map(is_alive, children))
    assert "Traceback" not in flight.output() + site.logs() and site.summary()["distance_m"] >= 0


def test_restarted_nodes_pick_up_the_fleet_and_kill_9_loses_nothing(tmp_path):
    with operating(tmp_path, small_mission()) as (site, operator):
        flight, operator.users = site.fly("builtin", "--speed", SPEED), crowds(*HERE)
        wait_for(lambda: operator.is_over(*HERE), "the first crowd")
        for kind, centres in (("planner", THERE), ("bridge:uav1", HERE)):
            os.kill(pid_of(flight, kind), signal.SIGKILL)
            operator.users = crowds(*centres)
            wait_for(lambda centres=centres: operator.is_over(*centres), f"the fleet to follow after {kind} restarts")
        assert not operator.heard("landing")
        children, last_s = children_of(flight), operator.planner.time_s
        for pid in (flight.pid, *children):
            os.kill(pid, signal.SIGKILL)
        wait_for(lambda: not any(map(is_alive, children)), "the processes to end")
    assert not (site.out / "summary.json").exists()
    assert float(site.rows("tracks")[-1]["time"]) > last_s - float(SPEED)
    assert write_report(site.out)[0].exists()
    log = mavutil.mavlink_connection(str(site.out / "uav1.tlog"))
    assert max(message.alt for message in iter(lambda: log.recv_match(type="GLOBAL_POSITION_INT"), None)) > 505_000
    log.close()


def test_bridges_hold_and_then_come_home_when_the_planner_dies(tmp_path):
    fleet = {"hold_after_s": 2, "return_after_s": 4}
    document = small_mission(fleet=fleet, faults=[{"kind": "planner_loss", "time_s": 70}])
    with operating(tmp_path, document) as (site, operator):
        operator.users = crowds(*HERE)
        site.fly("builtin", "--speed", SPEED)
        wait_for(lambda: operator.heard("the planner is silent; holding"), "a hold")
        operator.wait_for_phase("returning")
        wait_for(lambda: not any(operator.state(name).airborne for name in site.names), "the landing")
        for vehicle in load_mission(site.mission).fleet.roster:
            assert math.dist(operator.positions[vehicle.name][:2], vehicle.pad) < 2


def test_hardware_waits_for_start_and_ctrl_c_sends_it_home(tmp_path):
    with by_hand(tmp_path, 2, SPEED) as (site, operator):
        flight, operator.users = site.fly("hardware"), crowds((-60, 40), (60, 40))
        wait_for(lambda: len(operator.statuses) == 2 and all(operator.state(n).can_start for n in site.names), "ready")
        operator.send_route("uav1", (0, 0, 20))
        wait_for(lambda: operator.state("uav1").route_id, "the route to arrive")
        assert operator.order("fleet/resume").success
        assert {operator.phase(name) for name in site.names} == {"waiting"} and not operator.heard("flying")
        assert site.command("order", "start").wait(60) == 0
        wait_for(lambda: operator.coverage == 1, "coverage")
        os.killpg(flight.pid, signal.SIGINT)
        assert flight.wait(120) == 0
        assert not any(operator.state(name).airborne for name in site.names)
    assert flight.output().index("GO") < flight.output().index("Sending the fleet home")


def test_a_second_ctrl_c_leaves_hardware_to_its_failsafes(tmp_path):
    with by_hand(tmp_path, 1, "2") as (site, operator):
        flight, operator.users = site.fly("hardware", "--yes"), crowds(HERE[0])
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").airborne, "take-off")
        children = children_of(flight)
        os.killpg(flight.pid, signal.SIGINT)
        wait_for(lambda: "Sending the fleet home" in flight.output(), "the first Ctrl-C")
        os.killpg(flight.pid, signal.SIGINT)
        assert flight.wait(60) == 1 and operator.state("uav1").airborne
    assert "left to their failsafes" in flight.output() and not any(map(is_alive, children))


def test_ctrl_c_on_a_companion_names_the_one_vehicle_that_it_sends_home(tmp_path):
    with by_hand(tmp_path, 2, "4") as (site, operator):
        address = f"{LOOPBACK}:{(port := free_port())}"
        flight = site.fly(
            "hardware", "--bridge", "uav2", "--key", site.key(), "--listen", address, "--connect", address
        )
        wait_for(lambda: operator.state("uav2"), "its bridge")
        os.killpg(flight.pid, signal.SIGINT)
        assert flight.wait(60) == 0
    assert "Sending uav2 home" in flight.output()
    assert f"on UDP port {port} of {LOOPBACK}. This computer joins the fleet at {address}." in flight.output()


def test_a_bridge_alone_checks_every_route(tmp_path):
    zone = [[50, -50], [100, -50], [100, 50], [50, 50]]
    with by_hand(tmp_path, 1, SPEED, no_fly=[zone]) as (site, operator):
        operator.send_route("uav1", (0, 100, 20))
        bridge = site.nodes("bridge:uav1", use_sim_time=True, speed=int(SPEED))
        wait_for(lambda: operator.heard("may be from an earlier plan"), "the old plan to be ignored")
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").can_start, "the vehicle")
        assert operator.order("uav1/start").success
        refusals = {
            "is not finite": [(math.nan, 0, 20)],
            "outside the altitude limits": [(0, 0, 31)],
            "outside the area or in a no-fly zone": [(0, 0, 20), (75, 0, 20)],
            "crosses a no-fly zone": [(150, 0, 20)],
        }
        for reason, route in refusals.items():
            operator.send_route("uav1", *route)
            wait_for(lambda reason=reason: operator.heard(reason), reason)
        operator.send_route("uav1", (0, 50, 20), frame="odom")
        wait_for(lambda: operator.heard("the frame is 'odom'"), "the frame to be refused")
        assert operator.phase("uav1") == "ready"
        operator.send_route("uav1", (0, 80, 20))
        wait_for(lambda: math.dist(operator.positions["uav1"], (0, 80, 20)) < 1, "the good route")
        ordered = site.command("order", "land", "--timeout", "2")
        assert ordered.wait(60) == 0 and "ordering each bridge" in ordered.output()
        operator.wait_for_phase("waiting")
    assert "use_sim_time is set but nothing publishes /clock" in bridge.output()


def nonsense(rng):
    """A topic and a message that is wrong in some way."""

    def number():
        return float(rng.choice([math.nan, math.inf, -math.inf, 1e300, 1e7, 0, -1, rng.uniform(-3000, 3000), 390]))

    header = Header(frame_id=str(rng.choice(["map", "map", "", "odom", "<b>\n" * 50])))
    kind = rng.integers(3)
    if kind == 0:
        poses = [Pose(position=Point(x=number(), y=number())) for _ in range(rng.choice([0, 1, 20]))]
        return "poses", PoseArray(header=header, poses=poses)
    if kind == 1:
        near = rng.random() < 0.5
        latitude, longitude = (47.397742 + rng.normal(0, 0.01), 8.545594) if near else (number(), number())
        status = NavSatStatus(status=int(rng.integers(-1, 2)))
        return "fix", NavSatFix(header=header, status=status, latitude=latitude, longitude=longitude)
    names = ["x", "y", "weight", "id", "demand_mbps"][: rng.integers(6)]
    fields = [
        PointField(name=n, offset=int(rng.choice([0, 4, 8, 10**6])), datatype=int(rng.integers(10))) for n in names
    ]
    width, height = int(rng.choice([0, 5, 50, 2**31])), int(rng.choice([0, 1, 1, 3]))
    steps = {"point_step": int(rng.choice([0, 1, 16])), "row_step": int(rng.choice([0, 80, 2**31]))}
    return "cloud", PointCloud2(header=header, fields=fields, width=width, height=height, data=rng.bytes(800), **steps)


def test_fuzzed_user_topics_crash_nothing_and_move_nobody_out(tmp_path):
    zone = [[50, 50], [200, 50], [200, 200], [50, 200]]
    with operating(tmp_path, small_mission(no_fly=[zone])) as (site, operator):
        flight, operator.users = site.fly("builtin", "--speed", SPEED), crowds(*THERE)
        wait_for(lambda: operator.is_over(*THERE), "the crowd")
        operator.users, children, rng = None, children_of(flight), np.random.default_rng(0)
        publishers = {
            "poses": operator.poses,
            "cloud": operator.create_publisher(PointCloud2, "users/cloud", 1),
            "fix": operator.create_publisher(NavSatFix, "users/fix", NEWEST),
        }
        wait_for(lambda: all(each.get_subscription_count() >= 4 for each in publishers.values()), "subscribers")
        xy = [PointField(name=name, offset=4 * at, datatype=PointField.FLOAT32) for at, name in enumerate("xy")]
        for count in (50_000, 250_000):
            data = rng.uniform(-500, 500, (count, 2)).astype("<f4").tobytes()
            publishers["cloud"].publish(PointCloud2(fields=xy, width=count, height=1, point_step=8, data=data))
            time.sleep(1.0)
        for _ in range(300):
            for topic, message in (nonsense(rng) for _ in range(15)):
                publishers[topic].publish(message)
            time.sleep(0.02)
        assert operator.heard("users/cloud: message ignored") and children_of(flight) == children
        assert operator.order("fleet/return").success and flight.wait(90) == 0
    airspace = load_mission(site.mission).airspace
    track = np.array([[float(row[axis]) for axis in "xyz"] for row in site.rows("tracks")])
    assert airspace.contains_xy(track).all() and track[:, 2].max() <= airspace.heights.ceiling_m
    assert "Traceback" not in site.logs() and not operator.heard("the planner is silent")


def test_single_fixes_are_served_and_expire(tmp_path):
    with operating(tmp_path, small_mission(1, users={"expire_s": 45})) as (site, operator):
        origin = load_mission(site.mission).origin
        publisher, walkers = (
            operator.create_publisher(NavSatFix, "users/fix", 10),
            {"phone1": HERE[0], "phone2": HERE[0]},
        )

        def publish():
            for name, point in list(walkers.items()):
                lat, lon = map(float, origin.to_lat_lon(*point))
                status = NavSatStatus(status=NavSatStatus.STATUS_FIX)
                publisher.publish(NavSatFix(header=Header(frame_id=name), status=status, latitude=lat, longitude=lon))

        operator.create_timer(0.3, publish)
        site.fly("builtin", "--speed", SPEED)
        wait_for(lambda: operator.coverage == 1, "the first two")
        walkers["phone3"] = THERE[1]
        wait_for(lambda: operator.coverage == pytest.approx(2 / 3), "the third")
        del walkers["phone1"], walkers["phone2"]
        wait_for(lambda: operator.is_over(THERE[1], within_m=61) and operator.coverage == 1, "the first two to expire")
