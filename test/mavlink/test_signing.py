"""Signed links, with pymavlink's own signing on the vehicle's side."""

import hashlib

import pytest
from support.airfield import speaker

from uav_placement.mavlink.vehicle.autopilots import px4_mode
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.mavlink.wire.signatures import read_key
from uav_placement.model.errors import InputError

KEY = hashlib.sha256(b"correct horse").digest()


@pytest.fixture
def key_file(tmp_path):
    (tmp_path / "key").write_text(KEY.hex() + "\n")
    return str(tmp_path / "key")


def sign(airfield, mav, key=KEY, ahead_s=0.0):
    mav.signing.secret_key, mav.signing.sign_outgoing = key, True
    mav.signing.timestamp = int((airfield.time() + ahead_s - 1_420_070_400) * 1e5)
    return mav


def signing_vehicle(airfield, system_id=1, **signing):
    vehicle = airfield.add_vehicle(system_id, (30.0 * (system_id - 1), 0, 0))
    sign(airfield, vehicle.mav, **signing)
    return vehicle


def lenient_vehicle(airfield):
    """As PX4 of April 2026 is without a key."""
    vehicle = signing_vehicle(airfield, key=bytes(32))
    vehicle.mav.signing.allow_unsigned_callback = lambda mav, message_id: True
    return vehicle


def problems_during(airfield, aircraft, seconds):
    problems = set()
    for _ in range(seconds * 10):
        airfield.run(0.1)
        problems.add(aircraft.telemetry().problem)
    return " ".join(problems)


def test_a_vehicle_that_signs_but_takes_unsigned_commands_is_flown(airfield):
    vehicle = lenient_vehicle(airfield)
    airfield.add_bridge()
    airfield.take_off()
    airfield.fly_to((20, 0, 10))
    assert vehicle.airframe.position[0] == pytest.approx(20, abs=0.6)


def test_its_signatures_count_against_a_slow_link(airfield):
    relay = airfield.through_relay()
    lenient_vehicle(airfield)
    airfield.add_bridge(link_bytes_per_s=1000)
    airfield.run(20)
    before = relay.bytes_down
    airfield.run(10)
    assert (relay.bytes_down - before) / 10 < 0.65 * 1000


@pytest.mark.parametrize(("loss", "seed"), [(0.3, 0), (0.6, 1), (0.6, 2), (0.75, 3)])
def test_a_lossy_link_is_not_taken_for_a_missing_key(airfield, loss, seed):
    airfield.through_relay(loss, seed)
    lenient_vehicle(airfield)
    aircraft = airfield.add_bridge()
    assert "key" not in problems_during(airfield, aircraft, 60)
    airfield.until(lambda now: now.ready)


def test_a_missing_key_is_named_over_a_lossy_link_and_others_answers_do_not_count(airfield):
    airfield.through_relay(0.3)
    vehicle, aircraft = signing_vehicle(airfield), airfield.add_bridge()
    for_a_station = (mavlink.MAV_CMD_REQUEST_MESSAGE, 0, 0, 0, 255, mavlink.MAV_COMP_ID_MISSIONPLANNER)
    airfield.pumps.append(lambda: vehicle.mav.command_ack_send(*for_a_station))
    airfield.until(lambda now: "signing_key_file" in now.problem, 20)
    assert not aircraft.telemetry().ready


def test_a_vehicle_that_starts_to_insist_on_signatures_is_named(airfield):
    vehicle, aircraft = lenient_vehicle(airfield), airfield.add_bridge()
    airfield.until(lambda now: now.ready)
    vehicle.mav.signing.allow_unsigned_callback = None
    aircraft.take_off(10)
    airfield.run(10)
    assert "signing_key_file" in aircraft.telemetry().problem and not aircraft.telemetry().ready


