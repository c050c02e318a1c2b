"""Population rasters as a mission's users."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from rasterio.transform import Affine
from support.rasters import DEGREES, STEP_DEG, valley, write_raster

from uav_placement.files.geodata.population.raster import is_raster
from uav_placement.files.mission import load_mission
from uav_placement.model.errors import InputError

CAMP = [[1300, 0, 40], [0, 60, 0]]
UTM = Affine(100, 0, 465_000, 0, -100, 5_250_000)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(file="grid.tif", rest="", **users):
    Path("m.yaml").write_text(f"users: {json.dumps({'file': file, **users})}\n{rest}")
    return load_mission("m.yaml")


def people(*arguments, **users):
    return load(*arguments, **users).recorded_users.at(0).total_weight


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "ESRI:54009", "EPSG:3035"])
def test_people_stand_in_the_middle_of_their_cell(crs):
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(8.5, 47.4)
    step = STEP_DEG if crs == "EPSG:4326" else 100
    write_raster("grid.tif", CAMP, crs, Affine(step, 0, x - step / 2, 0, -step, y + step / 2))
    mission = load(rest="origin: {lat: 47.4, lon: 8.5}")
    users = mission.recorded_users.at(0)
    assert users.weight.tolist() == [1300, 40, 60] and users.xy[0] == pytest.approx((0, 0), abs=0.01)
    assert users.xy[1, 0] > 100 and users.xy[2, 1] < -80
    name = pyproj.CRS(crs).name
    assert mission.users_summary == f"Read 1,400 people at 3 places from grid.tif: band 1; {name}; standing"


def test_other_containers():
    write_raster("grid.tif", CAMP)
    drivers = {"txt": "AAIGrid", "gpkg": "GPKG", "bil": "EHdr", "vrt": "VRT", "nc": "netCDF", "img": "HFA"}
    for suffix, driver in drivers.items():
        name = f"grid.{suffix}"
        rasterio.shutil.copy("grid.tif", name, driver=driver)
        assert people(name) == 1400
    with zipfile.ZipFile("tile.zip", "w") as archive:
        archive.write("grid.tif", "GHS/grid.tif")
        archive.writestr("input_metadata.xlsx", "")
    assert people("tile.zip") == 1400
    with zipfile.ZipFile("tile.zip", "a") as archive:
        archive.write("grid.tif", "women.tif")
    with pytest.raises(InputError, match=r"users\.layer.*: GHS/grid\.tif, women\.tif"):
        load("tile.zip")
    assert "band 1 of women.tif" in load("tile.zip", layer="women").users_summary


def test_a_geopackage_of_several_rasters_asks_which():
    write_raster("both.gpkg", CAMP, driver="GPKG", raster_table="day")
    write_raster("both.gpkg", np.multiply(CAMP, 2), driver="GPKG", raster_table="night", append_subdataset="yes")
    with pytest.raises(InputError, match=r"users\.layer.*: day, night"):
        load("both.gpkg")
    assert people("both.gpkg", layer="night") == 2800


def test_what_is_no_raster():
    Path("table.csv").write_text("ncols,x,y\n1,2,3\n")
    for name, other in (("map.kmz", "doc.kml"), ("book.xlsx", "[Content_Types].xml")):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr(other, "")
            archive.writestr("picture.tif", "")
    assert not any(is_raster(Path(name)) for name in ("table.csv", "map.kmz", "book.xlsx", "missing.tif", "."))


@pytest.mark.parametrize(
    ("gap", "options", "users", "is_noted"),
    [
        (500, {"nodata": 500}, {}, False),
        (np.nan, {}, {}, False),
        (0.1, {}, {"no_data": 0.1}, False),
        (-200, {}, {}, True),
        (-200, {}, {"no_data": [-200]}, False),
        (3.4e38, {}, {}, True),
        (65535, {"dtype": "uint16"}, {}, True),
    ],
)
def test_gaps_are_nobody(gap, options, users, is_noted, caplog):
    write_raster("grid.tif", [*CAMP, [gap] * 3], **options)
    assert people(**users) == 1400
    assert ("3 of its cells hold a number that is no head count" in caplog.text) == is_noted


def test_a_mask_a_scale_and_an_offset():
    write_raster("grid.tif", [[2602, 2, 82], [7, 122, 2]], of_bands={"scales": [0.5], "offsets": [-1]}, dtype="int16")
    with rasterio.open("grid.tif", "r+") as raster:
        raster.write_mask(np.array([[255, 255, 255], [0, 255, 255]], dtype="uint8"))
    assert load().recorded_users.at(0).weight.tolist() == [1300, 40, 60]


def test_a_number_that_may_be_a_gap_or_people_is_asked_about():
    write_raster("grid.tif", [*CAMP, [9999, 9999, 0]], "EPSG:32632", UTM)
    with pytest.raises(InputError, match=r"users\.no_data: 9999; if they are people, write users\.no_data: \[\]"):
        load()
    assert (people(no_data=9999), people(no_data=[])) == (1400, 1400 + 2 * 9999)


def test_several_bands_ask_which():
    write_raster("grid.tif", [np.ones((2, 3)), CAMP], of_bands={"descriptions": ["settled", "persons"]})
    for band in (None, 3):
        with pytest.raises(InputError, match=r"users\.band.*: 1 settled, 2 persons"):
            load(band=band)
    assert "1,400 people at 3 places from grid.tif: band 2 (persons);" in load(band=2).users_summary


def test_a_raster_without_a_crs_asks_for_it():
    write_raster("grid.tif", CAMP, None, UTM)
    with pytest.raises(InputError, match=r"give users\.crs"):
        load()
    with pytest.raises(InputError, match="no place on Earth"):
        load(crs="EPSG:4326")
    assert load(crs="EPSG:32632").origin.lat == pytest.approx(47.4, abs=0.01)


@pytest.mark.parametrize(
    ("name", "unit", "right"),
    [
        ("che_pd_2020_1km_UNadj.tif", "", 14),
        ("gpw_v4_population_density_rev11.tif", "", 14),
        ("grid.tif", "persons/km²", 14),
        ("grid.tif", "people km-2", 14),
        ("CHE_pph_v2b.tif", "", 1400),
        ("che_ppp_2020_1km2.tif", "", 1400),
        ("density.tif", "people per pixel", 1400),
        ("per_general_2020.tif", "persons", 1400),
    ],
)
def test_densities_become_head_counts(name, unit, right):
    write_raster(name, CAMP, "EPSG:32632", UTM, of_bands={"units": [unit]})
    assert people(name) == pytest.approx(right, rel=0.002)


def test_a_density_in_degrees_knows_how_narrow_its_cells_are():
    write_raster("grid.tif", [[1000]], transform=Affine(0.01, 0, 10, 0, -0.01, 60.005))
    mission = load(unit="per_km2")
    assert mission.recorded_users.at(0).total_weight == pytest.approx(1000 * 0.558 * 1.114, rel=0.001)
    assert "turned from people per km² into head counts" in mission.users_summary


@pytest.mark.parametrize(
    ("name", "cells", "options", "message"),
    [
        ("population_density.tif", CAMP, {}, "it is called"),
        ("people_per_km2.tif", CAMP, {}, "it is called"),
        ("valley_dem.tif", CAMP, {}, "it is called"),
        ("grid.tif", CAMP, {"of_bands": {"descriptions": ["people/ha"]}}, "it is called 'people/ha'"),
        ("grid.tif", CAMP, {"of_bands": {"units": ["metre"]}}, "its unit is 'metre'"),
        ("grid.tif", CAMP, {"of_bands": {"units": ["人/km²"]}}, "its unit is"),
        ("grid.tif", 1500 + np.indices((20, 20)).sum(axis=0), {}, "more than in any city"),
    ],
)
def test_what_may_be_no_head_count_gets_a_question(name, cells, options, message):
    write_raster(name, cells, **options)
    with pytest.raises(InputError, match=rf"{message}.*users\.unit: per_cell"):
        load(name)
    assert people(name, unit="per_cell") == np.sum(cells)


def test_a_picture_in_colour_is_refused():
    write_raster("grid.tif", np.ones((3, 2, 2)), dtype="uint8", photometric="rgb")
    with pytest.raises(InputError, match="a picture in colour"):
        load()


def test_many_negative_numbers_get_a_question():
    write_raster("grid.tif", np.arange(-20, 20).reshape(4, 10))
    with pytest.raises(InputError, match=r"20 different negative numbers.*users\.no_data: \[\]"):
        load()
    assert people(no_data=[]) == 190


def test_a_damaged_raster():
    write_raster("grid.tif", valley())
    Path("grid.tif").write_bytes(Path("grid.tif").read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        load()


@pytest.mark.parametrize("origin", ["origin: {lat: 47.37, lon: 8.58}\n", ""])
def test_only_the_cells_in_the_area_count(origin):
    write_raster("population.tif", valley())
    everybody = load("population.tif", origin).recorded_users.at(0)
    x, y = everybody.xy.T
    inside = everybody.weight[(x >= -700) & (y >= -700) & (x + y <= 300)]
    mission = load("population.tif", origin + "area: {polygon: [[-700, -700], [1000, -700], [-700, 1000]]}")
    assert mission.recorded_users.at(0).weight.tolist() == inside.tolist()
    assert mission.users_summary.startswith(f"Read {inside.sum():,.0f} people at {len(inside)} places")
    assert mission.users_summary.endswith(f"; {valley().sum() - inside.sum():,.0f} more people are outside the area")


def write_fence(west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    Path("fence.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    return "area: {file: fence.geojson}"


def test_a_national_raster_needs_an_area():
    options = {"dtype": "float32", "tiled": True, "sparse_ok": True, "blockxsize": 512, "blockysize": 512}
    with rasterio.open("grid.tif", "w", "GTiff", 30_000, 30_000, 1, "EPSG:4326", DEGREES, **options) as raster:
        raster.write(np.array(CAMP, dtype="float32"), 1, window=((1200, 1202), (1200, 1203)))
    with pytest.raises(InputError, match=r"km from its middle.*give the mission an 'area'"):
        load()
    mission = load(rest=write_fence(9.49, 46.39, 9.51, 46.41))
    assert "1,400 people" in mission.users_summary and "only the area was read" in mission.users_summary
    assert people(rest="origin: {lat: 46.4, lon: 9.5}\narea: {min: [0, -90], max: [300, 0]}") == 1340
    with pytest.raises(InputError, match="is off this raster"):
        load(rest=write_fence(1, 46, 1.1, 46.1))


@pytest.mark.parametrize("west", [-180, 0])
def test_an_area_astride_the_antimeridian(west):
    world = np.zeros((2, 36_000))
    world[:, [(17_999 - 100 * west) % 36_000, (18_000 - 100 * west) % 36_000]] = 350
    write_raster("grid.tif", world, transform=Affine(0.01, 0, west, 0, -0.01, -16.79))
    assert people(rest="origin: {lat: -16.8, lon: 180}\narea: {min: [-999, -999], max: [999, 999]}") == 1400


@pytest.mark.parametrize(("side", "limit"), [(15_000, "200,000,000"), (1750, "3,000,000")])
def test_limits_are_stated_with_their_remedy(side, limit):
    metre = Affine(1, 0, 465_000, 0, -1, 5_250_000)
    with rasterio.open("grid.tif", "w", "GTiff", side, side, 1, "EPSG:32632", metre, "uint8", sparse_ok=True) as raster:
        raster.write(np.ones((1750, 1750), dtype="uint8"), 1, window=((0, 1750), (0, 1750)))
    with pytest.raises(InputError, match=rf"{limit}.*give the mission an 'area'"):
        load()


def test_coarse_cells_and_a_missing_tile_get_notes(caplog):
    write_raster("grid.tif", CAMP, transform=Affine(0.01, 0, 8.5, 0, -0.01, 47.4))
    load(rest=write_fence(8.5, 47.38, 8.56, 47.4))
    assert "are 916 m wide, but a UAV reaches" in caplog.text and "of the area's box" in caplog.text


def test_the_default_base_of_a_region_is_in_its_largest_town():
    write_raster("population.tif", valley(80, 600))
    mission = load("population.tif")
    users = mission.recorded_users.at(0)
    assert np.linalg.norm(users.xy[users.weight.argmax()] - mission.fleet.base) < 1500
