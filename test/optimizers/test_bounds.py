"""Each proof against a brute force that shares none of its geometry."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from support.scenarios import square_scenario

from uav_placement.model.evaluator import evaluate
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.bounds import connected
from uav_placement.optimizers.auto.bounds.column_generation import PricingScanner, generate_columns
from uav_placement.optimizers.auto.bounds.spanning_trees import BestTrees, SquareGraph
from uav_placement.optimizers.auto.bounds.squares import Squares, points
from uav_placement.optimizers.auto.connected_search import ConnectedAnnealing
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.auto.site_coverage import complete_sites, covers_at
from uav_placement.optimizers.search import Search
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import solve

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

REACH_M = 170.0


def random_case(seed, users, count, **changes):
    rng = np.random.default_rng(seed)
    weights = [1.0, rng.integers(1, 9, users), rng.uniform(0.1, 5, users)][seed % 3]
    crowd = Users.at_points(rng.uniform(0, 1000, (users, 2)), weights)
    no_fly = [(350, 250, 750, 700)] * (seed // 2 % 2)
    radio = Radio(link="range", radius_m=REACH_M)
    return square_scenario(crowd, count, no_fly=no_fly, radio=radio, **{"min_separation_m": 0.0} | changes)


def search_of(scenario, evaluations):
    return Search(scenario, np.random.default_rng(0), max_evaluations=evaluations)


def unlimited(seconds):
    pass


def best_connected_three(scenario, places):
    """Every connected fleet of up to three on these places. Such a fleet is linked at the gateway's own height."""
    range_m, gateway = scenario.backhaul.range_m, scenario.backhaul.gateway
    covers, links = cdist(places, scenario.users.xy) <= REACH_M, cdist(places, places) <= range_m
    hears = np.ones(len(places), dtype=bool) if gateway is None else cdist(places, [gateway])[:, 0] <= range_m
    joins_anyway = hears & (gateway is not None)
    most = 0.0
    for first in np.flatnonzero(hears):
        seconds = np.flatnonzero(links[first] | joins_anyway)
        waiting = ~(covers[first] | covers[seconds]) * scenario.users.weight
        gains = (waiting @ covers.T) * (links[first] | links[seconds] | joins_anyway)
        most = max(most, scenario.users.total_weight + (gains.max(axis=1) - waiting.sum(axis=1)).max())
    return most / scenario.users.total_weight


@pytest.mark.parametrize("seed", range(12))
def test_no_allowed_place_collects_more_than_a_scan_says(seed):
    scenario = random_case(seed, 120, 1)
    xy = scenario.users.xy.round(-2) if seed > 8 else scenario.users.xy
    prices = scenario.users.weight * np.random.default_rng(seed).random(120).round(1)
    highest = (complete_sites(KDTree(xy), REACH_M, scenario.airspace).matrix @ prices).max()
    scanner = PricingScanner(search_of(scenario, 10**6), xy, REACH_M, scenario.airspace)
    scan = scanner.scan(prices, 0.5 * highest, 1e-3)
    assert highest * (1 - 1e-12) <= scan.most < 1.05 * highest
    assert scenario.airspace.contains_xy(scan.places).all()
    assert ((cdist(scan.places, xy) <= REACH_M) @ prices).max() > 0.95 * highest
    assert scanner.scan(prices, 2 * highest, 0.5).most >= highest * (1 - 1e-12)
    assert PricingScanner(search_of(scenario, 1), xy, REACH_M, scenario.airspace).scan(prices, 0, 0).most >= highest


@pytest.mark.parametrize("seed", range(6))
def test_a_priced_crowds_bound_holds_against_brute_force(seed):
    scenario = random_case(seed, 40, 2)
    users, tree, search = scenario.users, KDTree(scenario.users.xy), search_of(scenario, 2500)
    covers = complete_sites(tree, REACH_M, scenario.airspace).matrix.toarray() > 0
    optimum = ((covers[:, None] | covers) @ users.weight).max() / users.total_weight
    generate_columns(
        search, best := Incumbent(search), users, tree, REACH_M, covers_at(np.zeros((1, 2)), tree, REACH_M)
    )
    assert optimum - 1e-12 <= best.upper_bound < optimum + 0.05


