"""The elements of a KML document."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement

from uav_placement.files.export.degrees import Line

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def add(parent: Element, tag: str, **children: object) -> Element:
    element = SubElement(parent, tag)
    for name, value in children.items():
        SubElement(element, name).text = _NOT_IN_XML.sub("", str(value))
    return element


def placemark(folder: Element, name: str, style: str, row: dict[str, Any]) -> Element:
    """Viewers render data values as HTML, so those are escaped once more."""
    mark = add(folder, "Placemark", name=name, styleUrl=f"#{style}")
    facts = {key: value for key, value in row.items() if value is not None and key not in ("name", "id", "lat", "lon")}
    data = SubElement(mark, "ExtendedData") if facts else mark
    for key, value in facts.items():
        add(data, "Data", value=html.escape(str(value))).set("name", key)
    return mark


def points_text(points: Iterable[Iterable[float]]) -> str:
    return " ".join(",".join(f"{value:.8f}".rstrip("0").rstrip(".") for value in point) for point in points)


def add_lines(mark: Element, lines: Sequence[Line], **options: object) -> None:
    parent = _holder(mark, len(lines))
    for line in lines:
        add(parent, "LineString", **options, coordinates=points_text(line))


def add_polygons(mark: Element, polygons: Sequence[Sequence[Line]]) -> None:
    parent = _holder(mark, len(polygons))
    for rings in polygons:
        shape = SubElement(parent, "Polygon")
        for index, ring in enumerate(rings):
            boundary = SubElement(shape, "innerBoundaryIs" if index else "outerBoundaryIs")
            add(boundary, "LinearRing", coordinates=points_text(ring))


def _holder(mark: Element, shapes: int) -> Element:
    """A placemark holds one shape."""
    return SubElement(mark, "MultiGeometry") if shapes > 1 else mark
