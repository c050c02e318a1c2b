"""What a flight's layout shows, by the camera geometry of RViz 2's OrbitViewController."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
import yaml
from support.grounds import over, ridge

from uav_placement.files.mission import load_mission
from uav_placement.files.shipped import config_directory
from uav_placement.nodes.startup.graph import Flight, describe
from uav_placement.nodes.startup.rviz_layout import rviz_layout

FIELD_OF_VIEW = math.radians(45)  # RViz keeps Ogre's defaults for these two
FAR_CLIP_M = 100_000
STEEPEST_PITCH = math.pi / 2 - 0.001
DEMO = load_mission(config_directory() / "demo.yaml")


def demo_at(west, south, east, north):
    airspace = replace(DEMO.airspace, area=shapely.box(west, south, east, north), no_fly=())
    return replace(DEMO, airspace=airspace, fleet=replace(DEMO.fleet, base=(west - 100, south), pad_spacing_m=20))


def manager_of(layout):
    return yaml.safe_load(layout)["Visualization Manager"]


def camera_axes(view):
    """Rows: to the right of the screen, up it, and towards the viewer."""
    yaw, pitch = view["Yaw"], min(view["Pitch"], STEEPEST_PITCH)
    back = np.array([math.cos(yaw) * math.cos(pitch), math.sin(yaw) * math.cos(pitch), math.sin(pitch)])
    right = np.array([-math.sin(yaw), math.cos(yaw), 0])
    return np.array([right, np.cross(back, right), back])


def shows(view, point):
    """In a square window."""
    focal_point = np.array([view["Focal Point"][axis] for axis in "XYZ"])
    right_m, up_m, nearer_m = camera_axes(view) @ (point - focal_point)
    depth_m = view["Distance"] - nearer_m
    in_frame = max(abs(right_m), abs(up_m)) < depth_m * math.tan(FIELD_OF_VIEW / 2)
    return in_frame and view["Near Clip Distance"] < depth_m < FAR_CLIP_M


@pytest.mark.parametrize(
    "mission",
    [
        DEMO,
        over(DEMO, ridge(2000.0)),
        over(DEMO, ridge(-900.0)),
        demo_at(5000, -9000, 5200, -8900),
        demo_at(0, 0, 3000, 30_000),
    ],
    ids=["demo", "mountain", "gorge", "small and far", "long"],
)
def test_each_view_holds_the_area_and_the_pads_and_not_much_more(mission):
    ground, views = mission.airspace.ground, manager_of(rviz_layout(mission))["Views"]
    outline = shapely.get_coordinates(shapely.segmentize(mission.airspace.area, 50))
    places = [*outline, *(vehicle.pad for vehicle in mission.fleet.roster)]
    points = ground.to_z([(x, y, height_m) for x, y in places for height_m in (0, 120)])
    for view in (views["Current"], *views["Saved"]):
        assert all(shows(view, point) for point in points)
        assert not all(shows(view | {"Distance": 0.7 * view["Distance"]}, point) for point in points)


def test_the_saved_view_looks_straight_down_with_north_up():
    (view,) = manager_of(rviz_layout(DEMO))["Views"]["Saved"]
    assert camera_axes(view) == pytest.approx(np.eye(3), abs=0.002)


def test_the_grid_lies_under_a_flat_site_and_does_not_cut_through_hills():
    flat, hilly = (
        manager_of(rviz_layout(each))["Displays"][0]
        for each in (demo_at(5000, -9000, 5200, -8900), over(DEMO, ridge()))
    )
    assert (flat["Name"], flat["Cell Size"], flat["Offset"]) == ("Grid (10 m)", 10, {"X": 5040, "Y": -8950})
    assert flat["Value"] and not hilly["Value"]


@pytest.mark.parametrize(("namespace", "prefix"), [("", "/"), ("/site/north", "/site/north/")])
def test_a_flight_saves_a_layout_with_its_own_topics(tmp_path, namespace, prefix):
    describe(Flight(DEMO, "builtin", namespace=namespace), tmp_path)
    manager = manager_of((tmp_path / "flight.rviz").read_text())
    topics = [each["Topic"]["Value"] for each in (*manager["Displays"], *manager["Tools"]) if "Topic" in each]
    assert topics == [prefix + name for name in ("markers", "scenery", "clicked_point")]


def test_a_layout_that_cannot_be_saved_stops_no_flight(tmp_path):
    (tmp_path / "flight.rviz").mkdir()
    assert "planner" in [group.name for group in describe(Flight(DEMO, "builtin"), tmp_path).groups]
