"""Carries one of the page's orders to the services that `uav-placement order` calls, without ever waiting."""

import time
from collections.abc import Collection
from typing import Any

from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.state import Order, Reply
from uav_placement.nodes.marking.service import NO_PLANNER, call_mark
from uav_placement.nodes.orders.calls import Calls, TemporaryClients, summarize
from uav_placement.nodes.page.desk import FLEET
from uav_placement.nodes.page.sight import Sight

_TIMEOUT_S = 8.0
_MARKING_TIMEOUT_S = 10.0


class ServiceDelivery:
    """An order to the fleet goes to the planner, and to each bridge if that is silent or does not answer."""

    def __init__(self, node: Any, order: Order, target: str) -> None:
        self._clients, self._order = TemporaryClients(node), order
        self._is_for_planner = target == FLEET
        self._calls = Calls(self._clients, [target], order, _TIMEOUT_S)
        self._refusals: dict[str, Reply] = {}

    def advance(self, sight: Sight) -> Reply | None:
        if not self._is_for_planner:
            return summarize(self._calls.replies() | self._refusals) if self._calls.is_done() else None
        if sight.has_planner and not self._calls.is_done():
            return None
        if reply := self._calls.replies()[FLEET]:
            return reply
        self._is_for_planner = False
        names = [state.name for state in sight.vehicles if state.name not in self._refusals]
        self._calls = Calls(self._clients, names, self._order, _TIMEOUT_S, is_fleets=True)
        return self.advance(sight)

    def yield_to_newer(self, names: Collection[str]) -> None:
        """Or going to the bridges, seconds later, would undo the newer order."""
        if self._is_for_planner and self._order is not Order.ACKNOWLEDGE:
            self._refusals |= dict.fromkeys(names, Reply.unconfirmed("a newer order took its place"))

    def close(self) -> None:
        self._clients.destroy()


class ChangeDelivery:
    """A change to the markings goes to the planner alone."""

    def __init__(self, node: Any, change: Change) -> None:
        self._clients = TemporaryClients(node)
        self._call = call_mark(self._clients, change, _MARKING_TIMEOUT_S)

    def advance(self, sight: Sight) -> Reply | None:
        return (self._call.reply or NO_PLANNER) if self._call.advance(time.monotonic()) else None

    def yield_to_newer(self, names: Collection[str]) -> None:
        """No order undoes it."""

    def close(self) -> None:
        self._clients.destroy()
