"""What is measured against what was assumed: position, height, battery and wind."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from support.fast_flights import crowd, document
from support.missions import mission_from
from support.rig import AIRSPACE, Rig, fault

from uav_placement.fleet.claims import Obstacles, claim_of
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.onboard.sensing.battery import BatteryGauge
from uav_placement.fleet.onboard.sensing.position_status import Memory, PositionStatus
from uav_placement.fleet.routes import Route
from uav_placement.fleet.state import Phase
from uav_placement.model.site.heights import Heights
from uav_placement.model.wind import Wind
from uav_placement.sim.airframe import Mode
from uav_placement.sim.fast_time import Imperfections, Simulation

STATION = (-200, 0, 30)


def on_station(*faults, station=STATION, **options):
    rig = Rig(*faults, **options)
    rig.follow(station)
    assert math.dist(rig.run(90).position, station) < 2 and not rig.alarms()
    return rig


def alarms_within_3_s_of(rig, is_breach):
    while not is_breach(*rig.airframe.position):
        assert rig.time_s < 400
        rig.run(0.5)
    rig.run(3)
    return rig.alarms()


def test_a_sinking_vehicle_raises_an_alarm_and_is_not_sent_home_from_the_ground():
    rig = on_station(fault("thrust_loss", 100), has_planner=True)
    assert "left its reserved route: it has lost thrust" in alarms_within_3_s_of(rig, lambda x, y, z: z < 25)
    assert "below the floor: it has lost thrust" in alarms_within_3_s_of(rig, lambda x, y, z: z < 20)
    modes = set()
    while rig.airframe.armed:
        modes.add(rig.airframe.mode)
        assert rig.run(1) and rig.time_s < 130
    assert Mode.RETURN not in modes and rig.run(1).mishap == "it sank to the ground"
    assert not rig.order("start", is_named=False).accepted


def test_a_vehicle_that_is_blown_away_says_so_and_is_brought_down():
    rig = on_station(has_planner=True)
    rig.airframe.wind, rig.airframe.estimates_wind = (-17, 0), False
    blown = "it cannot hold its position in the wind"
    assert f"left its reserved route: {blown}" in alarms_within_3_s_of(rig, lambda x, y, z: x < -205)
    assert rig.state.off_course == blown
    assert Obstacles(claim_of(rig.state, 120), 25).least_gap_m_at((rig.state.position[0] - 20, 0, 30)) < 1
    assert "from its pad" in rig.run_until_down().mishap and rig.time_s < 300


@pytest.mark.parametrize(
    ("target", "is_breach", "text"),
    [
        ((-600, 0, 30), lambda x, y, z: x < -500, "outside the area"),
        ((250, 100, 30), lambda x, y, z: x > 200, "in a no-fly zone"),
        ((-200, 0, 140), lambda x, y, z: z > 120, "above the ceiling"),
        ((-200, 0, 5), lambda x, y, z: z < 20, "below the floor"),
    ],
    ids=["area", "zone", "ceiling", "floor"],
)
def test_a_pilot_who_leaves_the_airspace_is_named(target, is_breach, text):
    rig = on_station(fault("pilot", 95))
    rig.run(10)
    assert text not in rig.alarms()
    rig.airframe.target = target
    assert f"it is {text}: someone else is steering it" in alarms_within_3_s_of(rig, is_breach)


def test_a_vehicle_that_is_put_back_on_a_pilots_low_hover_is_not_taken_for_crashed():
    rig = on_station(fault("pilot", 95), has_planner=True)
    rig.run(10)
    rig.airframe.target = (-200, 0, 5)
    rig.run(40)
    assert rig.order("resume").accepted
    assert rig.run(20).phase is Phase.FLYING and rig.follow(STATION).accepted
    assert math.dist(rig.run(40).position, STATION) < 2 and rig.state.alarms == ()


def two_on_station(**keys):
    mission = mission_from(document(2, altitude={"min": 20, "max": 40}, **keys))
    simulation = Simulation(mission, crowd((-250, 0), (250, 0)), "static")
    ticks = simulation.run(600)
    return simulation, ticks, next(tick for tick in ticks if tick.time_s == 120)


def gap_m(tick):
    return math.dist(*(each.position for each in tick.truth.values()))


@pytest.mark.parametrize("has_planner", [True, False])
def test_lost_separation_is_an_alarm_whatever_caused_it(has_planner):
    simulation, ticks, _ = two_on_station(faults=[] if has_planner else [{"kind": "planner_loss", "time_s": 120}])
    airframe = simulation.aircraft["uav1"].airframe
    airframe.switch(Mode.PILOT)
    for _ in range(8):
        next(ticks)
    x, y, z = simulation.aircraft["uav2"].airframe.position
    airframe.position = airframe.target = (x + 4, y, z)
    texts = [event.text for _ in range(3) for event in next(ticks).events if event.alarm]
    assert {"it has lost its separation from uav" + f"{other}: a pilot has uav1" for other in (1, 2)} <= {
        text.split(".")[0] for text in texts
    }


def test_a_route_from_elsewhere_that_breaks_the_separation_is_named():
    simulation, ticks, tick = two_on_station()
    for onboard in simulation.onboard.values():
        onboard.follow, onboard.take_foreign = lambda route: None, onboard.follow
    x, y, z = tick.truth["uav2"].position
    assert simulation.onboard["uav1"].take_foreign(Route(1, ((x, y + 4, z),))).accepted
    next(tick for tick in ticks if gap_m(tick) < 15 or tick.time_s > 300)
    alarms = [alarm.text for _ in range(3) for alarm in next(ticks).vehicles[0].alarms]
    assert any("separation from uav2: someone else has sent one of them a route" in text for text in alarms)


def test_the_others_keep_clear_of_a_vehicle_that_is_blown_towards_them():
    simulation, ticks, tick = two_on_station()
    upwind, downwind = sorted(tick.truth, key=lambda name: tick.truth[name].position[0])
    east, north, _ = np.subtract(tick.truth[downwind].position, tick.truth[upwind].position)
    blown = simulation.aircraft[upwind].airframe
    blown.wind, blown.estimates_wind = tuple(21 * np.array([east, north]) / math.hypot(east, north)), False
    assert min(gap_m(tick) for tick in ticks if all(each.airborne for each in tick.truth.values())) > 15


@pytest.mark.parametrize("bias_m", [-8, 8])
def test_a_height_that_is_off_on_the_pad_is_corrected_also_by_a_restarted_bridge(bias_m):
    rig = Rig(fault("link_loss", 200), is_started=False)
    rig.airframe.height_bias_m = bias_m
    rig.run(5)
    assert rig.order("start").accepted and rig.follow(STATION).accepted
    assert rig.run(90).position == pytest.approx(STATION, abs=1)
    assert rig.airframe.position == pytest.approx(STATION, abs=1)
    rig.restart_bridge(rig.onboard.memory)
    assert rig.follow((-100, 0, 26)).accepted
    rig.track.clear()
    rig.run_until_down()
    assert min(z for x, _, z in rig.track if x < -5) == pytest.approx(26, abs=1) and rig.is_on_its_pad()


def test_a_drifting_barometer_is_corrected_and_then_brought_home():
    rig = on_station(fault("height_drift", 100, 80), station=(-200, 0, 26))
    rig.track.clear()
    assert rig.run_until_down().mishap == "its height cannot be trusted" and rig.is_on_its_pad()
    assert min(z for x, _, z in rig.track if x < -5) > 22 and "its height disagrees with its GPS" in rig.alarms()


@pytest.mark.parametrize(("gap", "seconds"), [("link", 70), ("restart", 48)])
def test_a_drift_that_nobody_saw_is_corrected_too(gap, seconds):
    gaps = [fault("link_loss", 100, seconds)] * (gap == "link")
    rig = on_station(fault("height_drift", 100, seconds), *gaps, station=(-400, 0, 100))
    rig.run(102 + seconds - rig.time_s)
    if gap == "restart":
        rig.restart_bridge(rig.onboard.memory)
    state = rig.run(15)
    assert rig.airframe.height_error_m > 7 and state.position[2] == pytest.approx(rig.airframe.position[2], abs=1.5)


def test_a_jump_of_the_gps_height_is_not_followed_long_after_a_lost_link():
    rig = on_station(fault("downlink_loss", 100, 8), station=(-200, 0, 100))
    rig.run(60)
    observe = rig.aircraft._observe
    rig.aircraft._observe = lambda: replace(observe(), over_gps_m=20.0)
    assert rig.run(15).position[2] == pytest.approx(rig.airframe.position[2], abs=1.5)


@pytest.mark.parametrize("rate_m_s", [0.3, 30], ids=["drift", "jump"])
def test_a_gps_height_that_rises_is_not_followed_through_the_floor(rate_m_s):
    rig = on_station(station=(-200, 0, 26))
    observe, began_s = rig.aircraft._observe, rig.time_s
    rig.aircraft._observe = lambda: replace(observe(), over_gps_m=-min(rate_m_s * (rig.time_s - began_s), 30))
    rig.track.clear()
    rig.run_until_down()
    assert rig.is_on_its_pad() and "its height disagrees with its GPS" in rig.alarms()
    assert min(z for x, _, z in rig.track if x < -5) > 20


@pytest.mark.parametrize(
    ("sign", "defect"),
    [({"over_gps_m": 20.0}, "its height cannot be trusted"), ({"lost_thrust": True}, "it has lost thrust")],
)
def test_a_defect_that_shows_only_in_flight_grounds_it_until_a_start_names_it(sign, defect):
    rig = on_station()
    observe = rig.aircraft._observe
    rig.aircraft._observe = lambda: replace(observe(), **sign) if rig.airframe.airborne else observe()
    assert rig.run_until_down().mishap == defect and rig.is_on_its_pad()
    assert any(event.text.endswith("the next alarm takes its place") for event in rig.events[-4:])
    rig.aircraft._observe = observe
    rig.run(300)
    rig.restart_bridge(rig.onboard.memory)
    rig.run(5)
    assert f"it is grounded until start names it: {defect}" in rig.order("start", is_named=False).message
    assert rig.order("start").accepted and rig.follow(STATION).accepted
    rig.run(90)
    assert rig.order("return").accepted and not rig.run_until_down().mishap


def learnt_endurance_s(reading, seconds=300):
    """As a share of the model's, after a hover in which `reading` turns the time and the charge into the report."""
    fleet = FleetSettings(count=1, base=(0, 0))
    gauge = BatteryGauge(fleet.roster[0], fleet, Heights())
    gauge.update(1, Telemetry(connected=True, battery=1.0))
    for second in range(seconds):
        report = round(reading(second, 1 - second * fleet.power.power_w() / 360_000), 2)
        gauge.update(1, Telemetry(connected=True, airborne=True, battery=report))
    return gauge.endurance_s / (report - fleet.reserve) * fleet.power.power_w() / 360_000


