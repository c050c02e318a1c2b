"""Runs any optimizer, makes its answer keep the hard limits, and scores it."""

import math
import time
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from importlib import import_module
from typing import NamedTuple

import numpy as np

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.evaluator import Evaluation, evaluate
from uav_placement.model.plug_ins import blamed, one_line
from uav_placement.model.radio.propagation import diffraction_db
from uav_placement.model.scenario import Scenario
from uav_placement.model.schema import build
from uav_placement.optimizers import merging
from uav_placement.optimizers.crews import what_is_mixed
from uav_placement.optimizers.guarded import GuardedSettings, call_apart, end_process, runs_apart, unguarded
from uav_placement.optimizers.registry import BUILT_IN, OPTIMIZERS, find_optimizer, module_name
from uav_placement.optimizers.repair import legal_rows
from uav_placement.optimizers.search import INTERFERENCE, Search, Solution
from uav_placement.optimizers.settings import PlannerSettings

# The model imports these where it needs them, which inside a search would eat much of a short time limit.
_LOADED_ON_FIRST_USE = ("scipy.optimize", "scipy.sparse.csgraph", "scipy.special")
_MERGED_TIME_FACTOR = 8  # of an optimizer's default, for a crowd that takes seconds only to read
_Limits = tuple[float, float]  # seconds and evaluations


@dataclass(frozen=True, eq=False)
class Plan:
    optimizer: str
    seed: int
    solve_time_s: float
    positions: Floats
    evaluation: Evaluation
    upper_bound: float | None = None  # on the share of the people; none where their priorities differ
    notes: tuple[str, ...] = ()
    front: tuple[Floats, ...] = ()
    evaluations: int = 0
    history: tuple[tuple[int, float, float], ...] = ()  # as in `Search`
    diversity: tuple[tuple[int, float], ...] = ()
    limit_notes: tuple[str, ...] = ()  # as in `Solution`
    expected_upper_bound: float | None = None
    kinds: Ints | None = None  # for each position, an index in `Scenario.kinds`
    worth_bound: float | None = None  # where priorities differ, on `evaluation.served_worth`
    expected_worth_bound: float | None = None

    @property
    def covers_most(self) -> bool:
        """Whether it is proven that no plan is worth more at mean signal."""
        bound = self.upper_bound if self.worth_bound is None else self.worth_bound
        return bound is not None and self.evaluation.served_worth >= bound - 1e-8


class _Stations(NamedTuple):
    positions: Floats
    kinds: Ints


def check_planner(settings: PlannerSettings, scenario: Scenario | None = None) -> None:
    """Raise `InputError` for an unknown optimizer, a wrong option, or a problem that the optimizer cannot plan for.

    For a plug-in in flight, this checks only the name, since the planner may not wait. `check_apart` does the rest.
    """
    if runs_apart(settings):
        OPTIMIZERS.entry_point(settings.optimizer)
        return
    optimizer = find_optimizer(settings.optimizer)
    build(optimizer.options, settings.options, "planner.options")
    if scenario is None:
        return
    radio, refuses = scenario.radio, optimizer.refuses
    if reason := refuses.get(radio.link) or (radio.model.shared and refuses.get(INTERFERENCE)):
        raise InputError(f"{settings.optimizer} cannot plan for the {radio.link} link: {reason}")
    for what in what_is_mixed(scenario):
        if what in refuses or what not in optimizer.knows:
            reason = refuses.get(what, "its method is for like vehicles alone, with at most one gateway of no capacity")
            raise InputError(f"{settings.optimizer} cannot plan for {what}: {reason}; auto can")


def check_apart(settings: PlannerSettings, scenario: Scenario) -> None:
    """All of `check_planner`, before a flight."""
    if runs_apart(settings):
        try:
            call_apart(_check_in_the_child, replace(settings, time_limit_s=1.0), scenario)
        finally:
            end_process(settings.optimizer)  # the planner starts its own
    else:
        check_planner(settings, scenario)


def with_optimizer(settings: PlannerSettings, name: str) -> PlannerSettings:
    """The settings for another optimizer, which keeps those of the options that it knows.

    `auto` counts its work in its own unit, so a number of evaluations does not carry over to it or from it.
    """
    if name == settings.optimizer:
        return settings
    evaluations = None if "auto" in (name, settings.optimizer) else settings.evaluations
    settings = replace(settings, optimizer=name, evaluations=evaluations)
    if isinstance(settings, GuardedSettings) and runs_apart(settings):
        return replace(settings, has_others_options=True)
    return _with_known_options(settings)


def _with_known_options(settings: PlannerSettings) -> PlannerSettings:
    known = {option.name for option in fields(find_optimizer(settings.optimizer).options)}
    return replace(settings, options={key: value for key, value in settings.options.items() if key in known})


