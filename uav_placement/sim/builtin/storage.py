"""What the built-in vehicle keeps across a reboot: its parameters, fences and rally points."""

from typing import Any, NamedTuple

from uav_placement.mavlink.wire.protocol import Message, mavlink

# As in PX4 SITL. An int is an integer parameter.
PX4_PARAMETERS: dict[str, float] = {
    "COM_DISARM_LAND": 2.0,
    "COM_DLL_EXCEPT": 0,
    "COM_DL_LOSS_T": 10,
    "COM_LOW_BAT_ACT": 3,
    "COM_TAKEOFF_ACT": 0,
    "GF_ACTION": 2,
    "GF_MAX_HOR_DIST": 0.0,
    "GF_MAX_VER_DIST": 0.0,
    "NAV_DLL_ACT": 0,
    "RTL_LAND_DELAY": 0.0,
    "RTL_MIN_DIST": 10.0,
    "RTL_RETURN_ALT": 30.0,
    "RTL_TYPE": 0,
}


class StoredItem(NamedTuple):
    command: int
    lat: float
    lon: float
    size: float = 0.0  # a polygon's number of corners, or a circle's radius in metres


class VehicleStorage:
    """Serves downloads over the mission protocol. Like PX4, it ends one in which an item is asked for out of turn."""

    def __init__(self, mav: Any) -> None:
        self.fence: list[StoredItem] = []
        self.rally_points: list[StoredItem] = []
        self._mav = mav
        self._listed_kind: int | None = None
        self._next_index = 0

    def receive(self, message: Message) -> None:
        asker = (message.get_srcSystem(), message.get_srcComponent())
        if message.get_type() == "MISSION_REQUEST_LIST":
            self._listed_kind = message.mission_type
            self._next_index = 0
            self._mav.mission_count_send(*asker, len(self._items(message.mission_type)), message.mission_type)
        elif message.get_type() == "MISSION_REQUEST_INT" and message.mission_type == self._listed_kind:
            self._send_item(asker, message.mission_type, message.seq)
        elif message.get_type() == "MISSION_ACK" and message.mission_type == self._listed_kind:
            self._listed_kind = None

    def _items(self, kind: int) -> list[StoredItem]:
        by_kind = {mavlink.MAV_MISSION_TYPE_FENCE: self.fence, mavlink.MAV_MISSION_TYPE_RALLY: self.rally_points}
        return by_kind.get(kind, [])

    def _send_item(self, asker: tuple[int, int], kind: int, index: int) -> None:
        items = self._items(kind)
        if index not in (self._next_index - 1, self._next_index) or index >= len(items):
            self._listed_kind = None
            self._mav.mission_ack_send(*asker, mavlink.MAV_MISSION_ERROR, kind)
            return
        self._next_index = index + 1
        item = items[index]
        place = (round(item.lat * 1e7), round(item.lon * 1e7), 0.0)
        frame = mavlink.MAV_FRAME_GLOBAL
        self._mav.mission_item_int_send(*asker, index, frame, item.command, 0, 0, item.size, 0, 0, 0, *place, kind)
