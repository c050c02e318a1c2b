"""One KML file, or all those of an archive, joined along their network links. No link is followed out of it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from uav_placement.files.geodata.shapes.geometry import Feature, note_shapeless
from uav_placement.files.geodata.shapes.layers import ParsedLayer, naming
from uav_placement.files.geodata.shapes.parsers.kml import Link, kml_features, kml_links
from uav_placement.files.text import note
from uav_placement.model.errors import InputError


def kml_layer(path: Path, documents: dict[Path, Element]) -> ParsedLayer:
    """`documents` are by their names in messages, and the main one is the first."""
    links = {name: list(kml_links(root)) for name, root in documents.items()}
    main = next(iter(documents))
    features = []
    for name, outer in _outer_folders(links).items():
        with naming(name):
            own = list(kml_features(documents[name]))
        prefix = "" if name == main else f"{name.relative_to(path)}, "
        features += [replace(each, place=prefix + each.place, folders=outer + each.folders) for each in own]
    shapes = [feature for feature in features if feature.parts]
    outside = [link.target for name in links for link in links[name] if not _linked(name, link, list(links))]
    _report_links(path, outside, shapes)
    note_shapeless(path, [feature for feature in features if not feature.parts])
    if len(documents) > 1:
        note(path, f"all of its {len(documents):,} KML files are read")
    return ParsedLayer(path.stem, shapes, is_kml=True)


def _outer_folders(links: dict[Path, list[Link]]) -> dict[Path, tuple[str, ...]]:
    """For each file, the folders around every link that leads to it, and its own name unless it is the main one."""
    names = list(links)
    callers: dict[Path, list[tuple[Path, Link]]] = {name: [] for name in names}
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


def _linked(source: Path, link: Link, names: Sequence[Path]) -> list[Path]:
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
