"""The ground of a Gazebo world: a plane or a mesh of the terrain, a mesh of the buildings, and level pads."""

from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from uav_placement.files.atomic import write_text
from uav_placement.files.mission import Mission
from uav_placement.model.arrays import Floats
from uav_placement.model.site.ground import Ground
from uav_placement.report import palette
from uav_placement.report.meshes import building_triangles, coarse_terrain, grid_triangles

_MOST_CELLS_A_SIDE = 160
_MOST_BUILDING_TRIANGLES = 100_000
_PAD_SIDE_M, _PAD_DEPTH_M = 6.0, 4.0
# A vehicle rests calmly on a box and jitters on a mesh, so meshes stay this far under a pad.
_UNDER_PADS_M = 0.3
_PLANE = "<geometry><plane><normal>0 0 1</normal><size>20000 20000</size></plane></geometry>"


def write_meshes(mission: Mission, world: str, directory: Path) -> None:
    ground = mission.airspace.ground
    if ground.map_cell_m:
        write_text(_mesh_path(directory, world, "terrain"), _obj(terrain_triangles(mission)))
    if len(buildings := building_triangles(mission.airspace, _MOST_BUILDING_TRIANGLES)):
        write_text(_mesh_path(directory, world, "buildings"), _obj(buildings))
    else:
        _mesh_path(directory, world, "buildings").unlink(missing_ok=True)


def ground_model(mission: Mission, world: str, directory: Path) -> str:
    """After `write_meshes`. It is one link, so that its shapes are not tested against each other."""
    ground, solids = mission.airspace.ground, []
    if ground.map_cell_m:
        solids.append(_solid("terrain", _mesh(_mesh_path(directory, world, "terrain")), palette.TERRAIN))
    else:
        solids.append(_solid("plane", _PLANE, "#c8d0c8"))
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


def material(colour: str) -> str:
    shade = " ".join(f"{channel / 255:.2f}" for channel in bytes.fromhex(colour[1:]))
    return f"<material><ambient>{shade} 1</ambient><diffuse>{shade} 1</diffuse></material>"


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
    return f'\n  {collision}\n  <visual name="{name}_visual">{shape}{material(colour)}</visual>'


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
