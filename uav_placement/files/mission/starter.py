"""The commented mission that `init` writes."""

import json
import os
from pathlib import Path
from typing import Any

from uav_placement.files.geodata.ground.settings import BuildingSettings
from uav_placement.files.geodata.population.raster import is_raster
from uav_placement.files.mission import Mission, MissionFile, resolve_mission
from uav_placement.files.mission.starter_keys import Keys
from uav_placement.model.errors import InputError
from uav_placement.model.schema import build

_TEMPLATE = """\
# A uav_placement mission. Positions are metres from the origin: x east, y north, z up.
# A line that starts with "# key:" is an option; docs/mission.md explains every key.
format: 1

{origin}

{ground}

{users}

# Where UAVs may fly. A file can hold shapes, or a ground station's fence.
{area}
# no_fly: [[[0, 0], [100, 0], [100, 100], [0, 100]], {{file: zones.kml}}]
# Above the ground. Real vehicles are not flown if max is above your permit's legal_max.
altitude: {altitude}

radio:
  link: path_loss  # or sinr, wifi, or range with a measured radius_m
  environment: {environment}
  frequency_hz: 2e9
  max_path_loss_db: 100  # the link budget; with these values a UAV at 100 m reaches about {reach_m:.0f} m
  # capacity_mbps: 100  # per UAV; a person asks for 1 Mbit/s unless the file says otherwise

# backhaul: {{range_m: 900, gateway: [{base}]}}  # keeps every UAV linked to a point on the ground
# wind: {{speed_m_s: 7, from_deg: 270}}  # the strongest steady wind that you expect at flying height

fleet:
  count: {count}  # UAVs on station; `uav-placement size` says how many you need
  min_separation_m: 15
  # base: [{base}]  # where they take off; this is the default
  # spares: 2
  # battery_wh: 100

planner: {{optimizer: auto}}
"""
_ALTITUDE = {"min": 20, "max": 100, "legal_max": 120}
_COUNT = 4
_MADE_UP = {"count": 200, "mobility": "random_waypoint"}
_IN_A_TOWN = "urban  # or free_space, suburban, dense_urban, high_rise"
_AMONG_BUILDINGS = "free_space  # the others hold a mean loss for buildings, which would count twice"


def starter_mission(path: Path, keys: Keys) -> tuple[str, Mission]:
    """The text of a mission at `path`, and what reading its files gave. `keys` name them from the working directory."""
    defaults = {"users": {"generate": _MADE_UP}, "altitude": _ALTITUDE, "fleet": {"count": _COUNT}}
    written = build(MissionFile, defaults | keys)
    mission = resolve_mission(Path(path.name), written)
    if mission.recorded_users and not mission.recorded_users.at(0.0).total_weight:
        where = " inside the area" * ("area" in keys)
        raise InputError(f"{mission.users.file}: there is nobody in it{where}, so no mission is written")
    keys = {section: _with_files_from(path, given) for section, given in keys.items()}
    text = _TEMPLATE.format(
        origin=_origin_lines(mission, keys),
        ground=_ground_lines(keys),
        environment=_AMONG_BUILDINGS if "buildings" in keys else _IN_A_TOWN,
        users=_users_lines(mission, keys),
        area=_area_line(mission, keys),
        altitude=_in_braces(_ALTITUDE),
        count=_COUNT,
        reach_m=round(mission.radio.footprint_m(100.0), -1),
        base=", ".join(f"{round(metres)}" for metres in mission.fleet.base or ()),
    )
    return text, mission


def _origin_lines(mission: Mission, keys: Keys) -> str:
    if mission.origin is None:
        return (
            "# Where x = y = 0 is on Earth, for exports and real vehicles.\n"
            "# origin: {lat: 47.397742, lon: 8.545594, alt_amsl: 488}"
        )
    origin = keys.get("origin") or {"lat": round(mission.origin.lat, 6), "lon": round(mission.origin.lon, 6)}
    line = f"origin: {_in_braces(origin)}"
    if "alt_amsl" in origin:
        return line
    if "terrain" in keys:
        return f"# The terrain puts it {mission.origin.ground_amsl:,.0f} m above sea level.\n{line}"
    return f"# Real vehicles also need the ground's height above sea level: add alt_amsl.\n{line}"


def _ground_lines(keys: Keys) -> str:
    terrain = (
        "# The ground is taken as flat. For hills, write `terrain: {file: dem.tif}`; see docs/ground-files.md.\n"
        "# Over more than 1 km, real vehicles need that, or `terrain: flat`."
    )
    buildings = "# For walls and roofs, write `buildings: {file: footprints.geojson}`."
    if "terrain" in keys:
        terrain = f"terrain: {_in_braces(keys['terrain'])}"
    if given := keys.get("buildings"):
        default_m = given.get("default_height_m", BuildingSettings.default_height_m)
        buildings = f"buildings: {_in_braces(given | {'default_height_m': default_m})}"
    return f"{terrain}\n{buildings}"


def _users_lines(mission: Mission, keys: Keys) -> str:
    if mission.recorded_users is None or mission.users.file is None:
        return (
            "# Made-up users, until you have a file: write `users: {file: users.csv}`, or leave it out for live ones.\n"
            f"users: {{generate: {_in_braces(_MADE_UP)}}}"
        )
    first = mission.recorded_users.at(0.0)
    lines = [f"  {key}: {_quoted(value)}" for key, value in keys["users"].items()]
    lines[0] += f"  # at the start: {len(first):,} point(s), {first.total_weight:,.0f} people"
    if "columns" not in keys["users"] and not is_raster(Path(mission.users.file), mission.users.layer):
        lines.append("  # columns: {weight: People}  # names them outright")
    return "\n".join(["users:", *lines])


def _area_line(mission: Mission, keys: Keys) -> str:
    if "area" in keys:
        return f"area: {_in_braces(keys['area'])}"
    west, south, east, north = mission.airspace.area.bounds
    return (
        f"# area: {{min: [{west:.0f}, {south:.0f}], max: [{east:.0f}, {north:.0f}]}}  # the default: around the users"
    )


def _with_files_from(mission: Path, section: dict[str, Any]) -> dict[str, Any]:
    if isinstance(names := section.get("file"), list):
        return section | {"file": [_name_from(mission, Path(name)) for name in names]}
    return section | {"file": _name_from(mission, Path(names))} if names else section


def _name_from(mission: Path, file: Path) -> str:
    """Relative, so that the two can be moved together, unless the file is far away."""
    name = os.path.relpath(file.resolve(), mission.parent.resolve())
    return str(file.resolve()) if name.startswith("../..") else name


def _in_braces(section: dict[str, Any]) -> str:
    return "{" + ", ".join(f"{key}: {_quoted(value)}" for key, value in section.items()) + "}"


def _quoted(value: object) -> str:
    """JSON is YAML too."""
    if isinstance(value, list):
        return f"[{', '.join(map(_quoted, value))}]"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)
