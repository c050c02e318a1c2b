"""Reads a mission and the files that it names."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from uav_placement.files.mission.base import default_base
from uav_placement.files.mission.fence_files import FenceFiles
from uav_placement.files.mission.generated_users import whole_crowd
from uav_placement.files.mission.keys import beside, check_keys
from uav_placement.files.mission.load_airspace import (
    airspace_over,
    area_and_zones,
    at_the_start,
    check_users_are_near,
    note_doubts,
    with_lasting_zones,
)
from uav_placement.files.mission.load_ground import GroundFiles
from uav_placement.files.mission.load_radio import read_radio
from uav_placement.files.mission.load_users import UserFiles, with_users_file
from uav_placement.files.mission.points import MissionPoints
from uav_placement.files.mission.resolved import Mission
from uav_placement.files.mission.site import middle_of_pads
from uav_placement.files.mission.strict_yaml import MissionYaml
from uav_placement.files.text import note
from uav_placement.fleet.tethers import check_tethers, with_cables
from uav_placement.model.errors import InputError
from uav_placement.model.site.gatherings import StandOff
from uav_placement.model.site.origin import Origin


def load_mission(
    path: str | Path,
    users_file: str | Path | None = None,
    *,
    start_s: float | None = None,
    in_flight: bool = False,
    edit: Callable[[dict[str, Any]], dict[str, Any]] = dict,
) -> Mission:
    """Read and check a mission. `users_file` takes the place of its own users, and `start_s` of its `start`.

    `in_flight` is for a node, which may start again at any time. Its clock is now, and no zone's hours refuse it.
    `edit` changes the file's keys before they are checked.
    """
    source = MissionYaml(Path(path))
    try:
        return resolve_mission(source.path, edit(_without_return_heights(source)), start_s, in_flight, users_file)
    except InputError as error:
        raise source.locate(error) from None


def resolve_mission(
    path: Path,
    keys: Mapping[str, Any],
    start_s: float | None = None,
    in_flight: bool = False,
    users_file: str | Path | None = None,
) -> Mission:
    """Read the files that the mission at `path` names, and fill in its defaults."""
    points = MissionPoints(keys)
    written = points.draft
    check_keys(written, in_flight)
    if not written.origin and (middle := points.middle("area")):
        written = replace(points.placed(middle[0]), origin=middle[0])  # so that only the area of a large file is read
    if users_file is not None:
        written = with_users_file(path, written, Path(users_file))
    if start_s is None:
        start_s = written.start.timestamp() if written.start and not in_flight else time.time()
    fences = FenceFiles.open(path, written)
    users = UserFiles.open(path, written, fences, bool(points.keys_in_metres) and not points.middle())
    maps = GroundFiles.open(path, written)
    origin = maps.with_height(points.draft.origin or _default_origin(path, points, fences, users, maps))
    points.refuse_degrees_as_metres(path, origin)
    written = replace(points.placed(origin), users=written.users) if origin else written
    users = users.in_map(origin)
    radio = read_radio(path, written, origin)
    written = replace(written, radio=radio.radio)
    area, zones = area_and_zones(written, origin, fences, users.xy, start_s)
    users = users.that_count(written, area)
    users_xy = users.xy
    ground, area = maps.read(written, origin, area, users_xy)
    lasting = with_lasting_zones(airspace_over(ground, area, written), zones, origin, start_s)
    if users_xy is not None:
        check_users_are_near(path, lasting, users_xy, origin)
    crowd = users.together.crowd
    stand_off = StandOff() if written.stand_off is True else written.stand_off or None
    fleet = replace(written.fleet, wind=written.wind, stand_off=stand_off)
    if fleet.base is None:
        people = whole_crowd(users.sources, crowd, lasting, written.planner.seed) if fleet.stand_off else crowd
        fleet = replace(fleet, base=default_base(lasting, start_s, people, users.near_the_base, fleet))
    check_tethers(lasting, fleet)
    lasting = with_cables(lasting, fleet)
    airspace, closure = at_the_start(lasting, fleet, zones, origin, start_s)
    if closure and not in_flight:
        raise InputError(closure, key="no_fly")
    note_doubts(path, zones, airspace, start_s)
    key_file = written.mavlink.signing_key_file
    traffic = tuple(
        replace(source, file=source.file and str(beside(path, source.file).absolute()))
        for source in written.traffic_sources
    )
    traffic_paths = [Path(source.file) for source in traffic if source.file]
    basemaps = [beside(path, written.basemap.file).absolute()] if written.basemap else []
    mission = Mission(
        path,
        origin,
        airspace,
        users.sources,
        crowd,
        written.radio,
        written.backhaul,
        written.objective,
        fleet,
        written.planner,
        replace(written.mavlink, signing_key_file=key_file and str(beside(path, key_file).absolute())),
        written.faults,
        (path, *fences.paths, *users.paths.values(), *maps.paths, *radio.paths, *traffic_paths, *basemaps),
        users.summary(in_flight),
        written.terrain is not None,
        written.ros,
        radio.radio_map,
        bool(written.fleet.base or middle_of_pads(written.fleet)),
        written.true_radio,
        start_s,
        traffic,
        zones,
        written.start.timestamp() if written.start else None,
        closure,
        kinds=radio.kinds(lasting, fleet),
        towers=radio.towers(written, ground),
        send_to_tak=written.send_to_tak,
        basemap=basemaps[0] if basemaps else None,
        persons=users.together.persons,
        base_amid=users.near_the_base,
    )
    if written.wind:
        _check_reach_in_wind(replace(mission, airspace=lasting) if in_flight else mission)
    return mission


def _check_reach_in_wind(mission: Mission) -> None:
    from uav_placement.fleet.dispatch.batteries.reach import usable_in_stated_wind  # routing is slow to import

    usable = usable_in_stated_wind(mission.airspace, mission.fleet)
    if usable.airspace is None:
        raise InputError(f"{usable.note}; wait for less wind, or use larger batteries", key="wind")
    if usable.note:
        note(mission.path, usable.note)


def _without_return_heights(source: MissionYaml) -> dict[str, Any]:
    """Migrates a stored mission that sets the heights of straight returns."""
    fleet = source.keys.get("fleet")
    if not isinstance(fleet, dict) or not (found := [key for key in ("return_z_m", "return_step_m") if key in fleet]):
        return dict(source.keys)
    names = " and ".join(f"fleet.{key}" for key in found)
    note(source.path, f"you can delete {names}: a vehicle that loses its link flies a stored route, at planned heights")
    return {**source.keys, "fleet": {key: value for key, value in fleet.items() if key not in found}}


def _default_origin(
    path: Path, points: MissionPoints, fences: FenceFiles, users: UserFiles, maps: GroundFiles
) -> Origin | None:
    """Amid the area, the users, the zones, the other points or the maps: whichever is first to have degrees."""
    degrees = fences.area_degrees or users.degrees or fences.zones_degrees
    of_files = (degrees.centre(), Path(degrees.path or "").name) if degrees and not points.middle("area") else None
    if not (middle := of_files or points.middle("area") or points.middle() or maps.middle()):
        return None
    origin, name = middle
    in_metres = points.keys_in_metres + ["users"] * users.has_metres
    if in_metres:
        note(
            path,
            f"without an 'origin', the metres of {' and '.join(in_metres)} count from the middle of "
            f"{name}: lat {origin.lat}, lon {origin.lon}",
        )
    return origin
