"""Flying a vehicle, and leaving it alone when it is someone else's."""

import math

import pytest
from support.airfield import speaker
from support.relay import waiting

from uav_placement.fleet.onboard.aircraft import Taker
from uav_placement.mavlink.vehicle.autopilots import px4_mode
from uav_placement.mavlink.wire.protocol import OWN_COMPONENT, mavlink
from uav_placement.model.site.origin import Origin
from uav_placement.sim.airframe import Mode

ARM, GO_TO = mavlink.MAV_CMD_COMPONENT_ARM_DISARM, mavlink.MAV_CMD_DO_REPOSITION
DENIED = mavlink.MAV_RESULT_DENIED


def is_command(command):
    return lambda message: getattr(message, "command", None) == command


def try_everything(airfield, aircraft):
    for order in (lambda: aircraft.go_to((0, 90, 30), 10), aircraft.pause, aircraft.land, aircraft.return_home):
        order()
        aircraft.take_off(10)
        airfield.run(1)


def test_two_flights_without_forcing_or_disarming(airfield):
    vehicle, aircraft = airfield.flying_pair()
    airfield.fly_to((60, -40, 25))
    assert math.dist(vehicle.airframe.position, (60, -40, 25)) < 0.6
    aircraft.land()
    airfield.until(lambda now: not now.armed)
    airfield.take_off()
    aircraft.return_home()
    airfield.until(lambda now: not now.armed)
    assert not aircraft.telemetry().overridden
    assert {(order.param1, order.param2) for order in filter(is_command(ARM), vehicle.heard)} == {(1, 0)}


def test_a_pause_stops_it_and_can_end_our_own_landing(airfield):
    vehicle, aircraft = airfield.flying_pair()
    aircraft.go_to((300, 0, 10), 9)
    airfield.run(10)
    aircraft.pause()
    airfield.run(10)
    assert vehicle.airframe.position[0] < 100 and math.hypot(*vehicle.airframe.velocity) < 0.2
    aircraft.land()
    airfield.run(2)
    aircraft.pause()
    airfield.until(lambda now: not now.commanding and not now.landing)
    airfield.fly_to((90, 0, 12))


def test_vehicles_with_their_own_homes_share_one_map(airfield):
    low, high = airfield.add_vehicle(1, (0, 0, 0)), airfield.add_vehicle(2, (20, 0, 7))
    one, other = airfield.add_bridge(1), airfield.add_bridge(2)
    airfield.take_off(30)
    airfield.run(5)
    assert math.dist(one.telemetry().position, other.telemetry().position) == pytest.approx(20, abs=0.1)
    assert [low.airframe.position[2], high.airframe.position[2]] == pytest.approx([30, 30], abs=0.1)


def test_a_goal_at_longitude_151_is_exact_to_2_cm(airfield):
    airfield.origin = Origin(-33.8568, 151.2153, 20.0)
    vehicle, aircraft = airfield.flying_pair()
    aircraft.go_to((23.456, -17.891, 20.0), 10)
    airfield.run(30)
    assert math.dist(vehicle.airframe.position, (23.456, -17.891, 20.0)) < 0.02


def test_modes_come_from_custom_mode_and_count_only_once_shown(airfield):
    vehicle, aircraft = airfield.flying_pair()
    vehicle.ignores = is_command(mavlink.MAV_CMD_DO_SET_MODE)
    aircraft.land()
    airfield.run(1)
    vehicle.mav.command_ack_send(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_RESULT_ACCEPTED, 0, 0, 255, OWN_COMPONENT)
    airfield.run(7)
    assert aircraft.connection.readings.mode == "Hold"
    assert "stays in Hold" in aircraft.telemetry().problem and not aircraft.telemetry().overridden


@pytest.mark.parametrize("mode", [Mode.PILOT, Mode.RETURN, Mode.LAND])
def test_after_a_mode_change_by_another_nothing_is_sent_until_reclaim(airfield, mode):
    vehicle, aircraft = airfield.flying_pair()
    airfield.fly_to((80, 0, 30))
    vehicle.airframe.stop(mode)
    airfield.run(1.2)
    vehicle.heard.clear()
    try_everything(airfield, aircraft)
    assert mode.value in aircraft.telemetry().problem
    vehicle.airframe.stop(Mode.HOLD)  # going back to our mode does not hand it back
    try_everything(airfield, aircraft)
    assert aircraft.telemetry().overridden and not vehicle.flight_commands()
    aircraft.reclaim()
    airfield.until(lambda now: not now.commanding)
    airfield.fly_to((70, 10, 30))


