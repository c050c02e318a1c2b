"""Stands buildings on the terrain."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.model.arrays import Floats
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Building, Ground

_LOWEST_TELLING_M = 5.0  # a lower building is lost in a map's own error
_MOST_COMPARED = 200


def stand_on(ground: Ground, footprints: Sequence[BaseGeometry], heights_m: Floats) -> tuple[Building, ...]:
    """Each height counts from the highest ground under its footprint."""
    if not footprints:
        return ()
    roofs_z = _highest_under(ground.bare, np.array(footprints, dtype=object)) + heights_m
    return tuple(map(Building, footprints, roofs_z.tolist()))


def holds_roofs(ground: Ground, footprints: Sequence[BaseGeometry], heights_m: Floats) -> bool:
    """Whether the terrain rises under the largest buildings by most of their height, as a surface model does."""
    if not ground.map_cell_m or not footprints:
        return False
    areas_m2 = shapely.area(footprints)
    telling = np.flatnonzero((heights_m >= _LOWEST_TELLING_M) & (areas_m2 >= ground.map_cell_m**2))
    chosen = telling[np.argsort(-areas_m2[telling])[:_MOST_COMPARED]]
    if len(chosen) == 0:
        return False
    shapes = [footprints[index] for index in chosen]
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    corners = shapely.bounds(shapes).reshape(-1, 2, 2)
    reach_m = np.abs(corners - middles[:, None]).max(axis=1) + 1.5 * ground.map_cell_m
    offsets = reach_m * np.array([(1, 0), (0, 1), (1, 1), (1, -1)])[:, None]
    # The mean of opposite sides takes out a slope, and the lowest mean misses the neighbours.
    street_z = ((ground.bare_z(middles + offsets) + ground.bare_z(middles - offsets)) / 2).min(axis=0)
    return bool(np.median((ground.bare_z(middles) - street_z) / heights_m[chosen]) > 0.5)


def _highest_under(bare: Grid, footprints: np.ndarray) -> Floats:
    if bare.is_level:
        return np.full(len(footprints), bare.highest)
    highest = np.full(len(footprints), -np.inf)
    on_walls, owners = shapely.get_coordinates(shapely.segmentize(footprints, bare.cell_m), return_index=True)
    np.maximum.at(highest, owners, bare.at(on_walls))
    nodes, owners = _nodes_in_boxes(bare, shapely.bounds(footprints))
    is_inside = shapely.intersects_xy(footprints[owners], *nodes.T)
    np.maximum.at(highest, owners[is_inside], bare.nearest(nodes[is_inside]))
    return highest


def _nodes_in_boxes(grid: Grid, boxes: Floats) -> tuple[Floats, np.ndarray]:
    """The x and y of the nodes in each box, and the index of their box."""
    last_node = np.subtract(grid.z.shape[::-1], 1)
    first = np.ceil((boxes[:, :2] - grid.corner) / grid.cell_m).clip(0, last_node).astype(int)
    last = np.floor((boxes[:, 2:] - grid.corner) / grid.cell_m).clip(0, last_node).astype(int)
    columns, rows = (last - first + 1).clip(0).T
    counts = columns * rows
    owners = np.repeat(np.arange(len(boxes)), counts)
    row, column = np.divmod(np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners], columns[owners])
    return (first[owners] + np.column_stack([column, row])) * grid.cell_m + grid.corner, owners
