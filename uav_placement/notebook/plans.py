"""The public `solve` and `read_plan`, whose plans draw themselves and give their stations and users as frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from uav_placement.files.mission import Mission
from uav_placement.files.records import plans
from uav_placement.files.terminal import printable
from uav_placement.fleet import planning
from uav_placement.fleet.fleet_settings import FleetScenario
from uav_placement.fleet.given_plans import evaluate_flyable
from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.errors import InputError
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED
from uav_placement.model.site.origin import Origin
from uav_placement.notebook.showing import Drawn, frame
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import Plan
from uav_placement.sim.mobility import mission_crowd

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ShownPlan(planning.FleetPlan, Drawn):
    scenario: FleetScenario = field(kw_only=True)
    stated_names: Sequence[str] = ()  # of the vehicles, in a plan that was read

    def __repr__(self) -> str:
        return f"<Plan of {len(self.positions)} stations, expected coverage {self.evaluation.expected_coverage:.1%}>"

    @property
    def stations(self) -> "DataFrame":
        return frame(plans.station_rows(self.scenario, self._stations, self.evaluation))

    @property
    def users(self) -> "DataFrame":
        users, origin = self.scenario.users, self.scenario.origin
        columns: dict[str, Any] = {"id": users.ids or [str(row + 1) for row in range(len(users))]}
        columns |= {"x": users.xy[:, 0], "y": users.xy[:, 1]}
        if origin:
            columns["lat"], columns["lon"] = origin.to_lat_lon(*users.xy.T)
        names = [station.name for station in self._stations] + [tower.name for tower in self.scenario.towers]
        served_by = [None if cell == UNSERVED else names[cell] for cell in self.evaluation.serving.tolist()]
        columns |= {"weight": users.weight, "demand_mbps": users.demand_mbps, "priority": users.priorities}
        return frame(columns | {"served_by": served_by, "chance": self.evaluation.chance})

    def figure(self) -> "Figure":
        from uav_placement.report.plan_map import scenario_map

        return scenario_map(self.scenario, self, names=self.stated_names)

    @cached_property
    def _stations(self) -> list[planning.Station]:
        return planning.stations_of(self.scenario, self.positions, self.stated_names, kinds=self.kinds)


@dataclass(frozen=True, eq=False, repr=False)
class ReadPlan(plans.StoredPlan, Drawn):
    """A plan's file has neither the area nor the users' places. With its mission, it is scored and drawn in full."""

    scored: ShownPlan | None = None

    def __repr__(self) -> str:
        return repr(self.scored) if self.scored else f"<Plan of {len(self.positions)} stations, read from a file>"

    @property
    def stations(self) -> "DataFrame":
        if self.scored:
            return self.scored.stations
        rows = zip(self.names, self.positions.tolist(), self.document["uavs"], strict=True)
        return frame([{"name": name, "x": x, "y": y, "z": z} | uav | {"name": name} for name, (x, y, z), uav in rows])

    @property
    def users(self) -> "DataFrame":
        if self.scored is None:
            raise InputError("a plan's file does not hold its users; read it with read_plan(path, mission=mission)")
        return self.scored.users

    def figure(self) -> "Figure":
        if self.scored:
            return self.scored.figure()
        from uav_placement.report import drawing, palette

        figure = drawing.new_figure(6.5, 6)
        axes = figure.subplots()
        axes.scatter(self.positions[:, 0], self.positions[:, 1], 80, palette.UAV, marker="^")
        for name, (x, y, z) in zip(self.names, self.positions.tolist(), strict=True):
            above = {"xytext": (0, 17), "textcoords": "offset points"}
            drawing.write_label(axes, f"{printable(name)[:40]}\nz = {z:.0f} m", (x, y), "black", **above)
        axes.margins(0.15)
        axes.set(aspect="equal", adjustable="datalim", xlabel="East (m)", ylabel="North (m)")
        axes.set_title("Read it with mission= to see the area and the users", fontsize=9)
        return figure


def solve(
    scenario: Scenario,
    settings: PlannerSettings | None = None,
    warm_start: Floats | None = None,
    *,
    warm_kinds: Ints | None = None,
) -> Plan:
    """Place the UAVs, for a mission where its fleet can fly them. `warm_start` holds the current plan's positions."""
    plan = planning.solve(scenario, settings, warm_start, warm_kinds=warm_kinds)
    return ShownPlan(**vars(plan), scenario=scenario) if isinstance(scenario, FleetScenario) else plan


def read_plan(path: str | Path, origin: Origin | None = None, *, mission: Mission | None = None) -> ReadPlan:
    """Anyone's plan. With a `mission`, it is scored for that mission's users, as the command `evaluate` does."""
    stored = plans.read_plan(path, origin or (mission.origin if mission else None))
    if mission is None:
        return ReadPlan(**vars(stored))
    if objection := plans.origin_objection(stored, mission.origin):
        raise InputError(f"{path}: {objection}")
    seed = stored.seed_for(mission)
    mission = mission.seeded(seed)
    crowd = mission_crowd(mission, seed)
    scenario = mission.scenario(crowd.at(0.0) if crowd else None)
    stations = planning.stations_of(scenario, stored.positions, stored.stated_names)
    scored = ShownPlan(
        printable(str(stored.document.get("optimizer", "unknown"))),
        seed,
        0.0,
        stored.positions,
        evaluate_flyable(planning.with_stand_off(scenario), stations),
        kinds=np.array([each.kind for each in stations], dtype=int) if scenario.kinds else None,
        scenario=scenario,
        stated_names=stored.stated_names,
    )
    return ReadPlan(**vars(stored), scored=scored)
