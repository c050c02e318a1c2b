"""KML, alone or as the files of a KMZ, joined along their network links. No link is followed out of the file.

Without LIBKML, which fiona's wheels lack, GDAL loses ExtendedData, timed tracks and the outer folders.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from uav_placement.files.geodata.shapes.geometry import KINDS, Feature, note_shapeless, position, shapeless
from uav_placement.files.geodata.shapes.layers import ParsedLayer, naming
from uav_placement.files.text import child_text, note
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError


@dataclass(frozen=True)
class NetworkLink:
    target: str
    folders: tuple[str, ...]  # around the link, and then its own name


def kml_layer(path: Path, documents: dict[Path, Element]) -> ParsedLayer:
    """`documents` are by their names in messages, and the main one is the first."""
    links = {name: list(_links(root)) for name, root in documents.items()}
    main = next(iter(documents))
    features = []
    for name, outer in _outer_folders(links).items():
        with naming(name):
            own = list(_features(documents[name]))
        prefix = "" if name == main else f"{name.relative_to(path)}, "
        features += [replace(each, place=prefix + each.place, folders=outer + each.folders) for each in own]
    shapes = [feature for feature in features if feature.parts]
    outside = [link.target for name in links for link in links[name] if not _linked(name, link, list(links))]
    _report_links(path, outside, shapes)
    note_shapeless(path, [feature for feature in features if not feature.parts])
    if len(documents) > 1:
        note(path, f"all of its {len(documents):,} KML files are read")
    return ParsedLayer(path.stem, shapes)


def _outer_folders(links: dict[Path, list[NetworkLink]]) -> dict[Path, tuple[str, ...]]:
    """For each file, the folders around every link that leads to it, and its own name unless it is the main one."""
    names = list(links)
    callers: dict[Path, list[tuple[Path, NetworkLink]]] = {name: [] for name in names}
    for name in names:
        for link in links[name]:
            for target in _linked(name, link, names):
                callers[target].append((name, link))

    def around(name: Path, seen: set[Path]) -> tuple[str, ...]:
        if name == names[0] or name in seen:
            return ()
        seen.add(name)
        outer = [folder for caller, link in callers[name] for folder in (*around(caller, seen), *link.folders)]
        return (*outer, name.stem)

    with naming(names[0]):
        return {name: around(name, set()) for name in names}


def _linked(source: Path, link: NetworkLink, names: Sequence[Path]) -> list[Path]:
    """A link to a KMZ inside the archive leads to all of its files."""
    relative = unquote(link.target.partition("#")[0]).replace("\\", "/")
    target = Path(os.path.normpath(source.parent / relative))
    if target.suffix.lower() not in (".kml", ".kmz"):
        return []
    return [name for name in names if Path(os.path.normpath(name)).is_relative_to(target)]


def _report_links(path: Path, targets: Sequence[str], shapes: Sequence[Feature]) -> None:
    if not targets:
        return
    problem = (
        f"{len(targets):,} network link(s) lead out of the file, and are not followed; the first is to "
        f"{targets[0][:200]!r}. Fetch what it links to, and name that file too"
    )
    if not shapes:
        raise InputError(f"{path}: holds no shapes of its own: {problem}")
    note(path, problem)


def _features(root: Element) -> Iterator[Feature]:
    for index, (mark, containers) in enumerate(_find(root, "Placemark")):
        name = child_text(mark, "name")
        place = f"placemark {index + 1}" + (f" ({name[:40]})" if name else "")
        properties = {"name": name, "folder": _innermost_folder(containers)} | _data(mark)
        folders = _names(containers)
        shapes = list(_shapes(mark, place, properties, folders))
        yield from shapes or [shapeless(place, properties)]


def _links(root: Element) -> Iterator[NetworkLink]:
    for link, containers in _find(root, "NetworkLink"):
        target = child_text(link, "Link/href") or child_text(link, "Url/href")
        yield NetworkLink(target, _names((*containers, link)))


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
