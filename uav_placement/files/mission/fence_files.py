"""The files that a mission names under `area` and `no_fly`."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.shapes.features import Bounds
from uav_placement.files.geodata.zones.fences import FenceFile, read_fence
from uav_placement.files.mission.keys import MissionFile
from uav_placement.files.mission.paths import beside
from uav_placement.files.mission.site import ZonesFile


@dataclass(frozen=True)
class FenceFiles:
    """False when the mission names none."""

    area: FenceFile | None
    zones: dict[ZonesFile, Path]

    @classmethod
    def open(cls, mission_path: Path, written: MissionFile) -> "FenceFiles":
        area = None
        if written.area and written.area.file:
            area = read_fence(beside(mission_path, written.area.file))
        entries = [entry for entry in written.zones if isinstance(entry, ZonesFile)]
        return cls(area, {entry: beside(mission_path, entry.file) for entry in entries})

    def __bool__(self) -> bool:
        return bool(self.paths)

    @property
    def paths(self) -> tuple[Path, ...]:
        area_paths = [self.area.path] if self.area else []
        return tuple(dict.fromkeys([*area_paths, *self.zones.values()]))

    @property
    def area_degrees(self) -> Degrees | None:
        return self.area.degrees if self.area else None

    @property
    def area_bounds(self) -> Bounds | None:
        """The box around the area's file. Across the antimeridian, its west is greater than its east."""
        if self.area is None:
            return None
        lon, lat = self.area.degrees.lon_lat.T
        east_of_first = (lon - lon[0] + 180) % 360 - 180
        west, east = (lon[0] + east_of_first[[east_of_first.argmin(), east_of_first.argmax()]] + 180) % 360 - 180
        return float(west), float(lat.min()), float(east), float(lat.max())

    @cached_property
    def zones_degrees(self) -> Degrees | None:
        """The last resort for an origin. Ask only then: it reads a whole file, and refuses a country's."""
        path = next(iter(self.zones.values()), None)
        return read_fence(path).degrees if path else None
