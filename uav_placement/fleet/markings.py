"""What the operator marks on the map in flight: no-fly zones, and spots where people were reported."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import shapely

from uav_placement.model.arrays import Point2
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.users import Users


@dataclass(frozen=True)
class Zone:
    name: str
    corners: tuple[Point2, ...]

    @cached_property
    def shape(self) -> shapely.Polygon:
        return shapely.Polygon(self.corners)

    @property
    def description(self) -> str:
        return f"no-fly {self.name}, with corners {' '.join(f'({x:.0f}, {y:.0f})' for x, y in self.corners)}"

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "Zone":
        corners = tuple((_finite(x), _finite(y)) for x, y in values["corners"])
        if len(corners) < 3 or not shapely.Polygon(corners).is_valid:
            raise ValueError("a zone's corners make no polygon")
        return cls(str(values["name"]), corners)


@dataclass(frozen=True)
class Spot:
    name: str
    at: Point2
    people: float
    demand_mbps: float

    @property
    def description(self) -> str:
        return f"{self.name}, with {self.people:g} people at ({self.at[0]:.0f}, {self.at[1]:.0f})"

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "Spot":
        x, y, people, demand_mbps = map(_finite, (*values["at"], values["people"], values["demand_mbps"]))
        if min(people, demand_mbps) < 0:
            raise ValueError("a spot's people or demand is negative")
        return cls(str(values["name"]), (x, y), people, demand_mbps)


@dataclass(frozen=True)
class Markings:
    """They travel and are kept whole. Of two copies, the one with the higher revision stands."""

    revision: int = 0
    zones: tuple[Zone, ...] = ()
    spots: tuple[Spot, ...] = ()
    last_number: int = 0  # in a name, so that none is used twice in a flight

    @property
    def by_name(self) -> dict[str, Zone | Spot]:
        return {zone.name: zone for zone in self.zones} | {spot.name: spot for spot in self.spots}

    def to_values(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "Markings":
        """Raises KeyError, TypeError or ValueError for what is malformed."""
        zones, spots = tuple(map(Zone.from_values, values["zones"])), tuple(map(Spot.from_values, values["spots"]))
        if not isinstance(values["revision"], int) or not isinstance(values["last_number"], int):
            raise ValueError("the revision and the last number must be whole")
        return cls(values["revision"], zones, spots, values["last_number"])


@lru_cache(maxsize=4)
def with_zones(airspace: Airspace, zones: tuple[Zone, ...]) -> Airspace:
    """Remembered, so that the bridges of one process share the geometry."""
    return replace(airspace, no_fly=(*airspace.no_fly, *(zone.shape for zone in zones))) if zones else airspace


@lru_cache(maxsize=4)
def with_spots(users: Users, spots: tuple[Spot, ...]) -> Users:
    """The other rows keep their ids, by which the planner tells a few more people from a new crowd."""
    if not spots:
        return users
    ids = users.ids or [str(row + 1) for row in range(len(users))]
    return Users(
        np.vstack([users.xy, [spot.at for spot in spots]]),
        np.append(users.weight, [spot.people for spot in spots]),
        np.append(users.demand_mbps, [spot.demand_mbps for spot in spots]),
        (*ids, *(f"marked {spot.name}" for spot in spots)),
    )


def _finite(value: Any) -> float:
    if not math.isfinite(number := float(value)):
        raise ValueError(f"{value!r} is not finite")
    return number
