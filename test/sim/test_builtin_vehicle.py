"""The built-in vehicle has the habits that were measured on PX4, as a plain MAVLink client sees them."""

import math

import pytest
from support.airfield import SITE, Airfield
from support.relay import bound_socket

from uav_placement.mavlink.wire.protocol import IGNORE_COORDINATE, mavlink
from uav_placement.model.faults import Fault
from uav_placement.sim.airframe import Mode

ACCEPTED, NAN = mavlink.MAV_RESULT_ACCEPTED, math.nan


class Client:
    def __init__(self, airfield, faults=()):
        self._airfield, self._socket = airfield, airfield.enter_context(bound_socket())
        airfield.port = self._socket.getsockname()[1]
        self.vehicle = airfield.add_vehicle(faults=faults)
        self.airframe, self.messages = self.vehicle.airframe, []
        self.mav, self.heartbeat_type = mavlink.MAVLink(self, 255, 190), mavlink.MAV_TYPE_GCS
        self.run(0.1)

    def write(self, data):
        self._socket.sendto(data, self._address)

    def run(self, seconds):
        for _ in range(round(seconds * 10)):
            self._airfield.sleep(0.1)
            try:
                data, self._address = self._socket.recvfrom(65535)
                self.messages += self.mav.parse_buffer(data)
            except BlockingIOError:
                pass
            self.mav.heartbeat_send(self.heartbeat_type, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)

    def all(self, kind):
        return [message for message in self.messages if message.get_type() == kind]

    def _result(self):
        self.run(0.1)
        return self.all("COMMAND_ACK")[-1].result

    def command(self, command, *parameters):
        self.mav.command_long_send(1, 1, command, 0, *(*parameters, *(0,) * 7)[:7])
        return self._result()

    def arm(self, arm=1):
        return self.command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, arm)

    def take_off(self, alt_amsl=520):
        self.run(5)
        results = self.command(mavlink.MAV_CMD_NAV_TAKEOFF, *(NAN,) * 6, alt_amsl), self.arm()
        assert results == (ACCEPTED, ACCEPTED)
        self.run(max(alt_amsl - 490, 5))

    def reposition(self, point=None, speed_m_s=-1, change_mode=1):
        where = (IGNORE_COORDINATE, IGNORE_COORDINATE, NAN)
        if point:
            where = (*(round(degrees * 1e7) for degrees in SITE.to_lat_lon(*point[:2])), 490 + point[2])
        frame, command = mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT, mavlink.MAV_CMD_DO_REPOSITION  # the frame is ignored
        self.mav.command_int_send(1, 1, frame, command, 0, 0, speed_m_s, change_mode, 0, NAN, *where)
        return self._result()


@pytest.fixture
def airfield(monkeypatch):
    with Airfield(monkeypatch) as field:
        yield field


@pytest.fixture
def client(airfield):
    return Client(airfield)


def test_arming_too_early_is_rejected_with_a_reason_in_chunks(client):
    assert client.arm() == mavlink.MAV_RESULT_TEMPORARILY_REJECTED
    first, second = client.all("STATUSTEXT")
    assert len(first.text) == 50 and first.id == second.id != 0 and not client.all("HOME_POSITION")


def test_a_take_off_to_20_m_amsl_stays_on_the_ground_and_disarms(client):
    client.take_off(20)
    assert client.airframe.armed and not client.airframe.airborne
    client.run(25)
    assert not client.airframe.armed
    assert min(message.relative_alt for message in client.all("GLOBAL_POSITION_INT")) < 0
    assert client.all("SYS_STATUS")[-1].current_battery == -100


def test_it_will_not_disarm_in_flight_and_its_battery_drains(client):
    client.take_off()
    assert client.arm(0) != ACCEPTED and client.airframe.armed and client.airframe.mode is Mode.HOLD
    assert 0.9 < client.airframe.battery < 1


@pytest.mark.parametrize(("goal", "most_m_s"), [((200, 0, 30), (5, 0)), ((40, 0, 90), (2, 3)), ((0, 0, 5), (0, 1.5))])
def test_speeds_are_limited_along_a_straight_line(client, goal, most_m_s):
    client.take_off()
    client.messages.clear()
    client.reposition(goal)
    client.run(50)
    track = client.all("GLOBAL_POSITION_INT")
    fastest_m_s = (max(at.vy for at in track) / 100, max(abs(at.vz) for at in track) / 100)
    assert fastest_m_s == pytest.approx(most_m_s, abs=0.05)
    assert math.dist(client.airframe.position, goal) < 0.1


def test_acknowledgements_mislead(client):
    client.take_off()
    client.vehicle.parameters["GF_MAX_HOR_DIST"] = 100.0
    assert client.reposition((20, 0, 30), change_mode=0) == mavlink.MAV_RESULT_UNSUPPORTED
    client.run(15)
    assert client.reposition((200, 0, 30)) == ACCEPTED
    client.run(10)
    assert math.dist(client.airframe.position, (20, 0, 30)) < 0.1


@pytest.mark.parametrize("turns", [False, True])
def test_at_9_m_s_a_pause_or_a_turn_takes_about_20_m(client, turns):
    client.take_off()
    client.reposition((500, 0, 30), 9)
    client.run(10)
    from_x = farthest_x = client.airframe.position[0]
    client.reposition((from_x, 300, 30) if turns else None, 9)
    for _ in range(15):
        client.run(1)
        farthest_x = max(farthest_x, client.airframe.position[0])
    assert 18 < farthest_x - from_x < 27


def test_return_flies_home_unless_a_go_to_cancels_it(client):
    client.take_off(500)
    client.reposition((60, 0, 10), 9)
    client.run(15)
    client.command(mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH)
    client.run(4)
    assert client.airframe.velocity[0] < -3
    client.reposition((60, 0, 10), change_mode=0)
    assert client.airframe.mode is Mode.RETURN
    client.reposition((60, 0, 10))
    assert client.airframe.mode is Mode.HOLD
    client.command(mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH)
    client.run(60)
    assert not client.airframe.armed and math.hypot(*client.airframe.position) < 0.5


@pytest.mark.parametrize(("action", "mode"), [(0, Mode.HOLD), (2, Mode.RETURN)])
def test_link_loss_counts_only_a_ground_stations_heartbeats(client, action, mode):
    client.vehicle.parameters["NAV_DLL_ACT"] = action
    client.take_off()
    client.heartbeat_type = mavlink.MAV_TYPE_ONBOARD_CONTROLLER
    client.run(13)
    assert client.airframe.mode is Mode.HOLD
    client.run(3)
    client.heartbeat_type = mavlink.MAV_TYPE_GCS
    client.run(3)
    assert client.airframe.mode is mode


def test_scheduled_faults(airfield):
    client = Client(airfield, [Fault("pilot", 35.0, "uav1"), Fault("link_loss", 40.0, "uav1", 5.0)])
    client.take_off()
    assert client.airframe.mode is Mode.HOLD
    client.run(10)
    client.messages.clear()
    client.run(3)
    assert client.airframe.mode is Mode.PILOT and not client.messages
    client.run(3)
    assert client.messages
