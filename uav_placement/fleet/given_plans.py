"""A plan from a file: what it is worth as far as it can be flown, and whether a flight may take it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uav_placement.fleet.fleet_settings import FleetScenario
from uav_placement.fleet.planning import (
    NOTABLE_MOVE_M,
    Station,
    as_rows,
    explained,
    inside_the_margins,
    refuse_unflyable,
    stations_of,
)
from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import Evaluation, broken_limits, evaluate
from uav_placement.model.scenario import Objective, Scenario
from uav_placement.model.schema import suggestion
from uav_placement.model.serving import UNSERVED
from uav_placement.optimizers.auto.binding_limits import LeftOut
from uav_placement.optimizers.solve import Plan


def evaluate_flyable(scenario: Scenario, stations: Sequence[Station]) -> Evaluation:
    """A station that cannot be flown serves nobody, but the limits are those that the whole plan breaks."""
    positions, kinds = as_rows(stations)
    rows = [row for row, station in enumerate(stations) if not station.objection]
    part = evaluate(scenario, positions[rows], kinds[rows])
    figures = {key: dict(zip(rows, values, strict=True)) for key, values in part.uav_metrics.items()}
    return replace(
        part,
        serving=np.array([*rows, *range(len(stations), len(stations) + len(scenario.towers)), UNSERVED])[part.serving],
        violations=tuple(map(str, broken_limits(scenario, positions, kinds))),
        uav_metrics={key: [values.get(row) for row in range(len(stations))] for key, values in figures.items()},
    )


def left_out_by(scenario: FleetScenario, plan: Plan, stated: object) -> tuple[LeftOut, ...]:
    """`stated` is what the plan's file says of them.

    Only the search that made the plan can tell that a limit is to blame, and not the choice of stations.
    """
    return tuple(
        each._replace(reason="no station of this plan serves them")
        if each.cause == "limits" and each.reason not in str(stated)
        else each
        for each in explained(scenario, plan, ()).left_out
    )


def approved(scenario: FleetScenario, positions: Floats, names: Sequence[str]) -> tuple[dict[str, Point3], list[str]]:
    """Each vehicle's station, and what had to be changed. Raises `InputError` for a plan that cannot be flown."""
    known = [vehicle.name for vehicle in scenario.fleet.roster]
    for row, name in enumerate(names):
        if name and name not in known:
            raise InputError(
                f"the mission has no vehicle named {name!r}; {suggestion(name, known)}", f"uavs[{row}].name"
            )
        if name and name in names[:row]:
            raise InputError(f"{name} has two stations", f"uavs[{row}].name")
    if len(positions) == 0:
        raise InputError("it holds no station")
    stations = stations_of(scenario, positions, names)
    refuse_unflyable(replace(scenario, objective=Objective()), stations)
    moved = inside_the_margins(scenario, *as_rows(stations))
    if len(moved) < len(positions):
        raise InputError(
            "the plan is not fit to fly: its stations have no room inside the flight's margins; plan again"
        )
    flown = stations_of(scenario, moved, [station.name for station in stations])
    refuse_unflyable(replace(scenario, objective=Objective()), flown)
    notes = [
        f"{new.name}'s station is moved by {move_m:.1f} m, to keep the flight's margins"
        for old, new in zip(stations, flown, strict=True)
        if (move_m := math.dist(old.position, new.position)) > NOTABLE_MOVE_M
    ]
    return {station.name: station.position for station in flown}, notes
