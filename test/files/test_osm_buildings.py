"""Buildings from OpenStreetMap, as its site, its editors, Overpass and its extracts write them."""

import re

import pytest
from support.fence_files import ORIGIN_KEY, lon_lat, square
from support.osm import OsmMap, osm_xml
from support.vectors import write, zipped

from uav_placement.files.mission import load_mission
from uav_placement.model.errors import InputError

BOUNDS = '<bounds minlat="47.39" minlon="8.49" maxlat="47.41" maxlon="8.51"/>'
AREA = "area: {min: [-300, -300], max: [300, 300]}\n"
# The height and the footprint's area of each building.
RIGHT = [(9, 1600), (12, 6000), (15, 400), (45, 100), (70, 1600)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def town():
    osm = OsmMap()
    osm.way(square(20), {"building": "yes", "height": "70", "building:levels": "2", "name": "Zürich & Co"})
    osm.way(square(20, 100), {"building": "church", "building:levels": "3"})
    osm.way(square(5, 100), {"building:part": "yes", "height": "45 m"})
    around = square(40, -150)
    halves, courtyard = [osm.way(around[:3]), osm.way(around[2:])], osm.way(square(10, -150))
    osm.multipolygon(halves, [courtyard], {"building": "apartments", "building:levels": "4"})
    hall = osm.way(square(10, 0, -150), {"building": "school", "height": "15"})
    osm.multipolygon([hall, osm.way(square(10, 50, -150))], [], {"amenity": "school"})
    osm.way(square(50, 0, 200), {"leisure": "park"})
    osm.way(square(9, 200), {"building": "no", "amenity": "parking"})
    osm.way(square(9, 250), {"building": "parking", "location": "underground"})
    osm.way(square(250)[:3], {"highway": "residential"})
    osm.node(lon_lat(0, 200), {"natural": "tree", "height": "30"})
    return osm


def buildings(name, content, keys="", origin=ORIGIN_KEY):
    write(name, content)
    mission = load_mission(write("mission.yaml", f"{origin}{AREA}buildings: {{file: {name}, {keys}}}"))
    return sorted((each.roof_z, round(each.footprint.area, -1)) for each in mission.airspace.ground.buildings)


def with_inline_geometry(osm):
    """As Overpass answers `out geom`: no nodes, and no ways without tags."""

    def corners(way):
        return "".join(f'<nd lat="{osm.nodes[n - 1][1]}" lon="{osm.nodes[n - 1][0]}"/>' for n in osm.ways[way - 1][0])

    _, ways, relations = osm.xml_elements()
    ways = [re.sub("(<nd [^>]*>)+", corners(number), way) for number, way in enumerate(ways, 1) if "<tag" in way]
    member = r'(<member [^>]*ref="(\d+)"[^>]*)/>'
    return osm_xml(ways, [re.sub(member, lambda m: f"{m[1]}>{corners(int(m[2]))}</member>", r) for r in relations])


FILES = {
    "bounds.osm": town().xml(BOUNDS),
    "no-bounds.osm": town().xml(),
    "map": town().xml(),
    "overpass.osm": osm_xml(*town().xml_elements()[::-1]),
    "overpass-geom.osm": with_inline_geometry(town()),
    "editor.osm": re.sub(r'(id|ref)="', r'\1="-', town().xml()),
    "utf-16.osm": town().xml().replace("UTF-8", "UTF-16").encode("utf-16"),
    "town.osm.pbf": town().pbf(),
    "town.zip": zipped({"town.osm": town().xml()}),
}


@pytest.mark.parametrize("name", FILES)
def test_only_buildings_get_a_roof_each_at_its_own_height(name, caplog):
    assert buildings(name, FILES[name]) == RIGHT and not caplog.text


def test_gdals_name_for_the_layer_and_the_default_origin():
    assert buildings("a.osm", town().xml(), "layer: multipolygons") == RIGHT
    assert buildings("a.osm.pbf", town().pbf(), origin="") == RIGHT


def test_a_building_without_a_height_takes_the_default_and_a_deleted_one_is_gone(caplog):
    osm = OsmMap()
    osm.way(square(20), {"building": "yes"})
    osm.way(square(20, 100), {"building": "yes", "height": "70"})
    assert buildings("a.osm", osm.xml().replace('<way id="2"', '<way id="2" action="delete"')) == [(10, 1600)]
    assert "1 of 1 buildings have neither a height nor storeys" in caplog.text


def test_a_building_that_the_export_cut_is_named(caplog):
    nodes, ways, relations = town().xml_elements()
    assert len(buildings("a.osm", osm_xml(nodes, ways[:3] + ways[4:], relations))) == 4
    assert "1 building(s) lack some of their nodes or ways" in caplog.text and "relation 1" in caplog.text


def test_a_map_of_another_place():
    with pytest.raises(InputError, match="far from the mission"):
        buildings("a.osm.pbf", town().pbf(), origin="origin: {lat: 48, lon: 8.5}\n")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.osm", OsmMap([(8.5, 47.4, {})]).xml(), "holds no closed way or multipolygon with the tag 'building'"),
        ("a.osm", town().xml()[:-200], "damaged"),
        ("a.osm.pbf", town().pbf()[:-20], "damaged"),
        ("a.osm.pbf", b"\0" * 99, "damaged"),
        ("a.osm.bz2", b"BZh9", "unpack it first"),
    ],
    ids=["no buildings", "cut XML", "cut PBF", "no PBF", "packed"],
)
def test_a_file_that_cannot_give_the_buildings_is_refused(name, content, cause):
    with pytest.raises(InputError, match=f"buildings.file: {name}: .*{cause}"):
        buildings(name, content)
