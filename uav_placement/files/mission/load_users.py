"""A mission's users: reading no more of their file than the area needs, and saying what was read."""

from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.files.geodata.people.users_file import UsersFile
from uav_placement.files.geodata.people.wording import counted, head_count
from uav_placement.files.geodata.population.clipping import Population
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.mission.fence_files import FenceFiles
from uav_placement.files.mission.keys import MissionFile, beside, keys_in_metres
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.users import Users

_FARTHEST_M = 300_000.0  # beyond every user; an area may be far larger than the globe
_POINTS_PER_OUTLINE = 200
_TOWN_M = 1500.0
_OUT_OF_REACH_M = 5000.0  # from the area's box


def read_mission_users(path: Path, written: MissionFile, fences: FenceFiles) -> UsersFile | None:
    if written.users.file is None:
        return None
    from uav_placement.files.geodata.people.reader import read_users  # slow to import

    prefers_metres = written.origin is None and not fences and bool(keys_in_metres(written))
    within = fences.area_bounds or _bounds_of_metres(written)
    return read_users(beside(path, written.users.file), written.users, prefers_metres, within)


def users_that_count(path: Path, written: MissionFile, users: UsersFile, area: BaseGeometry) -> UsersFile:
    """After `in_map`. A `Population` counts only in the area; other users count wherever they are."""
    if not isinstance(users, Population):
        if written.area and users.time_s is None:
            _note_people_far_outside(path, users.samples, area)
        return users
    inside = users.inside(area) if written.area else users
    if len(users.samples) and not len(inside.samples):
        note(path, "none of the people in users.file is inside the area, so there are no users")
    reach_m = written.radio.model.alone.best_height(written.altitude.min, written.altitude.max)[1]
    if 0 < reach_m < users.cell_m:
        note(
            path,
            f"the cells of users.file are {users.cell_m:,.0f} m wide, but a UAV reaches {reach_m:,.0f} m. A cell "
            "counts as served when its middle is, so coverage is overstated; take a finer raster",
        )
    return inside


def _note_people_far_outside(path: Path, users: Users, area: BaseGeometry) -> None:
    """A region's list with one town as the area: coverage would be a share of the whole region."""
    west, south, east, north = area.bounds
    nearest = users.xy.clip((west, south), (east, north))
    is_far = np.linalg.norm(users.xy - nearest, axis=1) > _OUT_OF_REACH_M
    far_people = float(users.weight[is_far].sum())
    if far_people > users.total_weight / 10:
        note(
            path,
            f"coverage also counts {head_count(far_people)} more than {_OUT_OF_REACH_M / 1000:g} km outside the area; "
            "to count only those inside, write users.only_inside: true",
        )


def near_the_base(users: UsersFile | None) -> Floats | None:
    """Those amid whom the default base goes. A region's middle may be too far from any town for a battery."""
    if users is None or len(users.samples) == 0:
        return None
    xy = users.samples.xy
    if not isinstance(users, Population) or np.ptp(xy, axis=0).max() <= 2 * _TOWN_M:
        return xy
    squares = np.floor(xy / _TOWN_M) @ (1, 1j)
    square_of = np.unique(squares, return_inverse=True)[1]
    return np.asarray(xy[square_of == np.bincount(square_of, users.samples.weight).argmax()])


def users_summary(settings: UserSettings, users: UsersFile | None) -> str:
    if users:
        return " ".join(users.summary.splitlines())
    if (generated := settings.generate) is None:
        return "The mission takes its users from the live topics."
    layout = "in clusters" if generated.layout == "clustered" else "spread evenly"
    motion = " They move." * (generated.mobility != "static")
    return f"Generated {counted(generated.count, 'user')} {layout}.{motion}"


def _bounds_of_metres(written: MissionFile) -> Bounds | None:
    """The box in degrees around an area in metres. Without an origin, the users are yet to say where that is."""
    area, origin = written.area, written.origin
    if area is None or origin is None or area.file:
        return None
    corners = np.array(area.polygon or [area.min, area.max]).clip(-_FARTHEST_M, _FARTHEST_M)
    outline = shapely.box(*(corners.min(axis=0) - 1), *(corners.max(axis=0) + 1)).exterior
    points = shapely.get_coordinates(outline.segmentize(outline.length / _POINTS_PER_OUTLINE))
    lat, lon = origin.to_lat_lon(*points.T)
    east_of_origin = (lon - origin.lon + 180) % 360 - 180
    west, east = (origin.lon + np.array([east_of_origin.min(), east_of_origin.max()]) + 180) % 360 - 180
    return float(west), float(lat.min()), float(east), float(lat.max())
