"""The MAVLink layer against real PX4 and ArduCopter SITL. Each test takes a minute or two."""

import hashlib
import math
import threading
import time

import pytest
from support.airfield import speaker
from support.arducopter import needs_arducopter
from support.real_field import BOTH, PAD, field_with
from support.relay import LOOPBACK, bound_socket, waiting
from support.sitl import needs_px4

from uav_placement.cli.main import main
from uav_placement.mavlink.storage.items import Kind
from uav_placement.mavlink.wire.protocol import mavlink


@pytest.fixture(params=BOTH)
def field(request, tmp_path):
    with field_with(request.param, tmp_path) as opened:
        yield opened


def off_line_m(point, start, end):
    along = sum((p - s) * (e - s) for p, s, e in zip(point, start, end, strict=True)) / math.dist(start, end) ** 2
    return math.dist(point, [s + (e - s) * min(max(along, 0), 1) for s, e in zip(start, end, strict=True)])


@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_two_flights(field, loss):
    field.relay.loss = loss
    aircraft = field.connect()
    field.take_off(8)
    assert math.dist(aircraft.telemetry().home, (*PAD, 0)) < 2
    field.fly_to((*PAD, 12), 8)
    start, goal = aircraft.telemetry().position, (150, 20, 30)
    leg = field.fly_to(goal, 8)
    assert 7 < max(math.hypot(*now.velocity[:2]) for now in leg) < 9
    assert max(off_line_m(now.position, start, goal) for now in leg) < 3

    aircraft.go_to((-200, 20, 10), 8)
    paused_at = field.until(lambda now: now.velocity[0] < -7)[-1].position
    aircraft.pause()
    stopped = field.until(lambda now: math.hypot(*now.velocity) < 0.3 and not now.commanding)[-1]
    assert math.dist(stopped.position, paused_at) < 30 + 200 * loss
    field.fly_to((stopped.position[0], 30, 10))
    field.land()
    field.take_off(6)
    field.land()


def test_a_restart_adopts_it_and_a_return_is_unopposed_until_reclaimed(field):
    field.connect()
    field.take_off(8)
    field.fly_to((100, -20, 15))
    aircraft = field.connect()
    adopted = field.until(lambda now: now.connected and now.airborne and not now.taking_off)[-1]
    assert not adopted.overridden
    field.fly_to((180, -20, 15))

    field.pilot.order_return(field.system_id)
    for now in field.watch(60):
        aircraft.go_to((250, -20, 15), 10)
        if now.position[0] < 160:
            break
    assert now.overridden and now.returning and now.position[0] < 160
    aircraft.reclaim()
    field.until(lambda now: not now.commanding and math.hypot(*now.velocity) < 0.5)
    field.fly_to((100, 0, 15))
    aircraft.return_home()
    home = field.until(lambda now: not now.armed)[-1]
    assert math.dist(home.position[:2], PAD) < 3 and not home.overridden
    field.take_off(6)


def test_a_lost_link_ends_in_the_failsafe_which_is_left_alone(field):
    aircraft = field.connect()
    field.take_off(8)
    field.fly_to((280, -20, 15))
    field.relay.cut = True
    assert not list(field.watch(12))[-1].connected
    field.relay.cut = False
    back = field.until(lambda now: now.connected)[-1]
    assert back.overridden, back
    aircraft.go_to((250, -20, 15), 10)
    field.until(lambda now: now.returning and now.position[0] < 150)
    list(field.watch(2))
    aircraft.reclaim()
    field.until(lambda now: not now.commanding and not now.overridden)
    field.fly_to((160, 0, 20))


def test_streams_are_turned_down_for_a_slow_link(field):
    field.write_mission(link_bytes_per_s=1152)
    field.connect()
    field.until(lambda now: now.ready)
    list(field.watch(20))
    before = field.relay.bytes_down
    positions = {field.readings.fix.boot_s for _ in field.watch(10)}
    download_share = 0.15 if field.link.downloading_from else 0.0
    assert (field.relay.bytes_down - before) / 10 < 1152 * (0.7 + download_share)
    assert len(positions) > 20


