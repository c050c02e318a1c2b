"""Repair, plug-ins, switching optimizers, and the presets."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.scenarios import square_scenario

from uav_placement.model import plug_ins
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.evaluator import violations
from uav_placement.model.movement import Movement
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.scenario import Objective
from uav_placement.optimizers import registry
from uav_placement.optimizers.repair import legalize
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import check_planner, solve, with_optimizer
from uav_placement.study.papers.presets import preset
from uav_placement.study.trials import seeded_scenario, source_digest


@pytest.mark.parametrize("seed", range(40))
def test_any_plan_is_made_legal(seed):
    rng = np.random.default_rng(seed)
    scenario = square_scenario(
        count=8,
        no_fly=[(200, -10, 400, 800), (600, 300, 900, 600)],
        min_separation_m=rng.choice([0, 15, 200]),
        backhaul=[None, Backhaul(300), Backhaul(260, (50, 50))][seed % 3],
        objective=Objective(movement=Movement(max_energy_j=rng.choice([None, 4000.0, 9000.0]))),
        starts=rng.uniform(0, 1000, (5, 3)) * (1, 1, 0.1) if seed % 2 else None,
    )
    wanted = rng.uniform((-200, -200, 0), (1200, 1200, 200), (10, 3)).round(-2)
    positions, notes = legalize(scenario, wanted)
    assert violations(scenario, positions) == ()
    assert len(positions) == 8 or "left out: no place keeps" in notes[-1]
    assert legalize(scenario, positions) == (positions, ())


def test_repair_moves_little():
    positions, _ = legalize(square_scenario(), np.array([(500.0, 500, 100), (500, 500, 100), (900, 900, 130)]))
    assert positions[[0, 2]].tolist() == [[500, 500, 100], [900, 900, 120]]
    assert 15 <= np.linalg.norm(positions[1] - positions[0]) < 19


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a package whose entry point `mine` is the OPTIMIZER of the given source."""

    def install(source):
        module = f"plug_in_{tmp_path.name}"
        (folder := tmp_path / module).mkdir()
        (folder / "__init__.py").write_text(source)
        (info := tmp_path / "mine-1.0.dist-info").mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[uav_placement.optimizers]\nmine = {module}:OPTIMIZER\n")
        monkeypatch.syspath_prepend(tmp_path)
        plug_ins._entry_point.cache_clear()
        return folder

    yield install
    plug_ins._entry_point.cache_clear()


def test_the_plug_in_of_the_docs_runs(install):
    page = (Path(__file__).parents[2] / "docs/reference/plug-ins.md").read_text()
    install(re.search(r"```python\n(# my_search.*?)```", page, re.DOTALL)[1])
    assert "mine" in registry.optimizer_names()
    plan = solve(square_scenario(200), PlannerSettings("mine", evaluations=900, options={"step": 0.03}))
    assert plan.evaluation.objective > plan.history[0][2]
    assert plan.evaluation.violations == ()


def test_a_study_notices_an_edit_anywhere_in_an_optimizers_folder(install):
    (deeper := install("") / "deeper").mkdir()
    digests = set()
    for text in ("STEP = 1", "STEP = 2"):
        (deeper / "tuning.py").write_text(text)
        digests.add(source_digest("mine"))
        source_digest.cache_clear()
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("import nowhere", InputError, "does not load"),
        ("OPTIMIZER = 3", InputError, "must be an Optimizer"),
        ("OPTIMIZER = Optimizer(lambda search, options: [])", RunError, "not a Solution"),
        ("OPTIMIZER = Optimizer(lambda search, options: Solution([[1, 2]]))", RunError, "three finite numbers"),
    ],
)
def test_a_broken_plug_in_is_named(install, source, error, message):
    install(f"from uav_placement.optimizers.search import Optimizer, Solution\n{source}")
    with pytest.raises(error, match=message):
        solve(square_scenario(), PlannerSettings("mine"))


def test_switching_keeps_the_options_that_the_new_optimizer_knows():
    settings = PlannerSettings("dfo", evaluations=99, options={"one_at_a_time": True, "disturbance": 0.1})
    assert with_optimizer(settings, "pso") == PlannerSettings("pso", evaluations=99, options={"one_at_a_time": True})
    assert with_optimizer(settings, "auto") == PlannerSettings("auto")
    with pytest.raises(InputError, match="did you mean 'inertia'"):
        check_planner(PlannerSettings("pso", options={"inertial": 1}))
    with pytest.raises(InputError, match="did you mean 'kmeans'"):
        with_optimizer(settings, "k-means")


@pytest.mark.parametrize("name", ["yahia", "yahia-400", "zhong", "basu", "sabino"])
def test_each_preset_plans_with_its_own_optimizer(name):
    mission = preset(name)
    plan = solve(seeded_scenario(mission, 0), replace(mission.planner, evaluations=150))
    assert plan.evaluation.violations == ()
    assert plan.evaluation.coverage > 0.2
    assert mission.airspace.contains_xy([vehicle.pad for vehicle in mission.fleet.roster]).all()
