"""Buildings from any vector file: their footprints, their heights, and their roofs over the terrain."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.ground.ground_settings import METRES_PER, BuildingSettings
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.projection import Projection
from uav_placement.files.geodata.shapes.crs import layer_projection, middle
from uav_placement.files.geodata.shapes.formats import Reader, open_layers, through_gdal
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature, overlap
from uav_placement.files.geodata.shapes.layers import Layer, at_most, choose_layer
from uav_placement.files.kinds import kind_of
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats, Point2
from uav_placement.model.errors import InputError
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Building, Ground
from uav_placement.model.site.origin import Origin

_USUAL_LAYERS = ("building", "buildings", "gis_osm_buildings_a_free_1")  # the last is Geofabrik's
_THINNEST_M = 1.0
_ELSEWHERE_M = 5_000.0  # between the file's extent and the window
_STOREY_M = 3.0
_TALLEST_M = 1000.0
# In lower case and without punctuation. A Shapefile cuts names to ten characters.
_HEIGHT_NAMES = ("height", "buildingheight", "buildingh", "bldgheight", "measuredheight", "estheight")
_UNIT_OF_NAME = {"heightm": "m", "heightft": "ft"}
_STOREY_NAMES = (
    *("buildinglevels", "buildingl", "levels", "floors", "numfloors", "floor"),
    *("storeys", "stories", "storeysaboveground"),
)
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_LENGTH = re.compile(rf"""{_NUMBER}\s*(?:(m|met(?:er|re)s?)|(ft|feet|foot|')\.?\s*(?:{_NUMBER}\s*(?:"|in))?)?""")
_LOWEST_TELLING_M = 5.0  # a lower building is lost in a map's own error
_MOST_COMPARED = 200


@dataclass(frozen=True)
class BuildingsFile:
    path: Path
    settings: BuildingSettings

    def centre(self) -> Origin:
        with self._opened(None) as (_, extent, projection):
            lon_lat = middle(extent, projection)
        return Degrees(self.path, lon_lat[None], ["its middle"]).centre()

    def read(self, origin: Origin, window: BaseGeometry) -> tuple[list[BaseGeometry], Floats]:
        """The footprints in `map` that touch the window, and their heights above the ground."""
        with self._opened(_bounds_in_degrees(origin, window)) as (layer, extent, projection):
            self._check_is_near(extent, projection, origin, window)
            features = at_most(self.path, layer.features(_bounds_in_file(projection, origin, window)))
        records = [list(parts) for _, parts in groupby(features, key=lambda feature: feature.place)]
        outlines = [[_polygon(part) for part in parts if _is_outline(part)] for parts in records]
        if others := outlines.count([]):
            if others == len(records):
                raise InputError(
                    f"{self.path}: holds points or lines, but footprints are polygons", key="buildings.file"
                )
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
    def _opened(self, within: Bounds | None) -> Iterator[tuple[Layer, Bounds, Projection]]:
        try:
            with open_layers(self.path, _osm_reader(within)) as found:
                layers = found or self._table_layers()
                layer = choose_layer(self.path, layers, "buildings", self.settings.layer, _USUAL_LAYERS)
                extent = layer.bounds
                if extent is None:
                    raise InputError(f"{self.path}: holds no shapes")
                yield layer, extent, layer_projection(self.path, layer, extent, "buildings", self.settings.crs)
        except InputError as error:
            if str(error).startswith(("buildings.layer: ", "buildings.crs: ")):
                raise
            raise InputError(f"{error}", key="buildings.file") from None

    def _table_layers(self) -> list[Layer]:
        """A CSV file may hold its footprints in a column named WKT."""
        kind = kind_of(self.path)
        if kind and kind.holds == "raster":
            raise InputError(f"{self.path}: a raster, not footprints; an elevation map goes under 'terrain'")
        layers = through_gdal(self.path, self.path) if self.path.suffix.lower() == ".csv" else []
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


def _osm_reader(within: Bounds | None) -> Reader:
    def read(path: Path, shown: Path) -> list[Layer]:
        from uav_placement.files.geodata.ground.osm import osm_buildings  # GDAL is slow to import

        return osm_buildings(path, shown, within)

    return read


def _bounds_in_degrees(origin: Origin, window: BaseGeometry) -> Bounds:
    lat, lon = origin.to_lat_lon(*shapely.get_coordinates(window.segmentize(window.length / 32)).T)
    return float(lon.min()), float(lat.min()), float(lon.max()), float(lat.max())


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


def height_m(attributes: Mapping[str, object], unit: str) -> float | None:
    """`unit` is that of a bare number. None if neither a height nor the storeys can be read."""
    values = {_plain(name): str(value) for name, value in attributes.items() if value is not None}
    return next((metres for metres in _readings_m(values, unit) if 0 < metres <= _TALLEST_M), None)


def _readings_m(values: dict[str, str], unit: str) -> Iterator[float]:
    """Of several values, as in "3;5", the highest counts."""
    for name in (*_HEIGHT_NAMES, *_UNIT_OF_NAME):
        if name in values:
            yield max(_length_m(text, _UNIT_OF_NAME.get(name, unit)) for text in values[name].split(";"))
    for name in _STOREY_NAMES:
        if name in values and not values[name].startswith("-"):
            yield _STOREY_M * max(map(_number, re.findall(_NUMBER, values[name])), default=0.0)


def _length_m(text: str, unit: str) -> float:
    match = _LENGTH.fullmatch(text.strip().lower())
    if match is None:
        return 0.0
    number, metres, feet, inches = match.groups()
    if feet:
        return (_number(number) + _number(inches or "0") / 12) * METRES_PER["ft"]
    return _number(number) * METRES_PER["m" if metres else unit]


def _number(text: str) -> float:
    return float(text.replace(",", "."))


@lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def stand_on(ground: Ground, footprints: Sequence[BaseGeometry], heights_m: Floats) -> tuple[Building, ...]:
    """Each height counts from the highest ground under its footprint."""
    if not footprints:
        return ()
    roofs_z = _highest_under(ground.bare, np.array(footprints, dtype=object)) + heights_m
    return tuple(map(Building, footprints, roofs_z.tolist()))


def holds_roofs(ground: Ground, footprints: Sequence[BaseGeometry], heights_m: Floats) -> bool:
    """Whether the terrain rises under the largest buildings by most of their height, as a surface model does."""
    if not ground.map_cell_m or not footprints:
        return False
    areas_m2 = shapely.area(footprints)
    telling = np.flatnonzero((heights_m >= _LOWEST_TELLING_M) & (areas_m2 >= ground.map_cell_m**2))
    chosen = telling[np.argsort(-areas_m2[telling])[:_MOST_COMPARED]]
    if len(chosen) == 0:
        return False
    shapes = [footprints[index] for index in chosen]
    middles = shapely.get_coordinates(shapely.point_on_surface(shapes))
    corners = shapely.bounds(shapes).reshape(-1, 2, 2)
    reach_m = np.abs(corners - middles[:, None]).max(axis=1) + 1.5 * ground.map_cell_m
    offsets = reach_m * np.array([(1, 0), (0, 1), (1, 1), (1, -1)])[:, None]
    # The mean of opposite sides takes out a slope, and the lowest mean misses the neighbours.
    street_z = ((ground.bare_z(middles + offsets) + ground.bare_z(middles - offsets)) / 2).min(axis=0)
    return bool(np.median((ground.bare_z(middles) - street_z) / heights_m[chosen]) > 0.5)


def _highest_under(bare: Grid, footprints: np.ndarray) -> Floats:
    if bare.is_level:
        return np.full(len(footprints), bare.highest)
    highest = np.full(len(footprints), -np.inf)
    on_walls, owners = shapely.get_coordinates(shapely.segmentize(footprints, bare.cell_m), return_index=True)
    np.maximum.at(highest, owners, bare.at(on_walls))
    nodes, owners = _nodes_in_boxes(bare, shapely.bounds(footprints))
    is_inside = shapely.intersects_xy(footprints[owners], *nodes.T)
    np.maximum.at(highest, owners[is_inside], bare.nearest(nodes[is_inside]))
    return highest


def _nodes_in_boxes(grid: Grid, boxes: Floats) -> tuple[Floats, np.ndarray]:
    """The x and y of the nodes in each box, and the index of their box."""
    last_node = np.subtract(grid.z.shape[::-1], 1)
    first = np.ceil((boxes[:, :2] - grid.corner) / grid.cell_m).clip(0, last_node).astype(int)
    last = np.floor((boxes[:, 2:] - grid.corner) / grid.cell_m).clip(0, last_node).astype(int)
    columns, rows = (last - first + 1).clip(0).T
    counts = columns * rows
    owners = np.repeat(np.arange(len(boxes)), counts)
    row, column = np.divmod(np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners], columns[owners])
    return (first[owners] + np.column_stack([column, row])) * grid.cell_m + grid.corner, owners
