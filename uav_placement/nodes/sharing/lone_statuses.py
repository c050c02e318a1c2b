"""Hears the bridges that report only on `UAV/status`: those of an older release, and other people's."""

import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from uav_placement.nodes.messages.status import PackedStatus
from uav_placement.nodes.mission_node import NEWEST, MissionNode

_LOOK_PERIOD_S = 0.5
_PATIENCE_S_PER_VEHICLE = 0.1  # simulated bridges advertise long before they speak


class LoneStatuses:
    """A topic for each vehicle is dear, so it takes only those of the bridges that are missing from the batches."""

    def __init__(self, node: MissionNode) -> None:
        self.listeners: list[Callable[[list[PackedStatus]], None]] = []
        self._node = node
        self._topics = {each.name: f"{each.name}/status" for each in node.mission.fleet.roster}
        # Real vehicles must be heard within a restarted planner's roll call.
        self._patience_s = _LOOK_PERIOD_S if node.is_real else _PATIENCE_S_PER_VEHICLE * len(self._topics)
        self._batched: set[str] = set()  # since the last look
        self._missing_since: dict[str, float] = {}
        self._subscriptions: dict[str, Any] = {}
        node.every(_LOOK_PERIOD_S, self._look)

    def note_batch(self, statuses: list[PackedStatus]) -> None:
        self._batched.update(packed.name for packed in statuses)

    def _look(self) -> None:
        node, now = self._node, time.monotonic()
        batched, self._batched = self._batched, set()
        for name, topic in self._topics.items():
            if name in batched:
                self._missing_since.pop(name, None)
                if name in self._subscriptions:
                    node.destroy_subscription(self._subscriptions.pop(name))
            elif name not in self._subscriptions and node.count_publishers(node.resolve_topic_name(topic)):
                missing_s = now - self._missing_since.setdefault(name, now)
                if missing_s >= self._patience_s:
                    self._subscriptions[name] = node.create_subscription(DiagnosticStatus, topic, self._hear, NEWEST)

    def _hear(self, message: DiagnosticStatus) -> None:
        statuses = [PackedStatus.of(message)]
        for listener in self.listeners:
            listener(statuses)
