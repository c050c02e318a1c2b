"""The ground, the limits over it, and what it does to a link."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from support.grounds import over, ridge, terrain, town
from support.scenarios import square_scenario

from uav_placement.model.batch import BatchScorer
from uav_placement.model.evaluator import evaluate, signal_map, violations
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.radio.propagation import diffraction_db
from uav_placement.model.scenario import Objective
from uav_placement.model.site.heights import Heights

OPEN = Radio(environment="free_space", max_path_loss_db=100)
RADIOS = [OPEN, Radio(link="sinr", environment="free_space"), Radio(link="wifi"), Radio(link="range", radius_m=900)]


def triangle(x, at, half_width, height):
    return height * np.maximum(1 - abs(x - at) / half_width, 0)


@pytest.mark.parametrize(
    ("profile", "loss_db"),
    [
        (lambda x, y: 0 * x, 0.0),
        (lambda x, y: triangle(x, 500, 200, 60.75), 12.43),
        (lambda x, y: triangle(x, 500, 200, 80), 35.69),
        (lambda x, y: triangle(x, 200, 100, 40) + triangle(x, 800, 100, 110), 41.12),
    ],
)
def test_diffraction_has_the_reference_values_both_ways(profile, loss_db):
    ends = np.array([(0, 0, 1.5), (1000, 0, 120.0)])
    assert diffraction_db(terrain(profile), 2e9, ends, ends[::-1]) == pytest.approx([loss_db] * 2, abs=0.02)


def test_one_point_and_many_get_the_same_height():
    ground = replace(terrain(lambda x, y: 40 * np.sin(x / 90) + y / 9), buildings=town().buildings)
    points = np.random.default_rng(0).uniform(-900, 1900, (500, 2))
    assert [ground.surface_at(point) for point in points] == pytest.approx(ground.surface_z(points), abs=1e-4)


@pytest.mark.parametrize("radio", RADIOS, ids=lambda radio: radio.link)
def test_a_ridge_shades_every_link(radio):
    scenario = square_scenario([(900, 0), (100, 0)], radio=replace(radio, tx_power_dbm=23))
    uav = [(150, 0, 100)]
    assert evaluate(over(scenario, ridge(0.0)), uav).serving.tolist() == [0, 0]
    assert evaluate(over(scenario, ridge()), uav).serving.tolist() == [-1, 0]
    assert (signal_map(over(scenario, ridge()), uav, scenario.users.xy)[0] >= 0).tolist() == [False, True]


def test_distance_counts_from_an_antenna_on_the_hill():
    scenario = over(square_scenario([(500, 0)], radio=OPEN), ridge())
    needed_dbm = evaluate(scenario, [(500, 0, 261.5)]).metrics["mean_least_tx_power_dbm"]
    assert needed_dbm == pytest.approx(-74 + 20 * math.log10(4 * math.pi * 100 * 2e9 / 299_792_458), abs=1e-3)


def test_a_ridge_cuts_the_backhaul_unless_the_mast_is_high():
    scenario = over(square_scenario(backhaul=Backhaul(800, (150, 0))), ridge())
    assert scenario.network.connected(np.array([(850.0, 0, 100)])).tolist() == [False]
    assert scenario.network.connected(np.array([(850.0, 0, 100), (500, 0, 250)])).all()
    on_a_mast = replace(scenario, backhaul=Backhaul(800, (150, 0), gateway_height_m=300))
    assert on_a_mast.network.connected(np.array([(850.0, 0, 100)])).all()


def test_nobody_is_served_on_or_across_unknown_ground():
    ground = terrain(lambda x, y: np.where(abs(x - 500) < 30, np.nan, 0.0), bounds=(0, -100, 1000, 100))
    scenario = over(square_scenario([(300, 0), (500, 0), (700, 0), (300, 150)], radio=OPEN), ground)
    assert evaluate(scenario, [(400, 0, 100)]).serving.tolist() == [0, -1, -1, -1]


def test_a_margin_in_metres_looks_round_the_corner():
    scenario = over(square_scenario([(162, 230)], radio=OPEN), town())
    down_the_street = [(162, 20, 25)]
    assert evaluate(scenario, down_the_street).coverage == 1
    across = replace(scenario, users=square_scenario([(162, 280)]).users)
    assert evaluate(across, down_the_street).coverage == 1
    assert evaluate(replace(across, radio=replace(OPEN, margin_m=15)), down_the_street).coverage == 0


@pytest.mark.parametrize("radio", RADIOS, ids=lambda radio: radio.link)
def test_the_batch_scorer_agrees_with_the_evaluator(radio):
    scenario = over(square_scenario(radio=radio, objective=Objective(1, 0.5, 0.2), min_separation_m=0), ridge())
    plans = scenario.airspace.heights.place(np.random.default_rng(0).uniform(0, 1000, (6, 4, 2)), 70.0)
    expected = [evaluate(scenario, plan).objective for plan in plans]
    assert BatchScorer(scenario).objective(plans) == pytest.approx(expected, abs=1e-4)


def test_limits_follow_the_ground():
    scenario = over(square_scenario(), ridge())
    assert violations(scenario, np.array([(500.0, 0, 270), (100, 0, 110)])) == ()
    assert violations(scenario, np.array([(500.0, 0, 110), (100, 0, 270)])) == (
        "below altitude.min: UAV 1",
        "above altitude.max: UAV 2",
    )


def test_the_floor_keeps_clear_of_roofs_and_walls_and_a_tower_is_a_zone():
    ground = town()
    airspace = over(square_scenario(), ground).airspace
    xy = np.random.default_rng(0).uniform(0, 1000, (3000, 2))
    floor_z = airspace.heights.floor_z(xy)
    assert (floor_z >= ground.surface_z(xy) + 20 - 1e-4).all()
    for footprint, roof_z in ground.buildings:
        beside_m = shapely.distance(footprint, shapely.points(xy))
        assert (np.hypot(beside_m, (floor_z - roof_z).clip(0)) >= 10 - 1e-4).all()
    assert airspace.heights.ceiling_z(xy) == pytest.approx(120)
    assert airspace.contains_xy([(430, 430), (395, 430), (370, 430), (130, 130)]).tolist() == [False, False, True, True]
    assert airspace.heights.floor_at((180, 180)) == pytest.approx(20)


def test_a_coarse_map_widens_the_clearance_to_a_slope():
    fine = terrain(lambda x, y: 100.0 * (x > 500))
    floors = [Heights(ground=ground).floor_at((465, 0)) for ground in (fine, replace(fine, map_cell_m=90))]
    assert floors == pytest.approx([20, 110])


def test_noise_is_thermal_and_rates_stop_at_a_real_radios_best():
    assert Radio().noise_floor_dbm == pytest.approx(-97)
    assert Radio(bandwidth_hz=20e6, noise_figure_db=0).noise_floor_dbm == pytest.approx(-100.99, abs=0.01)
    assert Radio().model.best_rate_mbps(20) == pytest.approx(74)
    assert Radio(noise_dbm=-120, max_bits_per_hz=None).model.best_rate_mbps(20) > 210
