import math
import zipfile

import numpy as np
import pytest
import shapely
from support.fence_files import ORIGIN, ORIGIN_KEY, geojson, kml, kml_polygon, lon_lat, qgc, square

from uav_placement.files.mission import load_mission
from uav_placement.model.errors import InputError

START, END = "2025-03-01T10:00:00Z", "2025-03-01T10:01:40Z"


@pytest.fixture
def load(tmp_path):
    def load(keys, content):
        (tmp_path / "data").write_text(content)
        (tmp_path / "mission.yaml").write_text(keys)
        return load_mission(tmp_path / "mission.yaml")

    return load


(A_LON, A_LAT), (B_LON, B_LAT) = A, B = lon_lat(100, 200), lon_lat(300, -200)
POINTS = {
    "csv": f"name,lat,lon\na,{A_LAT},{A_LON}\nb,{B_LAT},{B_LON}",
    "geojson": geojson(("Point", A, {"name": "a"}), ("Point", [*B, 490], {"name": "b"})),
    "gpx": f'<gpx><wpt lat="{A_LAT}" lon="{A_LON}"><name>a</name><time>{START}</time></wpt>'
    f'<wpt lat="{B_LAT}" lon="{B_LON}"><name>b</name></wpt></gpx>',
    "kml": kml(
        f"<Placemark><name>a</name><Point><coordinates>{A_LON}, {A_LAT}</coordinates></Point></Placemark>",
        f"<Folder><Placemark><name>b</name><Point><coordinates>{B_LON},{B_LAT},0</coordinates></Point></Placemark></Folder>",
    ),
}
TRACES = {
    "geojson line": geojson(("LineString", [A, B], {"coordTimes": [START, END]})),
    "geojson points": geojson(("Point", A, {"id": 7, "time": START}), ("Point", B, {"id": 7, "time": END})),
    "gpx": f'<gpx xmlns="http://www.topografix.com/GPX/1/0"><wpt lat="47.4" lon="8.5"/><trk><trkseg>'
    f'<trkpt lat="{A_LAT}" lon="{A_LON}"><time>{START}</time></trkpt></trkseg><trkseg>'
    f'<trkpt lat="{B_LAT}" lon="{B_LON}"><time>{END}</time></trkpt></trkseg></trk></gpx>',
    "kml": kml(
        f"<Placemark><gx:Track><when>{START}</when><when>{END}</when><gx:coord>{A_LON} {A_LAT} 0</gx:coord>"
        f"<gx:coord>{B_LON} {B_LAT} 0</gx:coord></gx:Track></Placemark>"
    ),
}


@pytest.mark.parametrize("kind", POINTS)
def test_points(load, kind):
    users = load(ORIGIN_KEY + "users: {file: data}", POINTS[kind]).recorded_users.at(0)
    np.testing.assert_allclose(users.xy, [[100, 200], [300, -200]], atol=0.01)
    assert users.ids == ("a", "b")


@pytest.mark.parametrize("kind", TRACES)
def test_traces(load, kind):
    crowd = load(ORIGIN_KEY + "users: {file: data}", TRACES[kind]).recorded_users
    np.testing.assert_allclose(crowd.at(25).xy, [[150, 100]], atol=0.01)


def test_standing_users_beside_a_track_stay_throughout(load):
    text = geojson(("LineString", [A, B], {"times": [0, 100], "people": 2}), ("Point", A, {"people": 30}))
    crowd = load("users: {file: data}", text).recorded_users
    assert crowd.at(0).weight.tolist() == crowd.at(100).weight.tolist() == [2, 30]


def test_kmz(tmp_path):
    with zipfile.ZipFile(tmp_path / "users.kmz", "w") as archive:
        archive.writestr("doc.kml", POINTS["kml"])
    (tmp_path / "mission.yaml").write_text("users: {file: users.kmz}")
    assert load_mission(tmp_path / "mission.yaml").recorded_users.at(0).ids == ("a", "b")


def test_the_origin_and_area_default_around_geographic_users(load):
    mission = load("users: {file: data}", POINTS["csv"])
    assert mission.origin.alt_amsl is None
    np.testing.assert_allclose(ORIGIN.to_map(mission.origin.lat, mission.origin.lon), (200, 0), atol=0.2)
    np.testing.assert_allclose(mission.airspace.area.bounds, (-200, -300, 200, 300), atol=1.5)


def test_a_crowd_across_the_date_line(load):
    xy = load("users: {file: data}", "lat,lon\n-16.8,179.999\n-16.8,-179.999").recorded_users.at(0).xy
    assert xy[1, 0] - xy[0, 0] == pytest.approx(213, abs=1)


