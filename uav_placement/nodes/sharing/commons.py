"""Subscriptions, timers and other things that the nodes of one process hold in common."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticStatus

T = TypeVar("T")


class Commons:
    """Each thing belongs to the first node that asks for it, so the nodes must be spun and destroyed together."""

    def __init__(self) -> None:
        self._things: dict[Hashable, Any] = {}

    def one(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._things:
            self._things[key] = make()
        thing: T = self._things[key]
        return thing

    def listen(
        self, node: Any, topic: str, qos: Any, read: Callable[[DiagnosticStatus], T | None], hear: Callable[[T], None]
    ) -> None:
        """Each message is taken and read once. All who listen hear the result, unless it is None."""

        def subscribe() -> list[Callable[[T], None]]:
            listeners: list[Callable[[T], None]] = []

            def tell_all(message: DiagnosticStatus) -> None:
                if (result := read(message)) is not None:
                    for listener in listeners:
                        listener(result)

            node.create_subscription(DiagnosticStatus, topic, tell_all, qos)
            return listeners

        self.one((node.resolve_topic_name(topic), read), subscribe).append(hear)

    def every(self, node: Any, period_s: float, callback: Callable[[], None]) -> None:
        """Callbacks of one period share a timer."""

        def start() -> list[Callable[[], None]]:
            callbacks: list[Callable[[], None]] = []

            def call_all() -> None:
                for each in callbacks:
                    each()

            node.every(period_s, call_all)
            return callbacks

        self.one(period_s, start).append(callback)
