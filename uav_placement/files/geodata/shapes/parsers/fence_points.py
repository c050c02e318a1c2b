"""Mission Planner's and MAVProxy's lists of `lat lon`: a fence with its return point, or a drawn polygon."""

import re

from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

_SUFFIXES = (".fen", ".poly")
_NUMBER = r"([-+]?\d+(?:[.,]\d*)?(?:[eE][-+]?\d+)?)"  # older Mission Planners write the computer's decimal mark
_PAIR = re.compile(rf"{_NUMBER}\s+{_NUMBER}")
_SAVED_BY = re.compile(r"\s*#saved by (Mission|APM) Planner")
_TABLE_HEADER = re.compile(r"(?i)\s*#.*\b(lat|latitude|x|east|easting)\b")  # such as "# lat lon"


def may_be_fence_points(start: str, suffix: str) -> bool:
    """By the start of a text, so that a large table need not be read."""
    lines = _lines(start)
    begins_with_pair = bool(lines and _PAIR.fullmatch(lines[0][1]))
    return _is_declared(start, suffix) or (begins_with_pair and not _TABLE_HEADER.match(start))


def fence_point_features(text: str, suffix: str) -> list[Feature] | None:
    """None for what may as well be a table without a header."""
    is_declared = _is_declared(text, suffix)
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


def _is_declared(text: str, suffix: str) -> bool:
    return suffix in _SUFFIXES or bool(_SAVED_BY.match(text))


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
