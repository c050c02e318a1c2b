"""An outside node supplies the stations."""

import math
import os
import signal

from geometry_msgs.msg import Point, Pose, PoseArray
from std_msgs.msg import Header
from support.flights import operating, pid_of, small_mission, wait_for

from uav_placement.nodes.mission_node import LATCHED, NEWEST


def poses(*points, frame="map"):
    places = (Point(x=float(x), y=float(y), z=float(z)) for x, y, z in points)
    return PoseArray(header=Header(frame_id=frame), poses=[Pose(position=at) for at in places])


def test_its_stations_are_corrected_and_outlast_a_restart_of_the_planner(tmp_path):
    with operating(tmp_path, small_mission(2)) as (site, operator):
        flight = site.fly("builtin", "--speed", "15", "--policy", "external")
        unreliable = operator.create_publisher(PoseArray, "stations/wanted", NEWEST)

        def repeat(message, until, what):
            wait_for(lambda: unreliable.publish(message) or until(), what)

        def stations():
            return sorted(operator.planner.stations.values())

        repeat(poses((0, 0, 22), frame="odom"), lambda: operator.heard("the frame is 'odom'"), "an alarm")
        assert not stations()
        repeat(poses((60, 0, 500)), lambda: stations() == [(60, 0, 24)], "a station under the ceiling")
        latched = operator.create_publisher(PoseArray, "stations/wanted", LATCHED)
        operator.destroy_publisher(unreliable)
        os.kill(pid_of(flight, "planner"), signal.SIGKILL)
        latched.publish(poses((60, 0, 22), (-60, 0, 22)))
        wait_for(lambda: stations() == [(-60, 0, 22), (60, 0, 22)], "the message from before the restart")
        wait_for(lambda: math.dist(operator.positions["uav1"], (-60, 0, 22)) < 3, "the second vehicle")
        assert operator.order("fleet/return").success and flight.wait(120) == 0
    assert site.summary()["policy"]["name"] == "external" and site.summary()["min_separation_m"] >= 15
