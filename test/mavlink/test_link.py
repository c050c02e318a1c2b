"""Ports, radios and whatever else is on them."""

import math
import random
import socket
from collections import Counter
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from pymavlink import mavutil
from pymavlink.dialects.v10 import common as mavlink1
from support.airfield import STEP_S, speaker
from support.relay import LOOPBACK, bound_socket, free_port
from support.serial_radio import Radio

from uav_placement.mavlink.mavlink_settings import MavlinkSettings
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.wire.framing import FrameReader
from uav_placement.mavlink.wire.link import Channel, Link, TelemetryLog
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.mavlink.wire.transports import open_transport
from uav_placement.model.errors import InputError, RunError
from uav_placement.sim.airframe import Mode
from uav_placement.sim.builtin.telemetry_streams import status_texts


class TcpServer:
    def __init__(self):
        self._listener, self.client = socket.create_server((LOOPBACK, 0)), None
        self._listener.setblocking(False)
        self.url = f"tcp:{LOOPBACK}:{self._listener.getsockname()[1]}"

    def read(self):
        with suppress(BlockingIOError):
            self.client = self.client or self._listener.accept()[0]
            self.client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return [(self.client.recv(65536, socket.MSG_DONTWAIT), None)]
        return []

    def write(self, data):
        if self.client:
            self.client.sendall(data)

    def hang_up(self):
        self.client = self.client and self.client.close()

    def close(self):
        self.hang_up()
        self._listener.close()


@pytest.fixture
def radio(airfield, tmp_path):
    radio = Radio(tmp_path / "ttyRadio")
    airfield.pumps.append(radio.pump)
    airfield.url = f"serial:{radio.device}:57600"
    return radio


def positions_per_s(airfield, aircraft, seconds=5):
    stamps = set()
    for _ in range(seconds * 10):
        airfield.run(0.1)
        stamps.add(aircraft.connection.readings.fix.boot_s)
    return len(stamps) / seconds


def test_twelve_vehicles_on_one_port_each_get_only_their_own_commands(airfield):
    for number in range(1, 13):
        airfield.add_vehicle(number, (30.0 * number, 0, 0))
        airfield.add_bridge(number)
    airfield.take_off(4)
    for number, aircraft in enumerate(airfield.aircraft, 1):
        aircraft.go_to((30 * number, number, 5), 10)
    airfield.run(10)
    for number, vehicle in enumerate(airfield.vehicles, 1):
        assert math.dist(vehicle.airframe.position, (30 * number, number, 5)) < 0.3
        targets = {(m.target_system, m.target_component) for m in vehicle.heard if m.get_type() != "HEARTBEAT"}
        assert targets == {(number, 1)}


def test_five_vehicles_fly_on_one_57600_baud_radio(airfield, radio):
    for number in range(1, 6):
        airfield.add_vehicle(number, (30.0 * number, 0, 0), radio.transport())
        airfield.add_bridge(number)
    airfield.take_off(4)
    airfield.aircraft[2].go_to((90, 20, 6), 10)
    airfield.run(10)
    assert [round(vehicle.airframe.position[1]) for vehicle in airfield.vehicles] == [0, 0, 20, 0, 0]
    radio.bytes_down = 0
    assert positions_per_s(airfield, airfield.aircraft[0], 5) >= 4
    assert radio.bytes_down / 5 < 0.65 * 5760


def test_an_unplugged_radio_is_reported_and_reopened_and_nothing_arms(airfield, radio):
    vehicle, aircraft = airfield.add_vehicle(transport=radio.transport()), airfield.add_bridge()
    airfield.until(lambda now: now.ready)
    radio.close()
    aircraft.take_off(10)
    airfield.until(lambda now: not now.connected, 5)
    assert "No such file" in aircraft.telemetry().problem
    radio.plug()
    airfield.until(lambda now: now.ready, 5)
    airfield.run(20)
    assert not vehicle.flight_commands()
    airfield.take_off()


def test_tcp_reconnects(airfield):
    server = TcpServer()
    airfield.add_vehicle(transport=server)
    airfield.add_bridge(url=server.url)
    airfield.take_off()
    server.hang_up()
    airfield.fly_to((20, 0, 10))


def test_udpout_reaches_a_vehicle_that_only_listens(airfield):
    listener, peers = open_transport(airfield.url), [None]
    read, write = listener.read, listener.write
    listener.read = lambda: [(data, peers.append(peer)) for data, peer in read()]
    listener.write = lambda data: write(data, peers[-1])
    airfield.add_vehicle(transport=listener)
    aircraft = airfield.add_bridge(url=airfield.url.replace("udpin", "udpout"))
    airfield.take_off()
    assert aircraft.telemetry().position[2] > 8


