"""A Gazebo world whose origin is the mission's, so that Gazebo's x, y and z are those of `map`.

Its ground is a plane or a mesh of the terrain, a mesh of the buildings, and level pads. All else is only drawn,
and is sized in the view's `mark_m`, since a person or an x500 at true size would be smaller than a pixel.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.atomic import write_text
from uav_placement.files.mission import Mission
from uav_placement.fleet.fleet_settings import Vehicle
from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import SIMULATED_ORIGIN
from uav_placement.model.site.volumes import ALWAYS, Volume
from uav_placement.report import palette
from uav_placement.report.meshes import building_triangles, coarse_terrain, grid_triangles
from uav_placement.report.volume_labels import shown_shape, span_z
from uav_placement.sim.sitl.gazebo_view import first_users, first_view, gui_sdf

USERS_MODEL, STATIONS_MODEL = "users", "stations"
_PIECES_OF_THE_AREA, _PIECES_OF_A_ZONE = 120, 16
_SYSTEMS = {
    "physics": "Physics",
    "user-commands": "UserCommands",
    "scene-broadcaster": "SceneBroadcaster",
    "contact": "Contact",
    "imu": "Imu",
    "air-pressure": "AirPressure",
    "magnetometer": "Magnetometer",
    "navsat": "NavSat",
}

_MOST_CELLS_A_SIDE = 160
_MOST_BUILDING_TRIANGLES = 100_000
_PAD_SIDE_M, _PAD_DEPTH_M = 6.0, 4.0
# A vehicle rests calmly on a box and jitters on a mesh, so meshes stay this far under a pad.
_UNDER_PADS_M = 0.3


def model_name(vehicle: Vehicle) -> str:
    """As PX4 would name it."""
    return f"x500_{vehicle.system_id - 1}"


def write_world(mission: Mission, name: str, speed: float, directory: Path) -> Path:
    """The world's file, with the meshes of its ground beside it."""
    path = directory / f"{name}.sdf"
    write_meshes(mission, name, directory)
    write_text(path, world_sdf(mission, name, speed, directory))
    return path


def world_sdf(mission: Mission, name: str, speed: float, directory: Path = Path()) -> str:
    origin, airspace, roster = mission.origin or SIMULATED_ORIGIN, mission.airspace, mission.fleet.roster
    ground, view = airspace.ground, first_view(mission)
    mark_m = view.mark_m
    parts = [
        *(
            f'<plugin filename="gz-sim-{file}-system" name="gz::sim::systems::{cls}"/>'
            for file, cls in _SYSTEMS.items()
        ),
        *_wind(mission),
        gui_sdf(view),
        ground_model(mission, name, directory, view.horizon_m),
        _scenery("outlines", _outlines(airspace, mark_m)),
        _scenery("no_fly", _zone_walls(airspace)),
        _scenery("pads", (piece for vehicle in roster for piece in _pad_ring(vehicle, ground, mark_m))),
        _scenery(USERS_MODEL, user_marks(first_users(mission), ground, mark_m)),
        _scenery(STATIONS_MODEL, ()),
        *(_x500(vehicle, ground, mark_m) for vehicle in roster),
    ]
    body = "\n".join(parts)
    return f"""<?xml version="1.0"?>
<sdf version="1.9" xmlns:experimental="http://sdformat.org/schemas/experimental">
<world name="{name}">
<physics type="ode">
  <max_step_size>0.004</max_step_size>
  <real_time_factor>{speed:g}</real_time_factor>
</physics>
<spherical_coordinates>
  <surface_model>EARTH_WGS84</surface_model>
  <world_frame_orientation>ENU</world_frame_orientation>
  <latitude_deg>{origin.lat:.8f}</latitude_deg>
  <longitude_deg>{origin.lon:.8f}</longitude_deg>
  <elevation>{origin.ground_amsl:.2f}</elevation>
</spherical_coordinates>
<scene>
  <ambient>0.5 0.5 0.5</ambient><background>0.8 0.87 0.95</background><grid>false</grid><shadows>false</shadows>
</scene>
<light name="sun" type="directional"><direction>0.6 0.3 -0.7</direction><diffuse>1 1 1</diffuse></light>
{body}
</world>
</sdf>
"""


