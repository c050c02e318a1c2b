"""Sabino, Horta and Grilo: the front of UAV count against worst dissatisfaction, for three steps of the grid."""

from dataclasses import dataclass

import numpy as np

from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.study import plots
from uav_placement.study.findings import Findings
from uav_placement.study.papers.presets import preset, seeds
from uav_placement.study.runner import Runner
from uav_placement.study.statistics import mean_and_interval, percent
from uav_placement.study.tables import Table
from uav_placement.study.trials import column, seeded_scenario, trial


@dataclass(frozen=True)
class Size:
    runs: int
    generations: int
    auto_time_s: float = 5.0


SIZES = {"quick": Size(2, 15), "paper": Size(10, 100)}

_MUS = (0.15, 0.3, 0.45)
_WISHED_DISSATISFACTION = 0.75  # the paper's example, with at most 60 UAVs


def reproduce(runner: Runner, size: Size) -> Findings:
    findings = Findings("Sabino, Horta and Grilo", [f"{size.runs} runs of {size.generations} generations of 100."])
    cases = [(seed, seeded_scenario(preset("sabino"), seed)) for seed in seeds(size.runs)]
    entrants = {
        f"nsga2, μ {mu}": PlannerSettings("nsga2", evaluations=100 * size.generations, options={"mu": mu})
        for mu in _MUS
    }
    entrants["auto"] = PlannerSettings("auto", time_limit_s=size.auto_time_s)
    runs, rows, findings.sheets["fronts"] = {}, [], []
    for label, settings in entrants.items():
        runs[label] = runner.run_all(label, [trial(scenario, settings, seed) for seed, scenario in cases])
        fronts = {seed: record["front"] for (seed, _), record in zip(cases, runs[label], strict=True)}
        ends = np.array([(front[0][0], front[-1][1]) for front in fronts.values() if front]).reshape(-1, 2)
        enough = [[uavs for uavs, worst in front if worst <= _WISHED_DISSATISFACTION] for front in fronts.values()]
        rows.append(
            [
                label,
                mean_and_interval(ends[:, 0]),
                percent(ends[:, 1]),
                f"{mean_and_interval([min(uavs) for uavs in enough if uavs])} in {sum(map(bool, enough))} runs",
                mean_and_interval(column(runs[label], "hypervolume"), 3),
            ]
        )
        findings.sheets["fronts"] += [
            {"optimizer": label, "seed": seed, "uavs": int(uavs), "worst_dissatisfaction": worst}
            for seed, front in fronts.items()
            for uavs, worst in front
        ]
    header = ["Optimizer", "Fewest UAVs", "Least worst dissatisfaction (%)", "UAVs for 75 %", "Hypervolume"]
    findings.tables.append(Table("Fronts for 100 nodes and at most 60 UAVs", header, rows))
    findings.pictures["sabino-fronts"] = plots.fronts(runs)
    return findings
