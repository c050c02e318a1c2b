"""Which coordinate system a layer is in, which of its features are near a mission, and those in WGS 84."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from uav_placement.files.geodata.projection import Projection, named_projection, projection_of
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature, envelope, overlap
from uav_placement.files.geodata.shapes.layers import Layer
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats, Point2
from uav_placement.model.errors import InputError

_LONGEST_EDGE_M = 500.0  # up to latitude 87, one that is straight in degrees instead is within 0.1 m of it
_MOST_ADDED_POINTS = 10_000_000
_MARGIN = 0.02  # of the box's size, for its edges' bends between the points that are tried
_EVERYWHERE = 1e30


def layer_projection(path: Path, layer: Layer, bounds: Bounds, key: str, crs: str | None) -> Projection:
    """The file's own if its coordinates fit that, else the mission's `crs`."""
    given = named_projection(crs, f"{key}.crs")
    stated = "EPSG:4326" if layer.crs is None else layer.crs
    own = projection_of(stated) if stated else None
    if layer.crs is None and given and given.crs.is_geographic:
        own = None  # degrees on another datum fit WGS 84 too
    for projection in filter(None, (own, given)):
        if (np.abs(middle(bounds, projection)) <= (360, 90)).all():
            if given and not given.crs.equals(projection.crs, ignore_axis_order=True):
                note(path, f"it is read in its own CRS, {projection.crs.name}; {key}.crs is for a file that has none")
            return projection
    if given:
        problem = f"its coordinates are no place on Earth in {given.crs.name}"
    elif own:
        problem = f"its coordinates are not in {own.crs.name}, or latitude and longitude are swapped"
    elif stated:
        problem = f"its CRS, {stated[:60]!r}, is not one of a map that PROJ knows"
    else:
        problem = "states no CRS"
    raise InputError(f"{path}: {problem}; give the right {key}.crs, such as EPSG:32632")


def middle(bounds: Bounds, projection: Projection) -> Floats:
    """As longitude and latitude."""
    return projection.to_lon_lat(np.reshape(bounds, (2, 2)).mean(axis=0))


def to_wgs84(path: Path, features: Sequence[Feature], projection: Projection, bends_lines: bool) -> list[Feature]:
    """Long edges gain points, so that they stay where they are. Those of lines do so only if `bends_lines`."""
    if projection.crs.is_projected:
        longest = _LONGEST_EDGE_M / projection.crs.axis_info[0].unit_conversion_factor
        features = _with_short_edges(path, features, longest, bends_lines)
    points = [point for feature in features for ring in feature.parts for point in ring]
    lon_lat = projection.to_lon_lat(np.reshape(points, (-1, 2))) if points else np.empty((0, 2))
    moved, start = [], 0
    for feature in features:
        own = lon_lat[start : start + sum(map(len, feature.parts))]
        start += len(own)
        if np.isnan(own).any():
            raise InputError(f"{path}: {feature.place}: in {projection.crs.name}, it is no place on Earth")
        if projection.crs.is_projected and len(own) > 1 and np.ptp(own[:, 0]) > 180:
            own[:, 0] %= 360  # across the antimeridian in one piece
        corners = iter(own.tolist())
        moved.append(replace(feature, parts=[[tuple(next(corners)) for _ in ring] for ring in feature.parts]))
    return moved


def _with_short_edges(path: Path, features: Sequence[Feature], longest: float, bends_lines: bool) -> list[Feature]:
    room = _MOST_ADDED_POINTS
    divided = []
    for feature in features:
        is_bent = feature.kind == "polygon" or (feature.kind == "line" and bends_lines and not feature.times)
        parts = []
        for ring in feature.parts:
            if is_bent and len(ring) > 1:
                is_open = feature.kind == "polygon" and ring[0] != ring[-1]
                corners = np.array(ring + ring[:1] * is_open)
                steps = np.ceil(np.hypot(*np.diff(corners, axis=0).T) / longest).clip(1)
                room -= steps.sum() - len(steps)
                if room < 0:
                    raise InputError(f"{path}: {feature.place}: the edges are too long for Earth; is the CRS right?")
                ring = _divided(corners, steps.astype(int)) if steps.max() > 1 else ring
            parts.append(ring)
        divided.append(replace(feature, parts=parts) if is_bent else feature)
    return divided


def _divided(corners: Floats, steps: np.ndarray) -> list[Point2]:
    at_corners = np.concatenate([[0], steps.cumsum()])
    along = np.arange(at_corners[-1] + 1)
    xs, ys = (np.interp(along, at_corners, values).tolist() for values in corners.T)
    return list(zip(xs, ys, strict=True))


def box_in_layer(projection: Projection, within: Bounds) -> Bounds | None:
    """None if the CRS does not reach the mission."""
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
