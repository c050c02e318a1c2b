"""Elevation maps, from the file to the mission's ground."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from uav_placement.cli.main import main
from uav_placement.files.geodata.ground.ground_settings import TerrainSettings
from uav_placement.files.geodata.ground.resampling import resample
from uav_placement.files.geodata.ground.tiles import open_tile
from uav_placement.files.mission import load_mission
from uav_placement.files.shipped import config_directory
from uav_placement.fleet.pads import check_pads
from uav_placement.model.errors import InputError
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.origin import Origin

ORIGIN = Origin(60.5, 11.5, 500.0)  # where UTM 32's north is 2 degrees off
UTM = "EPSG:32632"
POINTS = np.random.default_rng(0).uniform(-300, 300, (200, 2))
KEYS = {
    "origin": "{lat: 60.5, lon: 11.5}",
    "terrain": "{file: dem.tif}",
    "area": "{min: [-300, -300], max: [300, 300]}",
    "radio": "{link: range, radius_m: 150}",
    "fleet": "{base: [0, 0]}",
}


def slope(x, y):
    return 500 + 0.2 * x - 0.1 * y


def holed(value, east=100):
    return lambda x, y: np.where(np.hypot(x - east, y) < 30, value, slope(x, y))


def write_map(name="dem.tif", height=slope, crs=UTM, cell=20.0, columns=(-30, 30), rows=60, units=None, **profile):
    """`height` takes x and y in `map`. `columns` count from the origin."""
    to_file = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    east, north = to_file.transform(ORIGIN.lon, ORIGIN.lat)
    west, top = east + columns[0] * cell, north + rows / 2 * cell
    column, row = np.meshgrid(np.arange(columns[1] - columns[0]) + 0.5, np.arange(rows) + 0.5)
    lon, lat = to_file.transform(west + column * cell, top - row * cell, direction="INVERSE")
    z = height(*ORIGIN.to_map(lat, lon))
    profile = {"driver": "GTiff", "dtype": "float32", "count": 1, "crs": profile.pop("stated_crs", crs)} | profile
    transform = Affine(cell, 0, west, 0, -cell, top)
    with rasterio.open(name, "w", height=rows, width=z.shape[1], transform=transform, **profile) as raster:
        raster.write(np.stack([z] * profile["count"]).astype(profile["dtype"]))
        if units:
            raster.units = (units,)


def load(**keys):
    Path("mission.yaml").write_text("".join(f"{key}: {text}\n" for key, text in (KEYS | keys).items() if text))
    return load_mission("mission.yaml")


def assert_is_the_slope(mission, within_m=0.02):
    heights_amsl = mission.airspace.ground.bare_z(POINTS) + mission.origin.alt_amsl
    assert heights_amsl == pytest.approx(slope(*POINTS.T), abs=within_m)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("crs", "cell"), [(UTM, 20), ("EPSG:4326", 0.0004), ("EPSG:3857", 40)])
def test_any_crs_gives_the_same_ground_with_true_north(crs, cell):
    write_map(crs=crs, cell=cell)
    mission = load(altitude="{clearance: 7}")
    assert mission.origin.alt_amsl == pytest.approx(500, abs=0.02)
    assert_is_the_slope(mission)
    assert mission.airspace.heights.clearance_m == 7 and Path("dem.tif") in mission.files


def test_only_the_window_is_kept():
    write_map(columns=(-100, 100), rows=200)
    ground = load().airspace.ground
    assert ground.terrain.bounds == pytest.approx((-450, -450, 450, 450), abs=10)
    assert (ground.terrain.cell_m, ground.terrain.z.dtype, round(ground.map_cell_m)) == (5, np.float32, 20)


def test_an_srtm_tile():
    lon, lat = np.meshgrid(np.linspace(11, 12, 1201), np.linspace(61, 60, 1201))
    (500 + 1200 * (lon - 11.5) + 2400 * (lat - 60.5)).round().astype(">i2").tofile("N60E011.hgt")
    mission = load(terrain="{file: N60E011.hgt}")
    lat, lon = mission.origin.to_lat_lon(*POINTS.T)
    assert mission.airspace.ground.bare_z(POINTS) == pytest.approx(1200 * (lon - 11.5) + 2400 * (lat - 60.5), abs=0.02)


def test_an_ascii_grid_needs_its_crs():
    write_map("dem.asc", driver="AAIGrid", stated_crs=None)
    with pytest.raises(InputError, match=r"line 2: terrain.file: dem.asc: states no CRS; give terrain.crs"):
        load(terrain="{file: dem.asc}")
    with pytest.raises(InputError, match=r"terrain.crs: .*no place on Earth"):
        load(terrain="{file: dem.asc, crs: 'EPSG:4326'}")
    assert_is_the_slope(load(terrain=f"{{file: dem.asc, crs: '{UTM}'}}"))


def test_tiles_have_no_seam():
    write_map("west.tif", columns=(-30, 0))
    write_map("east.tif", columns=(0, 30))
    assert_is_the_slope(load(terrain="{file: [west.tif, east.tif]}"))


def test_a_coarse_tile_in_another_crs_fills_a_void():
    write_map(height=holed(np.nan))
    write_map("coarse.tif", crs="EPSG:4326", cell=0.001)
    mission = load(terrain="{file: [coarse.tif, dem.tif]}")
    assert_is_the_slope(mission, within_m=1.5)
    assert mission.airspace.ground.map_cell_m > 100


@pytest.mark.parametrize("cell_m", [3.0, 13.0])
def test_a_coarser_grid_keeps_every_mast(cell_m):
    def masts(x, y):
        z = np.full(x.shape, 500.0)
        for point in POINTS[:20]:
            z.flat[np.hypot(x - point[0], y - point[1]).argmin()] = 540
        return z

    write_map(height=masts, cell=2, columns=(-170, 170), rows=340)
    tile = open_tile(Path("dem.tif"), TerrainSettings("dem.tif"))
    nodes = Grid.covering((-320, -320, 320, 320), cell_m)
    heights_amsl, _ = resample([tile], ORIGIN, nodes)
    assert nodes.with_z(heights_amsl).highest_within(0).at(POINTS[:20]) == pytest.approx(540)


@pytest.mark.parametrize(("value", "nodata"), [(0, 0), (-32768, None), (-3.4e38, None), (np.nan, None), (9999, None)])
def test_a_void_in_the_area_is_named(value, nodata):
    write_map(height=holed(value), nodata=nodata)
    with pytest.raises(
        InputError, match=r"terrain.file: dem.tif: has a void in the area .* lat 60\.[45]\d+, lon 11\.50"
    ):
        load()


def test_a_void_outside_the_area_matters_to_those_who_stand_in_it(caplog):
    write_map(height=holed(-32768, east=400))
    Path("users.csv").write_text("x,y\n0,0\n400,0\n5000,0\n")
    assert not load(users="{file: users.csv}").airspace.ground.is_known((400, 0))
    assert "2 of 3 users' positions are where the map says nothing" in caplog.text
    with pytest.raises(InputError, match=r"void at backhaul.gateway \(lat 60.5"):
        load(backhaul="{range_m: 500, gateway: [400, 0]}")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"area": "{min: [0, -300], max: [900, 300]}"}, r"does not cover the area's east: lat 60.49\d+ to 60.50"),
        ({"origin": "{lat: 10, lon: 10}"}, r"the origin .* is off the map, which spans lat 60.49"),
        ({"origin": "{lat: -60, lon: -170, alt_amsl: 5}"}, "does not cover the area around lat -60"),
        ({"backhaul": "{range_m: 500, gateway: [0, 900]}"}, "does not cover backhaul.gateway"),
        ({"origin": "{lat: 60.5, lon: 11.5, alt_amsl: 580}"}, "line 1: origin.alt_amsl: dem.tif has 500 m .*ellipsoid"),
        ({"origin": "{lat: 60.5, lon: 11.5, alt_amsl: 152}"}, "terrain.unit: .* look like feet"),
        ({"terrain": "{file: none.tif}"}, "none.tif: cannot read"),
        ({"terrain": "{file: mission.yaml}"}, "not an elevation map"),
        ({"terrain": "{file: []}"}, "either 'file' or 'sample'"),
        ({"terrain": "{file: dem.tif, crs: nonsense}"}, "terrain.crs: 'nonsense'"),
        ({"altitude": "{min: 20, max: 21, clearance: 50}"}, "altitude: .* no room .* altitude.clearance"),
    ],
)
def test_a_mission_that_does_not_fit_its_map(keys, message):
    write_map()
    with pytest.raises(InputError, match=message):
        load(**keys)


def test_an_origin_a_little_off_the_map_is_named_and_moves_no_hill(caplog):
    write_map()
    assert_is_the_slope(load(origin="{lat: 60.5, lon: 11.5, alt_amsl: 540}"))
    assert "has 500 m" in caplog.text and "origin.alt_amsl is 540" in caplog.text


def test_an_origin_height_may_be_off_by_a_cell_of_slope():
    write_map(cell=90)
    mission = load(origin="{lat: 60.5, lon: 11.5, alt_amsl: 530}")
    assert mission.origin.alt_amsl == 530
    assert_is_the_slope(mission)


def test_feet():
    def feet(x, y):
        return slope(x, y) / 0.3048

    for declared in ({"units": "ft"}, {"stated_crs": f"{UTM}+8228"}):
        write_map(height=feet, **declared)
        assert_is_the_slope(load())
    write_map(height=feet)
    assert_is_the_slope(load(terrain="{file: dem.tif, unit: ft}"))
    write_map(height=lambda x, y: feet(x, y) + 9000)
    with pytest.raises(InputError, match=r"terrain.unit: dem.tif: .*Everest"):
        load()


def test_files_of_another_kind():
    write_map(count=3, dtype="uint8", height=lambda x, y: 0 * x)
    with pytest.raises(InputError, match="a picture in colour"):
        load()
    Path("a.geojson").write_text('{"type": "Point", "coordinates": [11.5, 60.5]}')
    with pytest.raises(InputError, match="holds shapes"):
        load(terrain="{file: a.geojson}")


def test_nothing_is_fetched():
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/dem.tif"
        Path("dem.vrt").write_text(
            f'<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
            f"<SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )
        for name in (url, f"/vsicurl/{url}", "dem.vrt"):
            with pytest.raises(InputError, match=r"terrain.file: "):
                load(terrain=f"{{file: '{name}'}}")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_map_alone_gives_the_origin_the_area_and_a_level_base():
    write_map(height=lambda x, y: np.where(np.hypot(x, y) > 560, np.nan, 500 + 0.4 * np.minimum(x, 150)))
    mission = load(origin="", area="", fleet="")
    assert (mission.origin.lat, mission.origin.lon) == pytest.approx((60.5, 11.5))
    area = mission.airspace.area
    assert area.area > 700**2 and mission.airspace.ground.is_known(area.exterior.coords).all()
    assert 150 < mission.fleet.base[0] < 220
    check_pads(mission.airspace, mission.fleet)


def test_the_sample_has_cross_mountain_in_its_place():
    mission = load(origin="{lat: 36.19833, lon: -84.23056}", terrain="{sample: jacksboro}")
    assert mission.origin.alt_amsl == pytest.approx(1077, abs=5)


def test_the_hills_mission_starts_in_a_valley():
    mission = load_mission(config_directory() / "hills.yaml")
    ground = mission.airspace.ground
    z = ground.bare_z(4 * POINTS)
    assert np.ptp(z) > 200 and ground.surface_at(mission.fleet.base) < np.quantile(z, 0.1)
    check_pads(mission.airspace, mission.fleet)


def test_init_takes_tiles():
    write_map("west.tif", columns=(-30, 0))
    write_map("east.tif", columns=(0, 30))
    Path("users.csv").write_text("lat,lon\n60.499,11.499\n60.501,11.501\n")
    assert main(["init", "users.csv", "--terrain", "west.tif", "--terrain", "east.tif", "-o", "new/m.yaml"]) == 0
    assert load_mission("new/m.yaml").origin.alt_amsl == pytest.approx(500, abs=0.1)


def test_a_flat_mission_loads_no_geodata_library():
    script = (
        "import sys; from uav_placement.files.mission import load_mission; load_mission(sys.argv[1])\n"
        "print(*{'rasterio', 'fiona', 'pyproj', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, config_directory() / "demo.yaml"]
    assert subprocess.run(command, capture_output=True, check=True).stdout.strip() == b""
