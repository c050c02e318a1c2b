"""Five vehicles on one 57,600-baud radio: the bytes that they use, how old their positions get, and their uploads.

The radio is a pseudo-terminal with one half-duplex budget for both directions and a small buffer at each end.
The vehicles are real PX4 SITL with PX4_BUILD_DIR set, and otherwise built-in ones. It exits with 1 if they do not fit.
"""

import argparse
import math
import os
import pty
import sys
import tempfile
import time
import tty
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import yaml
from support.relay import LOOPBACK, bound_socket
from support.sitl import RADIO_PROFILE, px4

from uav_placement.files.mission import load_mission
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.routes import Touchdown
from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.mavlink_aircraft import MavlinkAircraft
from uav_placement.mavlink.preflight.inspection import Inspection
from uav_placement.mavlink.wire.framing import FrameReader
from uav_placement.mavlink.wire.link import Link
from uav_placement.sim.builtin.fleet import builtin_vehicles

BAUD, BUFFER_BYTES = 57_600, 2048
BYTES_PER_S = BAUD / 10
SYSTEM_IDS = range(23, 28)  # clear of any other PX4 instances on this computer


class Radio:
    def __init__(self):
        self.air = bound_socket()
        self._ground, device = pty.openpty()
        tty.setraw(device)
        os.set_blocking(self._ground, False)
        self.url = f"serial:{os.ttyname(device)}:{BAUD}"
        self.down = self.up = self.dropped = 0
        self._queues = {None: deque()}  # by sender; None is the ground
        self._reader, self._credit = FrameReader(), 0.0

    def step(self, seconds):
        with suppress(BlockingIOError):
            for frame in self._reader.read(os.read(self._ground, 65536)):
                self._queue(None, frame.data)
        with suppress(BlockingIOError):
            while True:
                data, sender = self.air.recvfrom(65535)
                for frame in FrameReader().read(data, whole=True):
                    self._queue(sender, frame.data)
        self._credit = min(self._credit, 0.0) + seconds * BYTES_PER_S
        while self._credit > 0 and (sender := next((key for key, held in self._queues.items() if held), 0)) != 0:
            self._queues[sender] = self._queues.pop(sender)  # to the back of the line
            self._transmit(sender, self._queues[sender].popleft())

    def _queue(self, sender, data):
        queue = self._queues.setdefault(sender, deque())
        if sum(map(len, queue)) + len(data) > BUFFER_BYTES:
            self.dropped += len(data)
        else:
            queue.append(data)

    def _transmit(self, sender, data):
        self._credit -= len(data)
        if sender:
            self.down += len(data)
            os.write(self._ground, data)
        else:
            self.up += len(data)
            for vehicle in filter(None, self._queues):
                self.air.sendto(data, vehicle)


class Fleet:
    def __init__(self, directory, stack):
        self.radio = Radio()
        keys = {
            "origin": {"lat": 47.397742, "lon": 8.545594, "alt_amsl": 490},
            "area": {"min": [-600, -600], "max": [600, 600]},
            "fleet": {"vehicles": [{"system_id": system_id} for system_id in SYSTEM_IDS]},
        }
        (directory / "mission.yaml").write_text(yaml.safe_dump(keys))
        mission, port = load_mission(directory / "mission.yaml"), self.radio.air.getsockname()[1]
        self.builtin = []
        if os.environ.get("PX4_BUILD_DIR"):
            for vehicle in mission.fleet.roster:
                stack.enter_context(px4(mission, vehicle.name, directory, port, profile=RADIO_PROFILE))
        else:
            self.builtin = builtin_vehicles(mission, [f"udpout:{LOOPBACK}:{port}"] * len(SYSTEM_IDS), 1.0)
        link = Link(self.radio.url, mission.mavlink)
        connections = [Connection(link, system_id, mission.origin) for system_id in SYSTEM_IDS]
        self.aircraft = []
        for vehicle, connection in zip(mission.fleet.roster, connections, strict=True):
            inspection = Inspection(connection, vehicle.name, mission.fleet, mission.airspace)
            self.aircraft.append(MavlinkAircraft(connection, mission.origin, inspection=inspection))
            self.aircraft[-1].keep_fence(mission.airspace)

    def run(self, seconds):
        started = last = time.monotonic()
        while last - started < seconds:
            time.sleep(0.01)
            now = time.monotonic()
            for vehicle in self.builtin:
                vehicle.step(now - last)
            self.radio.step(now - last)
            for aircraft in self.aircraft:
                aircraft.poll()
            last = now
            yield now

    def until(self, condition):
        started = time.monotonic()
        for now in self.run(90):
            if all(condition(aircraft.telemetry()) for aircraft in self.aircraft):
                return now - started
        sys.exit("\n".join(str(aircraft.telemetry()) for aircraft in self.aircraft))

    def store_routes(self, count, waypoints, wait_s):
        """In the first `count` vehicles at once. Returns the seconds until all are acknowledged."""
        corners = ((20.0 * index, 100.0 + count, 20.0) for index in range(waypoints - 1))
        route, started = LostLinkRoute((*corners, Touchdown(0.0, 0.0, 0.0)), wait_s), time.monotonic()
        for aircraft in self.aircraft[:count]:
            aircraft.store_route(route)
        for now in self.run(90):
            if all(aircraft.telemetry().stored_route == route for aircraft in self.aircraft[:count]):
                return now - started
        sys.exit("a route was not stored")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=30.0, help="of flight to measure")
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as directory, ExitStack() as stack:
        fleet = Fleet(Path(directory), stack)
        print(f"{len(SYSTEM_IDS)} {'built-in' if fleet.builtin else 'PX4'} vehicles at {BAUD} baud")
        print(f"ready after {fleet.until(lambda now: now.ready):.1f} s")
        for aircraft in fleet.aircraft:
            aircraft.take_off(20)
        print(f"checked again, and armed, after {fleet.until(lambda now: now.armed):.1f} s")
        fleet.until(lambda now: now.airborne and not now.taking_off)
        for aircraft in fleet.aircraft:
            x, y, z = aircraft.telemetry().position
            aircraft.go_to((x + 400, y, z), 10)
        print(f"five go-to commands acknowledged in {fleet.until(lambda now: not now.commanding):.2f} s")
        radio, heard = fleet.radio, [set() for _ in fleet.aircraft]
        radio.down = radio.up = radio.dropped = 0
        for _ in fleet.run(seconds):
            for times, aircraft in zip(heard, fleet.aircraft, strict=True):
                times.add(aircraft.connection.readings.fix.heard_at)
        slowest_m_s = min(math.hypot(*aircraft.telemetry().velocity) for aircraft in fleet.aircraft)
        down, up = radio.down / seconds, radio.up / seconds
        for count, waypoints, wait_s in ((1, 6, 0), (5, 6, 0), (5, 6, 60), (5, 30, 0)):
            taken_s = fleet.store_routes(count, waypoints, wait_s)
            print(f"{count} route(s) of {waypoints} waypoints and a wait of {wait_s} s stored in {taken_s:.1f} s")
    share = (down + up) / BYTES_PER_S
    print(f"down {down:.0f} B/s, up {up:.0f} B/s: {share:.0%} of the radio")
    print(f"dropped {radio.dropped} bytes; the slowest vehicle flies at {slowest_m_s:.1f} m/s")
    longest_gap_s = max(np.diff(sorted(times)).max() for times in heard)
    print(f"positions at {min(map(len, heard)) / seconds:.1f} Hz or more, longest gap {longest_gap_s:.2f} s")
    return int(radio.dropped > 0)


if __name__ == "__main__":
    sys.exit(main())
