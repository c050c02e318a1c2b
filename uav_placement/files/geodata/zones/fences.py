"""Areas and no-fly zones, from a mission's own numbers or from GeoJSON, KML and QGroundControl plans."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.columns import words
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.shapes.features import Feature, read_shapes
from uav_placement.files.text import note
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

_CIRCLE_SIDES = 32
_KEEPS_OUT = re.compile(r"\b(no ?fly|no ?go|nfz|exclu|keep ?out|restricted|prohibited|forbidden)")
_KEEPS_IN = re.compile(r"\b(inclusion|keep ?in\b)")
_FLAGS = {"inclusion": False, "exclusion": True, "no_fly": True}  # whether true means keep out
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
_LABELS = ("name", "type", "kind", "role", "zone", "class", "category", "title", "folder")


def polygon(rings: Sequence[ArrayLike], place: str) -> BaseGeometry:
    """The polygon with this outline and these holes, if it is a sound one."""
    if any(len(np.unique(np.reshape(ring, (-1, 2)), axis=0)) < 3 for ring in rings):
        raise InputError(f"{place}: a polygon needs at least 3 different corners")
    shape = shapely.Polygon(rings[0], rings[1:])
    if shape.convex_hull.area == 0:
        raise InputError(f"{place}: the corners lie on one line")
    if not shape.is_valid:
        reason = shapely.is_valid_reason(shape).lower()
        raise InputError(f"{place}: the polygon crosses itself ({reason}); list its corners in order around it")
    return shape


@dataclass(frozen=True)
class FenceFile:
    path: Path
    shapes: list[Feature]
    degrees: Degrees  # every corner, in the order of `shapes`

    def as_area(self, origin: Origin) -> tuple[BaseGeometry, list[BaseGeometry]]:
        """The area, and the zones: the shapes that are marked as exclusions."""
        inside, zones = self._sort(origin, unmarked_keep_out=False)
        if not inside:
            raise InputError(f"{self.path}: holds only exclusion zones; give it under 'no_fly'")
        if self.shapes[0].binding:
            area = shapely.intersection_all([shape for _, shape in inside])
            if area.area == 0:
                raise InputError(f"{self.path}: an autopilot must stay inside every inclusion fence; these do not meet")
            return area, zones
        for (inner, small), (outer, large) in permutations(inside, 2):
            is_nested = large.contains(small) and not large.equals(small)
            if _keeps_out(inner) is None and (is_nested or _keeps_out(outer) is False):
                raise InputError(
                    f"{self.path}: is {inner.place} a no-fly zone, or a part of the area like {outer.place}? "
                    "Put 'no-fly' or 'inclusion' in its name, or give it the property 'inclusion', false or true"
                )
        return shapely.union_all([shape for _, shape in inside]), zones

    def as_zones(self, origin: Origin) -> list[BaseGeometry]:
        """Every shape that is not marked as an inclusion."""
        inside, zones = self._sort(origin, unmarked_keep_out=True)
        if not zones:
            raise InputError(f"{self.path}: holds only inclusion fences; give it under 'area'")
        if inside:
            note(self.path, f"{inside[0][0].place} is an inclusion fence, which counts only under 'area'")
        return zones

    def _sort(
        self, origin: Origin, unmarked_keep_out: bool
    ) -> tuple[list[tuple[Feature, BaseGeometry]], list[BaseGeometry]]:
        sizes = [len(ring) for feature in self.shapes for ring in feature.parts]
        corners = iter(np.split(self.degrees.to_map(origin), np.cumsum(sizes)))
        inside, zones = [], []
        for feature in self.shapes:
            rings, place = [next(corners) for _ in feature.parts], f"{self.path}: {feature.place}"
            keeps_out = unmarked_keep_out if (marked := _keeps_out(feature)) is None else marked
            if feature.kind == "point":
                # The polygon errs to the safe side: around a zone's circle, inside an area's.
                radius_m = _radius_m(feature, place) / (math.cos(math.pi / _CIRCLE_SIDES) if keeps_out else 1)
                shape = shapely.Point(rings[0][0]).buffer(radius_m, quad_segs=_CIRCLE_SIDES // 4)
            else:
                shape = polygon(rings, place)
            if keeps_out:
                zones.append(shape)
            else:
                inside.append((feature, shape))
        return inside, zones


def is_fence(path: Path, layer: str | None = None) -> bool:
    """Whether the file is an autopilot's plan, or holds only shapes that enclose ground. Blocks of people do too."""
    if path.suffix.lower() == ".plan":
        return True
    read = read_shapes(path, "area", layer)
    return bool(read and read.features and all(encloses(each) and not each.times for each in read.features))


def read_fence(path: Path) -> FenceFile:
    read = read_shapes(path, "area")
    if read is None:
        raise InputError(f"{path}: expected GeoJSON, KML or a QGroundControl plan")
    features = read.features
    shapes = [feature for feature in features if encloses(feature)]
    if not shapes:
        raise InputError(f"{path}: holds no polygon, closed line, circle or fence")
    for feature in features:
        for key, value in _properties(feature).items():
            if key in _FLAGS and str(value).lower() not in _YES + _NO:
                raise InputError(f"{path}: {feature.place}: '{key}' must be true or false, got {value!r}")
        if not encloses(feature) and (_keeps_out(feature) or feature.kind == "polygon"):
            raise InputError(f"{path}: {feature.place}: encloses nothing; draw a polygon, or give a point a 'radius'")
    if len(shapes) < len(features):
        note(path, f"{len(features) - len(shapes)} of its points and lines enclose nothing, and are left out")
    corners = [(point, feature.place) for feature in shapes for ring in feature.parts for point in ring]
    points, places = zip(*corners, strict=True)
    return FenceFile(path, shapes, Degrees(path, np.array(points), places))


def _properties(feature: Feature) -> dict[str, object]:
    return {"_".join(words(key)): value for key, value in feature.properties.items() if value not in (None, "")}


def encloses(feature: Feature) -> bool:
    outline = feature.parts[0]
    if feature.kind == "point":
        return bool(outline and _properties(feature).keys() & {"radius", "radius_m"})
    return bool(outline) and (feature.kind == "polygon" or (len(outline) > 3 and outline[0] == outline[-1]))


def _radius_m(feature: Feature, place: str) -> float:
    properties = _properties(feature)
    given = properties.get("radius_m", properties.get("radius"))
    if not re.fullmatch(r"\d+(\.\d*)?", str(given)) or not 0 < float(str(given)) < 1e6:
        raise InputError(f"{place}: the radius must be a number of metres above 0, got {given!r}")
    return float(str(given))


def _keeps_out(feature: Feature) -> bool | None:
    """Whether the shape is marked as an exclusion; None when it is not marked either way."""
    properties = _properties(feature)
    for key, meaning in _FLAGS.items():
        if key in properties:
            return (str(properties[key]).lower() in _YES) == meaning
    for key in _LABELS:
        label = " ".join(words(str(properties.get(key, ""))))
        if _KEEPS_OUT.search(label) or _KEEPS_IN.search(label):
            return bool(_KEEPS_OUT.search(label))
    return None
