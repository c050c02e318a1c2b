"""`compare --policies`, and its results in a paper and in a notebook."""

import re
from pathlib import Path

import pytest

from uav_placement import InputError, Policy, compare, read_comparison, read_flight, simulate
from uav_placement.cli.main import main
from uav_placement.sim import simulated_flight
from uav_placement.study import compare_policies, findings
from uav_placement.study.compare_policies import _version
from uav_placement.study.findings import Findings
from uav_placement.study.tables import Table

MISSION = """
area: {min: [0, 0], max: [400, 400]}
altitude: {min: 20, max: 30}
users: {generate: {count: 15, mobility: random_waypoint}}
fleet: {count: 2, base: [200, 200]}
planner: {evaluations: 200}
"""
FAILS_ONCE = """
from uav_placement import Policy

class FailsOnce(Policy):
    period_s, has_failed = 5, False

    def decide(self, situation):
        if not self.has_failed:
            self.has_failed = True
            print("hello")
            raise ValueError("<b>$oops$</b>")
        return [(100, 100, 25), (300, 300, 25)]
"""


@pytest.fixture(autouse=True)
def mission(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.yaml").write_text(MISSION)


def test_a_run_is_the_flight_that_simulate_makes_and_it_resumes(capsys, monkeypatch):
    study = compare("m.yaml", policies=["follow", "static"], duration_s=20, seeds=2, jobs=1)
    run, flight = study.runs.iloc[1], simulate("m.yaml", 20, "follow", seed=1)
    assert (run.policy, run.seed, run.alarms) == ("follow", 1, len(flight.summary["alarms"]))
    assert run.expected_coverage == flight.summary["mean_expected_coverage"] != study.runs.expected_coverage[0]
    assert all(run[name] == flight.summary[name] for name in ("energy_wh", "distance_m", "min_separation_m"))
    assert run.decisions >= 1 and 0 < run.decision_time_s <= run.longest_decision_s < run.cpu_time_s
    assert {"expected_coverage", "energy_wh", "alarms"} <= set(study.tests.figure)

    figure = Path("comparison/m-coverage.pdf").read_bytes()
    assert b"/FontFile2" in figure and b"/Type3" not in figure and b"/Subtype /Image" not in figure
    assert re.search(r"follow & [\d.]+ \$\\pm\$ [\d.]+ &", Path("comparison/m-results.tex").read_text())

    again = read_flight(flight.directory)
    assert again.metrics.energy_wh.iloc[-1] == pytest.approx(run.energy_wh, abs=1e-3)
    assert set(again.tracks.uav) == {"uav1", "uav2"} and again.packs.empty and "text" in again.events

    monkeypatch.setattr(findings, "_save", lambda picture, path: path)
    line = "compare m.yaml --policies follow --duration 20 --seeds 2 --jobs 1 --label follow Ours --label m Town"
    assert main(line.split()) == 0
    assert "2 runs were already" in capsys.readouterr().out
    table = Path("comparison/m-results.tex").read_text()
    assert r"\caption{Town}" in table and "Ours & " in table and "follow" not in table and "took off" not in table


def test_a_policy_that_never_gives_stations_gets_a_remark(monkeypatch):
    class Forgetful(Policy):
        def decide(self, situation):
            pass

    def flight(mission, _, seed, **options):  # in this process, which is quicker
        return simulated_flight.SimulatedFlight(mission, Forgetful(), seed, **options)

    monkeypatch.setattr(compare_policies, "SimulatedFlight", flight)
    monkeypatch.setattr(findings, "_save", lambda picture, path: path)
    Path("mine.py").touch()
    study = compare("m.yaml", policies="mine.py", duration_s=5, seeds=1, jobs=1)
    remark = "With mine.py, no vehicle took off in 1 of 1 runs. Check that its method decide returns stations."
    assert f"m: {remark}" in study.remarks and remark in Path("comparison/m-results.tex").read_text()
    assert study.runs.notes[0] == "no vehicle took off"


def test_a_flight_in_which_the_policy_failed_is_not_its_result(capsys):
    Path("flaky.py").write_text(FAILS_ONCE)
    assert main(["compare", "m.yaml", "--policies", "flaky.py", "--duration", "12", "--seeds", "1", "--jobs", "1"]) == 1
    assert "m, flaky.py, seed 0: the policy 'flaky.py' prints: hello\n" in capsys.readouterr().err
    study = read_comparison("comparison")
    assert study.failures == 1 and study.runs.failed.all() and "coverage" not in study.runs and study.summary.empty
    assert "&lt;b&gt;$oops$" in study._repr_html_() and r"\<b>\$oops\$" in Path("comparison/report.md").read_text()
    assert not Path("comparison/journal.jsonl").read_text()


def test_a_policy_is_flown_again_when_its_source_or_its_weights_change():
    versions = set()
    for source, weights in ("ab", "ac", "dc"):
        Path("mine.py").write_text(source)
        Path("weights.npz").write_text(weights)
        versions.add(_version("mine.py:file=weights.npz"))
    assert len(versions) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": "folow"}, "did you mean 'follow'"),
        ({"policies": "external"}, "only `fly`"),
        ({"policies": "follow", "evaluations": 9}, "is for optimizers"),
        ({"policies": "follow", "optimizers": "pso"}, "not both"),
        ({"duration_s": 9}, "name the policies"),
        ({"policies": "follow", "labels": {"folow": "A"}}, "'folow' is not in this comparison, which has 'follow'"),
        ({"policies": "follow,static", "labels": {"follow": "static"}}, "would both be shown as 'static'"),
        ({"policies": "follow", "labels": {"follow": " "}}, "expected a text"),
        ({"policies": "follow", "labels": ["A"]}, "expected a dictionary"),
        ({"seeds": 0}, "seeds: expected"),
        ({"policies": [object()]}, "is not a name"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        compare("m.yaml", **arguments)


def test_a_users_text_stays_text_in_every_format():
    name = r"[a]_b \input{x} 5% & <i>$#^~--"
    table = Table(name, ["Policy", "p"], [[name, "1.2e-05"], ["=1+1", "-0.5 ± 0.1"]], bold=[(1, 1)])
    Findings("Study", [], [table], sheets={"runs": [{"policy": "=1+1", "gain": -1.5}]}).write(Path("out"))
    latex = Path("out/table-1.tex").read_text()
    escaped = r"{[}a{]}\_b \textbackslash{}input\{x\} 5\% \& \textless{}i\textgreater{}\$\#"
    assert latex.count(escaped + r"\textasciicircum{}\textasciitilde{}-{}-") == 2
    assert r"$1.2\times10^{-5}$" in latex and r"\textbf{\boldmath $-$0.5 $\pm$ 0.1}" in latex
    assert "'=1+1,-1.5" in Path("out/runs.csv").read_text()
    study = read_comparison("out")
    assert study.runs.policy[0] == "=1+1" and "<i>" not in study._repr_html_()
    with pytest.raises(InputError, match="no finished study"):
        read_comparison("nowhere")
