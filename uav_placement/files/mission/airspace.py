"""The mission's area, zones and heights, as one airspace."""

from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.zones.fences import polygon, read_fence
from uav_placement.files.mission.fence_files import FenceFiles
from uav_placement.files.mission.keys import MissionFile
from uav_placement.files.mission.site import (
    AltitudeSettings,
    default_area,
)
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.heights import Heights
from uav_placement.model.site.origin import Origin

_FARTHEST_USERS_M = 200_000.0


def area_and_zones(
    written: MissionFile, origin: Origin | None, fences: FenceFiles, users_xy: Floats | None
) -> tuple[BaseGeometry, tuple[BaseGeometry, ...]]:
    given, zones = written.area, list[BaseGeometry]()
    if given is None:
        area = default_area(users_xy, written.fleet, written.backhaul.gateway if written.backhaul else None)
    elif given.min and given.max:
        area = shapely.box(*given.min, *given.max)
    elif fences.area and origin:
        area, zones = fences.area.as_area(origin)
    else:
        area = polygon([given.polygon or ()], "area.polygon")
    for index, zone in enumerate(written.zones):
        if isinstance(zone, tuple):
            zones.append(polygon([zone], f"no_fly[{index}]"))
            _refuse_degrees(zones[-1], f"no_fly[{index}]")
        elif origin and not (given and given.file == zone.file):
            zones += read_fence(fences.zones[zone]).as_zones(origin)
    _refuse_degrees(area, "area")
    return area, tuple(zones)


def airspace_over(
    ground: Ground, area: BaseGeometry, zones: tuple[BaseGeometry, ...], altitude: AltitudeSettings
) -> Airspace:
    heights = Heights(altitude.min, altitude.max, ground, altitude.clearance)
    airspace = Airspace(area, zones, heights, altitude.legal_max)
    if airspace.free.area >= 1:
        return airspace
    if Airspace(area, zones).free.area < 1:
        raise InputError("no_fly: the zones cover the whole area")
    raise InputError(
        "altitude: slopes and buildings leave no room between the floor and the ceiling anywhere in the area; "
        "raise altitude.max, or lower altitude.min or altitude.clearance"
    )


def _refuse_degrees(shape: BaseGeometry, key: str) -> None:
    if shape.envelope.area < 1:
        raise InputError(f"{key}: less than a square metre. Corners are metres from the origin; degrees need a 'file'")


def check_users_are_near(path: Path, airspace: Airspace, xy: Floats, origin: Origin | None) -> None:
    if origin and (away_m := float(np.abs(xy).max())) > _FARTHEST_USERS_M:
        raise InputError(
            f"users: x and y are metres from the origin, but reach {away_m / 1000:,.0f} km; "
            "convert UTM or another grid to latitude and longitude"
        )
    if not shapely.intersects_xy(airspace.area, *xy.T).any():
        gap_m = airspace.area.distance(shapely.multipoints(xy))
        if gap_m > _FARTHEST_USERS_M:
            raise InputError(f"area: the nearest user is {gap_m / 1000:,.0f} km away; are both in the same frame?")
        note(path, f"no user is inside the area; the nearest is {gap_m:,.0f} m outside")
