"""What is particular to each paper's method."""

from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pytest
import shapely
from support.scenarios import square_scenario

from uav_placement.model.batch import BatchScorer
from uav_placement.model.evaluator import evaluate
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.site.heights import Heights
from uav_placement.model.users import Users
from uav_placement.optimizers.pareto import front_points, hypervolume, pick
from uav_placement.optimizers.published import bat, bo, cbo, de, dfo, pso
from uav_placement.optimizers.published.candidate_sites import candidate_sites
from uav_placement.optimizers.published.ga_cells import Cells
from uav_placement.optimizers.published.nsga2_mesh import MeshOperators
from uav_placement.optimizers.search import Search
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import solve
from uav_placement.optimizers.swarm import Swarm, follow_users

MESH = square_scenario(30, 25, 3000, demands_mbps=(6, 24, 54), radio=Radio(link="wifi"), backhaul=Backhaul(891.7))


@pytest.mark.parametrize(
    ("module", "worst"), [(pso, 1e-12), (de, 1e-12), (dfo, 1e-9), (bo, 1e-12), (cbo, 1e-12), (bat, 1e-3)]
)
def test_population_methods_find_the_bottom_of_a_bowl(module, worst):
    rng = np.random.default_rng(0)
    swarm = Swarm(lambda points: -np.square(points - 0.3).sum(axis=1), rng.random((30, 5)), rng, lambda: 1.0)
    method = getattr(module, module.__name__.rpartition(".")[2])
    for members in islice(method(swarm, module.OPTIMIZER.options()), 300):
        assert ((members >= 0) & (members <= 1)).all()
    assert -swarm.best_score < worst


def test_the_sine_map():
    assert list(islice(cbo.sine_map(0.7, 4.0), 2)) == pytest.approx([0.809017, 0.564635], abs=1e-6)


def test_phased_restart_spreads_the_swarm_again_for_each_uav():
    def spread_m(restart):
        options = {"one_at_a_time": True, "restart": restart, "population": 10, "inertia": 0.3}
        plan = solve(square_scenario(200, 3, 2000), PlannerSettings("pso", evaluations=900, options=options))
        return max(metres for evaluations, metres in plan.diversity if 300 < evaluations < 340)

    assert spread_m(True) > 500 > spread_m(False)


def test_the_swarm_follows_users_who_move_during_the_search():
    scenario, options = (
        square_scenario(count=1, radio=Radio(link="range", radius_m=60)),
        dfo.DfoOptions(disturbance=0.3),
    )
    snapshots = [Users.at_points([(x, 500)]) for x in (100, 900)]
    steps = list(follow_users(Search(scenario, np.random.default_rng(0)), dfo.dfo, options, snapshots, 40))
    (_, first), (last_scenario, last) = steps[39], steps[79]
    assert (first[0, 0], last[0, 0]) == pytest.approx((100, 900), abs=60)
    assert np.array_equal(last_scenario.starts, first)


def test_the_cell_rule_voids_an_overload_that_the_evaluator_shares_out():
    scenario = square_scenario([(0, 0), (10, 0), (20, 0), (190, 0)], count=2, radio=Radio(capacity_mbps=2))
    cells, centres = Cells(scenario), np.array([(0.0, 0), (200, 0)])
    assert cells.judge(centres[None], np.array([[250.0, 250]])) < 0
    assert cells.judge(centres[None], np.array([[5.0, 50]])) == 0.5
    assert cells.judge(centres[None], cells.fitting_radii(centres, np.array([250.0, 250]))[None]) == 1
    assert evaluate(scenario, [(0, 0, 120), (200, 0, 120)]).coverage == 1


def test_the_ga_takes_heights_from_radii_and_reports_both_rules():
    scenario = square_scenario(200, radio=Radio(capacity_mbps=30))
    cells = Cells(scenario)
    radius_m = cells.low[2] + 0.3 * cells.span[2]
    assert cells.decode(np.full((1, 12), 0.3))[0, 0, 2] == pytest.approx(radius_m * np.tan(np.radians(42.44)), rel=1e-3)
    evaluation = solve(scenario, PlannerSettings("ga", evaluations=3000)).evaluation
    assert 0.3 < evaluation.metrics["cell_rule_coverage"] <= evaluation.coverage + 1e-9


