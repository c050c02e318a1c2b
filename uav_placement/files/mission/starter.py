"""The commented mission that `init` writes."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

from uav_placement.files.geodata.ground.settings import BuildingSettings, TerrainSettings
from uav_placement.files.geodata.people.settings import ColumnNames, UserSettings
from uav_placement.files.geodata.shapes.features import parse_features
from uav_placement.files.geodata.zones.fences import encloses
from uav_placement.files.mission import MissionFile, resolve_mission
from uav_placement.files.mission.site import AreaSettings
from uav_placement.files.text import read_text
from uav_placement.model.schema import build

_TEMPLATE = """\
# A uav_placement mission. Positions are metres from the origin: x east, y north, z up.
# A line that starts with "# key:" is an option; docs/mission.md explains every key.
format: 1

{origin}

{ground}

{users}

# Where UAVs may fly. A file can be GeoJSON, KML or a QGroundControl plan.
{area}
# no_fly: [[[0, 0], [100, 0], [100, 100], [0, 100]], {{file: zones.kml}}]
# Above the ground. The autopilots' own returns need the room between max and your permit's legal_max.
altitude: {{min: 20, max: 100, legal_max: 120}}

radio:
  link: path_loss  # or sinr, wifi, or range with a measured radius_m
  environment: {environment}
  frequency_hz: 2e9
  max_path_loss_db: 100  # the link budget; with these values a UAV at 100 m reaches about {reach_m:.0f} m
  # capacity_mbps: 100  # per UAV; a person asks for 1 Mbit/s unless the file says otherwise

# backhaul: {{range_m: 900, gateway: [{base}]}}  # keeps every UAV linked to a point on the ground

fleet:
  count: 4  # UAVs on station; `uav-placement size` says how many you need
  min_separation_m: 15
  # base: [{base}]  # where they take off; this is the default
  # spares: 2
  # battery_wh: 100

planner: {{optimizer: auto}}
"""
_AMONG_BUILDINGS = "free_space  # the others hold a mean loss for buildings, which would count twice"


def starter_mission(
    path: Path,
    source: Path,
    area: Path | None,
    columns: dict[str, str | bool],
    terrain: Sequence[Path] = (),
    buildings: Path | None = None,
) -> str:
    """The text of a mission at `path`, whose files have been read without error. `source` is users, or a fence."""
    users_file: Path | None = source
    if area is None and _is_fence(source):
        users_file, area = None, source
    written = MissionFile(
        terrain=TerrainSettings(tuple(_name_from(path, tile) for tile in terrain)) if terrain else None,
        buildings=BuildingSettings(_name_from(path, buildings)) if buildings else None,
        area=AreaSettings(file=_name_from(path, area)) if area else None,
        users=UserSettings(
            _name_from(path, users_file) if users_file else None, build(ColumnNames, columns, "--column")
        ),
    )
    mission = resolve_mission(path, written)
    if mission.origin:
        origin = "# Real vehicles also need the ground's height above sea level: add alt_amsl.\n"
        if terrain:
            origin = f"# The terrain puts it {mission.origin.ground_amsl:,.0f} m above sea level.\n"
        origin += f"origin: {{lat: {mission.origin.lat:.6f}, lon: {mission.origin.lon:.6f}}}"
    else:
        origin = "# Where x = y = 0 is on Earth, for exports and real vehicles.\n"
        origin += "# origin: {lat: 47.397742, lon: 8.545594, alt_amsl: 488}"
    if mission.recorded_users is None:
        users = (
            "# Made-up users, until you have a file: write `users: {file: users.csv}`, or leave it out for live ones.\n"
        )
        users += "users: {generate: {count: 200, mobility: random_waypoint}}"
    else:
        first = mission.recorded_users.at(0.0)
        users = f"users:\n  file: {_quoted(written.users.file)}"
        users += f"  # at the start: {len(first):,} point(s), {first.total_weight:,.0f} people\n"
        users += f"  columns: {_quoted(columns)}" if columns else "  # columns: {weight: People}  # names them outright"
    west, south, east, north = mission.airspace.area.bounds
    around = (
        f"# area: {{min: [{west:.0f}, {south:.0f}], max: [{east:.0f}, {north:.0f}]}}  # the default: around the users"
    )
    return _TEMPLATE.format(
        origin=origin,
        ground=_ground_keys(written),
        environment=_AMONG_BUILDINGS if buildings else "urban  # or free_space, suburban, dense_urban, high_rise",
        users=users,
        area=f"area: {{file: {_quoted(written.area.file)}}}" if written.area else around,
        reach_m=round(mission.radio.footprint_m(100.0), -1),
        base=", ".join(f"{round(metres)}" for metres in mission.fleet.base or ()),
    )


def _ground_keys(written: MissionFile) -> str:
    terrain = "# The ground is flat. For hills, write `terrain: {file: dem.tif}`; see docs/ground-files.md."
    buildings = "# For walls and roofs, write `buildings: {file: footprints.geojson}`."
    if written.terrain:
        tiles = written.terrain.names
        terrain = f"terrain: {{file: {_quoted(tiles[0] if len(tiles) == 1 else tiles)}}}"
    if written.buildings:
        default_m = written.buildings.default_height_m
        buildings = f"buildings: {{file: {_quoted(written.buildings.file)}, default_height_m: {default_m:g}}}"
    return f"{terrain}\n{buildings}"


def _is_fence(path: Path) -> bool:
    features = parse_features(path, read_text(path)) or []
    shapes = [feature for feature in features if encloses(feature) and not feature.times]
    return path.suffix.lower() == ".plan" or (bool(shapes) and len(shapes) == len(features))


def _name_from(mission: Path, file: Path) -> str:
    """Relative, so that the two can be moved together, unless the file is far away."""
    name = os.path.relpath(file.resolve(), mission.parent.resolve())
    return str(file.resolve()) if name.startswith("../..") else name


def _quoted(value: object) -> str:
    """JSON is YAML too."""
    return json.dumps(value, ensure_ascii=False)
