"""The order services: offering them, and calling them.

Other programs call `NAME/ORDER`, which answers in words. Ours call `NAME/order`, which gives each vehicle's `Reply`.
"""

import json
import math
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

import rclpy.task
from rcl_interfaces.msg import SetParametersResult
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from uav_placement.fleet.orders import FLEET, NO_ANSWER, NOT_SENT, SUPERSEDED, Answers, Outcome, summarize
from uav_placement.fleet.state import AlarmIds, Order, Reply
from uav_placement.nodes.messages.status import read_reply

DISCOVERY_S = 3.5  # a little longer than between two announcements of a program with ROS's default settings
ORDER_SERVICE, OrderService = "order", SetParametersAtomically
_PING_PERIOD_S = 0.3
_MOST_REMEMBERED = 200


def offer_orders(node: Any, name: str, obey: Callable[[Order, bool, AlarmIds], Future[Answers]]) -> None:
    """`obey` is told whether the order is to the whole fleet. To give no answer, it gives an empty one.

    An order that comes again with the same id is not obeyed again, but gets its first answer.
    """
    obeyed: dict[str, Future[Answers]] = {}

    async def in_words(order: Order, request: Any, response: Any) -> Any:
        answers = await awaitable(node, obey(order, name == FLEET, None))
        return trigger_response(summarize(answers) if answers and name == FLEET else answers.get(name, NO_ANSWER))

    async def typed(request: Any, response: Any) -> Any:
        given = {parameter.name: parameter.value for parameter in request.parameters}
        try:
            order, is_to_fleet = Order(given["order"].string_value), given["to_fleet"].bool_value
        except (KeyError, ValueError):
            return order_response({name: Reply.refused("the request names no order")})
        order_id = given["id"].string_value if "id" in given else ""
        alarms = list(given["alarms"].string_array_value) if "alarms" in given else None
        answers = obeyed.get(order_id) or obey(order, is_to_fleet, alarms)
        if order_id and not (answers.done() and not answers.result()):
            obeyed[order_id] = answers
            if len(obeyed) > _MOST_REMEMBERED:
                del obeyed[next(iter(obeyed))]
        return order_response(await awaitable(node, answers))

    waits = ReentrantCallbackGroup()
    for each in Order:
        node.create_service(Trigger, f"{name}/{each.value}", partial(in_words, each), callback_group=waits)
    node.create_service(OrderService, f"{name}/{ORDER_SERVICE}", typed, callback_group=waits)
    answer_pings(node, name)


def answer_pings(node: Any, name: str) -> Any:
    return node.create_service(Trigger, f"{name}/ping", lambda request, response: Trigger.Response(success=True))


def awaitable(node: Any, future: Future[Any]) -> Any:
    awaited: Any = rclpy.task.Future(executor=node.executor)
    future.add_done_callback(lambda done: awaited.set_result(done.result()))
    return awaited


def trigger_response(answer: Reply | Outcome) -> Any:
    return Trigger.Response(success=answer.accepted, message=answer.message)


def order_response(answers: Answers) -> Any:
    return OrderService.Response(result=SetParametersResult(successful=bool(answers), reason=json.dumps(answers)))


