"""plan.json."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from uav_placement.files.atomic import write_json
from uav_placement.files.mission import Mission, load_mission
from uav_placement.files.mission.zone_list import iso_time, zone_values, zones_that_matter
from uav_placement.files.text import FORMAT, note, read_versioned_json, without_notes
from uav_placement.fleet import planning
from uav_placement.fleet.fleet_settings import FleetScenario
from uav_placement.fleet.given_plans import approved
from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import Evaluation
from uav_placement.model.plug_ins import without_plug_ins
from uav_placement.model.radio.plug_in_link import tables_as_json, tables_from, with_stored
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED
from uav_placement.model.site.origin import Origin
from uav_placement.optimizers.solve import Plan

_SAME_PLACE_M = 1.0


@dataclass(frozen=True, eq=False)
class StoredPlan:
    names: tuple[str, ...]
    positions: Floats
    document: dict[str, Any]  # all of the file

    @property
    def seed(self) -> int | None:
        seed = self.document.get("seed")
        return seed if isinstance(seed, int) and seed >= 0 else None

    def seed_for(self, mission: Mission) -> int:
        """So that a generated crowd is the one that the plan was made for."""
        return mission.planner.seed if self.seed is None else self.seed

    @property
    def stated_names(self) -> list[str]:
        """Empty where the file gives none."""
        uavs = self.document.get("uavs") or [{"name": name} for name in self.names]
        return [name if "name" in uav else "" for name, uav in zip(self.names, uavs, strict=True)]


def write_plan(path: str | Path, plan: Plan, mission: Mission, names: Sequence[str] = ()) -> None:
    """Without `names`, the stations go to the vehicles that the flight would send."""
    scenario, evaluation = mission.scenario(), plan.evaluation
    stations = planning.stations_of(scenario, plan.positions.reshape(-1, 3), names, kinds=plan.kinds)
    headlines = {
        "expected_coverage": evaluation.expected_coverage,
        "expected_upper_bound": plan.expected_upper_bound,
        "coverage": evaluation.coverage,
        "upper_bound": plan.upper_bound,
        "objective": evaluation.objective,
    }
    if evaluation.by_priority:
        headlines |= {
            "expected_priority_score": evaluation.expected_worth,
            "expected_priority_score_bound": plan.expected_worth_bound,
            "priority_score": evaluation.served_worth,
            "priority_score_bound": plan.worth_bound,
        }
    left_out = plan.left_out if isinstance(plan, planning.FleetPlan) else ()
    headlines["stand_off_cost"] = plan.stand_off_cost if isinstance(plan, planning.FleetPlan) else None
    document = {
        "format": FORMAT,
        "optimizer": plan.optimizer,
        "seed": plan.seed,
        "solve_time_s": plan.solve_time_s,
        "uavs": station_rows(scenario, stations, evaluation),
        **_beside_the_uavs(scenario, evaluation, mission.origin),
        "metrics": headlines | evaluation.metrics,
        "notes": [*plan.notes, *evaluation.violations, *planning.objections(stations)],
        "left_out": [each._asdict() for each in left_out],
        "on_the_ground": planning.vehicles_on_the_ground(scenario, stations),
        "start": iso_time(mission.start_s),
        "zones": [
            zone_values(zone, mission.airspace, mission.origin)
            for zone in zones_that_matter(mission.zones, mission.airspace, mission.start_s)
        ],
        "front": [positions.tolist() for positions in plan.front],
        "serving": [None if uav == UNSERVED else uav for uav in evaluation.serving.tolist()],
        "chance": evaluation.chance.round(4).tolist(),
    }
    if tables := tables_as_json((mission.radio, *scenario.radios)):
        document["link_tables"] = tables
    write_json(Path(path), document)


def station_rows(
    scenario: FleetScenario, stations: Sequence[planning.Station], evaluation: Evaluation
) -> list[dict[str, Any]]:
    uavs = []
    tethers_m = {vehicle.name: vehicle.tether_m for vehicle in scenario.fleet.tethered}
    for index, station in enumerate(stations):
        x, y, z = station.position
        uav: dict[str, Any] = {"name": station.name, "x": x, "y": y, "z": z}
        uav["height_agl_m"] = float(scenario.airspace.ground.height_agl_m(station.position))
        uav["time_on_station_s"] = round(station.stay_s) if math.isfinite(station.stay_s) else None
        uav |= _in_degrees(station.position, scenario.origin)
        uav |= {"tether_m": tethers_m[station.name]} if station.name in tethers_m else {}
        uavs.append(uav | {name: values[index] for name, values in evaluation.uav_metrics.items()})
    return uavs


def _beside_the_uavs(
    scenario: Scenario, evaluation: Evaluation, origin: Origin | None
) -> dict[str, list[dict[str, Any]]]:
    """The towers, the gateways and the priorities, of which a mission may have none."""

    def entry(name: str, at: Point3, people: float, load_mbps: float, capacity_mbps: float | None) -> dict[str, Any]:
        figures = {"served_weight": people, "load_mbps": load_mbps, "capacity_mbps": capacity_mbps}
        return {"name": name, **dict(zip("xyz", at, strict=True)), **_in_degrees(at, origin), **figures}

    figures, network = evaluation.tower_metrics, scenario.network
    towers = [
        entry(
            tower.name,
            tower.antenna,
            figures["served_weight"][row],
            figures["load_mbps"][row],
            tower.radio.capacity_mbps,
        )
        for row, tower in enumerate(scenario.towers)
    ]
    gateways = []
    if network and scenario.backhaul and scenario.backhaul.gateways:
        capacities_mbps = [each.capacity_mbps for each in scenario.backhaul.gateways]
        loads = evaluation.gateway_people, evaluation.gateway_loads_mbps
        gateways = list(map(entry, network.names, network.gateway.tolist(), *loads, capacities_mbps))
    parts = {"towers": towers, "gateways": gateways, "by_priority": [each._asdict() for each in evaluation.by_priority]}
    return {key: rows for key, rows in parts.items() if rows}


def _in_degrees(point: Point3, origin: Origin | None) -> dict[str, float | None]:
    if origin is None:
        return {}
    lat, lon = origin.to_lat_lon(*point[:2])
    return {
        "lat": float(lat),
        "lon": float(lon),
        "alt_amsl": None if origin.alt_amsl is None else origin.alt_amsl + point[2],
    }


def read_plan(path: str | Path, origin: Origin | None = None) -> StoredPlan:
    """Anyone's plan. A UAV needs `x`, `y`, `z`; with an origin, `lat`, `lon` and `alt_amsl` can stand in."""
    document = read_versioned_json(Path(path))
    uavs = document.get("uavs")
    if not isinstance(uavs, list) or not all(isinstance(uav, dict) for uav in uavs):
        raise InputError(f"{path}: 'uavs' must be a list of objects with x, y and z")
    positions = [_position(uav, origin, f"{path}: uavs[{index}]") for index, uav in enumerate(uavs)]
    names = tuple(str(uav.get("name", f"uav{index + 1}")) for index, uav in enumerate(uavs))
    return StoredPlan(names, np.array(positions).reshape(-1, 3), document)


