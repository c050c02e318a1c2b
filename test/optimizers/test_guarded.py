"""In flight, a plug-in's optimizer runs in a process of its own."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from support.fast_flights import crowd, document
from support.missions import mission_from
from support.plug_ins import on_the_path, write_package
from support.scenarios import square_scenario

from uav_placement import InputError, PlannerSettings, RunError
from uav_placement.optimizers import guarded
from uav_placement.optimizers.solve import check_apart, check_planner, solve, with_optimizer
from uav_placement.sim.fast_time import Simulation

SOURCE = """
import sys, time
from dataclasses import dataclass
from uav_placement.optimizers.search import Optimizer, Solution

@dataclass(frozen=True)
class Options:
    does: str = "pass"

def run(search, options):
    scenario = search.scenario
    positions = [(*scenario.users.xy.mean(axis=0), 50.0)] * scenario.count
    exec(options.does)
    return Solution(positions, notes=("\\x1b[2Jdone",))

Wild = Optimizer(run, Options)
"""


@pytest.fixture(scope="module", autouse=True)
def installed(tmp_path_factory):
    with on_the_path(write_package(tmp_path_factory.mktemp("wild"), "test_wild", SOURCE, optimizers=["Wild"])):
        yield
        assert "test_wild" not in sys.modules


def settings(does="pass"):
    return guarded.guarded(PlannerSettings("wild", time_limit_s=0.05, options={"does": does}))


def test_it_cannot_change_the_planners_problem_or_its_limits():
    scenario = square_scenario()
    xy = scenario.users.xy.copy()
    plan = solve(scenario, settings("scenario.users.xy[:] = 0; vars(scenario)['min_separation_m'] = 0"))
    assert np.array_equal(scenario.users.xy, xy)
    assert len(plan.positions) == 4 and plan.evaluation.violations == () and plan.evaluation.coverage > 0.05
    assert "?[2Jdone" in plan.notes


@pytest.mark.parametrize(
    ("does", "message"),
    [
        ("sys.exit(1)", r"'wild' failed: SystemExit: 1 \(.*line \d+\)"),
        ("positions[0] = 'here'", "wild returned positions that are not rows of three finite numbers"),
    ],
)
def test_a_failure_is_named(does, message):
    with pytest.raises(RunError, match=message):
        solve(square_scenario(), settings(does))


def test_a_flight_follows_it_with_a_radio_that_is_learnt():
    mission = replace(
        mission_from(document(1, radio={}, true_radio={"extra_loss_db": 5})), planner=PlannerSettings("wild")
    )
    ticks = list(Simulation(mission, crowd((60, 0))).run(60))
    assert "done" in " ".join(event.text for tick in ticks for event in tick.events)
    assert ticks[55].vehicles[0].position[:2] == pytest.approx((60, 0), abs=30)


def test_a_hang_is_ended_and_the_next_solve_works(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"'wild' did not answer within 0\.3 s"):
        patch.setattr(guarded, "SPARE_S", 0.2)
        solve(square_scenario(), settings("time.sleep(1e5)"))
    switched = with_optimizer(guarded.guarded(PlannerSettings("pso", options={"inertia": 0.5})), "wild")
    assert len(solve(square_scenario(), switched).positions) == 4


def test_its_name_is_checked_at_once_and_its_options_before_the_flight():
    with pytest.raises(InputError, match="did you mean 'wild'"):
        check_planner(replace(settings(), optimizer="wilde"))
    with pytest.raises(InputError, match="did you mean 'does'"):
        check_apart(replace(settings(), options={"dose": ""}), square_scenario())
