"""Gazebo's window: a first view that holds the whole site, and the usual controls."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from uav_placement.files.mission import Mission
from uav_placement.model.arrays import Floats
from uav_placement.model.site.ground import Ground
from uav_placement.sim.mobility import mission_crowd

_MOST_USERS = 200
_FIELD_OF_VIEW_DEG = 60  # from left to right. Gazebo keeps it when the window is resized
_HALF_WIDTH = math.tan(math.radians(_FIELD_OF_VIEW_DEG / 2))
_WIDEST_WINDOW = 16 / 9
_FILLED = 0.9, 0.8  # of the width and the height. The controls cover the top and the bottom
_PITCHES_DEG = (40, 55, 70, 85)
_MARKS_ACROSS = 200
_LEAST_MARK_M = 3.0  # so that the camera that follows a vehicle is inside its ball

# A world that names one plug-in of the window gets none of Gazebo's own, so all of those are named here.
_TOOLS = (
    *("GzSceneManager", "InteractiveViewControl", "CameraTracking", "EntityContextMenuPlugin", "MarkerManager"),
    *("SelectEntities", "Spawn", "VisualizationCapabilities"),
)
_TOOLBARS = {  # x, y and width
    "Shapes": (0, 0, 300),
    "Lights": (300, 0, 150),
    "TransformControl": (0, 50, 250),
    "Screenshot": (250, 50, 50),
    "CopyPaste": (300, 50, 150),
}
_PANELS = ("ComponentInspector", "EntityTree")
_PROPERTY_TYPES = {bool: "bool", int: "double", str: "string"}


@dataclass(frozen=True)
class View:
    """A camera that looks north and down."""

    eye: Floats
    pitch: float
    distance_m: float  # to the farthest point of the site

    @property
    def mark_m(self) -> float:
        """The size of a thing that can just be made out there."""
        return max(2 * _HALF_WIDTH * self.distance_m / _MARKS_ACROSS, _LEAST_MARK_M)

    @property
    def horizon_m(self) -> float:
        """How far the window draws. It leaves room to zoom out."""
        return max(20 * self.distance_m, 20_000.0)


def shown_users(xy: Floats) -> Floats:
    return xy[:: max(math.ceil(len(xy) / _MOST_USERS), 1)]


def first_users(mission: Mission) -> Floats:
    crowd = mission_crowd(mission, mission.planner.seed)
    return shown_users(crowd.at(0.0).xy) if crowd else np.empty((0, 2))


def first_view(mission: Mission) -> View:
    """It holds the whole area up to the ceiling, because the users may walk anywhere, and the stations follow them.

    Of the views in which the ground hides the fewest pads and users, it is the flattest, which shows heights best.
    """
    airspace, users = mission.airspace, first_users(mission)
    area, ground = airspace.area, airspace.ground
    # One stray row of a file must not shrink the site to a dot.
    users = users[shapely.distance(area, shapely.points(users)) < area.length / 4]
    pads_and_users = np.vstack([[vehicle.pad for vehicle in mission.fleet.roster], users])
    west, south, east, north = area.bounds
    grid = np.stack(np.meshgrid(np.linspace(west, east, 30), np.linspace(south, north, 30)), axis=-1).reshape(-1, 2)
    outline = shapely.get_coordinates(shapely.segmentize(area, area.length / 100))
    xy = np.vstack([pads_and_users, outline, grid[shapely.contains_xy(area, grid)]])
    feet = np.column_stack([xy, ground.surface_z(xy)])
    site = np.vstack([feet, np.column_stack([xy, airspace.stated_heights.ceiling_z(xy)])])
    views = (_framing(site, math.radians(pitch)) for pitch in _PITCHES_DEG)
    return min(views, key=lambda view: _count_hidden(view, feet[: len(pads_and_users)], ground))


def _framing(points: Floats, pitch: float) -> View:
    """The nearest camera that sees them all. Each side of its pyramid of view is pushed in until it meets a point."""
    sine, cosine = math.sin(pitch), math.cos(pitch)
    axes = np.array([(1, 0, 0), (0, sine, cosine), (0, cosine, -sine)])  # right, up and ahead
    across, depth = points @ axes[:2].T, points @ axes[2:].T
    slopes = np.multiply(_FILLED, (_HALF_WIDTH, _HALF_WIDTH / _WIDEST_WINDOW))
    high, low = (across - slopes * depth).max(axis=0), (across + slopes * depth).min(axis=0)
    eye = np.append((high + low) / 2, ((low - high) / (2 * slopes)).min())
    return View(eye @ axes, pitch, float(depth.max() - eye[2]))


def _count_hidden(view: View, feet: Floats, ground: Ground) -> int:
    heads = feet + np.array([0, 0, view.mark_m])
    shares = np.geomspace(0.001, 1, 200)[:, None, None]
    sight_lines = heads + shares * (view.eye - heads)
    return int((ground.surface_z(sight_lines) > sight_lines[..., 2]).any(axis=0).sum())


def gui_sdf(view: View) -> str:
    x, y, z = view.eye
    scene = (
        "<engine>ogre2</engine><scene>scene</scene>"
        f"<camera_pose>{x:.2f} {y:.2f} {z:.2f} 0 {view.pitch:.5f} {math.pi / 2:.5f}</camera_pose>"
        f"<horizontal_fov>{_FIELD_OF_VIEW_DEG}</horizontal_fov>"
        f"<camera_clip><near>0.25</near><far>{view.horizon_m:.0f}</far></camera_clip>"
    )
    plugins = [_plugin("MinimalScene", scene, "<title>3D View</title>", state="docked")]
    plugins += [_plugin(name, width=5, height=5) for name in _TOOLS]
    buttons = _switched_on("play_pause", "step", "use_event")
    plugins.append(_plugin("WorldControl", buttons, _in_the_bottom_corner("left"), height=72, z=1))
    clocks = _switched_on("sim_time", "real_time", "real_time_factor", "iterations")
    plugins.append(_plugin("WorldStats", clocks, _in_the_bottom_corner("right"), width=290, height=110, z=1))
    for name, (left, top, width) in _TOOLBARS.items():
        plugins.append(_plugin(name, x=left, y=top, width=width, height=50, cardBackground="#777777"))
    plugins += [_plugin(name, state="docked") for name in _PANELS]
    return "\n".join(["<gui>", *plugins, "</gui>"])


def _plugin(name: str, settings: str = "", card: str = "", state: str = "floating", **layout: int | str) -> str:
    properties = {"state": state, "showTitleBar": False, "resizable": state == "docked", **layout}
    for key, value in properties.items():
        card += f'<property key="{key}" type="{_PROPERTY_TYPES[type(value)]}">{str(value).lower()}</property>'
    return f'  <plugin filename="{name}" name="{name}"><gz-gui>{card}</gz-gui>{settings}</plugin>'


def _switched_on(*names: str) -> str:
    return "".join(f"<{name}>true</{name}>" for name in names)


def _in_the_bottom_corner(side: str) -> str:
    lines = "".join(f'<line own="{edge}" target="{edge}"/>' for edge in (side, "bottom"))
    return f'<anchors target="3D View">{lines}</anchors>'
