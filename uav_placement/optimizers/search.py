"""What an optimizer is given, and what it gives back."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.evaluator import Evaluation
from uav_placement.model.scenario import Scenario

INTERFERENCE = "interference"
History = list[tuple[int, float, float]]  # evaluations, seconds, best objective
_PAIRS_BETWEEN_CLOCKS = 3_000_000  # of a UAV and a user: a few hundredths of a second
# What a search's time limit counts. A study puts CPU time here, so that a busy computer takes nothing from a run.
CLOCK: ContextVar[Callable[[], float]] = ContextVar("clock", default=time.perf_counter)


@dataclass
class Search:
    """One run of an optimizer: the problem, its random generator and its budget."""

    scenario: Scenario
    rng: np.random.Generator
    time_limit_s: float = math.inf
    max_evaluations: float = math.inf
    warm_start: Floats | None = None
    evaluations: int = 0
    history: History = field(default_factory=list)
    diversity: list[tuple[int, float]] = field(default_factory=list)  # evaluations, metres from the swarm's centroid
    warm_kinds: Ints | None = None  # for each row of `warm_start`, an index in `Scenario.kinds`
    _clock: Callable[[], float] = field(default_factory=CLOCK.get)
    _started: float = field(default_factory=lambda: CLOCK.get()())

    @property
    def elapsed_s(self) -> float:
        return self._clock() - self._started

    @property
    def exhausted(self) -> bool:
        return self.evaluations >= self.max_evaluations or self.elapsed_s >= self.time_limit_s

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return max(self.evaluations / self.max_evaluations, self.elapsed_s / self.time_limit_s)

    def record(self, objective: float) -> None:
        """Note the objective of a plan, for convergence plots. Only improvements are kept."""
        if not self.history or objective > self.history[-1][2]:
            self.history.append((self.evaluations, self.elapsed_s, objective))

    def spend(self, objective: Callable[[Floats], Floats], candidates: Floats) -> Floats:
        """Score and record as many candidates as the budget allows, but at least the first. The rest get −inf."""
        scores = np.full(len(candidates), -np.inf)
        affordable = int(min(len(candidates), max(self.max_evaluations - self.evaluations, 1)))
        uavs = max(candidates[0].size // 3, 1)
        step = max(_PAIRS_BETWEEN_CLOCKS // (uavs * (len(self.scenario.users) + uavs)), 1)
        for first in range(0, affordable, step):
            last = min(first + step, affordable)
            scores[first:last] = objective(candidates[first:last])
            self.evaluations += last - first
            if self.exhausted:
                break
        self.record(float(scores.max()))
        return scores

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Within the block, the budget is this share of what is left."""
        limits, now_s = (self.max_evaluations, self.time_limit_s), self.elapsed_s
        self.max_evaluations = self.evaluations + max(np.floor(share * (limits[0] - self.evaluations) + 1e-9), 1)
        self.time_limit_s = now_s + share * (limits[1] - now_s)
        try:
            yield
        finally:
            self.max_evaluations, self.time_limit_s = limits


@dataclass(frozen=True, eq=False)
class Solution:
    positions: Floats  # rows of x, y, z; at most `scenario.count`
    upper_bound: float | None = None  # a proven limit on coverage at mean signal
    notes: tuple[str, ...] = ()  # for the user, such as the limit that binds
    front: tuple[Floats, ...] = ()  # the positions of every plan on a Pareto front
    metrics: dict[str, float] = field(default_factory=dict)  # the optimizer's own figures, added to the evaluator's
    evaluation: Evaluation | None = None  # what `evaluate` gave for these positions, to save doing it again
    limit_notes: tuple[str, ...] = ()  # those of `notes` that say who is left out, and by which limit
    expected_upper_bound: float | None = None  # a proven limit on expected coverage
    kinds: Ints | None = None  # for each position, an index in `Scenario.kinds`, if that has any


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True)
class Optimizer:
    """`run` gets the search and an instance of the dataclass `options`. The limits hold when the user gives none."""

    run: Callable[[Search, Any], Solution]
    options: type = NoOptions
    time_limit_s: float = math.inf
    evaluations: float = math.inf
    # What it cannot plan for, each with the reason: a link's name, `INTERFERENCE` for all links that have it, or
    # one of `crews.KINDS`, `TOWERS` and `GATEWAYS`.
    refuses: dict[str, str] = field(default_factory=dict)
    splits_rows: bool = False  # if not, rows that are large beside a UAV's capacity reach it in pieces
    knows: tuple[str, ...] = ()  # of `KINDS`, `TOWERS` and `GATEWAYS`; it refuses the others, as it would overlook them
