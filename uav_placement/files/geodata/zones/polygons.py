"""Polygons from corners that may cross themselves, read on the safe side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from uav_placement.model.errors import InputError

_THINNEST = 1e-12  # a hull's area over its squared length; less is rounding


def as_drawn(rings: Sequence[ArrayLike], key: str = "") -> shapely.Polygon:
    """The polygon with this outline and these holes. It may be invalid. `key` is the mission's, if it holds them."""
    outline, *holes = (np.reshape(ring, (-1, 2)) for ring in rings)
    if not _has_three_corners(outline):
        raise InputError("a polygon needs at least 3 different corners", key)
    shape = shapely.Polygon(outline, [hole for hole in holes if _has_three_corners(hole)])
    hull = shape.convex_hull
    if hull.area <= _THINNEST * hull.length**2:
        raise InputError("the corners lie on one line", key)
    return shape


def mended(shape: shapely.Polygon, keeps_out: bool) -> BaseGeometry:
    """A zone is all that the corners could mean, and an area only what they surely mean, which may be nothing."""
    if shape.is_valid:
        return shape
    outline, holes = shape.exterior, list(shape.interiors)
    all_of_holes = [_all_that_it_could_hold(hole) for hole in holes]
    if not keeps_out:
        return _what_it_surely_holds(outline).difference(_joined(all_of_holes))
    # A hole that strays outside the outline, or into another hole, may be more of the zone.
    in_one_hole = _joined([_what_it_surely_holds(hole) for hole in holes]).difference(_overlaps(all_of_holes))
    surely_open = in_one_hole.intersection(_what_it_surely_holds(outline))
    whole = _joined([_all_that_it_could_hold(outline), *all_of_holes])
    return whole.difference(_joined(polygons_of(surely_open)))


def polygons_of(shapes: Any) -> list[shapely.Polygon]:
    """Of one shape or a list of them, without the lines and points that cutting leaves."""
    parts = shapely.get_parts(shapely.get_parts(shapes)) if isinstance(shapes, BaseGeometry) or len(shapes) else ()
    return [part for part in parts if part.area > 0]


def _has_three_corners(ring: Any) -> bool:
    return len(set(map(tuple, ring.tolist()))) >= 3


def _joined(shapes: Sequence[BaseGeometry]) -> BaseGeometry:
    return shapely.union_all([shapely.Polygon(), *polygons_of(shapes)])


def _faces(ring: shapely.LinearRing) -> Any:
    """The pieces of ground that the ring closes off."""
    pieces_of_line = shapely.get_parts(shapely.union_all([shapely.LineString(ring.coords)]))
    return shapely.get_parts(shapely.polygonize(pieces_of_line))


def _what_it_surely_holds(ring: shapely.LinearRing) -> BaseGeometry:
    """The ground that it goes round an odd number of times, which every rule of filling takes."""
    faces = _faces(ring)
    x, y = shapely.get_coordinates(shapely.point_on_surface(faces)).T
    by_parity = shapely.Polygon(ring)
    shapely.prepare(by_parity)
    return _joined(faces[shapely.contains_xy(by_parity, x, y)])


def _all_that_it_could_hold(ring: shapely.LinearRing) -> BaseGeometry:
    """Two edges that cross may come from corners in the wrong order, so the ground between their ends counts too."""
    corners = shapely.get_coordinates(ring)
    ends = np.stack([corners[:-1], corners[1:]], axis=1)
    edges = shapely.linestrings(ends)
    one, other = shapely.STRtree(edges).query(edges, predicate="crosses")
    four_ends = np.concatenate([ends[one], ends[other]], axis=1)[one < other]
    between = [shapely.MultiPoint(points).convex_hull for points in four_ends]
    filled = _joined([*_faces(ring), *between])
    if filled.is_empty:  # it only runs back along itself
        filled = ring.convex_hull
    return _joined([shapely.Polygon(part.exterior) for part in polygons_of(filled)])


def _overlaps(shapes: Sequence[BaseGeometry]) -> BaseGeometry:
    if not shapes:
        return shapely.Polygon()
    pairs = shapely.STRtree(shapes).query(shapes, predicate="intersects").T
    return _joined([shapes[one].intersection(shapes[other]) for one, other in pairs if one < other])
