"""One solve as a task, and what a study keeps of it."""

import hashlib
import math
import os
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from uav_placement.files.mission import Mission
from uav_placement.fleet.planning import with_stand_off
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.pareto import front_points, hypervolume
from uav_placement.optimizers.registry import find_optimizer, module_name
from uav_placement.optimizers.search import CLOCK
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import solve
from uav_placement.sim.mobility import mission_crowd
from uav_placement.study.printing import titled_output
from uav_placement.study.runner import Record, Task

DEFAULT_EVALUATIONS = 10_000
_CURVE_POINTS = 200
_RECORDS = "2"  # raise it when a record gains a figure, so that older journals are not resumed
_ONE_RUN_IN_A_PROCESS = threading.Lock()  # the threads of a Dask worker share its CPU clock


class Stopwatch:
    """Within its block, searches are limited by CPU time. It starts with the first, after libraries have loaded."""

    def __init__(self) -> None:
        self._started: tuple[float, float] | None = None

    def __enter__(self) -> "Stopwatch":
        _ONE_RUN_IN_A_PROCESS.acquire()
        self._token = CLOCK.set(self.read)
        return self

    def __exit__(self, *_: object) -> None:
        CLOCK.reset(self._token)
        _ONE_RUN_IN_A_PROCESS.release()

    def read(self) -> float:
        """The CPU seconds of all the process's threads, and of its children that have ended."""
        times = os.times()
        cpu_s = time.process_time() + times.children_user + times.children_system
        self._started = self._started or (cpu_s, time.perf_counter())
        return cpu_s - self._started[0]

    @property
    def wall_s(self) -> float:
        return time.perf_counter() - self._started[1] if self._started else 0.0


def seeded_scenario(mission: Mission, seed: int) -> Scenario:
    """The mission's problem at its start. Generated users are drawn from the seed, unless the mission fixes theirs."""
    crowd = mission_crowd(mission, seed)
    if crowd is None or not crowd.at(0.0).total_weight:
        raise InputError(f"{mission.path}: a study needs users, from 'users.file' or 'users.generate'")
    scenario = replace(mission.scenario(crowd.at(0.0)), start_s=0.0)  # or no study would resume
    return with_stand_off(replace(scenario, airspace=mission.station_airspace) if mission.fleet.wind else scenario)


def budgeted(settings: PlannerSettings, evaluations: int | None, time_limit_s: float | None) -> PlannerSettings:
    """The settings on a study's budget: the one given, or else their own, or else `DEFAULT_EVALUATIONS`."""
    if not (evaluations or time_limit_s):
        evaluations, time_limit_s = settings.evaluations, settings.time_limit_s
    if not (evaluations or time_limit_s):
        evaluations = DEFAULT_EVALUATIONS
    return replace(settings, evaluations=evaluations, time_limit_s=time_limit_s)


def counts_evaluations(optimizer: str) -> bool:
    """One that has a time limit of its own, as `auto` and `branch_and_cut` do, does not work by scoring plans."""
    return math.isinf(find_optimizer(optimizer).time_limit_s)


def trial(scenario: Scenario, settings: PlannerSettings, seed: int, brief: bool = False, title: str = "") -> Task:
    """Of those that count no evaluations, only `auto` is sure to end on them alone. The rest keep their own limit."""
    if not (settings.time_limit_s or counts_evaluations(settings.optimizer) or settings.optimizer == "auto"):
        settings = replace(settings, time_limit_s=find_optimizer(settings.optimizer).time_limit_s)
    problem = (scenario, replace(settings, seed=seed), brief)
    return Task(_solve, (*problem, f"{title or settings.optimizer}, seed {seed}"), code_version(settings), problem)


def code_version(settings: PlannerSettings) -> str:
    return _RECORDS + source_digest(settings.optimizer)


@cache
def source_digest(optimizer: str) -> str:
    """Changes with the optimizer's own module or folder, so that a study does not resume across an edit of it."""
    return files_digest(Path(import_module(module_name(optimizer)).__file__ or ""))


def files_digest(source: Path) -> str:
    """Of a file, or of the package that it starts."""
    files = sorted(source.parent.rglob("*.py")) if source.name == "__init__.py" else [source]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.is_file())).hexdigest()


def column(records: Sequence[Record], name: str) -> Floats:
    return np.array([record["figures"][name] for record in records], dtype=float)


def _solve(scenario: Scenario, settings: PlannerSettings, brief: bool, title: str) -> Record:
    with Stopwatch() as watch, titled_output(title):
        plan = solve(scenario, settings)
        cpu_s, wall_s = watch.read(), watch.wall_s
    figures = {
        "objective": plan.evaluation.objective,
        "coverage": plan.evaluation.coverage,
        "uavs": len(plan.positions),
        "evaluations": plan.evaluations,
        "cpu_time_s": cpu_s,
        "solve_time_s": wall_s,
    }
    if len(plan.evaluation.by_priority) > 1:
        figures["priority_score"] = plan.evaluation.expected_worth
    if brief:
        return {"figures": figures}
    metrics = plan.evaluation.metrics | {"expected_upper_bound": plan.expected_upper_bound}
    if not scenario.radio.deviation_db:  # they would only repeat the others
        del metrics["expected_coverage"], metrics["expected_upper_bound"]
    record: Record = {
        "figures": figures | {"upper_bound": plan.upper_bound} | metrics,
        "notes": plan.notes,
        "positions": plan.positions,
        "history": thinned(plan.history),
        "diversity": thinned(plan.diversity),
    }
    if scenario.radio.model.rate_steps_mbps:
        record["front"] = front_points(scenario, plan.front or [plan.positions], plan.kinds)
        record["figures"]["hypervolume"] = hypervolume(record["front"], scenario.count)
    return record


def thinned(curve: Sequence[tuple[float, ...]]) -> list[tuple[float, ...]]:
    rows = np.unique(np.linspace(0, len(curve) - 1, min(len(curve), _CURVE_POINTS)).round().astype(int))
    return [curve[row] for row in rows]