@pytest.mark.parametrize("seed", range(8))
def test_the_connected_bound_holds_against_brute_force(seed):
    scenario = random_case(seed, 40, 3, backhaul=Backhaul(220, [None, (150, 100)][seed % 2]))
    places = np.array(list(product(np.linspace(0, 1000, 31), repeat=2)))
    optimum = best_connected_three(scenario, places[scenario.airspace.contains_xy(places)])
    search = search_of(scenario, 6000)
    connected.bound_connected(search, best := Incumbent(search), scenario.users, REACH_M, places=70, first_squares=300)
    assert optimum - 1e-12 <= best.upper_bound < optimum + 0.15


@pytest.mark.parametrize("seed", range(24))
def test_any_connected_fleet_collects_no_more_than_the_trees_through_its_squares(seed):
    """The fleet's own squares are the only ones, and taut, so that no other tree can hide a fault."""
    rng = np.random.default_rng(seed)
    nodes = np.zeros((1, 2))
    for _ in range(7):
        angle = rng.integers(6) * np.pi / 3 if seed % 3 == 0 else rng.uniform(0, 2 * np.pi)
        nodes = np.vstack([nodes, rng.choice(nodes) + 300 * np.array([np.cos(angle), np.sin(angle)])])
    gateway, uavs = np.split(nodes, [seed % 2])
    halves_m = rng.choice([0.0, 5.0, 40.0], len(uavs))
    squares = Squares(uavs + rng.choice([-1, 1], uavs.shape) * halves_m[:, None], halves_m)
    xy, prices = rng.uniform(-900, 900, (300, 2)), rng.random(300)
    links = SquareGraph(squares, gateway, xy, REACH_M, 300.0, unlimited)
    trees = BestTrees(links, prices, len(nodes), unlimited, is_anchored=len(gateway) > 0)
    assert trees.by_root.min() >= trees.prices @ (cdist(uavs, xy) <= REACH_M).any(axis=0)
    assert trees.times_paid(trees.best_root) @ trees.prices == trees.by_root[trees.best_root]


def test_a_tree_cannot_turn_straight_back():
    places = np.array([(0.0, 0.0), (290.0, 40.0)])
    links = SquareGraph(points(places), np.empty((0, 2)), places, 50.0, 300.0, unlimited)
    assert BestTrees(links, np.ones(2), 3, unlimited).times_paid(0).tolist() == [1, 1]


@pytest.mark.parametrize("seed", range(4))
def test_annealing_keeps_the_fleet_legal_and_finds_what_brute_force_does(seed):
    backhaul = Backhaul(260, [None, (150, 100)][seed % 2], gateway_height_m=120)
    scenario = random_case(seed, 40, 3, backhaul=backhaul, min_separation_m=15.0)
    annealing = ConnectedAnnealing(search_of(scenario, 10**6), scenario.users, 120.0, REACH_M)
    starts = [np.array([(150.0, 100.0, 120.0)])] if backhaul.gateway else np.split(scenario.users.xy, 40)
    found = evaluate(scenario, annealing.anneal(starts, 300))
    places = np.array(list(product(np.linspace(0, 1000, 21), repeat=2)))
    assert found.violations == ()
    assert found.coverage >= best_connected_three(scenario, places[scenario.airspace.contains_xy(places)]) - 0.03


def test_a_backhaul_lowers_the_planners_bound_and_a_seed_still_gives_one_plan():
    scenario = square_scenario(80, 3, 2000, backhaul=Backhaul(300))
    one, other = (solve(scenario, PlannerSettings(evaluations=43_000)) for _ in range(2))
    free = solve(square_scenario(80, 3, 2000), PlannerSettings(evaluations=5000))
    assert one.evaluation.coverage <= one.upper_bound < free.evaluation.coverage
    assert np.array_equal(one.positions, other.positions)
    assert one.upper_bound == other.upper_bound
