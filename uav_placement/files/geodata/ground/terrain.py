"""An elevation map of one or more tiles: the window of it that a mission needs, and whether that has gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.ndimage import binary_fill_holes
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.ground.ground_settings import METRES_PER, TerrainSettings
from uav_placement.files.geodata.ground.resampling import resample
from uav_placement.files.geodata.ground.tiles import ElevationTile, jacksboro_tile, open_tile
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.projection import place
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats, Point2
from uav_placement.model.errors import InputError
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import Origin

_COARSEST_CELL_M = 5.0
_MOST_NODES = 3_000_000
_HEIGHT_ERROR_M = 10.0  # of a good map and a good receiver together
_MOST_DOUBTED_M = 60.0  # z only counts from the origin; a real vehicle is checked against the map where it stands
_PROBES = 64  # along each side of a window, to find what the map has of it
_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
_FILL = "fill it (gdal_fillnodata does), or add a tile that has it"


@dataclass(frozen=True)
class ElevationMap:
    tiles: tuple[ElevationTile, ...]
    settings: TerrainSettings

    @classmethod
    def open(cls, paths: Sequence[Path], settings: TerrainSettings) -> "ElevationMap":
        tiles = [jacksboro_tile()] if settings.sample else [open_tile(path, settings) for path in paths]
        return cls(tuple(tiles), settings)

    @property
    def name(self) -> str:
        first, others = self.tiles[0].path, len(self.tiles) - 1
        return f"{first} and {others} more" if others else str(first)

    @property
    def extent(self) -> str:
        lon, lat = np.vstack([tile.outline for tile in self.tiles]).T
        return f"lat {np.nanmin(lat):.5f} to {np.nanmax(lat):.5f}, lon {np.nanmin(lon):.5f} to {np.nanmax(lon):.5f}"

    def error(self, problem: str) -> InputError:
        return InputError(f"terrain.{'sample' if self.settings.sample else 'file'}: {self.name}: {problem}")

    def centre(self) -> Origin:
        middles = np.array([tile.outline[0] for tile in self.tiles])
        return Degrees(self.tiles[0].path, middles, ["its middle"] * len(middles)).centre()

    def covers(self, origin: Origin, points: ArrayLike) -> Bools:
        """Whether each point of `map` is on a tile, be it in a void."""
        return np.asarray(np.any([tile.holds(tile.pixels(origin, points)) for tile in self.tiles], axis=0))

    def with_height(self, origin: Origin) -> Origin:
        """The origin with the map's `alt_amsl`, or with its own once that is found to agree."""
        around = self._heights_around(origin)
        height_amsl = float(around[2, 2])
        if origin.alt_amsl is not None:
            if not math.isnan(height_amsl):
                self._check_height(origin, around)
            return origin
        if math.isnan(height_amsl):
            is_void = self.covers(origin, (0.0, 0.0))
            where = "in a void" if is_void else f"off the map, which spans {self.extent}"
            raise self.error(f"the origin ({place(origin, (0, 0))}) is {where}; move it, or give origin.alt_amsl")
        return replace(origin, alt_amsl=round(height_amsl, 2))

    def read(self, origin: Origin, window: Bounds) -> Ground | None:
        """The ground within the window, cut to what the map has. None if that is nothing."""
        west, south, east, north = window
        step_m = max(east - west, north - south) / _PROBES
        probes = Grid.covering(window, step_m).nodes.reshape(-1, 2)
        probes = probes[self.covers(origin, probes)]
        if len(probes) == 0:
            return None
        west, south = np.maximum(probes.min(axis=0) - step_m, (west, south)).tolist()
        east, north = np.minimum(probes.max(axis=0) + step_m, (east, north)).tolist()
        sides_m = {tile: tile.cell_sides_m(origin, probes.mean(axis=0)) for tile in self.tiles}
        finest_m = min(
            float(sides_m[tile].min()) for tile in self.tiles if tile.holds(tile.pixels(origin, probes)).any()
        )
        affordable_m = math.sqrt((east - west) * (north - south) / _MOST_NODES)
        cell_m = max(round(min(finest_m / 2, _COARSEST_CELL_M), 2), affordable_m)
        # Nodes at whole steps from the origin, so that a wider window has the same heights.
        west, south = (math.floor(edge / cell_m) * cell_m for edge in (west, south))
        nodes = Grid.covering((west, south, east, north), cell_m)
        heights_amsl, used = resample(_finest_first(sides_m), origin, nodes)
        if not used:
            return None
        terrain = _trimmed(nodes.with_z(heights_amsl - np.float32(origin.ground_amsl)))
        return Ground(terrain, map_cell_m=max(cell_m, *(float(sides_m[tile].max()) for tile in used)))

    def _heights_around(self, origin: Origin) -> Floats:
        """Five by five, with the origin in the middle, out to the cells of the map that border on its own."""
        sides_m = {tile: tile.cell_sides_m(origin, (0.0, 0.0)) for tile in self.tiles}
        tiles = _finest_first(sides_m)
        for tile in tiles:
            if tile.holds(tile.pixels(origin, (0.0, 0.0))):
                step_m = 0.75 * float(sides_m[tile].min())
                return resample(tiles, origin, Grid(np.zeros((5, 5)), (-2 * step_m, -2 * step_m), step_m))[0]
        return np.full((5, 5), np.nan)

    def _check_height(self, origin: Origin, around: Floats) -> None:
        def agrees(heights: Floats) -> bool:
            lowest, highest = np.nanmin(heights), np.nanmax(heights)
            return bool(lowest - _HEIGHT_ERROR_M <= origin.ground_amsl <= highest + _HEIGHT_ERROR_M)

        if agrees(around):
            return
        facts = (
            f"{self.name} has {around[2, 2]:,.0f} m at {place(origin, (0, 0))}, "
            f"but origin.alt_amsl is {origin.ground_amsl:,.0f}"
        )
        datums = (
            "Both must be above mean sea level (the geoid); a GNSS receiver or a survey may give the height above "
            "the ellipsoid, which is up to 100 m off"
        )
        if not self.settings.sample and agrees(around * METRES_PER["ft"]):
            advice = "the map's heights look like feet: set terrain.unit to ft or us_ft"
            # Near the sea, a wrong datum looks the same.
            is_doubtful = abs(around[2, 2] - origin.ground_amsl) < 110
            raise InputError(
                f"{facts}; {advice}" + (f". Or the datums differ. {datums}" * int(is_doubtful)), key="terrain.unit"
            )
        if agrees(around / METRES_PER["ft"]):
            facts += ", which looks like feet"
        elif abs(around[2, 2] - origin.ground_amsl) <= _MOST_DOUBTED_M:
            note(self.tiles[0].path, f"{facts}. Heights above the ground follow the map. {datums}")
            return
        raise InputError(
            f"{facts}. {datums}. Correct the one that is wrong, or leave alt_amsl out", key="origin.alt_amsl"
        )