def solve(
    scenario: Scenario,
    settings: PlannerSettings | None = None,
    warm_start: Floats | None = None,
    *,
    warm_kinds: Ints | None = None,
    crowd_limits: merging.CrowdLimits = merging.USUAL_LIMITS,
) -> Plan:
    """Place the UAVs. `warm_start` holds the positions of the current plan, and `warm_kinds` their kinds."""
    settings = settings or PlannerSettings()
    if runs_apart(settings):
        return _solve_apart(scenario, settings, warm_start, warm_kinds)
    check_planner(settings, scenario)
    optimizer = find_optimizer(settings.optimizer)
    is_merged = bool(scenario.count and scenario.users.total_weight) and crowd_limits.are_exceeded_by(scenario)
    limits = (optimizer.time_limit_s * (_MERGED_TIME_FACTOR if is_merged else 1), optimizer.evaluations)
    if settings.time_limit_s or settings.evaluations:
        limits = (settings.time_limit_s or math.inf, settings.evaluations or math.inf)
    warm = None
    if warm_start is not None and len(warm_start):
        positions = np.asarray(warm_start, dtype=float).reshape(-1, 3)
        warm = _Stations(positions, scenario.kinds_or_first(len(positions), warm_kinds))
    _warm_up(scenario)
    by_worth = scenario.by_worth()
    if is_merged:
        plan = _solve_merged(by_worth, settings, limits, warm, crowd_limits.squares)
    else:
        plan = _search(by_worth, settings, limits, warm)
    return plan if by_worth is scenario else _in_people(scenario, plan)


def _solve_apart(
    scenario: Scenario, settings: PlannerSettings, warm_start: Floats | None, warm_kinds: Ints | None
) -> Plan:
    """The plug-in may have changed the child's copy of the problem, so its answer is repaired and scored here."""
    started_s = time.perf_counter()
    solution = call_apart(_solve_in_the_child, settings, scenario, warm_start, warm_kinds)
    positions, kinds = _checked(settings.optimizer, solution, scenario)
    positions, rows, repairs = legal_rows(scenario, positions, kinds)
    return Plan(
        settings.optimizer,
        settings.seed,
        time.perf_counter() - started_s,
        positions,
        evaluate(scenario, positions, kinds[rows]),
        notes=(*solution.notes, *repairs),
        kinds=kinds[rows] if scenario.kinds else None,
    )


def _in_the_child(settings: GuardedSettings) -> PlannerSettings:
    return _with_known_options(unguarded(settings)) if settings.has_others_options else unguarded(settings)


def _check_in_the_child(settings: GuardedSettings, scenario: Scenario) -> None:
    check_planner(_in_the_child(settings), scenario)


def _solve_in_the_child(
    settings: GuardedSettings, scenario: Scenario, warm_start: Floats | None, warm_kinds: Ints | None
) -> Solution:
    plan = solve(scenario, _in_the_child(settings), warm_start, warm_kinds=warm_kinds)
    return Solution(plan.positions, notes=tuple(one_line(str(note)) for note in _own_notes(plan)), kinds=plan.kinds)


def _in_people(scenario: Scenario, plan: Plan) -> Plan:
    """A plan that was made by worth, with its figures and its notes about the real people."""
    evaluation = evaluate(scenario, plan.positions, plan.kinds)
    if len(evaluation.by_priority) > 1:
        bounds = {"worth_bound": plan.upper_bound, "expected_worth_bound": plan.expected_upper_bound}
        plan = replace(plan, upper_bound=None, expected_upper_bound=None, **bounds)  # type: ignore[arg-type]
    limit_notes = _limit_notes(scenario, plan, evaluation) if plan.limit_notes else ()
    return replace(plan, evaluation=evaluation, notes=(*_own_notes(plan), *limit_notes), limit_notes=limit_notes)


def _solve_merged(
    scenario: Scenario, settings: PlannerSettings, limits: _Limits, warm: _Stations | None, squares: int
) -> Plan:
    """Searches the whole crowd coarsely, then a part of it closely. The real crowd decides between the plans."""
    started_s = time.perf_counter()
    time_limit_s, evaluations = limits
    halves = (time_limit_s / 2, max(evaluations / 2, 1))
    users = merging.servable_users(scenario)
    whole = merging.stand_in(scenario, users, squares)
    first = _search(whole.scenario, settings, halves, warm)
    part = merging.stand_in(scenario, merging.worth_a_closer_look(scenario, users, first.positions, squares), squares)
    so_far = _Stations(first.positions, scenario.kinds_or_first(len(first.positions), first.kinds))
    second = _search(part.scenario, settings, halves, so_far if len(first.positions) else None)

    candidates = [(second.positions, second.kinds, _own_notes(second))]
    if scenario.kinds or not np.array_equal(first.positions, second.positions):
        candidates.append((first.positions, first.kinds, _own_notes(first)))
    if warm is not None:
        positions, rows, notes = legal_rows(scenario, *warm)
        candidates.append((positions, warm.kinds[rows] if scenario.kinds else None, notes))
    scored = ((*each, evaluate(scenario, *each[:2])) for each in candidates)
    positions, kinds, notes, evaluation = max(scored, key=lambda each: each[3].objective)
    plan = Plan(settings.optimizer, settings.seed, 0.0, positions, evaluation, kinds=kinds)
    limit_notes = _limit_notes(scenario, plan, evaluation)
    spent, elapsed_s = first.evaluations + second.evaluations, time.perf_counter() - started_s
    return replace(
        plan,
        solve_time_s=elapsed_s,
        notes=(merging.merging_note(whole, part), *notes, *limit_notes),
        evaluations=spent,
        history=((spent, elapsed_s, evaluation.objective),),
        limit_notes=limit_notes,
    )


