"""One raster of an elevation map: where it lies, and its heights in metres."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import ArrayLike
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.transform import Affine
from rasterio.windows import Window

from uav_placement.files.geodata.ground.ground_settings import METRES_PER, TerrainSettings
from uav_placement.files.geodata.offline import GDAL_OPTIONS, local_file, refuse_remote
from uav_placement.files.geodata.projection import Projection, apply_affine, named_projection, projection_of
from uav_placement.files.kinds import check_archive, kind_of
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

_LOWEST_LAND_M = -450.0
_HIGHEST_LAND_M = 8_900.0
_UNTAGGED_VOIDS = (-32768, -32767, -9999, -999, 32767, 65535)


@dataclass(frozen=True, eq=False)
class ElevationTile:
    """Pixels are given as row and column, and whole numbers are their centres."""

    path: Path
    projection: Projection
    transform: Affine
    shape: tuple[int, int]
    read: Callable[[slice, slice], Floats]  # metres above sea level for these rows and columns; NaN in a void

    def pixels(self, origin: Origin, points: ArrayLike) -> Floats:
        """For points of `map`, of shape (..., 2)."""
        x, y = np.moveaxis(self.projection.from_map(origin, points), -1, 0)
        if self.projection.crs.is_geographic:
            middle = self._in_crs(0.5, 0.5)[0]
            x = (x - middle + 180) % 360 - 180 + middle  # a map may run past 180 degrees
        column, row = apply_affine(~self.transform, x, y)
        return np.stack([row, column], axis=-1) - 0.5

    def holds(self, pixels: Floats) -> Bools:
        return np.asarray(((pixels >= -0.5) & (pixels <= np.subtract(self.shape, 0.5))).all(axis=-1))

    def cell_sides_m(self, origin: Origin, point: ArrayLike) -> Floats:
        """From row to row and from column to column, near this point of `map`."""
        here, east, north = self.pixels(origin, np.add(point, [(0, 0), (1, 0), (0, 1)]))
        return np.asarray(1 / np.hypot(east - here, north - here))

    @property
    def outline(self) -> Floats:
        """The longitude and latitude of its middle, then of its corners."""
        shares = [(0.5, 0.5), (0, 0), (0, 1), (1, 0), (1, 1)]
        return self.projection.to_lon_lat([self._in_crs(*share) for share in shares])

    def _in_crs(self, across: float, down: float) -> tuple[float, float]:
        return apply_affine(self.transform, across * self.shape[1], down * self.shape[0])


def open_tile(path: Path, settings: TerrainSettings) -> ElevationTile:
    """Reads the header only."""
    check_archive(path)
    with _opened(path) as raster:
        for source in raster.files:
            refuse_remote(source, f"terrain.file: {path}")
        _check_kind(path, raster)
        projection = _projection(path, raster, settings)
        metres_per_unit = METRES_PER[settings.unit] if settings.unit else _own_unit_m(path, raster, projection)
        tile = ElevationTile(path, projection, raster.transform, raster.shape, partial(_read, path, metres_per_unit))
    if not (np.abs(tile.outline[0]) <= (360, 90)).all():
        raise InputError(f"{path}: in {projection.crs.name}, its coordinates are no place on Earth", key="terrain.crs")
    return tile


def jacksboro_tile() -> ElevationTile:
    """Matplotlib's sample: 30 by 32 km of the Cumberland Mountains in Tennessee, in metres."""
    import matplotlib

    path = Path(matplotlib.get_data_path(), "sample_data", "jacksboro_fault_dem.npz")
    with np.load(local_file(path, "terrain.sample")) as sample:
        heights = sample["elevation"].astype(np.float32)
        # The first row is at `ymax`, and `ymin` is wrong. Only so is the highest cell on Cross Mountain.
        west, north, step_deg = (float(sample[name]) for name in ("xmin", "ymax", "dx"))
    projection = projection_of("EPSG:4326")
    assert projection is not None
    transform = Affine(step_deg, 0, west, 0, -step_deg, north)
    return ElevationTile(path, projection, transform, heights.shape, lambda rows, columns: heights[rows, columns])


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with warnings.catch_warnings(), rasterio.Env(**GDAL_OPTIONS):
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(local_file(path, "terrain.file")) as raster:
                yield raster
    except (RasterioError, RasterioIOError) as error:
        raise InputError(f"{path}: {_why_unreadable(path, error)}", key="terrain.file") from None