def test_udpout_sends_from_the_same_port_each_time():
    senders = set()
    with bound_socket() as vehicle:
        for _ in range(3):
            transport = open_transport(f"udpout:{LOOPBACK}:{vehicle.getsockname()[1]}")
            transport.write(b"hello")
            transport.close()
            senders.add(vehicle.recvfrom(9)[1])
    assert len(senders) == 1


def test_long_texts_are_whole_when_their_chunks_interleave_or_get_lost(airfield):
    vehicle, aircraft = airfield.flying_pair()
    one, other, gappy = (status_texts(2, letter * 120, number) for number, letter in enumerate("abc", 1))
    for chunk in (*(chunk for pair in zip(one, other, strict=True) for chunk in pair), gappy[0], gappy[2]):
        vehicle.mav.send(chunk)
    airfield.run(0.2)
    assert [text for _, text in aircraft.take_texts()] == ["a" * 120, "b" * 120, f"{'c' * 50} [...] {'c' * 20}"]


@pytest.mark.parametrize("url", ["udp:1.2.3.4:5", "udpin:14540", "tcp:host:70000", "serial:/dev/ttyUSB0", ""])
def test_a_bad_url_lists_the_good_ones(url):
    with pytest.raises(InputError, match="serial:DEVICE:BAUD"):
        open_transport(url)


def test_a_taken_port_is_named(airfield):
    airfield.add_bridge()
    with pytest.raises(RunError, match=f"{airfield.port}: cannot open: Address already in use"):
        open_transport(airfield.url)


@pytest.mark.parametrize("system_id", [1, 255])
def test_a_system_id_serves_once_on_a_link(airfield, system_id):
    airfield.add_bridge(1)
    with pytest.raises(InputError, match="used twice"):
        airfield.add_bridge(system_id)


@pytest.mark.parametrize("on_radio", [False, True])
def test_two_vehicles_with_one_id_are_refused(airfield, request, on_radio):
    radio = on_radio and request.getfixturevalue("radio")
    for x in (0.0, 25.0):
        airfield.add_vehicle(1, (x, 0, 0), radio and radio.transport())
    aircraft = airfield.add_bridge()
    airfield.run(6)
    aircraft.take_off(10)
    airfield.run(3)
    assert "two vehicles use system id 1" in aircraft.telemetry().problem
    assert not any(vehicle.flight_commands() for vehicle in airfield.vehicles)


@pytest.mark.parametrize("paths_before", [0, 1, 2], ids=["first heard", "a new address", "one path of two is left"])
def test_a_vehicle_whose_heartbeats_are_lost_is_not_its_own_twin(airfield, paths_before):
    def broadcast(data):
        is_lost = loses_heartbeats and data[7] == mavlink.MAVLINK_MSG_ID_HEARTBEAT
        for path in () if is_lost else paths:
            path.send(data)

    def is_doubled_within(seconds):
        steps = round(seconds / STEP_S)
        return any(airfield.run(STEP_S) or connection.has_id_conflict(airfield.monotonic()) for _ in range(steps))

    old, new = airfield.add_sender(), airfield.add_sender()
    vehicle, connection = airfield.add_vehicle(), airfield.add_bridge().connection
    vehicle.mav.file = SimpleNamespace(write=broadcast)
    paths, loses_heartbeats = [old, new][:paths_before], False
    airfield.run(8)
    paths, loses_heartbeats = [new], True
    assert not is_doubled_within(7)
    loses_heartbeats = False
    assert not is_doubled_within(5) and connection.is_heard(airfield.monotonic())


