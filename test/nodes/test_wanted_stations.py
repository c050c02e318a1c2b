"""An outside node supplies the stations."""

import math
import os
import signal

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Point, Pose, PoseArray
from std_msgs.msg import Header
from support.flights import operating, pid_of, small_mission, wait_for

from uav_placement.cli.flight_summary import summary_line
from uav_placement.nodes.mission_node import LATCHED, NEWEST


def poses(*points, frame="map"):
    places = (Point(x=float(x), y=float(y), z=float(z)) for x, y, z in points)
    return PoseArray(header=Header(frame_id=frame), poses=[Pose(position=at) for at in places])


def test_its_stations_are_corrected_and_outlast_a_restart_of_the_planner(tmp_path):
    with operating(tmp_path, small_mission(2, fleet={"feed_timeout_s": 15})) as (site, operator):
        flight = site.fly("builtin", "--speed", "15", "--policy", "external")
        unreliable = operator.create_publisher(PoseArray, "stations/wanted", NEWEST)
        alarms = [None]
        operator.create_subscription(DiagnosticArray, "fleet/alarms", alarms.append, LATCHED)

        def policy_alarms():
            return alarms[-1] and " ".join(each.message for each in alarms[-1].status if each.name == "policy")

        def repeat(message, until, what):
            wait_for(lambda: unreliable.publish(message) or until(), what)

        def stations():
            return sorted(operator.planner.stations.values())

        repeat(poses((0, 0, 22), frame="odom"), lambda: "the frame is 'odom'" in (policy_alarms() or ""), "an alarm")
        repeat(poses(*[(0, 0, 22)] * 3), lambda: "3 stations" in policy_alarms(), "the alarm of another mistake")
        assert not stations()
        repeat(poses((60, 0, 500)), lambda: stations() == [(60, 0, 24)], "a station under the ceiling")
        wait_for(lambda: policy_alarms() == "", "the end of both alarms")
        latched = operator.create_publisher(PoseArray, "stations/wanted", LATCHED)
        operator.destroy_publisher(unreliable)
        os.kill(pid_of(flight, "planner"), signal.SIGKILL)
        latched.publish(poses((60, 0, 22), (-60, 0, 22)))
        wait_for(lambda: stations() == [(-60, 0, 22), (60, 0, 22)], "the message from before the restart")
        wait_for(lambda: math.dist(operator.positions["uav1"], (-60, 0, 22)) < 3, "the second vehicle")
        latched.publish(poses((60, 0, 22), (-60, 0, 22)))  # so that its silence begins on the way home
        assert operator.order("fleet/return").success and flight.wait(120) == 0
    assert site.summary()["policy"]["name"] == "external" and site.summary()["min_separation_m"] >= 15
    log = site.summary()["policy"] | {"failures": 2}  # the restart has forgotten them
    assert "; 2 bad message(s) were ignored" in summary_line(site.summary() | {"policy": log})
    _, on_the_way_home = " ".join(row["text"] for row in site.rows("events")).split("operator's order: return", 1)
    assert "stations/wanted is silent" not in on_the_way_home