@pytest.mark.parametrize(
    ("origin", "text", "cause"),
    [
        (ORIGIN_KEY, "lat,lon\n8.5,47.4", "line 2: .* swapped"),
        (ORIGIN_KEY, geojson(("Point", A[::-1], {})), "feature 1: .* swapped"),
        ("", "lat,lon\n-78.7,35.7", "swapped"),
        (ORIGIN_KEY, "lat,lon\n47.4,-8.5", "sign"),
        (ORIGIN_KEY, "lat,lon\n-47.4,-171.5", "km from the origin"),
        (ORIGIN_KEY, "x,y\n465000,5247000", "UTM"),
        ("", "lat,lon\n47.4,8.5\n0,0\n47.41,8.5", "line 3: .* without a fix"),
        ("", geojson(("Point", A, {"weight": 2}), ("Point", B, {})), "feature 2: column 'weight': is empty"),
        ("", geojson(("Point", [8.5], {})), "feature 1: expected a longitude and a latitude"),
        ("", geojson(("LineString", [A, B], {"times": [1]})), "2 points, but 1 times"),
        ("", geojson(("Polygon", [square(9)], {})), "no points or tracks"),
        ("", '{"type": "Point",', "not JSON: .* line 1"),
        ("", "<gpx><wpt></gpx>", "not XML: .* line 1"),
        ("", '<!DOCTYPE a [<!ENTITY b "c">]><kml/>', "entities"),
    ],
)
def test_misplaced_users_are_refused(load, origin, text, cause):
    with pytest.raises(InputError, match=cause):
        load(origin + "users: {file: data}", text)


@pytest.mark.parametrize(
    "text",
    [
        geojson(("Polygon", [square(500), square(100)], {})),
        geojson(("MultiPolygon", [[square(500)]], {}), ("Polygon", [square(100)], {"inclusion": False})),
        kml(kml_polygon("Field", square(500)), kml_polygon("No-fly zone", square(100))),
        kml(
            kml_polygon("Field", square(500)),
            f"<Folder><name>Exclusions</name>{kml_polygon('a', square(100))}</Folder>",
        ),
        qgc([(True, square(500)), (False, square(100))]),
        qgc([(True, square(500)), (True, square(900)), (False, square(100))]),
    ],
)
def test_an_area_with_an_exclusion(load, text):
    expected = shapely.box(-500, -500, 500, 500) - shapely.box(-100, -100, 100, 100)
    assert (load(ORIGIN_KEY + "area: {file: data}", text).airspace.free ^ expected).area < 50


@pytest.mark.parametrize(
    "text",
    [
        qgc(circles=[(True, lon_lat(0, 0), 500), (False, lon_lat(0, 0), 100)]),
        geojson(("Point", lon_lat(0, 0), {"radius": 500}), ("Point", lon_lat(0, 0), {"radius": 100, "no_fly": True})),
    ],
)
def test_circles_err_to_the_safe_side(load, text):
    airspace = load("area: {file: data}", text).airspace
    around = np.array([(math.cos(angle), math.sin(angle)) for angle in np.linspace(0, 6.28, 200)])
    assert not airspace.contains_xy(np.vstack([99.9 * around, 500.1 * around])).any()
    assert airspace.contains_xy(np.vstack([101 * around, 497 * around])).all()


@pytest.mark.parametrize("zones", ["{file: data}", "[{file: data}]"])
def test_every_unmarked_shape_of_a_zones_file_is_a_zone(load, zones):
    text = kml(kml_polygon("Stage", square(50)), kml_polygon("Mast", square(10, 300)))
    airspace = load(f"{ORIGIN_KEY}no_fly: {zones}", text).airspace
    assert airspace.contains_xy([(0, 0), (300, 0), (150, 0)]).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("area", kml(kml_polygon("Field", square(500)), kml_polygon("Stage", square(9))), r"\(Stage\) a no-fly zone"),
        ("area", qgc([(True, square(50)), (True, square(50, 500))]), "do not meet"),
        ("area", qgc([(False, square(50))]), "only exclusion"),
        ("no_fly", qgc([(True, square(50))]), "only inclusion"),
        ("area", '{"fileType": "Plan", "geoFence": {"polygons": [null]}}', "no polygon"),
        ("area", geojson(("Polygon", [square(90)], {"no_fly": "partly"})), "must be true or false"),
        ("area", qgc(), "no polygon"),
        ("area", qgc(circles=[(True, A, -5)]), "radius"),
        ("area", geojson(("Polygon", [square(90)], {}), ("Point", A, {"name": "no-fly"})), "encloses nothing"),
        ("area", geojson(("Polygon", [square(50) * 2], {})), "crosses itself, and no ground is surely inside"),
        ("area", "x,y\n1,2", "expected GeoJSON"),
    ],
)
def test_unclear_fences_are_refused(load, key, text, cause):
    with pytest.raises(InputError, match=f"data: .*{cause}"):
        load(f"{key}: {{file: data}}", text)
