"""Single markers."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

_LISTS = (Marker.POINTS, Marker.LINE_LIST, Marker.SPHERE_LIST, Marker.CUBE_LIST, Marker.TRIANGLE_LIST)


def point(at: Sequence[float]) -> Point:
    return Point(x=float(at[0]), y=float(at[1]), z=float(at[2]) if len(at) > 2 else 0.0)


def rgb(colour: str) -> list[float]:
    return [channel / 255 for channel in bytes.fromhex(colour[1:])]


def marker(namespace: str, kind: int, colour: str, size_m: float, alpha: float = 1.0, **fields: Any) -> Marker:
    red, green, blue = rgb(colour)
    scale = {
        Marker.LINE_LIST: Vector3(x=size_m),
        Marker.POINTS: Vector3(x=size_m, y=size_m),
        Marker.TEXT_VIEW_FACING: Vector3(x=size_m / 2, z=size_m),  # x is the width of a space
    }.get(kind, Vector3(x=size_m, y=size_m, z=size_m))
    return Marker(ns=namespace, type=kind, scale=scale, color=ColorRGBA(r=red, g=green, b=blue, a=alpha), **fields)


def lines(namespace: str, colour: str, width_m: float, segments: Iterable[Sequence[Any]], alpha: float = 1.0) -> Marker:
    points = [point(end) for segment in segments for end in segment]
    return marker(namespace, Marker.LINE_LIST, colour, width_m, alpha, points=points)


def label(
    namespace: str, index: int, rows: Sequence[str], at: Sequence[float], colour: str, size_m: float, gap: int = 1
) -> Marker:
    """RViz centres a text, so empty rows below it keep it above `at` in every view. `gap` counts half rows."""
    text = "\n".join([*rows, *[""] * (len(rows) + gap)])
    # RViz's font has only ASCII, so accents are dropped and any other letter becomes a question mark.
    letters = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    plain, pose = letters.encode("ascii", "replace").decode(), Pose(position=point(at))
    return marker(namespace, Marker.TEXT_VIEW_FACING, colour, size_m, id=index, pose=pose, text=plain)


def replacing_all(markers: Iterable[Marker], stamp: Time, frame: str) -> MarkerArray:
    """The array starts by deleting all, so whatever has gone vanishes."""
    sent = [Marker(action=Marker.DELETEALL), *(each for each in markers if each.points or each.type not in _LISTS)]
    for each in sent:
        each.header = Header(stamp=stamp, frame_id=frame)
    return MarkerArray(markers=sent)