def test_kmeans_centres_are_weighted():
    users = Users.at_points([(0, 0), (100, 0), (900, 900)], [3, 1, 1])
    positions = solve(square_scenario(users, count=2), PlannerSettings("kmeans")).positions
    assert sorted(positions[:, :2].tolist()) == [[25, 0], [900, 900]]


def test_greedy_and_branch_and_cut_match_enumeration_of_their_sites():
    for seed in range(4):
        scenario = square_scenario(80, 3, seed=seed, min_separation_m=0.0)
        sites, scorer = candidate_sites(Search(scenario, np.random.default_rng(0)), 40), BatchScorer(scenario)
        best = scorer.objective(np.array(list(combinations(sites, 3)))).max()
        exact, greedy = (
            solve(scenario, PlannerSettings(name, options={"sites": 40})) for name in ("branch_and_cut", "greedy")
        )
        assert exact.evaluation.coverage == pytest.approx(best)
        for placed in (1, 2, 3):
            choices = np.array([[*greedy.positions[: placed - 1], site] for site in sites])
            assert scorer.objective(greedy.positions[None, :placed]) == pytest.approx(scorer.objective(choices).max())


def test_the_mesh_grid_lies_in_the_hull_at_three_heights():
    mesh = MeshOperators(
        replace(MESH, airspace=replace(MESH.airspace, heights=Heights(40))), 0.3, np.random.default_rng(0)
    )
    assert shapely.multipoints(MESH.users.xy).convex_hull.covers(shapely.multipoints(mesh.grid))
    assert np.diff(np.unique(mesh.grid[:, 0])) == pytest.approx(0.3 * 891.7, abs=0.05)
    assert set(mesh.sites[:, 2]) == {40, 80, 120}


@pytest.mark.parametrize("gateway", [None, (0.0, 0.0)])
def test_every_mesh_operator_gives_a_connected_plan_that_serves_everybody(gateway):
    scenario = replace(MESH, count=40, backhaul=Backhaul(891.7, gateway))
    mesh = MeshOperators(scenario, 0.3, np.random.default_rng(0))
    parents = [mesh.random_individual() for _ in range(10)]
    children = [mesh.cross(*pair) for pair in combinations(parents[:5], 2)]
    mutants = [mesh.mutate(child) for child in children * 3]
    assert len({len(each) for each in parents}) > 2
    assert set(mutants) - set(children)
    for individual in (*parents, *children, *mutants):
        evaluation = evaluate(scenario, mesh.sites[sorted(individual)])
        assert (evaluation.coverage, evaluation.violations) == (1, ())
        assert mesh.objectives(individual) == (len(individual), evaluation.metrics["worst_dissatisfaction"], 0)


def test_nsga2_gives_a_front_to_pick_from():
    options = {"population": 30, "max_dissatisfaction": 0.75}
    plan = solve(MESH, PlannerSettings("nsga2", evaluations=400, options=options))
    points = front_points(MESH, plan.front)
    assert len(points) == len(plan.front) >= 2
    assert len(plan.positions) == points[points[:, 1] <= 0.75, 0].min()
    assert len(pick(MESH, plan.front, max_uavs=int(points[1, 0]))[0]) == points[1, 0]
    assert len(pick(MESH, plan.front)[0]) == points[-1, 0]
    assert "smallest takes" in pick(MESH, plan.front, max_uavs=2)[1][0]
    assert "max_dissatisfaction" in pick(MESH, plan.front, int(points[0, 0]), 0.01)[1][0]


def test_hypervolume_matches_pymoo():
    from pymoo.indicators.hv import HV

    points = np.array([(3, 0.9), (5, 0.5), (6, 0.7), (8, 0.25)])
    assert hypervolume(points, 9) == pytest.approx(HV(ref_point=np.array([10, 1.0]))(points) / 10)
    assert hypervolume([], 9) == 0
