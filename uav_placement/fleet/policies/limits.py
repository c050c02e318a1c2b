"""Moves the stations that a policy wants to the nearest ones that can be flown, and says why."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from uav_placement.fleet.dispatch.batteries.reach import Usable
from uav_placement.fleet.dispatch.stations.assignment import STAND_OFF, by_reach
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.model.arrays import Floats, Ints, Point3
from uav_placement.model.cells import Kind
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.crews import crews_of
from uav_placement.optimizers.repair import legal_rows

NOTABLE_MOVE_M = 1.0
_LEAST_PERIOD_S = 5.0
FARTHEST_M = 1e6  # beyond any area, and small enough to square
_STAFFED_M, _OTHER_KIND_M = 1e7, 1e10  # as costs, each outweighs all before it
_BARRED = {
    "zone": "it is outside the area, or in a no-fly zone",
    "margin": "it is within the margin of a zone or of the area's edge",
    "cut_off": "no way leads there from the pads",
    STAND_OFF: "it is too near a gathering",
    "battery": "it is too far for the batteries",
    "wind": "it is too far in this wind",
}


def least_period_s(fleet: FleetSettings) -> float:
    """Between two moves of the stations. Each move makes an autopilot store another lost-link route."""
    return min(_LEAST_PERIOD_S, fleet.replan_period_s)


def station_vehicles(fleet: FleetSettings) -> list[str]:
    """For each station, the vehicle whose kind it is for: in the fleet's order, without the last free ones."""
    spares = [each.name for each in fleet.roster if not each.tether_m][fleet.on_station - len(fleet.tethered) :]
    return [each.name for each in fleet.roster if each.name not in spares]


def flyable(
    scenario: Scenario, usable: Usable, wanted: Floats, kinds: Ints | None = None, staffed: Collection[int] = ()
) -> dict[int, Point3]:
    """By their rows, without those that find no vehicle or no place. The `staffed` rows are the last to lose a vehicle.

    The scenario is one `with_room`.
    """
    if not (len(wanted) and usable.names):
        return {}
    kinds, wanted = scenario.kinds_or_first(len(wanted), kinds), wanted.clip(-FARTHEST_M, FARTHEST_M)
    own_kinds = scenario.kinds or (Kind(scenario.radio, tuple(usable.names)),)
    scenario = replace(scenario, airspace=usable.airspace or scenario.airspace, kinds=own_kinds)
    scenario, kind_of = by_reach(scenario, usable)
    nearest = np.array([crew.nearest(wanted) for crew in crews_of(scenario)])
    costs_m = np.linalg.norm(nearest - wanted, axis=2) + _OTHER_KIND_M * (kind_of[:, None] != kinds)
    costs_m[:, list(staffed)] -= _STAFFED_M
    vehicles = np.repeat(np.arange(len(kind_of)), [len(kind.names) for kind in scenario.kinds])
    rows, chosen = linear_sum_assignment(costs_m[vehicles].T)
    is_own = kind_of[vehicles[chosen]] == kinds[rows]
    rows, crews = rows[is_own], vehicles[chosen][is_own]
    if not len(rows):
        return {}
    places, kept, _ = legal_rows(scenario, nearest[crews, rows], crews)
    return {row: (x, y, z) for row, (x, y, z) in zip(rows[kept].tolist(), places.tolist(), strict=True)}


def objection(scenario: Scenario, usable: Usable, wanted: Point3, kind: int, others: Mapping[int, Point3]) -> str:
    """Why a station was moved or left out. `others` are the stations that stand beside it."""
    if scenario.kinds and scenario.kinds[kind].tether:
        return "its vehicle is tethered, so it keeps straight above its anchor, at a height that the cable allows"
    for barrier in usable.barriers:
        if not (barrier.airspace and barrier.airspace.contains_xy(wanted)):
            return _BARRED[barrier.cause]
    if usable.airspace and math.dist(usable.airspace.heights.clipped(wanted), wanted) > NOTABLE_MOVE_M:
        return "it is too low or too high, with the margins from the floor and the ceiling"
    if any(math.dist(wanted, other) < scenario.min_separation_m for other in others.values()):
        return "it is too near another station"
    if scenario.network and not scenario.network.connected(np.array([wanted, *others.values()]))[0]:
        return "it is cut off from the backhaul"
    return "no vehicle is left that can fly there"
