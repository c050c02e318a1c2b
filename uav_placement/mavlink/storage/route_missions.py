"""A lost-link route as each autopilot's mission, written so that the old or the new is whole after every packet."""

import math
from collections.abc import Sequence

from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.mavlink.storage.items import Item
from uav_placement.mavlink.storage.mission_protocol import Write
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.model.arrays import Point3
from uav_placement.model.site.origin import Origin

# PX4's Return skips delays and hold times, and never counts a loop's rounds. But it does wait for a waypoint's
# heading, so it passes the time by turning on the spot. Its parameter for the rate is held to this.
PX4_TURN_DEG_S = 20.0
_LONGEST_TURN_DEG = 160.0  # with the heading that it still lacks, under half a turn
_PX4_ACCEPTANCE_M = 1.5
_LAND_START = Item(mavlink.MAV_CMD_DO_LAND_START)
_START_INDEX, _JUMP_INDEX, _FIRST_SLOT = 1, 2, 3  # in ArduCopter's mission, after its home
_FOR_EVER = -1


def px4_writes(route: LostLinkRoute, origin: Origin, return_height_m: float) -> list[Write]:
    """PX4 changes to a new mission only once it has all of it."""
    *aloft, pad = route.waypoints
    items = [_LAND_START]
    for index, point in enumerate(aloft):
        waypoint = _item(mavlink.MAV_CMD_NAV_WAYPOINT, point, origin)._replace(param2=_PX4_ACCEPTANCE_M)
        headings = _headings(route.wait_s) if route.wait_s and index == route.wait_at else [math.nan]
        items += [waypoint._replace(param4=heading) for heading in headings]
    # It would first climb to its return height over the landing's altitude, which has no other use.
    low_z = min(z for _, _, z in route.waypoints) - return_height_m
    return [Write([*items, _item(mavlink.MAV_CMD_NAV_LAND, (*pad[:2], low_z), origin)._replace(param4=math.nan)])]


def px4_climb_reset(pad: Point3, origin: Origin) -> list[Write]:
    """A mission that must never be flown, to be held for some seconds on the ground.

    PX4 fixes the height that its Return climbs to when it first holds a mission, at no less than its height then.
    So from a valley it would climb to the level of its pad. A landing without an altitude leaves that height unset.
    """
    return [Write([_LAND_START, _item(mavlink.MAV_CMD_NAV_LAND, (*pad[:2], math.nan), origin)])]


def arducopter_writes(route: LostLinkRoute, origin: Origin, stored: Sequence[Item], is_armed: bool) -> list[Write]:
    """ArduCopter overwrites its mission in place. So the route goes beside the old one, and a jump is changed last."""
    *aloft, pad = route.waypoints
    holds_s = (math.ceil(route.wait_s) * (index == route.wait_at) for index in range(len(aloft)))
    slot = [_item(mavlink.MAV_CMD_NAV_WAYPOINT, at, origin)._replace(param1=next(holds_s)) for at in aloft]
    slot.append(_item(mavlink.MAV_CMD_NAV_LAND, pad, origin))
    home, jump = _item(mavlink.MAV_CMD_NAV_WAYPOINT, pad, origin), _jump_to(_FIRST_SLOT)
    if not is_armed:
        return [Write([home, _LAND_START, jump, *slot])]
    if (in_use := _slot_in_use(stored)) is None:
        return [Write([home, jump, jump, *slot]), Write([_LAND_START], _START_INDEX)]
    first = _FIRST_SLOT if _FIRST_SLOT + len(slot) <= in_use.start else in_use.stop
    # Only a whole upload makes the list longer. It writes over the old route with the same items.
    write = Write(slot, first) if first + len(slot) <= len(stored) else Write([*stored[:first], *slot])
    return [write, Write([_jump_to(first)], _JUMP_INDEX)]


def _slot_in_use(stored: Sequence[Item]) -> range | None:
    if [item.command for item in stored[_START_INDEX:_FIRST_SLOT]] != [_LAND_START.command, mavlink.MAV_CMD_DO_JUMP]:
        return None
    first = max(int(stored[_JUMP_INDEX].param1), _FIRST_SLOT)
    landings = (index for index in range(first, len(stored)) if stored[index].command == mavlink.MAV_CMD_NAV_LAND)
    return next((range(first, index + 1) for index in landings), None)


def _jump_to(index: int) -> Item:
    return Item(mavlink.MAV_CMD_DO_JUMP, param1=index, param2=_FOR_EVER)


def _headings(wait_s: float) -> list[float]:
    """The turn to the first is not counted, since it may face that way already."""
    turn_deg = wait_s * PX4_TURN_DEG_S
    steps = math.ceil(turn_deg / _LONGEST_TURN_DEG)
    return [turn_deg * step / steps % 360 for step in range(steps + 1)]


def _item(command: int, point: Point3, origin: Origin) -> Item:
    lat, lon = origin.to_lat_lon(point[0], point[1])
    return Item.at(command, float(lat), float(lon), origin.ground_amsl + point[2])