def _why_unreadable(path: Path, error: Exception) -> str:
    suffix, kind = path.suffix.lower(), kind_of(path)
    if suffix in (".geojson", ".json", ".kml", ".kmz", ".shp", ".gpkg"):
        return "holds shapes, not a raster of heights; footprints go under 'buildings'"
    if suffix == ".hgt":
        return "not an SRTM tile, which must be whole and keep a name such as N37W113.hgt"
    if kind and kind.holds != "raster":
        return kind.refusal("an elevation map")
    return f"not an elevation map that GDAL can read, or damaged: {error.__cause__ or error}"


def _check_kind(path: Path, raster: Any) -> None:
    colours = {colour.name for colour in raster.colorinterp}
    if raster.count == 0:
        problem = "holds several rasters; save the heights alone as a GeoTIFF"
    elif colours & {"red", "palette"} or (raster.count >= 3 and raster.dtypes[0] == "uint8"):
        problem = "a picture in colour, not heights; an elevation map has one band"
    elif raster.transform.is_identity or raster.transform.is_degenerate:
        problem = "does not say where it lies; it needs a georeference or a world file"
    else:
        if raster.dtypes[0] == "uint8" and raster.scales[0] == 1:
            note(path, "its values are single bytes, as a shaded picture's are; they are read as heights")
        return
    raise InputError(f"{path}: {problem}", key="terrain.file")


def _projection(path: Path, raster: Any, settings: TerrainSettings) -> Projection:
    given = named_projection(settings.crs, "terrain.crs")
    projection = (projection_of(raster.crs.to_wkt()) if raster.crs else None) or given
    if projection is None:
        raise InputError(f"{path}: states no CRS; give terrain.crs, such as EPSG:32632", key="terrain.file")
    if any(axis.name.lower() == "ellipsoidal height" for axis in projection.crs.axis_info):
        note(path, "its heights are above the ellipsoid, but autopilots use mean sea level; convert it before flying")
    return projection


def _own_unit_m(path: Path, raster: Any, projection: Projection) -> float:
    """The band's unit, else that of the vertical CRS, else the metre."""
    axes = projection.crs.axis_info
    unit = (raster.units[0] or "").strip().lower()
    if re.search(r"f(oo|ee)?t", unit):
        return METRES_PER["us_ft" if re.search("us|survey", unit) else "ft"]
    if re.fullmatch(r"m|met(er|re)s?", unit):
        return 1.0
    for axis in axes:
        if axis.direction == "up":
            return float(axis.unit_conversion_factor)
    if unit:
        note(path, f"its unit is {unit!r}, which is read as metres; terrain.unit settles it")
    elif "foot" in axes[0].unit_name.lower():
        note(path, "its positions are in feet, but its heights are read as metres; terrain.unit settles it")
    return 1.0


def _read(path: Path, metres_per_unit: float, rows: slice, columns: slice) -> Floats:
    with _opened(path) as raster:
        stored = raster.read(1, window=Window.from_slices(rows, columns), masked=True)
        scale, offset = raster.scales[0], raster.offsets[0]
    is_void = np.ma.getmaskarray(stored) | np.isin(stored.data, _UNTAGGED_VOIDS)
    if scale == metres_per_unit == 1:
        is_void |= stored.data == 9999
    with np.errstate(over="ignore", invalid="ignore"):
        metres = (stored.data.astype(np.float32) * scale + offset) * metres_per_unit
    is_land_in_some_unit = (metres >= _LOWEST_LAND_M) & (metres <= _HIGHEST_LAND_M / METRES_PER["ft"])
    is_void |= ~is_land_in_some_unit
    metres[is_void] = np.nan
    if (metres > _HIGHEST_LAND_M).any():
        raise InputError(
            f"{path}: heights reach {np.nanmax(metres):,.0f} m, which is above Everest; "
            "if they are feet, set terrain.unit to ft or us_ft",
            key="terrain.unit",
        )
    return np.asarray(metres)
