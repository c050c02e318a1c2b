"""What GDAL reads: formats, layers, coordinate systems, encodings, and damage."""

import json
import socket
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import fiona
import numpy as np
import pytest
import shapely
from support.vectors import RING, UTM, files, projected, record, write, write_json, write_layer, zipped

from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.model.errors import InputError

SHAPEFILE = "ESRI Shapefile"
CAMP = record("Polygon", [projected(RING)], name="Camp", people=1300)
WELL = record("Point", (8.5, 47.4), name="Well", people=40)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_the_camp(shapes):
    (camp,) = shapes.features
    assert shapely.Polygon(camp.parts[0]).hausdorff_distance(shapely.Polygon(RING)) < 1e-6
    assert camp.kind == "polygon" and camp.properties["name"] == "Camp" and camp.properties["people"] == 1300


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement, values)


@pytest.mark.parametrize(
    ("name", "driver"),
    [
        ("a #1!.shp", SHAPEFILE),
        ("a.gpkg", "GPKG"),
        ("a.sqlite", "SQLite"),
        ("a.fgb", "FlatGeobuf"),
        ("a.gml", "GML"),
        ("a.tab", "MapInfo File"),
        ("a.mif", "MapInfo File"),
        ("a.geojson", "GeoJSON"),
    ],
)
def test_formats_in_utm(name, driver):
    path = write_layer(name, driver, [CAMP], UTM)
    before = set(Path().iterdir())
    assert_is_the_camp(read_shapes(path, "users"))
    assert set(Path().iterdir()) == before
    assert_is_the_camp(read_shapes(write("all.zip", zipped(files("a*", "data/"))), "users"))


def test_a_file_geodatabase():
    if fiona.gdal_version < (3, 6):
        pytest.skip("this GDAL reads a geodatabase, but cannot write one")
    camp = record("Polygon", [RING], **CAMP["properties"])
    assert_is_the_camp(read_shapes(write_layer("a.gdb", "OpenFileGDB", [camp]), "users"))
    assert_is_the_camp(read_shapes(write("a.zip", zipped(files("a.gdb/*"))), "users"))


def test_json_dialects(caplog):
    fields = [{"name": "name", "type": "esriFieldTypeString"}, {"name": "people", "type": "esriFieldTypeInteger"}]
    esri = {
        "geometryType": "esriGeometryPolygon",
        "spatialReference": {"wkid": 32632},
        "fields": fields,
        "features": [{"attributes": CAMP["properties"], "geometry": {"rings": [projected(RING)[::-1]]}}],
        "exceededTransferLimit": True,
    }
    assert_is_the_camp(read_shapes(write("esri.json", json.dumps(esri)), "users"))
    assert "cut it short" in caplog.text
    with pytest.raises(InputError, match="curves"):
        read_shapes(write("esri.json", json.dumps(esri).replace("rings", "curveRings")), "no_fly")
    geometries = [{"type": "Polygon", "arcs": [[0]], "properties": CAMP["properties"]}, {"type": None}]
    topology = {"type": "Topology", "objects": {"a": {"type": "GeometryCollection", "geometries": geometries}}}
    assert_is_the_camp(read_shapes(write("a.topojson", json.dumps(topology | {"arcs": [RING]})), "area"))
    assert "1 feature(s) have no geometry" in caplog.text
    for mark in ("", "\x1e"):
        sequence = write("a.geojsonl", f"{mark}{json.dumps(WELL)}\n" * 2)
        assert [each.place for each in read_shapes(sequence, "users").features] == ["feature 1", "feature 2"]


