"""GPX. GDAL reads a mistyped coordinate as 0 or as its first digits, without a word, and refuses UTF-16."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from uav_placement.files.geodata.shapes.geometry import Feature, note_shapeless, position, shapeless
from uav_placement.files.text import child_text, note
from uav_placement.model.arrays import Point2


def gpx_features(path: Path, root: Element) -> list[Feature]:
    lines = list(_lines(root))
    note_shapeless(path, [line for line in lines if not line.parts])
    features = [line for line in lines if line.parts]
    waypoints = list(root.iter("wpt"))
    if waypoints and root.find(".//trkpt/time") is not None:
        note(path, f"its tracks are the users; its {len(waypoints)} waypoints are taken as landmarks and left out")
        return features
    # A waypoint's time only says when it was marked.
    for index, point in enumerate(waypoints):
        place = f"waypoint {index + 1}"
        features.append(Feature("point", [[_lon_lat(point, place)]], place, {"name": child_text(point, "name")}))
    return features


def _lines(root: Element) -> Iterator[Feature]:
    for index, line in enumerate([*root.iter("trk"), *root.iter("rte")]):
        place = f"track {index + 1}"
        properties = {"name": child_text(line, "name")}
        points = list(line.iter(f"{line.tag}pt"))
        times = [child_text(point, "time") for point in points]
        ring = [_lon_lat(point, f"{place}, point {number + 1}") for number, point in enumerate(points)]
        if points:
            yield Feature("line", [ring], place, properties, times if any(times) else ())
        else:
            yield shapeless(place, properties)


def _lon_lat(point: Element, place: str) -> Point2:
    return position([point.get("lon"), point.get("lat")], place)
