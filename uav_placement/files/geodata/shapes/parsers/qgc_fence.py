"""The fence of a QGroundControl plan."""

from collections.abc import Iterator
from typing import Any

from uav_placement.files.geodata.shapes.geometry import Feature, expect, position


def qgc_features(plan: dict[str, Any]) -> Iterator[Feature]:
    fence = expect(dict, plan.get("geoFence", plan), "geoFence")
    polygons = expect(list, fence.get("polygons"), "geoFence.polygons")
    if fence.get("polygon"):  # version 1 had one inclusion polygon
        polygons = [*polygons, fence]
    for index, shape in enumerate(polygons):
        place = f"geoFence.polygons[{index}]"
        shape = expect(dict, shape, place)
        ring = [position(lat_lon, place)[::-1] for lat_lon in expect(list, shape.get("polygon"), place)]
        yield Feature("polygon", [ring], place, {"inclusion": shape.get("inclusion", True)}, binding=True)
    for index, shape in enumerate(expect(list, fence.get("circles"), "geoFence.circles")):
        place = f"geoFence.circles[{index}]"
        shape = expect(dict, shape, place)
        circle = expect(dict, shape.get("circle"), place)
        properties = {"inclusion": shape.get("inclusion", True), "radius": circle.get("radius", "missing")}
        yield Feature("point", [[position(circle.get("center"), place)[::-1]]], place, properties, binding=True)
