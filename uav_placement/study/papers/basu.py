"""Basu et al.: four environments by four thresholds, without and with phased restart, and after tuning."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
from matplotlib.figure import Figure

from uav_placement.model.arrays import Floats
from uav_placement.model.radio.air_to_ground import ENVIRONMENTS
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import with_optimizer
from uav_placement.study import plots
from uav_placement.study.findings import Findings
from uav_placement.study.papers.presets import preset, seeds
from uav_placement.study.runner import Runner
from uav_placement.study.statistics import SIGNIFICANCE, friedman, nemenyi_p, percent, wilcoxon_p
from uav_placement.study.tables import Table
from uav_placement.study.trials import column, seeded_scenario, trial
from uav_placement.study.tuning import Cases, tune


@dataclass(frozen=True)
class Size:
    runs: int
    flies: int
    tuning_iterations: int
    tuning_seeds: int
    thresholds_db: tuple[float, ...] = (90.0, 100.0, 110.0, 120.0)


SIZES = {"quick": Size(10, 4, 3, 2), "paper": Size(1000, 10, 100, 5)}

_METHODS = ("dfo", "pso", "de")
_STAGES = ("no restart", "restart", "tuned")
_BASELINES = ("random search", "random placement")
_MOST_SLOW_RUNS = 30  # of auto, and for the diversity plot

Grid = dict[tuple[str, float], dict[str, Floats]]  # coverage by environment and threshold, then by label


def reproduce(runner: Runner, size: Size) -> Findings:
    mission = preset("basu")
    judged = [(seed, seeded_scenario(mission, seed)) for seed in seeds(size.runs)]
    tuned_on = [(seed, seeded_scenario(mission, seed)) for seed in range(size.tuning_seeds)]
    remark = (
        f"{size.runs} runs for each case; auto has the first {min(size.runs, _MOST_SLOW_RUNS)}. "
        f"Each tuning has {size.flies} flies, {size.tuning_iterations} iterations and {size.tuning_seeds} other seeds."
    )
    findings = Findings("Basu et al.", [remark], sheets={"runs": [], "tuned": []})
    grid: Grid = {}
    for environment, threshold_db in product(ENVIRONMENTS, size.thresholds_db):
        where = {"environment": environment, "max_path_loss_db": threshold_db}
        radio = replace(mission.radio, environment=ENVIRONMENTS[environment], max_path_loss_db=threshold_db)
        entrants = _entrants(mission.planner)
        for name in _METHODS:
            cases = [(seed, replace(scenario, radio=radio)) for seed, scenario in tuned_on]
            entrants[f"{name} tuned"] = tune(
                runner, entrants[f"{name} restart"], cases, size.flies, size.tuning_iterations
            )
            findings.sheets["tuned"].append(where | {"optimizer": name} | entrants[f"{name} tuned"].options)
        grid[environment, threshold_db] = shares = {}
        for label, settings in entrants.items():
            cases = judged[:_MOST_SLOW_RUNS] if label == "auto" else judged
            tasks = [trial(replace(scenario, radio=radio), settings, seed, brief=True) for seed, scenario in cases]
            shares[label] = column(runner.run_all(f"{environment}, {threshold_db:g} dB: {label}", tasks), "coverage")
            findings.sheets["runs"] += [
                where | {"optimizer": label, "seed": seed, "coverage": share}
                for (seed, _), share in zip(cases, shares[label], strict=True)
            ]
    findings.tables += [_coverage_table(grid), _gains_table(grid)]
    findings.pictures["basu-grid"] = _grid_plot(grid, size.thresholds_db)
    findings.pictures["basu-diversity"] = _diversity_plot(runner, mission.planner, judged[:_MOST_SLOW_RUNS])
    return findings


def _entrants(planner: PlannerSettings) -> dict[str, PlannerSettings]:
    entrants = {
        f"{name} {stage}": replace(with_optimizer(planner, name), options=planner.options | {"restart": restart})
        for name in _METHODS
        for stage, restart in zip(_STAGES, (False, True), strict=False)
    }
    searching = with_optimizer(planner, "random")
    placing = replace(searching, evaluations=1, options={})
    return entrants | dict(zip(_BASELINES, (searching, placing), strict=True)) | {"auto": PlannerSettings("auto")}


def _coverage_table(grid: Grid) -> Table:
    rows = []
    for (environment, threshold_db), shares in grid.items():
        row = [f"{environment} {threshold_db:g}"]
        row += [" / ".join(f"{100 * shares[f'{name} {stage}'].mean():.1f}" for stage in _STAGES) for name in _METHODS]
        row += [f"{100 * shares[label].mean():.1f}" for label in (*_BASELINES, "auto")]
        # As in the paper's Table 5: the three tuned optimizers and random placement.
        scores = np.column_stack([*(shares[f"{name} tuned"] for name in _METHODS), shares[_BASELINES[1]]])
        p = nemenyi_p(scores)
        differing = [f"{_METHODS[a]}, {_METHODS[b]}" for a, b in combinations(range(3), 2) if p[a, b] < SIGNIFICANCE]
        rows.append([*row, f"{friedman(scores)[1]:.1g}", "; ".join(differing) or "none"])
    header = ["Case (dB)", *_METHODS, "Random search", "Random placement", "auto", "Friedman p", "Differ by Nemenyi"]
    return Table("Mean coverage (%): without restart / with restart / with restart and tuning", header, rows)


def _gains_table(grid: Grid) -> Table:
    rows = []
    for name in _METHODS:
        row = [name]
        steps = [(f"{name} restart", f"{name} no restart"), (f"{name} tuned", f"{name} restart")]
        for one, other in (*steps, *((f"{name} tuned", baseline) for baseline in _BASELINES)):
            # A seed's users are the same in every case, so the cases are averaged before the seeds are compared.
            ones, others = (np.mean([shares[label] for shares in grid.values()], axis=0) for label in (one, other))
            row.append(f"{percent(ones - others)} (p {wilcoxon_p(ones, others):.1g})")
        rows.append(row)
    header = ["Optimizer", "From restart", "From tuning", "Tuned over random search", "Tuned over random placement"]
    return Table(f"Points of coverage gained, over all {len(grid)} cases, with Wilcoxon's p", header, rows)


def _grid_plot(grid: Grid, thresholds_db: tuple[float, ...]) -> Figure:
    figure, table = plots.panels(2, 2)
    for axes, environment in zip(table.flat, ENVIRONMENTS, strict=True):
        for label in (
            *(f"{name} {stage}" for stage in ("tuned", "no restart") for name in _METHODS),
            *_BASELINES,
            "auto",
        ):
            means = [100 * grid[environment, threshold_db][label].mean() for threshold_db in thresholds_db]
            plots.draw_line(axes, thresholds_db, means, label)
        axes.set(title=environment, xlabel="Path loss threshold (dB)", ylabel="Coverage (%)", xticks=thresholds_db)
    return plots.add_legend(figure)


def _diversity_plot(runner: Runner, planner: PlannerSettings, cases: Cases) -> Figure:
    figure, table = plots.panels(columns=2)
    entrants = _entrants(planner)
    for axes, stage in zip(table.flat, _STAGES, strict=False):
        runs = {
            name: runner.run_all(
                "Diversity", [trial(scenario, entrants[f"{name} {stage}"], seed) for seed, scenario in cases]
            )
            for name in _METHODS
        }
        plots.draw_diversity(axes, runs)
        axes.set(title=f"urban, 100 dB, {stage}")
    return plots.add_legend(figure)
