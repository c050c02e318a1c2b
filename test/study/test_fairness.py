"""Equal budgets, and what a comparison says when they were not."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.manual import ROOT

from uav_placement import InputError, PlannerSettings, load_mission
from uav_placement.optimizers.published import de, pso
from uav_placement.optimizers.search import Optimizer, Solution
from uav_placement.optimizers.solve import solve
from uav_placement.study import statistics
from uav_placement.study.cases import load_cases
from uav_placement.study.compare import prepare
from uav_placement.study.compare_optimizers import _audit, compare_optimizers
from uav_placement.study.comparison import Comparison, Measure, Terms
from uav_placement.study.runner import Runner
from uav_placement.study.trials import seeded_scenario

MISSION = "area: {min: [0, 0], max: [1500, 1500]}\nusers: {generate: {count: 40}}\nfleet: {count: 3}\n"
SOLUTION = Solution(np.array([[700.0, 700.0, 100.0]]))


@pytest.fixture(autouse=True)
def mission(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.yaml").write_text(MISSION)


def compared(optimizers, **budget):
    with Runner(Path("out")) as runner:
        findings = compare_optimizers(runner, load_cases(["m.yaml"]), optimizers.split(), [0], **budget)
    return findings, {row["optimizer"]: row for row in findings.sheets["runs"]}


def test_by_default_all_get_a_budget_that_applies_to_all(monkeypatch):
    given = []

    def run(search, _):
        given.append((search.time_limit_s, search.max_evaluations))
        return SOLUTION

    monkeypatch.setattr(pso, "OPTIMIZER", Optimizer(run))
    monkeypatch.setattr(de, "OPTIMIZER", Optimizer(run, time_limit_s=10.0))
    Path("m.yaml").write_text(MISSION + "planner: {optimizer: pso, evaluations: 70}")
    compared("pso")
    assert all(run["equal_budget"] for run in compared("pso de")[1].values())
    assert given == [(np.inf, 70), (1.0, np.inf), (1.0, np.inf)]


def test_evaluations_limit_auto_but_do_not_pass_for_an_equal_budget():
    findings, runs = compared("auto pso", evaluations=200)
    planned = solve(seeded_scenario(load_mission("m.yaml"), 0), PlannerSettings(evaluations=200))
    assert runs["auto"]["evaluations"] == planned.evaluations
    assert (runs["auto"]["equal_budget"], runs["pso"]["equal_budget"], runs["pso"]["budget_used"]) == (False, True, 1)
    for table in findings.tables:
        assert "auto†" in table.markdown() and "not equal: auto does not count" in table.latex("any")


def test_time_is_cpu_time_and_an_overrun_is_shown(monkeypatch):
    was_exhausted = []

    def waits(search, _):
        time.sleep(0.11)
        was_exhausted.append(search.exhausted)
        return SOLUTION

    def overruns(search, _):
        while search.elapsed_s < 2 * search.time_limit_s:
            pass
        return SOLUTION

    monkeypatch.setattr(pso, "OPTIMIZER", Optimizer(waits))
    monkeypatch.setattr(de, "OPTIMIZER", Optimizer(overruns))
    findings, runs = compared("pso de", time_limit_s=0.1)
    assert runs["pso"]["solve_time_s"] - runs["pso"]["cpu_time_s"] > 0.05
    assert runs["de"]["budget_used"] >= 2 and not runs["de"]["equal_budget"]
    assert "de overran in 1 of 1 runs" in findings.tables[0].note
    solve(seeded_scenario(load_mission("m.yaml"), 0), PlannerSettings("pso", time_limit_s=0.1))
    assert was_exhausted == [False, True]  # outside a study, a limit is on the wall clock


def test_one_evaluation_too_many_is_an_overrun():
    findings, runs = compared("greedy", evaluations=2)
    assert runs["greedy"]["evaluations"] == 3 and "by up to 50 %" in findings.tables[0].note


def test_a_solver_that_a_busy_computer_starved_is_named():
    runs = {"bc": [{"figures": {"evaluations": 5, "cpu_time_s": 0.5, "solve_time_s": 1.01}}]}
    assert _audit(runs, {"bc": "branch_and_cut"}, PlannerSettings(time_limit_s=1)).may_have_had_less
    assert not _audit(runs, {"bc": "pso"}, PlannerSettings(time_limit_s=1)).unequal


@pytest.mark.parametrize(
    ("gains", "terms", "bold"),
    [
        ([1, 2, 3, 4, 5, 6], Terms(""), [(0, 1), (1, 2)]),
        ([1, 2, 3, 4, 5], Terms(""), []),
        ([9, 8, 7, -1, -2, -3], Terms(""), []),
        ([1, 2, 3, 4, 5, 6], Terms("", {"new": "overran"}), [(1, 2)]),
        ([1, 2, 3, 4, 5, 6], Terms("", {"old": "was starved"}, may_have_had_less=True), []),
    ],
)
def test_only_a_clear_and_fair_win_is_bold(gains, terms, bold):
    measures = {"score": Measure("Score", 1, sign=1), "energy": Measure("Energy", 1, sign=-1)}
    comparison = Comparison("policy", range(len(gains)), measures, {}, ["score"])
    values = {"old": [0] * len(gains), "new": gains}
    runs = {
        label: [{"figures": dict.fromkeys(measures, value), "notes": []} for value in each]
        for label, each in values.items()
    }
    comparison.report(load_cases(["m.yaml"])[0], runs, terms)
    assert comparison.findings.tables[0].bold == bold


def test_the_least_number_of_seeds():
    assert [statistics.least_seeds(pairs) for pairs in (1, 3, 66)] == [6, 7, 12]


def test_links_replace_the_missions_link_and_its_own_keys():
    Path("m.yaml").write_text(MISSION + "radio: {link: range, radius_m: 90, capacity_mbps: 20}")
    cases = load_cases(["m.yaml"], ["range,sinr", "range:radius_m=250"])
    radios = [
        (case.mission.radio.link, case.mission.radio.radius_m, case.mission.radio.capacity_mbps) for case in cases
    ]
    assert radios == [("range", 90, 20), ("sinr", None, 20), ("range", 250, 20)]
    assert [case.title for case in cases] == ["m on range:radius_m=90", "m on sinr", "m on range:radius_m=250"]
    assert len({case.stem for case in cases}) == 3
    with pytest.raises(InputError, match=r"with the link sinnr: .*did you mean 'sinr'"):
        load_cases(["m.yaml"], ["sinnr"])


def test_a_plug_in_link_gets_its_options_and_not_the_missions_environment(monkeypatch):
    Path("site/trees-1.dist-info").mkdir(parents=True)
    Path("site/trees-1.dist-info/METADATA").write_text("Name: trees\nVersion: 1")
    entry_point = "[uav_placement.links]\ntrees = uav_placement_examples.forest:Forest"
    Path("site/trees-1.dist-info/entry_points.txt").write_text(entry_point)
    monkeypatch.syspath_prepend(Path("site").absolute())
    monkeypatch.syspath_prepend(ROOT / "examples/plug_ins")
    Path("m.yaml").write_text(MISSION + "radio: {environment: urban}")
    (case,) = load_cases(["m.yaml"], ["trees:canopy_m=9,max_path_loss_db=110"])
    assert (case.mission.radio.options, case.mission.radio.max_path_loss_db) == ({"canopy_m": 9}, 110)
    Path("m.yaml").write_text(MISSION + "radio: {link: trees, options: {canopy_m: 7}}")
    (case,) = load_cases(["m.yaml"], ["trees:max_path_loss_db=110"])
    assert case.link_label == case.columns["link"] == "trees:max_path_loss_db=110,canopy_m=7"


def test_links_stand_side_by_side_under_names_that_hide_no_option(monkeypatch, capsys):
    def prints(search, _):
        print("hello")
        return SOLUTION

    monkeypatch.setattr(pso, "OPTIMIZER", replace(pso.OPTIMIZER, run=prints))
    Path("m.yaml").write_text(MISSION + "planner: {optimizer: pso, options: {inertia: 0.5}}")
    links, labels = ["path_loss", "range:radius_m=250"], {"path_loss": "$Loss$"}
    with Runner(Path("out")) as runner:
        findings = prepare(["m.yaml"], ["pso"], [], links, [3], None, 9.0, None, labels)(runner)
    table, (axes,) = findings.tables[-1], findings.pictures["all"].axes
    assert (table.title, table.header) == ("All links", ["Link", "Figure", "pso:inertia=0.5"])
    assert [row[0] for row in table.rows] == ["$Loss$", "range:radius_m=250"]
    assert axes.get_yticklabels()[0].get_text() == "$Loss$"
    assert list(axes.lines[0].get_xdata()) == [row["objective"] for row in findings.sheets["runs"]]
    assert "m on $Loss$, pso, seed 3: hello\n" in capsys.readouterr().out
