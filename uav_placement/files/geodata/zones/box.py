"""Boxes of longitude and latitude, which may lie across the antimeridian."""

import math
from dataclasses import dataclass

import numpy as np

from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.model.arrays import Bools, Floats

_SHORTEST_DEGREE_M = 110_000.0  # of latitude, rounded down, so that a box is never too small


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