def _finest_first(sides_m: dict[ElevationTile, Floats]) -> list[ElevationTile]:
    """Tiles of about the same cell size keep their order."""
    placed = [tile for tile, sides in sides_m.items() if np.isfinite(sides).all()]
    return sorted(placed, key=lambda tile: round(4 * math.log2(sides_m[tile].max())))


def _trimmed(grid: Grid) -> Grid:
    """Without the outer rows and columns that are wholly unknown."""
    is_known = ~np.isnan(grid.z)
    rows, columns = np.flatnonzero(is_known.any(axis=1)), np.flatnonzero(is_known.any(axis=0))
    if len(rows) < 2 or len(columns) < 2:
        return grid
    east, north = grid.axes
    z = np.ascontiguousarray(grid.z[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1])
    return Grid(z, (float(east[columns[0]]), float(north[rows[0]])), grid.cell_m)


def nothing_known(source: ElevationMap, origin: Origin, area: BaseGeometry) -> InputError:
    middle = area.centroid.coords[0]
    if source.covers(origin, middle):
        return source.error(f"is one void around {place(origin, middle)}; use another map")
    return source.error(f"does not cover the area around {place(origin, middle)}; it spans {source.extent}")


def check_area(source: ElevationMap, origin: Origin, terrain: Grid, area: BaseGeometry) -> None:
    """Over the convex hull, since radio paths and an autopilot's own return cut across the area's bays."""
    hull = area.convex_hull
    edge = shapely.get_coordinates(hull.segmentize(max(terrain.cell_m, hull.length / 4000)))
    voids = _voids_within(terrain, hull)
    points = np.vstack([edge, voids[:: len(voids) // 4000 + 1]])
    if len(missing := points[~source.covers(origin, points)]):
        lat, lon = origin.to_lat_lon(*missing.T)
        raise source.error(
            f"does not cover the area's {_side(hull, missing)}: lat {lat.min():.5f} to {lat.max():.5f}, "
            f"lon {lon.min():.5f} to {lon.max():.5f} is missing, and the map spans {source.extent}; "
            "add a tile or make the area smaller"
        )
    # The grid ends where the last height does, which may be short of the tile's edge.
    beyond = edge[~shapely.intersects_xy(shapely.box(*terrain.bounds).buffer(2 * terrain.cell_m), *edge.T)]
    if len(unknown := np.vstack([voids, beyond])):
        x, y = unknown[len(unknown) // 2]
        size = "" if len(beyond) else f" ({len(voids) * terrain.cell_m**2:,.0f} m² in all)"
        raise source.error(
            f"has a void in the area{size} at {place(origin, (x, y))}, which is x {x:.0f}, y {y:.0f}; {_FILL}"
        )


def check_point(source: ElevationMap, origin: Origin, ground: Ground, point: Point2, what: str) -> None:
    if ground.is_known(point):
        return
    if source.covers(origin, point):
        raise source.error(f"has a void at {what} ({place(origin, point)}); {_FILL}")
    raise source.error(f"does not cover {what} ({place(origin, point)}); it spans {source.extent}")


def box_on_map(terrain: Grid, box: BaseGeometry) -> BaseGeometry:
    """The box with its sides moved in until it is on the map. It may be empty. Voids amid the map stay in it."""
    west, south, east, north = box.bounds
    x, y = terrain.axes
    is_off = np.isnan(terrain.z)
    if is_off.any():
        is_off = ~binary_fill_holes(~is_off)
    left, right = _nodes_around(x, west, east)
    low, high = _nodes_around(y, south, north)
    while left < right and low < high:
        inside = is_off[low : high + 1, left : right + 1]
        shares_off = [side.mean() for side in (inside[:, 0], inside[:, -1], inside[0], inside[-1])]
        if max(shares_off) == 0:
            spare_m = 0.01  # a point right on the last known node counts as beside the next
            south_west, north_east = np.array([(x[left], y[low]), (x[right], y[high])])
            on_map = shapely.box(*np.ceil(south_west + spare_m), *np.floor(north_east - spare_m))
            return box.intersection(on_map).envelope
        worst = int(np.argmax(shares_off))
        left, right, low, high = left + (worst == 0), right - (worst == 1), low + (worst == 2), high - (worst == 3)
    return shapely.Polygon()


def _nodes_around(axis: Floats, start: float, end: float) -> tuple[int, int]:
    """The last node before the start and the first after the end, as far as there are any."""
    return max(int(np.searchsorted(axis, start)) - 1, 0), min(int(np.searchsorted(axis, end, "right")), len(axis) - 1)


def _voids_within(terrain: Grid, region: BaseGeometry) -> Floats:
    rows, columns = np.nonzero(np.isnan(terrain.z))
    east, north = terrain.axes
    shapely.prepare(region)
    is_inside = shapely.contains_xy(region, east[columns], north[rows])
    return np.column_stack([east[columns[is_inside]], north[rows[is_inside]]])


def _side(hull: BaseGeometry, points: Floats) -> str:
    west, south, east, north = hull.bounds
    x, y = (points.mean(axis=0) - hull.centroid.coords[0]) / (east - west, north - south)
    if np.hypot(x, y) < 0.1:
        return "whole extent"
    return _COMPASS[round(np.degrees(np.arctan2(y, x)) / 45) % 8]
