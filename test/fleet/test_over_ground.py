"""Routes, returns and batteries among hills and buildings."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from support.grounds import airspace_over, over, ridge, terrain, town
from support.missions import mission_from
from support.random_hills import judge_over_hills
from support.rig import Rig, fault

from uav_placement.fleet.dispatch.batteries.rotation import Rotation
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.flying.route_check import route_objection
from uav_placement.fleet.onboard.sensing.battery import BatteryGauge
from uav_placement.fleet.pads import pad_objection
from uav_placement.fleet.routes import Route, Touchdown, ends_in_landing
from uav_placement.fleet.routing import Router
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import Building, Ground
from uav_placement.model.users import StillCrowd, Users
from uav_placement.sim.fast_time import Simulation

PLANE = Airspace(shapely.box(-100, -100, 1000, 1000))
RIDGE, TOWN = airspace_over(PLANE, ridge()), airspace_over(PLANE, town())
VALLEY = airspace_over(PLANE, terrain(lambda x, y: -x / 5))
FLEET = FleetSettings(count=1, base=(0, 0))


def heights_along(route, airspace):
    points = np.vstack([np.linspace(a, b, 300) for a, b in pairwise(route)])
    return points[:, 2] - airspace.ground.surface_z(points), airspace.ground.height_agl_m(points)


@pytest.mark.parametrize("airspace", [RIDGE, TOWN, VALLEY], ids=["ridge", "town", "valley"])
def test_routes_stay_between_floor_and_ceiling_and_the_bridge_takes_them(airspace):
    router, rng = Router(airspace, FLEET), np.random.default_rng(0)
    for _ in range(25):
        xy = router.airspace.nearest_xy(rng.uniform(-100, 1000, (2, 2)))
        start, goal = map(tuple, router.heights.place(xy, rng.choice([0, 70, 200], 2)).tolist())
        route = router.direct(start, goal)
        over_surface_m, over_ground_m = heights_along(route, airspace)
        assert over_surface_m.min() >= 21 and over_ground_m.max() <= 119 and route[-1] == goal
        assert route_objection(airspace, start, route[1:], 5) == ""


@pytest.mark.parametrize(
    ("airspace", "waypoints", "reason"),
    [
        (RIDGE, [(500, 0, 100)], "outside the altitude limits"),
        (RIDGE, [(0, 0, 100), (900, 0, 100)], "too near the ground or a building at (4"),
        (RIDGE, [(0, 0, 100), (900, 0, 0)], "too near the ground"),
        (RIDGE, [(0, 0, 110), (500, 0, 270)], "above the ceiling"),
        (TOWN, [(80, 130, 21), (880, 130, 21)], "too near the ground or a building"),
        (TOWN, [(0, 0, 100), (99, 130, 0)], "of a wall"),
        (TOWN, [(0, 0, 100), (430, 430, 115)], "outside"),
    ],
)
def test_the_bridge_refuses_a_route_into_the_ground(airspace, waypoints, reason):
    rig = Rig(airspace=airspace)
    assert reason in rig.follow(*waypoints).message
    assert not rig.run(5).airborne


def is_taken_from(position, waypoints):
    rig = Rig(airspace=TOWN, has_planner=True)
    assert rig.follow((0, 0, 100)).accepted
    rig.run(60)
    rig.airframe.position = rig.airframe.target = position
    rig.run(1)
    return rig.follow(*waypoints).accepted


@pytest.mark.parametrize("z", [172, 200])
@pytest.mark.parametrize("xy", [(430, 430), (405, 440), (392, 392), (385, 430), (470, 450)])
@pytest.mark.parametrize("goal", [(50, 900, 100), Touchdown(0, 0, 0)])
def test_the_bridge_takes_the_planners_way_out_from_over_a_tower(xy, z, goal):
    assert is_taken_from((*xy, z), Router(TOWN, FLEET).direct((*xy, z), goal)[1:])


@pytest.mark.parametrize(
    "waypoints",
    [
        [(405, 430, 172), (455, 405, 172), (455, 455, 172)],
        [(405, 430, 110), (350, 430, 110)],
        [(405, 430, 172), (300, 430, 172)],
    ],
    ids=["lingers", "sinks into it", "stays too high"],
)
def test_no_other_route_is_taken_from_over_a_tower(waypoints):
    assert not is_taken_from((405, 430, 175), waypoints)


def test_one_that_drifts_towards_a_tower_is_not_sent_up_over_it():
    start = (385, 430, 100)
    assert not is_taken_from(start, Router(TOWN, FLEET).direct((385, 430, 172), (50, 900, 100))[1:])


@pytest.mark.parametrize("z", [30, 100])
@pytest.mark.parametrize("xy", [(378, 430), (382, 430), (385, 430), (430, 478), (384, 384)])
def test_one_that_drifts_towards_a_tower_is_led_away_below_the_ceiling(xy, z):
    route = Router(TOWN, FLEET).direct((*xy, z), (50, 900, z))
    assert heights_along(route, TOWN)[1].max() <= 119 and is_taken_from((*xy, z), route[1:])


@pytest.mark.parametrize("pad", [(378, 430), (383, 430), (430, 477)])
def test_a_pad_that_is_allowed_beside_a_tower_can_be_flown_from(pad):
    keys = {"area": {"min": [-100, -100], "max": [1000, 1000]}, "radio": {"link": "range", "radius_m": 150}}
    mission = over(mission_from(keys | {"fleet": {"vehicles": [{"pad": list(pad)}]}}), TOWN.ground)
    simulation = Simulation(mission, StillCrowd(Users.at_points([(250, 700)])))
    airframe = simulation.aircraft["uav1"].airframe
    track = np.array([airframe.position for _ in simulation.run(120)])
    assert track[:, 1].max() > 550 and TOWN.ground.height_agl_m(track).max() <= 120
    assert airframe.position == pytest.approx((*pad, TOWN.ground.surface_at(pad)), abs=2)


def test_only_a_last_point_on_the_ground_is_a_landing():
    def lands(*points, ground=VALLEY.ground):
        return ends_in_landing(Route.from_outside(1, points, ground).waypoints)

    assert lands((400, 0, -80)) and lands((400, 0, -79)) and lands((400, 0, 0), ground=PLANE.ground)
    assert not lands((400, 0, 0)) and not lands((400, 0, -80), (400, 0, 0))
    assert not lands((400, 0, 1), ground=PLANE.ground)


def test_z_of_0_in_a_valley_is_a_hover():
    rig = Rig(airspace=VALLEY, has_planner=True)
    assert rig.follow((0, 0, 30), (400, 0, 0)).accepted
    assert rig.run(200).airborne and rig.airframe.position == pytest.approx((400, 0, 0), abs=1)


def test_without_its_planner_it_finds_its_own_way_back_over_the_ridge():
    rig = Rig(airspace=RIDGE, has_planner=True)
    assert rig.follow(*Router(RIDGE, rig.fleet).direct((0, 0, 0), (900, 0, 60))[1:]).accepted
    assert rig.run(300).position == pytest.approx((900, 0, 60), abs=2)
    rig.has_planner = False
    rig.run_until_down()
    track = np.array([point for point in rig.track if point[0] > 5])
    heights_m = RIDGE.ground.height_agl_m(track)
    assert rig.is_on_its_pad() and heights_m.min() >= 20 and heights_m.max() <= 120


def test_the_battery_allows_for_the_climb_home():
    def spare_s(airspace):
        rotation = Rotation(Router(airspace, FLEET), FLEET)
        gauge = BatteryGauge(FLEET.roster[0], FLEET, airspace.heights)
        return np.array([gauge.slack_s((900, 0, 40), (0, 0, 0)), -rotation.tour_s("uav1", (0, 0, 0), (900, 0, 40))])

    assert (spare_s(PLANE) - spare_s(RIDGE) > 140).all()  # 140 m up at 3 m/s, and down again at 1.5


def test_a_failsafe_return_follows_the_ground_over_the_ridge():
    keys = {"area": {"min": [-100, -100], "max": [1000, 100]}, "radio": {"link": "range", "radius_m": 60}}
    mission = over(mission_from(keys | {"fleet": {"count": 1, "base": [0, 0]}}), RIDGE.ground)
    mission = replace(mission, faults=(fault("link_loss", 320),))
    simulation = Simulation(mission, StillCrowd(Users.at_points([(900, 0)])))
    track = np.array([tick.truth["uav1"].position for tick in simulation.run(330)])
    heights_m = RIDGE.ground.height_agl_m(track[track[:, 0] > 5])
    assert track[:, 0].max() > 830 and abs(track[-1, 0]) < 2 and heights_m.min() >= 20 and heights_m.max() <= 120


def test_a_pad_needs_room_beside_walls():
    objections = [pad_objection(TOWN, FLEET, pad) for pad in [(80, 80), (130, 130), (98, 130), (390, 430)]]
    assert objections[:2] == ["", ""] and "of a wall" in objections[2] and "tall building" in objections[3]
    assert Touchdown.under((130, 130), TOWN.ground).z == TOWN.ground.buildings[0].roof_z


def test_a_pad_needs_room_for_the_height_margins_too():
    block = airspace_over(PLANE, Ground(buildings=(Building(shapely.box(400, 400, 460, 460), 108.0),)))
    assert block.heights.floor_at((394, 430)) == 118
    assert "tall building" in pad_objection(block, FLEET, (394, 430))
    assert pad_objection(block, FLEET, (384, 430)) == ""


@pytest.mark.parametrize("seed", [0, 11])
def test_random_missions_over_hills_break_nothing(seed):
    assert judge_over_hills(seed).breaches == {}
