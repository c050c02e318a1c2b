"""Policies in simulated flight, with the same fleet over the same crowd."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from uav_placement.files.mission import Mission
from uav_placement.fleet.policies.choice import EXTERNAL, check_policy
from uav_placement.fleet.tally import EXACT_FOR_S
from uav_placement.model.errors import InputError
from uav_placement.sim.simulated_flight import SimulatedFlight, crowd_to_fly_over
from uav_placement.study import plots
from uav_placement.study.cases import Case, listed
from uav_placement.study.comparison import Comparison, Measure, Terms
from uav_placement.study.findings import Findings
from uav_placement.study.printing import titled_output
from uav_placement.study.runner import Record, Runner, Task
from uav_placement.study.trials import Stopwatch, code_version, files_digest, thinned

_RESULTS = {
    "true_coverage": Measure("True coverage (%)", 1, 100, sign=1),
    "priority_score": Measure("Score by priority (%)", 1, 100, sign=1),
    "expected_coverage": Measure("Expected coverage (%)", 1, 100, sign=1),
    "coverage": Measure("At mean signal (%)", 1, 100, sign=1),
    "energy_wh": Measure("Energy (Wh)", 1, sign=-1),
    "distance_m": Measure("Distance (km)", 2, 1e-3, sign=-1),
    "min_separation_m": Measure("Closest pass (m)", 1, sign=1),
    "alarms": Measure("Alarms", 1, sign=-1),
}
_COSTS = {
    "decisions": Measure("Decisions", 1),
    "corrected_decisions": Measure("Corrected", 1),
    "decision_time_s": Measure("Mean decision (ms)", 2, 1000),
    "longest_decision_s": Measure("Longest decision (ms)", 1, 1000),
    "cpu_time_s": Measure("Flight, CPU (s)", 1),
    "wall_time_s": Measure("Flight, wall (s)", 1),
}


def compare_policies(
    runner: Runner,
    cases: Sequence[Case],
    policies: Sequence[str],
    seeds: Sequence[int],
    duration_s: float,
    labels: Mapping[str, str],
) -> Findings:
    """Each of `policies` is named as for `simulate`."""
    ranked_by = ("true_coverage", "priority_score", "expected_coverage")
    comparison = Comparison("policy", seeds, _RESULTS, _COSTS, ranked_by, labels)
    versions = {policy: _version(policy) for policy in listed(policies)}
    # A plug-in is simulated at every step, so then they all are.
    exact_for_s = math.inf if duration_s > EXACT_FOR_S and any(versions.values()) else EXACT_FOR_S
    for case in cases:
        crowd_to_fly_over(case.mission, seeds[0])
    tasks = {
        case: {
            policy: [_task(case, version, policy, seed, duration_s, exact_for_s) for seed in seeds]
            for policy, version in versions.items()
        }
        for case in cases
    }
    budget = (
        f"Each policy flies the same fleet over the same users for {duration_s:g} s. "
        "Their computing time is not made equal: the simulated clock stands still during a decision."
    )
    for case, all_runs in comparison.run(runner, tasks).items():
        terms = Terms(budget, labels=labels)
        terms.doubts = _grounded(all_runs, terms)
        comparison.findings.remarks += [f"{case.title}: {doubt}" for doubt in terms.doubts]
        if runs := comparison.report(case, all_runs, terms):
            coverage, runs = _leading(case.mission), {terms.marked(policy): each for policy, each in runs.items()}
            heading, pictures = _RESULTS[coverage].heading, comparison.findings.pictures
            pictures[f"{case.stem}-coverage"] = plots.coverage_in_flight(runs, heading)
            pictures[f"{case.stem}-energy"] = plots.coverage_by_energy(runs, coverage, heading)
    return comparison.finished()


def _grounded(runs: plots.Runs, terms: Terms) -> list[str]:
    """Notes the runs in which nothing flew. They still count, since no UAV at all is also a baseline."""
    doubts = []
    for policy, records in runs.items():
        idle = [each for each in records if "error" not in each and not each["figures"]["energy_wh"]]
        for record in idle:
            record["notes"] = list(dict.fromkeys([*record["notes"], "no vehicle took off"]))
        if idle:
            hint = " Check that its method decide returns stations." * bool(check_policy(policy).source)
            share = f"{len(idle)} of {len(records)} runs"
            doubts.append(f"With {terms.label(policy)}, no vehicle took off in {share}.{hint}")
    return doubts


def _version(policy: str) -> str:
    """Changes with a plug-in's source, and with any file that an option names, such as a model's weights."""
    choice = check_policy(policy)
    if choice.name == EXTERNAL:
        raise InputError(f"the policy {EXTERNAL!r} listens to ROS, so only `fly` can use it")
    named = [Path(value) for value in choice.options.values() if isinstance(value, str)]
    return "".join(map(files_digest, [choice.source, *filter(os.path.isfile, named)])) if choice.source else ""


def _task(case: Case, version: str, *flight: object) -> Task:
    """A mission's clock is by default now, which matters only to a zone's hours. Its files stand for its users."""
    mission = case.mission
    files = [(each.stat().st_size, each.stat().st_mtime_ns) for each in mission.files[1:] if each.exists()]
    start_s = mission.start_s if mission.airspace.timed else 0.0
    lasting = replace(mission, path=Path(), files=(), recorded_users=None, start_s=start_s)
    arguments = (mission, Path.cwd(), case.title, *flight)
    return Task(_fly, arguments, version + code_version(mission.planner), (lasting, files, flight))


def _leading(mission: Mission) -> str:
    """In a hidden radio world, the other figures are only what each flight believes."""
    return "true_coverage" if mission.true_radio else "expected_coverage"


def _fly(
    mission: Mission, folder: Path, title: str, policy: str, seed: int, duration_s: float, exact_for_s: float
) -> Record:
    alarms, curve, leading = 0, [], _leading(mission)
    with Stopwatch() as watch, titled_output(f"{title}, {policy}, seed {seed}"):
        if folder.is_dir():  # a worker outlives a notebook's change of directory, and a policy's files are relative
            os.chdir(folder)
        watch.read()
        flight = SimulatedFlight(mission.seeded(seed), policy, seed, exact_for_s=exact_for_s)
        for tick, moment in flight.run(duration_s):  # it raises an error if the policy has failed
            alarms += sum(event.alarm for event in tick.events)
            if tick.on_duty and moment.coverages:
                curve.append((tick.time_s, moment.coverages[leading]))
        times = {"cpu_time_s": watch.read(), "wall_time_s": watch.wall_s}
    if not curve:
        raise InputError(f"{mission.path}: there are no users in the first {duration_s:g} s")
    summary, log = flight.tally.summary(), flight.simulation.policy_log
    figures = {name: summary[f"mean_{name}"] for name in _RESULTS if f"mean_{name}" in summary}
    if len(levels := summary.get("by_priority", ())) > 1:
        served, people = (sum(each["priority"] * each[key] for each in levels) for key in ("expected", "people"))
        figures["priority_score"] = served / (people or 1.0)
    figures |= {name: summary[name] for name in ("energy_wh", "distance_m", "min_separation_m")}
    figures |= {"alarms": alarms, "decisions": log.decisions, "corrected_decisions": log.corrected}
    figures |= {"decision_time_s": log.cpu_s / (log.decisions or 1), "longest_decision_s": log.longest_s, **times}
    notes = [f"{name}: {mishap}" for name, mishap in summary["mishaps"].items()]
    notes += [f"{name} was left in the air" for name in summary["left_in_the_air"]]
    return {"figures": figures, "notes": notes, "curve": thinned(curve)}
