"""Footprints, from the file to the mission's ground."""

import json
import zipfile
from pathlib import Path

import fiona
import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from uav_placement.cli.main import main
from uav_placement.files.geodata.ground.buildings import height_m
from uav_placement.files.mission import load_mission
from uav_placement.fleet.pads import check_pads
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

ORIGIN = Origin(47.4, 8.5)
UTM = "EPSG:32632"
KEYS = {
    "origin": "{lat: 47.4, lon: 8.5}",
    "buildings": "{file: blocks.geojson}",
    "area": "{min: [-200, -200], max: [200, 200]}",
    "radio": "{max_path_loss_db: 80}",
}


def square(x, y, half=20):
    return [(x - half, y - half), (x + half, y - half), (x + half, y + half), (x - half, y + half)]


def feature(corners, crs="EPSG:4326", **properties):
    lat, lon = ORIGIN.to_lat_lon(*np.array([*corners, corners[0]], dtype=float).T)
    ring = np.column_stack(pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(lon, lat))
    geometry = {"type": "Polygon", "coordinates": [ring.tolist()]}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_geojson(*features):
    Path("blocks.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_layer(name, driver, crs=UTM, layer=None, height=30.0):
    schema = {"geometry": "Polygon", "properties": {"HEIGHT": "float"}}
    with fiona.open(name, "w", driver=driver, crs=crs, schema=schema, layer=layer) as file:
        file.write(fiona.Feature.from_dict(**feature(square(100, 50), UTM, HEIGHT=height)))


def write_terrain(height):
    step_deg = 0.0001
    offsets = (np.arange(160) - 79.5) * step_deg
    lon, lat = np.meshgrid(ORIGIN.lon + offsets, ORIGIN.lat - offsets)
    transform = Affine(step_deg, 0, ORIGIN.lon - 80 * step_deg, 0, -step_deg, ORIGIN.lat + 80 * step_deg)
    with rasterio.open("dem.tif", "w", "GTiff", 160, 160, 1, "EPSG:4326", transform, "float32") as raster:
        raster.write(height(*ORIGIN.to_map(lat, lon)).astype("float32"), 1)


def load(**keys):
    Path("mission.yaml").write_text("".join(f"{key}: {text}\n" for key, text in (KEYS | keys).items() if text))
    return load_mission("mission.yaml")


def assert_is_the_block(mission):
    (building,) = mission.airspace.ground.buildings
    assert building.footprint.bounds == pytest.approx((80, 30, 120, 70), abs=0.01) and building.roof_z == 30


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("attributes", "metres"),
    [
        ({"height": 12.5, "levels": 9}, 12.5),
        ({"Height": "12,5 m"}, 12.5),
        ({"height": "40 ft"}, 12.192),
        ({"height": "40'6\""}, 12.3444),
        ({"height_ft": 40}, 12.192),
        ({"height": -1, "building:levels": "3;5"}, 15),
        ({"height": float("nan"), "building_l": 2}, 6),
        ({"height": "tall", "floors": None}, None),
    ],
)
def test_heights(attributes, metres):
    assert height_m(attributes, "m") == pytest.approx(metres)


def test_mixed_heights_and_the_default(caplog):
    stated = [{"height": 30}, {"height": "12 m"}, {"storeys": 2}, {}]
    write_geojson(*(feature(square(50 * index - 100, 90), **each) for index, each in enumerate(stated)))
    mission = load(buildings="{file: blocks.geojson, default_height_m: 8}")
    ground = mission.airspace.ground
    assert [each.roof_z for each in ground.buildings] == [30, 12, 6, 8]
    assert "1 of 4 buildings have neither a height nor storeys, and are taken as 8 m" in caplog.text
    assert ground.map_cell_m == 0 and mission.origin.alt_amsl is None and Path("blocks.geojson") in mission.files


def test_shapefiles():
    write_layer("blocks.shp", "ESRI Shapefile")
    with zipfile.ZipFile("blocks.zip", "w") as archive:
        for path in set(Path().glob("blocks.*")) - {Path("blocks.zip")}:
            archive.write(path, f"export/{path}")
    assert_is_the_block(load(buildings="{file: blocks.zip}"))
    Path("blocks.prj").unlink()
    with pytest.raises(InputError, match=r"states no CRS; .*buildings.crs"):
        load(buildings="{file: blocks.shp}")
    assert_is_the_block(load(buildings=f"{{file: blocks.shp, crs: '{UTM}'}}"))


def test_layers():
    write_layer("town.gpkg", "GPKG", layer="parcels", height=1.0)
    write_layer("town.gpkg", "GPKG", layer="houses")
    with pytest.raises(InputError, match=r"buildings.layer: .*parcels, houses"):
        load(buildings="{file: town.gpkg}")
    with pytest.raises(InputError, match="did you mean 'houses'"):
        load(buildings="{file: town.gpkg, layer: house}")
    assert_is_the_block(load(buildings="{file: town.gpkg, layer: houses}"))
    write_layer("town.gpkg", "GPKG", layer="building_plots", height=1.0)
    with pytest.raises(InputError, match=r"buildings.layer: .*building_plots"):
        load(buildings="{file: town.gpkg}")
    write_layer("town.gpkg", "GPKG", layer="Buildings")
    assert_is_the_block(load(buildings="{file: town.gpkg}"))


