"""Turns the arguments of `compare`, from the command line or from Python, into a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from uav_placement.files.mission import Mission
from uav_placement.model.errors import InputError
from uav_placement.optimizers.registry import optimizer_names
from uav_placement.sim.simulated_flight import USUAL_DURATION_S
from uav_placement.study.cases import listed, load_cases
from uav_placement.study.compare_optimizers import compare_optimizers
from uav_placement.study.compare_policies import compare_policies
from uav_placement.study.findings import Findings
from uav_placement.study.runner import Runner


def prepare(
    missions: Sequence[str | Path | Mission],
    optimizers: Sequence[str],
    policies: Sequence[str],
    links: Sequence[str],
    seeds: Sequence[int],
    evaluations: int | None,
    time_limit_s: float | None,
    duration_s: float | None,
    labels: Mapping[str, str],
) -> Callable[[Runner], Findings]:
    if optimizers and policies:
        raise InputError("compare either optimizers or policies, not both at once")
    if policies and (evaluations or time_limit_s):
        raise InputError(
            "a budget of evaluations or time is for optimizers; policies get the same duration. "
            "To limit the built-in policies' solves, set the mission's 'planner.evaluations'"
        )
    if duration_s and not policies:
        raise InputError("a duration is for flights, so name the policies to fly, as in --policies follow static")
    cases = [replace(case, labels=labels) for case in load_cases(missions, links)]
    methods = listed(policies or optimizers or optimizer_names())
    _check_labels(labels, methods, listed(links), list(dict.fromkeys(case.name for case in cases)))
    # As floats, so that 20 from Python and 20.0 from the command line resume each other.
    flight_s, limit_s = float(duration_s or USUAL_DURATION_S), time_limit_s and float(time_limit_s)
    if policies:
        return lambda runner: compare_policies(runner, cases, policies, seeds, flight_s, labels)
    return lambda runner: compare_optimizers(runner, cases, optimizers, seeds, evaluations, limit_s, labels)


def _check_labels(labels: Mapping[str, str], *groups: Sequence[str]) -> None:
    known = [name for names in groups for name in names]
    for name, label in labels.items():
        if name not in known:
            raise InputError(f"label: {name!r} is not in this comparison, which has {', '.join(map(repr, known))}")
        if not (isinstance(label, str) and label.strip()):
            raise InputError(f"label: expected a text for {name!r}, got {label!r}")
        rivals = (other for names in groups if name in names for other in names if other != name)
        if twin := next((other for other in rivals if labels.get(other, other) == label), None):
            raise InputError(f"label: {name!r} and {twin!r} would both be shown as {label!r}")
