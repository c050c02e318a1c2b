"""One point, line or polygon, as every reader of a vector format gives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from uav_placement.files.text import note
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

Bounds = tuple[float, float, float, float]  # west, south, east, north
Kind = Literal["point", "line", "polygon"]
KINDS: dict[str, Kind] = {"Point": "point", "LineString": "line", "Polygon": "polygon"}
_MOST_NAMED = 3


@dataclass(frozen=True)
class Feature:
    kind: Kind
    parts: list[list[Point2]]  # a polygon's outline and then its holes; else one list
    place: str  # for messages; the shapes of one multi-geometry share it
    properties: dict[str, Any] = field(default_factory=dict)
    times: Sequence[str] = ()  # of a line's points
    binding: bool = False  # an autopilot's fence, every inclusion of which must hold at once
    folders: tuple[str, ...] = ()  # the KML folders and documents around it, or its layer; the outermost first


def shapeless(place: str, properties: dict[str, Any]) -> Feature:
    """Stands for a record without geometry, until it is reported. It has no parts."""
    return Feature("point", [], place, properties)


def note_shapeless(path: Path, records: Sequence[Feature]) -> None:
    if records:
        named = "; ".join(record.place + values_of(record) for record in records[:_MOST_NAMED])
        note(path, f"{len(records):,} feature(s) have no geometry, and are left out: {named}")


def values_of(feature: Feature) -> str:
    """For a message, so that its reader sees what would be missing."""
    values = ", ".join(f"{key}: {value}" for key, value in feature.properties.items() if value not in (None, ""))
    return f" [{values[:80]}]" if values else ""


def envelope(feature: Feature) -> Bounds | None:
    points = [point for ring in feature.parts for point in ring]
    if not points:
        return None
    xs, ys = zip(*points, strict=True)
    return min(xs), min(ys), max(xs), max(ys)


def overlap(one: Bounds, other: Bounds) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def position(pair: Any, place: str) -> Point2:
    """The first two numbers of a list that a file gives."""
    try:
        x, y = (float(value) for value in pair[:2] if not isinstance(value, bool))
    except (TypeError, ValueError, KeyError, OverflowError):
        x = y = math.nan
    if isinstance(pair, str) or not math.isfinite(x + y):
        raise InputError(f"{place}: expected a longitude and a latitude, got {str(pair)[:60]}")
    return x, y


def expect(kind: type, value: Any, place: str) -> Any:
    """A JSON list or object, or an empty one for null."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{place}: expected {'a list' if kind is list else 'an object'}, got {str(value)[:60]}")
    return value or kind()
