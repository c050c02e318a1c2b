"""Bends a straight leg up and down, so that it stays between the floor and the ceiling."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import shapely

from uav_placement.model.arrays import Point3
from uav_placement.model.site.heights import Heights

_SLACK_M = 0.1
_INSET = 0.2  # of the room between floor and ceiling; a bend right on a limit would need another beside it


def over_the_ground(heights: Heights, points: Sequence[Point3]) -> list[Point3]:
    """The points, which are within the limits, with bends between them where the ground needs any."""
    if heights.ground.is_flat:
        return list(points)
    route = [points[0]]
    for start, end in pairwise(points):
        route += [*_bends(heights, start, end), end]
    return route


def is_over_no_room(limits: Heights, planned: Heights, point: Point3, margin_m: float) -> bool:
    """Whether a vehicle is above the ceiling and over a tall building or a cliff, rather than beside it."""
    is_up_there = point[2] > max(limits.ceiling_at(point), planned.floor_at(point) - margin_m)
    return is_up_there and bool(shapely.intersects_xy(planned.closed, *point[:2]))


def _bends(heights: Heights, start: Point3, end: Point3) -> list[Point3]:
    """As Douglas and Peucker simplify a line: bend where it is worst, then treat both halves the same way."""
    points, floor_z, ceiling_z = heights.profile(start, end)
    if (points[:, 2] >= floor_z - _SLACK_M).all() and (points[:, 2] <= ceiling_z + _SLACK_M).all():
        return []
    inset_m = _INSET * np.maximum(ceiling_z - floor_z, 0.0)
    wanted_m = np.linspace(heights.height_at(start), heights.height_at(end), len(points))
    wanted_z = heights.ground.bare_z(points) + wanted_m
    bend_z = np.maximum(np.minimum(wanted_z, ceiling_z - inset_m), floor_z + inset_m)
    bend_z[[0, -1]] = start[2], end[2]
    ceiling_z = np.maximum(ceiling_z, floor_z)
    bends, legs = [], [(0, len(points) - 1)]
    while legs:
        first, last = legs.pop()
        between = slice(first + 1, last)
        line_z = np.linspace(bend_z[first], bend_z[last], last - first + 1)[1:-1]
        outside_m = np.maximum(floor_z[between] - line_z, line_z - ceiling_z[between])
        if outside_m.max(initial=0.0) > _SLACK_M:
            bends.append(worst := first + 1 + int(outside_m.argmax()))
            legs += [(first, worst), (worst, last)]
    return [(float(points[row, 0]), float(points[row, 1]), float(bend_z[row])) for row in sorted(bends)]
