"""Where a raster's cells lie on the globe. A cell is known by its number, counted along the rows."""

from dataclasses import dataclass

import numpy as np
import pyproj
from numpy.typing import ArrayLike
from rasterio.transform import Affine
from rasterio.windows import Window

from uav_placement.files.geodata.population.band import Band
from uav_placement.files.geodata.projection import Projection, named_projection, projection_of
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.errors import InputError

_GLOBE = pyproj.Geod(ellps="WGS84")
_PROBES_PER_SIDE = 21


@dataclass(frozen=True, eq=False)
class Layout:
    projection: Projection
    transform: Affine
    height: int
    width: int

    @classmethod
    def of(cls, band: Band, crs: str | None) -> "Layout":
        path, raster = band.path, band.raster
        if raster.transform.is_identity or raster.transform.is_degenerate:
            raise InputError(f"{path}: does not say where it lies; it needs a georeference or a world file")
        given = named_projection(crs, "users.crs")
        own = projection_of(raster.crs.to_wkt()) if raster.crs else None
        projection = own or given
        if projection is None:
            raise InputError(f"{path}: states no CRS; give users.crs, such as EPSG:4326 for degrees, or EPSG:32632")
        if own and given and not own.crs.equals(given.crs, ignore_axis_order=True):
            note(path, f"it states its own CRS, {own.crs.name}, so users.crs is not used")
        layout = cls(projection, raster.transform, raster.height, raster.width)
        if not (np.abs(layout.lon_lat(raster.height / 2, raster.width / 2)) <= (360, 90)).all():
            raise InputError(f"{path}: in {projection.crs.name}, its coordinates are no place on Earth; see users.crs")
        return layout

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.width, self.height)

    @property
    def outline(self) -> Floats:
        """Points all over it. Those off the globe, as a world map's corners are, are left out."""
        lon_lat = self.lon_lat(*_probes((0, 0, self.height, self.width)))
        return np.asarray(lon_lat[np.isfinite(lon_lat).all(axis=1)])

    def lon_lat(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """Whole numbers are the cells' corners."""
        return self.projection.to_lon_lat(np.stack(_apply(self.transform, columns, rows), axis=-1))

    def centres(self, cells: Ints) -> Floats:
        rows, columns = np.divmod(cells, self.width)
        return self.lon_lat(rows + 0.5, columns + 0.5)

    def areas_m2(self, cells: Ints) -> Floats:
        rows, columns = np.divmod(cells, self.width)
        centres = self.centres(cells)
        across_deg, half_width_m = bearings_and_distances(centres, self.lon_lat(rows + 0.5, columns + 1))
        down_deg, half_height_m = bearings_and_distances(centres, self.lon_lat(rows + 1, columns + 0.5))
        return np.asarray(4 * half_width_m * half_height_m * np.abs(np.sin(np.radians(across_deg - down_deg))))

    def windows(self, within: Bounds) -> tuple[list[Window], float]:
        """Parts that hold every cell in the box, and may overlap; and the share of the box that is on the raster."""
        west, south, east, north = within
        east += 360 * (east < west)
        lon, lat = _probes((west, south, east, north))
        is_on_raster = np.zeros(len(lon), dtype=bool)
        windows = []
        # A map of the world is cut at the antimeridian, or runs from 0 to 360 degrees.
        for turn_deg in (-360, 0, 360):
            if self.projection.crs.is_geographic:
                probes = np.arange(len(lon))
                x, y = self.projection.from_lon_lat((lon + 180) % 360 - 180, lat).T
                x = (x - lon + 180) % 360 - 180 + lon + turn_deg
            elif west + turn_deg < 180 and east + turn_deg > -180:
                probes = np.flatnonzero(np.abs(lon + turn_deg) <= 180)
                x, y = self.projection.from_lon_lat((lon + turn_deg).clip(-180, 180), lat).T
            else:
                continue
            columns, rows = _apply(~self.transform, x, y)
            is_inside = (rows >= 0) & (rows <= self.height) & (columns >= 0) & (columns <= self.width)
            is_on_raster[probes] |= is_inside[probes]
            windows += self._window_around(rows, columns)
        return windows, float(is_on_raster.mean())

    def _window_around(self, rows: Floats, columns: Floats) -> list[Window]:
        """One, with a cell to spare for edges that bend between the probes; or none, off the raster."""
        places = np.column_stack([rows, columns])
        places = places[np.isfinite(places).all(axis=1)]
        if len(places) == 0:
            return []
        top, left = np.floor(places.min(axis=0) - 1).clip(0, (self.height, self.width)).astype(int).tolist()
        bottom, right = np.ceil(places.max(axis=0) + 1).clip(0, (self.height, self.width)).astype(int).tolist()
        return [Window(left, top, right - left, bottom - top)] if top < bottom and left < right else []


def bearings_and_distances(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """In degrees and metres, between rows of longitude and latitude."""
    coordinates = np.hstack(np.broadcast_arrays(starts, ends)).T
    # pyproj tries an array of one as a number, which NumPy warns of.
    bearings_deg, _, distances_m = _GLOBE.inv(*(coordinates.tolist() if len(ends) == 1 else coordinates))
    return np.asarray(bearings_deg), np.asarray(distances_m)


def _probes(box: Bounds) -> tuple[Floats, Floats]:
    first, second = np.meshgrid(*np.linspace(box[:2], box[2:], _PROBES_PER_SIDE).T)
    return first.ravel(), second.ravel()


def _apply(transform: Affine, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    xs, ys = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    return transform.a * xs + transform.b * ys + transform.c, transform.d * xs + transform.e * ys + transform.f
