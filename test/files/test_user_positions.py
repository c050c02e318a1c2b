import json

import numpy as np
import pyproj
import pytest
import shapely
from support.user_files import LON_LAT, answers, read, written

from uav_placement.files.mission import load_mission
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

UTM = "name,Easting,Northing,people\nA,279500,5120300,900\nB,280400,5121500,100\n"


def in_crs(crs, lon_lat):
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*lon_lat)


def collection(*features):
    shapes = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": properties}
        for shape, properties in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": shapes})


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("WKT", "POINT ({lon} {lat})"),
        ("Geometry", "point z({lon}\xa0{lat} 400)"),
        ("geom", "SRID=32632;POINT({east} {north})"),
        ("coordinates", "{lat}, {lon}"),
        ("Position", "({lat},{lon})"),
        ("Lon, lat", "{lon}, {lat}"),
        ("lat lon", "{lat} {lon}"),
        ("geopoint", "{lat} {lon} 412.5 4.8"),
        ("GPS", "{lon}E {lat}N"),
        ("GPS", "N {lat}°, E {lon}°"),
    ],
)
@pytest.mark.parametrize("layout", ['Sites,\n\n"{}",people', '"{}";people', '"{}"'])
def test_a_position_in_one_cell(tmp_path, name, form, layout):
    rows = []
    for lon, lat in LON_LAT:
        east, north = in_crs(32632, (lon, lat)) if "east" in form else (0, 0)
        cell = form.format(lon=lon, lat=lat, east=east, north=north)
        rows.append(layout.rpartition("\n")[2].format(cell).replace("people", "7"))
    users = read(written(tmp_path, "\n".join([layout.format(name), *rows])))
    np.testing.assert_allclose(users.degrees.lon_lat, LON_LAT, atol=1e-7)
    assert users.samples.total_weight == (21 if "people" in layout else 3)


def test_decimal_commas_and_minutes_in_one_cell(tmp_path):
    for cell in ("46,5; 6,25", "46,5 6,25", "46°30'00''N 6°15'E"):
        assert read(written(tmp_path, f"n\tposition\na\t{cell}")).degrees.lon_lat.tolist() == [[6.25, 46.5]]


def test_the_order_of_two_numbers(tmp_path, caplog):
    assert read(written(tmp_path, 'n,gps\na,"144.97, -37.81"')).degrees.lon_lat.tolist() == [[144.97, -37.81]]
    path = written(tmp_path, 'name,coordinates\na,"6.143, 46.201"\n')
    assert read(path, "order: lon_lat").degrees.lon_lat.tolist() == [[6.143, 46.201]]
    assert not caplog.text
    assert "as lat, lon" in read(path).summary and "users.order: lon_lat" in caplog.text
    with pytest.raises(InputError, match=r"look swapped; .* users\.order: lon_lat"):
        read(path).in_map(Origin(46.2, 6.14))


def test_columns_of_any_name_are_asked_about(tmp_path):
    path = written(tmp_path, "Spis\nszer.;dł.;gdzie\n46,2;6,1;POINT (6.1 46.2)\n")
    assert read(path, answers(path, "szer.", "dł.")[0]).degrees.lon_lat.tolist() == [[6.1, 46.2]]
    named = answers(path, "gdzie")[2]["columns"] | {"weight": False}
    assert read(path, {"columns": named}).degrees.lon_lat.tolist() == [[6.1, 46.2]]


@pytest.mark.parametrize(
    ("cell", "east_north", "said"),
    [
        ("32TLS1234567890", (312_345.5, 5_167_890.5), ""),
        ("32t ls 12345 67890", (312_345.5, 5_167_890.5), ""),
        ("32T LS 12 67", (312_500, 5_167_500), "1,000 m wide"),
    ],
)
def test_mgrs_gives_the_middle_of_its_square(tmp_path, caplog, cell, east_north, said):
    (lon_lat,) = read(written(tmp_path, f"name,MGRS\na,{cell}\n")).degrees.lon_lat
    np.testing.assert_allclose(in_crs(32632, lon_lat), east_north, atol=0.6)
    assert said in caplog.text and bool(said) == bool(caplog.text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n,MGRS\na,32TLS1234567890\nb,32TLS123456789", "line 3: .* as many digits"),
        ("n,MGRS\na,32TAA1234567890", "line 2: .* no square of MGRS"),
        ("n,WKT\na,POINT (6.1 46.2)\nb,POINT (6.1)", "line 3: .* not a position in WKT"),
        ('n,WKT\na,"LINESTRING (6 46, 7 47)"', "is a line"),
        ("n,WKT\na,POINT (279500 5120300)", "users.crs"),
        ("n,WKT\na,SRID=4326;POINT (6 46)\nb,SRID=4258;POINT (6 46)", "another SRID"),
        ("n,coordinates\na,279500 5120300", "users.crs"),
        ("from,to\n46.20 6.14,46.21 6.15", "position: NAME"),
        ("n,gps,people\na,n/a,900\nb,46.20 6.14,5\nc,46.21 6.15,5", "line 2: has no position"),
        ("n,gps\na,46.20 6.14\nb,46.21", "line 3: .* not two coordinates"),
        ("a,b\n100.25,200.75", "no column has a known name"),
        ("POINT (6.1 46.2),5\nPOINT (6.2 46.2),5", "no header"),
    ],
)
def test_a_position_that_cannot_be_read_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, text))


