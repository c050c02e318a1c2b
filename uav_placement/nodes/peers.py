"""How bridges hear of each other: only while the planner is silent, or one of them is finding its own way down."""

import math
import time
from dataclasses import replace
from functools import partial

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import QoSProfile, ReliabilityPolicy

from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.nodes.messages.status import BridgeStatus, PackedStatus
from uav_placement.nodes.mission_node import MissionNode

_TOPIC = "fleet/peers"
_LEAST_QUEUE = 100
_PERIOD_S, _TIMEOUT_S = 0.8, 4.0
_ASKING = "asking"  # marks the status of a bridge that needs to hear the others


class Peers:
    def __init__(self, node: MissionNode, uav: str) -> None:
        self._names = {member.name for member in node.mission.fleet.roster} - {uav}
        self._heard: dict[str, tuple[float, PackedStatus]] = {}
        self._asked_at = -math.inf
        self._told_at = -math.inf
        self._told = VehicleState(uav)
        qos = QoSProfile(depth=max(2 * len(self._names), _LEAST_QUEUE), reliability=ReliabilityPolicy.BEST_EFFORT)
        advertise = partial(node.create_publisher, DiagnosticStatus, _TOPIC, qos)
        self._publisher = node.commons.one(node.resolve_topic_name(_TOPIC), advertise)
        node.commons.listen(node, _TOPIC, qos, _read, self._hear)

    def states(self) -> list[VehicleState]:
        now, states = time.monotonic(), []
        for heard_at, packed in self._heard.values():
            if status := packed.status:
                is_silent = now - heard_at > _TIMEOUT_S
                states.append(replace(status.state, phase=Phase.LOST) if is_silent else status.state)
        return states

    def tell(self, status: BridgeStatus, needs_peers: bool, has_planner: bool) -> None:
        now, state = time.monotonic(), status.state
        if has_planner and not needs_peers and now - self._asked_at > _TIMEOUT_S:
            self._heard.clear()
            return
        has_new_route = state.phase is Phase.RETURNING and state.waypoints != self._told.waypoints
        if has_new_route or state.airborne != self._told.airborne or now - self._told_at >= _PERIOD_S:
            self._told_at, self._told = now, state
            message = status.to_message()  # as every release reads it
            message.hardware_id = _ASKING if needs_peers else ""
            self._publisher.publish(message)

    def _hear(self, news: tuple[PackedStatus, bool]) -> None:
        packed, is_asking = news
        if packed.name in self._names:
            self._heard[packed.name] = (time.monotonic(), packed)
            if is_asking:
                self._asked_at = time.monotonic()


def _read(message: DiagnosticStatus) -> tuple[PackedStatus, bool]:
    return PackedStatus.of(message), message.hardware_id == _ASKING
