"""The layers of whatever a mission names: a file, a zip or a folder."""

import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from uav_placement.files.geodata.shapes.archives import folder_members, is_geodatabase, unpacked
from uav_placement.files.geodata.shapes.formats import file_layers
from uav_placement.files.geodata.shapes.layers import Layer, tell_apart
from uav_placement.files.geodata.shapes.parsers.kmz import kml_layer
from uav_placement.files.kinds import is_zip, kind_of
from uav_placement.files.text import parse_xml, read_start, read_text
from uav_placement.model.errors import InputError

_SHAPE_SUFFIXES = (
    *(".shp", ".gpkg", ".gdb", ".sqlite", ".fgb", ".gml", ".tab", ".mif", ".dxf", ".dgn", ".gmt", ".osm", ".pbf"),
    *(".geojson", ".geojsonl", ".geojsons", ".topojson", ".gpx", ".plan", ".fen", ".poly"),
)
# These are as often a description of the data, which has none of the words.
_MAYBE_SUFFIXES = (".json", ".xml")
_SHAPE_WORDS = re.compile(r'"(Feature|FeatureCollection|Topology|geometryType)"|(?i:featureMember)')


@contextmanager
def open_layers(path: Path) -> Iterator[list[Layer] | None]:
    """None for a table, a workbook or a raster; else at least one. They can be read only inside the `with`."""
    file_type = _file_type(path)
    kind = kind_of(path)
    if kind and kind.holds == "shapes" and is_zip(path):
        with unpacked(path) as (folder, members):
            yield _member_layers(path, folder, members)
    elif file_type in (stat.S_IFIFO, stat.S_IFCHR):
        yield None  # a pipe can be read only once, so it is left to the reader of tables
    elif file_type == stat.S_IFDIR and not is_geodatabase(path):
        yield _member_layers(path, path, folder_members(path))
    elif (layers := file_layers(path, path)) == []:
        raise InputError(f"{path}: none of its layers has shapes; save a table as CSV")
    else:
        yield layers


def _file_type(path: Path) -> int:
    try:
        return stat.S_IFMT(path.stat().st_mode)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', error)}") from None


def _member_layers(path: Path, folder: Path, members: Sequence[Path]) -> list[Layer]:
    layers: list[Layer] = []
    sources = []
    for member in filter(_may_hold_shapes, members):
        relative = member.relative_to(folder)
        own = file_layers(member, path / relative) or []
        layers += own
        sources += [relative] * len(own)
    if kml_files := [member for member in members if member.suffix.lower() == ".kml"]:
        names = [path / member.relative_to(folder) for member in kml_files]
        roots = [parse_xml(name, read_text(member, name)) for name, member in zip(names, kml_files, strict=True)]
        layers.append(kml_layer(path, dict(zip(names, roots, strict=True))))
        sources.append(kml_files[0].relative_to(folder))
    if not layers:
        holder = "a folder" if folder == path else "a zip archive"
        found = ", ".join(member.name for member in members[:5]) or "nothing"
        remedy = "name the file itself" if folder == path else "unpack it, and name the file itself"
        raise InputError(f"{path}: {holder} without shapes, which holds {found}; {remedy}")
    tell_apart(layers, sources)
    return layers


def _may_hold_shapes(member: Path) -> bool:
    suffix = member.suffix.lower()
    if suffix in _MAYBE_SUFFIXES:
        return bool(_SHAPE_WORDS.search(read_start(member)))
    return suffix in _SHAPE_SUFFIXES
