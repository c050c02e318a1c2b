"""The `map` frame on the globe. z is height above the origin's `alt_amsl`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pymap3d

from uav_placement.model.arrays import Point3
from uav_placement.model.schema import setting

EARTH_RADIUS_M = 6_371_000.0

_MAJOR_M, _MINOR_M = 6_378_137.0, 6_356_752.314245  # the semi-axes of WGS 84
_ECCENTRICITY_SQUARED = 1 - (_MINOR_M / _MAJOR_M) ** 2


@dataclass(frozen=True)
class Origin:
    lat: float = setting(at_least=-90, at_most=90)
    lon: float = setting(at_least=-180, at_most=180)
    # None is not 0: a guessed ground height would fly real vehicles into the ground.
    alt_amsl: float | None = setting(None, at_least=-500, at_most=9000)

    @property
    def ground_amsl(self) -> float:
        """The ground's height for planning and simulation, where sea level will do if none is given."""
        return self.alt_amsl or 0.0

    def to_map(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        """Metres east and north, for numbers or arrays."""
        x, y, _ = pymap3d.geodetic2enu(lat, lon, self.ground_amsl, self.lat, self.lon, self.ground_amsl)
        return x, y

    def to_lat_lon(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The inverse of `to_map`."""
        below_tangent_plane = -(x * x + y * y) / (2 * EARTH_RADIUS_M)
        lat, lon, _ = pymap3d.enu2geodetic(x, y, below_tangent_plane, self.lat, self.lon, self.ground_amsl)
        return lat, lon


SIMULATED_ORIGIN = Origin(47.397742, 8.545594, 488.0)  # for a simulated flight of a mission that has none


class FastScalarOrigin(Origin):
    """An origin for streams of single positions, on which pymap3d's array code spends far more than the arithmetic.

    Gives what `Origin` gives, to within a micrometre.
    """

    @classmethod
    def at(cls, origin: Origin) -> "FastScalarOrigin":
        return cls(origin.lat, origin.lon, origin.alt_amsl)

    def to_map(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        if not _are_finite_floats(lat, lon):
            return super().to_map(lat, lon)
        centre, east, north, _ = self._frame
        point = _earth_centred(math.radians(lat), math.radians(lon), self.ground_amsl)
        dx, dy, dz = point[0] - centre[0], point[1] - centre[1], point[2] - centre[2]
        return dx * east[0] + dy * east[1], dx * north[0] + dy * north[1] + dz * north[2]

    def to_lat_lon(self, x: Any, y: Any) -> tuple[Any, Any]:
        if not _are_finite_floats(x, y):
            return super().to_lat_lon(x, y)
        z = -(x * x + y * y) / (2 * EARTH_RADIUS_M)
        point = [centre + x * east + y * north + z * up for centre, east, north, up in zip(*self._frame, strict=True)]
        return math.degrees(_latitude(*point)), math.degrees(math.atan2(point[1], point[0]))

    @cached_property
    def _frame(self) -> tuple[Point3, Point3, Point3, Point3]:
        """Its place, and its axes east, north and up, all earth-centred."""
        lat, lon = math.radians(self.lat), math.radians(self.lon)
        east = (-math.sin(lon), math.cos(lon), 0.0)
        north = (-math.sin(lat) * math.cos(lon), -math.sin(lat) * math.sin(lon), math.cos(lat))
        up = (math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat))
        return _earth_centred(lat, lon, self.ground_amsl), east, north, up


def _are_finite_floats(first: Any, second: Any) -> bool:
    return isinstance(first, float) and isinstance(second, float) and math.isfinite(first + second)


def _earth_centred(lat: float, lon: float, height_m: float) -> Point3:
    normal_m = _MAJOR_M / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    from_axis_m = (normal_m + height_m) * math.cos(lat)
    from_equator_m = (normal_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * math.sin(lat)
    return from_axis_m * math.cos(lon), from_axis_m * math.sin(lon), from_equator_m


def _latitude(x: float, y: float, z: float) -> float:
    """Bowring's formula, of which one step is enough near the surface."""
    from_axis_m = math.hypot(x, y)
    reduced = math.atan2(z * _MAJOR_M, from_axis_m * _MINOR_M)
    rise_m = z + _ECCENTRICITY_SQUARED * _MAJOR_M**2 / _MINOR_M * math.sin(reduced) ** 3
    run_m = from_axis_m - _ECCENTRICITY_SQUARED * _MAJOR_M * math.cos(reduced) ** 3
    return math.atan2(rise_m, run_m)
