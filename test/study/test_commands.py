"""`compare`, `tune` and `reproduce`, through the command line."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import pytest
import yaml

from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.study import findings
from uav_placement.study.papers import basu, sabino, yahia, zhong

MISSION = """
area: {min: [0, 0], max: [1500, 1500]}
users: {generate: {count: 40, demands_mbps: [6, 54]}}
fleet: {count: 3}
"""


@pytest.fixture(autouse=True)
def missions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plain.yaml").write_text(MISSION)
    Path("mesh.yaml").write_text(MISSION + "radio: {link: wifi}\nbackhaul: {range_m: 900}")
    Path("sinr.yaml").write_text(MISSION + "radio: {link: sinr}")


@pytest.fixture
def no_figures(monkeypatch):
    """To save them takes longer than these small studies do."""
    monkeypatch.setattr(findings, "_save", lambda picture, path: path)


def command(line):
    return main(line.split())


def sheet(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def objectives(folder):
    return [(row["optimizer"], row["seed"], row["objective"]) for row in sheet(f"{folder}/runs.csv")]


def test_compare_writes_everything_and_names_what_cannot_run(capsys):
    optimizers = "--optimizers pso:inertia=0.5,population=10 nsga2,random"
    assert command(f"compare mesh.yaml sinr.yaml {optimizers} --seeds 3 --evaluations 60 --jobs 1") == 0
    assert "nsga2 cannot plan for the sinr link" in capsys.readouterr().out
    runs = sheet("comparison/runs.csv")
    assert len(runs) == 5 * 3
    assert {row["evaluations"] for row in runs if row["mission"] == "sinr"} == {"60"}
    assert {row["test"] for row in sheet("comparison/tests.csv")} == {
        "friedman",
        "wilcoxon",
        "wilcoxon_holm",
        "nemenyi",
    }
    assert sheet("comparison/fronts.csv")
    page = Path("comparison/report.md").read_text()
    for picture in ("mesh-fronts.png", "sinr-convergence.png", "sinr-diversity.png"):
        assert picture in page
        assert Path("comparison", picture).read_bytes().startswith(b"\x89PNG")


def test_results_are_reused_only_for_the_same_problem(capsys, no_figures):
    line = "compare plain.yaml --optimizers de --evaluations 60 --jobs 1 --seeds"
    command(f"{line} 3")
    journal = Path("comparison/journal.jsonl")
    journal.write_text(journal.read_text()[:-30])
    command(f"{line} 4")
    assert "2 runs were already" in capsys.readouterr().out
    command(f"{line} 4")
    assert "4 runs were already" in capsys.readouterr().out
    Path("plain.yaml").write_text(MISSION + "radio: {margin_m: 5}")
    command(f"{line} 4")
    assert "already" not in capsys.readouterr().out


def test_ctrl_c_stops_a_parallel_study_cleanly_and_it_resumes(no_figures):
    line = "compare plain.yaml --optimizers pso de --seeds 40 --evaluations 1500"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
    # A shell starts background jobs with Ctrl-C ignored, and that is inherited.
    start = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    start += "runpy.run_module('uav_placement', run_name='__main__')"
    arguments = [sys.executable, "-c", start, *line.split(), "--jobs", "2"]
    with subprocess.Popen(
        arguments, env=environment, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as study:
        journal = Path("comparison/journal.jsonl")
        while study.poll() is None and not (journal.exists() and journal.read_text().count("\n") >= 4):
            time.sleep(0.005)
        os.killpg(study.pid, signal.SIGINT)
        # Old versions of rich end their progress bar with an empty line.
        assert study.communicate(timeout=60)[1].strip() == "uav-placement: interrupted"
    kept = journal.read_text()
    assert command(f"{line} --jobs 1") == 0
    assert journal.read_text().startswith(kept)
    assert (
        len({json.loads(entry)["task"] for entry in journal.read_text().splitlines()})
        == len(objectives("comparison"))
        == 80
    )


def test_compare_runs_on_a_joblib_that_gives_results_only_in_order(monkeypatch, no_figures):
    class Joblib13(joblib.Parallel):
        def __init__(self, *arguments, return_as="list", **options):
            if return_as not in ("list", "generator"):
                raise ValueError(f"Expected `return_as` to be 'list' or 'generator', but got {return_as}")
            super().__init__(*arguments, return_as=return_as, **options)

    monkeypatch.setattr(joblib, "Parallel", Joblib13)
    assert command("compare plain.yaml --optimizers de --seeds 3 --evaluations 60 --jobs 1") == 0
    assert len(objectives("comparison")) == 3


def test_a_dask_cluster_gives_the_same_results(no_figures):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    line = "compare plain.yaml --optimizers pso greedy --seeds 3 --evaluations 90"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        assert command(f"{line} --dask {cluster.scheduler_address} --out cluster") == 0
        assert cluster.scheduler.n_tasks == 6
    assert command(f"{line} --jobs 1 --out here") == 0
    assert objectives("cluster") == objectives("here")


def test_failed_runs_are_reported_and_the_rest_kept(capsys, no_figures):
    crowded = MISSION.replace("count: 3", "count: 3, min_separation_m: 0")
    Path("wide.yaml").write_text(crowded + "radio: {link: range, radius_m: 1}")
    assert command("compare wide.yaml --optimizers nsga2 de --seeds 2 --evaluations 40 --jobs 1") == 1
    assert "nsga2 is left out, as 2 of its runs failed" in capsys.readouterr().out
    assert {row["optimizer"] for row in sheet("comparison/summary.csv")} == {"de"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare plain.yaml --optimizers psoo", "did you mean 'pso'"),
        ("compare plain.yaml --optimizers pso:inertia", "KEY=VALUE"),
        ("compare plain.yaml --optimizers pso:inertia=7", "at most 1"),
        ("compare sinr.yaml --optimizers nsga2", "nothing to compare"),
        ("compare empty.yaml", "needs users"),
        ("compare plain.yaml --out plain.yaml", "cannot write"),
        ("tune plain.yaml", "auto has no options to tune"),
    ],
)
def test_bad_input_is_named(line, message, capsys):
    Path("empty.yaml").write_text("area: {min: [0, 0], max: [99, 99]}")
    assert command(line) == 2
    assert message in capsys.readouterr().err


def test_tuning_mends_bad_options_and_its_output_drops_into_a_mission(capsys):
    bad = "planner: {optimizer: pso, evaluations: 300, options: {inertia: 0, cognitive: 0, social: 0, population: 4}}"
    Path("bad.yaml").write_text(MISSION + bad)
    assert command("tune bad.yaml --seeds 2 --test-seeds 8 --flies 4 --iterations 2 --jobs 1") == 0
    out = capsys.readouterr().out
    assert "the tuned options are better" in out
    assert "2 to 9, not tuned on" in out
    section = Path("tuning/planner.yaml").read_text()
    Path("tuned.yaml").write_text(MISSION + section)
    assert load_mission("tuned.yaml").planner.options == yaml.safe_load(section)["planner"]["options"]


@pytest.mark.parametrize(
    ("paper", "size", "expected"),
    [
        (yahia, yahia.Size(1, 40), "| cbo | 0.73 |"),
        (zhong, zhong.Size(1, 3, (1, 2), users=(20, 30, 40)), "| ga | 99.2 |"),
        (basu, basu.Size(2, 3, 1, 1, thresholds_db=(120.0,)), "| high_rise 120 |"),
        (sabino, sabino.Size(1, 1, auto_time_s=0.5), "| nsga2, μ 0.45 |"),
    ],
)
def test_each_paper_reruns(paper, size, expected, monkeypatch):
    name = paper.__name__.rpartition(".")[2]
    monkeypatch.setitem(paper.SIZES, "quick", size)
    assert command(f"reproduce {name} --jobs 1") == 0
    assert expected in Path(f"{name}-quick/report.md").read_text()
    assert {".png", ".pdf", ".tex"} <= {path.suffix for path in Path(f"{name}-quick").iterdir()}
