"""Whether the radius and the height of an autopilot's own fence leave room for the mission."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely

from uav_placement.mavlink.preflight.findings import Finding
from uav_placement.mavlink.vehicle.autopilots import ArduCopter, Px4
from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.site.airspace import Airspace

_HEIGHT, _RADIUS, _FLOOR = 1, 2, 8


class FenceNames(NamedTuple):
    switches: tuple[str, ...]  # the fence is on in flight if any is not 0
    radius: str
    height: str
    floor: str = ""
    kinds: str = ""  # a bit mask of the limits that count

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.switches, *self[1:])


FENCE_NAMES = {
    Px4.name: FenceNames(("GF_ACTION",), "GF_MAX_HOR_DIST", "GF_MAX_VER_DIST"),
    ArduCopter.name: FenceNames(
        ("FENCE_ENABLE", "FENCE_AUTOENABLE"), "FENCE_RADIUS", "FENCE_ALT_MAX", "FENCE_ALT_MIN", "FENCE_TYPE"
    ),
}


def is_fence_on(names: FenceNames, values: Mapping[str, float]) -> bool:
    return any(values.get(name) for name in names.switches)


def farthest_m(airspace: Airspace, home: Point3) -> float:
    return float(np.hypot(*(_corners(airspace) - home[:2]).T).max())


def judge_limits(names: FenceNames, values: Mapping[str, float], home: Point3, airspace: Airspace) -> Iterator[Finding]:
    kinds = int(values.get(names.kinds, _HEIGHT | _RADIUS)) * is_fence_on(names, values)
    reaches = {
        _RADIUS: (names.radius, farthest_m(airspace, home)),
        _HEIGHT: (names.height, airspace.heights.highest_z - home[2]),
    }
    limits = {name: needed for kind, (name, needed) in reaches.items() if kinds & kind and values.get(name, 0) > 0}
    remedies = [f"raise {name} to over {needed:.0f}" for name, needed in limits.items() if values[name] < needed]
    if kinds & _FLOOR and names.floor in values:
        limits[names.floor] = lowest_m = airspace.heights.lowest_z - home[2]
        remedies += [f"lower {names.floor} to under {lowest_m:.0f}"] if values[names.floor] > lowest_m else []
    found = ", ".join(f"{name} = {values[name]:g}" for name in limits)
    if remedies:
        remedy = f"the mission reaches beyond this limit: {' and '.join(remedies)}, or shrink the mission"
        yield Finding("geofence limits", "no-go", found, remedy)
    elif limits:
        yield Finding("geofence limits", "go", found)


@lru_cache(maxsize=4)
def _corners(airspace: Airspace) -> Floats:
    return np.asarray(shapely.get_coordinates(airspace.free.convex_hull))