def _own_notes(plan: Plan) -> tuple[str, ...]:
    """Without those that `_limit_notes` works out again for the real crowd."""
    return tuple(note for note in plan.notes if note not in plan.limit_notes)


def _limit_notes(scenario: Scenario, plan: Plan, evaluation: Evaluation) -> tuple[str, ...]:
    from uav_placement.optimizers.auto.binding_limits import left_out

    covers_most = plan.covers_most or evaluation.coverage >= 1 - 2e-9
    return tuple(map(str, left_out(scenario, plan.positions, evaluation, covers_most=covers_most, kinds=plan.kinds)))


def _search(scenario: Scenario, settings: PlannerSettings, limits: _Limits, warm: _Stations | None) -> Plan:
    optimizer = find_optimizer(settings.optimizer)
    searched = scenario if optimizer.splits_rows else scenario.in_pieces()
    search = Search(searched, np.random.default_rng(settings.seed), *limits)
    search.warm_start, search.warm_kinds = warm or (None, None)
    if scenario.count and scenario.users.total_weight:
        name = settings.optimizer
        options: object = build(optimizer.options, settings.options, "planner.options")
        with nullcontext() if name in BUILT_IN else blamed(f"the optimizer {name!r} failed", module_name(name)):
            solution = optimizer.run(search, options)
    else:
        kept, kinds = warm or (np.empty((0, 3)), np.zeros(0, dtype=int))
        kept, kinds = kept[: scenario.count], kinds[: scenario.count]
        bound = None if scenario.towers else 0.0
        solution = Solution(kept, bound if scenario.users.total_weight else 1.0, kinds=kinds)
    positions, kinds = _checked(settings.optimizer, solution, scenario)
    positions, rows, repairs = legal_rows(scenario, positions, kinds)
    is_scored = searched is scenario and not repairs
    evaluation = (solution.evaluation if is_scored else None) or evaluate(scenario, positions, kinds[rows])
    # A plan scored on the way can beat the finished one: under interference a part of the fleet does.
    history = [entry for entry in search.history if entry[2] <= evaluation.objective + 1e-6]
    if not history or history[-1][2] < evaluation.objective - 1e-6:
        history.append((search.evaluations, search.elapsed_s, evaluation.objective))
    return Plan(
        settings.optimizer,
        settings.seed,
        search.elapsed_s,
        positions,
        replace(evaluation, metrics=solution.metrics | evaluation.metrics),
        solution.upper_bound,
        (*solution.notes, *repairs),
        solution.front,
        search.evaluations,
        tuple(history),
        tuple(search.diversity),
        solution.limit_notes,
        solution.expected_upper_bound if scenario.radio.deviation_db else solution.upper_bound,
        kinds[rows] if scenario.kinds else None,
    )


def _warm_up(scenario: Scenario) -> None:
    for module in _LOADED_ON_FIRST_USE:
        import_module(module)
    corner = np.array([scenario.airspace.bounds[0]])
    diffraction_db(scenario.ground, scenario.radio.model.frequency_hz, corner, corner)
    if not scenario.ground.is_flat:
        from uav_placement.optimizers.auto.annealing import sum_kernel_for

        sum_kernel_for(scenario.ground)


def _checked(name: str, solution: object, scenario: Scenario) -> _Stations:
    if not isinstance(solution, Solution):
        raise RunError(f"the optimizer {name} returned {type(solution).__name__}, not a Solution")
    if not isinstance(solution.notes, tuple | list) or not all(isinstance(note, str) for note in solution.notes):
        raise RunError(f"the optimizer {name} returned notes that are not a tuple of texts")
    try:
        positions = np.asarray(solution.positions, dtype=float)
    except (TypeError, ValueError):
        positions = np.array([np.nan])
    if positions.size and (positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all()):
        raise RunError(f"the optimizer {name} returned positions that are not rows of three finite numbers")
    positions = positions.reshape(-1, 3)
    if not (scenario.kinds and len(positions)):
        return _Stations(positions, np.zeros(len(positions), dtype=int))
    kinds = np.asarray(solution.kinds)
    if kinds.shape != (len(positions),) or not np.isin(kinds, range(len(scenario.kinds))).all():
        raise RunError(f"the optimizer {name} did not return an index in Scenario.kinds for each position")
    return _Stations(positions, kinds.astype(int))
