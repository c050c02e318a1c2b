"""The items of an autopilot's mission, fence and rally points, and how ours are told from a user's own."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from uav_placement.mavlink.wire.protocol import Message, mavlink

# A fence holds nothing but places, so ours are known by each coordinate's last digit, which is worth a centimetre.
_LAT_MARK, _LON_MARK = 7, 3
_OUR_COMMANDS_WITHOUT_A_PLACE = (mavlink.MAV_CMD_DO_LAND_START, mavlink.MAV_CMD_DO_JUMP)


class Kind(IntEnum):
    MISSION = mavlink.MAV_MISSION_TYPE_MISSION
    FENCE = mavlink.MAV_MISSION_TYPE_FENCE
    RALLY_POINTS = mavlink.MAV_MISSION_TYPE_RALLY

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Item(NamedTuple):
    """Named as in MISSION_ITEM_INT: `x` and `y` are latitude and longitude in 1e-7 degrees."""

    command: int
    frame: int = mavlink.MAV_FRAME_MISSION
    param1: float = 0.0
    param2: float = 0.0
    param3: float = 0.0
    param4: float = 0.0
    x: int = 0
    y: int = 0
    z: float = 0.0
    autocontinue: int = 1

    @classmethod
    def at(cls, command: int, lat: float, lon: float, alt_amsl: float = 0.0) -> "Item":
        """One of ours."""
        x, y = round(lat * 1e7) // 10 * 10 + _LAT_MARK, round(lon * 1e7) // 10 * 10 + _LON_MARK
        return cls(command, mavlink.MAV_FRAME_GLOBAL, x=x, y=y, z=alt_amsl)

    @classmethod
    def from_message(cls, message: Message) -> "Item":
        return cls(*(getattr(message, name) for name in cls._fields))

    def message(self, address: tuple[int, int], index: int, kind: int) -> Message:
        is_current = index == 0 and kind == Kind.MISSION
        head = (index, self.frame, self.command, is_current, self.autocontinue)
        parameters = (self.param1, self.param2, self.param3, self.param4, self.x, self.y, self.z)
        return mavlink.MAVLink_mission_item_int_message(*address, *head, *parameters, kind)


def are_same(kind: Kind, one: Sequence[Item], other: Sequence[Item]) -> bool:
    if kind is Kind.FENCE:  # an autopilot keeps no more than this of each item
        first, second = ([(item.command, item.x, item.y, item.param1) for item in items] for items in (one, other))
        return first == second
    return repr(list(one)) == repr(list(other))  # as text, a NaN equals itself


def are_ours(items: Sequence[Item]) -> bool:
    """Whether they can be replaced with no loss to anyone, as an empty list can."""
    return all(
        (item.x % 10, item.y % 10) == (_LAT_MARK, _LON_MARK) or item.command in _OUR_COMMANDS_WITHOUT_A_PLACE
        for item in items
    )
