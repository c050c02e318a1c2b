"""GeoJSON, KML, GPX and QGroundControl fences, each as a list of features in longitude and latitude."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal
from xml.etree.ElementTree import Element

from uav_placement.files.text import note, parse_json, parse_xml, read_text
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

Bounds = tuple[float, float, float, float]  # west, south, east, north, in degrees
Kind = Literal["point", "line", "polygon"]
_KINDS: dict[str, Kind] = {"Point": "point", "LineString": "line", "Polygon": "polygon"}


@dataclass(frozen=True)
class Feature:
    kind: Kind
    parts: list[list[Point2]]  # a polygon's outline and then its holes; else one list
    place: str  # for messages
    properties: dict[str, Any] = field(default_factory=dict)
    times: Sequence[str] = ()  # of a line's points
    binding: bool = False  # an autopilot's fence, every inclusion of which must hold at once
    folders: tuple[str, ...] = ()  # the KML folders and documents around it, or its layer; the outermost first


@dataclass(frozen=True)
class Shapes:
    features: list[Feature]
    crs: str = "WGS 84"  # the name of the file's own; the features are always in WGS 84
    layer: str | None = None  # which one was read, of a file that has several


def read_shapes(
    path: Path, key: str, layer: str | None = None, crs: str | None = None, within: Bounds | None = None
) -> Shapes | None:
    """None for a table or a raster. `key` is the mission's section, for advice. Shapes outside `within` may be left out."""
    features = parse_features(path, read_text(path))
    return None if features is None else Shapes(features)


def parse_features(path: Path, text: str) -> list[Feature] | None:
    """None when the text is neither JSON nor XML."""
    start = text.lstrip()[:1]
    if start not in "{<" and path.suffix.lower() not in (".json", ".geojson", ".plan"):
        return None
    document: Any = parse_xml(path, text) if start == "<" else parse_json(path, text)
    try:
        if start != "<":
            return list(_fence(document) if "fileType" in document else _geojson(document, "the file", {}))
        if document.tag not in ("gpx", "kml", "Document"):
            raise InputError(f"expected GPX or KML, but the document is <{document.tag}>")
        return list(_gpx(path, document) if document.tag == "gpx" else _kml(document))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def _lon_lat(pair: Any, place: str) -> Point2:
    try:
        lon, lat = (float(value) for value in pair[:2] if not isinstance(value, bool))
    except (TypeError, ValueError, KeyError, OverflowError):
        lon = lat = math.nan
    if isinstance(pair, str) or not math.isfinite(lon + lat):
        raise InputError(f"{place}: expected a longitude and a latitude, got {str(pair)[:60]}")
    return lon, lat


def _expect(kind: type, value: Any, place: str) -> Any:
    """`value`, or an empty one for null."""
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{place}: expected {'a list' if kind is list else 'an object'}, got {str(value)[:60]}")
    return value or kind()


def _geojson(item: Any, place: str, properties: dict[str, Any]) -> Iterator[Feature]:
    item = _expect(dict, item, place)
    kind = str(item.get("type"))
    if item.get("crs") and not re.search(r"CRS:?84|4326|4979", str(item["crs"])):
        raise InputError(f"crs: {str(item['crs'])[:120]} is not WGS 84; export it again in EPSG:4326")
    if kind == "FeatureCollection":
        for index, feature in enumerate(_expect(list, item.get("features"), "features")):
            yield from _geojson(feature, f"feature {index + 1}", {})
    elif kind == "Feature":
        properties = _expect(dict, item.get("properties"), place)
        if "id" in item and not any(str(key).lower() == "id" for key in properties):
            properties = properties | {"feature id": item["id"]}
        if item.get("geometry") is None:
            raise InputError(f"{place}: has no geometry")
        yield from _geojson(item["geometry"], place, properties)
    elif kind == "GeometryCollection":
        for geometry in _expect(list, item.get("geometries"), place):
            yield from _geojson(geometry, place, properties)
    elif kind.removeprefix("Multi") in _KINDS:
        yield from _geometries(kind, _expect(list, item.get("coordinates"), place), place, properties)
    else:
        raise InputError(f"{place}: not GeoJSON: its 'type' is {item.get('type')!r}")


