"""Real PX4 in a wind. Its battery drains by time, so this proves the slow way home and the estimate, not the power."""

import math
from dataclasses import replace

import pytest
from support.missions import mission_from
from support.sitl import needs_px4
from wind import PX4_STATION_M, RESERVE, fly_px4, px4_mission

from uav_placement.fleet.dispatch.batteries.rotation import Rotation
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.model.wind import Wind

pytest.importorskip("rclpy", reason="rclpy is not installed")
pytestmark = needs_px4


def test_px4_leaves_early_enough_to_get_home_against_the_wind(tmp_path):
    wind = Wind(7.0, 240.0)
    seen = fly_px4(tmp_path, wind)
    print(seen)
    assert math.hypot(*seen.station[:2]) > PX4_STATION_M - 100
    assert seen.estimate and math.dist(seen.estimate, wind.velocity) < 1.5
    assert seen.landing_charge >= RESERVE and seen.from_pad_m < 5

    mission = mission_from(px4_mission(wind))
    calm, airspace = replace(mission.fleet, wind=None), mission.airspace
    rotation = Rotation(Router(airspace, calm), calm)
    leaving = VehicleState("uav1", Phase.FLYING, True, seen.station, home=(0, 0, 0), endurance_s=seen.endurance_s)
    stays_on_s = rotation.time_to_leave_s([leaving])["uav1"]
    assert stays_on_s > 100
    # The way home really took more than calm air's rules would have set aside for it.
    full_s = calm.battery_wh * 3600 / calm.power.power_w()
    assert (seen.leaving_charge - seen.landing_charge) * full_s > seen.endurance_s - stays_on_s
