"""How the bridges' statuses reach the ground: on one topic, since a message costs far more than its bytes."""

from collections.abc import Callable
from functools import partial

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import QoSProfile, ReliabilityPolicy

from uav_placement.nodes.messages.status import BridgeStatus, PackedStatus, pack_statuses, unpack_statuses
from uav_placement.nodes.mission_node import MissionNode
from uav_placement.nodes.sharing.lone_statuses import LoneStatuses

_TOPIC = "fleet/bridges"
# A real network drops a message with any of its packets, and one status fills most of a packet.
_STATUSES_IN_A_MESSAGE = {"real": 1, "simulated": 12}
_TICKS_QUEUED = 4  # so that a node that was busy still finds every bridge in its queue


class _Ticker:
    def __init__(self, node: MissionNode) -> None:
        self.ticks: list[Callable[[], BridgeStatus]] = []
        self._batch = _STATUSES_IN_A_MESSAGE["real" if node.is_real else "simulated"]
        self._publisher = node.create_publisher(DiagnosticStatus, _TOPIC, _qos(node))
        node.every(node.tick_s, self._tick_all)

    def _tick_all(self) -> None:
        for first in range(0, len(self.ticks), self._batch):
            statuses = [tick() for tick in self.ticks[first : first + self._batch]]
            self._publisher.publish(pack_statuses(statuses))


def report_each_tick(node: MissionNode, tick: Callable[[], BridgeStatus]) -> None:
    """Call `tick` every `node.tick_s`, and send what it returns."""
    key = (node.resolve_topic_name(_TOPIC), node.tick_s, node.is_real)
    node.commons.one(key, partial(_Ticker, node)).ticks.append(tick)


def listen_to_bridges(node: MissionNode, hear: Callable[[list[PackedStatus]], None]) -> None:
    def watch_for_lone_bridges() -> LoneStatuses:
        lone = LoneStatuses(node)
        node.commons.listen(node, _TOPIC, _qos(node), unpack_statuses, lone.note_batch)
        return lone

    node.commons.listen(node, _TOPIC, _qos(node), unpack_statuses, hear)
    node.commons.one((node.resolve_topic_name(_TOPIC), LoneStatuses), watch_for_lone_bridges).listeners.append(hear)


def _qos(node: MissionNode) -> QoSProfile:
    return QoSProfile(depth=_TICKS_QUEUED * len(node.mission.fleet.roster), reliability=ReliabilityPolicy.BEST_EFFORT)
