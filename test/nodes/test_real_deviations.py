"""Vehicles that are not where they should be, on real SITL through the whole graph, judged by true positions."""

import math
import re
from contextlib import contextmanager

import pytest
from support.arducopter import needs_arducopter
from support.field_day import CROWD, SPEED, field_day
from support.sitl import needs_px4

FLOOR_M, CEILING_M = 20, 40
SITE = {"area": {"min": [-300, -300], "max": [300, 300]}, "altitude": {"min": FLOOR_M, "max": CEILING_M}}
BOTH = [pytest.param("px4", marks=needs_px4), pytest.param("arducopter", marks=needs_arducopter)]
ALARM_WITHIN_S = 3 + 3  # of the vehicle's seconds: at four times real time, the graph's own delays count fourfold


@contextmanager
def on_station(directory, kind, **parameters):
    with field_day(directory, kind, **SITE) as day:
        day.switch_on(**parameters)
        day.fly_to_the_crowd()
        day.until(lambda: math.hypot(*day.state.velocity) < 0.5, "it to come to rest")
        assert not day.alarms()
        yield day
        print(*day.operator.events, sep="\n")


def alarm_delay_s(day, has_happened, pattern):
    """From when the truth shows it."""
    times = {}

    def both_seen():
        for what, is_so in (("truth", has_happened()), ("alarm", re.search(pattern, day.alarms()))):
            if is_so:
                times.setdefault(what, day.pilot.time_s)
        return len(times) == 2

    day.until(both_seen, pattern)
    print(f"\nthe alarm came {times['alarm'] - times['truth']:.1f} s after the truth showed it")
    return times["alarm"] - times["truth"]


@needs_arducopter
def test_a_failsafe_that_lets_it_drift_is_refused_by_check_and_ended_by_a_landing(tmp_path):
    with on_station(tmp_path, "arducopter", FS_EKF_ACTION=2) as day:
        assert "FS_EKF_ACTION 2 -> 1" in day.site.started[0].output()
        day.set(FS_EKF_ACTION=2, FS_DR_ENABLE=0, SIM_WIND_SPD=5, SIM_GPS1_ENABLE=0)
        day.until(lambda: day.pilot.mode in ("AltHold", "Land"), "its failsafe")
        day.until(lambda: day.pilot.mode == "Land", "a landing")
        day.until(lambda: not day.pilot.flying, "the ground")
        print(f"\nit came down {math.dist(day.pilot.position[:2], CROWD):.0f} m from its station")
        assert math.dist(day.pilot.position[:2], CROWD) < 250 and "a pilot" not in day.alarms()


@needs_arducopter
def test_an_arducopter_that_its_failsafe_leaves_in_althold_takes_our_land(tmp_path):
    with on_station(tmp_path, "arducopter") as day:
        day.set(
            FS_EKF_ACTION=2, FS_DR_ENABLE=0, SIM_WIND_SPD=5, SIM_GPS1_GLTCH_X=0.0, SIM_MAG1_ORIENT=4, SIM_MAG2_ORIENT=4
        )
        day.set(SIM_MAG3_ORIENT=4, SIM_GPS1_VERR_X=8, SIM_GPS1_VERR_Y=8, FS_EKF_THRESH=0.1)
        day.until(lambda: day.pilot.mode == "AltHold", "its failsafe")
        day.until(
            lambda: day.state.taken_by == "a holding failsafe" or day.pilot.mode == "Land", "the bridge to see it"
        )
        assert "confirmed: landing" in day.order("land", "uav1")
        day.until(lambda: not day.pilot.flying, "the ground")


@pytest.mark.parametrize("kind", BOTH)
def test_a_vehicle_that_sinks_raises_an_alarm_at_the_floor_and_gets_no_return(kind, tmp_path):
    with on_station(tmp_path, kind) as day:
        day.set(**{"SIH_T_MAX": 2.35} if kind == "px4" else {"SIM_ENGINE_MUL": 0.6, "SIM_ENGINE_FAIL": 15})
        assert alarm_delay_s(day, lambda: day.pilot.position[2] < FLOOR_M, "lost thrust") < ALARM_WITHIN_S
        day.until(lambda: day.state.mishap, "the mishap")
        day.stays(lambda: day.pilot.mode not in ("Return", "Auto RTL", "RTL") and not day.pilot.flying, 5)
        assert day.state.phase.value != "flying"


