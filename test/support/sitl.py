"""Real PX4 SITL on ports of the test's own choosing, and another client to play the pilot."""

import math
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import pytest
from pymavlink.dialects.v20 import common as mavlink

from support.relay import LOOPBACK, bound_socket, free_port
from uav_placement.mavlink.vehicle.autopilots import Px4, identify
from uav_placement.sim.sitl.px4 import sih_processes

RADIO_PROFILE = "-r 1200"  # how PX4 sets up its first telemetry port
needs_px4 = pytest.mark.skipif(not os.environ.get("PX4_BUILD_DIR"), reason="PX4_BUILD_DIR is not set")


def link_loss_s(speed):
    """Our heartbeats come in real time. This still passes `check` if a busy computer runs at half the speed."""
    return max(round(7 * speed), 10)


@contextmanager
def running(command, directory, environment=None):
    directory.mkdir(parents=True, exist_ok=True)
    with (directory / "console.log").open("wb") as log:
        process = subprocess.Popen(
            command,
            cwd=directory,
            env=os.environ | (environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def px4(mission, name, directory, port, speed=1.0, pilot_port=None, profile="-m onboard -r 4000000", **parameters):
    """The mission's vehicle as `px4-sih` starts it, but sending to `port` alone, so that other flights are safe."""
    processes = {each.name: each for each in sih_processes(mission, mission.origin, speed, directory)}
    process, home = processes[f"px4_{name}"], directory / name
    links = f"mavlink start -x -u {free_port()} {profile} -o {port}\n"
    if pilot_port:
        links += f"mavlink start -x -u {free_port()} -r 20000 -m minimal -o {pilot_port}\n"
    # PX4's start-up script looks for this file on PATH before it takes its own.
    (home / "px4-rc.mavlink").write_text(links)
    own = {"PATH": f"{home}:{os.environ['PATH']}", "PX4_UXRCE_DDS_PORT": str(free_port())}
    # Some must be set before it starts, and others after the mission's.
    parameters = {"COM_DL_LOSS_T": link_loss_s(speed)} | parameters
    own |= {f"PX4_PARAM_{key}": str(value) for key, value in parameters.items()}
    with (home / "start.sh").open("a") as script:
        script.writelines(f"param set {key} {value}\n" for key, value in parameters.items())
    with running(process.command, home, process.environment | own) as started:
        # It talks before its parameters are set, and a check that read them then would rightly refuse it.
        deadline = time.monotonic() + 60
        while b"Startup script returned" not in (home / "console.log").read_bytes():
            assert time.monotonic() < deadline, f"PX4 did not start; see {home}"
            time.sleep(0.1)
        yield started


class Pilot:
    """Another MAVLink client, on a link of its own. It sends no heartbeats."""

    def __init__(self):
        self._socket, self._vehicle = bound_socket(), None
        self.port = self._socket.getsockname()[1]
        self.mav = mavlink.MAVLink(self, 250, mavlink.MAV_COMP_ID_MISSIONPLANNER)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._socket.close()

    def write(self, data):
        deadline = time.monotonic() + 30
        while self._vehicle is None and time.monotonic() < deadline:
            try:
                self._vehicle = self._socket.recvfrom(65535)[1]
            except BlockingIOError:
                time.sleep(0.05)
        assert self._vehicle and self._vehicle[0] == LOOPBACK
        self._socket.sendto(data, self._vehicle)

    def command(self, system_id, command, *parameters):
        self.mav.command_long_send(system_id, 1, command, 0, *(*parameters, *(0,) * 7)[:7])

    def set_px4_integer(self, system_id, name, value):
        kind = mavlink.MAV_PARAM_TYPE_INT32
        self.mav.param_set_send(system_id, 1, name.encode(), Px4().write_parameter(value, kind), kind)

    def set_float(self, system_id, name, value):
        self.mav.param_set_send(system_id, 1, name.encode(), value, mavlink.MAV_PARAM_TYPE_REAL32)

    def order_return(self, system_id):
        self.command(system_id, mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH)

    def reposition(self, system_id, lat_e7, lon_e7, alt_amsl):
        """As a ground station's Go-to, or with no position its Pause."""
        command = (mavlink.MAV_FRAME_GLOBAL, mavlink.MAV_CMD_DO_REPOSITION, 0, 0)
        self.mav.command_int_send(system_id, 1, *command, -1, 1, 0, math.nan, lat_e7, lon_e7, alt_amsl)


class Witness(Pilot):
    """Also reads the autopilot's mode and the simulator's true position, on a link that is never cut.

    `track` holds each true position after the vehicle's own time.
    """

    def __init__(self, origin):
        super().__init__()
        self._origin, self.position, self.flying = origin, None, False
        self.mode, self.armed, self.is_critical = "", False, False
        self.mav.robust_parsing = True
        self.time_s, self.track = 0.0, []
        self._position_heard_at = 0.0

    def listen(self):
        for _ in self._messages():
            pass
        if self.mode and time.monotonic() - self._position_heard_at > 1:  # neither sends it unasked
            self._position_heard_at = time.monotonic()
            for message_id in (
                mavlink.MAVLINK_MSG_ID_SYSTEM_TIME,
                mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
                self._truth,
            ):
                self.command(self._system_id, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 200_000)

    def store(self, system_id, kind, command, places):
        """Uploads a fence's polygon, or rally points."""
        self.listen()
        self.mav.mission_count_send(system_id, 1, len(places), kind)
        deadline = time.monotonic() + 10
        while time.monotonic() < deadline:
            for message in self._messages():
                if message.get_type() == "MISSION_ACK":
                    assert message.type == mavlink.MAV_MISSION_ACCEPTED
                    return
                if message.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
                    place = (*(round(degrees * 1e7) for degrees in places[message.seq]), 30)
                    item = (mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT, command, 0, 0, len(places), 0, 0, 0, *place)
                    self.mav.mission_item_int_send(system_id, 1, message.seq, *item, kind)
            time.sleep(0.01)
        raise AssertionError("the upload was not acknowledged")

    def _messages(self):
        with suppress(BlockingIOError):
            while True:
                data, self._vehicle = self._socket.recvfrom(65535)
                for message in self.mav.parse_buffer(data) or ():
                    self._note(message)
                    yield message

    def _note(self, message):
        if message.get_type() == "SYSTEM_TIME":
            self.time_s = message.time_boot_ms / 1000
        elif message.get_type() == "HIL_STATE_QUATERNION":
            self._note_position(message.lat, message.lon, message.alt / 1e3)
        elif message.get_type() == "SIM_STATE":
            self._note_position(message.lat_int, message.lon_int, message.alt)
        elif message.get_type() == "HEARTBEAT" and not isinstance(autopilot := identify(message), str):
            self._system_id, self.mode = message.get_srcSystem(), autopilot.mode_name(message.custom_mode)
            is_px4 = isinstance(autopilot, Px4)
            self._truth = mavlink.MAVLINK_MSG_ID_HIL_STATE_QUATERNION if is_px4 else mavlink.MAVLINK_MSG_ID_SIM_STATE
            self.armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
            self.is_critical = message.system_status == mavlink.MAV_STATE_CRITICAL

    def _note_position(self, lat_e7, lon_e7, alt_amsl):
        x, y = self._origin.to_map(lat_e7 / 1e7, lon_e7 / 1e7)
        self.position = (float(x), float(y), alt_amsl - self._origin.alt_amsl)
        self.flying = self.position[2] > 2
        self.track.append((self.time_s, *self.position))
        self._position_heard_at = time.monotonic()
