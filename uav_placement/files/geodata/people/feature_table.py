"""A vector file's features as a table: a row for each feature, and for each point of a track."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.columns import POSITION_ROLES, Header, hxl_tags
from uav_placement.files.geodata.people.user_settings import ColumnNames
from uav_placement.files.geodata.people.user_table import Table, as_text
from uav_placement.files.geodata.people.wording import counted
from uav_placement.files.geodata.shapes.features import Shapes
from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.files.text import note
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

_TRACK_ID, _TRACK_TIME, _OWN_ID = "of the track", "at the point", "feature id"


def tabulate(path: Path, shapes: Shapes, named: ColumnNames) -> tuple[Table, ColumnNames]:
    """Also the names of its columns, which for tracks are the table's own."""
    if not shapes.features and not shapes.skipped:
        raise InputError(f"{path}: holds no points or tracks")
    kept = _users_among(path, shapes.features, named)
    if shapes.skipped and any(feature.kind != "polygon" for feature in kept):
        note(
            path, f"it is large, so only the area's surroundings are read: left out {counted(shapes.skipped, 'place')}"
        )
    keys = _keys(kept)
    named = replace(named, **dict.fromkeys(POSITION_ROLES, False))
    has_tracks = any(feature.times for feature in kept) and named.time is not False
    name_column = Header(path, keys, hxl_tags(keys)).column("id", named)
    rows, places = [], []
    geometries: list[Point2 | BaseGeometry] = []
    for parts in _by_place(kept):
        feature = parts[0]
        cells = [as_text(feature.properties.get(key)) for key in keys]
        name = cells[name_column.index] if name_column else ""
        track_id = f"{name} ({feature.place})" if name else feature.place
        if has_tracks and feature.times:
            for number, (point, time) in enumerate(_timed_points(path, feature), start=1):
                rows.append([*cells, track_id, time])
                places.append(f"{feature.place}, point {number}")
                geometries.append(point)
        else:
            rows.append([*cells, track_id, ""] if has_tracks else cells)
            places.append(feature.place)
            geometries.append(_geometry(path, parts))
    if has_tracks:
        keys += [_TRACK_ID, _TRACK_TIME]
        named = replace(named, id=_TRACK_ID, time=_TRACK_TIME)
    elif name_column is None and _OWN_ID in keys and named.id is None:
        named = replace(named, id=_OWN_ID)
    header, part = Header(path, keys, hxl_tags(keys)), f"layer '{shapes.layer}'" if shapes.layer else ""
    table = Table(header, rows, places, part=part, shapes=geometries, crs=shapes.crs)
    return replace(table, has_tracks=has_tracks, is_whole=not shapes.skipped), named


def _users_among(path: Path, features: Sequence[Feature], named: ColumnNames) -> list[Feature]:
    """Points and tracks; else polygons that have a head count; else lines; else polygons that may have one."""
    if any(feature.binding for feature in features):
        raise InputError(f"{path}: a fence, not users; give it as the mission's 'area: {{file: ...}}'")
    polygons = [feature for feature in features if feature.kind == "polygon"]
    lines = [feature for feature in features if feature.kind == "line"]
    if kept := [feature for feature in features if feature.kind == "point" or feature.times]:
        kept += _without_points(path, _peopled(path, polygons, _keys(kept), named), kept)
    else:
        kept = polygons if _peopled(path, polygons, _keys(polygons), named) else lines or polygons
        if kept is lines:
            note(path, "its lines have no times, so each of their points is a user who stands still")
    if left_out := len(features) - len(kept):
        note(path, f"{left_out} of its shapes are neither points nor timed tracks, and are left out")
    return kept


def _peopled(path: Path, polygons: list[Feature], keys: list[str], named: ColumnNames) -> list[Feature]:
    """Those with a head count under one of these keys."""
    header = Header(path, keys, hxl_tags(keys))
    names = str(named.weight).split(" + ") if named.weight else [named.weight]
    counts = [keys[index] for name in names for index in header.candidates("weight", replace(named, weight=name))]
    return [each for each in polygons if any(as_text(each.properties.get(key)) for key in counts)]


def _without_points(path: Path, polygons: list[Feature], users: Sequence[Feature]) -> list[Feature]:
    """A polygon around points, or with a point for its label, counts the same people again."""
    if not polygons:
        return []
    points = shapely.STRtree(shapely.points([point for user in users for point in user.parts[0]]))
    taken = {user.place for user in users}
    taken |= {each.place for each in polygons if len(points.query(_geometry(path, [each]), predicate="intersects"))}
    return [each for each in polygons if each.place not in taken]


def _by_place(features: Sequence[Feature]) -> list[list[Feature]]:
    """The parts of each multi-geometry together, but for tracks."""
    groups: dict[object, list[Feature]] = defaultdict(list)
    for index, feature in enumerate(features):
        groups[index if feature.times else feature.place].append(feature)
    return list(groups.values())


def _geometry(path: Path, parts: Sequence[Feature]) -> Point2 | BaseGeometry:
    if parts[0].kind != "polygon":
        points = [point for part in parts for point in part.parts[0]]
        if not points:
            raise InputError(f"{path}: {parts[0].place}: has no points")
        return points[0] if len(points) == 1 else shapely.MultiPoint(points)
    if any(len(ring) < 3 for part in parts for ring in part.parts):
        raise InputError(f"{path}: {parts[0].place}: a polygon needs three corners or more")
    return shapely.MultiPolygon([shapely.Polygon(part.parts[0], part.parts[1:]) for part in parts])


def _timed_points(path: Path, track: Feature) -> list[tuple[Point2, str]]:
    points = track.parts[0]
    if len(track.times) != len(points):
        raise InputError(f"{path}: {track.place}: {len(points)} points, but {len(track.times)} times")
    return list(zip(points, track.times, strict=True))


def _keys(features: Sequence[Feature]) -> list[str]:
    return list(dict.fromkeys(key for each in features for key, value in each.properties.items() if as_text(value)))