def test_numbers_mixed_with_text_and_32_bit_floats_are_kept():
    points = [{"type": "Point", "coordinates": [8.5, 47.4], "properties": {"n": n}} for n in (30, "about 12")]
    topology = {"type": "Topology", "arcs": [], "objects": {"a": {"type": "GeometryCollection", "geometries": points}}}
    shapes = read_shapes(write("a.json", json.dumps(topology)), "users")
    assert [each.properties["n"] for each in shapes.features] == ["30", "about 12"]
    dated = record("Point", (8.5, 47.4, 490), seen="2025-03-31", count=7)
    path = write_layer("a.gpkg", "GPKG", [dated], geometry="3D Point", types={"seen": "date"})
    sql(path, "ALTER TABLE a ADD COLUMN people FLOAT DEFAULT 12.5")
    sql(path, "ALTER TABLE a ADD COLUMN photo BLOB DEFAULT x'ff00'")
    (point,) = read_shapes(path, "users").features
    assert point.parts == [[(8.5, 47.4)]]
    assert point.properties == {"seen": "2025-03-31", "count": 7, "people": 12.5, "photo": None}


def test_curves_become_short_edges():
    path = write_layer("a.gpkg", "GPKG", [CAMP], UTM, SPATIAL_INDEX="NO")
    east, north = projected(RING)[0]
    circle = struct.pack("<BII6d", 1, 8, 3, east - 5000, north, east + 5000, north, east - 5000, north)
    sql(path, "UPDATE a SET geom = ?", b"GP\0\x01" + struct.pack("<iBII", 32632, 1, 10, 1) + circle)
    sql(path, "UPDATE gpkg_geometry_columns SET geometry_type_name = 'CURVEPOLYGON'")
    (zone,) = read_shapes(path, "no_fly").features
    outline = shapely.LinearRing(projected(zone.parts[0]))
    assert outline.distance(shapely.Point(east, north)) == pytest.approx(5000, abs=0.1)


def test_a_shapefiles_parts():
    path = write_layer("camps.shp", SHAPEFILE, [CAMP], UTM)
    assert read_shapes(path, "users").crs == "WGS 84 / UTM zone 32N"
    with pytest.raises(InputError, match=r"part of a Shapefile; name camps\.shp"):
        read_shapes(Path("camps.dbf"), "users")
    Path("camps.prj").unlink()
    with pytest.raises(InputError, match=r"states no CRS; .*users\.crs"):
        read_shapes(path, "users")
    assert_is_the_camp(read_shapes(path, "users", crs=UTM))
    for part in ("camps.dbf", "camps.shx"):
        Path(part).unlink()
        with pytest.raises(InputError, match=rf"^a\.zip/x/camps\.shp: {part}, .* is missing"):
            read_shapes(write("a.zip", zipped(files("camps.*", "x/"))), "users")


@pytest.mark.parametrize(
    ("name", "driver", "part"),
    [
        ("a.shp", SHAPEFILE, "a.shp"),
        ("a.shp", SHAPEFILE, "a.dbf"),
        ("a.fgb", "FlatGeobuf", "a.fgb"),
        ("a.gml", "GML", "a.gml"),
    ],
)
def test_a_file_that_is_cut_short(name, driver, part):
    path = write_layer(name, driver, [WELL] * 90)
    Path("a.xsd").unlink(missing_ok=True)
    write(part, Path(part).read_bytes()[:-120])
    with pytest.raises(InputError, match=f"{name}: .*damaged"):
        read_shapes(path, "no_fly")


@pytest.mark.parametrize(
    ("name", "encoding", "stated"),
    [
        ("Київ", "cp1251", "1251"),
        ("مخيم", "cp1256", "CP1256"),
        ("Київ", "utf-8", "UTF-8"),
        ("Київ", "utf-8", None),
        ("Café", "cp1252", None),
        ("Café", "cp1252", "UTF-8"),
    ],
)
def test_a_shapefiles_encoding(name, encoding, stated):
    path = write_layer("a.shp", SHAPEFILE, [record("Point", (8, 47), **{name: name})], encoding=encoding)
    Path("a.cpg").unlink(missing_ok=True)
    if stated:
        write("a.cpg", stated)
    assert read_shapes(path, "users").features[0].properties == {name: name}


