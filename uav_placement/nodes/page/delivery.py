"""Carries one of the page's orders to the services that `uav-placement order` calls, without ever waiting."""

import time
from collections.abc import Collection, Sequence
from typing import Any

from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.state import Order, Reply
from uav_placement.nodes.marking.service import NO_PLANNER, call_mark
from uav_placement.nodes.orders.calls import Calls, summarize
from uav_placement.nodes.orders.operator import grounded_refusals
from uav_placement.nodes.page.desk import FLEET
from uav_placement.nodes.page.sight import Sight

_TIMEOUT_S = 8.0
_MARKING_TIMEOUT_S = 10.0


class ServiceDelivery:
    """An order to the fleet goes to the planner, and to each bridge if that is silent or does not answer."""

    def __init__(self, node: Any, order: Order, target: str) -> None:
        self._clients, self._order = _Clients(node), order
        self._is_for_planner = target == FLEET
        self._calls = self._call([target])
        self._refusals: dict[str, Reply] = {}

    def advance(self, sight: Sight) -> Reply | None:
        if not self._is_for_planner:
            return summarize(self._calls.replies() | self._refusals) if self._calls.is_done() else None
        if sight.has_planner and not self._calls.is_done():
            return None
        if reply := self._calls.replies()[FLEET]:
            return reply
        self._is_for_planner = False
        self._refusals |= grounded_refusals(self._order, sight.vehicles)
        self._calls = self._call([state.name for state in sight.vehicles if state.name not in self._refusals])
        return self.advance(sight)

    def yield_to_newer(self, names: Collection[str]) -> None:
        """Or going to the bridges, seconds later, would undo the newer order."""
        if self._is_for_planner and self._order is not Order.ACKNOWLEDGE:
            self._refusals |= dict.fromkeys(names, Reply.unconfirmed("a newer order took its place"))

    def close(self) -> None:
        self._clients.destroy()

    def _call(self, names: Sequence[str]) -> Calls:
        return Calls(self._clients, names, self._order, _TIMEOUT_S)


class ChangeDelivery:
    """A change to the markings goes to the planner alone."""

    def __init__(self, node: Any, change: Change) -> None:
        self._clients = _Clients(node)
        self._call = call_mark(self._clients, change, _MARKING_TIMEOUT_S)

    def advance(self, sight: Sight) -> Reply | None:
        return (self._call.reply or NO_PLANNER) if self._call.advance(time.monotonic()) else None

    def yield_to_newer(self, names: Collection[str]) -> None:
        """No order undoes it."""

    def close(self) -> None:
        self._clients.destroy()


class _Clients:
    """Stands in for the node, which would keep every order's clients for the rest of the flight."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._made: list[Any] = []

    def create_client(self, *arguments: Any) -> Any:
        self._made.append(self._node.create_client(*arguments))
        return self._made[-1]

    def destroy(self) -> None:
        for client in self._made:
            self._node.destroy_client(client)
