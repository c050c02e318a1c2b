"""Building footprints from any vector file that fiona reads."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import fiona
import numpy as np
import shapely
from fiona.errors import FionaError
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.ground.building_heights import height_m
from uav_placement.files.geodata.ground.settings import BuildingSettings
from uav_placement.files.geodata.offline import GDAL_OPTIONS, local_file
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.projection import Projection, named_projection, projection_of
from uav_placement.files.text import note, read_text
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.schema import suggestion
from uav_placement.model.site.origin import Origin

_THINNEST_M = 1.0
_ELSEWHERE_M = 5_000.0  # between the file's extent and the window


@dataclass(frozen=True)
class BuildingsFile:
    path: Path
    settings: BuildingSettings

    def centre(self) -> Origin:
        with self._opened() as (layer, projection):
            return Degrees(self.path, _middle(layer, projection)[None], ["its middle"]).centre()

    def read(self, origin: Origin, window: BaseGeometry) -> tuple[list[BaseGeometry], Floats]:
        """The footprints in `map` that touch the window, and their heights above the ground."""
        with self._opened() as (layer, projection):
            self._check_is_near(layer, projection, origin, window)
            features = self._features(layer, _bounds_in_file(projection, origin, window))
            names = list(layer.schema["properties"])
        outlines = [list(_polygons(feature.geometry)) for feature in features]
        if shapeless := outlines.count([]):
            if shapeless == len(features):
                raise self._error("holds points or lines, but footprints are polygons")
            note(self.path, f"{shapeless:,} point(s) or line(s) are left out, as footprints are polygons")
        shapes = [parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts) for parts in outlines if parts]
        in_map = shapely.transform(shapes, partial(projection.to_map, origin)) if shapes else []
        footprints = [shape if shape.is_valid else _repaired(shape) for shape in in_map]
        attributes = [feature.properties for feature, parts in zip(features, outlines, strict=True) if parts]
        return footprints, self._heights_m(attributes, names)

    def _features(self, layer: Any, bounds: tuple[float, ...]) -> list[Any]:
        try:
            return list(layer.filter(bbox=bounds))
        except json.JSONDecodeError:
            # GDAL calls an attribute JSON when it mixes numbers and text, such as 30 and "12 m", and fiona fails on it.
            document = json.loads(self._geojson())
        for feature in document["features"]:
            attributes = feature.get("properties") or {}
            feature["properties"] = {name: str(value) for name, value in attributes.items() if value is not None}
        with fiona.BytesCollection(json.dumps(document).encode()) as as_text:
            return list(as_text.filter(bbox=bounds))

    def _geojson(self) -> str | bytes:
        if self.path.suffix.lower() != ".zip":
            return read_text(self.path)
        with zipfile.ZipFile(self.path) as archive:
            return archive.read(next((name for name in archive.namelist() if name.lower().endswith("json")), ""))

    def _heights_m(self, attributes: list[Any], names: list[str]) -> Floats:
        default_m = self.settings.default_height_m
        stated_m = [height_m(each, self.settings.unit) for each in attributes]
        if unstated := stated_m.count(None):
            found = f" Its attributes are: {', '.join(names[:12]) or 'none'}" if unstated == len(stated_m) else ""
            note(
                self.path,
                f"{unstated:,} of {len(stated_m):,} buildings have neither a height nor storeys, "
                f"and are taken as {default_m:g} m high (buildings.default_height_m).{found}",
            )
        return np.array([metres or default_m for metres in stated_m])

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, Projection]]:
        try:
            with fiona.Env(**GDAL_OPTIONS):
                source = self._source()
                with fiona.open(source, layer=self._layer(source)) as layer:
                    yield layer, self._projection(layer)
        except InputError:
            raise
        except (FionaError, zipfile.BadZipFile, ValueError, KeyError) as error:
            if self.path.suffix.lower() in (".tif", ".tiff", ".hgt", ".asc"):
                raise self._error("a raster, not footprints; an elevation map goes under 'terrain'") from None
            raise self._error(f"not a file of footprints that GDAL can read: {error.__cause__ or error}") from None

    def _source(self) -> str:
        path = local_file(self.path, "buildings.file")
        if path.suffix.lower() != ".zip":
            return str(path)
        with zipfile.ZipFile(path) as archive:
            members = [Path(name) for name in archive.namelist() if not name.startswith("__MACOSX")]
        for member in members:
            if member.suffix.lower() == ".shp":  # its folder holds each Shapefile as a layer
                return f"/vsizip/{path / member.parent}"
            if member.suffix.lower() in (".gpkg", ".geojson", ".fgb", ".gdb"):
                return f"/vsizip/{path / member}"
        return f"/vsizip/{path}"

    def _layer(self, source: str) -> str | None:
        names, wanted = fiona.listlayers(source), self.settings.layer
        if wanted is not None and wanted not in names:
            raise InputError(f"buildings.layer: {self.path}: has no layer {wanted!r}; {suggestion(wanted, names)}")
        if wanted is not None or len(names) <= 1:
            return wanted
        likely = [name for name in names if "building" in name.lower()]
        if len(likely) != 1:
            raise InputError(f"buildings.layer: {self.path}: has several layers; name one of: {', '.join(names)}")
        return str(likely[0])

    def _projection(self, layer: Any) -> Projection:
        if layer.schema["geometry"] == "None" or len(layer) == 0:
            raise self._error("holds no shapes")
        given = named_projection(self.settings.crs, "buildings.crs")
        own = projection_of(layer.crs_wkt) if layer.crs_wkt else None
        # GeoJSON claims degrees whatever it holds, so the file's own CRS must be plausible too.
        for projection in filter(None, (own, given)):
            if (np.abs(_middle(layer, projection)) <= (360, 90)).all():
                return projection
        problem = "its coordinates are no place on Earth in that CRS" if given else "states no CRS"
        if own and not given:
            problem = f"its coordinates are not in {own.crs.name}, or latitude and longitude are swapped"
        raise self._error(f"{problem}; give the right buildings.crs, such as EPSG:32632")

    def _check_is_near(self, layer: Any, projection: Projection, origin: Origin, window: BaseGeometry) -> None:
        surroundings = _bounds_in_file(projection, origin, window.buffer(_ELSEWHERE_M).envelope)
        if np.isnan(surroundings).any() or not shapely.box(*surroundings).intersects(shapely.box(*layer.bounds)):
            lon, lat = _middle(layer, projection)
            raise self._error(
                f"its buildings are around lat {lat:.5f}, lon {lon:.5f}, "
                f"far from the mission at lat {origin.lat:.5f}, lon {origin.lon:.5f}"
            )

    def _error(self, problem: str) -> InputError:
        return InputError(f"buildings.file: {self.path}: {problem}")


def _middle(layer: Any, projection: Projection) -> Floats:
    """As longitude and latitude."""
    return projection.to_lon_lat(np.reshape(layer.bounds, (2, 2)).mean(axis=0))


def _bounds_in_file(projection: Projection, origin: Origin, window: BaseGeometry) -> tuple[float, ...]:
    edge = projection.from_map(origin, shapely.get_coordinates(window.segmentize(window.length / 32)))
    return (*edge.min(axis=0).tolist(), *edge.max(axis=0).tolist())


def _polygons(geometry: Any) -> Iterator[BaseGeometry]:
    """A closed line counts too, as some exports draw outlines so."""
    kind = geometry.type if geometry else None
    if kind == "GeometryCollection":
        for part in geometry.geometries:
            yield from _polygons(part)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [geometry.coordinates] if kind == "Polygon" else geometry.coordinates:
            if rings and rings[0]:
                yield shapely.polygons(_ring(rings[0]), [_ring(hole) for hole in rings[1:] if hole] or None)
    elif kind == "LineString" and len(line := geometry.coordinates) > 3 and line[0] == line[-1]:
        yield shapely.polygons(_ring(line))


def _ring(points: list[tuple[float, ...]]) -> BaseGeometry:
    """Shapely refuses fewer than four points."""
    padded = points + points[:1] * (4 - len(points))
    return shapely.linearrings([point[:2] for point in padded])


def _repaired(shape: BaseGeometry) -> BaseGeometry:
    """Part by part, or the overlap of two would become a hole. What has collapsed to a line stays as a wall."""
    pieces = shapely.get_parts(shapely.make_valid(shapely.get_parts(shape)))
    return shapely.union_all([piece if piece.area else piece.buffer(_THINNEST_M / 2) for piece in pieces])
