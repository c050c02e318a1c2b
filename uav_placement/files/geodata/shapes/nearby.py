"""Leaves out the features of a large layer that cannot matter to a mission."""

import re
from collections.abc import Iterator

import numpy as np

from uav_placement.files.geodata.projection import Projection
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature, envelope, overlap
from uav_placement.files.geodata.shapes.layers import Layer

_RADIUS = re.compile(r"(?i)radi|rayon|raio|raggio|buffer")
_MARGIN = 0.02  # of the box's size, for its edges' bends between the points that are tried
_EVERYWHERE = 1e30


def box_in_layer(layer: Layer, projection: Projection, within: Bounds) -> Bounds | None:
    """None if no feature may be left out: a circle reaches beyond its point, and a CRS may not reach the mission."""
    if layer.kind != "polygon" and any(map(_RADIUS.search, layer.fields)):
        return None
    west, south, east, north = within
    lon, lat = np.meshgrid(np.linspace(west, east + 360 * (west > east), 21), np.linspace(south, north, 21))
    points = projection.from_lon_lat(lon, lat)
    if not np.isfinite(points).all():
        return None
    margin = _MARGIN * np.ptp(points, axis=0)
    return (*(points.min(axis=0) - margin).tolist(), *(points.max(axis=0) + margin).tolist())


def features_near(layer: Layer, box: Bounds, projection: Projection) -> Iterator[Feature]:
    """GDAL's filter would lose a closed line around the box, so it is asked for the band that any such line crosses."""
    west, south, east, north = box
    turns = (-360, 0, 360) if projection.crs.is_geographic else (0,)
    boxes = [(west + turn, south, east + turn, north) for turn in turns]
    for feature in layer.features((-_EVERYWHERE, south, _EVERYWHERE, north)):
        own = envelope(feature)
        if own is None:
            continue
        may_cross_antimeridian = projection.crs.is_geographic and own[2] - own[0] > 180
        if may_cross_antimeridian or any(overlap(own, each) for each in boxes):
            yield feature
