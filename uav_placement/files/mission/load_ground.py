"""The ground from a mission's `terrain` and `buildings`. Their libraries load slowly, so they are imported late."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.ground.ground_settings import TerrainSettings
from uav_placement.files.geodata.offline import refuse_remote
from uav_placement.files.mission.keys import MissionFile, beside
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats, Point2
from uav_placement.model.site.ground import FLAT, Ground
from uav_placement.model.site.origin import Origin

if TYPE_CHECKING:
    from uav_placement.files.geodata.ground.buildings import BuildingsFile
    from uav_placement.files.geodata.ground.terrain import ElevationMap

_WIDEST_BORDER_M = 1000.0
_NARROWEST_BORDER_M = 100.0


@dataclass(frozen=True)
class GroundFiles:
    """Either may be missing. With neither, the ground is flat."""

    terrain: "ElevationMap | None"
    buildings: "BuildingsFile | None"
    paths: tuple[Path, ...]

    @classmethod
    def open(cls, mission: Path, written: MissionFile) -> "GroundFiles":
        terrain, buildings, paths = None, None, []
        if isinstance(written.terrain, TerrainSettings):
            from uav_placement.files.geodata.ground.terrain import ElevationMap

            paths = [_local(mission, name, "terrain.file") for name in written.terrain.names]
            terrain = ElevationMap.open(paths, written.terrain)
        if written.buildings:
            from uav_placement.files.geodata.ground.buildings import BuildingsFile

            paths.append(_local(mission, written.buildings.file, "buildings.file"))
            buildings = BuildingsFile(paths[-1], written.buildings)
        return cls(terrain, buildings, tuple(paths))

    def middle(self) -> tuple[Origin, str] | None:
        """An origin for a mission that has no other, and the name of the file that gives it."""
        if self.terrain:
            return self.terrain.centre(), self.terrain.tiles[0].path.name
        return (self.buildings.centre(), self.buildings.path.name) if self.buildings else None

    def with_height(self, origin: Origin | None) -> Origin | None:
        return self.terrain.with_height(origin) if self.terrain and origin else origin

    def read(
        self, written: MissionFile, origin: Origin | None, area: BaseGeometry, users_xy: Floats | None
    ) -> tuple[Ground, BaseGeometry]:
        """The ground around the area, and the area, which is cut to the map if it is the default."""
        ground = FLAT
        if origin and self.terrain:
            ground, area = _read_terrain(self.terrain, written, origin, area)
            if users_xy is not None:
                _note_unknown_users(self.terrain, origin, ground, users_xy, _window(written, area))
        if origin and self.buildings:
            ground = _with_buildings(ground, self.buildings, origin, area, _window(written, area))
        return ground, area


def _local(mission: Path, name: str, key: str) -> Path:
    refuse_remote(name, key)
    return beside(mission, name)


def _fixed_points(written: MissionFile) -> dict[str, Point2]:
    """The gateways, the towers and the pads, where the mission gives them, by what a message calls them."""
    fleet, points = written.fleet, written.masts
    for index, vehicle in enumerate(fleet.roster):
        if fleet.base or (fleet.vehicles and fleet.vehicles[index].pad):
            points[f"{vehicle.name}'s pad"] = vehicle.pad
    return points


def _window(written: MissionFile, area: BaseGeometry) -> BaseGeometry:
    """With a border for the users outside the area whom a UAV may reach."""
    link = written.radio.model.alone
    _, reach_m = link.best_height(written.altitude.min, written.altitude.max)
    # A bridge reads the mission without a plug-in's link, and must have the same ground as the planner.
    if written.radio.table or written.towers or any(vehicle.radio for vehicle in written.fleet.vehicles):
        reach_m = _WIDEST_BORDER_M
    border_m = max(
        min(max(reach_m, link.range_m()), _WIDEST_BORDER_M), _NARROWEST_BORDER_M + written.altitude.clearance
    )
    points = np.vstack([np.reshape(area.bounds, (2, 2)), *_fixed_points(written).values()])
    return shapely.box(*(points.min(axis=0) - border_m), *(points.max(axis=0) + border_m))


def _read_terrain(
    source: "ElevationMap", written: MissionFile, origin: Origin, area: BaseGeometry
) -> tuple[Ground, BaseGeometry]:
    from uav_placement.files.geodata.ground.terrain import box_on_map, check_area, check_point, nothing_known

    ground = source.read(origin, _window(written, area).bounds)
    if ground is None:
        raise nothing_known(source, origin, area)
    if written.area is None and (on_map := box_on_map(ground.terrain, area)).area >= 1:
        area = on_map
    check_area(source, origin, ground.terrain, area)
    for what, point in _fixed_points(written).items():
        check_point(source, origin, ground, point, what)
    return ground, area


def _note_unknown_users(
    source: "ElevationMap", origin: Origin, ground: Ground, users_xy: Floats, window: BaseGeometry
) -> None:
    from uav_placement.files.geodata.projection import place

    unknown = users_xy[~ground.is_known(users_xy)]
    is_beyond = ~shapely.intersects_xy(window, *unknown.T) & source.covers(origin, unknown)
    for points, where in (
        (unknown[~is_beyond], "where the map says nothing"),
        (unknown[is_beyond], "too far outside the area for the map to be read there"),
    ):
        if len(points):
            note(
                source.tiles[0].path,
                f"{len(points):,} of {len(users_xy):,} users' positions are {where}, and count as unserved; "
                f"the first is at {place(origin, points[0])}",
            )


def _with_buildings(
    ground: Ground, source: "BuildingsFile", origin: Origin, area: BaseGeometry, window: BaseGeometry
) -> Ground:
    from uav_placement.files.geodata.ground.buildings import holds_roofs, stand_on

    footprints, heights_m = source.read(origin, window)
    if not footprints or not shapely.intersects(area, footprints).any():
        note(source.path, "none of its buildings is in the area")
    if holds_roofs(ground, footprints, heights_m):
        note(
            source.path,
            "the terrain rises under these buildings, so it looks like a surface model that holds the roofs already. "
            "They then count twice, and the ceiling is measured from them; use a map of the bare ground",
        )
    return replace(ground, buildings=stand_on(ground, footprints, heights_m))
