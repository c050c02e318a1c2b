"""Volumes with a floor and a ceiling: flying under, over and beside them."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
import shapely
from shapely import box
from support.fast_flights import crowd, document
from support.grounds import over, ridge, terrain
from support.missions import mission_from
from support.scenarios import square_scenario

from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.flying.route_check import route_objection
from uav_placement.fleet.pads import flight_airspace, pad_objection
from uav_placement.fleet.routing import Router
from uav_placement.mavlink.storage.geofence import geofence_for
from uav_placement.model.evaluator import violations
from uav_placement.model.radio import Radio
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import FLAT
from uav_placement.model.site.heights import Heights
from uav_placement.model.site.origin import Origin
from uav_placement.model.site.volumes import Source, Volume, Window
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import solve
from uav_placement.sim.fast_time import Simulation

AREA, WIDE = box(0, 0, 1000, 1000), box(-5000, -5000, 5000, 5000)
PLANE, HILL = Airspace(AREA), Airspace(AREA, heights=Heights(ground=ridge()))
FLEET = FleetSettings(count=1, base=(20, 20))
MIDDLE, MORNING = box(400, 400, 600, 600), (Window(100, 200),)


def above_ground(shape, floor_m=-math.inf, ceiling_m=math.inf):
    return Volume(shape, floor_m, ceiling_m, floor_is_agl=True, ceiling_is_agl=True)


@pytest.mark.parametrize(
    ("floor_m", "ceiling_m", "limits"),
    [
        (120, 500, (20, 120)),
        (60, 500, (20, 60)),
        (50, 70, (20, 50)),
        (0, 50, (50, 120)),
        (25, 50, (50, 120)),
        (0, 10, (20, 120)),
        (25, 500, None),
        (0, 115, None),
    ],
)
def test_a_volume_leaves_the_room_under_it_or_over_it(floor_m, ceiling_m, limits):
    airspace = PLANE.with_volumes([Volume(MIDDLE, floor_m, ceiling_m)])
    heights = airspace.heights
    assert (heights.floor_at((390, 500)), heights.ceiling_at((390, 500))) == (20, 120)
    assert airspace.closed_shapes == (() if limits else (MIDDLE,))
    if limits:
        assert (heights.floor_at((400, 500)), heights.ceiling_at((400, 500))) == limits
        assert bool(pad_objection(airspace, FLEET, (500, 500))) == (floor_m < 50)
    volume = airspace.volume_at((500, 500, floor_m + 2))
    assert volume and not volume.holds((500, 500, floor_m + 2), airspace.ground, depth_m=3)
    assert not airspace.volume_at((500, 500, floor_m - 1)) and not airspace.volume_at((399, 500, floor_m + 2))


def test_a_ceiling_over_the_whole_area_keeps_the_limits_level():
    assert PLANE.with_volumes([Volume(WIDE, 120)]).heights is PLANE.heights
    lowered = PLANE.with_volumes([Volume(WIDE, 60)]).heights
    assert lowered.is_level and lowered.span_m == (20, 60)


def test_a_grid_of_ceilings_becomes_one_step_for_each_height():
    corners = [(x, y) for x in range(0, 1000, 100) for y in range(0, 1000, 100)]
    cells = [above_ground(box(x, y, x + 99.99, y + 99.99), (0, 45, 60, 90)[(x + y) // 500]) for x, y in corners]
    airspace = PLANE.with_volumes(cells)
    assert airspace.heights.ceiling_m == 120 and len(airspace.heights.ceilings) == 3
    assert airspace.heights.ceiling_z([(550, 50), (599.995, 50), (550, 550), (950, 950)]).tolist() == [45, 45, 60, 90]
    assert not airspace.contains_xy((50, 50))
    assert PLANE.with_volumes(cell._replace(floor_m=cell.floor_m or 45) for cell in cells).heights.ceiling_m == 90


def test_a_floor_above_sea_level_closes_the_hilltop():
    airspace = HILL.with_volumes([Volume(WIDE, 150)])
    assert airspace.heights.ceiling_z([(100, 0), (300, 0)]) == pytest.approx([120, 150], abs=3)
    assert airspace.contains_xy([(100, 0), (350, 0), (500, 0)]).tolist() == [True, True, False]


def test_no_route_leads_from_under_one_volume_to_over_its_neighbour():
    airspace = PLANE.with_volumes([Volume(box(0, 0, 500, 800), 50), Volume(box(500, 0, 1000, 800), 0, 70)])
    assert not flight_airspace(airspace, FLEET).allows_leg((400, 400), (600, 400))
    # One that has drifted into the margin between them must not be sent up to the neighbour's top.
    assert max(z for *_, z in Router(airspace, FLEET).direct((495, 400, 44), (100, 400, 44))) == 44


def test_hours_change_the_heights_and_gatherings_do_not():
    airspace = HILL.with_volumes([above_ground(WIDE, 60)._replace(windows=MORNING), above_ground(MIDDLE, 0, 30)])
    assert airspace.during(150, 160) is airspace.during(50, 100) is airspace
    later = airspace.during(200, 300)
    assert later is airspace.during(0, 50) is airspace.lasting and later.during(400, 500) is later
    assert (airspace.heights.ceiling_m, later.heights.ceiling_m, later.during(0, 150).heights.ceiling_m) == (
        60,
        120,
        60,
    )
    assert later.heights.floors and later.stated_heights is HILL.heights
    assert later.with_volumes([Volume(box(0, 0, 50, 50), source=Source.GATHERING)]).heights is later.heights


def test_the_geofence_holds_only_what_is_closed_at_every_height_and_hour():
    origin, closed = Origin(47.0, 8.0), Volume(MIDDLE)
    others = [closed._replace(floor_m=60), closed._replace(windows=MORNING), closed._replace(source=Source.GATHERING)]
    assert geofence_for(PLANE.with_volumes([closed]), origin).bars([(500, 500)])
    assert not geofence_for(PLANE.with_volumes(others), origin).bars([(500, 500)])


def random_volumes(rng):
    for _ in range(5):
        shape = shapely.Point(rng.uniform(200, 900, 2)).buffer(rng.uniform(5, 200), quad_segs=2)
        is_agl, height_m = bool(rng.integers(2)), rng.uniform(35, 105)
        limits = (height_m, math.inf) if rng.integers(2) else (-math.inf, height_m)
        yield above_ground(shape, *limits) if is_agl else Volume(shape, *limits)


@pytest.mark.parametrize("ground", [FLAT, ridge(60)], ids=["flat", "ridge"])
@pytest.mark.parametrize("seed", range(3))
def test_routes_keep_their_margin_from_volumes_and_the_bridge_takes_them(ground, seed):
    rng = np.random.default_rng(seed)
    airspace = Airspace(AREA, heights=Heights(ground=ground)).with_volumes(random_volumes(rng))
    router = Router(airspace, FLEET)
    for _ in range(12):
        xy = router.airspace.nearest_xy(rng.uniform(0, 1000, (2, 2)))
        start, goal = map(tuple, router.heights.place(xy, rng.choice([0, 70, 200], 2)).tolist())
        for route in router.direct(start, goal), router.in_lane(start, goal, rng.uniform(26, 114)):
            assert route_objection(airspace, start, route[1:], 5) == ""
            points = np.vstack([np.linspace(a, b, 200) for a, b in pairwise(route)])
            if ground is FLAT:  # whether the autopilot climbs first or last
                ends_z = np.repeat([(a[2], b[2]) for a, b in pairwise(route)], 200, axis=0)
                points = np.vstack([np.column_stack([points[:, :2], z]) for z in ends_z.T])
            for volume in airspace.no_fly:
                wider = volume._replace(
                    shape=volume.shape.buffer(5), floor_m=volume.floor_m - 5, ceiling_m=volume.ceiling_m + 5
                )
                assert not wider.holds(points, ground).any()


def test_the_bridge_refuses_a_leg_through_a_thin_volume():
    airspace = PLANE.with_volumes([Volume(box(500, 0, 501, 1000), 60)])
    assert route_objection(airspace, (100, 100, 80), [(900, 100, 80)], 5)
    assert not route_objection(airspace, (100, 100, 55), [(900, 100, 55)], 5)


@pytest.mark.parametrize("optimizer", ["auto", "pso", "kmeans", "greedy"])
def test_plans_keep_out_of_volumes(optimizer):
    scenario = square_scenario(radio=Radio(max_path_loss_db=88))
    volumes = [Volume(box(0, 0, 500, 1000), 40), Volume(box(600, 0, 1000, 500), 0, 100)]
    scenario = replace(scenario, airspace=scenario.airspace.with_volumes(volumes))
    plan = solve(scenario, PlannerSettings(optimizer, evaluations=1500))
    assert len(plan.positions) == 4 and not any(map(scenario.airspace.volume_at, plan.positions))
    assert not plan.evaluation.violations and not any("mended" in note for note in plan.notes)
    assert "no-fly zone" in violations(scenario, np.array([(100, 100, 50.0)]))[0]


@pytest.mark.parametrize(
    ("ground", "is_cut"), [(FLAT, False), (FLAT, True), (terrain(lambda x, y: 20 * np.sin(x / 120)), True)]
)
def test_a_fleet_flies_under_over_and_beside_volumes(ground, is_cut):
    cuts = [{"kind": "link_loss", "uav": f"uav{number}", "time_s": 190} for number in (1, 2, 3)]
    keys = document(altitude={"min": 20, "max": 100}, faults=cuts * is_cut)
    volumes = [
        above_ground(box(100, -500, 200, 500), 45),
        above_ground(box(-200, -500, -100, 500), 0, 70),
        Volume(box(-80, 100, 80, 200)),
        Volume(box(250, -100, 450, 100), 85),
    ]
    mission = over(mission_from(keys), ground)
    mission = replace(mission, airspace=mission.airspace.with_volumes(volumes))
    simulation, tracks = Simulation(mission, crowd((350, 0), (-350, 0), (0, 350))), []
    for _ in simulation.run(600 if is_cut else 190):
        tracks.append([aircraft.airframe.position for aircraft in simulation.aircraft.values()])
    assert not any(volume.holds(tracks, ground).any() for volume in volumes)
    x, y, _ = np.transpose(tracks[189])
    assert x.max() > 270 and x.min() < -270 and y.max() > 270
    assert all(math.dist(end, start) < 3 for start, end in zip(tracks[0], tracks[-1], strict=True))
