"""Yahia et al., Figures 3 to 5: fitness, coverage and sum rate while users move, in both scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.evaluator import evaluate
from uav_placement.model.scenario import Objective, Scenario
from uav_placement.model.users import Users
from uav_placement.optimizers.published.bat import BatOptions, bat
from uav_placement.optimizers.published.bo import BoOptions, bo
from uav_placement.optimizers.published.cbo import CboOptions, cbo
from uav_placement.optimizers.published.pso import PsoOptions, pso
from uav_placement.optimizers.search import Search
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import solve
from uav_placement.optimizers.swarm import Method, SwarmOptions, follow_users
from uav_placement.sim.mobility import mission_crowd
from uav_placement.study import plots
from uav_placement.study.findings import Findings
from uav_placement.study.papers.presets import preset, seeds
from uav_placement.study.runner import Record, Runner, Task
from uav_placement.study.statistics import mean_and_interval, percent
from uav_placement.study.tables import Table
from uav_placement.study.trials import column, seeded_scenario, source_digest, trial


@dataclass(frozen=True)
class Size:
    runs: int
    iterations: int


SIZES = {"quick": Size(3, 200), "paper": Size(20, 1000)}

_ITERATIONS_PER_MOVE = 40
_WALK_PER_MOVE_S = 60.0  # the paper does not say
_AUTO_PER_MOVE_S = 0.2
_MOST_RUNS_PER_READING = 5
_METHODS: dict[str, tuple[Method, SwarmOptions]] = {
    "cbo": (cbo, CboOptions()),
    "bo": (bo, BoOptions()),
    "pso": (pso, PsoOptions()),
    "bat": (bat, BatOptions()),
}
_FIGURES = {"Fitness": 3, "Coverage (%)": 1, "Sum rate (Mbit/s)": 0}  # with their digits
# For each figure, the iteration that the paper's text quotes, and its values there in the order of the methods.
_PUBLISHED: dict[str, tuple[tuple[int, tuple[float, ...]], ...]] = {
    "yahia": ((200, (0.73, 0.62, 0.69, 0.57)), (700, (78, 62, 63, 58)), (320, (200, 110, 50, 41))),
    "yahia-400": ((580, (0.845, 0.785, 0.69, 0.745)), (400, (88, 83, 77, 74)), (200, (640, 500, 210, 180))),
}


def reproduce(runner: Runner, size: Size) -> Findings:
    findings = Findings(
        "Yahia et al.", [f"{size.runs} runs of {size.iterations:,} iterations, with a population of 30."]
    )
    figure, table = plots.panels(len(_PUBLISHED), len(_FIGURES))
    labels, iterations = [*_METHODS, "auto"], np.arange(1, size.iterations + 1)
    for number, (name, row_of_axes) in enumerate(zip(_PUBLISHED, table, strict=True), 1):
        tasks = [_task(name, label, seed, size) for label in labels for seed in seeds(size.runs)]
        curves = np.array([record["curves"] for record in runner.run_all(f"Scenario {number}", tasks)])
        curves = curves.reshape(len(labels), size.runs, size.iterations, len(_FIGURES))
        header, rows = ["Optimizer"], [[label] for label in labels]
        for index, (heading, digits) in enumerate(_FIGURES.items()):
            quoted_at, published = _PUBLISHED[name][index]
            ours_at = min(quoted_at, size.iterations)
            header += [f"{heading} at {quoted_at}: paper", f"Ours at {ours_at}"]
            for row, label, runs, theirs in zip(rows, labels, curves[..., index], (*published, ""), strict=True):
                row += [str(theirs), mean_and_interval(runs[:, ours_at - 1], digits)]
                plots.draw_mean(row_of_axes[index], iterations, runs, label)
            row_of_axes[index].set(xlabel="Iteration", ylabel=heading, title=f"Scenario {number}")
        findings.tables.append(Table(f"Scenario {number}", header, rows))
        findings.sheets[f"scenario-{number}"] = [
            {
                "optimizer": label,
                "iteration": iteration,
                "fitness": fitness,
                "coverage": share / 100,
                "sum_rate_mbps": rate,
            }
            for label, mean in zip(labels, curves.mean(axis=1), strict=True)
            for iteration, (fitness, share, rate) in enumerate(mean, 1)
        ]
    findings.pictures["yahia-curves"] = plots.add_legend(figure)
    findings.tables.append(_readings(runner, size))
    return findings


def _task(name: str, label: str, seed: int, size: Size) -> Task:
    mission = preset(name)
    crowd = mission_crowd(mission, seed)
    assert crowd is not None
    snapshots = [crowd.at(move * _WALK_PER_MOVE_S) for move in range(size.iterations // _ITERATIONS_PER_MOVE)]
    return Task(_follow, (mission.scenario(snapshots[0]), snapshots, label, seed), source_digest(label))


def _follow(scenario: Scenario, snapshots: list[Users], label: str, seed: int) -> Record:
    if label == "auto":
        plans = _follow_with_auto(scenario, snapshots, seed)
    else:
        method, options = _METHODS[label]
        # The budget only tells CBO when its start by plain BO is over; the snapshots end the run.
        evaluations = (_ITERATIONS_PER_MOVE + 1) * len(snapshots) * options.population
        search = Search(scenario, np.random.default_rng(seed), max_evaluations=evaluations)
        plans = follow_users(search, method, options, snapshots, _ITERATIONS_PER_MOVE)
    curves: list[tuple[float, ...]] = []
    before: tuple[Any, Any] = (None, None)
    for now, positions in plans:
        if now is not before[0] or not np.array_equal(positions, before[1]):
            evaluation = evaluate(now, positions)
        # The paper's fitness is positive throughout, so energy counts here as the share that is saved.
        fitness = evaluation.objective + now.objective.energy
        curves.append((round(fitness, 5), 100 * evaluation.coverage, round(evaluation.metrics["sum_rate_mbps"], 1)))
        before = now, positions
    return {"curves": curves}


def _follow_with_auto(scenario: Scenario, snapshots: list[Users], seed: int) -> Iterator[tuple[Scenario, Floats]]:
    positions = None
    for users in snapshots:
        scenario = replace(scenario, users=users, starts=positions)
        positions = solve(scenario, PlannerSettings("auto", seed, _AUTO_PER_MOVE_S), positions).positions
        yield from [(scenario, positions)] * _ITERATIONS_PER_MOVE


def _readings(runner: Runner, size: Size) -> Table:
    """Whether any other way to read the paper gives its coverage."""
    readings: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {  # changes to the radio, and CBO's options
        "Mean powers (the default)": ({}, {}),
        "Extra-group probability 0.9, as printed": ({}, {"phase_probability": 0.5, "extra_group_probability": 0.9}),
        "Covered when eq. 18 gives at least 0.5": ({"min_coverage_probability": 0.5}, {}),
        "An 80° main lobe, side lobes 20 dB down": ({"beamwidth_deg": 80.0}, {}),
    }
    runs, rows = min(size.runs, _MOST_RUNS_PER_READING), []
    for reading, (radio, options) in readings.items():
        row = [reading]
        for name in _PUBLISHED:
            tasks = []
            for seed in seeds(runs):
                scenario = seeded_scenario(preset(name), seed)
                scenario = replace(scenario, radio=replace(scenario.radio, **radio), objective=Objective())
                settings = PlannerSettings("cbo", evaluations=30 * size.iterations, options=options)
                tasks.append(trial(scenario, settings, seed, brief=True))
            row.append(percent(column(runner.run_all(reading, tasks), "coverage")))
        rows.append(row)
    title = f"CBO's coverage (%) by reading, with still users and coverage as the only objective, {runs} runs"
    return Table(title, ["Reading", "Scenario 1", "Scenario 2"], rows)
