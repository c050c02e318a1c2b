from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.grounds import ridge, town
from support.records import SCATTERING, USERS, scripted_mission, vehicles_at

pytest.importorskip("rclpy")

from builtin_interfaces.msg import Time
from visualization_msgs.msg import Marker

from uav_placement.files.shipped import config_directory
from uav_placement.fleet.fleet_settings import VehicleSettings
from uav_placement.fleet.markings import Markings, Spot
from uav_placement.fleet.state import Alarm, AlarmKind, Phase
from uav_placement.fleet.tally import ExpectedCoverageMeter, measure_service
from uav_placement.fleet.tethers import with_cables
from uav_placement.model.site.ground import FLAT
from uav_placement.model.users import Users
from uav_placement.nodes.messages.markers import Sky, marker_array
from uav_placement.nodes.messages.scenery import scenery_array
from uav_placement.nodes.messages.shapes import label
from uav_placement.nodes.mission_node import LATCHED
from uav_placement.report import palette


def markers_of(mission, vehicles, users=USERS, **more):
    service = measure_service(mission.scenario(), vehicles, users)
    expected = ExpectedCoverageMeter().update(service, service.served.coverage)
    return marker_array(mission, vehicles, service, expected, {"east": (900.0, 300.0, 50.0)}, Time(sec=1), **more)


def test_the_markers_show_the_whole_flight(tmp_path):
    east, west = vehicles_at(30)
    vehicles = [replace(east, waypoints=((900.0, 300.0, 50.0),)), replace(west, battery=None, phase=Phase.HOLDING)]
    clearing, *markers = markers_of(scripted_mission(tmp_path), vehicles).markers
    assert clearing.action == Marker.DELETEALL
    assert len({(marker.ns, marker.id) for marker in markers}) == len(markers)
    assert {marker.header.frame_id for marker in markers} == {"map"}
    points = {marker.ns: len(marker.points) for marker in markers}
    expected = {"users_served": 3, "users_unserved": 1, "links": 6, "backhaul": 4, "paths": 2, "goals": 1, "area": 8}
    assert expected.items() <= points.items() and {"no_fly", "footprints", "gateway", "uavs"} < set(points)
    labels = [marker.text.split() for marker in markers if marker.ns == "labels"]
    assert labels == [["east", "70%"], ["west", "?", "holding"]]


def test_neighbours_share_a_label_that_never_drops_an_alarm(tmp_path):
    east, west = vehicles_at(30)
    parked = [
        replace(east, name=f"uav{n}", airborne=False, position=(n, 0.0, 0.0), phase=Phase.READY) for n in range(10)
    ]
    parked[-1] = replace(parked[-1], alarms=(Alarm(AlarmKind.LOW_BATTERY, ""),))
    markers = markers_of(scripted_mission(tmp_path), [*parked, west]).markers
    shared, own = (each.text.strip().splitlines() for each in markers if each.ns == "labels")
    assert shared == ["uav9 70% ALARM: low battery", *(f"uav{n} 70%" for n in range(7)), "and 2 more"]
    assert own == ["west 70%"]


def test_a_label_has_only_letters_that_rviz_can_draw():
    drawn = label("labels", 0, ["Spital Zürich…", "病院"], (0, 0, 0), "#000000", 10.0)
    assert drawn.text.strip() == "Spital Zurich...\n??" and drawn.scale.x > 0


def test_a_tether_runs_from_its_pad_and_is_no_zone(tmp_path):
    mission, (east, west) = scripted_mission(tmp_path), vehicles_at(30)
    members = (VehicleSettings("east", pad=(810, 300), tether_m=80), VehicleSettings("west"))
    fleet = replace(mission.fleet, vehicles=members)
    tethered = replace(mission, fleet=fleet, airspace=with_cables(mission.airspace, fleet))
    vehicles = [replace(east, home=(810.0, 300.0, 0.0), battery=None), west]
    drawn, usual = ({each.ns: each for each in markers_of(one, vehicles).markers} for one in (tethered, mission))
    assert [(end.x, end.z) for end in drawn["tethers"].points] == [(810, 0), (820, 50)]
    assert drawn["no_fly"].points == usual["no_fly"].points and "zone_labels" not in drawn
    assert drawn["tether_volumes"].points and not {"tethers", "tether_volumes"} & set(usual)


