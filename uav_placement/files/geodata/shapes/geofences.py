"""The geofences that QGroundControl, Mission Planner and MAVProxy save.

pymavlink's loader of `QGC WPL 110` files neither joins corners nor names a bad line.
"""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from uav_placement.files.geodata.shapes.geometry import Feature, expect, position
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

_SUFFIXES = (".fen", ".poly")
_NUMBER = r"([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"  # older Mission Planners write the computer's decimal mark
_PAIR = re.compile(rf"{_NUMBER}\s+{_NUMBER}")
_SAVED_BY = re.compile(r"\s*#saved by (Mission|APM) Planner")
_TABLE_HEADER = re.compile(r"(?i)\s*#.*\b(lat|latitude|x|east|easting)\b")  # such as "# lat lon"
_FIRST_LINE = "QGC WPL"
# MAV_CMD_NAV_FENCE_*, and whether each is an inclusion.
_CORNERS = {5001: True, 5002: False}
_CIRCLES = {5003: True, 5004: False}
_CIRCLE_AROUND_HOME = 5005
_COLUMNS = 12


def qgc_features(plan: dict[str, Any]) -> Iterator[Feature]:
    fence = expect(dict, plan.get("geoFence", plan), "geoFence")
    polygons = expect(list, fence.get("polygons"), "geoFence.polygons")
    if fence.get("polygon"):  # version 1 had one inclusion polygon
        polygons = [*polygons, fence]
    for index, shape in enumerate(polygons):
        place = f"geoFence.polygons[{index}]"
        shape = expect(dict, shape, place)
        ring = [position(lat_lon, place)[::-1] for lat_lon in expect(list, shape.get("polygon"), place)]
        yield Feature("polygon", [ring], place, {"inclusion": shape.get("inclusion", True)}, binding=True)
    for index, shape in enumerate(expect(list, fence.get("circles"), "geoFence.circles")):
        place = f"geoFence.circles[{index}]"
        shape = expect(dict, shape, place)
        circle = expect(dict, shape.get("circle"), place)
        properties = {"inclusion": shape.get("inclusion", True), "radius": circle.get("radius", "missing")}
        yield Feature("point", [[position(circle.get("center"), place)[::-1]]], place, properties, binding=True)


def text_fence_features(text: str, suffix: str) -> list[Feature] | None:
    """None for a table."""
    if text.lstrip().startswith(_FIRST_LINE):
        return _item_features(text)
    return _point_features(text, suffix)


def _point_features(text: str, suffix: str) -> list[Feature] | None:
    """Lines of `lat lon`: a fence with its return point, or a drawn polygon. None for what may as well be a table."""
    is_declared = suffix in _SUFFIXES or bool(_SAVED_BY.match(text))
    if not is_declared and _TABLE_HEADER.match(text):
        return None
    try:
        points = [_lon_lat(number, line) for number, line in _lines(text)]
    except InputError:
        if is_declared:
            raise
        return None
    if suffix != ".poly" and len(points) >= 5 and points[1] == points[-1]:
        return [Feature("polygon", [points[1:]], "the fence", {"inclusion": True}, binding=True)]
    if not is_declared:
        return None
    is_closed = len(points) >= 4 and points[0] == points[-1]
    if suffix == ".poly" or (is_closed and suffix != ".fen"):
        # It does not say which side to stay on, so it serves as an area or as a zone.
        return [Feature("polygon", [points], "the polygon", binding=True)]
    raise InputError("a fence is a return point, at least 3 corners, and the first corner again; is it cut short?")


def _lines(text: str) -> list[tuple[int, str]]:
    numbered = enumerate(map(str.strip, text.splitlines()), start=1)
    return [(number, line) for number, line in numbered if line and not line.startswith("#")]


def _lon_lat(number: int, line: str) -> Point2:
    if pair := _PAIR.fullmatch(line):
        lat, lon = (float(value.replace(",", ".")) for value in pair.groups())
        if abs(lat) <= 90 and abs(lon) <= 180:
            return lon, lat
    raise InputError(
        f"line {number}: expected a latitude and a longitude as Mission Planner saves them, got {line[:60]!r}"
    )


class _Item(NamedTuple):
    line: int
    command: int
    size: float  # the number of a polygon's corners, or a circle's radius in metres
    lon_lat: Point2


def _item_features(text: str) -> list[Feature]:
    """The fence items among mission items."""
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
        if not line or line.startswith(("#", _FIRST_LINE)):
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