def scenery_sdf(name: str, shapes: Iterable[str]) -> str:
    """For a world that is already running."""
    return f'<sdf version="1.9">{_scenery(name, shapes)}</sdf>'


def _wind(mission: Mission) -> Iterator[str]:
    """The x500 feels it through the drag of its rotors."""
    if mission.fleet.wind:
        east, north = mission.fleet.wind.velocity
        yield f"<wind><linear_velocity>{east:.2f} {north:.2f} 0</linear_velocity></wind>"


def _x500(vehicle: Vehicle, ground: Ground, mark_m: float) -> str:
    """In a ball that has no mass and no collision. A camera that comes inside the ball does not see it."""
    x, y, z = ground.on_surface(vehicle.pad)
    pose = f"<pose>{x:.2f} {y:.2f} {z:.2f} 0 0 0</pose>"
    ball = f"<geometry><sphere><radius>{1.5 * mark_m:.2f}</radius></sphere></geometry>{_paint(palette.UAV)}"
    visual = f'<visual element_id="base_link" action="add" name="ball">{ball}</visual>'
    added = f"<experimental:params>{visual}</experimental:params>"
    return f"<include><uri>model://x500</uri><name>{model_name(vehicle)}</name>{pose}{added}</include>"


def _scenery(name: str, shapes: Iterable[str]) -> str:
    """A model that can be seen but not hit."""
    visuals = "".join(f'\n  <visual name="{name}_{number}">{shape}</visual>' for number, shape in enumerate(shapes))
    return f'<model name="{name}"><static>true</static><link name="{name}_link">{visuals}\n</link></model>'


def user_marks(xy: Floats, ground: Ground, mark_m: float) -> Iterator[str]:
    """Those who are indoors stand on the roof, where they can be seen."""
    for (x, y), z in zip(xy.tolist(), ground.surface_z(xy).tolist(), strict=True):
        yield _cylinder((x, y, z + mark_m), 0.4 * mark_m, mark_m, palette.SERVED)


def station_marks(stations: Floats, ground: Ground, mark_m: float) -> Iterator[str]:
    """A disc on a pole that shows which place it is over. The disc is thick enough to hold a camera, as a ball is."""
    disc = f"<ellipsoid><radii>{2.5 * mark_m:.2f} {2.5 * mark_m:.2f} {mark_m:.2f}</radii></ellipsoid>"
    for (x, y, z), bare_z in zip(stations.tolist(), ground.bare_z(stations).tolist(), strict=True):
        yield f"<pose>{x:.2f} {y:.2f} {z:.2f} 0 0 0</pose><geometry>{disc}</geometry>{_paint(palette.BACKHAUL, 0.3)}"
        yield _cylinder((x, y, z - mark_m), 0.15 * mark_m, max(z - bare_z, 0.1), palette.BACKHAUL)


def _pad_ring(vehicle: Vehicle, ground: Ground, mark_m: float) -> Iterator[str]:
    """It is level with the pad, and rises where a slope would bury it."""
    xy = shapely.get_coordinates(shapely.Point(vehicle.pad).buffer(2.2 * mark_m, quad_segs=3))
    z = ground.bare_z(xy).clip(min=ground.surface_at(vehicle.pad))
    for start, end in pairwise(np.column_stack([xy, z]).tolist()):
        yield _wall(start, end, 0.7 * mark_m, 0.3 * mark_m, _paint(palette.PATH))


def _cylinder(top: Point3, radius_m: float, height_m: float, colour: str) -> str:
    x, y, z = top
    cylinder = f"<cylinder><radius>{radius_m:.2f}</radius><length>{height_m:.2f}</length></cylinder>"
    pose = f"<pose>{x:.2f} {y:.2f} {z - height_m / 2:.2f} 0 0 0</pose>"
    return f"{pose}<geometry>{cylinder}</geometry>{_paint(colour)}"


