"""A short-lived node that gives one order. It needs no mission file."""

import re
import time
from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data

from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.state import Order, Reply, VehicleState
from uav_placement.model.errors import RunError
from uav_placement.nodes.marking.service import NO_PLANNER, call_mark
from uav_placement.nodes.messages.status import BridgeStatus
from uav_placement.nodes.orders.calls import DISCOVERY_S, FLEET_ORDER, Calls, summarize
from uav_placement.nodes.ros import spin_until


class Operator(Node):
    """It spins the nodes `beside` it too."""

    def __init__(self, context: Any, namespace: str, timeout_s: float, beside: Sequence[Any] = ()) -> None:
        super().__init__("operator", context=context, namespace=namespace, start_parameter_services=False)
        self._timeout_s, self._beside = timeout_s, beside
        self._discovered_at = time.monotonic() + DISCOVERY_S

    def order(self, order: Order, names: Sequence[str], say: Callable[[str], None]) -> Reply:
        if names:
            return summarize(self._call(order, names))
        if reply := self._call(order, ["fleet"])["fleet"]:
            return reply
        if not (bridges := self._find_bridges()):
            raise RunError("no planner or bridge answers; check ROS_DOMAIN_ID and --namespace")
        say("The planner does not answer; ordering each bridge.")
        return summarize(self._call(order, bridges, is_fleets=True))

    def mark(self, change: Change, in_degrees: bool) -> Reply:
        call = call_mark(self, change, self._timeout_s, in_degrees)
        self._spin_until(lambda: call.advance(time.monotonic()))
        return call.reply or NO_PLANNER

    def states(self, names: Sequence[str]) -> list[VehicleState]:
        """Of the named vehicles, or of all that can be found."""
        names = names or self._find_bridges()
        heard: dict[str, VehicleState] = {}

        def hear(message: DiagnosticStatus) -> None:
            if status := BridgeStatus.from_message(message):
                heard[message.name] = status.state

        for name in names:
            self.create_subscription(DiagnosticStatus, f"{name}/status", hear, qos_profile_sensor_data)
        deadline = time.monotonic() + self._timeout_s
        self._spin_until(lambda: heard.keys() >= set(names) or time.monotonic() > deadline)
        return list(heard.values())

    def _spin_until(self, is_done: Callable[[], bool]) -> None:
        spin_until(self.context, [self, *self._beside], is_done)

    def _call(self, order: Order, names: Sequence[str], is_fleets: bool = False) -> dict[str, Reply | None]:
        calls = Calls(self, names, order, self._timeout_s, is_fleets)
        self._spin_until(calls.is_done)
        return calls.replies()

    def _find_bridges(self) -> list[str]:
        """All have had their turn to announce themselves. If none did, they get one more."""
        self._spin_until(lambda: time.monotonic() > self._discovered_at)
        last_chance_at = self._discovered_at + DISCOVERY_S
        self._spin_until(lambda: bool(self._bridges()) or time.monotonic() > last_chance_at)
        return self._bridges()

    def _bridges(self) -> list[str]:
        pattern = re.escape(self.get_namespace().rstrip("/")) + rf"/(\w+)/{FLEET_ORDER}"
        matches = (re.fullmatch(pattern, service) for service, _ in self.get_service_names_and_types())
        return sorted(match[1] for match in matches if match)