def test_configure_saves_a_users_own_and_restore_puts_it_back(field, capsys):
    def stored():
        field.connect()
        field.lists.read(*Kind)
        field.until(lambda _: len(field.lists.items) == len(Kind) and not field.lists.is_busy)
        field.disconnect()
        return repr([field.lists.content(kind) for kind in Kind])

    field.connect()
    field.until(lambda now: now.ready)
    field.disconnect()
    square = [field.mission.origin.to_lat_lon(x, y) for x, y in ((-90, -90), (90, -90), (90, 90), (-90, 90))]
    commands = (mavlink.MAV_CMD_NAV_WAYPOINT, mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION)
    for kind, command in zip(Kind, (*commands, mavlink.MAV_CMD_NAV_RALLY_POINT), strict=True):
        field.pilot.store(field.system_id, kind, command, square)
    speed = ("MPC_XY_CRUISE", 4) if field.kind == "px4" else ("WPNAV_SPEED", 400)
    field.pilot.set_float(field.system_id, *speed)
    own = stored()
    field.connect()
    field.until(lambda now: "configure" in now.problem, 20)
    field.disconnect()
    assert main(["check", str(field.path)]) == 1 and capsys.readouterr().out.count("another program stored") == 3
    assert main(["configure", str(field.path), "--yes"]) == 0
    backup = capsys.readouterr().out.partition("--restore ")[2].splitlines()[0]
    assert main(["check", str(field.path)]) == 0 and stored() != own
    assert main(["configure", str(field.path), "--restore", backup, "--yes"]) == 0
    assert stored() == own
    assert main(["check", str(field.path)]) == 1 and "{} = {}".format(*speed) in capsys.readouterr().out


@needs_arducopter
def test_check_says_go_once_a_ground_station_gives_remote_id_its_operator(tmp_path, capsys):
    def speak():
        """As the Remote ID module does, on its own port, and as a ground station does that knows where it is."""
        bridge = None
        while not stopping.wait(0.1):
            module.open_drone_id_arm_status_send(mavlink.MAV_ODID_ARM_STATUS_GOOD_TO_ARM, b"")
            module.open_drone_id_basic_id_send(0, 0, bytes(20), 1, 2, b"SERIAL".ljust(20, b"\0"))
            bridge = max((address for _, address in waiting(station)), default=bridge)
            if bridge:
                mav = speaker(254, 190, lambda data, bridge=bridge: station.sendto(data, bridge))
                mav.open_drone_id_system_send(0, 0, bytes(20), 2, 0, 473977420, 85455940, 1, 0, 0, 0, 0, 0, 490, 0)

    remote_id = {"DID_ENABLE": 1, "DID_OPTIONS": 1, "DID_MAVPORT": 2}
    with field_with("arducopter", tmp_path, **remote_id) as field, bound_socket() as station:
        field.connect()
        field.until(lambda _: field.pilot.time_s > 50)
        field.disconnect()
        module, stopping = (
            speaker(field.system_id, mavlink.MAV_COMP_ID_ODID_TXRX_1, field.pilot.write),
            threading.Event(),
        )
        threading.Thread(target=speak, daemon=True).start()
        try:
            assert main(["check", str(field.path)]) == 1 and "ground_station_url" in capsys.readouterr().out
            field.write_mission(ground_station_url=f"udpout:{LOOPBACK}:{station.getsockname()[1]}")
            assert main(["check", str(field.path)]) == 0
        finally:
            stopping.set()


def test_check_passes_after_a_ground_station_has_left(field):
    field.connect()
    field.until(lambda now: now.ready)
    field.relay.cut_up = True
    field.until(lambda _: not field.readings.prearm_passed)
    field.disconnect()
    field.relay.cut_up = False
    assert main(["check", str(field.path)]) == 0