def test_mapinfo_without_its_attributes():
    path = write_layer("a.mif", "MapInfo File", [WELL])
    Path("a.mid").unlink()
    with pytest.raises(InputError, match=r"a\.mid, .* is missing"):
        read_shapes(path, "users")


def test_layers_of_a_geopackage():
    path = write_layer("a.gpkg", "GPKG", [CAMP], UTM, layer="camps")
    write_layer(path, "GPKG", [record(None, None, style="red")], None, "None", layer="layer_styles")
    assert read_shapes(path, "users").features[0].folders == ("camps",)
    write_layer(path, "GPKG", [WELL, WELL], layer="wells")
    with pytest.raises(InputError, match=r"users\.layer: a\.gpkg: .*camps: 1 polygon; wells: 2 points"):
        read_shapes(path, "users")
    with pytest.raises(InputError, match="did you mean 'camps'"):
        read_shapes(path, "users", "camp")
    assert read_shapes(path, "users", "wells").layer == "wells"


def test_layers_of_an_archive():
    write_layer("camps.shp", SHAPEFILE, [CAMP], UTM)
    members = (
        files("camps.*", "new/") | files("camps.*", "old/") | {"__MACOSX/new/._camps.shp": "x", "about.json": "{}"}
    )
    members["inner.zip"] = zipped({"wells.geojson": write_json("w", WELL).read_bytes()})
    path = write("a.zip", zipped(members))
    with pytest.raises(InputError, match=r"name one of: new/camps\.shp, old/camps\.shp, wells \("):
        read_shapes(path, "users")
    assert_is_the_camp(read_shapes(path, "users", "old/camps.shp"))
    assert read_shapes(path, "users", "wells").features[0].parts == [[(8.5, 47.4)]]
    with pytest.raises(InputError, match=r"without shapes, which holds sites\.csv; unpack"):
        read_shapes(write("b.zip", zipped({"sites.csv": "x,y"})), "users")


def test_kml_beside_other_shapes_hides_none():
    write_layer("camps.shp", SHAPEFILE, [CAMP], UTM)
    mast = "<kml><Placemark><Point><coordinates>8.5,47.4</coordinates></Point></Placemark></kml>"
    with pytest.raises(InputError, match=r"no_fly\.layer: .* name one of: camps, all"):
        read_shapes(write("all.zip", zipped(files("camps.*") | {"doc.kml": mast})), "no_fly")


def test_the_crs_of_geojson(caplog):
    for crs in ({"type": "name", "properties": {"name": UTM}}, {"type": "EPSG", "properties": {"code": 32632}}):
        assert_is_the_camp(read_shapes(write_json("a.json", CAMP, crs=crs), "users", crs="EPSG:3857"))
    assert "read in its own CRS" in caplog.text
    for members in ({}, {"crs": {"type": "link", "properties": {"href": "a.prj"}}}):
        with pytest.raises(InputError, match=r"area\.crs"):
            read_shapes(write_json("a.json", CAMP, **members), "area")
        assert_is_the_camp(read_shapes(Path("a.json"), "area", crs=UTM))


def test_a_long_edge_stays_where_it_is_but_a_line_of_users_gains_none():
    corners = [(400e3, 7700e3), (450e3, 7700e3), (450e3, 7750e3)]
    path = write_json("a.json", record("Polygon", [corners]), record("LineString", corners))
    ring = np.array(read_shapes(path, "no_fly", crs=UTM).features[0].parts[0])
    between = projected((ring[1:] + ring[:-1]) / 2)
    assert shapely.distance(shapely.LinearRing(corners), shapely.points(between)).max() < 0.1
    assert len(read_shapes(path, "users", crs=UTM).features[1].parts[0]) == 3


def test_a_projected_polygon_crosses_the_antimeridian_in_one_piece():
    ring = projected([(179.99, -17), (-179.99, -17), (-179.99, -16.99), (179.99, -17)], "EPSG:32760")
    (zone,) = read_shapes(write_json("a.json", record("Polygon", [ring])), "no_fly", crs="EPSG:32760").features
    assert shapely.Polygon(zone.parts[0]).bounds == pytest.approx((179.99, -17, 180.01, -16.99))


