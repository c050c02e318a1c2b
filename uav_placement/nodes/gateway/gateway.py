"""Joins this computer's ROS graph to those of the other computers that hold the fleet's key."""

import socket
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from uav_placement.files.fleet_key import HOW_TO_MAKE, read_key
from uav_placement.fleet.state import Event
from uav_placement.model.errors import InputError, RunError
from uav_placement.nodes.exposure import ExposureCheck
from uav_placement.nodes.gateway.gateway_settings import GatewaySettings, listening_socket
from uav_placement.nodes.gateway.mesh import Mesh
from uav_placement.nodes.gateway.services import ServiceRelay
from uav_placement.nodes.gateway.topics import TopicRelay
from uav_placement.nodes.messages.status import event_to_message
from uav_placement.nodes.mission_node import EVENTS
from uav_placement.nodes.ros import claim_role

_POLL_S, _REFRESH_S = 0.02, 0.25
_PATIENCE_S = 10.0
_BRIDGE = "_bridge"


class GatewayNode(Node):
    """A guest is given its settings. It serves one command, and no other computer waits for it."""

    is_real = True

    def __init__(self, guest: GatewaySettings | None = None, **node_arguments: Any) -> None:
        exposure = ExposureCheck()
        super().__init__("gateway", start_parameter_services=False, **node_arguments)
        exposure.require_closed()
        self._is_guest, self._settings = guest is not None, guest or self._given_settings()
        self._key, self._addresses = read_key(self._settings.key_file), self._settings.addresses()
        self._events = self.create_publisher(DiagnosticStatus, "fleet/events", EVENTS)
        self._role: socket.socket | None = None
        self._mesh: Mesh | None = None
        self._doubts_at: float | None = None
        self._refresh()
        if self._mesh is None:
            self.get_logger().warning("waiting for another gateway, or a simulated flight, on this computer to end")
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(_POLL_S, self._poll, clock=steady)
        self.create_timer(_REFRESH_S, self._refresh, clock=steady)

    @property
    def is_connected(self) -> bool:
        return bool(self._mesh and any(peer.is_heard for peer in self._mesh.peers))

    @property
    def silence(self) -> str:
        return (
            f"no fleet answers at {self._settings.connect}. Check that address, that `fly` runs there with the "
            "same --key, and that its firewall lets UDP in"
        )

    def interrupt(self) -> None:
        """The first Ctrl-C changes nothing here."""

    def may_stop(self) -> bool:
        """The planner and the bridges need it on the way home, and end once the vehicles have landed."""
        return not (self._mesh and self._mesh.hosts)

    def close(self) -> None:
        if self._mesh:
            self._mesh.close()

    def _given_settings(self) -> GatewaySettings:
        fixed = ParameterDescriptor(read_only=True, dynamic_typing=True)
        key, listen, connect = (
            str(self.declare_parameter(name, "", fixed).value) for name in ("key", "listen", "connect")
        )
        if not key:
            raise InputError(f"the gateway needs -p key:=FILE; {HOW_TO_MAKE}")
        return GatewaySettings(Path(key), listen, connect)

    def _open(self) -> None:
        """Two gateways on one graph would pass each other's messages round, so a second waits for the first to end."""
        with suppress(RunError):
            self._role = claim_role(self.get_namespace(), "gateway")
        if self._role:
            (host, port), connect = self._addresses
            opened = listening_socket((host, 0 if self._is_guest else port))
            self._mesh = Mesh(self._key, opened, connect, self._warn, self._is_guest)
            self._topics, self._calls = TopicRelay(self, self._mesh, self._is_guest), ServiceRelay(self, self._mesh)
            self._doubts_at = time.monotonic() + _PATIENCE_S if connect and not self._is_guest else None

    def _refresh(self) -> None:
        if self._mesh is None:
            self._open()
        if self._mesh is None:
            return
        names = [name for name, namespace in self.get_node_names_and_namespaces() if namespace == self.get_namespace()]
        vehicles = {name.removesuffix(_BRIDGE) for name in names if name.endswith(_BRIDGE)}
        self._mesh.hosts = frozenset(vehicles | ({"fleet"} if "planner" in names else set()))
        self._topics.refresh()
        self._calls.refresh()
        if self.is_connected:
            self._doubts_at = None
        elif self._doubts_at and time.monotonic() > self._doubts_at:
            self._doubts_at = None
            self._warn(f"{self.silence}; still trying")

    def _poll(self) -> None:
        if self._mesh is None:
            return
        for message in self._mesh.poll():
            (self._topics if "topic" in message.header else self._calls).take(message)
        self._calls.advance()

    def _warn(self, text: str) -> None:
        self._events.publish(event_to_message(Event(0.0, f"on {socket.gethostname()}: {text}", warning=True)))
        self.get_logger().warning(text)
