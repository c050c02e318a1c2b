"""One real autopilot in simulation, driven through the MAVLink layer alone."""

import math
import time
from contextlib import ExitStack, contextmanager

import pytest
import yaml

from support.arducopter import arducopter, needs_arducopter
from support.relay import Relay
from support.sitl import Witness, needs_px4, px4
from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.mavlink_aircraft import MavlinkAircraft
from uav_placement.mavlink.wire.link import Link

SPEED = 4.0
PAD = (30.0, -20.0)
SYSTEM_IDS = {"px4": 21, "arducopter": 31}
BOTH = [pytest.param("px4", marks=needs_px4), pytest.param("arducopter", marks=needs_arducopter)]


class Field:
    """The autopilot is behind a relay, and the bridge's end of the link can be restarted."""

    def __init__(self, kind, directory, stack, speed, keys, parameters):
        self.kind, self.directory, self.system_id, self.speed = kind, directory, SYSTEM_IDS[kind], speed
        self.relay, self._keys = stack.enter_context(Relay()), keys
        self.link = self.aircraft = None
        self.write_mission()
        self.pilot = stack.enter_context(Witness(self.mission.origin))
        stack.callback(self.disconnect)
        ports = (self.relay.port, speed, self.pilot.port)
        if kind == "px4":
            stack.enter_context(px4(self.mission, "uav1", directory, *ports, **parameters))
        else:
            where = (*self.mission.origin.to_lat_lon(*PAD), 490)
            stack.enter_context(arducopter(directory, *where, self.system_id, *ports, **parameters))
            assert main(["configure", str(self.path), "--yes", "--timeout", "60"]) == 0

    def write_mission(self, **link_settings):
        vehicle = {"url": self.relay.url, "system_id": self.system_id, "pad": list(PAD)}
        keys = {
            "origin": {"lat": 47.397742, "lon": 8.545594, "alt_amsl": 490},
            "area": {"min": [-300, -300], "max": [300, 300]},
            "fleet": {"vehicles": [vehicle]},
            "mavlink": link_settings,
        }
        self.path = self.directory / "mission.yaml"
        self.path.write_text(yaml.safe_dump(keys | self._keys))
        self.mission = load_mission(self.path)

    def connect(self):
        self.disconnect()
        self.link = Link(self.relay.url, self.mission.mavlink)
        connection = Connection(self.link, self.system_id, self.mission.origin, self.directory / "uav1.tlog")
        self.aircraft = MavlinkAircraft(connection, self.mission.origin, self.speed)
        self.aircraft.keep_fence(self.mission.airspace)
        self.readings, self.lists = connection.readings, connection.lists
        return self.aircraft

    def disconnect(self):
        if self.link:
            self.link.close()
        self.link = None

    def watch(self, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.aircraft.poll()
            self.pilot.listen()
            yield self.aircraft.telemetry()
            time.sleep(0.02)

    def until(self, condition, timeout_s=90):
        """Returns all the telemetry up to then."""
        seen = []
        for telemetry in self.watch(timeout_s):
            seen.append(telemetry)
            if condition(telemetry):
                return seen
        raise AssertionError(f"{self.pilot.mode} at {self.pilot.position}: {seen[-1]}\n{self.aircraft.take_texts()}")

    def until_decoding(self):
        events = self.aircraft.connection.events
        self.until(lambda _: events.health.is_current or events.source.failure)
        assert not events.source.failure

    def take_off(self, z):
        self.until(lambda now: now.ready)
        self.aircraft.take_off(z)
        last = self.until(lambda now: not now.taking_off)[-1]
        assert last.airborne and not last.overridden and abs(last.position[2] - z) < 2.5, last

    def fly_to(self, point, speed_m_s=10):
        self.aircraft.go_to(point, speed_m_s)
        return self.until(lambda now: math.dist(now.position, point) < 1.5 and math.hypot(*now.velocity) < 1)

    def store(self, route):
        self.aircraft.store_route(route)
        self.until(lambda now: now.stored_route == route, 40)

    def land(self):
        self.aircraft.land()
        last = self.until(lambda now: not now.armed)[-1]
        assert not last.overridden and abs(last.position[2]) < 2, last


@contextmanager
def field_with(kind, directory, speed=SPEED, keys=None, **parameters):
    with ExitStack() as stack:
        yield Field(kind, directory, stack, speed, keys or {}, parameters)