@pytest.mark.parametrize(
    "sag", [lambda s: 0.15, lambda s: 0.15 * min(s / 12, 1), lambda s: 0.1 * (s > 100)], ids=["step", "ramp", "later"]
)
def test_voltage_sag_is_not_learnt_as_consumption(sag):
    assert learnt_endurance_s(lambda second, charge: charge - sag(second)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("thirst", "seconds"), [(2, 300), (5, 300), (18, 32), (28, 32)])
def test_a_steady_fall_is_learnt_however_fast(thirst, seconds):
    learnt = learnt_endurance_s(lambda second, charge: 1 - thirst * (1 - charge), seconds)
    assert 0.9 < learnt * thirst < 1.35


def test_the_learnt_thirst_is_bounded():
    assert learnt_endurance_s(lambda second, charge: 1.0) == pytest.approx(2)


def flown_downwind(wind_at, estimates_wind):
    """The charge that one vehicle lands with, after serving a crowd 900 m downwind."""
    keys = document(1, area={"min": [-100, -100], "max": [1000, 100]}, fleet={"battery_wh": 70})
    flaws = Imperfections(wind=Wind(0.1, 270), estimates_wind=estimates_wind)
    simulation = Simulation(mission_from(keys), crowd((900, 0)), imperfections=flaws)
    airframe, farthest_m = simulation.aircraft["uav1"].airframe, 0.0
    for tick in simulation.run(3000):
        airframe.wind, farthest_m = (wind_at(tick.time_s), 0.0), max(farthest_m, airframe.position[0])
        if farthest_m and not airframe.armed:
            assert farthest_m > 300 and abs(airframe.position[0]) < 3
            return airframe.battery


