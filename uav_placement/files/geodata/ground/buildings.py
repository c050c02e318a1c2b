"""Building footprints from any vector file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.ground.building_heights import height_m
from uav_placement.files.geodata.ground.settings import BuildingSettings
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.projection import Projection
from uav_placement.files.geodata.shapes.crs import layer_projection, middle
from uav_placement.files.geodata.shapes.formats import through_gdal
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature, overlap
from uav_placement.files.geodata.shapes.layers import Layer, at_most, choose_layer
from uav_placement.files.geodata.shapes.sources import open_layers
from uav_placement.files.kinds import kind_of
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats, Point2
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

_THINNEST_M = 1.0
_ELSEWHERE_M = 5_000.0  # between the file's extent and the window


@dataclass(frozen=True)
class BuildingsFile:
    path: Path
    settings: BuildingSettings

    def centre(self) -> Origin:
        with self._opened() as (_, extent, projection):
            lon_lat = middle(extent, projection)
        return Degrees(self.path, lon_lat[None], ["its middle"]).centre()

    def read(self, origin: Origin, window: BaseGeometry) -> tuple[list[BaseGeometry], Floats]:
        """The footprints in `map` that touch the window, and their heights above the ground."""
        with self._opened() as (layer, extent, projection):
            self._check_is_near(extent, projection, origin, window)
            features = at_most(self.path, layer.features(_bounds_in_file(projection, origin, window)))
        records = [list(parts) for _, parts in groupby(features, key=lambda feature: feature.place)]
        outlines = [[_polygon(part) for part in parts if _is_outline(part)] for parts in records]
        if others := outlines.count([]):
            if others == len(records):
                raise InputError(f"buildings.file: {self.path}: holds points or lines, but footprints are polygons")
            note(self.path, f"{others:,} point(s) or line(s) are left out, as footprints are polygons")
        shapes = [parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts) for parts in outlines if parts]
        in_map = shapely.transform(shapes, partial(projection.to_map, origin)) if shapes else []
        footprints = [shape if shape.is_valid else _repaired(shape) for shape in in_map]
        attributes = [record[0].properties for record, parts in zip(records, outlines, strict=True) if parts]
        return footprints, self._heights_m(attributes, layer.fields)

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
    def _opened(self) -> Iterator[tuple[Layer, Bounds, Projection]]:
        try:
            with open_layers(self.path) as found:
                layers = found or self._table_layers()
                layer = choose_layer(self.path, layers, "buildings", self.settings.layer, hint="building")
                extent = layer.bounds
                if extent is None:
                    raise InputError(f"{self.path}: holds no shapes")
                yield layer, extent, layer_projection(self.path, layer, extent, "buildings", self.settings.crs)
        except InputError as error:
            if str(error).startswith(("buildings.layer: ", "buildings.crs: ")):
                raise
            raise InputError(f"buildings.file: {error}") from None

    def _table_layers(self) -> list[Layer]:
        """A CSV file may hold its footprints in a column named WKT."""
        kind = kind_of(self.path)
        suffix = self.path.suffix.lower()
        if (kind and kind.holds != "table") or suffix == ".asc":
            raise InputError(f"{self.path}: a raster, not footprints; an elevation map goes under 'terrain'")
        layers = through_gdal(self.path, self.path) if suffix == ".csv" else []
        if not layers:
            raise InputError(f"{self.path}: not a file of footprints, such as GeoJSON, a Shapefile or a GeoPackage")
        return layers

    def _check_is_near(self, extent: Bounds, projection: Projection, origin: Origin, window: BaseGeometry) -> None:
        surroundings = _bounds_in_file(projection, origin, window.buffer(_ELSEWHERE_M).envelope)
        if not overlap(surroundings, extent):
            lon, lat = middle(extent, projection)
            raise InputError(
                f"{self.path}: its buildings are around lat {lat:.5f}, lon {lon:.5f}, "
                f"far from the mission at lat {origin.lat:.5f}, lon {origin.lon:.5f}"
            )


def _bounds_in_file(projection: Projection, origin: Origin, window: BaseGeometry) -> Bounds:
    """NaN, which overlaps nothing, where the CRS does not reach."""
    edge = projection.from_map(origin, shapely.get_coordinates(window.segmentize(window.length / 32)))
    return (*edge.min(axis=0).tolist(), *edge.max(axis=0).tolist())


def _is_outline(feature: Feature) -> bool:
    """A closed line counts too, as some exports draw outlines so."""
    ring = feature.parts[0] if feature.parts else []
    return bool(ring) and (feature.kind == "polygon" or (len(ring) > 3 and ring[0] == ring[-1]))


def _polygon(feature: Feature) -> BaseGeometry:
    outline, *holes = feature.parts
    return shapely.polygons(_ring(outline), [_ring(hole) for hole in holes if hole] or None)


def _ring(points: list[Point2]) -> BaseGeometry:
    """Shapely refuses fewer than four points."""
    return shapely.linearrings(points + points[:1] * (4 - len(points)))


def _repaired(shape: BaseGeometry) -> BaseGeometry:
    """Part by part, or the overlap of two would become a hole. What has collapsed to a line stays as a wall."""
    pieces = shapely.get_parts(shapely.make_valid(shapely.get_parts(shape)))
    return shapely.union_all([piece if piece.area else piece.buffer(_THINNEST_M / 2) for piece in pieces])
