"""Turns the arguments of `compare`, from the command line or from Python, into a study."""

from collections.abc import Callable, Sequence
from pathlib import Path

from uav_placement.files.mission import Mission
from uav_placement.model.errors import InputError
from uav_placement.sim.simulated_flight import USUAL_DURATION_S
from uav_placement.study.cases import load_cases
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
    cases = load_cases(missions, links)
    # As floats, so that 20 from Python and 20.0 from the command line resume each other.
    flight_s, limit_s = float(duration_s or USUAL_DURATION_S), time_limit_s and float(time_limit_s)
    if policies:
        return lambda runner: compare_policies(runner, cases, policies, seeds, flight_s)
    return lambda runner: compare_optimizers(runner, cases, optimizers, seeds, evaluations, limit_s)