@pytest.mark.parametrize(
    ("crs", "lon_lat", "header", "scale"),
    [
        (32632, (6.143, 46.201), "Easting,Northing", 1),
        (32632, (6.143, 46.201), "x (km),y (km)", 1e-3),
        (32632, (6.143, 46.201), "Longitude,Latitude", 1),
        (2263, (-73.98, 40.75), "x,y", 1),
        (2263, (-73.98, 40.75), "x_ft,y_ft", 1),
        (2263, (-73.98, 40.75), "x_m,y_m", 1200 / 3937),
        (31467, (9.18, 48.78), "X,Y", 1),
        (31467, (9.18, 48.78), "Y,X", 1),
        (31467, (9.18, 48.78), "Rechtswert,Hochwert", 1),
        (4230, (2.17, 41.39), "lon,lat", 1),
        (4326, (2.17, 41.39), "x,y", 1),
    ],
)
def test_any_crs_with_its_units_and_axes(tmp_path, crs, lon_lat, header, scale):
    east, north = np.multiply(in_crs(crs, lon_lat), scale)
    users = read(written(tmp_path, f"{header}\n{east},{north}"), f"crs: 'EPSG:{crs}'")
    np.testing.assert_allclose(users.degrees.lon_lat, [lon_lat], atol=1e-7)
    assert pyproj.CRS(crs).name in users.summary


def test_where_x_may_be_north_the_order_is_asked_for(tmp_path):
    east, north = in_crs(2180, (21.01, 52.23))
    path = written(tmp_path, f"X,Y\n{north},{east}")
    with pytest.raises(InputError, match=r'north is first, write users\.order: "lat_lon"'):
        read(path, "crs: 'EPSG:2180'")
    np.testing.assert_allclose(read(path, "{crs: 'EPSG:2180', order: lat_lon}").degrees.lon_lat, [[21.01, 52.23]])


def test_a_grid_is_not_taken_for_metres_from_the_origin(tmp_path):
    path = written(tmp_path, UTM)
    as_grid, as_metres = answers(path, "EPSG:32632")
    assert read(path, as_grid).degrees.lon_lat[0].tolist() == pytest.approx([6.142, 46.2], abs=0.01)
    assert read(path, as_metres).samples.xy[0].tolist() == [279_500, 5_120_300]
    with pytest.raises(InputError, match="outside the region of"):
        read(path, "crs: 'EPSG:27700'")


def test_a_mission_may_be_all_in_one_grid(tmp_path):
    written(tmp_path, UTM)
    mission = tmp_path / "mission.yaml"
    mission.write_text("users: {file: users.csv}\narea: {min: [279000, 5120000], max: [281000, 5122000]}")
    assert load_mission(mission).recorded_users.at(0).xy[0].tolist() == [279_500, 5_120_300]


BLOCKS = shapely.MultiPolygon([shapely.box(6.14, 46.2, 6.143, 46.201), shapely.box(6.15, 46.2, 6.151, 46.201)])


@pytest.mark.parametrize(
    "text",
    [
        collection((BLOCKS, {"households": 200, "population": 1000, "demand": 500})),
        f'WKT,population,demand\n"{BLOCKS.wkt}",1000,500',
    ],
)
def test_a_polygon_is_counted_once_and_spread(tmp_path, text):
    users = read(written(tmp_path, text))
    (lon, lat), weight = users.degrees.lon_lat.T, users.samples.weight
    assert shapely.intersects_xy(BLOCKS, lon, lat).all() and len(lon) > 4
    assert [weight[lon < 6.145].sum(), weight.sum()] == pytest.approx([750, 1000])
    assert users.samples.demand_mbps.sum() == pytest.approx(500)


def test_the_points_of_one_feature_share_its_people(tmp_path):
    points = shapely.MultiPoint(LON_LAT)
    for text in (collection((points, {"people": 900})), f'WKT,people\n"{points.wkt}",900'):
        assert read(written(tmp_path, text)).samples.weight.tolist() == pytest.approx([300] * 3)
    assert read(written(tmp_path, collection((points, {})))).samples.total_weight == 3


def test_an_outline_around_points_does_not_count_them_again(tmp_path):
    inside, apart = BLOCKS.geoms
    text = collection((inside.centroid, {"people": 900}), (inside, {"people": 900}), (apart, {"people": 100}))
    assert read(written(tmp_path, text)).samples.total_weight == pytest.approx(1000)


def test_polygons_need_a_head_count(tmp_path):
    path = written(tmp_path, collection((BLOCKS, {"P1": 1000})))
    use_it, leave_it = answers(path)
    assert read(path, use_it).samples.total_weight == pytest.approx(1000)
    with pytest.raises(InputError, match="belong under 'area'"):
        read(path, leave_it)
