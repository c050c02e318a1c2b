"""What holds for all twelve of the papers' optimizers."""

from dataclasses import replace

import numpy as np
import pytest
from support.scenarios import square_scenario

from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import evaluate
from uav_placement.model.movement import Movement
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.scenario import Objective
from uav_placement.model.users import Users
from uav_placement.optimizers.registry import BUILT_IN
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import solve

SWARMS = ("cbo", "bo", "pso", "bat", "de", "dfo", "ga", "random")
every_optimizer = pytest.mark.parametrize("name", [name for name in BUILT_IN if name != "auto"])

ALL_LIMITS = {
    "count": 5,
    "no_fly": [(300, 300, 600, 600)],
    "min_separation_m": 120.0,
    "backhaul": Backhaul(350, (100, 100)),
    "base": (100.0, 100.0),
    "objective": Objective(0.6, 0.2, 0.2, Movement(max_energy_j=9000)),
}
MISSIONS = {
    "capacity": square_scenario(radio=Radio(capacity_mbps=20), demands_mbps=(1, 2, 5)),
    "all limits": square_scenario(radio=Radio(capacity_mbps=20, margin_db=1), **ALL_LIMITS),
    "all limits, sinr": square_scenario(radio=Radio(link="sinr", capacity_mbps=20), **ALL_LIMITS),
    "mesh": square_scenario(side_m=2500, count=12, radio=Radio(link="wifi"), backhaul=Backhaul(700)),
    "moving on": square_scenario(
        radio=Radio(link="range", radius_m=150),
        objective=Objective(movement=Movement(max_energy_j=3000)),
        starts=np.array([(900.0, 900, 50), (100, 900, 50)]),
    ),
    "one user": square_scenario([(500, 500)]),
    "one point": square_scenario([(1000, 1000)] * 9, radio=Radio(capacity_mbps=3)),
    "one line": square_scenario([(100 * step, 100 * step) for step in range(10)], backhaul=Backhaul(400)),
}


def run(scenario, name, evaluations=120, seed=0, warm_start=None, **options):
    if name == "branch_and_cut":
        options["sites"] = 60
    return solve(scenario, PlannerSettings(name, seed, None, evaluations, options), warm_start)


@every_optimizer
@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_plans_keep_every_limit_or_the_optimizer_says_why_not(name, mission):
    scenario = MISSIONS[mission]
    if scenario.radio.link == "sinr" and name in ("nsga2", "branch_and_cut"):
        with pytest.raises(InputError, match="cannot plan for the sinr link: its"):
            run(scenario, name)
        return
    plan = run(scenario, name)
    assert evaluate(scenario, plan.positions).violations == ()
    assert plan.evaluation.coverage > 0
    assert plan.evaluations <= 120


@pytest.mark.parametrize("name", SWARMS)
@pytest.mark.parametrize("mission", ["capacity", "all limits", "all limits, sinr", "moving on"])
@pytest.mark.parametrize("restart", [True, False])
def test_one_at_a_time_wraps_every_population_method(name, mission, restart):
    plan = run(MISSIONS[mission], name, one_at_a_time=True, restart=restart, population=8)
    assert plan.evaluation.violations == ()
    assert plan.evaluation.coverage > 0
    assert plan.evaluations == 120


@every_optimizer
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_nobody_to_serve_and_nobody_in_reach(name):
    assert run(square_scenario(0), name).evaluation.coverage == 1
    for scenario in (square_scenario([(9000, 9000)]), square_scenario(radio=Radio(max_path_loss_db=40))):
        plan = run(scenario, name, 20)
        assert (plan.evaluation.coverage, plan.evaluation.violations) == (0, ())


@every_optimizer
def test_a_gateway_out_of_reach_is_named(name):
    plan = run(square_scenario(backhaul=Backhaul(200, (-900, 0))), name, 20)
    assert len(plan.positions) == 0
    assert "backhaul.range_m" in " ".join(plan.notes)


@every_optimizer
def test_a_seed_gives_the_same_plan_and_another_seed_another(name):
    first, again, other = (run(square_scenario(), name, 250, seed).positions for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@every_optimizer
def test_time_alone_stops_the_search_with_a_whole_plan(name):
    plan = solve(square_scenario(count=3), PlannerSettings(name, time_limit_s=1e-4))
    assert (len(plan.positions), plan.evaluation.violations) == (3, ())


@every_optimizer
def test_a_warm_start_is_used(name):
    crowds = np.array([(130.0, 170), (840, 110), (480, 880)])
    users = Users.at_points(np.repeat(crowds, 4, axis=0) + np.random.default_rng(0).normal(0, 3, (12, 2)))
    scenario = square_scenario(users, count=3, radio=Radio(link="range", radius_m=40))
    plan = run(scenario, name, 6, warm_start=np.column_stack([crowds, [20] * 3]))
    assert plan.evaluation.coverage == 1
    assert run(scenario, name, 6, warm_start=np.full((7, 3), -50.0)).evaluation.violations == ()


@pytest.mark.parametrize("name", [*(name for name in SWARMS if name != "random"), "nsga2", "kmeans", "greedy"])
def test_searching_beats_as_many_random_draws(name):
    def mean_coverage(name, **options):
        scenarios = [square_scenario(100, 6, 1500, seed) for seed in range(3)]
        return np.mean(
            [run(each, name, 300 if name == "nsga2" else 2000, **options).evaluation.coverage for each in scenarios]
        )

    assert (
        mean_coverage(name, **({"population": 10, "mutation": 0.9} if name == "ga" else {}))
        > mean_coverage("random") + 0.03
    )


def test_history_rises_to_the_plan_s_objective():
    scenario = replace(square_scenario(), radio=Radio(link="sinr"))
    for name in ("pso", "greedy"):
        plan = run(scenario, name, 600)
        objectives = [objective for _, _, objective in plan.history]
        assert objectives == sorted(objectives)
        assert objectives[-1] == pytest.approx(plan.evaluation.objective)
