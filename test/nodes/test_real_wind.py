"""Real PX4 in a wind. Its battery drains by time, so this proves the slow way home and the estimate, not the power."""

import math
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest
from support.flights import crowds, operating, small_mission, wait_for
from support.missions import mission_from
from support.px4_in_wind import MAX_AIRSPEED_M_S, PX4_STATION_M, RESERVE, fly_px4, px4_mission
from support.sitl import needs_px4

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
    stays_on_s = rotation.time_to_leave_s([leaving], {})["uav1"]
    assert stays_on_s > 100
    # The way home really took more than calm air's rules would have set aside for it.
    full_s = calm.battery_wh * 3600 / calm.power.power_w()
    assert (seen.leaving_charge - seen.landing_charge) * full_s > seen.endurance_s - stays_on_s


def set_parameter(name, value):
    program = Path(os.environ["PX4_BUILD_DIR"], "bin", "px4-param")
    subprocess.run([program, "set", name, str(value)], capture_output=True, check=True)


def test_px4_keeps_its_reserve_in_a_wind_that_rises_with_no_estimate(tmp_path):
    fleet = {"battery_wh": 55, "max_airspeed_m_s": MAX_AIRSPEED_M_S}
    document = small_mission(1, fleet=fleet, area={"min": [-900, -900], "max": [900, 900]})
    with operating(tmp_path, document) as (site, operator):
        flight, operator.users = site.fly("px4-sih", "--speed", 8), crowds((PX4_STATION_M, 0))
        for step in range(1, 18):  # to 8.5 m/s from the west, in five minutes
            wait_for(lambda step=step: operator.planner.time_s > 300 + 18 * step, "the time to pass", 200)
            set_parameter("SIH_WIND_E", -step / 2)
        wait_for(lambda: not operator.state("uav1").airborne, "its landing", 300)
        from_pad_m = math.hypot(*operator.state("uav1").position[:2])
        operator.order("fleet/return")
        flight.wait(120)
        tracks = site.rows("tracks")
    charge = min(float(row["battery"]) for row in tracks if row["battery"])
    print(*operator.events, f"it landed {from_pad_m:.1f} m from its pad with {charge:.0%}", sep="\n")
    assert max(float(row["x"]) for row in tracks) > PX4_STATION_M - 100
    assert charge >= RESERVE and from_pad_m < 5


def test_a_reading_of_px4s_battery_that_sags_after_take_off_is_not_learnt_as_consumption(tmp_path):
    document = small_mission(1)
    fleet = mission_from(document).fleet
    full_s = fleet.battery_wh * 3600 / fleet.power.power_w()
    with operating(tmp_path, document) as (site, operator):
        _, operator.users = site.fly("px4-sih", "--speed", 4), crowds((100, 0))
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").airborne, "its take-off")
        set_parameter("SIM_BAT_DRAIN", 60)  # SIH's voltage knows no load, so a brief fast drain stands for the sag
        wait_for(lambda: operator.state("uav1").battery < 0.88, "the sag")
        set_parameter("SIM_BAT_DRAIN", round(full_s))
        sagged_at_s = operator.planner.time_s
        wait_for(lambda: operator.planner.time_s > sagged_at_s + 120, "two minutes")
        state = operator.state("uav1")
        left_s = (state.battery - fleet.reserve) * full_s
        print(f"with {state.battery:.0%} it expects {state.endurance_s:.0f} s, of a true {left_s:.0f} s")
        assert state.battery < 0.82 and operator.coverage == 1
        assert state.endurance_s == pytest.approx(left_s, rel=0.2)
