"""The area, from the shapes of a file that are not zones."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature
from uav_placement.files.geodata.zones.fences import FenceFile, corners_of, count_of, listed
from uav_placement.files.geodata.zones.lon_lat import Box, in_map
from uav_placement.files.geodata.zones.marks import check_flags, has_inclusion_flag, is_no_fly_name
from uav_placement.files.geodata.zones.polygons import mended, polygons_of
from uav_placement.files.geodata.zones.radius import circle_in_map, radius_m
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

_SLIVER = 0.01  # of the smaller of two neighbours, whose common edge was drawn twice


@dataclass(frozen=True, eq=False)
class AreaFile:
    file: FenceFile
    inside: list[Feature]
    zones: list[Feature]
    is_settled: bool  # the mission has `area.zones`, so every other shape is area

    @classmethod
    def of(cls, file: FenceFile, zone_names: Sequence[str] | None) -> "AreaFile":
        named = file.named(zone_names or (), "area.zones")
        inside, zones = list[Feature](), list[Feature]()
        for feature in file.shapes:
            check_flags(feature, file.place(feature))
            is_zone = file.marks.is_zone(feature)
            if is_zone and has_inclusion_flag(feature) and feature.place not in named:
                raise InputError(
                    f"{file.place(feature)}: is marked as an inclusion, but its folder or another flag says no-fly; "
                    "remove the mark that is wrong, or move the shape to another folder"
                )
            (zones if is_zone or feature.place in named else inside).append(feature)
        if not inside:
            raise InputError(f"{file.path}: holds only exclusion zones; give it under 'no_fly'")
        return cls(file, inside, zones, is_settled=zone_names is not None)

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
        if not self.is_settled:
            self._ask_for_zones(shapes)
        if count_of(self.inside) > 1 and not all(map(has_inclusion_flag, self.inside)):
            note(self.file.path, f"the area is {listed(self.inside)}, joined; if one is a zone, name it in area.zones")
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

    def _ask_for_zones(self, shapes: list[BaseGeometry]) -> None:
        """Only the mission can say what an unmarked shape is, where the file hints that it is not area."""
        marks = self.file.marks
        unmarked = [feature for feature in self.inside if not has_inclusion_flag(feature)]
        is_titled_no_fly = not self.zones and any(map(is_no_fly_name, marks.title))
        if len(unmarked) < len(self.inside) or is_titled_no_fly:
            doubted = unmarked
        else:
            is_odd = _overlaps_a_larger(shapes, [feature.place for feature in unmarked])
            doubted = [each for each, odd in zip(unmarked, is_odd, strict=True) if odd or marks.may_be_zone(each)]
        if doubted:
            example = json.dumps(self.file.names_for_mission(doubted), ensure_ascii=False)
            raise InputError(
                f"{self.file.path}: is {listed(doubted)} a no-fly zone, or a part of the area? Name every zone or its "
                f"folder, as in area.zones: {example}; if there is none, write area.zones: []"
            )


def _overlaps_a_larger(shapes: list[BaseGeometry], places: list[str]) -> Bools:
    """For each shape. The parts of one feature do not count."""
    parts, areas_m2, place_of = np.array(shapes), shapely.area(shapes), np.array(places)
    one, other = shapely.STRtree(parts).query(parts, predicate="intersects")
    is_smaller = (place_of[one] != place_of[other]) & (areas_m2[one] <= areas_m2[other])
    small, large = one[is_smaller], other[is_smaller]
    overlaps = shapely.area(shapely.intersection(parts[small], parts[large])) > _SLIVER * areas_m2[small]
    return np.isin(np.arange(len(parts)), small[overlaps])