def test_only_the_autopilots_heartbeat_counts(airfield):
    vehicle, aircraft = airfield.flying_pair()
    sender, invalid = airfield.add_sender(), mavlink.MAV_AUTOPILOT_INVALID
    others = [
        (speaker(1, mavlink.MAV_COMP_ID_GIMBAL, sender.send), mavlink.MAV_TYPE_GIMBAL, invalid),
        (speaker(1, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, sender.send), 2, mavlink.MAV_AUTOPILOT_PX4),
        (speaker(1, 1, sender.send), mavlink.MAV_TYPE_GCS, invalid),
        (speaker(255, mavlink.MAV_COMP_ID_MISSIONPLANNER, sender.send), mavlink.MAV_TYPE_GCS, invalid),
        (speaker(51, mavlink.MAV_COMP_ID_TELEMETRY_RADIO, sender.send), mavlink.MAV_TYPE_GENERIC, invalid),
    ]

    def chatter():
        for other, kind, autopilot in others:
            other.heartbeat_send(kind, autopilot, 0, 0, 0)

    airfield.pumps.append(chatter)
    airfield.fly_to((20, 0, 10))
    assert aircraft.telemetry().armed and aircraft.connection.readings.mode == "Hold"
    airfield.vehicles.remove(vehicle)
    airfield.until(lambda now: not now.connected, 4.2)


def test_silence_names_the_ids_that_are_heard(airfield):
    airfield.add_vehicle(7)
    aircraft = airfield.add_bridge(1)
    airfield.run(2)
    assert aircraft.telemetry().problem.endswith("heard system 7")


def test_mavlink_1_then_2_with_garbage_between(airfield, radio):
    aircraft, chance = airfield.add_bridge(), random.Random(1)
    old = mavlink1.MAVLink(radio, 1, 1)
    new = mavlink.MAVLink(radio, 1, 1)
    heights = set()
    for count in range(100):
        radio.write(b"\nInit ArduCopter\xfd\x20\x00\xfe" + chance.randbytes(chance.randrange(30)))
        mav = old if count < 50 else new
        mav.heartbeat_send(mavlink.MAV_TYPE_QUADROTOR, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 1, 5, 3)
        mav.global_position_int_send(count * 100, 473977420, 85455940, 490_000 + count * 10, 0, 0, 0, 0, 0)
        airfield.run(0.1)
        heights.add(aircraft.telemetry().position and round(aircraft.telemetry().position[2], 2))
    assert aircraft.telemetry().connected and aircraft.connection.readings.mode == "Loiter"
    assert len(heights) > 50 and max(heights - {None}) >= 0.95


def test_positions_are_fresh_at_once_after_a_stall_and_no_answer_is_lost(airfield):
    vehicle, aircraft = airfield.flying_pair()
    aircraft.go_to((300, 0, 10), 10)
    airfield.run(6)
    aircraft.go_to((400, 0, 10), 10)
    for _ in range(20):
        airfield.sleep(0.1)
    aircraft.poll()
    assert math.dist(aircraft.telemetry().position, vehicle.airframe.position) < 1.1
    assert not aircraft.telemetry().commanding


def test_streams_are_asked_for_again(airfield):
    vehicle, aircraft = airfield.add_vehicle(), airfield.add_bridge(link_bytes_per_s=800)
    airfield.run(15)
    wanted = positions_per_s(airfield, aircraft)
    assert 2 < wanted < 7
    stop = mavlink.MAVLink_command_long_message(1, 1, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, 33, -1, *(0,) * 5)
    for upset in (lambda: vehicle.receive(stop), vehicle.reboot):
        upset()
        airfield.run(15)
        assert positions_per_s(airfield, aircraft) == pytest.approx(wanted, abs=0.5)


def test_a_ground_station_alongside_sees_and_commands_the_vehicle(airfield):
    station = airfield.enter_context(bound_socket())
    vehicle, aircraft = airfield.flying_pair(ground_station_url=f"udpout:{LOOPBACK}:{station.getsockname()[1]}")
    data, bridge = station.recvfrom(65535)
    assert mavlink.MAVLink(None).parse_buffer(data)[0].get_srcSystem() == 1
    mav = speaker(255, mavlink.MAV_COMP_ID_MISSIONPLANNER, lambda frame: station.sendto(frame, bridge))
    mav.command_long_send(1, 1, mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH, *(0,) * 8)
    airfield.run(2)
    assert vehicle.airframe.mode is Mode.RETURN and aircraft.telemetry().overridden


def test_mavutil_opens_the_tlog_while_it_is_being_written(airfield, tmp_path):
    airfield.flying_pair(tlog=tmp_path / "uav1.tlog")
    log = mavutil.mavlink_connection(str(tmp_path / "uav1.tlog"))
    messages = list(iter(log.recv_msg, None))
    log.close()
    kinds = Counter(message.get_type() for message in messages)
    assert kinds["GLOBAL_POSITION_INT"] > 50 and kinds["COMMAND_LONG"] and not kinds["BAD_DATA"]
    assert [message.alt for message in messages if message.get_type() == "GLOBAL_POSITION_INT"][-1] > 498_000


