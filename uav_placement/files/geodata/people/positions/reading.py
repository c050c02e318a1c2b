"""Where a table's rows are."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.positions.cells import (
    could_be_position,
    is_east_first,
    is_position,
    kind_of_position,
    names_a_position,
    plain_spaces,
    read_mgrs,
    read_pairs,
    read_wkt,
)
from uav_placement.files.geodata.people.positions.grids import Grid
from uav_placement.files.geodata.people.positions.metres import question_grid, refuse_degrees
from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.tables.quantities import Quantities, naming_the_cell
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.tables.values import BadCell
from uav_placement.files.geodata.people.wording import listing, words
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

_COARSE_SQUARE_M = 100
_SAMPLES = 50
_METRES_PER_DEGREE = 111_195.0


@dataclass(frozen=True, eq=False)
class Positions:
    xy: Floats  # longitude and latitude, or without a `crs` metres from the origin; of a shape, a point of it
    crs: str | None  # that the file has
    source: str  # the summary's words on the columns
    shapes: dict[int, BaseGeometry] = field(default_factory=dict)  # of the rows that are more than one point
    order: str | None = None  # the value of users.order, where it was assumed
    other: "Positions | None" = None  # in the other order, where that is possible too

    @property
    def rough_metres(self) -> Floats:
        """Good for telling near from far."""
        if self.crs is None or not len(self.xy):
            return self.xy
        lon, lat = self.xy.T
        east = ((lon - lon[0] + 180) % 360 - 180) * np.cos(np.radians(np.median(lat)))
        return np.column_stack([east, lat]) * _METRES_PER_DEGREE


def position_column(table: Table, used: Collection[int]) -> Column:
    """The one that holds whole positions, by its values."""
    fitting = []
    for index, name in enumerate(table.header):
        cells = [row[index] for row in table.rows[:_SAMPLES] if row[index]]
        fits = could_be_position if names_a_position(name) else is_position
        if index not in used and sum(map(fits, cells)) >= max(len(cells) / 2, 1):
            fitting.append(table.column(index))
    if len(fitting) == 1:
        return fitting[0]
    names = listing([column.name for column in fitting] or table.header)
    problem = f"{names} could each be the position" if fitting else f"no column holds positions, among {names}"
    raise InputError(f"{problem}; say which in users.columns.position")


def read_positions(
    table: Table, columns: dict[str, Column], quantities: Quantities, settings: UserSettings, prefers_metres: bool
) -> Positions:
    if table.shapes is not None:
        xy = [_point_of(each) if isinstance(each, BaseGeometry) else each for each in table.shapes]
        shapes = {row: each for row, each in enumerate(table.shapes) if isinstance(each, BaseGeometry)}
        return Positions(np.array(xy, dtype=float).reshape(-1, 2), table.crs, "", shapes)
    if not table.rows:
        return Positions(np.empty((0, 2)), None, "")
    grid = Grid.named(settings.crs)
    if column := columns.get("position"):
        with naming_the_cell(table, column, "position", settings):
            return _of_cells(table, column, grid, settings)
    roles = ("lon", "lat") if "lat" in columns else ("x", "y")
    east, north = (columns[role] for role in roles)
    pairs = np.column_stack(
        [grid.in_own_unit(quantities.numbers(role, columns[role]), columns[role]) for role in roles]
    )
    source = ", ".join(f"{role} '{columns[role].name}'" for role in sorted(roles))
    if "lat" in columns:
        if grid.is_projected and np.abs(pairs).max() <= 360:
            note(table.path, f"users.crs is not used: '{north.name}' and '{east.name}' are degrees, taken as WGS 84")
            grid = Grid()
        if grid.projection is None:
            return Positions(pairs, grid.name, source)
    elif grid.projection is None:
        if not (settings.columns.x or settings.columns.y):
            if east.scale == 1:
                refuse_degrees(pairs, east.name, north.name)
            question_grid(table.path, pairs, east.name, north.name, prefers_metres)
        return Positions(pairs, None, source)
    with naming_the_cell(table, east, "x", settings):
        if "lat" in columns or settings.columns.x or settings.columns.y or "x" not in "".join(words(east.name)):
            return Positions(grid.lon_lat(pairs), grid.name, source)
        # Where a grid is defined with north first, surveyors call the northing X.
        is_open = grid.is_projected and grid.is_north_first
        return _in_order(pairs, grid, source, settings.order or (None if is_open else "lon_lat"), "lon_lat")


def _of_cells(table: Table, column: Column, grid: Grid, settings: UserSettings) -> Positions:
    cells = [plain_spaces(cell) for cell in table.cells(column)]
    kind = next(filter(None, map(kind_of_position, cells)), "pair")
    if kind == "MGRS":
        lon_lat, side_m = read_mgrs(cells)
        source = f"MGRS '{column.name}'"
        if side_m >= _COARSE_SQUARE_M:
            note(table.path, f"its MGRS squares are up to {side_m:,} m wide; people are put in the middle of each")
            source += f" to {side_m:,} m"
        return Positions(lon_lat, "WGS 84", source)
    if kind == "WKT":
        return _of_wkt(cells, grid, settings.order, f"WKT '{column.name}'")
    pairs, has_letters = read_pairs(cells)
    source = f"position '{column.name}'"
    if has_letters:
        return Positions(grid.lon_lat(pairs), grid.name, source)
    stated = {True: "lon_lat", False: "lat_lon", None: None}[is_east_first(column.name)]
    return _in_order(pairs, grid, source, settings.order or stated, "lat_lon" if grid.is_north_first else "lon_lat")


def _of_wkt(cells: list[str], grid: Grid, order: str | None, source: str) -> Positions:
    shapes, own_crs = read_wkt(cells)
    if own_crs:
        grid = Grid.named(own_crs, "its SRID")
    corners, rows = shapely.get_coordinates(shapes, return_index=True)
    try:
        for corner in np.flatnonzero(~np.isfinite(corners).all(axis=1))[:1]:
            raise BadCell(int(corner), "has a coordinate that is not a number")
        lon_lat = grid.lon_lat(corners[:, ::-1] if order == "lat_lon" else corners)
    except BadCell as bad:
        raise BadCell(int(rows[bad.row]), str(bad)) from None
    shapes = shapely.set_coordinates(shapely.force_2d(shapes), lon_lat)
    larger = {row: shapes[row] for row in np.flatnonzero(shapely.get_type_id(shapes) > 0).tolist()}
    return Positions(lon_lat[np.searchsorted(rows, np.arange(len(cells)))], grid.name, source, larger)


def _in_order(pairs: Floats, grid: Grid, source: str, order: str | None, usual: str) -> Positions:
    """Without an `order`, the one that puts people on the map, and of two that do, the usual one."""
    east_north = {"lon_lat": pairs, "lat_lon": pairs[:, ::-1]}

    def reading(order: str) -> Positions:
        axes = ("east", "north") if grid.is_projected else ("lon", "lat")
        said = ", ".join(axes if order == "lon_lat" else axes[::-1])
        return Positions(grid.lon_lat(east_north[order]), grid.name, f"{source} as {said}")

    if order:
        return reading(order)
    merits = {name: (grid.fits(each), grid.is_inhabited(each), name == usual) for name, each in east_north.items()}
    second, first = sorted(merits, key=merits.__getitem__)
    if not grid.holds(east_north[second]):
        return reading(first)
    return replace(reading(first), order=first, other=replace(reading(second), order=second))


def _point_of(shape: BaseGeometry) -> Floats:
    return shapely.get_coordinates(shape)[0]
