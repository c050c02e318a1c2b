"""The fence items of a `QGC WPL 110` file. pymavlink's loader neither joins corners nor names a bad line."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

FIRST_LINE = "QGC WPL"
# MAV_CMD_NAV_FENCE_*, and whether each is an inclusion.
_CORNERS = {5001: True, 5002: False}
_CIRCLES = {5003: True, 5004: False}
_CIRCLE_AROUND_HOME = 5005
_COLUMNS = 12


class _Item(NamedTuple):
    line: int
    command: int
    size: float  # the number of a polygon's corners, or a circle's radius in metres
    lon_lat: Point2


def fence_item_features(text: str) -> list[Feature]:
    features = []
    items = _items(text)
    for item in items:
        if item.command in _CORNERS:
            features.append(_polygon(item, items))
        elif item.command in _CIRCLES:
            properties = {"inclusion": _CIRCLES[item.command], "radius": item.size}
            features.append(Feature("point", [[item.lon_lat]], f"line {item.line}", properties, binding=True))
        elif item.command == _CIRCLE_AROUND_HOME:
            raise InputError(f"line {item.line}: a circle around home has no fixed place; draw an inclusion circle")
    if not features:
        raise InputError("a list of waypoints without fence items; in Mission Planner, choose FENCE before saving")
    return features


def _polygon(first: _Item, rest: Iterator[_Item]) -> Feature:
    """Only the count in each corner tells where one polygon ends and the next begins."""
    if not (3 <= first.size < 2**16 and first.size.is_integer()):
        raise InputError(f"line {first.line}: a polygon needs at least 3 corners, but its count is {first.size:g}")
    corners = [first, *islice(rest, int(first.size) - 1)]
    alike = [corner for corner in corners if (corner.command, corner.size) == (first.command, first.size)]
    if len(alike) != first.size:
        raise InputError(f"line {first.line}: a polygon of {first.size:g} corners starts here, but has {len(alike)}")
    ring = [corner.lon_lat for corner in corners]
    return Feature("polygon", [ring], f"line {first.line}", {"inclusion": _CORNERS[first.command]}, binding=True)


def _items(text: str) -> Iterator[_Item]:
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line.startswith(("#", FIRST_LINE)):
            continue
        try:
            values = [float(cell) for cell in line.split()]
        except ValueError:
            values = []
        if len(values) != _COLUMNS or not values[3].is_integer():
            raise InputError(f"line {number}: expected the {_COLUMNS} numbers of a mission item, got {line[:60]!r}")
        item = _Item(number, int(values[3]), values[4], (values[9], values[8]))
        if item.command in _CORNERS | _CIRCLES and not math.isfinite(sum(item.lon_lat)):
            raise InputError(f"line {number}: a fence item without a position")
        yield item
