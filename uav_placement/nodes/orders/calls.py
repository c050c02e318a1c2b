"""Sends an operator's order to several services and gathers the replies."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from std_srvs.srv import Trigger

from uav_placement.fleet.state import Order, Reply

DISCOVERY_S = 3.5  # a little longer than between two announcements
_NO_ANSWER = Reply.unconfirmed("no answer")
_PING_PERIOD_S = 0.3
_LONGEST_PINGING_S = 4.0  # an earlier release has no ping


def answer_pings(node: Any, name: str) -> None:
    node.create_service(Trigger, f"{name}/ping", lambda request, response: Trigger.Response(success=True))


def _trigger_reply(response: Any) -> Reply:
    return Reply(response.success, response.message)


class Call:
    """One order, sent once.

    A service that has not yet discovered its caller drops its answer, and an order is not safe to repeat. So a
    harmless ping goes first. Its client is announced after the order's, so an answer shows that both are known.
    """

    def __init__(
        self,
        node: Any,
        name: str,
        service: str,
        timeout_s: float,
        kind: Any = Trigger,
        request: Any = None,
        read: Callable[[Any], Reply] = _trigger_reply,
    ) -> None:
        self._client = node.create_client(kind, f"{name}/{service}")
        self._request, self._read = request or kind.Request(), read
        self._ping_client = node.create_client(Trigger, f"{name}/ping")
        self._timeout_s = timeout_s
        self._deadline = time.monotonic() + max(timeout_s, DISCOVERY_S)
        self._found_at = math.inf
        self._pinged_at = -math.inf
        self._pings: list[Any] = []
        self._future: Any = None

    @property
    def reply(self) -> Reply | None:
        if self._future is None or not self._future.done():
            return None
        return self._read(self._future.result())

    def advance(self, now: float) -> bool:
        """Whether it is over."""
        if self._future is None and self._client.service_is_ready():
            self._found_at = min(self._found_at, now)
            is_known = any(ping.done() for ping in self._pings)
            if is_known or now > min(self._found_at + _LONGEST_PINGING_S, self._deadline):
                self._future = self._client.call_async(self._request)
                self._deadline = now + self._timeout_s
            elif now - self._pinged_at >= _PING_PERIOD_S and self._ping_client.service_is_ready():
                self._pinged_at = now
                self._pings.append(self._ping_client.call_async(Trigger.Request()))
        return self.reply is not None or now > self._deadline


class Calls:
    """`names` are vehicles, or `fleet`. `timeout_s` is allowed for finding each, and again for its answer.

    Finding gets at least `DISCOVERY_S`, because until then a node that is not found may well be there.
    """

    def __init__(self, node: Any, names: Sequence[str], order: Order, timeout_s: float) -> None:
        self._calls = {name: Call(node, name, order.value, timeout_s) for name in names}

    def is_done(self) -> bool:
        now = time.monotonic()
        unfinished = [call for call in self._calls.values() if not call.advance(now)]
        return not unfinished

    def replies(self) -> dict[str, Reply | None]:
        """None for one that has not answered."""
        return {name: call.reply for name, call in self._calls.items()}


def summarize(replies: Mapping[str, Reply | None]) -> Reply:
    """One reply that names the vehicles by what they said."""
    groups: dict[str, list[str]] = {}
    for name, reply in replies.items():
        groups.setdefault((reply or _NO_ANSWER).message, []).append(name)
    accepted = all(reply is not None and reply.accepted for reply in replies.values())
    return Reply(accepted, "; ".join(f"{', '.join(names)}: {text}" for text, names in groups.items()))
