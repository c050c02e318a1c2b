"""The buildings of an OpenStreetMap file, through GDAL's OSM driver."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, tostring

import fiona

from uav_placement.files.geodata.offline import MOST_VECTOR_BYTES
from uav_placement.files.geodata.shapes.gdal_layer import geometries_of
from uav_placement.files.geodata.shapes.gdal_session import gdal_session, open_collection
from uav_placement.files.geodata.shapes.geometry import Bounds, Feature
from uav_placement.files.geodata.shapes.layers import Layer, ParsedLayer, at_most
from uav_placement.files.kinds import OSM_PBF, check_size, kind_of
from uav_placement.files.text import note, parse_xml, read_text
from uav_placement.model.errors import InputError

_LAYER = "multipolygons"  # GDAL's name for closed ways and multipolygon relations
_BUILDING_TAGS = ("building", "building:part")  # a tower is often a part, and higher than the outline around it
_HEIGHT_TAGS = ("height", "building:height", "est_height", "building:levels")
_CONFIG = f"""closed_ways_are_polygons={",".join(_BUILDING_TAGS)}
attribute_name_laundering=no
[{_LAYER}]
osm_id=yes
other_tags=no
attributes={",".join((*_BUILDING_TAGS, *_HEIGHT_TAGS, "location"))}
"""
# Without a query, GDAL keeps the features of its other layers in memory, and gives up on a town.
_QUERY = f"""SELECT * FROM {_LAYER} WHERE (building <> 'no' OR "building:part" <> 'no')
AND (location IS NULL OR location <> 'underground')"""


def osm_buildings(path: Path, shown: Path, within: Bounds | None) -> list[Layer]:
    """One layer. It has the buildings `within` these degrees, or all if none is there."""
    check_size(shown, path.stat().st_size, MOST_VECTOR_BYTES)
    with tempfile.TemporaryDirectory(prefix="uav_placement_") as scratch:
        config, source = Path(scratch, "osmconf.ini"), path.absolute()
        config.write_text(_CONFIG)
        if kind_of(path) is not OSM_PBF:
            source = Path(scratch, "sorted.osm")
            ElementTree(_as_gdal_needs(shown, parse_xml(shown, read_text(path, shown)))).write(source, "utf-8")
        buildings = at_most(shown, _buildings(source, shown, config, within))
        if within and not buildings:
            buildings = at_most(shown, _buildings(source, shown, config, None))
    if not buildings:
        raise InputError(f"{shown}: holds no closed way or multipolygon with the tag 'building'")
    return [ParsedLayer(_LAYER, buildings)]


def _buildings(source: Path, shown: Path, config: Path, within: Bounds | None) -> Iterator[Feature]:
    root = Element("OGRVRTDataSource")
    view = SubElement(root, "OGRVRTLayer", name="buildings")
    SubElement(view, "SrcDataSource").text = str(source)
    SubElement(view, "SrcSQL").text = _QUERY
    # GDAL's own index of nodes needs rising ids, which an editor's files lack.
    settings = {"OSM_CONFIG_FILE": str(config), "OSM_USE_CUSTOM_INDEXING": "NO"}
    with gdal_session(source, shown) as complaints, fiona.Env(**settings):
        open_collection(str(source), 0, drivers=("OSM",)).close()  # the view would try every driver
        with closing(open_collection(tostring(root, encoding="unicode"), 0, drivers=("OGR_VRT",))) as collection:
            for record in collection.filter(bbox=within):
                tags = record.properties
                place = f"way {tags['osm_way_id']}" if tags["osm_way_id"] else f"relation {tags['osm_id']}"
                heights = {tag: tags[tag] for tag in _HEIGHT_TAGS}
                yield from (Feature(kind, rings, place, heights) for kind, rings in geometries_of(record.geometry))
        if complaints.errors:
            raise InputError(f"{shown}: damaged, so export or download it again: {complaints.errors[0]}")


def _as_gdal_needs(shown: Path, osm: Element) -> Element:
    """Nodes, then ways, then relations. Overpass writes another order, or the corners inside the ways."""
    for remark in osm.findall("remark"):
        note(shown, f"the server that it came from says: {(remark.text or '').strip()[:200]}")
    found: dict[str, dict[str, Element]] = {"node": {}, "way": {}, "relation": {}}
    for element in osm:
        is_deleted = element.get("action") == "delete" or element.get("visible") == "false"
        if element.tag in found and not is_deleted:
            same = found[element.tag].get(element.get("id", ""))
            if same is None or len(element) > len(same):  # Overpass may repeat one, without its tags
                found[element.tag][element.get("id", "")] = element
    _lift_inline_geometry(osm, found)
    _report_incomplete(shown, found)
    ordered = Element("osm", version="0.6")
    ordered.extend(element for elements in found.values() for element in elements.values())
    return ordered


def _lift_inline_geometry(osm: Element, found: dict[str, dict[str, Element]]) -> None:
    ids: dict[tuple[str, str], str] = {}
    for corner in osm.iterfind(".//nd[@lat][@lon]"):
        lat, lon = corner.attrib["lat"], corner.attrib["lon"]
        number = ids.setdefault((lat, lon), str(10**15 + len(ids)))
        found["node"][number] = Element("node", id=number, lat=lat, lon=lon)
        corner.attrib = {"ref": number}  # GDAL takes `ref` only as the first attribute
    for member in osm.iterfind("relation/member[nd]"):
        way = Element("way", id=member.get("ref", ""))
        way.extend(member)
        found["way"].setdefault(way.attrib["id"], way)
        del member[:]


def _report_incomplete(shown: Path, found: dict[str, dict[str, Element]]) -> None:
    """GDAL would cut off a missing corner, or leave the building out, without a word."""

    def is_whole(element: Element | None) -> bool:
        if element is None:
            return False
        ways = (found["way"].get(member.get("ref", "")) for member in element.iterfind("member[@type='way']"))
        return all(corner.get("ref") in found["node"] for corner in element.iterfind("nd")) and all(map(is_whole, ways))

    incomplete = [
        f"{element.tag} {element.get('id')}"
        for element in (*found["way"].values(), *found["relation"].values())
        if any(tag.get("k") in _BUILDING_TAGS for tag in element.iterfind("tag")) and not is_whole(element)
    ]
    if incomplete:
        note(
            shown,
            f"{len(incomplete):,} building(s) lack some of their nodes or ways, and are cut short or left out; "
            f"the first is {incomplete[0]}. Export the map with complete ways",
        )
