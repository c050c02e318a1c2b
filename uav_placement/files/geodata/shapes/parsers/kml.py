"""KML. Without LIBKML, which fiona's wheels lack, GDAL loses ExtendedData, timed tracks and the outer folders."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from uav_placement.files.geodata.shapes.geometry import KINDS, Feature, position, shapeless
from uav_placement.files.text import child_text
from uav_placement.model.arrays import Point2


@dataclass(frozen=True)
class Link:
    target: str
    folders: tuple[str, ...]  # around the link, and then its own name


def kml_features(root: Element) -> Iterator[Feature]:
    for index, (mark, containers) in enumerate(_find(root, "Placemark")):
        name = child_text(mark, "name")
        place = f"placemark {index + 1}" + (f" ({name[:40]})" if name else "")
        properties = {"name": name, "folder": _innermost_folder(containers)} | _data(mark)
        folders = _names(containers)
        shapes = list(_shapes(mark, place, properties, folders))
        yield from shapes or [shapeless(place, properties)]


def kml_links(root: Element) -> Iterator[Link]:
    for link, containers in _find(root, "NetworkLink"):
        target = child_text(link, "Link/href") or child_text(link, "Url/href")
        yield Link(target, _names((*containers, link)))


def _find(root: Element, tag: str) -> Iterator[tuple[Element, tuple[Element, ...]]]:
    """In the file's order, each with the folders and documents around it. A stack allows any depth."""
    waiting: list[tuple[Element, tuple[Element, ...]]] = [(root, ())]
    while waiting:
        element, containers = waiting.pop()
        if element.tag == tag:
            yield element, containers
        elif element.tag in ("Folder", "Document"):
            containers = (*containers, element)
        waiting.extend((child, containers) for child in reversed(element))


def _names(containers: tuple[Element, ...]) -> tuple[str, ...]:
    return tuple(name for container in containers if (name := child_text(container, "name")))


def _innermost_folder(containers: tuple[Element, ...]) -> str:
    return next((child_text(each, "name") for each in reversed(containers) if each.tag == "Folder"), "")


def _data(mark: Element) -> dict[str, str]:
    values = {data.get("name", ""): child_text(data, "value") for data in mark.iter("Data")}
    values |= {data.get("name", ""): (data.text or "").strip() for data in mark.iter("SimpleData")}
    if when := child_text(mark, "TimeStamp/when") or child_text(mark, "TimeSpan/begin"):
        values["time"] = when
    return values


def _shapes(mark: Element, place: str, properties: dict[str, str], folders: tuple[str, ...]) -> Iterator[Feature]:
    inside_polygons = {ring for polygon in mark.iter("Polygon") for ring in polygon.iter("LinearRing")}
    for shape in mark.iter():
        if shape.tag == "Track":
            ring = [position((coord.text or "").split(), place) for coord in shape.iter("coord")]
            times = [(when.text or "").strip() for when in shape.iter("when")]
            yield Feature("line", [ring], place, properties, times, folders=folders)
        elif shape.tag in KINDS or (shape.tag == "LinearRing" and shape not in inside_polygons):
            rings = [*shape.findall("outerBoundaryIs//coordinates"), *shape.findall("innerBoundaryIs//coordinates")]
            parts = [_points(ring, place) for ring in rings or shape.findall("coordinates")]
            if shape.tag == "Point" and not any(parts):
                yield shapeless(place, properties)
            else:
                yield Feature(KINDS.get(shape.tag, "polygon"), parts or [[]], place, properties, folders=folders)


def _points(coordinates: Element, place: str) -> list[Point2]:
    tuples = [each.split(",") for each in re.sub(r"\s*,\s*", ",", coordinates.text or "").split()]
    return [position(each if len(each) <= 3 else ",".join(each), place) for each in tuples]
