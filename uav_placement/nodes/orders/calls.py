"""Sends an operator's order to several services and gathers the replies."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import Parameter
from rcl_interfaces.srv import SetParametersAtomically
from std_srvs.srv import Trigger

from uav_placement.fleet.state import Order, Reply

DISCOVERY_S = 3.5  # a little longer than between two announcements of a program with ROS's default settings
NO_ANSWER = Reply.unconfirmed("no answer")
# A bridge's service for an order to the whole fleet that does not come through the planner.
FLEET_ORDER, FleetOrderService = "fleet_order", SetParametersAtomically
_PING_PERIOD_S = 0.3
_LONGEST_PINGING_S = 4.0  # somebody else's bridge may have no ping


def answer_pings(node: Any, name: str) -> Any:
    return node.create_service(Trigger, f"{name}/ping", lambda request, response: Trigger.Response(success=True))


def with_reply(response: Any, reply: Reply) -> Any:
    """The response of either type of service, filled in."""
    if isinstance(response, Trigger.Response):
        response.success, response.message = reply.accepted, reply.message
    else:
        response.result.successful, response.result.reason = reply.accepted, reply.message
    return response


def _reply_in(response: Any) -> Reply:
    if isinstance(response, Trigger.Response):
        return Reply(response.success, response.message)
    return Reply(response.result.successful, response.result.reason)


def read_fleet_order(request: Any) -> Order | None:
    names = [parameter.name for parameter in request.parameters]
    return next((order for order in Order if names == [order.value]), None)


class TemporaryClients:
    """Stands in for a node, which would keep every order's clients for the rest of the flight."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._made: list[Any] = []

    def create_client(self, *arguments: Any) -> Any:
        self._made.append(self._node.create_client(*arguments))
        return self._made[-1]

    def destroy(self) -> None:
        for client in self._made:
            self._node.destroy_client(client)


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
        finding_s: float | None = None,
    ) -> None:
        self._client = node.create_client(kind, f"{name}/{service}")
        self._request = request or kind.Request()
        self._ping_client = node.create_client(Trigger, f"{name}/ping")
        self._timeout_s = timeout_s
        self._deadline = time.monotonic() + (finding_s or max(timeout_s, DISCOVERY_S))
        self._found_at = math.inf
        self._pinged_at = -math.inf
        self._pings: list[Any] = []
        self._future: Any = None

    @property
    def reply(self) -> Reply | None:
        """None also when a gateway says that no answer came."""
        reply = _reply_in(self._future.result()) if self._is_answered else None
        return None if reply == NO_ANSWER else reply

    @property
    def _is_answered(self) -> bool:
        return self._future is not None and bool(self._future.done())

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
        return self._is_answered or now > self._deadline


class Calls:
    """`names` are vehicles, or `fleet`. `timeout_s` is allowed for finding each, and again for its answer.

    Finding gets at least `DISCOVERY_S`, because until then a node that is not found may well be there.
    With `is_fleets`, each vehicle takes it as an order to the whole fleet.
    """

    def __init__(
        self, node: Any, names: Sequence[str], order: Order, timeout_s: float, is_fleets: bool = False
    ) -> None:
        if is_fleets:
            request = FleetOrderService.Request(parameters=[Parameter(name=order.value)])
            self._calls = {name: Call(node, name, FLEET_ORDER, timeout_s, FleetOrderService, request) for name in names}
        else:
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
        groups.setdefault((reply or NO_ANSWER).message, []).append(name)
    accepted = all(reply is not None and reply.accepted for reply in replies.values())
    return Reply(accepted, "; ".join(f"{', '.join(names)}: {text}" for text, names in groups.items()))
