"""The short-lived node of `order` and `mark`, beside a fleet on this computer or on another. It needs no mission."""

import re
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from uav_placement.fleet.orders import FLEET, Answers
from uav_placement.fleet.state import Order, VehicleState
from uav_placement.model.errors import InputError, RunError
from uav_placement.nodes.gateway.gateway_settings import GatewaySettings
from uav_placement.nodes.messages.status import BridgeStatus
from uav_placement.nodes.orders.calls import DISCOVERY_S, ORDER_SERVICE, Calls
from uav_placement.nodes.ros import check_ros_name, ros_context, spin_until


class Operator(Node):
    """It spins the nodes `beside` it too."""

    def __init__(self, context: Any, namespace: str, timeout_s: float, beside: Sequence[Any] = ()) -> None:
        super().__init__("operator", context=context, namespace=namespace, start_parameter_services=False)
        self._timeout_s, self._beside = timeout_s, beside
        self._discovered_at = time.monotonic() + DISCOVERY_S

    def order(self, order: Order, names: Sequence[str], say: Callable[[str], None]) -> Answers:
        def find_bridges() -> list[str] | None:
            if (bridges := self._bridges()) == []:
                raise RunError(
                    "no planner or bridge answers. If a flight is running, check ROS_DOMAIN_ID and --namespace"
                )
            if bridges:
                say("The planner does not answer; ordering each bridge.")
            return bridges

        calls = Calls(self, names or [FLEET], order, self._timeout_s, find_bridges)
        self.spin_until(calls.is_done)
        return calls.replies()

    def states(self, names: Sequence[str]) -> list[VehicleState]:
        """Of the named vehicles, or of all that can be found."""
        self.spin_until(lambda: bool(names) or self._bridges() is not None)
        names = names or self._bridges() or []
        heard: dict[str, VehicleState] = {}

        def hear(message: DiagnosticStatus) -> None:
            if status := BridgeStatus.from_message(message):
                heard[message.name] = status.state

        for name in names:
            self.create_subscription(DiagnosticStatus, f"{name}/status", hear, qos_profile_sensor_data)
        deadline = time.monotonic() + self._timeout_s
        self.spin_until(lambda: heard.keys() >= set(names) or time.monotonic() > deadline)
        return list(heard.values())

    def spin_until(self, is_done: Callable[[], bool]) -> None:
        spin_until(self.context, [self, *self._beside], is_done)

    def _bridges(self) -> list[str] | None:
        """None until all have had their turn to announce themselves. If none did, they get one more."""
        pattern = re.escape(self.get_namespace().rstrip("/")) + rf"/(\w+)/{ORDER_SERVICE}"
        matches = (re.fullmatch(pattern, service) for service, _ in self.get_service_names_and_types())
        found = sorted(match[1] for match in matches if match and match[1] != FLEET)
        return found if time.monotonic() > self._discovered_at + (0.0 if found else DISCOVERY_S) else None


@contextmanager
def fleet_operator(namespace: str, timeout_s: float, remote: GatewaySettings | None) -> Iterator[Operator]:
    check_ros_name(namespace)
    if remote and not remote.connect:
        raise InputError("--key needs --connect ADDRESS; on one of the fleet's own computers, give neither")
    with ros_context() as context, ExitStack() as stack:
        beside = []
        if remote:
            from uav_placement.nodes.gateway.gateway import GatewayNode  # late, since it is slow to load

            namespace = f"guest{secrets.token_hex(8)}"  # apart from any flight on this computer
            gateway = GatewayNode(remote, context=context, namespace=namespace)
            stack.callback(gateway.destroy_node)
            stack.callback(gateway.close)
            deadline = time.monotonic() + timeout_s
            spin_until(context, [gateway], lambda: gateway.is_connected or time.monotonic() > deadline)
            if not gateway.is_connected:
                raise RunError(gateway.silence)
            beside.append(gateway)
        operator = Operator(context, namespace, timeout_s, beside)
        stack.callback(operator.destroy_node)
        yield operator
