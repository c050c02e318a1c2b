"""Spreads the people of polygons, such as census blocks, evenly over them."""

from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.places import METRES_PER_DEGREE
from uav_placement.model.arrays import Floats, Ints

FINEST_STEP_M = 50.0
MOST_POINTS = 150_000  # beside one for each part of a polygon
_Shapes = NDArray[np.object_]


def spread(polygons: Sequence[BaseGeometry], people: Floats) -> tuple[Floats, Floats, Ints]:
    """Points in longitude and latitude, each one's share of its polygon's area, and the index of that polygon.

    Points lie inside their polygon, in rows about `FINEST_STEP_M` apart, or farther where `MOST_POINTS` demands it.
    A polygon without area gets one point, and so does each part of one without people. None may be empty.
    """
    shapes = np.empty(len(polygons), dtype=object)
    shapes[:] = list(polygons)
    parts, owners = _sound_parts(shapes)
    _, south, _, north = shapely.bounds(parts).T
    widths = np.cos(np.radians((south + north) / 2)).clip(0.01)  # of a degree of longitude, in degrees of latitude
    areas_m2 = shapely.area(parts) * widths * METRES_PER_DEGREE**2
    totals_m2 = np.bincount(owners, areas_m2, len(shapes))
    densities = np.nan_to_num(np.asarray(people, dtype=float))[owners].clip(0) / totals_m2[owners]
    steps_deg = _steps_m(parts, areas_m2, densities) / METRES_PER_DEGREE

    points, lengths, part_of = _along_rows(parts, steps_deg / widths, steps_deg)
    missed = np.setdiff1d(np.arange(len(parts)), part_of)
    points = np.vstack([points, _one_point_in(parts[missed])])
    lengths, part_of = np.r_[lengths, np.ones(len(missed))], np.r_[part_of, missed]
    shares = lengths / np.bincount(part_of, lengths)[part_of] * (areas_m2 / totals_m2[owners])[part_of]

    flat = np.flatnonzero(totals_m2 == 0)
    points = np.vstack([points, _one_point_in(shapely.convex_hull(shapes[flat]))])
    shares, owner_of = np.r_[shares, np.ones(len(flat))], np.r_[owners[part_of], flat]
    points[:, 0] -= 360 * (points[:, 0] > 180)
    order = np.argsort(owner_of, kind="stable")
    return points[order], shares[order], owner_of[order]


def ground_m2(polygons: Sequence[BaseGeometry]) -> Floats:
    """Of polygons in longitude and latitude."""
    shapes = np.empty(len(polygons), dtype=object)
    shapes[:] = list(polygons)
    parts, owners = _sound_parts(shapes)
    widths = np.cos(np.radians(shapely.bounds(parts)[:, 1::2].mean(axis=1)))
    return np.bincount(owners, shapely.area(parts) * widths * METRES_PER_DEGREE**2, len(shapes)).astype(float)


def _sound_parts(shapes: _Shapes) -> tuple[_Shapes, Ints]:
    """Valid polygons that have an area, and the shape that each is a part of."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    west, _, east, _ = shapely.bounds(parts).T
    is_astride = east - west > 180
    parts[is_astride] = shapely.transform(parts[is_astride], lambda points: points + (points < 0) * (360, 0))
    is_broken = ~shapely.is_valid(parts)
    parts[is_broken] = shapely.make_valid(parts[is_broken])
    for _ in range(2):  # a mended polygon can be a collection that holds a multi-polygon
        parts, sources = shapely.get_parts(parts, return_index=True)
        owners = owners[sources]
    has_area = shapely.area(parts) > 0
    return parts[has_area], owners[has_area]


def _steps_m(parts: _Shapes, areas_m2: Floats, densities: Floats) -> Floats:
    """When points run short, thinly peopled ground gives them up first."""
    half_outlines_m = shapely.length(parts) * METRES_PER_DEGREE / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        thinness = np.where(densities > 0, (densities.max(initial=0.0) / densities) ** 0.25, np.inf)
    densest_step_m = 1.0
    while True:
        steps_m = np.maximum(densest_step_m * thinness, FINEST_STEP_M)
        if (areas_m2 / steps_m**2 + half_outlines_m / steps_m).sum() <= MOST_POINTS:
            return np.asarray(steps_m)
        densest_step_m *= 1.1


def _along_rows(parts: _Shapes, lon_steps: Floats, lat_steps: Floats) -> tuple[Floats, Floats, Ints]:
    """Cuts each part along parallels, and the stretches inside it into pieces: their middles, lengths and parts."""
    _, south, _, north = shapely.bounds(parts).T
    row_counts = np.rint((north - south) / lat_steps).clip(1) * np.isfinite(lat_steps)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    corners, ring_of = shapely.get_coordinates(rings, return_index=True)
    part_of = part_of_ring[ring_of]
    levels = (corners[:, 1] - south[part_of]) / (north - south)[part_of] * row_counts[part_of] - 0.5  # rows are whole
    rows_below = np.ceil(levels).astype(int)

    edges = np.flatnonzero(np.diff(ring_of) == 0)
    which, nth = _repeated(np.abs(rows_below[edges + 1] - rows_below[edges]))
    starts = edges[which]
    rows = np.minimum(rows_below[starts], rows_below[starts + 1]) + nth
    along = (rows - levels[starts]) / (levels[starts + 1] - levels[starts])
    crossings = corners[starts] + along[:, None] * (corners[starts + 1] - corners[starts])

    # From west to east, a row enters and leaves its part by turns.
    order = np.lexsort((crossings[:, 0], rows, part_of[starts]))
    entries, exits, part_of = crossings[order[::2]], crossings[order[1::2]], part_of[starts][order[::2]]
    spans = exits[:, 0] - entries[:, 0]
    piece_counts = np.rint(spans / lon_steps[part_of]).clip(1).astype(int) * (spans > 0)
    stretch, nth = _repeated(piece_counts)
    lengths = spans[stretch] / piece_counts[stretch]
    lon, lat = entries[stretch, 0] + (nth + 0.5) * lengths, entries[stretch, 1]
    return np.column_stack([lon, lat]), lengths * np.cos(np.radians(lat)), part_of[stretch]


def _repeated(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count says, and which time that is, from 0."""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (np.cumsum(counts) - counts)[indices]


def _one_point_in(shapes: _Shapes) -> Floats:
    return np.asarray(shapely.get_coordinates(shapely.point_on_surface(shapes)))