def random_frame(chance, system_id, message_ids):
    """A true frame around a payload of random bytes, rich in NaN, zero and extremes."""
    kind = mavlink.mavlink_map[chance.choice(message_ids)]
    words = (b"\0\0\0\0", b"\xff\xff\xff\xff", b"\0\0\xc0\x7f", b"\0\0\x80\x7f", b"\xff\xff\xff\x7f")
    payload = b"".join(chance.choice((*words, chance.randbytes(4), chance.randbytes(4))) for _ in range(64))
    payload = payload[: chance.choice((kind.unpacker.size, chance.randrange(256)))]
    body = bytes([len(payload), 0, 0, 0, system_id, 1]) + kind.id.to_bytes(3, "little") + payload
    return b"\xfd" + body + mavlink.x25crc(body + bytes([kind.crc_extra])).crc.to_bytes(2, "little")


def damaged(chance, frame):
    data = bytearray(frame)
    data[chance.randrange(4, len(data))] ^= chance.randrange(1, 256)
    return chance.choice((bytes(data), frame[: chance.randrange(len(frame) - 2)], chance.randbytes(80), b"\xfd" * 40))


@pytest.mark.parametrize("seed", range(3))
def test_the_reader_finds_every_true_frame_however_the_bytes_are_split(seed):
    chance, known = random.Random(seed), list(mavlink.mavlink_map)
    frames = [random_frame(chance, 1, known) for _ in range(500)]
    data = b"".join(damaged(chance, random_frame(chance, 2, known)) + frame for frame in frames) + bytes(300)
    reader, found, at = FrameReader(), [], 0
    while at < len(data):
        size = chance.randrange(1, 200)
        found += [frame.data for frame in reader.read(data[at : at + size]) if frame.system == 1]
        at += size
    assert [frame for frame in found if frame in frames] == frames


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_strangers_do_not_disturb_a_flight(airfield, radio, seed):
    chance, known = random.Random(seed), list(mavlink.mavlink_map)
    vehicle, aircraft = airfield.add_vehicle(transport=radio.transport()), airfield.add_bridge()

    def noise():
        radio.write(damaged(chance, random_frame(chance, 1, [0, 33, 77, 242])))
        radio.write(random_frame(chance, chance.choice((0, 2, 255)), known))

    airfield.pumps.append(noise)
    airfield.take_off()
    airfield.fly_to((40, 0, 15))
    assert math.dist(vehicle.airframe.position, (40, 0, 15)) < 0.6 and not aircraft.telemetry().overridden


@pytest.mark.parametrize("seed", range(5))
def test_nonsense_in_true_frames_crashes_nothing_and_moves_nothing(airfield, seed):
    chance = random.Random(seed)
    vehicle, aircraft = airfield.flying_pair()
    wanted = [mavlink.MAVLINK_MSG_ID_COMMAND_ACK, *filter(Readings.wants, mavlink.mavlink_map)]
    vehicle.heard.clear()
    for _ in range(200):
        for _ in range(5):
            vehicle.write(random_frame(chance, 1, chance.choice((wanted, wanted, list(mavlink.mavlink_map)))))
        airfield.run(0.1)
        now = aircraft.telemetry()
        assert all(
            map(math.isfinite, (*now.position, *now.velocity, now.battery or 0, now.over_gps_m or 0, *(now.lean or ())))
        )
    assert not vehicle.flight_commands()
    airfield.until(lambda now: now.connected and math.dist(now.position, (0, 0, 10)) < 0.5, 15)


def test_a_backlog_is_dropped_and_what_follows_is_logged_by_the_end_of_the_poll(tmp_path):
    port, heard, log = free_port(), [], tmp_path / "uav.tlog"
    link, vehicle = Link(f"udpin:{LOOPBACK}:{port}", MavlinkSettings()), open_transport(f"udpout:{LOOPBACK}:{port}")
    link.attach(Channel(1, heard.append, TelemetryLog(log)))
    old, new = (mavlink.MAVLink_heartbeat_message(2, 12, 0, mode, 0, 3) for mode in (1, 2))
    encoder = mavlink.MAVLink(None, 1, 1)
    with closing(link), closing(vehicle):
        vehicle.write(old.pack(encoder))
        link.drop_backlog()
        vehicle.write(new.pack(encoder))
        link.poll()
        assert [frame.data for frame in heard] == [new.pack(encoder)] == [log.read_bytes()[8:]]
