"""What conformance monitoring needs from an autopilot: its lean, its GPS height, its thrust and its lowest pack."""

import math

import pytest

from uav_placement.fleet.onboard.aircraft import Taker
from uav_placement.mavlink.wire.protocol import mavlink

GUIDED, ALT_HOLD, BRAKE = 4, 2, 17


@pytest.mark.parametrize(
    ("roll_deg", "pitch_deg", "yaw_deg", "lean"),
    [(0, -45, 0, (0, 1)), (45, 0, 0, (1, 0)), (0, -45, 90, (1, 0)), (26.57, 0, 90, (0, -0.5))],
)
def test_the_lean_is_towards_the_thrust_and_1_at_the_tilt_limit(airfield, roll_deg, pitch_deg, yaw_deg, lean):
    vehicle, aircraft = airfield.flying_pair()
    angles = dict(zip(("roll", "pitch", "yaw"), map(math.radians, (roll_deg, pitch_deg, yaw_deg)), strict=True))
    vehicle.change(mavlink.MAVLINK_MSG_ID_ATTITUDE, **angles)
    airfield.run(1)
    assert aircraft.telemetry().lean == pytest.approx(lean, abs=0.01)


def test_a_climb_is_not_taken_for_a_drifting_height(airfield):
    vehicle, aircraft = airfield.flying_pair()
    aircraft.go_to((0, 0, 100), 10)
    airfield.run(10)
    assert vehicle.airframe.velocity[2] > 2.5 and abs(aircraft.telemetry().over_gps_m) < 0.4
    vehicle.airframe.height_error_m = 7.0
    airfield.run(5)
    assert aircraft.telemetry().over_gps_m == pytest.approx(7, abs=0.4)


def test_lost_thrust_is_remembered_until_it_disarms(airfield):
    vehicle, aircraft = airfield.flying_pair()
    vehicle.say(mavlink.MAV_SEVERITY_EMERGENCY, "Potential Thrust Loss (3)")
    airfield.run(20)
    assert aircraft.telemetry().lost_thrust
    aircraft.land()
    airfield.until(lambda now: not now.armed and not now.lost_thrust)


@pytest.mark.parametrize(
    ("function", "millivolts", "counts"),
    [(mavlink.MAV_BATTERY_FUNCTION_UNKNOWN, 12_000, True), (4, 12_000, False), (0, 30, False)],
    ids=["a flight pack", "a payload's", "not plugged in"],
)
def test_the_lowest_pack_that_powers_it_counts(airfield, function, millivolts, counts):
    vehicle, aircraft = airfield.flying_pair()
    vehicle.mav.battery_status_send(1, function, 0, 0, [millivolts] + [65535] * 9, -1, -1, -1, 12)
    airfield.run(5)
    assert (aircraft.telemetry().battery == 0.12) == counts


def test_a_link_that_comes_back_is_not_taken_for_a_silent_gps(airfield):
    relay = airfield.through_relay()
    vehicle, aircraft = airfield.flying_pair()
    send = vehicle._send_stream
    vehicle._send_stream = lambda message_id: message_id == mavlink.MAVLINK_MSG_ID_GPS_RAW_INT or send(message_id)
    for is_cut, seconds in ((False, 2), (True, 20), (False, 2.5)):
        relay.cut = is_cut
        airfield.run(seconds)
    assert aircraft.telemetry().connected and not aircraft.telemetry().position_doubt
    airfield.until(lambda now: now.position_doubt == "its GPS receiver is silent", 8)


@pytest.mark.parametrize(
    ("mode", "state", "is_outside", "taker"),
    [
        (ALT_HOLD, mavlink.MAV_STATE_CRITICAL, False, Taker.HOLDING_FAILSAFE),
        (BRAKE, mavlink.MAV_STATE_ACTIVE, True, Taker.HOLDING_FAILSAFE),
        (BRAKE, mavlink.MAV_STATE_ACTIVE, False, Taker.PILOT),
    ],
)
def test_land_reaches_an_arducopter_that_a_failsafe_leaves_in_the_air(airfield, mode, state, is_outside, taker):
    vehicle, _ = airfield.flying_pair()
    airfield.stop_bridges()
    heartbeat = {"autopilot": mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, "custom_mode": GUIDED}
    send = vehicle.mav.send
    vehicle.change(mavlink.MAVLINK_MSG_ID_HEARTBEAT, **heartbeat)
    aircraft = airfield.add_bridge()
    airfield.until(lambda now: now.airborne and not now.taking_off, 10)
    vehicle.mav.send = send
    vehicle.change(mavlink.MAVLINK_MSG_ID_HEARTBEAT, **heartbeat | {"custom_mode": mode, "system_status": state})
    airfield.until(lambda now: now.overridden, 3)
    vehicle.change(
        mavlink.MAVLINK_MSG_ID_SYS_STATUS, onboard_control_sensors_enabled=mavlink.MAV_SYS_STATUS_GEOFENCE * is_outside
    )
    airfield.run(2)
    assert aircraft.telemetry().taken_by is taker
    vehicle.heard.clear()
    aircraft.land()
    airfield.run(2)
    assert bool(vehicle.flight_commands()) == (taker is Taker.HOLDING_FAILSAFE)


@pytest.mark.parametrize("size", [1, 17, 128])
def test_frames_that_are_cut_across_datagrams_all_arrive(airfield, size):
    sender, aircraft, frames = airfield.add_sender(), airfield.add_bridge(), []
    vehicle = airfield.add_vehicle()
    airfield.vehicles.clear()
    vehicle.write = frames.append
    for _ in range(20):
        vehicle._send_stream(mavlink.MAVLINK_MSG_ID_HEARTBEAT)
        vehicle._send_stream(mavlink.MAVLINK_MSG_ID_SYS_STATUS)
    stream = b"".join(frames)
    for at in range(0, len(stream), size):
        sender.send(stream[at : at + size])
        aircraft.poll()
    assert aircraft.telemetry().heartbeats == 20


def test_a_slow_link_keeps_what_a_ground_station_needs(airfield):
    vehicle, _ = airfield.add_vehicle(), airfield.add_bridge(link_bytes_per_s=1152)
    traffic = (7, 473977420, 85455940, 0, 600_000, 0, 3000, 0, b"HELI", 7, 1, 0, 0)
    airfield.pumps.append(lambda: vehicle.mav.adsb_vehicle_send(*traffic))
    airfield.run(20)
    orders = [each for each in vehicle.heard if getattr(each, "command", 0) == mavlink.MAV_CMD_SET_MESSAGE_INTERVAL]
    switched_off = {order.param1 for order in orders if order.param2 < 0}
    assert switched_off and not switched_off & {
        mavlink.MAVLINK_MSG_ID_ADSB_VEHICLE,
        mavlink.MAVLINK_MSG_ID_BATTERY_STATUS,
    }
