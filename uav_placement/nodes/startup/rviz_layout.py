"""The shipped RViz configuration, fitted to one flight: its site, its topics and its frames."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np
import yaml

from uav_placement.files.mission import Mission
from uav_placement.files.shipped import config_directory
from uav_placement.model.arrays import Floats
from uav_placement.report.meshes import scenery_box

LAYOUT_FILE = "flight.rviz"
_HALF_VIEW = math.tan(math.radians(45) / 2)  # Ogre's field of view, which RViz keeps
_SAMPLES_A_SIDE = 100


def rviz_layout(mission: Mission, namespace: str = "") -> str:
    layout = yaml.safe_load((config_directory() / "uav_placement.rviz").read_text())
    manager, site = layout["Visualization Manager"], _site(mission)
    for view in (manager["Views"]["Current"], *manager["Views"]["Saved"]):
        view |= _framing(site, view["Yaw"], view["Pitch"])
    grid = manager["Displays"][0]
    grid |= _grid(site)
    grid["Enabled"] = grid["Value"] = mission.airspace.ground.is_flat  # it would cut through hills
    for user in (*manager["Displays"], *manager["Tools"]):
        if "Topic" in user:
            user["Topic"]["Value"] = "/".join(["", *filter(None, namespace.split("/")), user["Topic"]["Value"]])
    if find_spec("tf2_msgs"):  # only then do the bridges publish frames
        manager["Transformation"]["Current"]["Class"] = "rviz_default_plugins/TF"
    return yaml.safe_dump(layout, sort_keys=False)


def _site(mission: Mission) -> Floats:
    """Points on the ground and at the ceiling, over the area and the pads."""
    airspace = mission.airspace
    west, south, east, north = scenery_box(airspace).bounds
    xs, ys = np.meshgrid(np.linspace(west, east, _SAMPLES_A_SIDE), np.linspace(south, north, _SAMPLES_A_SIDE))
    xy = np.vstack([np.column_stack([xs.ravel(), ys.ravel()]), [vehicle.pad for vehicle in mission.fleet.roster]])
    z = airspace.ground.bare_z(xy)
    return np.vstack([np.column_stack([xy, z + up_m]) for up_m in (0, airspace.stated_heights.ceiling_m)])


def _framing(site: Floats, yaw: float, pitch: float) -> dict[str, Any]:
    """The nearest orbit from which a square window shows the whole site."""
    focus = (site.min(axis=0) + site.max(axis=0)) / 2
    back = np.array([math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), math.sin(pitch)])
    right = np.array([-math.sin(yaw), math.cos(yaw), 0])
    aside_m = np.abs((site - focus) @ np.column_stack([right, np.cross(back, right)])).max(axis=1)
    distance_m = math.ceil(((site - focus) @ back + aside_m / _HALF_VIEW).max())
    return {
        "Focal Point": dict(zip("XYZ", focus.round().tolist(), strict=True)),
        "Distance": distance_m,
        "Near Clip Distance": distance_m / 200,  # or the depth buffer could not tell a line from the ground
    }


def _grid(site: Floats) -> dict[str, Any]:
    """Its lines are at round coordinates."""
    low, high = site.min(axis=0), site.max(axis=0)
    side_m = float((high - low)[:2].max())
    cell_m = 10 ** max(round(math.log10(side_m / 15)), 0)
    x, y, _ = (((low + high) / 2 / cell_m).round() * cell_m).tolist()
    count = 2 * math.ceil(side_m / cell_m)
    return {"Name": f"Grid ({cell_m} m)", "Cell Size": cell_m, "Plane Cell Count": count, "Offset": {"X": x, "Y": y}}
