"""Between a file's coordinate reference system and `map`."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin


class Projection:
    """Points have shape (..., 2). Those that the CRS cannot hold come out as NaN."""

    def __init__(self, crs: pyproj.CRS) -> None:
        self.crs = crs
        pyproj.network.set_network_enabled(False)  # or PROJ may download a datum's grid
        self._transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)

    def from_map(self, origin: Origin, points: ArrayLike) -> Floats:
        xy = np.asarray(points, dtype=float)
        lat, lon = origin.to_lat_lon(xy[..., 0].ravel(), xy[..., 1].ravel())
        return self.from_lon_lat(lon, lat).reshape(xy.shape)

    def from_lon_lat(self, lon: ArrayLike, lat: ArrayLike) -> Floats:
        """As rows of points."""
        return self._transform(lon, lat, "FORWARD")

    def to_lon_lat(self, points: ArrayLike) -> Floats:
        xy = np.asarray(points, dtype=float)
        return self._transform(xy[..., 0], xy[..., 1], "INVERSE").reshape(xy.shape)

    def to_map(self, origin: Origin, points: Floats) -> Floats:
        """For rows of points."""
        lon, lat = self.to_lon_lat(points).T
        return np.column_stack(origin.to_map(lat, lon))

    def _transform(self, x: ArrayLike, y: ArrayLike, direction: str) -> Floats:
        xs, ys = np.ravel(x), np.ravel(y)
        # pyproj tries an array of one as a number, which NumPy warns of.
        east, north = (xs.tolist(), ys.tolist()) if len(xs) == 1 else (xs, ys)
        moved = np.column_stack(self._transformer.transform(east, north, direction=direction))
        return np.where(np.isfinite(moved), moved, np.nan)


@lru_cache(maxsize=16)
def projection_of(crs: str) -> Projection | None:
    """None unless the text is a CRS that is tied to the Earth."""
    try:
        parsed = pyproj.CRS.from_user_input(crs)
        return Projection(parsed) if parsed.is_geographic or parsed.is_projected else None
    except pyproj.exceptions.ProjError:
        return None


def named_projection(crs: str | None, key: str) -> Projection | None:
    """For the mission's own `crs` keys."""
    projection = projection_of(crs) if crs else None
    if crs and projection is None:
        raise InputError(f"{crs!r} is no coordinate system of a map; write it like EPSG:32632", key=key)
    return projection


def apply_affine(transform: Any, x: ArrayLike, y: ArrayLike) -> tuple[Any, Any]:
    """A raster's transform, for numbers or arrays."""
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    return transform.a * xs + transform.b * ys + transform.c, transform.d * xs + transform.e * ys + transform.f


def place(origin: Origin, point: ArrayLike) -> str:
    """A point of `map`, for a message."""
    x, y = np.asarray(point, dtype=float)[:2]
    lat, lon = origin.to_lat_lon(x, y)
    return f"lat {lat:.5f}, lon {lon:.5f}"