def test_parts_share_a_place_and_a_feature_without_geometry_is_named(caplog):
    pair = record("MultiPoint", [(8, 47), (9, 47)], people=5)
    path = write_layer("a.gpkg", "GPKG", [pair, record(None, None, people=1300)])
    with pytest.raises(InputError, match=r"feature 2: has no geometry \[people: 1300\]"):
        read_shapes(path, "users")
    assert [each.place for each in read_shapes(path, "no_fly").features] == ["feature 1"] * 2
    assert "left out: feature 2 [people: 1300]" in caplog.text
    with pytest.raises(InputError, match="feature 1: has no geometry"):
        read_shapes(write_json("a.json", record(None, None)), "no_fly")
    assert read_shapes(write_json("a.json", record("MultiPolygon", [], name="Gone")), "no_fly").features == []
    assert "[name: Gone]" in caplog.text


class TestWithin:
    NEAR = (8.49, 47.39, 8.51, 47.41)
    FAR = 2000  # features, so that the layer is too large to be read whole

    @pytest.mark.parametrize(("name", "driver"), [("a.gpkg", "GPKG"), ("a.shp", SHAPEFILE), ("a.fgb", "FlatGeobuf")])
    def test_a_line_around_the_mission_is_kept(self, name, driver, caplog):
        around = [(8, 47), (9, 47), (9, 48), (8, 48), (8, 47)]
        lines = {"around": around, "east": [(10, 47), (10, 48)], "north": [(8, 50), (9, 50)]}
        records = [record("LineString", projected(line), name=name) for name, line in lines.items()]
        records += records[-1:] * self.FAR + [record(None, None, name="lost")] * (driver != "FlatGeobuf")
        shapes = read_shapes(write_layer(name, driver, records, UTM), "no_fly", within=self.NEAR)
        assert [each.properties["name"] for each in shapes.features] == ["around"] and shapes.skipped == 2 + self.FAR
        assert ("1 feature(s) have no geometry" in caplog.text) == (driver != "FlatGeobuf")

    def test_across_the_antimeridian(self):
        lons = [179.95, -179.95, 180.05, 0] + [179] * self.FAR
        path = write_layer("a.gpkg", "GPKG", [record("Point", (lon, -17)) for lon in lons])
        shapes = read_shapes(path, "users", within=(179.9, -17.1, -179.9, -16.9))
        assert sorted(each.parts[0][0][0] for each in shapes.features) == [-179.95, 179.95, 180.05]


def test_too_many_features():
    path = write_layer("a.gpkg", "GPKG", [WELL])
    sql(path, "UPDATE gpkg_ogr_contents SET feature_count = 1000001")
    with pytest.raises(InputError, match="more than 1,000,000 features"):
        read_shapes(path, "users")


def test_no_reference_is_followed():
    write_json("other.json", WELL)
    view = '<OGRVRTDataSource><OGRVRTLayer name="other"><SrcDataSource>other.json</SrcDataSource></OGRVRTLayer>'
    with pytest.raises(InputError, match="points to other files"):
        read_shapes(write("a.xml", view + "</OGRVRTDataSource>"), "users")
    with pytest.raises(InputError, match="not a file of shapes that GDAL can read"):
        read_shapes(write("a.gpkg", view + "</OGRVRTDataSource>"), "users")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        topology = {"type": "Topology", "crs": {"type": "link", "properties": {"href": url}}, "objects": {}}
        with pytest.raises(InputError, match="is a link"):
            read_shapes(write("a.json", json.dumps(topology)), "users")
        text = write_layer("a.gml", "GML", [CAMP], UTM).read_text()
        Path("a.xsd").unlink()
        assert " a.xsd" in text
        schema = f"{url}?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=a"
        assert_is_the_camp(read_shapes(write("a.gml", text.replace(" a.xsd", f" {schema}")), "users"))
        assert not Path("a.gfs").exists()
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
