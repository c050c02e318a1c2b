"""Asks a policy, and checks its answer. This runs in the policy's process, so that only plain numbers leave it."""

import os
import pickle
import random
import time
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from uav_placement.fleet.dispatch.stations.assignment import OUT_OF_REACH_M, least_travel
from uav_placement.fleet.policies.choice import Choice
from uav_placement.fleet.policies.limits import FARTHEST_M
from uav_placement.fleet.policy import Policy, Situation
from uav_placement.model.arrays import Point3
from uav_placement.model.errors import RunError
from uav_placement.model.plug_ins import blamed, defined_at, one_line
from uav_placement.optimizers.solve import Plan

Stations = dict[int, Point3]  # by their rows

_LONGEST_TIMEOUT_S = 86_400.0
_NICENESS = 5
_hosted: dict[str, Any] = {}  # in a child process: its policy, and the last scenario


class Decision(NamedTuple):
    stations: Stations | None = None  # None keeps them
    period_s: float | None = None
    timeout_s: float = Policy.timeout_s
    cpu_s: float = 0.0


def as_stations(answer: Any, count: int) -> Stations:
    """Raises `ValueError`, with a phrase for what came in their place."""
    try:
        rows = np.asarray(answer)
    except Exception as error:
        raise ValueError(f"something that is no table of numbers: {one_line(str(error))}") from None
    if rows.dtype.kind not in "fiu":
        raise ValueError(f"{one_line(repr(answer))[:60]} in place of numbers")
    if rows.shape != (0,) and (rows.ndim != 2 or rows.shape[1] != 3):
        raise ValueError(f"the shape {rows.shape} in place of rows of x, y, z")
    if len(rows) > count:
        raise ValueError(f"{len(rows)} stations, but fleet.count is {count}")
    rows = rows.astype(float).reshape(-1, 3)
    if not np.isfinite(rows).all():
        raise ValueError(f"NaN or an infinite number in row {np.isfinite(rows).all(axis=1).argmin()}")
    return {row: (x, y, z) for row, (x, y, z) in enumerate(rows.clip(-FARTHEST_M, FARTHEST_M).tolist())}


def _shared_out(plan: Plan, situation: Situation) -> Stations:
    """A plan's rows are in no order, so each goes to a station of its kind, for the least travel in all."""
    places = list(as_stations(plan.positions, len(situation.names)).values())
    surcharges_m = np.zeros((len(situation.names), len(places)))
    if situation.kinds is not None and plan.kinds is not None:
        surcharges_m += OUT_OF_REACH_M * np.not_equal.outer(situation.kinds, plan.kinds)
    return {row: places[column] for row, column in least_travel(situation.stations, places, surcharges_m)}


def decide(what: str, module: str, policy: Policy, situation: Situation) -> Decision:
    """Raises `RunError`, which says where in the package of `module` the policy has failed."""
    started_s = time.process_time()
    with blamed(f"{what} failed", module):
        answer = policy.decide(situation)
    cpu_s = time.process_time() - started_s
    try:
        if isinstance(answer, Plan):
            stations: Stations | None = _shared_out(answer, situation)
        else:
            stations = None if answer is None else as_stations(answer, len(situation.names))
    except ValueError as error:
        raise RunError(f"{what} returned {error}{defined_at(policy.decide)}") from None
    return timing(what, policy)._replace(stations=stations, cpu_s=cpu_s)


def timing(what: str, policy: Policy) -> Decision:
    def seconds(name: str) -> float:
        value = getattr(policy, name)
        if not (isinstance(value, Real) and float(value) > 0):
            raise RunError(f"{what} has a {name} of {one_line(repr(value))}, which must be a number above 0")
        return float(value)

    period_s = None if policy.period_s is None else seconds("period_s")
    return Decision(None, period_s, min(seconds("timeout_s"), _LONGEST_TIMEOUT_S))


def host(what: str, choice: Choice, seed: int, is_live: bool) -> Decision:
    """The first call in a child process."""
    if is_live:
        os.nice(_NICENESS)  # the planner and the bridges go first
    random.seed(seed)
    np.random.seed(seed % 2**32)
    _hosted.update(module=choice.module, policy=choice.make(seed))
    return timing(what, _hosted["policy"])


def decide_hosted(what: str, request: bytes) -> Decision:
    """The request has a scenario's changed fields in its place, except for the first time."""
    fields, scenario = pickle.loads(request)
    _hosted["scenario"] = replace(_hosted["scenario"], **scenario) if isinstance(scenario, dict) else scenario
    return decide(what, _hosted["module"], _hosted["policy"], Situation(scenario=_hosted["scenario"], **fields))
