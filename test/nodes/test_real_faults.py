"""Field faults on real PX4 and ArduCopter SITL, through the whole graph on the `hardware` backend."""

import math
import re
import time

import pytest
import yaml
from support.arducopter import needs_arducopter
from support.field_day import CROWD, field_day
from support.flights import crowds, wait_for
from support.relay import LOOPBACK, free_port
from support.sitl import needs_px4

from uav_placement.mavlink.wire.protocol import IGNORE_COORDINATE, mavlink

DEGREES = r"47\.39\d{4}, 8\.54\d{4}"
FORCE = 21196
FAR_CROWD = (250, 0)
ELSEWHERE = {"min": [100, 100], "max": [400, 400]}  # an area from which we have no route to the pad
BOTH = [pytest.param("px4", marks=needs_px4), pytest.param("arducopter", marks=needs_arducopter)]


@pytest.fixture
def day(tmp_path, request):
    with field_day(tmp_path, getattr(request, "param", "px4")) as opened:
        yield opened


@pytest.fixture
def flying(day):
    day.switch_on()
    day.fly_to_the_crowd()
    return day


@needs_px4
def test_a_take_off_after_a_swap_is_checked_like_the_first(flying):
    flying.order("return", "uav1")
    assert flying.until_down() < 3
    flying.switch_on(height_error_m=28)
    flying.until(lambda: "height" in flying.state.problem, "the objection")
    assert re.search(r"refused: .* \+2[789] m", flying.order("start"))
    flying.stays(lambda: not flying.pilot.armed, 4)
    flying.switch_on()
    flying.until(lambda: flying.state.can_start, "a sound vehicle")
    flying.stays(lambda: not flying.pilot.armed, 3)
    assert "confirmed" in flying.order("start")
    flying.until(lambda: flying.pilot.flying, "the take-off")


@needs_px4
def test_resume_names_what_it_takes_back_and_launches_nothing(flying):
    flying.pilot.order_return(1)
    flying.operator.wait_for_phase("overridden")
    assert flying.order("resume") == "uav1: confirmed: taken back from a pilot"
    flying.until_over(CROWD)
    flying.pilot.order_return(1)
    assert flying.until_down() < 3
    flying.until(lambda: flying.state.can_start, "the bridge to see it down")
    assert "needs start" in flying.order("resume")
    flying.stays(lambda: not flying.pilot.armed, 6)
    assert flying.ends() == 0 and not flying.operator.heard("Mission sync")


@needs_px4
@pytest.mark.parametrize("mishap", ["it fell", "from its pad"])
def test_a_vehicle_that_came_down_badly_is_grounded_until_named(flying, mishap):
    if mishap == "it fell":
        flying.pilot.command(1, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 0, FORCE)
    else:
        assert flying.order("land", "uav1") == "confirmed: landing"
    flying.until(lambda: re.search(rf"{mishap}\. Last position {DEGREES}", flying.alarms()), "the alarm")
    assert "grounded until start names it" in flying.order("start")
    flying.stays(lambda: not flying.pilot.armed, 4)
    assert flying.ends() == 1 and "uav1 was grounded" in flying.flight.output()


@needs_px4
@pytest.mark.parametrize("cause", ["return", "battery"])
def test_it_comes_back_to_its_pad_when_its_home_has_moved_out_of_the_area(flying, cause):
    lat, lon = flying.mission.origin.to_lat_lon(2000, 0)
    flying.pilot.command(1, mavlink.MAV_CMD_DO_SET_HOME, 0, 0, 0, 0, lat, lon, 490)
    flying.until(lambda: "home has moved" in flying.alarms(), "the alarm")
    if cause == "return":
        assert flying.order("return") == "uav1: confirmed: returning"
    else:
        flying.shell("param", "set", "SIM_BAT_DRAIN", 300)
    assert flying.until_down() < 3 and flying.state.battery > 0.2


@needs_px4
@pytest.mark.parametrize("is_ordered", [True, False], ids=["on return", "by itself"])
def test_a_vehicle_that_its_fence_holds_comes_down(flying, is_ordered):
    flying.operator.users = crowds((-300, 0))
    flying.until(lambda: flying.state.velocity[0] < -5, "it to set off")
    flying.shell("param", "set", "GF_MAX_HOR_DIST", 150)
    assert flying.until(lambda: flying.state.taken_by, "the fence") == "a holding failsafe"
    if is_ordered:
        assert "confirmed: returning by the autopilot's Return" in flying.order("return")
        assert "refused" in flying.order("resume")
    assert flying.until_down() < 3 and "a pilot has it" not in flying.alarms()


@pytest.mark.parametrize("day", BOTH, indirect=True)
def test_a_vehicle_that_we_cannot_hear_is_left_to_its_failsafe(flying):
    flying.relay.cut_down = True
    flying.until(lambda: flying.pilot.mode in ("Return", "Auto RTL"), "its failsafe", 25)
    assert flying.until_down() < 3 and re.search(rf"the link is lost.*{DEGREES}", flying.alarms())