def test_it_is_not_taken_back_from_a_battery_failsafe(field):
    aircraft = field.connect()
    field.take_off(8)
    field.fly_to((100, -20, 15))
    is_px4 = field.readings.autopilot.name == "PX4"
    if is_px4:  # SITL starts with its battery checks off
        field.pilot.mav.param_set_send(field.system_id, 1, b"CBRK_SUPPLY_CHK", 0, mavlink.MAV_PARAM_TYPE_INT32)
    for name, value in ({b"SIM_BAT_MIN_PCT": 6, b"SIM_BAT_DRAIN": 5} if is_px4 else {b"BATT_LOW_VOLT": 20}).items():
        field.pilot.mav.param_set_send(field.system_id, 1, name, value, mavlink.MAV_PARAM_TYPE_REAL32)
    field.until(lambda now: now.overridden and now.returning)
    aircraft.reclaim()
    assert "failsafe is still active" in aircraft.telemetry().problem
    assert math.dist(field.until(lambda now: not now.armed)[-1].position[:2], PAD) < 3


def take_off_with_only_the_right_key(field, tmp_path):
    (tmp_path / "key").write_text("wrong")
    field.write_mission(signing_key_file="key")
    field.connect()
    field.until(lambda now: "wrong key" in now.problem, 10)

    (tmp_path / "key").write_text("right")
    field.disconnect()
    assert main(["check", str(field.path)]) == 0
    field.connect()
    field.take_off(6)
    field.pilot.order_return(field.system_id)
    assert not any(now.overridden for now in field.watch(3))


@needs_arducopter
def test_signing_on_arducopter(tmp_path):
    with field_with("arducopter", tmp_path) as field:
        field.connect()
        field.until(lambda now: now.ready)
        # Once it is armed, its timestamps hardly move until it hears a newer one. This starts them far behind.
        field.disconnect()
        stamp = int((time.time() - 1_420_070_400 - 600) * 1e5)
        field.pilot.mav.setup_signing_send(field.system_id, 1, hashlib.sha256(b"right").digest(), stamp)
        time.sleep(1)

        aircraft = field.connect()
        field.until(lambda now: "signing_key_file" in now.problem, 30)
        aircraft.take_off(6)
        assert not any(now.armed for now in field.watch(3))

        take_off_with_only_the_right_key(field, tmp_path)
        field.land()


@needs_px4
def test_signing_on_px4(tmp_path, capsys):
    # PX4 takes a key only over USB, so it goes where PX4 would have stored it, with a timestamp of 0.
    stored = tmp_path / "uav1/mavlink/mavlink-signing-key.bin"
    stored.parent.mkdir(parents=True)
    stored.write_bytes(hashlib.sha256(b"right").digest() + bytes(8))
    with field_with("px4", tmp_path) as field:
        connection = field.connect().connection
        field.until(lambda now: now.connected)
        if not connection.signs_alone:
            pytest.skip("this PX4 has no signing")
        field.pilot.set_px4_integer(field.system_id, "MAV_SIGN_CFG", 2)
        list(field.watch(2))

        aircraft = field.connect()
        field.until(lambda now: "signing_key_file" in now.problem, 30)
        aircraft.take_off(6)
        assert not any(now.armed for now in field.watch(3))
        field.disconnect()
        assert main(["check", str(field.path)]) == 1
        assert "signing_key_file" in capsys.readouterr().out

        take_off_with_only_the_right_key(field, tmp_path)
        field.fly_to((50, -20, 8))
        field.until_decoding()
        field.land()


@needs_px4
def test_px4_gives_its_reasons_in_events(tmp_path):
    with field_with("px4", tmp_path) as field:
        aircraft = field.connect()
        field.until(lambda now: now.ready)
        field.until_decoding()
        field.pilot.set_px4_integer(field.system_id, "COM_ARM_MIS_REQ", 1)
        field.until(lambda now: "pre-arm checks have not passed" in now.problem and "mission" in now.problem, 20)
        field.pilot.set_px4_integer(field.system_id, "COM_ARM_MIS_REQ", 0)
        field.take_off(15)

        aircraft.take_texts()
        field.pilot.set_px4_integer(field.system_id, "SIM_GPS_USED", 0)
        # Its text says no more than "Failsafe activated".
        last = field.until(lambda now: now.overridden and "position estimate" in now.problem, 60)[-1]
        assert "switching to" in last.problem and "manual control" not in last.problem
        list(field.watch(8))
        assert "Failsafe activated" not in [text for _, text in aircraft.take_texts()]
        assert field.readings.fix_type < mavlink.GPS_FIX_TYPE_3D_FIX
