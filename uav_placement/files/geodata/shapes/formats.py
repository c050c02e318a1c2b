"""Tells a vector file's format, mostly by its content, and gives it to the reader of that format."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any
from xml.parsers import expat

from uav_placement.files.geodata.offline import MOST_VECTOR_BYTES
from uav_placement.files.geodata.shapes import shapefile
from uav_placement.files.geodata.shapes.archives import is_geodatabase
from uav_placement.files.geodata.shapes.layers import Layer, ParsedLayer, naming
from uav_placement.files.geodata.shapes.parsers import fence_items
from uav_placement.files.geodata.shapes.parsers.fence_points import fence_point_features, may_be_fence_points
from uav_placement.files.geodata.shapes.parsers.geojson import geojson_layer
from uav_placement.files.geodata.shapes.parsers.gpx import gpx_features
from uav_placement.files.geodata.shapes.parsers.kmz import kml_layer
from uav_placement.files.geodata.shapes.parsers.qgc_fence import qgc_features
from uav_placement.files.kinds import GEOPACKAGE, MOST_TEXT_BYTES, WORKBOOK, FileKind, check_size, kind_of
from uav_placement.files.text import note, parse_json, parse_xml, read_start, read_text
from uav_placement.model.errors import InputError

_JSON_SUFFIXES = (".json", ".geojson", ".plan")
_GDAL_SUFFIXES = (".shp", ".gpkg", ".fgb", ".mif", ".dxf", ".dgn", ".gmt", ".000")
_GDAL_XML = re.compile(r"opengis\.net/gml|<(osm|rss|feed|JCSDataFile)\b")
_OWN_XML = re.compile(r"<(\w+:)?(kml|gpx)\b|<!ENTITY")
_JSON_SEQUENCE = re.compile(r"\x1e|\{[^\n]*\}\s*\n\s*\{")
_LEADS_ELSEWHERE = re.compile(r'<OGRVRTDataSource|(?i:^!table[\s\S]*(open table|IsSeamless"\s*=\s*"TRUE))')
_CRS_LINK = re.compile(r'(?i)"crs"\s*:\s*\{[^}]*"(link|url|href)"')


def file_layers(path: Path, shown: Path) -> list[Layer] | None:
    """None for a table or a raster. `shown` is the file's name in messages."""
    if is_geodatabase(path):
        return through_gdal(path, shown)
    suffix = path.suffix.lower()
    kind = kind_of(path)
    if suffix in shapefile.PART_SUFFIXES and (kind or shapefile.sibling(path, ".shp")):
        raise InputError(f"{shown}: a part of a Shapefile; name {path.stem}.shp, with all its parts beside it")
    if kind:
        return _binary_layers(path, shown, kind)
    start = read_start(path) or read_text(path, shown)  # which refuses an empty file
    if _LEADS_ELSEWHERE.search(start):
        raise InputError(f"{shown}: only points to other files, and is not followed; name one of those")
    if start.startswith("<"):
        if _OWN_XML.search(start) or not _GDAL_XML.search(start):
            return _xml_layers(path, shown)
        _check_is_whole_xml(path, shown)
        return through_gdal(path, shown)
    if start.startswith(("{", "\x1e")) or suffix in _JSON_SUFFIXES:
        return _json_layers(path, shown)
    if suffix in _GDAL_SUFFIXES or start.lower().startswith("!table"):
        return through_gdal(path, shown, MOST_TEXT_BYTES)
    return _fence_layers(path, shown, start)


def through_gdal(path: Path, shown: Path, most_bytes: int = MOST_VECTOR_BYTES) -> list[Layer]:
    files = list(path.iterdir()) if path.is_dir() else [path]
    check_size(shown, sum(file.stat().st_size for file in files if file.is_file()), most_bytes)
    if path.suffix.lower() == ".shp":
        shapefile.check_parts(path, shown)
    if path.suffix.lower() == ".mif" and not shapefile.sibling(path, ".mid"):
        raise InputError(f"{shown}: {path.stem}.mid, which holds its attributes, is missing")
    from uav_placement.files.geodata.shapes.gdal_layer import gdal_layers

    return list(gdal_layers(path, shown))