def test_no_slope_cuts_into_a_label(tmp_path):
    hill = ridge(400.0)
    sky = Sky(markings=Markings(spots=(Spot("spot1", (300.0, 300.0), 12, 1),)))
    markers = markers_of(scripted_mission(tmp_path, hill), [], sky=sky).markers
    (drawn,) = (each for each in markers if each.ns == "spot_labels")
    uphill_end = (300 + len("spot1: 12 people") * drawn.scale.z / 4, 300)
    assert drawn.text.strip() == "spot1: 12 people" and drawn.pose.position.z >= hill.surface_at(uphill_end) - 0.1


def test_users_have_the_colour_of_their_chance(tmp_path):
    users = Users.at_points([(820 + metres, 300) for metres in range(0, 600, 10)])
    markers = markers_of(scripted_mission(tmp_path, radio=SCATTERING), vehicles_at(30), users).markers
    farthest_first = sorted((each for each in markers if "users" in each.ns), key=lambda each: -each.points[0].x)
    assert [each.ns for each in farthest_first] == ["users_unserved"] * 2 + ["users_served"] * 3
    colours = [(each.color.r, each.color.g, each.color.b) for each in farthest_first]
    assert tuple(f"#{bytes(round(255 * part) for part in each).hex()}" for each in colours) == palette.bands()


def test_a_large_crowd_is_thinned_and_empty_lists_are_not_sent(tmp_path):
    crowd = Users.at_points(np.random.default_rng(0).uniform(0, 600, (50_000, 2)))
    markers = markers_of(scripted_mission(tmp_path), [], crowd).markers
    assert {marker.ns for marker in markers} == {
        "",
        "area",
        "no_fly",
        "users_unserved",
        "gateway",
        "goals",
        "coverage",
    }
    assert 2000 < sum(len(marker.points) for marker in markers) < 6000


def test_rviz_listens_as_the_markers_are_published():
    manager = yaml.safe_load((config_directory() / "uav_placement.rviz").read_text())["Visualization Manager"]
    topics = [each["Topic"] for each in manager["Displays"] if each["Class"] == "rviz_default_plugins/MarkerArray"]
    assert [topic["Value"] for topic in topics] == ["markers", "scenery"]
    assert manager["Global Options"]["Fixed Frame"] == "map"
    assert {topic["Durability Policy"].upper().replace(" ", "_") for topic in topics} == {LATCHED.durability.name}


def test_over_real_ground_things_stand_on_it_and_the_scenery_comes_apart(tmp_path):
    valley = ridge(-160.0)
    mission = scripted_mission(tmp_path, valley)
    drawn = {marker.ns: marker for marker in markers_of(mission, vehicles_at(30, valley)).markers}
    assert not {"footprints", "terrain"} & set(drawn)
    for name in ("area", "users_served", "users_unserved"):
        heights_m = valley.height_agl_m([(point.x, point.y, point.z) for point in drawn[name].points])
        assert heights_m.min() >= 0 and heights_m.max() < 5
    assert drawn["gateway"].pose.position.z == pytest.approx(-158.5)
    assert max(point.z for point in drawn["no_fly"].points) < 0

    def scenery(ground):
        markers = scenery_array(scripted_mission(tmp_path, ground).airspace, Time()).markers[1:]
        return {marker.ns: len(marker.points) for marker in markers}

    assert scenery(FLAT) == {"terrain": 6} and set(scenery(town())) == {"terrain", "buildings", "no_room"}
    assert 1000 < scenery(valley)["terrain"] < 50_000 and scenery(valley)["contours"]