def _geometries(name: str, coordinates: list[Any], place: str, properties: dict[str, Any]) -> Iterator[Feature]:
    kind, is_multi = _KINDS[name.removeprefix("Multi")], name.startswith("Multi")
    nested = _expect(dict, properties.get("coordinateProperties"), place)
    times = properties.get("coordTimes") or properties.get("times") or nested.get("times")
    times = times if kind == "line" and isinstance(times, list) else []
    shapes = coordinates if is_multi else [coordinates]
    for index, shape in enumerate(shapes):
        rings = {"point": [[shape]], "line": [shape], "polygon": _expect(list, shape, place)}[kind]
        parts = [[_lon_lat(pair, place) for pair in _expect(list, ring, place)] for ring in rings]
        own = _expect(list, times[index], place) if is_multi and len(times) == len(shapes) else times
        yield Feature(kind, parts or [[]], place, properties, [str(time) for time in own])


def _fence(plan: dict[str, Any]) -> Iterator[Feature]:
    fence = _expect(dict, plan.get("geoFence", plan), "geoFence")
    polygons = _expect(list, fence.get("polygons"), "geoFence.polygons")
    if fence.get("polygon"):  # version 1 had one inclusion polygon
        polygons = [*polygons, fence]
    for key, shapes in (("polygons", polygons), ("circles", _expect(list, fence.get("circles"), "geoFence.circles"))):
        for index, shape in enumerate(shapes):
            place = f"geoFence.{key}[{index}]"
            shape = _expect(dict, shape, place)
            properties = {"inclusion": shape.get("inclusion", True)}
            if key == "circles":
                circle = _expect(dict, shape.get("circle"), place)
                points, properties["radius"] = [circle.get("center")], circle.get("radius", "missing")
            else:
                points = _expect(list, shape.get("polygon"), place)
            ring = [_lon_lat(point, place)[::-1] for point in points]
            yield Feature("point" if key == "circles" else "polygon", [ring], place, properties, binding=True)


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _gpx(path: Path, root: Element) -> Iterator[Feature]:
    def position(point: Element, place: str) -> Point2:
        return _lon_lat([point.get("lon"), point.get("lat")], place)

    lines = [(line, list(line.iter(f"{tag}pt"))) for tag in ("trk", "rte") for line in root.iter(tag)]
    has_tracks = root.find(".//trkpt/time") is not None
    for index, (line, points) in enumerate(lines):
        place = f"track {index + 1}"
        times = [_text(point, "time") for point in points]
        ring = [position(point, f"{place}, point {number + 1}") for number, point in enumerate(points)]
        if points:
            yield Feature("line", [ring], place, {"name": _text(line, "name")}, times if any(times) else ())
    waypoints = list(root.iter("wpt"))
    if has_tracks and waypoints:
        note(path, f"its tracks are the users; its {len(waypoints)} waypoints are taken as landmarks and left out")
    # A waypoint's time only says when it was marked.
    for index, point in enumerate(() if has_tracks else waypoints):
        place = f"waypoint {index + 1}"
        yield Feature("point", [[position(point, place)]], place, {"name": _text(point, "name")})


def _kml(root: Element) -> Iterator[Feature]:
    folders = {mark: _text(folder, "name") for folder in root.iter("Folder") for mark in folder.iter("Placemark")}
    for index, mark in enumerate(root.iter("Placemark")):
        name = _text(mark, "name")
        place = f"placemark {index + 1}" + (f" ({name[:40]})" if name else "")
        properties = {"name": name, "folder": folders.get(mark, "")}
        properties |= {data.get("name", ""): _text(data, "value") for data in mark.iter("Data")}
        properties |= {data.get("name", ""): (data.text or "").strip() for data in mark.iter("SimpleData")}
        if when := _text(mark, "TimeStamp/when") or _text(mark, "TimeSpan/begin"):
            properties["time"] = when
        inside_polygons = {ring for polygon in mark.iter("Polygon") for ring in polygon.iter("LinearRing")}
        for shape in mark.iter():
            if shape.tag == "Track":
                ring = [_lon_lat((coord.text or "").split(), place) for coord in shape.iter("coord")]
                yield Feature("line", [ring], place, properties, [(w.text or "").strip() for w in shape.iter("when")])
            elif shape.tag in _KINDS or (shape.tag == "LinearRing" and shape not in inside_polygons):
                rings = [*shape.findall("outerBoundaryIs//coordinates"), *shape.findall("innerBoundaryIs//coordinates")]
                parts = [_kml_points(ring, place) for ring in rings or shape.findall("coordinates")]
                yield Feature(_KINDS.get(shape.tag, "polygon"), parts or [[]], place, properties)


def _kml_points(coordinates: Element, place: str) -> list[Point2]:
    tuples = [each.split(",") for each in re.sub(r"\s*,\s*", ",", coordinates.text or "").split()]
    return [_lon_lat(each if len(each) <= 3 else ",".join(each), place) for each in tuples]
