"""Optimizers on the same users and the same budget."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from uav_placement.model.errors import InputError, RunError
from uav_placement.model.plug_ins import name_and_options
from uav_placement.optimizers.registry import find_optimizer, optimizer_names
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import check_planner, with_optimizer
from uav_placement.study import plots
from uav_placement.study.cases import Case, listed, with_options
from uav_placement.study.comparison import Comparison, Measure, Terms
from uav_placement.study.findings import Findings
from uav_placement.study.runner import Runner
from uav_placement.study.trials import budgeted, column, counts_evaluations, seeded_scenario, trial

_RESULTS = {
    "objective": Measure("Objective", 4),
    "hypervolume": Measure("Hypervolume", 3),
    "priority_score": Measure("Score by priority (%)", 1, 100),
    "expected_coverage": Measure("Expected coverage (%)", 1, 100),
    "coverage": Measure("Coverage (%)", 1, 100),
    "cell_rule_coverage": Measure("By its own rule (%)", 1, 100),
    "uavs": Measure("UAVs", 1),
}
_COSTS = {
    "evaluations": Measure("Evaluations", 0),
    "cpu_time_s": Measure("CPU time (s)", 3),
    "solve_time_s": Measure("Wall time (s)", 3),
    "budget_used": Measure("Budget used (%)", 0, 100),
}
_USUAL_TIME_LIMIT_S = 1.0
_TIME_TOLERANCE = 0.05  # a search looks at the clock only between its steps
_ON_THE_WALL_CLOCK = "branch_and_cut"  # HiGHS can be given no other


def compare_optimizers(
    runner: Runner,
    cases: Sequence[Case],
    optimizers: Sequence[str],
    seeds: Sequence[int],
    evaluations: int | None = None,
    time_limit_s: float | None = None,
    labels: Mapping[str, str] | None = None,
) -> Findings:
    """Each of `optimizers` is NAME or NAME:KEY=VALUE,KEY=VALUE. With none, it compares all."""
    comparison = Comparison("optimizer", seeds, _RESULTS, _COSTS, ("hypervolume", "objective"), labels)
    findings, tasks, budgets = comparison.findings, {}, {}
    entrants: dict[Case, dict[str, PlannerSettings]] = {}
    names = [label for label in listed(optimizers or optimizer_names()) if _loads(findings, label)]
    for case in cases:
        scenarios, entrants[case] = {seed: seeded_scenario(case.mission, seed) for seed in seeds}, {}
        for label in names:
            check_planner(settings := _settings(case.mission.planner, label))
            try:
                check_planner(settings, scenarios[seeds[0]])
                entrants[case][label] = settings
            except InputError as refusal:
                findings.remarks.append(f"{case.title}: {refusal}.")
        budgets[case] = budget = budgeted(case.mission.planner, evaluations, time_limit_s)
        all_count = all(counts_evaluations(each.optimizer) for each in entrants[case].values())
        if not (evaluations or time_limit_s or all_count):
            budgets[case] = budget = PlannerSettings(time_limit_s=budget.time_limit_s or _USUAL_TIME_LIMIT_S)
        on_budget = partial(replace, evaluations=budget.evaluations, time_limit_s=budget.time_limit_s)
        tasks[case] = {
            label: [
                trial(scenario, on_budget(each), seed, title=f"{case.title}, {label}")
                for seed, scenario in scenarios.items()
            ]
            for label, each in entrants[case].items()
        }
    if not any(tasks.values()):
        raise InputError(f"nothing to compare: {findings.remarks[-1]}")
    for name in names:
        _show_inherited(comparison, name, {case: each[name] for case, each in entrants.items() if name in each})

    for case, all_runs in comparison.run(runner, tasks).items():
        terms = _audit(all_runs, {label: each.optimizer for label, each in entrants[case].items()}, budgets[case])
        terms.labels = comparison.labels
        if not (runs := comparison.report(case, all_runs, terms)):
            continue
        shown = {terms.marked(label): records for label, records in runs.items()}
        uncounted = set(map(terms.marked, terms.own_units))
        findings.pictures[f"{case.stem}-convergence"] = plots.convergence(shown, uncounted)
        if any(record["diversity"] for records in runs.values() for record in records):
            findings.pictures[f"{case.stem}-diversity"] = plots.diversity(shown)
        if case.mission.radio.model.rate_steps_mbps:
            findings.pictures[f"{case.stem}-fronts"] = plots.fronts(shown)
    return comparison.finished()


def _loads(findings: Findings, label: str) -> bool:
    """An optimizer that lacks its library is left out, with the reason."""
    try:
        find_optimizer(name_and_options(label, "--optimizers")[0])
    except RunError as error:
        findings.remarks.append(f"{label} is left out, as {error}")
        return False
    return True


def _settings(planner: PlannerSettings, label: str) -> PlannerSettings:
    """The label's options go on top of those that the optimizer takes from the mission."""
    name, options = name_and_options(label, "--optimizers")
    settings = with_optimizer(planner, name)
    return replace(settings, options=settings.options | options)


def _show_inherited(comparison: Comparison, name: str, settings: Mapping[Case, PlannerSettings]) -> None:
    """A name that leaves out the options from the mission would pass for the optimizer's defaults."""
    given = name_and_options(name, "--optimizers")[1]
    whole = {
        case.name: with_options(name, {key: value for key, value in each.options.items() if key not in given})
        for case, each in settings.items()
    }
    comparison.findings.remarks += [
        f"With the options in {mission}, {name} is {text}." for mission, text in whole.items() if text != name
    ]
    if texts := set(whole.values()):
        comparison.labels.setdefault(name, texts.pop() if len(texts) == 1 else f"{name} (each mission's options)")


def _audit(runs: plots.Runs, optimizers: dict[str, str], budget: PlannerSettings) -> Terms:
    """Finds whose budget was not the others', and notes in each record the share that it used."""
    most, limit_s = budget.evaluations or math.inf, budget.time_limit_s or math.inf
    limits = (budget.evaluations and f"{most:,} evaluations", budget.time_limit_s and f"{limit_s:g} s of CPU time")
    terms = Terms(f"The budget of a run is {' or '.join(limit for limit in limits if limit)}.")
    for label, all_records in runs.items():
        if not (records := [record for record in all_records if "error" not in record]):
            continue
        counted, cpu_s, wall_s = (column(records, each) for each in ("evaluations", "cpu_time_s", "solve_time_s"))
        if not (counts_evaluations(optimizers[label]) and counted.all()):
            terms.own_units.add(label)
        used = (counted / most).clip(cpu_s / limit_s)
        for record, share in zip(records, used.tolist(), strict=True):
            record["figures"] |= {"budget_used": share, "counts_evaluations": label not in terms.own_units}
        overruns = (counted > most) | (cpu_s > limit_s * (1 + _TIME_TOLERANCE))
        starved = (wall_s >= limit_s) & (cpu_s < limit_s * (1 - 2 * _TIME_TOLERANCE))
        if budget.evaluations and label in terms.own_units:
            terms.unequal[label] = "does not count the plans that it scores, so only a time limit is fair to it"
            terms.may_have_had_less = True
        elif optimizers[label] == _ON_THE_WALL_CLOCK and starved.any():
            terms.unequal[label] = f"may have had less in {starved.sum()} runs, because the computer was busy"
            terms.may_have_had_less = True
        elif overruns.any():
            excess = f"by up to {100 * (used.max() - 1):.0f} %"
            terms.unequal[label] = f"overran in {overruns.sum()} of {len(records)} runs, {excess}"
    return terms
