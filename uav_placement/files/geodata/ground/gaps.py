"""Where an elevation map says nothing, and whether a mission can do without it."""

import numpy as np
import shapely
from scipy.ndimage import binary_fill_holes
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.ground.terrain import ElevationMap
from uav_placement.files.geodata.projection import place
from uav_placement.model.arrays import Floats, Point2
from uav_placement.model.errors import InputError
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import Origin

_COMPASS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")
_FILL = "fill it (gdal_fillnodata does), or add a tile that has it"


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