def _outlines(airspace: Airspace, mark_m: float) -> Iterator[str]:
    """Of the area, and of the zones, whose walls cannot be seen edge on."""
    zones = [(shown_shape(zone, airspace), _PIECES_OF_A_ZONE, palette.NO_FLY) for zone in _lasting_zones(airspace)]
    for shape, pieces, colour in [(airspace.area, _PIECES_OF_THE_AREA, palette.AREA), *zones]:
        for start, end in _edges(shape, airspace.ground, pieces):
            yield _wall(start, end, 0.3 * mark_m, 0.3 * mark_m, _paint(colour))


def _lasting_zones(airspace: Airspace) -> list[Volume]:
    """Zones are drawn only once, so those with hours are left out."""
    return [zone for zone in airspace.no_fly if zone.windows == ALWAYS]


def _zone_walls(airspace: Airspace) -> Iterator[str]:
    """Upright, from each zone's floor to its ceiling."""
    for zone in _lasting_zones(airspace):
        for start, end in _edges(shown_shape(zone, airspace), airspace.ground, _PIECES_OF_A_ZONE):
            floor_z, ceiling_z = span_z(zone, airspace, [start, end])
            foot_z, top_z = float(floor_z.min()), float(ceiling_z.max())
            height_m = max(top_z - foot_z, 1.0)
            yield _wall((*start[:2], foot_z), (*end[:2], foot_z), 0.3, height_m, _paint(palette.NO_FLY, 0.5))


def _edges(shape: BaseGeometry, ground: Ground, pieces: int) -> Iterator[tuple[Point3, Point3]]:
    """On the bare ground. Over hills they are cut into about so many pieces."""
    shape = shapely.simplify(shape, 0.5)
    if not ground.bare.is_level:
        shape = shapely.segmentize(shape, shape.length / pieces)
    for ring in shapely.get_rings(shapely.get_parts(shape)):
        xy = shapely.get_coordinates(ring)
        yield from pairwise((x, y, z) for (x, y), z in zip(xy.tolist(), ground.bare_z(xy).tolist(), strict=True))


def _wall(start: Point3, end: Point3, width_m: float, height_m: float, paint: str) -> str:
    x, y, z = ((a + b) / 2 for a, b in zip(start, end, strict=True))
    heading = math.atan2(end[1] - start[1], end[0] - start[0])
    pitch = math.atan2(start[2] - end[2], math.dist(start[:2], end[:2]))
    pose = f"<pose>{x:.2f} {y:.2f} {z + height_m / 2:.2f} 0 {pitch:.5f} {heading:.5f}</pose>"
    box = f"<box><size>{math.dist(start, end):.2f} {width_m:.2f} {height_m:g}</size></box>"
    return f"{pose}<geometry>{box}</geometry>{paint}"


def write_meshes(mission: Mission, world: str, directory: Path) -> None:
    ground = mission.airspace.ground
    if ground.map_cell_m:
        write_text(_mesh_path(directory, world, "terrain"), _obj(terrain_triangles(mission)))
    if len(buildings := building_triangles(mission.airspace, _MOST_BUILDING_TRIANGLES)):
        write_text(_mesh_path(directory, world, "buildings"), _obj(buildings))
    else:
        _mesh_path(directory, world, "buildings").unlink(missing_ok=True)


def ground_model(mission: Mission, world: str, directory: Path, side_m: float) -> str:
    """After `write_meshes`. It is one link, so that its shapes are not tested against each other."""
    ground, solids = mission.airspace.ground, []
    if ground.map_cell_m:
        solids.append(_solid("terrain", _mesh(_mesh_path(directory, world, "terrain")), palette.TERRAIN))
    else:
        plane = f"<geometry><plane><normal>0 0 1</normal><size>{side_m:.0f} {side_m:.0f}</size></plane></geometry>"
        solids.append(_solid("plane", plane, "#c8d0c8"))
    if ground.buildings and (path := _mesh_path(directory, world, "buildings")).exists():
        solids.append(_solid("buildings", f"<pose>0 0 {-_UNDER_PADS_M} 0 0 0</pose>{_mesh(path)}", palette.BUILDING))
    if not ground.is_flat:
        solids += _pads(mission, ground)
    return f'<model name="ground"><static>true</static><link name="ground">{"".join(solids)}\n</link></model>'


