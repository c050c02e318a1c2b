"""Offers the other computers' order services on this one, and passes their calls on to ours."""

import itertools
import time
from functools import partial
from typing import Any, NamedTuple

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.serialization import deserialize_message, serialize_message
from rclpy.task import Future
from std_srvs.srv import Trigger

from uav_placement.fleet.state import Order, Reply
from uav_placement.nodes.gateway.mesh import SILENCE_S, Mesh, Message
from uav_placement.nodes.marking import service as marking
from uav_placement.nodes.orders.calls import (
    FLEET_ORDER,
    NO_ANSWER,
    Call,
    FleetOrderService,
    TemporaryClients,
    answer_pings,
    with_reply,
)

# An order that has not arrived by then is dropped, so that it is not obeyed after its caller has given up.
_CALL_REPEAT_S, _FINDING_S = 2.0, 3.0
_ANSWER_S = 10.0


def _services(name: str) -> dict[str, Any]:
    own = {marking.SERVICE: marking.Mark} if name == "fleet" else {FLEET_ORDER: FleetOrderService}
    return {order.value: Trigger for order in Order} | own


class _Outgoing(NamedTuple):
    reply: Any
    expires_at: float


class _Incoming(NamedTuple):
    message: Message
    call: Call
    clients: TemporaryClients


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
                for service, kind in _services(name).items()
            ] + [answer_pings(node, name)]
        for name in () if self._unfinished else local & self._proxies.keys():  # its node has moved to this computer
            for proxy in self._proxies.pop(name):
                node.destroy_service(proxy)

    def take(self, message: Message) -> None:
        if "answer" in message.header:
            number, accepted, text = message.header["answer"]
            if entry := self._outgoing.pop(number, None):
                entry.reply.set_result(Reply(accepted, text))
            return
        _, name, service = message.header["call"]
        if name in self._mesh.hosts and (kind := _services(name).get(service)):
            clients, request = TemporaryClients(self._node), deserialize_message(message.payload, kind.Request)
            call = Call(clients, name, service, _ANSWER_S, kind, request, _FINDING_S)
            self._incoming.append(_Incoming(message, call, clients))

    def advance(self) -> None:
        now = time.monotonic()
        for entry in [each for each in self._incoming if each.call.advance(now)]:
            self._incoming.remove(entry)
            reply, number = entry.call.reply or NO_ANSWER, entry.message.header["call"][0]
            self._mesh.send(entry.message.peer, {"answer": [number, reply.accepted, reply.message]}, repeat_s=SILENCE_S)
            entry.clients.destroy()
        for number in [number for number, entry in self._outgoing.items() if now > entry.expires_at]:
            self._outgoing.pop(number).reply.set_result(NO_ANSWER)

    async def _forward(self, name: str, service: str, request: Any, response: Any) -> Any:
        hosts = [peer for peer in self._mesh.peers if name in peer.hosts]
        if not hosts:
            return with_reply(response, NO_ANSWER)
        # One that is not heard may still hear us, and a return or a land is worth the try.
        peer, number = max(hosts, key=lambda each: each.heard_at), next(self._numbers)
        patience_s = _CALL_REPEAT_S + (_FINDING_S + _ANSWER_S if peer.is_heard else 0.0)
        reply: Any = Future(executor=self._node.executor)
        self._outgoing[number] = _Outgoing(reply, time.monotonic() + patience_s)
        self._mesh.send(peer, {"call": [number, name, service]}, serialize_message(request), _CALL_REPEAT_S)
        self._unfinished += 1
        try:
            return with_reply(response, await reply)
        finally:
            self._unfinished -= 1
