"""Airspace that is drawn as a solid: a floor, a roof, and upright walls."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.model.arrays import Point2

Edge = frozenset[Point2]  # its two ends, or one point


def seen_from_above(features: Sequence[Feature]) -> Iterator[Feature]:
    """Without the walls on a face's edges, or a face that repeats. Any other wall stays, to be refused."""
    for _, record in groupby(features, key=lambda shape: (shape.place, shape.folders, shape.properties)):
        shapes = list(record)
        yield from _without_walls(shapes) if len(shapes) > 1 else shapes


def _without_walls(shapes: list[Feature]) -> Iterator[Feature]:
    faces = [shape for shape in shapes if shape.kind == "polygon" and not _is_wall(shape)]
    edges = {edge for face in faces for ring in face.parts for edge in _edges(ring)}
    corners = {frozenset([corner]) for edge in edges for corner in edge}
    footings = edges | corners
    seen = set[tuple[frozenset[Edge], ...]]()
    for shape in shapes:
        if shape.kind != "polygon":
            yield shape
        elif _is_wall(shape):
            if frozenset(shape.parts[0]) not in footings:
                yield shape
        elif (rings := tuple(map(_edges, shape.parts))) not in seen:
            seen.add(rings)
            yield shape


def _is_wall(polygon: Feature) -> bool:
    return len(polygon.parts) == 1 and len(set(polygon.parts[0])) < 3


def _edges(ring: list[Point2]) -> frozenset[Edge]:
    """The same from whichever corner, and whichever way round, the ring is drawn."""
    pairs = zip(ring, ring[1:] + ring[:1], strict=True)
    return frozenset(frozenset(pair) for pair in pairs if pair[0] != pair[1])