@needs_px4
def test_a_vehicle_that_falls_silent_as_it_arms_keeps_the_air_over_its_pad(day):
    def cut_at_arming(data):
        commands = [getattr(message, "command", None) for message in uplink.parse_buffer(data) or ()]
        day.relay.cut_down |= mavlink.MAV_CMD_COMPONENT_ARM_DISARM in commands

    def is_reserved():
        return any(z > 5 for _, _, z in day.state.waypoints)

    day.switch_on()
    day.connect()
    uplink, day.relay.on_uplink, day.operator.users = mavlink.MAVLink(None), cut_at_arming, crowds(CROWD)
    day.order("start")
    day.until(lambda: day.pilot.flying, "the unheard take-off")
    day.operator.wait_for_phase("lost")
    day.stays(lambda: is_reserved() and not day.state.airborne, 5)
    assert day.until_down() < 3 and is_reserved()
    day.relay.cut_down = False
    day.until(lambda: not day.state.waypoints, "the air to be free")
    day.stays(lambda: not day.pilot.armed, 4)


@needs_px4
@pytest.mark.parametrize(("order", "mode"), [("land", "Land"), ("return", "Return")])
def test_return_and_land_go_out_blind(flying, order, mode):
    flying.relay.cut_down = True
    flying.operator.wait_for_phase("lost")
    assert f"unconfirmed: {mode} was sent blind" in flying.order(order)
    flying.until(lambda: flying.pilot.mode == mode, mode, 3)
    assert (flying.until_down() < 3) == (order == "return")


@needs_px4
def test_a_blind_return_goes_to_the_pad_although_the_home_has_moved(flying):
    lat, lon = flying.mission.origin.to_lat_lon(2000, 0)
    flying.pilot.command(1, mavlink.MAV_CMD_DO_SET_HOME, 0, 0, 0, 0, lat, lon, 490)
    flying.until(lambda: "home has moved" in flying.alarms(), "the alarm")
    flying.shell("param", "set", "COM_DL_LOSS_T", 100)  # as if a ground station held off its failsafe
    flying.relay.cut_down = True
    flying.operator.wait_for_phase("lost")
    assert "Return was sent blind" in flying.order("return")
    flying.until(lambda: flying.pilot.mode == "Return", "Return", 3)
    flying.relay.cut_down = False
    assert flying.until_down() < 3


@needs_px4
@pytest.mark.parametrize("is_apart", [False, True], ids=["one address", "two addresses"])
def test_packets_that_come_again_late_are_no_second_vehicle(flying, is_apart):
    flying.relay.echo_after(1.5, time.monotonic, is_apart)
    flying.operator.users = crowds(FAR_CROWD)
    flying.until_over(FAR_CROWD)
    assert flying.order("return", "uav1") == "confirmed: returning" and flying.until_down() < 3
    flying.until(lambda: flying.state.can_start, "it to be fit again")
    assert not flying.alarms()


@pytest.mark.parametrize("day", BOTH, indirect=True)
def test_a_ground_stations_go_to_and_pause_are_takeovers(flying):
    lat, lon = flying.mission.origin.to_lat_lon(0, 80)
    flying.pilot.reposition(1, round(lat * 1e7), round(lon * 1e7), 515)
    flying.until(lambda: math.dist(flying.pilot.position, (0, 80, 25)) < 2, "the pilot's target")
    flying.stays(lambda: math.dist(flying.pilot.position, (0, 80, 25)) < 4, 4)
    assert flying.state.taken_by == "a pilot"
    assert flying.order("resume") == "uav1: confirmed: taken back from a pilot"
    if flying.kind == "px4":  # a ground station pauses ArduCopter with a mode
        flying.operator.users = crowds(FAR_CROWD)
        flying.until(lambda: flying.state.velocity[0] > 5, "it to set off")
        flying.pilot.reposition(1, IGNORE_COORDINATE, IGNORE_COORDINATE, math.nan)
        flying.operator.wait_for_phase("overridden", timeout_s=5)
        flying.stays(lambda: flying.pilot.position[0] < 150, 12)
    else:
        flying.until_over(CROWD)


@needs_px4
def test_a_lost_position_is_named_and_not_shown_as_fact(flying):
    last = flying.state.position
    flying.shell("sensor_gps_sim", "stop")
    flying.until(lambda: re.search(r"position is uncertain: .*GPS", flying.alarms()), "the alarm")
    flying.stays(lambda: math.dist(flying.state.position[:2], last[:2]) < 25, 3)
    assert flying.state.uncertainty_m >= 25 or flying.state.mishap


@needs_px4
def test_with_the_uplink_cut_no_order_is_confirmed_and_none_cancels_the_failsafe(flying):
    flying.relay.cut_up = True
    assert "unconfirmed" in flying.order("hold") and "unconfirmed" in flying.order("land")
    flying.until(lambda: flying.state.taken_by, "its failsafe")
    assert not re.search(r"\bconfirmed", flying.order("resume"))
    flying.until(lambda: flying.pilot.mode == "Return", "its return")
    flying.relay.cut_up = False
    flying.until(lambda: not flying.pilot.armed or flying.pilot.mode != "Return", "the landing")
    assert flying.until_down(5) < 3


