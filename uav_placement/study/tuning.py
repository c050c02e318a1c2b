"""The meta-optimizer of Basu et al., Algorithm 4: DFO searches another optimizer's options, or its own.

A fly that leaves a range is redrawn, as in their Algorithm 3. One fly starts at the present options.
"""

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np
import yaml

from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.scenario import Scenario
from uav_placement.model.schema import build
from uav_placement.optimizers.published.dfo import DfoOptions, dfo
from uav_placement.optimizers.registry import find_optimizer
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.swarm import Swarm
from uav_placement.study.findings import Findings
from uav_placement.study.runner import Runner
from uav_placement.study.statistics import SIGNIFICANCE, mean_and_interval, wilcoxon_p
from uav_placement.study.tables import Table
from uav_placement.study.trials import column, trial

Cases = Sequence[tuple[int, Scenario]]  # a seed and its scenario


def tunable_ranges(optimizer: str) -> dict[str, tuple[float, float]]:
    options = fields(find_optimizer(optimizer).options)
    ranges = {option.name: option.metadata["tried"] for option in options if "tried" in option.metadata}
    if not ranges:
        raise InputError(f"{optimizer} has no options to tune; choose a population method, such as pso, de or dfo")
    return ranges


def option_values(settings: PlannerSettings) -> dict[str, Any]:
    """Every option, with the defaults filled in."""
    options: Any = build(find_optimizer(settings.optimizer).options, settings.options, "planner.options")
    return asdict(options)


def scores_of(runner: Runner, title: str, candidates: Sequence[PlannerSettings], cases: Cases) -> Floats:
    """A row for each candidate and a column for each case: the objective, or for a mesh the hypervolume."""
    is_mesh = bool(cases[0][1].radio.model.rate_steps_mbps)
    tasks = [trial(scenario, each, seed, brief=not is_mesh) for each in candidates for seed, scenario in cases]
    return column(runner.run_all(title, tasks), "hypervolume" if is_mesh else "objective").reshape(len(candidates), -1)


def tune(runner: Runner, settings: PlannerSettings, cases: Cases, flies: int, iterations: int) -> PlannerSettings:
    """The settings with the options that did best on these cases. Judge them on others."""
    ranges, present = tunable_ranges(settings.optimizer), option_values(settings)
    low, high = np.array(list(ranges.values()), dtype=float).T
    iteration = 1

    def settings_at(point: Floats) -> PlannerSettings:
        values = zip(ranges, (low + point * (high - low)).tolist(), strict=True)
        tried = {
            name: round(value) if isinstance(ranges[name][0], int) else float(f"{value:.6g}") for name, value in values
        }
        return replace(settings, options=settings.options | tried)

    def mean_scores(points: Floats) -> Floats:
        title = f"Tuning {settings.optimizer}, iteration {iteration} of {iterations}"
        return np.asarray(scores_of(runner, title, [settings_at(point) for point in points], cases).mean(axis=1))

    rng = np.random.default_rng(cases[0][0])
    points = rng.random((flies, len(ranges)))
    points[0] = (np.array([present[name] for name in ranges]) - low) / (high - low)
    swarm = Swarm(mean_scores, points, rng, lambda: iteration / iterations)
    steps = dfo(swarm, DfoOptions())
    while iteration < iterations:
        iteration += 1
        next(steps)
    return settings_at(swarm.best)


def judge(runner: Runner, before: PlannerSettings, tuned: PlannerSettings, tuned_on: Cases, unseen: Cases) -> Findings:
    rows = []
    for name, cases in (("tuned on", tuned_on), ("not tuned on", unseen)):
        old, new = scores_of(runner, f"Judging on seeds {name}", (before, tuned), cases)
        p = wilcoxon_p(new, old)
        figures = (mean_and_interval(sample, 4) for sample in (old, new, new - old))
        rows.append([f"{cases[0][0]} to {cases[-1][0]}, {name}", *figures, f"{p:.2g}"])
    verdict = "no different beyond chance" if p >= SIGNIFICANCE else "better" if new.mean() > old.mean() else "worse"
    old_values, new_values = option_values(before), option_values(tuned)
    options = [
        [name, f"{low:g} to {high:g}", old_values[name], new_values[name]]
        for name, (low, high) in tunable_ranges(tuned.optimizer).items()
    ]
    return Findings(
        f"Tuning {tuned.optimizer}",
        [f"On the seeds that they were not tuned on, the tuned options are {verdict}."],
        [
            Table("Options", ["Option", "Range tried", "Before", "Tuned"], options),
            Table("Mean score", ["Seeds", "Before", "Tuned", "Gain", "Wilcoxon p"], rows),
        ],
    )


def planner_section(settings: PlannerSettings) -> str:
    """The settings as a mission file has them."""
    return yaml.safe_dump(
        {"planner": {key: value for key, value in asdict(settings).items() if value}}, sort_keys=False
    )
