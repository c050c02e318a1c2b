"""What Gazebo's window opens on, worked out from the world's file alone."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from scipy.spatial.transform import Rotation
from support.grounds import over, terrain

from uav_placement.files.mission import load_mission
from uav_placement.sim.sitl.gazebo_view import first_view
from uav_placement.sim.sitl.gazebo_world import scenery_sdf, station_marks, world_sdf

CROWD = "users: {generate: {count: 40}}\n"
SITES = {
    "small": CROWD + "area: {min: [-40, -60], max: [40, 60]}\nfleet: {count: 2, base: [0, -40]}",
    "wide": CROWD + "area: {min: [0, 0], max: [24000, 3000]}\nfleet: {count: 3, base: [500, 500]}",
    "long": CROWD + "area: {min: [5000, 5000], max: [5300, 14000]}\nfleet: {count: 1, base: [5100, 5100]}",
    "live users": "area: {min: [-400, -400], max: [400, 400]}\nfleet: {count: 2, base: [0, 0]}",
    "hills": CROWD + "origin: {lat: 36.26417, lon: -84.26}\nterrain: {sample: jacksboro}\n"
    "area: {min: [-700, -700], max: [700, 700]}\nfleet: {count: 2, base: [0, 0]}",
}


def loaded(directory, text):
    (directory / "mission.yaml").write_text(text)
    return load_mission(directory / "mission.yaml")


def world_of(mission):
    return ElementTree.fromstring(world_sdf(mission, "site", 1.0)).find("world")


def places(elements):
    return np.array([each.findtext("pose").split()[:3] for each in elements], dtype=float).reshape(-1, 3)


def width_m(thing):
    box = thing.findtext(".//box/size")
    round_one = thing.findtext(".//radius") or thing.findtext(".//radii")
    return float(box.split()[1]) if box else 2 * float(round_one.split()[0])


def seen(world, points, width, height):
    """Where each point is in the 3D view, whose edges are at -1 and 1, and how many pixels a metre takes there."""
    camera = world.find("gui/plugin[@filename='MinimalScene']")
    pose = np.array(camera.findtext("camera_pose").split(), dtype=float)
    ahead, left, up = Rotation.from_euler("xyz", pose[3:]).inv().apply(points - pose[:3]).T
    assert float(camera.findtext("*/near")) < ahead.min() and ahead.max() < float(camera.findtext("*/far")) / 2
    scale = width / 2 / math.tan(math.radians(float(camera.findtext("horizontal_fov")) / 2)) / ahead
    pixels = np.column_stack([-left * scale, up * scale])
    return pixels / (width / 2, height / 2), scale


@pytest.mark.parametrize("site", SITES)
def test_the_first_view_is_filled_by_the_site_and_each_thing_can_be_made_out(tmp_path, site):
    mission = loaded(tmp_path, SITES[site])
    airspace, world = mission.airspace, world_of(mission)
    corners = shapely.get_coordinates(airspace.area)
    xy = np.vstack([corners, np.random.default_rng(0).uniform(corners.min(axis=0), corners.max(axis=0), (500, 2))])
    stations = np.column_stack([xy, airspace.heights.ceiling_z(xy)])
    drawn = scenery_sdf("stations", station_marks(stations, airspace.ground, first_view(mission).mark_m))
    things = [
        *world.findall("model[@name='pads']/link/visual"),
        *world.findall("model[@name='users']/link/visual"),
        *world.findall("include"),
        *ElementTree.fromstring(drawn).findall(".//visual")[::2],
    ]
    everything = np.vstack([places(things), np.column_stack([xy, airspace.ground.bare_z(xy)])])
    as_it_opens, maximised = (780, 950), (1500, 860)
    assert 0.7 < np.abs(seen(world, everything, *maximised)[0]).max() < 0.95
    assert np.abs(seen(world, everything, *as_it_opens)[0]).max() < 0.95
    widths_m = np.array([width_m(each) for each in things])
    assert (widths_m * seen(world, places(things), *as_it_opens)[1]).min() >= 2.5
    if plane := world.findtext(".//plane/size"):
        assert np.abs(corners).max() < float(plane.split()[0]) / 2


def test_the_camera_looks_over_a_ridge_that_would_hide_the_pads(tmp_path):
    mission = loaded(tmp_path, SITES["live users"])
    ridge = terrain(lambda x, y: 150 * np.maximum(1 - abs(y + 120) / 80, 0) + 0 * x)

    def clears_the_ridge(view):
        sight_line = np.linspace((*mission.fleet.roster[0].pad, 1), view.eye, 2000)
        return ridge.height_agl_m(sight_line).min() > 0

    assert clears_the_ridge(first_view(over(mission, ridge))) and not clears_the_ridge(first_view(mission))


def test_users_beside_the_area_are_in_view_but_a_stray_row_is_not(tmp_path):
    (tmp_path / "users.csv").write_text("x,y\n0,0\n900,0\n40000,0\n")
    world = world_of(loaded(tmp_path, SITES["live users"] + "\nusers: {file: users.csv}"))
    users = places(world.findall("model[@name='users']/link/visual"))
    assert (np.abs(seen(world, users, 780, 950)[0]).max(axis=1) < 1).tolist() == [True, True, False]


def test_a_station_is_a_disc_on_a_pole_that_reaches_the_ground():
    ground = terrain(lambda x, y: 0.2 * x + 0 * y)
    model = ElementTree.fromstring(scenery_sdf("stations", station_marks(np.array([[100.0, 50, 80]]), ground, 5.0)))
    (disc, pole), pole_m = places(model.iter("visual")), float(model.findtext(".//length"))
    assert disc.tolist() == [100, 50, 80] and pole[:2].tolist() == [100, 50]
    assert pole[2] + pole_m / 2 == 80 - float(model.findtext(".//radii").split()[2]) and pole[2] - pole_m / 2 <= 20
    assert model.findtext("model/static") == "true" and model.find(".//collision") is None


def test_no_slope_buries_the_ring_round_a_pad(tmp_path):
    slope = terrain(lambda x, y: 0.4 * x + 0 * y)
    ring = places(
        world_of(over(loaded(tmp_path, SITES["live users"]), slope)).findall("model[@name='pads']/link/visual")
    )
    assert slope.height_agl_m(ring).min() > 0


def test_only_the_ground_is_solid_and_a_vehicle_gains_nothing_but_a_visual(tmp_path):
    world = world_of(loaded(tmp_path, SITES["small"] + "\nno_fly: [[[20, 20], [30, 20], [30, 40]]]"))
    assert [model.get("name") for model in world.iter("model") if model.findall(".//collision")] == ["ground"]
    assert {model.findtext("static") for model in world.iter("model")} == {"true"}
    assert [added.tag for added in world.findall("include/{*}params/*")] == ["visual", "visual"]
