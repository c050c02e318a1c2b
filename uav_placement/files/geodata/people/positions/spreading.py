"""From a table's rows to users: the rows that are in reach, and the points that a shape's people stand at."""

from dataclasses import dataclass

import numpy as np
import shapely

from uav_placement.files.geodata.people.positions.reading import Positions
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.wording import counted, head_count
from uav_placement.files.geodata.places import FARTHEST_M, distance_m
from uav_placement.files.geodata.population.blocks import spread
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.site.origin import Origin

_FEWEST_FAR_PLACES = 3


@dataclass(frozen=True, eq=False)
class Points:
    xy: Floats
    rows: Ints  # that each belongs to
    shares: Floats  # of its row's people


def polygon_rows(positions: Positions) -> Bools:
    is_polygon = np.zeros(len(positions.xy), dtype=bool)
    is_polygon[[row for row, shape in positions.shapes.items() if shape.geom_type.endswith("Polygon")]] = True
    return is_polygon


def rows_in_reach(
    table: Table, positions: Positions, people: Floats, counts: Bools, within: Bounds | None, only_inside: bool
) -> Bools:
    """Of a whole country's file, those at the area. A few far rows are more likely mistakes, and are refused later."""
    if within is None or positions.crs is None or not counts.any():
        return counts
    west, south, east, north = within
    width = (east - west) % 360
    lon, lat = positions.xy.T
    bounds = np.column_stack([lon, lat, lon, lat])
    for row, shape in positions.shapes.items():
        bounds[row] = shape.bounds
    meets = ((bounds[:, 0] - west) % 360 <= width) | ((west - bounds[:, 0]) % 360 <= bounds[:, 2] - bounds[:, 0])
    meets &= (bounds[:, 1] <= north) & (south <= bounds[:, 3])
    if (only_inside or polygon_rows(positions).all()) and (counts & meets).any():
        return counts & meets
    middle = Origin((south + north) / 2, (west + width / 2 + 180) % 360 - 180)
    is_far = counts & (distance_m(middle, lat, lon) > FARTHEST_M) & ((lat != 0) | (lon != 0))
    if is_far.sum() < max(_FEWEST_FAR_PLACES, counts.sum() / 10) or not (counts & meets).any():
        return counts
    outside = counts & ~meets
    lost = f"{counted(outside.sum(), 'place')} with {head_count(people[outside].sum())}"
    note(table.path, f"it reaches far beyond the mission, so only the area's box is read: left out {lost}")
    return counts & meets


def points_of(positions: Positions, people: Floats, counts: Bools) -> Points:
    """In the rows' order. A shape's people are shared among its points."""
    is_polygon = polygon_rows(positions)
    is_single = np.ones(len(counts), dtype=bool)
    is_single[list(positions.shapes)] = False
    singles = np.flatnonzero(counts & is_single)
    pieces: list[tuple[Floats, Ints, Floats]] = [(positions.xy[singles], singles, np.ones(len(singles)))]
    if len(rows := np.flatnonzero(counts & ~is_single & ~is_polygon)):
        xy, owners = shapely.get_coordinates([positions.shapes[row] for row in rows.tolist()], return_index=True)
        pieces.append((xy, rows[owners], 1 / np.bincount(owners)[owners]))
    if len(rows := np.flatnonzero(counts & is_polygon)):
        xy, shares, owners = spread([positions.shapes[row] for row in rows.tolist()], people[rows])
        pieces.append((xy, rows[owners], shares))
    xy, rows, shares = (np.concatenate(each) for each in zip(*pieces, strict=True))
    order = np.argsort(rows, kind="stable")
    return Points(xy[order], rows[order], shares[order])
