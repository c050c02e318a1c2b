"""The built-in vehicle's mission, fence and rally points, which it sends and takes as PX4 does."""

import math
from itertools import groupby, pairwise
from typing import Any

from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.routes import Touchdown
from uav_placement.mavlink.storage.geofence import MOST_ITEMS, Geofence
from uav_placement.mavlink.storage.items import Item, Kind
from uav_placement.mavlink.storage.route_missions import PX4_TURN_DEG_S
from uav_placement.mavlink.wire.protocol import Message, mavlink
from uav_placement.model.arrays import Point3
from uav_placement.model.site.origin import Origin

_ROOM = {Kind.MISSION: 500, Kind.FENCE: MOST_ITEMS, Kind.RALLY_POINTS: 32}
_RETRY_S, _TIMEOUT_S = 0.25, 5.0


class MissionServer:
    """An upload replaces a list only once it is whole. A download ends if an item is asked for out of turn."""

    def __init__(self, mav: Any, origin: Origin) -> None:
        self.lists: dict[Kind, list[Item]] = {kind: [] for kind in Kind}
        self.fence = Geofence()
        self.route: LostLinkRoute | None = None  # None without a mission that lands and keeps to the fence
        self.timeout_s = _TIMEOUT_S
        self._mav, self._origin = mav, origin
        self._partner, self._kind = (0, 0), Kind.MISSION
        self._next_to_send: int | None = None
        self._expected_count: int | None = None
        self._arrived: list[Item] = []
        self._silent_s = 0.0
        self._asked_s_ago = 0.0

    def store(self, kind: Kind, items: list[Item]) -> None:
        self.lists[kind] = items
        if kind is Kind.FENCE:
            self.fence = Geofence.from_items(items, self._origin)
        self.route = self._route()

    def step(self, seconds: float) -> None:
        self._silent_s += seconds
        self._asked_s_ago += seconds
        if self._silent_s > self.timeout_s:
            self._next_to_send = self._expected_count = None
        elif self._expected_count is not None and self._asked_s_ago > _RETRY_S * self.timeout_s / _TIMEOUT_S:
            self._ask()

    def receive(self, message: Message) -> None:
        name = message.get_type()
        if getattr(message, "mission_type", None) not in _ROOM:
            return
        if name == "MISSION_REQUEST_LIST" and self._expected_count is not None:
            return  # it is busy, and this does not keep a dead upload alive
        kind, self._silent_s = Kind(message.mission_type), 0.0
        self._partner = (message.get_srcSystem(), message.get_srcComponent())
        if name == "MISSION_REQUEST_LIST":
            self._kind, self._next_to_send = kind, 0
            self._mav.mission_count_send(*self._partner, len(self.lists[kind]), kind)
        elif name == "MISSION_COUNT":
            self._begin_upload(kind, message.count)
        elif kind is not self._kind:
            return
        elif name == "MISSION_REQUEST_INT" and self._next_to_send is not None:
            self._send_item(message.seq, self._next_to_send)
        elif name == "MISSION_ITEM_INT":
            self._take_item(message)
        elif name == "MISSION_ACK":
            self._next_to_send = None
            if message.type == mavlink.MAV_MISSION_OPERATION_CANCELLED:
                self._expected_count = None

    def _send_item(self, index: int, next_index: int) -> None:
        items = self.lists[self._kind]
        if index not in (next_index - 1, next_index) or index >= len(items):
            self._next_to_send = None
            self._answer(mavlink.MAV_MISSION_ERROR, self._kind)
        else:
            self._next_to_send = index + 1
            self._mav.send(items[index].message(self._partner, index, self._kind))

    def _begin_upload(self, kind: Kind, count: int) -> None:
        if self._expected_count is not None and self._arrived:
            self._answer(mavlink.MAV_MISSION_ERROR, kind)
        elif count > _ROOM[kind]:
            self._answer(mavlink.MAV_MISSION_NO_SPACE, kind)
        else:
            self._kind, self._next_to_send, self._expected_count, self._arrived = kind, None, count, []
            self._go_on()

    def _take_item(self, message: Message) -> None:
        if self._expected_count is None:
            # It takes any repeat of the item that it got last for one whose acknowledgement was lost.
            is_repeat = message.seq + 1 == len(self._arrived)
            self._answer(mavlink.MAV_MISSION_ACCEPTED if is_repeat else mavlink.MAV_MISSION_ERROR, self._kind)
        elif message.seq == len(self._arrived):
            self._arrived.append(Item.from_message(message))
            self._go_on()

    def _go_on(self) -> None:
        if len(self._arrived) == self._expected_count:
            self._expected_count = None
            self.store(self._kind, list(self._arrived))
            self._answer(mavlink.MAV_MISSION_ACCEPTED, self._kind)
        else:
            self._ask()

    def _ask(self) -> None:
        self._asked_s_ago = 0.0
        self._mav.mission_request_int_send(*self._partner, len(self._arrived), self._kind)

    def _answer(self, result: int, kind: Kind) -> None:
        self._mav.mission_ack_send(*self._partner, result, kind)

    def _route(self) -> LostLinkRoute | None:
        """Several headings at one place are a wait."""
        items = [item for item in self.lists[Kind.MISSION] if item.frame != mavlink.MAV_FRAME_MISSION]
        if not items or items[-1].command != mavlink.MAV_CMD_NAV_LAND or any(abs(item.x) > 90e7 for item in items):
            return None
        waypoints: list[Point3] = []
        wait_s, wait_at = 0.0, 0
        for point, group in groupby(items[:-1], self._in_map):
            turns_deg = [(after.param4 - before.param4) % 360 for before, after in pairwise(group)]
            if turn_deg := sum(filter(math.isfinite, turns_deg)):
                wait_s, wait_at = turn_deg / PX4_TURN_DEG_S, len(waypoints)
            waypoints.append(point)
        waypoints.append(Touchdown(*self._in_map(items[-1])))
        is_barred = any(self.fence.bars([point]) for point in waypoints)
        return None if is_barred else LostLinkRoute(tuple(waypoints), wait_s, wait_at)

    def _in_map(self, item: Item) -> Point3:
        x, y = self._origin.to_map(item.x / 1e7, item.y / 1e7)
        return float(x), float(y), item.z - self._origin.ground_amsl