@needs_px4
def test_a_vehicle_that_is_blown_away_says_so_within_seconds(tmp_path):
    with on_station(tmp_path, "px4") as day:
        station = day.pilot.position
        day.set(SIH_KDV=1, SIH_WIND_E=13)
        delay_s = alarm_delay_s(day, lambda: math.dist(day.pilot.position, station) > 5, "cannot hold its position")
        assert delay_s < ALARM_WITHIN_S
        day.until(lambda: day.pilot.position[0] < -310 or not day.pilot.armed, "it to pass the fence or land", 100)
        assert not day.pilot.armed or day.until(lambda: "outside the area" in day.alarms(), "the alarm", 3)


@needs_px4
def test_px4_with_a_pad_offset_feels_the_wind_and_is_found_where_the_alarm_says(tmp_path):
    """In real time, by which a real vehicle's circle grows."""
    with on_station(tmp_path, "px4", height_error_m=-4.5, speed=1.0) as day:
        shown_m, true_m = day.state.position[2], day.pilot.position[2] + 4.5
        day.set(SIH_WIND_E=8)
        day.until(lambda: day.state.wind_m_s and math.dist(day.state.wind_m_s, (-8, 0)) < 2.5, "the wind to be felt")
        print(f"\nshown at {shown_m:.1f} m, truly at {true_m:.1f} m; felt a wind of {day.state.wind_m_s}")
        assert abs(shown_m - true_m) < 1.5 and not day.alarms()
        day.set(SIM_GPS_USED=0)
        day.until(lambda: day.pilot.position[2] < -4, "it to come down", 100)
        state = day.state
        centre = [at + drift for at, drift in zip(state.position, state.drift_m, strict=False)]
        error_m = math.dist(centre, day.pilot.position[:2])
        print(f"it lay {math.dist(CROWD, day.pilot.position[:2]):.0f} m away, {error_m:.0f} m from the centre")
        print(f"of a circle of {state.uncertainty_m:.0f} m")
        assert error_m <= state.uncertainty_m
        day.stays(lambda: "two vehicles" not in day.alarms(), 3)


@needs_arducopter
def test_arducopter_keeps_its_true_height_with_a_pad_offset_and_a_drifting_barometer(tmp_path):
    with on_station(tmp_path, "arducopter", SIM_GPS1_ALT_OFS=4.5) as day:
        pilot = day.pilot
        assert abs(day.state.position[2] - pilot.position[2]) < 1.5
        drift_m_s = 0.15 / SPEED  # a real vehicle's bridge goes by real seconds
        day.set(SIM_BARO_DRIFT=drift_m_s, SIM_BAR2_DRIFT=drift_m_s)
        pilot.track.clear()
        day.until(lambda: "disagrees with its GPS" in day.alarms(), "the alarm", 90)
        lowest_m = min(z for *_, z in pilot.track)
        print(f"\nits true height on station was {lowest_m:.1f} m at the least")
        assert lowest_m >= FLOOR_M
        assert day.until_down() < 3
        day.until(lambda: not day.state.airborne, "the bridge to see it down")
        day.until(lambda: day.state.mishap, "its grounding")
        assert day.state.mishap == "its height cannot be trusted" and "fell" not in day.alarms()


@needs_arducopter
def test_a_second_pack_brings_it_home_and_a_link_that_comes_back_blames_no_gps(tmp_path):
    with on_station(tmp_path, "arducopter", BATT2_MONITOR=4, BATT2_CAPACITY=2800, FS_GCS_TIMEOUT=40) as day:
        day.relay.cut = True
        day.operator.wait_for_phase("lost")
        day.stays(lambda: True, 2)
        day.relay.cut = False
        assert day.until_down() < 3
        print(f"\nit landed with {day.state.battery:.0%} in its second pack")
        assert 0.2 <= day.state.battery < 0.7 and "GPS" not in day.alarms()


@needs_arducopter
def test_arducopters_fence_stops_it_and_return_flies_the_stored_route(tmp_path):
    with on_station(tmp_path, "arducopter") as day:
        day.set(FENCE_RADIUS=60, FENCE_TYPE=6)
        day.pilot.command(1, 207, 1)  # MAV_CMD_DO_FENCE_ENABLE
        day.until(lambda: day.state.taken_by == "a holding failsafe", "the fence")
        assert day.pilot.mode == "Brake" and "confirmed" in day.order("return")
        day.until(lambda: day.pilot.mode == "Auto RTL", "its return")
        assert day.until_down() < 3 and "a pilot" not in day.alarms()