@pytest.mark.parametrize("order", ["go_to", "pause", "land"])
def test_an_order_that_crosses_a_pilots_return_does_not_cancel_it(airfield, order):
    vehicle, aircraft = airfield.flying_pair()
    airfield.fly_to((80, 0, 30))
    while airfield.monotonic() - aircraft.connection.readings.heartbeat_at < 0.45:
        airfield.run(0.1)
    vehicle.airframe.stop(Mode.RETURN)
    getattr(aircraft, order)(*[(200, 0, 30), 10] * (order == "go_to"))
    airfield.run(5)
    assert vehicle.airframe.mode is Mode.RETURN and aircraft.telemetry().overridden


def test_a_failsafe_that_keeps_the_mode_is_left_alone(airfield):
    vehicle, aircraft = airfield.flying_pair()
    vehicle.airframe.in_failsafe = True
    airfield.until(lambda now: now.overridden, 2)
    assert aircraft.telemetry().taken_by is Taker.HOLDING_FAILSAFE


@pytest.mark.parametrize("battery", [0.06, 0.9])
def test_reclaim_ends_a_failsafe_unless_the_battery_is_failing(airfield, battery):
    vehicle, aircraft = airfield.flying_pair()
    airfield.fly_to((80, 0, 30))
    vehicle.airframe.battery = battery
    vehicle.airframe.stop_by_failsafe()
    airfield.run(2)
    aircraft.reclaim()
    airfield.run(2)
    assert vehicle.airframe.mode is (Mode.RETURN if battery < 0.1 else Mode.HOLD)
    assert aircraft.telemetry().overridden is (battery < 0.1)


def test_a_vehicle_armed_by_someone_else_is_theirs(airfield):
    vehicle, aircraft = airfield.add_vehicle(), airfield.add_bridge()
    airfield.until(lambda now: now.ready)
    vehicle.airframe.arm()
    airfield.run(1.2)
    aircraft.reclaim()
    try_everything(airfield, aircraft)
    assert "someone else" in aircraft.telemetry().problem and not vehicle.flight_commands()


@pytest.mark.parametrize(("mode", "ours"), [(Mode.HOLD, True), (Mode.RETURN, False), (Mode.PILOT, False)])
def test_a_restarted_bridge_adopts_the_state(airfield, mode, ours):
    vehicle, _ = airfield.flying_pair()
    airfield.fly_to((90, 0, 20))
    airfield.stop_bridges()
    vehicle.airframe.stop(mode)
    vehicle.heard.clear()
    aircraft = airfield.add_bridge()
    airfield.until(lambda now: now.connected and now.airborne and not now.taking_off, 5)
    assert aircraft.telemetry().overridden is not ours and not vehicle.flight_commands()
    if ours:
        airfield.fly_to((50, 0, 20))


def test_a_refusal_to_arm_shows_the_autopilots_whole_reason(airfield):
    vehicle, aircraft = airfield.add_vehicle(), airfield.add_bridge()
    vehicle.arming_objection = "Compass 0 is inconsistent with compass 1 by 47 degrees; calibrate both of them"
    airfield.until(lambda now: now.ready)
    aircraft.take_off(10)
    airfield.until(lambda now: not now.taking_off)
    assert vehicle.arming_objection in aircraft.telemetry().problem
    assert all(order.param2 == 0 for order in filter(is_command(ARM), vehicle.heard))
    vehicle.arming_objection = ""
    airfield.run(30)
    assert not vehicle.airframe.armed


def test_a_take_off_is_not_tried_before_it_is_ready(airfield):
    vehicle, aircraft = airfield.add_vehicle(), airfield.add_bridge()
    airfield.until(lambda now: now.connected)
    aircraft.take_off(10)
    assert aircraft.telemetry().problem == "no position fix"
    airfield.run(10)
    assert not vehicle.flight_commands()


def test_a_pause_cancels_a_take_off_that_has_not_armed(airfield):
    vehicle, aircraft = airfield.add_vehicle(), airfield.add_bridge()
    vehicle.arming_objection = "not yet"
    airfield.until(lambda now: now.ready)
    aircraft.take_off(10)
    airfield.run(1.5)
    aircraft.pause()
    vehicle.arming_objection = ""
    airfield.run(20)
    assert not vehicle.airframe.armed


def test_it_is_not_armed_in_a_mode_that_someone_else_chose(airfield):
    vehicle, aircraft = airfield.add_vehicle(), airfield.add_bridge()
    vehicle.arming_objection = "not yet"
    airfield.until(lambda now: now.ready)
    aircraft.take_off(10)
    airfield.run(3)
    vehicle.airframe.stop(Mode.PILOT)
    airfield.run(0.4)
    vehicle.arming_objection = ""
    airfield.until(lambda now: not now.taking_off, 10)
    assert not vehicle.airframe.armed and "it is in Position" in aircraft.telemetry().problem


def test_a_landing_order_that_never_arrived_leaves_it_ours(airfield):
    relay = airfield.through_relay()
    _, aircraft = airfield.flying_pair()
    relay.cut = True
    aircraft.land()
    airfield.run(6)
    relay.cut = False
    airfield.until(lambda now: now.connected and not now.landing, 10)
    aircraft.land()
    airfield.until(lambda now: not now.armed)


