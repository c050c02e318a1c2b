"""`use_sim_time`, with the test as the simulator that publishes /clock."""

import math
import time

import pytest
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from support.flights import by_hand, crowds, wait_for

from uav_placement.nodes.mission_node import from_stamp, to_stamp

BEGINNING_S = 500


def test_stamps_and_mission_time_follow_the_clock_and_watchdogs_do_not(tmp_path):
    with by_hand(tmp_path, 1, fleet={"hold_after_s": 3, "return_after_s": 600}) as (site, operator):
        clock, odometry = {"seconds": BEGINNING_S}, []
        publisher = operator.create_publisher(Clock, "/clock", 1)
        operator.create_timer(0.05, lambda: publisher.publish(Clock(clock=to_stamp(clock["seconds"] * 10**9))))
        operator.create_subscription(Odometry, "uav1/odom", odometry.append, 1)
        site.nodes("bridge:uav1", use_sim_time=True)
        planner = site.nodes("planner", use_sim_time=True)
        wait_for(lambda: odometry and from_stamp(odometry[-1].header.stamp) == BEGINNING_S * 10**9, "a stamp")
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").can_start, "the vehicle")
        assert operator.order("fleet/start").success
        operator.wait_for_phase("ready")
        time.sleep(1.5)
        assert operator.statuses["uav1"].mission_time_s == 0 and operator.planner.time_s < 1

        operator.users = crowds((100, 0))
        while not operator.is_over((100, 0)):
            assert clock["seconds"] < BEGINNING_S + 600, "it never got there"
            clock["seconds"] += 1
            time.sleep(0.1)
        elapsed_s = clock["seconds"] - BEGINNING_S
        wait_for(lambda: math.isclose(operator.statuses["uav1"].mission_time_s, elapsed_s), "mission time")
        time.sleep(2)
        assert operator.planner.time_s == pytest.approx(elapsed_s, abs=1)

        planner.kill()
        wait_for(lambda: operator.heard("the planner is silent; holding"), "the watchdog, with the clock stopped")