def load_mission_of(plan: Path, path: Path, users_file: Path | None = None) -> Mission:
    """The mission at `path`, with the link that the plan has stored. It then needs no plug-in."""
    stored = read_versioned_json(plan).get("link_tables", [])
    try:
        tables = tables_from(stored)
    except InputError as error:
        raise InputError(f"{plan}: {error}") from None
    with with_stored(tables):
        with without_plug_ins():
            mission = load_mission(path, users_file)
        if any(radio.table and radio.table.is_blank for radio in (mission.radio, *mission.scenario().radios)):
            with without_notes():
                return load_mission(path, users_file)
    return mission


def read_plan_to_fly(path: Path, mission: Mission) -> dict[str, Point3]:
    """Each vehicle's station. Raises `InputError` unless the mission's fleet can fly them all."""
    plan = read_plan(path, mission.origin)
    try:
        if objection := origin_objection(plan, mission.origin):
            raise InputError(objection)
        users = mission.recorded_users.at(0.0) if mission.recorded_users else None
        stations, changes = approved(mission.scenario(users), plan.positions, plan.stated_names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for text in changes:
        note(path, text)
    return stations


def origin_objection(plan: StoredPlan, origin: Origin | None) -> str:
    """A UAV that has both metres and degrees shows which origin the plan was made for."""
    for index, uav in enumerate(plan.document.get("uavs", ())):
        if "x" not in uav or uav.get("lat") is None:
            continue
        if origin is None:
            return "the plan was made for an origin, and the mission has none"
        in_degrees = {key: uav.get(key) for key in ("lat", "lon")}
        has_height = origin.alt_amsl is not None and uav.get("alt_amsl") is not None
        in_degrees |= {"alt_amsl": uav["alt_amsl"]} if has_height else {"z": float(plan.positions[index, 2])}
        gap_m = math.dist(_position(in_degrees, origin, f"uavs[{index}]"), plan.positions[index])
        if gap_m > _SAME_PLACE_M:
            return (
                f"the plan was edited, or made for another origin: x, y and z of uavs[{index}] are {gap_m:,.0f} m "
                "from its lat, lon and alt_amsl; plan again, or delete the three that are wrong"
            )
    return ""


def _position(uav: dict[str, Any], origin: Origin | None, where: str) -> tuple[float, float, float]:
    def number(key: str, largest: float = 1e9) -> float:
        value = uav.get(key)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) <= largest:
            raise InputError(f"{where}.{key}: expected a number up to ±{largest:g}, got {value!r}")
        return float(value)

    if "x" in uav or "lat" not in uav:
        x, y = number("x"), number("y")
    elif origin is None:
        raise InputError(f"{where}: lat and lon need the mission's 'origin'")
    else:
        x, y = origin.to_map(number("lat", 90), number("lon", 180))
    if "z" in uav or "alt_amsl" not in uav:
        return x, y, number("z")
    if origin is None or origin.alt_amsl is None:
        raise InputError(f"{where}: alt_amsl needs the mission's 'origin.alt_amsl'")
    return x, y, number("alt_amsl") - origin.alt_amsl