@pytest.mark.parametrize("estimates_wind", [True, False])
@pytest.mark.parametrize("rises_at_s", [200, 500, 700, 800])
def test_the_reserve_holds_in_a_rising_wind(rises_at_s, estimates_wind):
    assert flown_downwind(lambda time_s: np.interp(time_s - rises_at_s, (0, 300), (0.1, 13)), estimates_wind) >= 0.2


def test_the_reserve_holds_in_a_wind_that_nobody_stated_or_estimated():
    assert flown_downwind(lambda time_s: 12, estimates_wind=False) >= 0.2


def test_the_circle_round_a_vehicle_with_no_position_drifts_and_grows_with_the_wind():
    rig = Rig(fault("gps_loss", 150))
    rig.airframe.wind, rig.airframe.estimates_wind = (0, -8), False
    rig.follow((-200, 0, 60))
    rig.run(150)
    mishap = rig.run_until_down().mishap
    radius_m, away_m, bearing = map(float, re.findall(r"\d+", mishap))
    x, y, _ = rig.airframe.position
    assert y < -300 and bearing == pytest.approx(180, abs=5) and math.dist((x, y), (-200, -away_m)) < radius_m < 500


@pytest.mark.parametrize(("was_heard", "mishap"), [(True, "it fell"), (False, "it landed 100 m from its pad")])
def test_a_fall_is_known_although_no_report_of_it_arrived(was_heard, mishap):
    position_status = PositionStatus(Memory(pad=(0, 0, 0)), AIRSPACE.ground)
    hovering = Telemetry(connected=True, armed=True, airborne=True, position=(100, 0, 21))
    for telemetry in (
        hovering,
        replace(hovering, connected=was_heard),
        Telemetry(connected=True, position=(100, 0, 0)),
    ):
        position_status.update(1.0, telemetry, (0, 0))
    assert position_status.mishap == mishap