def test_an_unknown_battery_is_not_an_empty_one(airfield):
    vehicle, aircraft = airfield.flying_pair()
    assert 0.95 < aircraft.telemetry().battery <= 1
    vehicle.battery_known = False
    airfield.run(2)
    readings = aircraft.connection.readings
    assert aircraft.telemetry().battery is None and math.isnan(readings.voltage) and math.isnan(readings.current)


@pytest.mark.parametrize("seed", range(3))
def test_a_flight_at_30_percent_loss(airfield, seed):
    relay = airfield.through_relay(0.3, seed)
    _, aircraft = airfield.flying_pair()
    for goal in [(30, 0, 20), (30, 30, 20), (0, 30, 12)]:
        airfield.fly_to(goal)
    aircraft.land()
    airfield.until(lambda now: not now.armed)
    assert relay.dropped > 100 and not aircraft.telemetry().overridden


def test_a_command_times_out_whatever_others_are_answered(airfield):
    vehicle, aircraft = airfield.flying_pair()
    vehicle.ignores = is_command(GO_TO)
    gimbal = speaker(1, mavlink.MAV_COMP_ID_GIMBAL, vehicle.write)
    aircraft.go_to((50, 0, 10), 10)
    for _ in range(8):
        vehicle.mav.command_ack_send(GO_TO, DENIED, 0, 0, 255, mavlink.MAV_COMP_ID_MISSIONPLANNER)
        vehicle.mav.command_ack_send(GO_TO, DENIED, 0, 0, 200, OWN_COMPONENT)
        vehicle.mav.command_ack_send(ARM, 0, 0, 0, 255, OWN_COMPONENT)
        gimbal.command_ack_send(GO_TO, 0, 0, 0, 255, OWN_COMPONENT)
        airfield.run(1)
    assert "no answer to 15 tries" in aircraft.telemetry().problem and not aircraft.telemetry().commanding


def test_a_command_in_progress_is_not_repeated(airfield):
    vehicle, aircraft = airfield.flying_pair()
    vehicle.ignores = is_command(GO_TO)
    aircraft.go_to((50, 0, 10), 10)
    for result in [mavlink.MAV_RESULT_IN_PROGRESS] * 5 + [mavlink.MAV_RESULT_ACCEPTED]:
        assert aircraft.telemetry().commanding
        vehicle.mav.command_ack_send(GO_TO, result, 0, 0, 255, OWN_COMPONENT)
        airfield.run(2)
    assert len(list(filter(is_command(GO_TO), vehicle.heard))) == 1 and not aircraft.telemetry().problem


def test_a_lost_link_is_reported_and_the_failsafe_is_not_undone(airfield):
    relay = airfield.through_relay()
    vehicle, aircraft = airfield.flying_pair()
    vehicle.parameters["NAV_DLL_ACT"] = 2
    airfield.fly_to((150, 0, 20))
    relay.cut = True
    aircraft.land()
    assert airfield.until(lambda now: not now.connected) < 4.2
    assert "no heartbeat from system 1" in aircraft.telemetry().problem
    airfield.run(15)
    relay.cut = False
    airfield.run(5)
    assert aircraft.telemetry().overridden and vehicle.airframe.mode is Mode.RETURN


@pytest.mark.parametrize(
    ("kind", "autopilot", "named"),
    [
        (mavlink.MAV_TYPE_FIXED_WING, mavlink.MAV_AUTOPILOT_PX4, "fixed wing"),
        (mavlink.MAV_TYPE_GROUND_ROVER, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, "ground rover"),
        (mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PPZ, "ppz"),
        (mavlink.MAV_TYPE_QUADROTOR, 199, "number 199"),
        (mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_ENUM_END, f"number {mavlink.MAV_AUTOPILOT_ENUM_END}"),
        (22, mavlink.MAV_AUTOPILOT_PX4, "standard VTOL plane"),
        (49, mavlink.MAV_AUTOPILOT_PX4, "type 49"),
    ],
)
def test_other_vehicles_are_refused_by_name(airfield, kind, autopilot, named):
    aircraft, sender = airfield.add_bridge(), airfield.add_sender()
    speaker(1, 1, sender.send).heartbeat_send(kind, autopilot, 1, px4_mode(4, 3), 3)
    try_everything(airfield, aircraft)
    speaker(1, 1, sender.send).heartbeat_send(kind, autopilot, 1, px4_mode(4, 3), 3)
    airfield.run(0.1)
    assert f"'{named}'" in aircraft.telemetry().problem and not aircraft.telemetry().connected
    sent = [mavlink.MAVLink(None).decode(bytearray(data)) for data, _ in waiting(sender)]
    assert all(getattr(message, "command", None) == mavlink.MAV_CMD_REQUEST_MESSAGE for message in sent)
