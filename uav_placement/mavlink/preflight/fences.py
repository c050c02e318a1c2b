"""Whether an autopilot's own fence leaves room for the mission."""

from collections.abc import Iterator, Sequence

import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.mavlink.preflight.findings import Finding, go_if
from uav_placement.mavlink.preflight.parameters import FenceNames, Values
from uav_placement.mavlink.wire.protocol import Message, mavlink
from uav_placement.model.arrays import Point2, Point3
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin

_HEIGHT, _RADIUS, _SHAPES = 1, 2, 4
_SAME_EDGE_M = 2.0  # a mission's area is often the fence itself
_LONGEST_EDGE_DEGREES = 0.01
_KEEP_IN = (mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION)
_POLYGONS = (mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION)
_CIRCLES = (mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION)


def judge_limits(names: FenceNames, values: Values, home: Point3, airspace: Airspace, return_m: float) -> Finding:
    """The radius and the height. `return_m` is the height of the autopilot's own return."""
    radius_m = values[names.radius] if _is_on(names, values, _RADIUS) else 0.0
    height_m = values[names.height] if _is_on(names, values, _HEIGHT) else 0.0
    farthest_m = float(shapely.hausdorff_distance(shapely.Point(home[:2]), airspace.free.convex_hull.exterior))
    highest_m = max(airspace.heights.highest_z - home[2], return_m)
    limits = [(names.radius, radius_m, farthest_m), (names.height, height_m, highest_m)]
    tight = [f"{name} to over {needed:.0f}" for name, limit, needed in limits if 0 < limit < needed]
    found = ", ".join(f"{name} = {limit:g}" for name, limit, _ in limits if limit) or "no radius or height limit"
    if tight:
        remedy = f"the mission reaches beyond it: raise {' and '.join(tight)}, or shrink the mission"
        return Finding("fence", "no-go", found, remedy)
    remedy = f"set {names.radius} above {farthest_m:.0f} and {names.height} above {highest_m:.0f}"
    return Finding("fence", go_if(bool(radius_m or height_m), "caution"), found, f"{remedy}; turn on {names.action}")


def judge_stored(
    names: FenceNames, values: Values, items: Sequence[Message], origin: Origin, airspace: Airspace
) -> Iterator[Finding]:
    if not (items and _is_on(names, values, _SHAPES)):
        return
    flown = airspace.free.buffer(-_SAME_EDGE_M)
    shapes = list(_shapes(items, origin))
    for number, (keeps_in, shape) in enumerate(shapes, 1):
        barred = flown.difference(shape) if keeps_in else flown.intersection(shape)
        if not barred.is_empty:
            lat, lon = origin.to_lat_lon(*barred.representative_point().coords[0])
            found = f"its {'keep-in' if keeps_in else 'keep-out'} shape {number} bars {lat:.6f}, {lon:.6f}"
            remedy = "clear it from a ground station, or save it as a plan and name that under area"
            yield Finding("stored fence", "no-go", f"{found}, where the mission may fly", remedy)
            return
    yield Finding("stored fence", "go", f"{len(shapes)} shape(s), clear of the mission")


def _is_on(names: FenceNames, values: Values, kind: int) -> bool:
    return bool(values[names.action]) and (not names.kinds or bool(int(values[names.kinds]) & kind))


def _shapes(items: Sequence[Message], origin: Origin) -> Iterator[tuple[bool, BaseGeometry]]:
    """Each with whether it keeps the vehicle in. An item's `param1` is a radius, or its polygon's corner count."""
    corners = []
    for item in items:
        if item.command not in _POLYGONS + _CIRCLES or not (abs(item.x) <= 90e7 and 0 < item.param1 < 1e7):
            continue
        lat, lon = item.x / 1e7, item.y / 1e7
        if item.command in _CIRCLES:
            yield item.command in _KEEP_IN, shapely.Point(origin.to_map(lat, lon)).buffer(item.param1, quad_segs=64)
            continue
        corners.append((lat, origin.lon + (lon - origin.lon + 180) % 360 - 180))
        if len(corners) >= max(item.param1, 3):
            yield item.command in _KEEP_IN, _polygon_in_map(corners, origin)
            corners = []


def _polygon_in_map(lat_lon: Sequence[Point2], origin: Origin) -> BaseGeometry:
    """An autopilot's edges are straight in degrees, so long ones bend in `map`."""
    outline = shapely.segmentize(shapely.LinearRing(lat_lon), _LONGEST_EDGE_DEGREES)
    lat, lon = shapely.get_coordinates(outline).T
    return shapely.make_valid(shapely.Polygon(zip(*origin.to_map(lat, lon), strict=True)))