def terrain_triangles(mission: Mission) -> Floats:
    """Extra rows and columns run along the pads' edges, so that only the ground under a pad is dug away."""
    airspace = mission.airspace
    terrain = coarse_terrain(airspace, _MOST_CELLS_A_SIDE)
    pads = np.array([vehicle.pad for vehicle in mission.fleet.roster])
    pad_edges = np.vstack([pads - _PAD_SIDE_M / 2, pads + _PAD_SIDE_M / 2])
    axes = [np.unique(np.append(axis, edges).round(1)) for axis, edges in zip(terrain.axes, pad_edges.T, strict=True)]
    xy = np.stack(np.meshgrid(*axes), axis=-1)
    z = terrain.at(xy)
    for pad in pads.tolist():
        is_under = np.abs(xy - pad).max(axis=-1) < _PAD_SIDE_M / 2 + 0.1
        z[is_under] = z[is_under].clip(max=airspace.ground.surface_at(pad) - _UNDER_PADS_M)
    return grid_triangles(xy, z)


def _paint(colour: str, transparency: float = 0.0) -> str:
    """Gazebo takes colours as linear light."""
    shade = " ".join(f"{(channel / 255) ** 2.2:.3f}" for channel in bytes.fromhex(colour[1:]))
    material = f"<material><ambient>{shade} 1</ambient><diffuse>{shade} 1</diffuse></material>"
    return f"{material}<transparency>{transparency:g}</transparency>"


def _pads(mission: Mission, ground: Ground) -> Iterator[str]:
    box = f"<geometry><box><size>{_PAD_SIDE_M:g} {_PAD_SIDE_M:g} {_PAD_DEPTH_M:g}</size></box></geometry>"
    for vehicle in mission.fleet.roster:
        x, y, z = ground.on_surface(vehicle.pad)
        is_on_the_plane = not ground.map_cell_m and z == 0
        if not is_on_the_plane:
            pose = f"<pose>{x:.2f} {y:.2f} {z - _PAD_DEPTH_M / 2:.2f} 0 0 0</pose>"
            yield _solid(f"pad_{vehicle.name}", pose + box, palette.AREA)


def _solid(name: str, shape: str, colour: str) -> str:
    collision = f'<collision name="{name}_collision">{shape}</collision>'
    return f'\n  {collision}\n  <visual name="{name}_visual">{shape}{_paint(colour)}</visual>'


def _mesh_path(directory: Path, world: str, part: str) -> Path:
    return directory.absolute() / f"{world}_{part}.obj"


def _mesh(path: Path) -> str:
    return f"<geometry><mesh><uri>{escape(str(path))}</uri></mesh></geometry>"


def _obj(triangles: Floats) -> str:
    """With normals, because Gazebo's DART plugin drops a mesh that has none."""
    triangles = triangles.round(2)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    lengths = np.linalg.norm(normals, axis=1)
    has_area = lengths > 1e-6
    normals = normals[has_area] / lengths[has_area, None]
    corners, faces = np.unique(triangles[has_area].reshape(-1, 3), axis=0, return_inverse=True)
    numbered_faces = enumerate((faces.reshape(-1, 3) + 1).tolist(), start=1)
    rows = [
        "o ground",
        *(f"v {x:.2f} {y:.2f} {z:.2f}" for x, y, z in corners.tolist()),
        *(f"vn {x:.3f} {y:.3f} {z:.3f}" for x, y, z in normals.tolist()),
        *(f"f {a}//{normal} {b}//{normal} {c}//{normal}" for normal, (a, b, c) in numbered_faces),
    ]
    return "\n".join(rows) + "\n"