class Call:
    """One request, sent once. `timeout_s` is allowed for finding the service, and again for its response.

    A service that has not yet discovered its caller drops its response, and an order is not safe to repeat. So a
    harmless ping goes first. Its client is announced after the request's, so an answer shows that both are known.
    """

    def __init__(
        self, node: Any, name: str, service: str, kind: Any, request: Any, timeout_s: float, finding_s: float = 0.0
    ) -> None:
        self._node, self._request, self._timeout_s = node, request, timeout_s
        self._client = node.create_client(kind, f"{name}/{service}")
        self._ping_client = node.create_client(Trigger, f"{name}/ping")
        # Until discovery has had its time, a node that is not found may well be there.
        self._deadline = time.monotonic() + (finding_s or max(timeout_s, DISCOVERY_S))
        self._pinged_at = -math.inf
        self._pings: list[Any] = []
        self._future: Any = None

    @property
    def response(self) -> Any:
        """None if none has come."""
        return self._future.result() if self._future is not None and self._future.done() else None

    @property
    def was_sent(self) -> bool:
        return self._future is not None

    def is_done(self) -> bool:
        """Call it often, since it does the sending."""
        now = time.monotonic()
        if self._future is None and any(ping.done() for ping in self._pings):
            self._future, self._deadline = self._client.call_async(self._request), now + self._timeout_s
        elif self._future is None and self._pinged_at + _PING_PERIOD_S <= now <= self._deadline and self._is_found():
            self._pinged_at = now
            self._pings.append(self._ping_client.call_async(Trigger.Request()))
        return self.response is not None or now > self._deadline

    def close(self) -> None:
        """Or the node would keep every order's clients for the rest of the flight."""
        self._node.destroy_client(self._client)
        self._node.destroy_client(self._ping_client)

    def _is_found(self) -> bool:
        return bool(self._client.service_is_ready() and self._ping_client.service_is_ready())


class Calls:
    """One order on its way to the named vehicles, or to FLEET. It never waits.

    An order to the fleet goes to the planner. If that does not answer, it goes to each bridge that `find_bridges`
    names. That function returns None for as long as it is still looking.
    """

    def __init__(
        self,
        node: Any,
        names: Sequence[str],
        order: Order,
        timeout_s: float,
        find_bridges: Callable[[], Sequence[str] | None] = tuple,
        order_id: str = "",
        alarms: AlarmIds = None,
    ) -> None:
        self._node, self._order, self._timeout_s, self._find_bridges = node, order, timeout_s, find_bridges
        self._is_to_fleet = self._is_with_planner = list(names) == [FLEET]
        self._superseded: set[str] = set()
        values: dict[str, Any] = {"order": order.value, "to_fleet": self._is_to_fleet, "id": order_id}
        self._given: list[Any] = [Parameter(name, value=value) for name, value in values.items()]
        if alarms is not None:
            self._given.append(Parameter("alarms", Parameter.Type.STRING_ARRAY, list(alarms)))
        self._calls = self._call(names)

    def is_done(self, has_planner: bool = True) -> bool:
        """A planner that is known to be silent is not waited for."""
        if not self._is_with_planner:
            return all([call.is_done() for call in self._calls.values()])  # noqa: C419  # each must get its turn
        if has_planner and not self._calls[FLEET].is_done():
            return False
        if _answers_to(self._calls[FLEET]):
            return True
        if not (bridges := self._find_bridges()):
            return bridges is not None
        self.close()
        self._is_with_planner = False
        self._calls = self._call([name for name in bridges if name not in self._superseded])
        return self.is_done()

    def supersede(self, names: Collection[str]) -> None:
        """These vehicles have been given a newer order, which going to their bridges seconds later would undo."""
        if self._is_with_planner and self._order is not Order.ACKNOWLEDGE:
            self._superseded.update(names)

    def replies(self) -> Answers:
        replies: dict[str, Reply] = {}
        for name, call in self._calls.items():
            # A fleet order can still reach a silent bridge later, through the others.
            replies |= _answers_to(call) or {name: NO_ANSWER if call.was_sent or self._is_to_fleet else NOT_SENT}
        return replies if self._is_with_planner else replies | dict.fromkeys(sorted(self._superseded), SUPERSEDED)

    def close(self) -> None:
        for call in self._calls.values():
            call.close()

    def _call(self, names: Sequence[str]) -> dict[str, Call]:
        request = OrderService.Request(parameters=[parameter.to_parameter_msg() for parameter in self._given])
        return {name: Call(self._node, name, ORDER_SERVICE, OrderService, request, self._timeout_s) for name in names}


def _answers_to(call: Call) -> Answers:
    answers = json.loads(call.response.result.reason) if call.response else {}
    return {name: read_reply(reply) for name, reply in answers.items()}
