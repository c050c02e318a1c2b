"""Decoding, against logs of our own flights on real PX4 and ArduCopter SITL.

Each took off from (30, -20) at a site 490 m above sea level, flew to (70, 0, 10) at 8 m/s, and landed there.
"""

import math
from itertools import groupby
from pathlib import Path

import pytest

from uav_placement.mavlink.vehicle.autopilots import Px4
from uav_placement.mavlink.vehicle.commands import Commander
from uav_placement.mavlink.vehicle.event_definitions import EventDefinitions
from uav_placement.mavlink.wire.framing import FrameReader, frame_length
from uav_placement.mavlink.wire.protocol import mavlink

LOGS = Path(__file__).with_name("logs")
PX4_VERSIONS = ("px4-2024-12", "px4-2026-03", "px4-2026-04")
PX4_SYSTEM_ID = 21


def records(path):
    """Each frame of a tlog, after its time in seconds."""
    data = path.read_bytes()
    while data:
        end = 8 + frame_length(data, 8)
        for frame in FrameReader().read(data[8:end], whole=True)[:1]:
            yield int.from_bytes(data[:8], "big") / 1e6, frame
        data = data[end:]


def replay(airfield, name, system_id):
    """Sends the vehicle's side of the log to a bridge, and yields the bridge after each frame."""
    aircraft, sender = airfield.add_bridge(system_id), airfield.add_sender()
    heard = [(time_s, frame) for time_s, frame in records(LOGS / f"{name}.tlog") if frame.system == system_id]
    for (before_s, _), (time_s, frame) in zip([heard[0], *heard], heard, strict=False):
        airfield.sleep(time_s - before_s)
        sender.send(frame.data)
        aircraft.poll()
        yield aircraft


@pytest.mark.parametrize(
    ("name", "system_id", "autopilot", "modes"),
    [
        ("px4", 22, "PX4", ["Takeoff", "Hold", "Land"]),
        *((name, PX4_SYSTEM_ID, "PX4", ["Takeoff", "Hold", "Land"]) for name in PX4_VERSIONS),
        ("arducopter", 32, "ArduCopter", ["Guided", "Land"]),
    ],
)
def test_a_real_flight_is_decoded(airfield, name, system_id, autopilot, modes):
    seen = [(aircraft.telemetry(), aircraft.connection.readings.mode) for aircraft in replay(airfield, name, system_id)]
    flying = [now for now, _ in seen if now.airborne]
    readings, last = airfield.aircraft[0].connection.readings, seen[-1][0]
    assert readings.autopilot.name == autopilot
    assert [mode for mode, _ in groupby(mode for now, mode in seen if now.armed)] == modes
    assert any(now.ready for now, _ in seen) and not last.armed and not last.airborne
    assert math.dist(flying[0].home, (30, -20, 0)) < 1
    assert min(math.dist(now.position, (70, 0, 10)) for now in flying) < 1.5
    assert math.dist(last.position, (70, 0, 0)) < 2 and 0.9 < last.battery <= 1 and 10 < readings.voltage < 17
    east, north, up = max((now.velocity for now in flying), key=lambda velocity: velocity[0])
    assert 5 < east < 8 and north == pytest.approx(east / 2, abs=0.7) and up > 0


@pytest.mark.parametrize("name", PX4_VERSIONS)
def test_a_go_to_ends_in_the_frame_that_the_version_takes(name):
    sent = []
    commander = Commander(PX4_SYSTEM_ID, 255, sent.append)
    attempt = commander.begin(Px4().go_to((47.0, 8.0, 500.0), 8)[0])
    for time_s, frame in records(LOGS / f"{name}.tlog"):
        if frame.message_id == mavlink.MAVLINK_MSG_ID_COMMAND_ACK and frame.decode().command == attempt.command.id:
            commander.send_if_due(attempt, time_s)
            commander.acknowledge(frame.decode(), time_s)
    fallback = [mavlink.MAV_FRAME_GLOBAL_INT] if name == "px4-2026-03" else []
    assert attempt.accepted and [message.frame for message in sent] == [mavlink.MAV_FRAME_GLOBAL, *fallback]


@pytest.mark.parametrize("name", PX4_VERSIONS)
def test_real_events_are_decoded_and_a_signature_is_no_obstacle(airfield, name):
    *_, aircraft = replay(airfield, name, PX4_SYSTEM_ID)
    connection = aircraft.connection
    assert connection.signs_alone == (name == "px4-2026-04") and not connection.signing_objection(airfield.monotonic())
    # The ids and the arguments' types are PX4's, and the words are ours.
    summary = {"message": "", "type": "summary", "arguments": [{"type": "uint8_t"}, *[{"type": "uint32_t"}] * 3]}
    no_plan = {"message": "Wants a stored plan", "arguments": [{"type": "uint32_t"}]}
    groups = {
        "arming_check": {"events": {"11047904": summary, "377561": no_plan}},
        "health": {"events": {"1914663": summary}},
    }
    connection.events.source.definitions = EventDefinitions(
        {"components": {"1": {"namespace": "px4", "event_groups": groups}}}
    )
    aircraft.poll()
    assert "Wants a stored plan" in connection.events.health.obstacles(1 << 3)  # the bit of the mission mode


def test_px4s_chunks_are_joined(airfield):
    texts = [text for aircraft in replay(airfield, "px4", 22) for text in aircraft.take_texts()]
    assert (True, "Preflight Fail: No connection to the ground control station") in texts


@pytest.mark.parametrize(("ellipsoid_mm", "altitude"), [(547_300, 547.3), (0, math.nan)])
def test_a_satellite_fix_has_an_ellipsoidal_altitude_or_none(airfield, ellipsoid_mm, altitude):
    header = pytest.importorskip("std_msgs.msg").Header()
    from uav_placement.nodes.messages.telemetry import satellite_fix

    vehicle, aircraft = airfield.flying_pair()
    airfield.run(5)
    airfield.vehicles.clear()
    gps = mavlink.MAVLink_gps_raw_int_message(0, 3, 473977420, 85455940, 500_000, 70, 110, 0, 0, 12, ellipsoid_mm)
    vehicle.transport.write(gps.pack(vehicle.mav))
    airfield.run(0.1)
    readings = aircraft.connection.readings
    assert satellite_fix(header, readings.fix, readings).altitude == pytest.approx(altitude, abs=0.1, nan_ok=True)
