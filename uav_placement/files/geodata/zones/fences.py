"""A file of areas and no-fly zones, as its shapes in degrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from uav_placement.files.geodata.places import FARTHEST_M, Degrees
from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.files.geodata.zones.box import Box, lon_near
from uav_placement.files.geodata.zones.circles import has_radius
from uav_placement.files.geodata.zones.edges import unwrapped
from uav_placement.files.geodata.zones.marks import Marks
from uav_placement.files.geodata.zones.repair import as_drawn
from uav_placement.files.geodata.zones.solids import seen_from_above
from uav_placement.files.kinds import kind_of
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

_MOST_NAMED = 3
_EXPECTED = "GeoJSON, KML, a Shapefile, a GeoPackage or a ground station's fence"


@dataclass(frozen=True, eq=False)
class FenceFile:
    path: Path
    shapes: list[Feature]
    strays: list[Feature]  # what encloses nothing
    marks: Marks

    def place(self, feature: Feature) -> str:
        return f"{self.path}: {feature.place}"

    def degrees(self, features: Sequence[Feature]) -> Degrees:
        places = [feature.place for feature in features for ring in feature.parts for _ in ring]
        return Degrees(self.path, corners_of(features), places)

    def polygon(self, feature: Feature, near_lon: float) -> shapely.Polygon:
        """In degrees, as it is drawn. Longitudes run on past 180."""
        outline = unwrapped(feature.parts[0], near_lon)
        middle_lon = (outline[:, 0].min() + outline[:, 0].max()) / 2
        holes = [unwrapped(hole, middle_lon) for hole in feature.parts[1:]]
        return as_drawn([outline, *holes], self.place(feature))

    @property
    def is_of_one_site(self) -> bool:
        """Whether one mission could reach all of it."""
        corners = corners_of(self.shapes)
        lon, lat = corners.T
        middle = Box.at(float(np.median(lon_near(lon, lon[0]))), float(np.median(lat)))
        return bool(middle.grown(FARTHEST_M).holds(corners).all())


def read_fence(path: Path, key: str, layer: str | None = None, crs: str | None = None) -> FenceFile:
    """All of it: a circle may reach the site from afar, and swapped coordinates must be seen to be refused."""
    from uav_placement.files.geodata.shapes.features import read_shapes  # slow to import

    read = read_shapes(path, key, layer, crs)
    if read is None:
        kind = kind_of(path)
        problem = kind.refusal(_EXPECTED) if kind else f"expected {_EXPECTED}"
        raise InputError(f"{path}: {problem}")
    shapes, strays = list[Feature](), list[Feature]()
    for feature in seen_from_above(read.features):
        (shapes if encloses(feature) else strays).append(feature)
    if not shapes:
        raise InputError(f"{path}: holds no polygon, closed line, circle or fence")
    return FenceFile(path, shapes, strays, Marks.of(path, layer, shapes))


def encloses(feature: Feature) -> bool:
    outline = feature.parts[0]
    if not outline:
        return False
    if feature.kind == "point":
        return has_radius(feature)
    return feature.kind == "polygon" or (len(outline) > 3 and outline[0] == outline[-1])


def corners_of(features: Sequence[Feature]) -> Floats:
    return np.array([point for feature in features for ring in feature.parts for point in ring]).reshape(-1, 2)


def count_of(features: Sequence[Feature]) -> int:
    """As the file counts them: the shapes of one multi-geometry are one."""
    return len({feature.place for feature in features})


def listed(features: Sequence[Feature]) -> str:
    """The first few, for a note."""
    places = list(dict.fromkeys(feature.place for feature in features))
    more = len(places) - _MOST_NAMED
    return ", ".join(places[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