@needs_px4
def test_a_return_that_px4_accepts_and_then_refuses_ends_in_land(day):
    day.switch_on(COM_HOME_EN=0)  # without a home it cannot return
    day.site.mission.write_text(yaml.safe_dump(yaml.safe_load(day.site.mission.read_text()) | {"area": ELSEWHERE}))
    day.site.nodes("bridge:uav1")
    day.until(lambda: day.state and day.state.position and not day.state.home, "the bridge")
    day.until(lambda: day.shell("commander", "takeoff") is not None and day.pilot.armed, "the pilot to arm it")
    day.until(lambda: day.state.airborne and day.pilot.mode == "Hold", "the pilot's take-off")
    assert day.order("resume", "uav1") == "confirmed: taken back from a pilot"
    day.operator.events.clear()
    day.order("return", "uav1")
    day.until_down()
    assert "Return failed; landing" in day.alarms() and "has it" not in day.alarms()


@needs_px4
def test_check_refuses_what_stops_px4_arming_or_coming_down_and_its_remedies_work(day):
    day.switch_on()
    day.until_go()
    spoilt = {"COM_DL_LOSS_T": 300, "RTL_LAND_DELAY": -1, "RTL_RETURN_ALT": 125}
    spoilt |= {"NAV_RCL_ACT": 6, "GF_ACTION": 4}
    for name, value in {"COM_DLL_EXCEPT": 2, "COM_TAKEOFF_ACT": 1}.items():  # not every version has them
        spoilt |= {name: value} if name in day.shell("param", "show", "COM_*") else {}
    for name, value in spoilt.items():
        day.shell("param", "set", name, value)
    square = [day.mission.origin.to_lat_lon(x, y) for x, y in ((-50, -50), (50, -50), (50, 50), (-50, 50))]
    day.pilot.store(1, mavlink.MAV_MISSION_TYPE_FENCE, mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, square)
    day.pilot.store(1, mavlink.MAV_MISSION_TYPE_RALLY, mavlink.MAV_CMD_NAV_RALLY_POINT, square[:1])
    status, table = day.run("check")
    for found in (*(f"{name} = {value}" for name, value in spoilt.items()), "it holds 1 item", "it holds 4 item"):
        assert status == 1 and re.search(rf"no-go +{found}", table), table

    assert day.run("configure", "--yes")[0] == 0
    assert day.run("check")[0] == 0
    day.shell("sensor_mag_sim", "stop")
    status, table = day.run("check")
    assert status == 1 and re.search(r"arming +no-go .*compass", table), table


@needs_px4
def test_udpout_straight_to_px4_works_more_than_once_for_each_boot(day):
    port = free_port()
    day.site.mission.write_text(day.site.mission.read_text().replace(day.relay.url, f"udpout:{LOOPBACK}:{port}"))
    day.switch_on()
    day.shell("mavlink", "start", "-x", "-u", port, "-r", 100000, "-o", free_port())
    day.until_go()
    assert day.run("check")[0] == 0
    day.fly_to_the_crowd()


@needs_arducopter
@pytest.mark.parametrize("day", ["arducopter"], indirect=True)
def test_an_arducopter_failsafe_that_does_nothing_leaves_it_ours(day):
    day.switch_on(FS_THR_ENABLE=1, FS_OPTIONS=4)  # without a transmitter, go on in Guided
    day.fly_to_the_crowd()
    day.pilot.mav.param_set_send(1, 1, b"SIM_RC_FAIL", 1, mavlink.MAV_PARAM_TYPE_REAL32)
    day.until(lambda: day.pilot.is_critical, "the failsafe")
    day.stays(lambda: day.state.phase.value == "flying", 3)
    assert day.order("return") == "uav1: confirmed: returning" and day.until_down() < 3


@needs_arducopter
@pytest.mark.parametrize("day", ["arducopter"], indirect=True)
@pytest.mark.parametrize(
    ("volts", "found"),
    [(11.5, r"11\.5 V on 3 cells is about \d\d%, and it reports 100%"), (15.4, "BATT_LOW_VOLT = 10.5 does not suit")],
)
def test_a_half_empty_pack_does_not_pass_on_arducopter(day, volts, found):
    day.switch_on(SIM_BATT_VOLTAGE=volts)
    wait_for(lambda: re.search(rf"no-go +{found}", day.run("check", "--timeout", 30)[1]), "the no-go", 60)


@needs_arducopter
@pytest.mark.parametrize("day", ["arducopter"], indirect=True)
def test_a_take_off_that_a_motor_interlock_refuses_is_not_counted_as_done(day):
    day.switch_on(RC6_OPTION=32)
    day.connect()
    day.operator.users = crowds(CROWD)
    day.order("start")
    day.until(lambda: day.pilot.armed, "it to arm")
    day.until(lambda: "motor interlock" in day.state.problem, "the refusal")
    day.until_down()
    day.stays(lambda: not day.pilot.armed, 5)
    assert day.state.phase.value == "waiting" and day.operator.heard("take-off failed (take-off: tried")
