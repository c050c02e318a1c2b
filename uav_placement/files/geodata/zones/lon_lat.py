"""Boxes and edges in longitude and latitude, which may lie across the antimeridian.

An edge is straight in degrees, as GeoJSON and the autopilots' fences have it. In `map` a long one is a curve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.geodata.zones.polygons import mended, polygons_of
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.site.origin import Origin

_SHORTEST_DEGREE_M = 110_000.0  # of latitude, rounded down, so that a box is never too small
STRAY_M = 0.1  # a shape whose edges all stray less keeps its corners
_FINE_STRAY_M = 0.04
_TO_THE_SAFE_SIDE_M = 0.05
_SAMPLES = np.array([0.25, 0.5, 0.75])  # across the equator an edge is an S, with its middle in place
_MOST_ROUNDS = 4  # a second is needed only where the bend is uneven


def lon_near(lon: Floats, near_lon: float) -> Floats:
    """The same meridians, within half a turn of `near_lon`."""
    return np.asarray(lon - 360 * np.round((lon - near_lon) / 360))


@dataclass(frozen=True)
class Box:
    """`east` is never less than `west`, so either may be beyond 180."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def at(cls, lon: float, lat: float) -> "Box":
        return cls(lon, lat, lon, lat)

    @classmethod
    def around(cls, lon_lat: Floats) -> "Box":
        """For points within half a turn of each other."""
        lon, lat = lon_lat.T
        lon = lon_near(lon, lon[0])
        return cls(float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max()))

    @property
    def bounds(self) -> Bounds:
        """With longitudes within 180. Across the antimeridian, west is then greater than east."""
        if self.east - self.west >= 360:
            return -180.0, self.south, 180.0, self.north
        west, east = lon_near(np.array([self.west, self.east]), 0.0).tolist()
        return west, self.south, east, self.north

    def grown(self, by_m: float) -> "Box":
        by_lat = by_m / _SHORTEST_DEGREE_M
        south, north = max(self.south - by_lat, -90.0), min(self.north + by_lat, 90.0)
        shortest_parallel = math.cos(math.radians(min(max(-south, north), 90.0)))
        by_lon = min(by_lat / shortest_parallel, 180.0)
        return Box(self.west - by_lon, south, self.east + by_lon, north)

    def holds(self, lon_lat: Floats) -> Bools:
        lon, lat = lon_lat.T
        return np.asarray(
            ((lon - self.west) % 360 <= self.east - self.west) & (lat >= self.south) & (lat <= self.north)
        )

    def meets(self, other: "Box") -> bool:
        if self.south > other.north or other.south > self.north:
            return False
        starts_in_this = (other.west - self.west) % 360 <= self.east - self.west
        starts_in_other = (self.west - other.west) % 360 <= other.east - other.west
        return starts_in_this or starts_in_other


def unwrapped(ring: ArrayLike, near_lon: float) -> Floats:
    """A ring's corners without a jump at the antimeridian, and as near to `near_lon` as whole turns bring them."""
    corners = np.array(ring, dtype=float).reshape(-1, 2)
    if not len(corners):
        return corners
    if np.ptp(corners[:, 0]) > 180:
        corners = _without_jumps(corners)
    middle_lon = (corners[:, 0].min() + corners[:, 0].max()) / 2
    corners[:, 0] -= 360 * np.round((middle_lon - near_lon) / 360)
    return corners


def _without_jumps(corners: Floats) -> Floats:
    """An edge takes the short way round, unless the ring is drawn from one rim of the world's map to the other."""
    steps = np.diff(corners[:, 0], append=corners[0, 0])
    turns = np.cumsum(np.round(steps / 360))
    joined = corners.copy()
    joined[1:, 0] -= 360 * turns[:-1]
    is_around_a_pole = turns[-1] != 0
    if (np.abs(steps) == 360).any() and (is_around_a_pole or np.ptp(joined[:, 0]) == 0):
        return corners
    if not is_around_a_pole:
        return joined
    first_lon, first_lat = joined[0]
    last_lon = first_lon - 360 * turns[-1]
    pole_lat = np.copysign(90.0, joined[:, 1].mean())
    return np.vstack([joined, (last_lon, first_lat), (last_lon, pole_lat), (first_lon, pole_lat)])


def in_map(origin: Origin, shape: BaseGeometry, keeps_out: bool) -> list[shapely.Polygon]:
    """The polygons of a shape in degrees. With long edges a zone is a little too large, and an area too small."""
    moved = []
    for polygon in polygons_of(shape):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
        is_long = any(_strays_m(origin, ring).max() > STRAY_M for ring in rings)
        if is_long:
            rings = [_divided(ring, lambda ring: _strays_m(origin, ring), _FINE_STRAY_M) for ring in rings]
        outline, *holes = (_xy(origin, ring) for ring in rings)
        flat = mended(shapely.Polygon(outline, holes), keeps_out)  # edges that nearly touched may now cross
        if is_long:
            flat = flat.buffer(_TO_THE_SAFE_SIDE_M if keeps_out else -_TO_THE_SAFE_SIDE_M, join_style="mitre")
        moved += polygons_of(flat)
    return moved


def line_in_degrees(origin: Origin, points: ArrayLike) -> Floats:
    """A line of `map`, with heights or without. Longitudes run on past 180."""
    divided = _divided(np.array(points), lambda line: _strays_m(origin, _lon_lat(origin, line)), STRAY_M)
    return np.column_stack([_lon_lat(origin, divided), divided[:, 2:]])


def _xy(origin: Origin, lon_lat: Floats) -> Floats:
    lon, lat = lon_lat.reshape(-1, 2).T
    return np.column_stack(origin.to_map(lat, lon)).reshape(lon_lat.shape)


def _lon_lat(origin: Origin, points: Floats) -> Floats:
    lat, lon = origin.to_lat_lon(points[:, 0], points[:, 1])
    return np.column_stack([lon_near(lon, origin.lon), lat])


def _strays_m(origin: Origin, lon_lat: Floats) -> Floats:
    """For each edge, how far apart the two straight lines between its ends run."""
    shares = np.concatenate([[0.0], _SAMPLES, [1.0]])[:, None, None]
    xy = _xy(origin, lon_lat[:-1] + shares * np.diff(lon_lat, axis=0))
    chord, along = xy[-1] - xy[0], xy[1:-1] - xy[0]
    across = chord[..., 0] * along[..., 1] - chord[..., 1] * along[..., 0]
    return np.asarray(np.abs(across).max(axis=0) / np.maximum(np.hypot(*chord.T), 1e-6))


def _divided(points: Floats, strays_m: Callable[[Floats], Floats], most_m: float) -> Floats:
    """With each edge in so many equal pieces that none strays more. The stray goes with the square of the length."""
    for _ in range(_MOST_ROUNDS):
        pieces = np.ceil(np.sqrt(strays_m(points) / most_m)).clip(1).astype(int)
        if pieces.max() == 1:
            break
        edge = np.repeat(np.arange(len(pieces)), pieces)
        number_in_edge = np.arange(len(edge)) - (np.cumsum(pieces) - pieces)[edge]
        shares = (number_in_edge / pieces[edge])[:, None]
        points = np.vstack([points[edge] + shares * np.diff(points, axis=0)[edge], points[-1:]])
    return points
