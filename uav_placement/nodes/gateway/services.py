"""Offers the other computers' order services on this one, and passes their calls on to ours."""

import itertools
import time
from functools import partial
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future
from std_srvs.srv import Trigger

from uav_placement.fleet.orders import FLEET, NO_ANSWER
from uav_placement.fleet.state import Order
from uav_placement.nodes.gateway.mesh import SILENCE_S, Mesh, Message, Peer
from uav_placement.nodes.marking_service import MARK_SERVICE, NO_PLANNER, Mark, mark_response
from uav_placement.nodes.orders.calls import (
    ORDER_SERVICE,
    Call,
    OrderService,
    answer_pings,
    order_response,
    trigger_response,
)

# An order that has not arrived by then is dropped, so that it is not obeyed after its caller has given up.
_CALL_REPEAT_S, _FINDING_S = 2.0, 3.0
_ANSWER_S = 10.0


class _Service(NamedTuple):
    kind: Any
    unanswered: Any  # the response that stands in for one that did not come


def _services(name: str) -> dict[str, _Service]:
    services = {order.value: _Service(Trigger, trigger_response(NO_ANSWER)) for order in Order}
    services[ORDER_SERVICE] = _Service(OrderService, order_response({}))
    return services | ({MARK_SERVICE: _Service(Mark, mark_response(NO_PLANNER))} if name == FLEET else {})


class _Outgoing(NamedTuple):
    payload: Any  # a future of the serialized response, which is empty if none came
    peer: Peer
    sent_at: float

    def is_given_up(self, now: float) -> bool:
        """One that is not heard may still hear us, and a return or a land is worth the try. It is not waited for."""
        return now - self.sent_at > _CALL_REPEAT_S + (_FINDING_S + _ANSWER_S if self.peer.is_heard else 0.0)


class _Incoming(NamedTuple):
    message: Message
    call: Call


class ServiceRelay:
    def __init__(self, node: Any, mesh: Mesh) -> None:
        self._node, self._mesh = node, mesh
        self._waits = ReentrantCallbackGroup()
        self._proxies: dict[str, list[Any]] = {}
        self._numbers = itertools.count()
        self._outgoing: dict[int, _Outgoing] = {}
        self._incoming: list[_Incoming] = []
        self._unfinished = 0

    def refresh(self) -> None:
        node, local = self._node, self._mesh.hosts
        for name in {name for peer in self._mesh.peers for name in peer.hosts} - local - self._proxies.keys():
            self._proxies[name] = [
                node.create_service(
                    kind, f"{name}/{service}", partial(self._forward, name, service), callback_group=self._waits
                )
                for service, (kind, _) in _services(name).items()
            ] + [answer_pings(node, name)]
        for name in () if self._unfinished else local & self._proxies.keys():  # its node has moved to this computer
            for proxy in self._proxies.pop(name):
                node.destroy_service(proxy)

    def take(self, message: Message) -> None:
        if "answer" in message.header:
            if entry := self._outgoing.pop(message.header["answer"], None):
                entry.payload.set_result(message.payload)
            return
        _, name, service = message.header["call"]
        if name in self._mesh.hosts and (offered := _services(name).get(service)):
            request = deserialize_message(message.payload, offered.kind.Request)
            call = Call(self._node, name, service, offered.kind, request, _ANSWER_S, _FINDING_S)
            self._incoming.append(_Incoming(message, call))

    def advance(self) -> None:
        now = time.monotonic()
        for entry in [each for each in self._incoming if each.call.is_done()]:
            self._incoming.remove(entry)
            message, call = entry
            payload = serialize_message(call.response) if call.response else b""
            self._mesh.send(message.peer, {"answer": message.header["call"][0]}, payload, SILENCE_S)
            call.close()
        for number in [number for number, entry in self._outgoing.items() if entry.is_given_up(now)]:
            self._outgoing.pop(number).payload.set_result(b"")

    async def _forward(self, name: str, service: str, request: Any, response: Any) -> Any:
        kind, unanswered = _services(name)[service]
        hosts = [peer for peer in self._mesh.peers if name in peer.hosts]
        if not hosts:
            return unanswered
        peer, number = max(hosts, key=lambda each: each.heard_at), next(self._numbers)
        coming: Any = Future(executor=self._node.executor)
        self._outgoing[number] = _Outgoing(coming, peer, time.monotonic())
        self._mesh.send(peer, {"call": [number, name, service]}, serialize_message(request), _CALL_REPEAT_S)
        self._unfinished += 1
        try:
            payload = await coming
        finally:
            self._unfinished -= 1
        return deserialize_message(payload, kind.Response) if payload else unanswered
