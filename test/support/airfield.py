"""Built-in vehicles and bridges on real sockets, stepped together by a clock that the test owns.

The tests then neither wait for timeouts nor depend on how busy the computer is.
"""

import importlib
import math
import pkgutil
import time
from contextlib import ExitStack

import shapely

import uav_placement.mavlink
from support.relay import LOOPBACK, Relay, bound_socket, free_port
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.mavlink_aircraft import MavlinkAircraft
from uav_placement.mavlink.mavlink_settings import MavlinkSettings
from uav_placement.mavlink.wire.link import Link
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.mavlink.wire.transports import open_transport
from uav_placement.model.power import RotaryWing
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin
from uav_placement.sim.airframe import Airframe
from uav_placement.sim.builtin.vehicle import BuiltinVehicle
from uav_placement.sim.px4_parameters import configured

SITE = Origin(47.397742, 8.545594, 490.0)
STEP_S = 0.1
# As after `configure`, but with no link-loss failsafe until a test wants one.
CONFIGURED = configured(FleetSettings(count=1).roster[0], Airspace(shapely.box(-500, -500, 500, 500))) | {
    "NAV_DLL_ACT": 0
}
_MAVLINK_MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(uav_placement.mavlink.__path__, "uav_placement.mavlink.")
]
_FLIGHT_COMMANDS = (
    *(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, mavlink.MAV_CMD_NAV_TAKEOFF, mavlink.MAV_CMD_DO_REPOSITION),
    *(mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_CMD_NAV_LAND, mavlink.MAV_CMD_NAV_RETURN_TO_LAUNCH),
)


class RecordingVehicle(BuiltinVehicle):
    """Keeps all that reaches it, whoever it was meant for. `ignores` picks messages to drop."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.heard, self.ignores = [], lambda message: False

    def receive(self, message):
        self.heard.append(message)
        if not self.ignores(message):
            super().receive(message)

    def change(self, message_id, **fields):
        """Makes it say something else."""
        send = self.mav.send

        def changed(message, **options):
            if message.get_msgId() == message_id:
                vars(message).update(fields)
            send(message, **options)

        self.mav.send = changed

    def flight_commands(self):
        commands = (message for message in self.heard if message.get_type() in ("COMMAND_LONG", "COMMAND_INT"))
        return [message for message in commands if message.command in _FLIGHT_COMMANDS]


class Airfield(ExitStack):
    """It stands in for the `time` module of the MAVLink layer, so a `sleep` there lets the vehicles run."""

    def __init__(self, monkeypatch, origin=SITE):
        super().__init__()
        self.origin, self.port = origin, free_port()
        self.url = f"udpin:{LOOPBACK}:{self.port}"
        self.vehicles, self.aircraft, self.pumps, self.links = [], [], [], {}
        self._now, self._epoch = 1000.0, time.time()
        for module in _MAVLINK_MODULES:
            if hasattr(module, "time"):
                monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self._now

    def time(self):
        return self._epoch + self._now - 1000.0

    def time_ns(self):
        return round(self.time() * 1e9)

    def sleep(self, seconds):
        self._now += seconds
        for vehicle in self.vehicles:
            vehicle.step(seconds)
        for pump in self.pumps:
            pump()

    def through_relay(self, loss=0.0, seed=0):
        relay = Relay(loss, seed)
        self.callback(relay.close)
        self.pumps.append(relay.pump)
        self.port, self.url = relay.port, relay.url
        return relay

    def add_vehicle(self, system_id=1, pad=(0.0, 0.0, 0.0), transport=None, faults=()):
        transport = transport or open_transport(f"udpout:{LOOPBACK}:{self.port}")
        self.callback(transport.close)
        airframe = Airframe(pad, RotaryWing(), 100.0, 120.0, 10.0)
        self.vehicles.append(RecordingVehicle(transport, system_id, airframe, self.origin, faults))
        self.vehicles[-1].parameters |= CONFIGURED
        return self.vehicles[-1]

    def add_bridge(self, system_id=1, url=None, tlog=None, **settings):
        url = url or self.url
        if url not in self.links:
            self.links[url] = Link(url, MavlinkSettings(**settings))
            self.callback(self.links[url].close)
        self.aircraft.append(MavlinkAircraft(Connection(self.links[url], system_id, self.origin, tlog), self.origin))
        return self.aircraft[-1]

    def stop_bridges(self):
        for link in self.links.values():
            link.close()
        self.aircraft, self.links = [], {}

    def add_sender(self):
        """A socket from which anything can be sent to the bridge."""
        sender = self.enter_context(bound_socket())
        sender.connect((LOOPBACK, self.port))
        return sender

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.sleep(STEP_S)
            for aircraft in self.aircraft:
                aircraft.poll()

    def until(self, condition, timeout_s=90):
        """Runs until `condition` holds for every aircraft's telemetry, and returns the seconds that it took."""
        started = self._now
        while not all(condition(aircraft.telemetry()) for aircraft in self.aircraft):
            assert self._now - started < timeout_s, [aircraft.telemetry() for aircraft in self.aircraft]
            self.run(STEP_S)
        return self._now - started

    def take_off(self, z=10.0):
        self.until(lambda now: now.ready)
        for aircraft in self.aircraft:
            aircraft.take_off(z)
        self.until(lambda now: now.airborne and not now.taking_off)

    def fly_to(self, point):
        (aircraft,) = self.aircraft
        aircraft.go_to(point, 10.0)
        self.until(lambda now: math.dist(now.position, point) < 0.5)

    def flying_pair(self, **settings):
        vehicle, aircraft = self.add_vehicle(), self.add_bridge(**settings)
        self.take_off()
        return vehicle, aircraft


def speaker(system_id, component_id, write):
    """A MAVLink encoder that hands each frame to `write`."""
    return mavlink.MAVLink(type("Output", (), {"write": staticmethod(write)}), system_id, component_id)