def test_footprints_in_a_table_and_in_kml():
    (ring,) = feature(square(100, 50))["geometry"]["coordinates"]
    corners = ", ".join(f"{lon} {lat}" for lon, lat in ring)
    Path("blocks.csv").write_text(f'WKT,height\n"POLYGON (({corners}))",30\n')
    assert_is_the_block(load(buildings="{file: blocks.csv, crs: 'EPSG:4326'}"))
    outline = f"<LinearRing><coordinates>{' '.join(f'{lon},{lat}' for lon, lat in ring)}</coordinates></LinearRing>"
    height = '<ExtendedData><Data name="height"><value>30</value></Data></ExtendedData>'
    Path("blocks.kml").write_text(f"<kml><Placemark>{height}{outline}</Placemark></kml>")
    assert_is_the_block(load(buildings="{file: blocks.kml}"))


def test_geojson_in_metres():
    write_geojson(feature(square(100, 50), UTM, height=30))
    with pytest.raises(InputError, match=r"buildings.crs"):
        load()
    assert_is_the_block(load(buildings=f"{{file: blocks.geojson, crs: '{UTM}'}}"))


def test_invalid_polygons_are_repaired():
    bow_tie, sliver = [(60, 60), (100, 100), (100, 60), (60, 100)], [(-100, 0), (-100, 50)]
    write_geojson(feature(bow_tie, height=9), feature(sliver, height=9))
    footprints = [each.footprint for each in load().airspace.ground.buildings]
    assert all(each.is_valid for each in footprints)
    assert [each.area for each in footprints] == pytest.approx([800, 50], abs=1)


def test_buildings_that_are_elsewhere(caplog):
    write_geojson(feature(square(2000, 0), height=9))
    assert load().airspace.ground.buildings == ()
    assert "none of its buildings is in the area" in caplog.text
    with pytest.raises(InputError, match=r"around lat 47.4\d+, lon 8.52\d+, far from the mission"):
        load(origin="{lat: 8.5, lon: 47.4}")


def test_files_of_another_kind():
    write_terrain(lambda x, y: 0 * x)
    write_geojson({"type": "Feature", "properties": {}, "geometry": {"type": "Point", "coordinates": [8.5, 47.4]}})
    for name, message in (("dem.tif", "a raster"), ("blocks.geojson", "points"), ("mission.yaml", "not a file of")):
        with pytest.raises(InputError, match=f"buildings.file: {name}: .*{message}"):
            load(buildings=f"{{file: {name}}}")


def test_a_roof_stands_on_the_highest_ground_under_it(caplog):
    write_terrain(lambda x, y: 400 + 0.3 * x)
    write_geojson(feature(square(100, 50), height=20))
    (building,) = load(terrain="{file: dem.tif}").airspace.ground.buildings
    assert building.roof_z == pytest.approx(0.3 * 120 + 20, abs=0.05)
    assert "surface model" not in caplog.text


def test_a_surface_model_is_noticed(caplog):
    write_terrain(lambda x, y: 400 + 0.3 * x + 20 * ((abs(x - 100) < 20) & (abs(y - 50) < 20)))
    write_geojson(feature(square(100, 50), height=20))
    load(terrain="{file: dem.tif}")
    assert "surface model" in caplog.text


@pytest.mark.parametrize(
    ("radio", "environment", "is_noted"),
    [
        ("{}", "free_space", False),
        ("{environment: free_space}", "free_space", False),
        ("{environment: urban}", "urban", True),
        ("{link: range, radius_m: 200, environment: urban}", "urban", False),
    ],
)
def test_buildings_count_once(caplog, radio, environment, is_noted):
    write_geojson(feature(square(100, 50), height=30))
    assert load(radio=radio).radio.environment == environment
    assert ("count twice" in caplog.text) == is_noted


def test_buildings_alone_give_the_origin_and_a_base_in_the_open():
    write_geojson(feature(square(0, 0, half=60), height=15))
    mission = load(origin="")
    assert (mission.origin.lat, mission.origin.lon) == pytest.approx((47.4, 8.5))
    assert not mission.airspace.ground.is_indoors([vehicle.pad for vehicle in mission.fleet.roster]).any()
    check_pads(mission.airspace, mission.fleet)


def test_init_takes_buildings(caplog):
    write_geojson(feature(square(100, 50), height=30))
    Path("users.csv").write_text("lat,lon\n47.399,8.499\n47.401,8.501\n")
    assert main(["init", "users.csv", "--buildings", "blocks.geojson"]) == 0
    assert load_mission("mission.yaml").airspace.ground.buildings and not caplog.text
