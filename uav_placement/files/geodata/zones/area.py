"""The area, from the shapes of a file that are not zones."""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature
from uav_placement.files.geodata.zones.box import Box
from uav_placement.files.geodata.zones.circles import circle_in_map, radius_m
from uav_placement.files.geodata.zones.edges import in_map
from uav_placement.files.geodata.zones.fences import FenceFile, corners_of, count_of, listed
from uav_placement.files.geodata.zones.marks import check_flags
from uav_placement.files.geodata.zones.repair import mended, polygons_of
from uav_placement.files.text import note
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class AreaFile:
    file: FenceFile
    inside: list[Feature]
    zones: list[Feature]

    @classmethod
    def of(cls, file: FenceFile) -> "AreaFile":
        inside, zones = list[Feature](), list[Feature]()
        for feature in file.shapes:
            check_flags(feature, file.place(feature))
            mark = file.marks.on(feature)
            if not mark.is_settled:
                raise InputError(
                    f"{file.place(feature)}: is marked as an inclusion, but {mark.against} says no-fly; "
                    "remove the mark that is wrong, or move the shape to another folder"
                )
            if mark.against:
                note(file.path, f"{feature.place} is a part of the area by its flag, though {mark.against} says no-fly")
            (zones if mark.keeps_out else inside).append(feature)
        if not inside:
            raise InputError(
                f"{file.path}: holds only exclusion zones; give it under 'no_fly', or keep the area's own shape "
                "out of every folder and name that says no-fly"
            )
        return cls(file, inside, zones)

    @property
    def degrees(self) -> Degrees:
        """The zones' corners too, unless they are a country's."""
        return self.file.degrees(self.file.shapes if self.file.is_of_one_site else self.inside)

    @property
    def bounds(self) -> Bounds:
        box = Box.around(self.file.degrees(self.inside).lon_lat)
        circles = (feature for feature in self.inside if feature.kind == "point")
        corners = [(box.west, box.south), (box.east, box.north)]
        for circle in circles:
            around = Box.around(corners_of([circle])).grown(radius_m(circle, self.file.place(circle)))
            corners += [(around.west, around.south), (around.east, around.north)]
        return Box.around(np.array(corners)).bounds

    def in_map(self, origin: Origin) -> BaseGeometry:
        self._refuse_far(origin)
        polygons = {
            index: self._polygon(each, origin) for index, each in enumerate(self.inside) if each.kind != "point"
        }
        shapes = list[BaseGeometry]()
        for index, feature in enumerate(self.inside):
            if index in polygons:
                pieces = in_map(origin, polygons[index], keeps_out=False)
                shapes.append(shapely.union_all([shapely.Polygon(), *pieces]))
            else:
                shapes.append(circle_in_map(origin, feature, self.file.place(feature), keeps_out=False))
        if self.inside[0].binding:
            return self._overlap(shapes)
        self._question_unmarked(shapes)
        # Joined in degrees, where neighbours' edges are the same line.
        joined = in_map(origin, shapely.union_all([shapely.Polygon(), *polygons.values()]), keeps_out=False)
        circles = [shape for index, shape in enumerate(shapes) if index not in polygons]
        parts = joined + circles
        return parts[0] if len(parts) == 1 else shapely.union_all([shapely.Polygon(), *parts])

    def _refuse_far(self, origin: Origin) -> None:
        advice = ". If the file holds a country's zones, give it under 'no_fly'" if count_of(self.inside) > 1 else ""
        replace(self.file.degrees(self.inside), advice_if_too_far=advice).to_map(origin)

    def _polygon(self, feature: Feature, origin: Origin) -> BaseGeometry:
        drawn = self.file.polygon(feature, origin.lon)
        shape = mended(drawn, keeps_out=False)
        if shape.area == 0:
            raise InputError(
                f"{self.file.place(feature)}: the polygon crosses itself, and no ground is surely inside it; "
                "list its corners in order around it"
            )
        if not drawn.is_valid:
            note(self.file.path, f"{feature.place} crosses itself; only the ground that is surely inside it is area")
        return shape

    def _overlap(self, shapes: list[BaseGeometry]) -> BaseGeometry:
        parts = polygons_of(shapely.intersection_all(shapes))
        if not parts:
            raise InputError(
                f"{self.file.path}: an autopilot must stay inside every inclusion fence; these do not meet"
            )
        return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)

    def _question_unmarked(self, shapes: list[BaseGeometry]) -> None:
        """An unmarked shape may be a zone. Where that is likely it is refused, and else it is named."""
        is_unmarked = [self.file.marks.on(feature).keeps_out is None for feature in self.inside]
        unmarked = [feature for feature, chosen in zip(self.inside, is_unmarked, strict=True) if chosen]
        if not unmarked:
            return
        if not all(is_unmarked):
            raise self._in_doubt(unmarked[0], self.inside[is_unmarked.index(False)])
        for inner, outer in shapely.STRtree(shapes).query(shapes, predicate="intersects").T:
            if inner != outer and _is_nested(shapes[inner], shapes[outer]):
                raise self._in_doubt(self.inside[inner], self.inside[outer])
        if title := self.file.marks.no_fly_title:
            note(self.file.path, f"{title!r} is taken as the file's title; the area is {listed(unmarked)}")
        elif count_of(unmarked) > 1:
            note(self.file.path, f"the area is {listed(unmarked)}, joined; if one is a zone, put 'no-fly' in its name")

    def _in_doubt(self, inner: Feature, outer: Feature) -> InputError:
        return InputError(
            f"{self.file.path}: is {inner.place} a no-fly zone, or a part of the area like {outer.place}? "
            "Put 'no-fly' or 'inclusion' in its name, or give it the property 'inclusion', false or true"
        )


def _is_nested(small: BaseGeometry, large: BaseGeometry) -> bool:
    """A small shape that sticks out a little counts too: it adds next to nothing to an area."""
    if large.contains(small):
        return not large.equals(small)
    return bool(small.area < large.area / 2 and large.intersection(small).area >= _NEARLY_ALL * small.area)
