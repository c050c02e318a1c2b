"""The real `ros2 launch`, from a colcon workspace."""

import os
import signal

import pytest
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from std_msgs.msg import Float64
from support.flights import crowds, operating, small_mission, wait_for
from support.launching import include, launch, needs_ros2, ros2, user_launch_file
from support.relay import LOOPBACK, free_port
from support.sitl import needs_px4

pytestmark = needs_ros2


def test_the_shipped_mission_flies(tmp_path, workspace):
    with operating(tmp_path, small_mission(6)) as (site, operator):
        process = launch(site, workspace, "builtin", "speed:=8")
        wait_for(lambda: (operator.coverage or 0) > 0.8, "coverage")
        assert operator.order("fleet/return").success and process.wait(120) == 0
    assert site.summary()["min_separation_m"] >= 15 and "Traceback" not in process.output()
    assert (workspace / "install/uav_placement/lib/uav_placement/uav-placement").exists()


@needs_px4
def test_the_px4_launch_file_flies(tmp_path, workspace):
    with operating(tmp_path, small_mission(2)) as (site, operator):
        process = launch(site, workspace, "px4_sih", f"mission:={site.mission}", "speed:=2")
        operator.users = crowds((150, 100), (-150, 100))
        wait_for(lambda: (operator.coverage or 0) == 1, "coverage", 120)
        assert operator.order("fleet/return").success and process.wait(120) == 0
    summary = site.summary()
    assert summary["min_separation_m"] >= 15 and summary["alarms"] == summary["left_in_the_air"] == []


@pytest.mark.parametrize("backend", ["px4_sih", "px4_gazebo"])
def test_a_missing_simulator_is_named(tmp_path, workspace, backend):
    with operating(tmp_path, small_mission()) as (site, _):
        site.environment["PX4_BUILD_DIR"] = str(tmp_path)
        process = launch(site, workspace, backend)
        assert process.wait(60) == 1
    assert "set PX4_BUILD_DIR" in process.output() and "Traceback" not in process.output()


def test_ctrl_c_sends_hardware_home(tmp_path, workspace):
    port = free_port()
    document = small_mission(1, fleet={"vehicles": [{"url": f"udpin:{LOOPBACK}:{port}"}]}, ros={"remote_users": True})
    with operating(tmp_path, document) as (site, operator):
        opened = (f"key:={site.key()}", f"listen:={LOOPBACK}:{free_port()}")
        site.module("sim.builtin.fleet", site.mission, "3", f"udpout:{LOOPBACK}:{port}")
        process, operator.users = (
            launch(site, workspace, "hardware", f"mission:={site.mission}", *opened),
            crowds((80, 0)),
        )
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").can_start, "the vehicle")
        assert operator.phase("uav1") == "waiting" and operator.order("fleet/start").success
        wait_for(lambda: operator.coverage == 1, "coverage")
        assert {"gateway", "remote_users"} <= set(operator.get_node_names())
        os.killpg(process.pid, signal.SIGINT)
        process.wait(120)
        assert not operator.state("uav1").airborne
    assert "sending the fleet home" in process.output()


def test_a_parent_files_namespace_remappings_and_parameters_apply_to_each_of_two_fleets(tmp_path, workspace):
    document = small_mission(1, users={"generate": {"count": 10}})
    with operating(tmp_path, document, "north") as (site, north):
        heard = {"north": [], "site/south": [], "served": []}
        north.create_subscription(Odometry, "/north/uav1/odom", heard["north"].append, 1)
        north.create_subscription(Odometry, "/site/south/uav1/odom", heard["site/south"].append, 1)
        north.create_subscription(Float64, "/served", heard["served"].append, 1)
        shared = {"mission": str(site.mission), "speed": "8"}
        parent = user_launch_file(
            tmp_path,
            f"""GroupAction([
                PushRosNamespace("north"),
                SetParameter("optimizer", "kmeans"),
                SetParameter("policy", "static"),
                SetRemap("coverage/fraction", "/served"),
                {include("builtin", **shared, out=str(site.out))},
            ])""",
            f"""GroupAction([
                PushRosNamespace("site"),
                SetParameter("duration", 30),
                {include("builtin", **shared, out=str(tmp_path / "south"), namespace="south", map_frame="south/map")},
            ])""",
        )
        process = ros2(site, workspace, "launch", parent)
        wait_for(lambda: all(heard.values()) and north.planner.optimizer == "kmeans", "both fleets")
        policy = north.ask(GetParameters, "planner/get_parameters", GetParameters.Request(names=["policy"]))
        assert policy.values[0].string_value == "static"
        wait_for((tmp_path / "south/summary.json").exists, "the south's short flight to end")
        assert north.order("fleet/hold").success and north.state("uav1").airborne
        assert north.order("fleet/return").success and process.wait(120) == 0
    frames = {name: (heard[name][-1].header.frame_id, heard[name][-1].child_frame_id) for name in list(heard)[:2]}
    assert frames == {
        "north": ("map", "north/uav1/base_link"),
        "site/south": ("south/map", "site/south/uav1/base_link"),
    }


def test_a_bad_argument_is_named(tmp_path, workspace):
    with operating(tmp_path, small_mission()) as (site, _):
        process = launch(site, workspace, "builtin", "speed:=fast")
        assert process.wait(60) == 1
    assert "speed: expected a number" in process.output() and not site.out.exists()
