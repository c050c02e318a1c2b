"""Where a table's rows are: two columns of coordinates, or one of WKT, MGRS or two numbers."""

import math
import re
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.question import OPEN, Answer, Question
from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.files.geodata.people.user_table import Table
from uav_placement.files.geodata.people.values import Numbers, read_angles
from uav_placement.files.geodata.places import FARTHEST_M, METRES_PER_DEGREE
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from uav_placement.files.geodata.projection import Projection

_WKT = re.compile(r"(?i)(?:SRID=(\d+) *; *)?((?:MULTI)?(?:POINT|POLYGON|LINESTRING).*)")
_USERS_SHAPES = (0, 3, 4, 6)  # Shapely's numbers for a point, a polygon, and several of either
_MGRS = re.compile(r"(\d{1,2}[C-HJ-NP-X]|[ABYZ])([A-HJ-NP-Z]{2})((?:\d\d){0,5})")
_COARSE_SQUARE_M = 100
_COORDINATE = re.compile(r"""[-+−NSEW]? *\d[\d.,°º'′’"″” ]*[NSEW]?""")
_BETWEEN_COORDINATES = (r" *[;/|] *", r" *, +| +,", r"(?<=[NSEW]) ?(?=\d)", r" (?=[NSEW])", r" ", r",")
_MARGIN_DEG = 5.0  # a country often uses one zone well beyond its edges
_BESIDE_AN_AXIS_M = 2000.0  # a grid's false origin keeps nearly every place farther from both axes
_IN_A_GRID: dict[str, Answer] = {"they are in a grid, such as EPSG:32632 for UTM zone 32 north": {"crs": OPEN}}


@dataclass(frozen=True, eq=False)
class Positions:
    xy: Floats  # longitude and latitude, or without a `crs` metres from the origin; of a shape, its middle
    crs: str | None  # that the file has
    source: str  # the summary's words on the columns
    shapes: dict[int, BaseGeometry] = field(default_factory=dict)  # of the rows that are more than one point
    advice_if_swapped: str = ""

    @property
    def is_polygon(self) -> Bools:
        rows = [row for row, shape in self.shapes.items() if shape.geom_type.endswith("Polygon")]
        return np.isin(np.arange(len(self.xy)), rows)

    @property
    def rough_metres(self) -> Floats:
        """Good for telling near from far."""
        if self.crs is None or not len(self.xy):
            return self.xy
        lon, lat = self.xy.T
        east = ((lon - lon[0] + 180) % 360 - 180) * np.cos(np.radians(np.median(lat)))
        return np.column_stack([east, lat]) * METRES_PER_DEGREE


def read_positions(
    table: Table, columns: dict[str, Column], numbers: Numbers, settings: UserSettings, mission_is_in_metres: bool
) -> Positions:
    if table.shapes is not None:
        shapes = {row: each for row, each in enumerate(table.shapes) if isinstance(each, BaseGeometry)}
        points = [shapes[row].centroid.coords[0] if row in shapes else each for row, each in enumerate(table.shapes)]
        return Positions(np.array(points, dtype=float).reshape(-1, 2), table.crs, "", shapes)
    if not table.rows:
        return Positions(np.empty((0, 2)), None, "")
    grid = _Grid.named(table, settings.crs, "users.crs")
    if "position" in columns:
        return _of_one_column(grid, columns["position"], settings)
    if "lat" in columns:
        return _of_degrees(grid, columns["lon"], columns["lat"])
    x, y = columns["x"], columns["y"]
    xy = np.column_stack([grid.in_own_unit(numbers.checked(table, each), each) for each in (x, y)])
    source, are_named = f"x '{x.name}', y '{y.name}'", settings.columns.x or settings.columns.y
    if grid.projection is None:
        if not are_named:
            _ask_unless_metres(table, xy, x, y, mission_is_in_metres)
        return Positions(xy, None, source)
    # Where a grid is defined with north first, surveyors call the northing X.
    is_open = grid.is_projected and grid.is_north_first and x.plain_name == "x" and not are_named
    return _in_order(grid, xy, x, source, settings.order or (None if is_open else "lon_lat"))


