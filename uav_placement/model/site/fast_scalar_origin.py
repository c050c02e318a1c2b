"""An origin for streams of single positions, on which pymap3d's array code spends far more than the arithmetic."""

import math
from functools import cached_property
from typing import Any

from uav_placement.model.arrays import Point3
from uav_placement.model.site.origin import Origin

_MAJOR_M, _MINOR_M = 6_378_137.0, 6_356_752.314245  # the semi-axes of WGS 84
_ECCENTRICITY_SQUARED = 1 - (_MINOR_M / _MAJOR_M) ** 2
_MEAN_RADIUS_M = 6_371_000.0


class FastScalarOrigin(Origin):
    """Gives what `Origin` gives, to within a micrometre."""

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
        z = -(x * x + y * y) / (2 * _MEAN_RADIUS_M)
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