def _binary_layers(path: Path, shown: Path, kind: FileKind) -> list[Layer] | None:
    if kind is WORKBOOK or kind.holds == "raster" or (kind is GEOPACKAGE and _holds_only_tiles(path)):
        return None
    if kind.holds != "shapes":
        raise InputError(f"{shown}: {kind.refusal('a table or shapes that can be read')}")
    return through_gdal(path, shown)


def _holds_only_tiles(geopackage: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{geopackage.absolute().as_uri()}?immutable=1", uri=True)) as database:
            contents = {row[0] for row in database.execute("SELECT data_type FROM gpkg_contents LIMIT 10000")}
    except sqlite3.Error:
        return False
    return "features" not in contents and bool(contents & {"tiles", "2d-gridded-coverage"})


def _json_layers(path: Path, shown: Path) -> list[Layer]:
    text = read_text(path, shown)
    document = _json_document(shown, text)
    properties = document.get("properties")
    if (properties if isinstance(properties, dict) else document).get("exceededTransferLimit"):
        note(shown, "the server that it came from cut it short (exceededTransferLimit), so features are missing")
    is_esri = (
        "type" not in document and "features" in document and ("geometryType" in document or '"attributes"' in text)
    )
    if is_esri or document.get("type") == "Topology":
        _check_json_for_gdal(shown, text)
        return through_gdal(path, shown)
    with naming(shown):
        if "fileType" in document:
            return [ParsedLayer(shown.stem, list(qgc_features(document)))]
        return [geojson_layer(shown, document)]


def _json_document(shown: Path, text: str) -> dict[str, Any]:
    """A sequence of GeoJSON features becomes a collection."""
    if not _JSON_SEQUENCE.match(text.lstrip(" \t\n")):
        return parse_json(shown, text)
    pieces = [piece for piece in text.split("\x1e" if "\x1e" in text else "\n") if piece.strip()]
    features = [parse_json(f"{shown}: feature {index + 1}", piece) for index, piece in enumerate(pieces)]
    return {"type": "FeatureCollection", "features": features}


def _check_json_for_gdal(shown: Path, text: str) -> None:
    if _CRS_LINK.search(text):
        raise InputError(
            f"{shown}: its 'crs' is a link, which is not followed; remove it, or write a name in its place"
        )
    if '"curveRings"' in text or '"curvePaths"' in text:
        raise InputError(f"{shown}: Esri's curves cannot be read; export it as GeoJSON, or without true curves")
    if nulls := len(re.findall(r'"type"\s*:\s*null', re.sub(r'"properties"\s*:\s*\{[^{}]*\}', "", text))):
        note(shown, f"{nulls:,} feature(s) have no geometry, and are left out")


def _check_is_whole_xml(path: Path, shown: Path) -> None:
    """Of a file that is cut short, GDAL gives the features before the cut."""
    try:
        expat.ParserCreate().Parse(read_text(path, shown).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{shown}: not XML, or damaged: {error}") from None


def _xml_layers(path: Path, shown: Path) -> list[Layer]:
    root = parse_xml(shown, read_text(path, shown))
    if root.tag in ("kml", "Document"):
        return [kml_layer(shown, {shown: root})]
    if root.tag != "gpx":
        raise InputError(f"{shown}: expected GPX, KML or GML, but the document is <{root.tag}>")
    with naming(shown):
        return [ParsedLayer(shown.stem, gpx_features(shown, root))]


def _fence_layers(path: Path, shown: Path, start: str) -> list[Layer] | None:
    suffix = path.suffix.lower()
    has_items = start.startswith(fence_items.FIRST_LINE)
    if not has_items and not may_be_fence_points(start, suffix):
        return None
    text = read_text(path, shown)
    with naming(shown):
        features = fence_items.fence_item_features(text) if has_items else fence_point_features(text, suffix)
    return None if features is None else [ParsedLayer(shown.stem, features)]