@dataclass(frozen=True)
class _Grid:
    """A table's reference system. Without a projection, it is degrees in WGS 84."""

    table: Table
    projection: "Projection | None" = None

    @classmethod
    def named(cls, table: Table, crs: str | None, key: str) -> "_Grid":
        if crs is None:
            return cls(table)
        from uav_placement.files.geodata.projection import named_projection

        return cls(table, named_projection(crs, f"{table.path}: {key}"))

    @property
    def name(self) -> str:
        return self.projection.crs.name if self.projection else "WGS 84"

    @property
    def is_projected(self) -> bool:
        return self.projection is not None and self.projection.crs.is_projected

    @property
    def is_north_first(self) -> bool:
        return self.projection is None or self.projection.crs.axis_info[0].direction == "north"

    def in_own_unit(self, numbers: Floats, column: Column) -> Floats:
        if column.unit is None or self.projection is None or not self.is_projected:
            return numbers * column.scale
        factor = column.unit / self.projection.crs.axis_info[0].unit_conversion_factor
        return numbers if math.isclose(factor, 1, rel_tol=1e-4) else numbers * factor  # "ft" may be survey feet

    def lon_lat(self, east_north: Floats, column: Column, rows: Ints | None = None) -> Floats:
        """`rows` are those of the points, if a row has several."""
        rows = np.arange(len(east_north)) if rows is None else rows
        if self.projection is None:
            for point in np.flatnonzero((np.abs(east_north) > 360).all(axis=1))[:1]:
                problem = f"{self.table.cell_at(rows[point], column)} is not in degrees; are these metres?"
                raise Question(self.table.path, problem, _IN_A_GRID)
            return east_north
        lon_lat = self._where_valid(east_north)
        for point in np.flatnonzero(np.isnan(lon_lat).any(axis=1))[:1]:
            advice = "is users.crs right?"
            if self.fits(east_north[:, ::-1]):
                advice = "the other order fits, so name the columns the other way round, or write users.order"
            raise self.table.bad_cell(rows[point], column, f"is outside the region of {self.name}; {advice}")
        return lon_lat

    def fits(self, east_north: Floats) -> bool:
        """Whether most of the positions could be real."""
        return bool(np.isfinite(self._where_valid(east_north)).all(axis=1).mean() > 0.5)

    def _where_valid(self, east_north: Floats) -> Floats:
        lon_lat = self.projection.to_lon_lat(east_north) if self.projection else east_north
        lon, lat = lon_lat.T
        is_valid = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
        if self.projection and (region := self.projection.crs.area_of_use):
            width = (region.east - region.west) % 360 or 360
            is_valid &= (lon - region.west + _MARGIN_DEG) % 360 <= width + 2 * _MARGIN_DEG
            is_valid &= (region.south - _MARGIN_DEG <= lat) & (lat <= region.north + _MARGIN_DEG)
        return np.where(is_valid[:, None], lon_lat, np.nan)


def _of_degrees(grid: _Grid, lon: Column, lat: Column) -> Positions:
    table = grid.table
    axes = ((lon, "EW"), (lat, "NS"))
    pairs = np.column_stack([read_angles(table, each, table.cells(each), sides) * each.scale for each, sides in axes])
    if grid.is_projected and np.abs(pairs).max() <= 360:
        note(table.path, f"users.crs is not used: '{lat.name}' and '{lon.name}' are degrees, taken as WGS 84")
        grid = _Grid(table)
    return Positions(grid.lon_lat(pairs, lon), grid.name, f"lat '{lat.name}', lon '{lon.name}'")


def _ask_unless_metres(table: Table, xy: Floats, x: Column, y: Column, mission_is_in_metres: bool) -> None:
    values = f"'{x.name}' and '{y.name}' have values such as {xy[0, 0]:.9g}, {xy[0, 1]:.9g}, which look like"
    as_metres = {"they are metres from the origin": {"columns": {"x": x.name, "y": y.name}}}
    sizes = np.abs(xy)
    # Nobody surveys a crowd less than two metres across, to a fraction of a metre, next to the origin.
    spread = np.ptp(np.percentile(xy, [10, 90], axis=0), axis=0).max()
    is_precise = (np.abs(xy - xy.round(1 if spread else 3)) > 1e-9).any()
    if sizes.max() <= 180 and sizes.max(axis=0).min() <= 90 and spread < 2 and is_precise and x.scale == 1:
        lon, lat = (y, x) if sizes[:, 1].max() > 90 else (x, y)
        as_degrees = {"columns": {"lon": lon.name, "lat": lat.name}}
        case = f"'{lon.name}' is the longitude and '{lat.name}' the latitude"
        raise Question(table.path, f"{values} degrees", {case: as_degrees} | as_metres)
    # A mission without an origin may have its area and base in the same grid.
    is_far = np.median(sizes.max(axis=1)) > FARTHEST_M and np.median(sizes.min(axis=1)) > _BESIDE_AN_AXIS_M
    if is_far and not mission_is_in_metres:
        raise Question(table.path, f"{values} UTM or a national grid", _IN_A_GRID | as_metres)


def _of_one_column(grid: _Grid, column: Column, settings: UserSettings) -> Positions:
    table = grid.table
    cells = [" ".join(cell.split()) for cell in table.cells(column)]
    if _WKT.fullmatch(cells[0]):
        return _of_wkt(grid, column, cells, settings.order)
    if re.match(r"(?i)(\d{1,2} ?[A-Z]|[ABYZ]) ?[A-Z]{2}", cells[0]):
        return _of_mgrs(table, column, cells)
    pairs = [_halves(cell) for cell in cells]
    has_letters = bool(re.search("[NSEW]", cells[0]))
    for row, pair in enumerate(pairs):
        if not pair or bool(re.search("[NSEW]", cells[row])) != has_letters:
            raise table.bad_cell(row, column, "is not two coordinates like the others, such as 47.39, 8.54")
        if re.search("[NS]", pair[0]):
            pair.reverse()
    first, second = zip(*pairs, strict=True)
    xy = np.column_stack([read_angles(table, column, first, "EW"), read_angles(table, column, second, "NS")])
    in_name = re.search("(lat).*l[on][ng]|l[on][ng].*lat", column.plain_name)
    order = "lon_lat" if has_letters else settings.order or (in_name and ("lat_lon" if in_name[1] else "lon_lat"))
    if order is None and not grid.is_north_first:
        order = "lon_lat"
    return _in_order(grid, xy, column, f"position '{column.name}'", order)


