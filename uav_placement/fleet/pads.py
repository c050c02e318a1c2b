"""The part of the airspace that the fleet can reach from its pads, and where a pad may be."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import shapely
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.model.arrays import Point2, Point3
from uav_placement.model.errors import InputError
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.heights import Heights

CORNER_CUT_M = 2.0
_PAD_GROUP_M = 200.0
# With no link, vehicles land on close pads in turn by the clock, and each wait is minutes longer than the last.
MOST_FROM_CLOSE_PADS = 5
_CLOSE_SHARE = 0.9  # of the clearance, so that pads paced out at the clearance are never close by their GPS


@lru_cache(maxsize=8)
def flight_airspace(airspace: Airspace, fleet: FleetSettings) -> Airspace:
    """Where routes and stations may lie: inside the margins, in the part that can be reached from the pads."""
    margin_m = _side_margin_m(fleet)
    inside = airspace.shrunk(margin_m, fleet.height_margin_m)
    parts = [part for part in shapely.get_parts(inside.area) if not part.is_empty]
    if not parts:
        raise InputError(f"nothing is left {margin_m:g} m inside its edges and the no-fly zones", key="area")
    pads = shapely.points([vehicle.pad for vehicle in fleet.roster])
    return replace(inside, area=min(parts, key=lambda part: float(shapely.distance(part, pads).sum())))


def flight_heights(airspace: Airspace, fleet: FleetSettings) -> Heights:
    """Those of `flight_airspace`, without the cost of its outline."""
    return airspace.heights.inset(_side_margin_m(fleet), fleet.height_margin_m)


def route_heights(airspace: Airspace, fleet: FleetSettings) -> Heights:
    """The same, with room in the margins beside a tall building too, where a vehicle may stand or drift."""
    return airspace.heights.eased_inset(_side_margin_m(fleet), fleet.height_margin_m)


def _side_margin_m(fleet: FleetSettings) -> float:
    return fleet.position_margin_m + CORNER_CUT_M


def gate_distance_m(pad: Point3, homes: Sequence[Point3], clearance_m: float) -> float:
    """How far from its pad a returning vehicle waits: outside the group of pads around it."""
    gaps_m = (math.dist(pad[:2], home[:2]) for home in homes)
    return max((gap_m for gap_m in gaps_m if gap_m < _PAD_GROUP_M), default=0.0) + 2 * clearance_m


def crowded_groups(homes: Mapping[str, Point3], clearance_m: float) -> list[list[str]]:
    """The groups of vehicles on close pads that are too large to be in the air together."""
    if len(homes) <= MOST_FROM_CLOSE_PADS:
        return []
    pads = [home[:2] for home in homes.values()]
    count, labels = connected_components(cdist(pads, pads) < _CLOSE_SHARE * clearance_m)
    groups: list[list[str]] = [[] for _ in range(count)]
    for name, label in zip(homes, labels, strict=True):
        groups[label].append(name)
    return [group for group in groups if len(group) > MOST_FROM_CLOSE_PADS]


def crowding_advice(clearance_m: float) -> str:
    return (
        f"only {MOST_FROM_CLOSE_PADS} vehicles from close pads fly at once, because more could not land in turn "
        f"if their links were lost; move the pads {clearance_m:g} m apart"
    )


def pad_objection(airspace: Airspace, fleet: FleetSettings, pad: Point2) -> str:
    """Why no vehicle can fly from this pad, or nothing."""
    heights = route_heights(airspace, fleet)
    if airspace.heights.closed.intersects(shapely.Point(pad)) or heights.floor_at(pad) > heights.ceiling_at(pad):
        return "is too near a cliff or a tall building to climb from"
    if not airspace.contains_xy(pad):
        return "is outside the area or in a no-fly zone"
    if airspace.ground.has_wall_near(pad, fleet.position_margin_m):
        return f"is within {fleet.position_margin_m:g} m of a wall"
    outside_m = flight_airspace(airspace, fleet).free.distance(shapely.points(pad))
    if outside_m > 3 * (fleet.position_margin_m + CORNER_CUT_M):
        return "is cut off from the other pads by the area's edge or a no-fly zone"
    return ""


def check_pads(airspace: Airspace, fleet: FleetSettings) -> None:
    """For simulated vehicles, which stand where the mission says."""
    for vehicle in fleet.roster:
        if objection := pad_objection(airspace, fleet, vehicle.pad):
            x, y = vehicle.pad
            raise InputError(
                f"{vehicle.name}'s pad at ({x:.0f}, {y:.0f}) {objection}; move the base or lower fleet.pad_spacing_m",
                key="fleet.base",
            )