def test_a_vehicle_without_a_key_is_not_flown_when_the_mission_has_one(airfield, key_file):
    lenient_vehicle(airfield)
    aircraft = airfield.add_bridge(signing_key_file=key_file)
    airfield.run(6)
    assert "signs with zeros" in aircraft.telemetry().problem and not aircraft.telemetry().connected


def test_a_signed_flight_leaves_no_key_in_the_log(airfield, key_file, tmp_path, capsys):
    vehicle = signing_vehicle(airfield)
    aircraft = airfield.add_bridge(signing_key_file=key_file, tlog=tmp_path / "uav1.tlog")
    airfield.take_off()
    vehicle.mav.setup_signing_send(2, 1, KEY, 1)  # as an autopilot forwards it to a neighbour
    airfield.fly_to((20, 0, 10))
    assert vehicle.mav.signing.goodsig_count > 20 and vehicle.mav.signing.badsig_count == 0
    written = (tmp_path / "uav1.tlog").read_bytes() + repr((aircraft.telemetry(), capsys.readouterr())).encode()
    assert KEY not in written and KEY.hex().encode() not in written


def test_a_vehicle_that_starts_ten_minutes_late(airfield, key_file):
    aircraft = airfield.add_bridge(signing_key_file=key_file)
    airfield.run(600)
    signing_vehicle(airfield)
    airfield.take_off()
    assert aircraft.telemetry().airborne


@pytest.mark.parametrize("ahead_s", [-3600, 3600])
def test_a_vehicle_whose_timestamps_are_far_from_our_clock(airfield, key_file, ahead_s):
    """An autopilot's timestamps hardly move until it hears a newer one, so a late bridge finds them old."""
    signing_vehicle(airfield, ahead_s=ahead_s)
    aircraft = airfield.add_bridge(signing_key_file=key_file)
    airfield.take_off()
    assert aircraft.telemetry().airborne


@pytest.mark.parametrize(
    ("vehicle_key", "has_key", "cause"),
    [(bytes(32), True, "likely cause is a wrong key"), (None, True, "not signed"), (KEY, False, "signing_key_file")],
    ids=["wrong key", "vehicle has none", "we have none"],
)
def test_a_mismatch_is_named(airfield, key_file, vehicle_key, has_key, cause):
    vehicle = signing_vehicle(airfield, key=vehicle_key) if vehicle_key else airfield.add_vehicle()
    aircraft = airfield.add_bridge(signing_key_file=key_file if has_key else None)
    airfield.run(6)
    aircraft.take_off(10)
    airfield.run(8)
    assert cause in aircraft.telemetry().problem and not vehicle.airframe.armed


@pytest.mark.parametrize("kind", ["unsigned", "wrong key", "replayed"])
def test_other_traffic_changes_nothing(airfield, key_file, kind):
    vehicle, aircraft = signing_vehicle(airfield), airfield.add_bridge(signing_key_file=key_file)
    frames = []
    mav = speaker(1, 1, frames.append)
    if kind != "unsigned":
        sign(airfield, mav, *((bytes(32), 1e6) if kind == "wrong key" else (KEY,)))
    mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_PX4, 129, px4_mode(4, 5), 4)
    mav.global_position_int_send(10**6, 470000000, 80000000, 0, 0, 0, 0, 0, 0)
    airfield.take_off()
    sender = airfield.add_sender()
    airfield.pumps.append(lambda: (sender.send(b"".join(frames)), vehicle.transport.write(b"".join(frames))))
    airfield.fly_to((20, 0, 10))
    assert not aircraft.telemetry().overridden
    airfield.vehicles.clear()
    airfield.until(lambda now: not now.connected, 4.2)


def test_a_key_is_hex_digits_or_a_passphrase(key_file, tmp_path):
    (tmp_path / "phrase").write_text("correct horse\n")
    assert read_key(key_file) == read_key(str(tmp_path / "phrase")) == KEY
    (tmp_path / "empty").touch()
    for name in ("empty", "missing"):
        with pytest.raises(InputError, match="signing_key_file"):
            read_key(str(tmp_path / name))