def _halves(cell: str) -> list[str]:
    """Empty unless the cell is two coordinates. A survey app's height and accuracy may follow them."""
    for between in _BETWEEN_COORDINATES:
        parts = re.split(between, cell.strip("()[] "))
        has_extras = len(parts) in (3, 4) and all("." in part for part in parts[:2])
        if (len(parts) == 2 or has_extras) and all(_COORDINATE.fullmatch(part) for part in parts):
            return parts[:2]
    return []


def _in_order(grid: _Grid, pairs: Floats, column: Column, source: str, order: str | None) -> Positions:
    """Without an `order`, the only one that is possible. Degrees that fit both ways follow ISO 6709."""
    readings = {"lat_lon": pairs[:, ::-1], "lon_lat": pairs}
    advice = ""
    if order is None:
        possible = [name for name, east_north in readings.items() if grid.fits(east_north)]
        order = (possible or ["lat_lon"])[0]
        if len(possible) > 1 and grid.is_projected:
            answers = {"north is first": {"order": "lat_lon"}, "east is first": {"order": "lon_lat"}}
            raise Question(grid.table.path, f"in {grid.name}, either coordinate could come first", answers)
        if len(possible) > 1:
            advice = "if the longitude is first, write users.order: lon_lat"
            note(grid.table.path, f"'{column.name}' is read with the latitude first; {advice}")
    axes = ("east", "north") if grid.is_projected else ("lon", "lat")
    source += f" as {', '.join(axes if order == 'lon_lat' else axes[::-1])}"
    return Positions(grid.lon_lat(readings[order], column), grid.name, source, advice_if_swapped=advice)


def _of_wkt(grid: _Grid, column: Column, cells: list[str], order: str | None) -> Positions:
    table, matches = grid.table, [_WKT.fullmatch(cell) for cell in cells]
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt(np.array([each and each[2] for each in matches], dtype=object), on_invalid="ignore")
    corners, rows = shapely.get_coordinates(shapes, return_index=True)
    is_bad = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    is_bad[rows[~np.isfinite(corners).all(axis=1)]] = True
    for row in np.flatnonzero(is_bad)[:1]:
        raise table.bad_cell(row, column, "is not a position in WKT, such as POINT (8.54 47.39)")
    for row in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), _USERS_SHAPES))[:1]:
        raise table.bad_cell(row, column, "is a line; users are at points or in polygons")
    systems = np.array([int(each[1] or 0) for each in matches if each])
    for row in np.flatnonzero(systems != systems[0])[:1]:
        raise table.bad_cell(row, column, "has another SRID than the first row; write them all in one")
    if systems[0]:
        grid = _Grid.named(table, f"EPSG:{systems[0]}", "its SRID")
    lon_lat = grid.lon_lat(corners[:, ::-1] if order == "lat_lon" else corners, column, rows)
    shapes = shapely.set_coordinates(shapely.force_2d(shapes), lon_lat)
    larger = {row: shapes[row] for row in np.flatnonzero(shapely.get_type_id(shapes) > 0).tolist()}
    return Positions(shapely.get_coordinates(shapely.centroid(shapes)), grid.name, f"WKT '{column.name}'", larger)


def _of_mgrs(table: Table, column: Column, cells: list[str]) -> Positions:
    """The middle of each square."""
    import mgrs

    converter = mgrs.MGRS()
    lon_lat, side_m = [], 1
    for row, cell in enumerate(cells):
        groups = re.findall(r"(?<= )\d+\b", cell)
        if not (match := _MGRS.fullmatch(cell.replace(" ", "").upper())) or len(set(map(len, groups))) > 1:
            problem = "is not a position in MGRS, such as 32T MT 65620 49460, with as many digits east as north"
            raise table.bad_cell(row, column, problem)
        zone, letters, digits = match.groups()
        half = len(digits) // 2
        side_m = max(side_m, 10 ** (5 - half))
        # Releases of the library differ on which point stands for a square, so it is given the metre in the middle.
        middle = "".join(f"{part}50000"[:5] for part in (digits[:half], digits[half:]))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                lat, lon = converter.toLatLon((zone.zfill(3) if len(zone) > 1 else zone) + letters + middle)
        except (mgrs.core.MGRSError, RuntimeWarning):
            raise table.bad_cell(row, column, "is no square of MGRS: its zone and letters do not go together") from None
        lon_lat.append((lon, lat))
    if side_m >= _COARSE_SQUARE_M:
        note(table.path, f"its MGRS squares are up to {side_m:,} m wide; people are put in the middle of each")
    return Positions(np.array(lon_lat), "WGS 84", f"MGRS '{column.name}'")
