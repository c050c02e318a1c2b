"""Awkward files give the right head count, at once or after doing just what the message says."""

import re
import shlex
from pathlib import Path

import pytest
from rasterio.transform import Affine
from support.rasters import write_raster

from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.files.mission.quiet import without_notes
from uav_placement.model.errors import InputError

REGION = "lat,lon,people\n47.4,8.5,1300\n47.401,8.501,100\n47.9,8.5,5000\n"
TOWN = "origin: {lat: 47.4, lon: 8.5}\narea: {min: [-500, -500], max: [500, 500]}"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return main(shlex.split(line))


def people():
    return load_mission("mission.yaml").recorded_users.at(0).total_weight


def people_of(table, keys="", rest=""):
    Path("users.csv").write_text(table)
    Path("mission.yaml").write_text(f"users: {{file: users.csv, {keys}}}\n{rest}")
    return people()


def first_option(capsys):
    return re.search(r"As options of init: ([^;\n]*)", capsys.readouterr().err)[1]


def test_the_example_of_a_head_count_is_not_a_serial_number(capsys):
    Path("users.csv").write_text("lat,lon,form_no,members_total\n47.4,8.5,900,12\n47.41,8.5,17,3\n47.42,8.5,340,5\n")
    assert command("init users.csv") == 2
    assert command(f"init users.csv {first_option(capsys)}") == 0 and people() == 20


def test_no_example_is_given_among_columns_that_fit_equally():
    with pytest.raises(InputError, match="weight: NAME"):
        people_of("x,y,abc,xyz\n0,0,900,12\n50,0,17,300\n")


def test_a_latitude_outranks_latrines():
    assert people_of("gps_latitude,gps_longitude,etat_lat,people\n47.4,8.5,bon,1400\n") == 1400


@pytest.mark.parametrize(
    ("name", "is_noted"), [("latency", False), ("tx_power", False), ("building", True), ("cell", True)]
)
def test_measurements_and_labels_are_no_head_count(name, is_noted, caplog):
    assert people_of(f"x,y,{name}\n0,0,12\n50,0,90\n90,9,31\n") == 3
    assert ("users.columns.weight" in caplog.text) == is_noted


def test_one_town_of_a_regional_list(caplog):
    assert people_of(REGION, rest=TOWN) == 6400
    assert "5,000 people more than 5 km outside" in caplog.text and "users.only_inside: true" in caplog.text
    assert people_of(REGION, "only_inside: true", TOWN) == 1400


def test_only_inside_holds_where_the_order_of_coordinates_is_assumed():
    table = "position;people\n47.4, 8.5;1400\n47.404, 8.506;7\n"
    triangle = "origin: {lat: 47.4, lon: 8.5}\narea: {polygon: [[-500, -500], [900, -500], [-500, 900]]}"
    assert people_of(table, "only_inside: true", triangle) == 1400


def test_a_national_list_says_how_to_pick_a_place(capsys):
    Path("users.csv").write_text(REGION + "52.5,13.4,9000\n")
    assert command("init users.csv") == 2 and "--around LAT LON METRES" in capsys.readouterr().err
    assert command("init users.csv --around 47.4 8.5 500") == 0 and people() == 1400


def test_a_position_inside_a_code_is_refused_with_a_remedy():
    with pytest.raises(InputError, match=r"new columns x and y, and give their users.crs"):
        people_of("square total\n24656005249400 9\n24657005249400 17\n")


def test_pads_alone_put_a_mission_in_a_grid():
    fleet = "fleet: {vehicles: [{name: a, pad: [465600, 5249400]}]}"
    assert people_of("x,y\n465620,5249460\n465900,5249700\n", rest=fleet) == 2


def test_metres_far_along_one_axis_are_no_grid():
    assert people_of("x,y\n250000,10\n250300,400\n") == 2


def test_the_same_groups_on_each_date_count_once(caplog):
    rows = [f"2025-03-0{day},{group * 9 + day * 400},0,{group}\n" for day in (1, 2) for group in (20, 30, 50)]
    assert people_of("date,x,y,people\n" + "".join(rows)) == 100 and "users.moving: false" in caplog.text


@pytest.mark.parametrize("name", ["density.tif", "dem.tif"])
def test_the_unit_settles_a_raster(name, capsys):
    write_raster(name, [[1300, 0, 40], [0, 60, 0]], "EPSG:32632", Affine(100, 0, 465_000, 0, -100, 5_250_000))
    assert command(f"init {name}") == 2
    assert command(f"init {name} {first_option(capsys)}") == 0 and people() == 1400
    Path("mission.yaml").write_text(f"users: {{file: {name}, unit: per_km2}}")
    assert people() == pytest.approx(14, rel=0.01)


def test_a_second_reading_repeats_no_note(caplog):
    with without_notes():
        people_of(REGION, rest=TOWN)
    assert people() == 6400 and caplog.text.count("note:") == 1


def test_a_table_takes_no_unit():
    with pytest.raises(InputError, match=r"users.unit is for rasters"):
        people_of(REGION, "unit: per_km2")


def test_plan_takes_the_mission_that_init_wrote(capsys):
    Path("users.csv").write_text("x,y,people\n0,0,1400\n")
    assert command("init users.csv") == 0 and command("plan --optimizer greedy") == 0
    assert capsys.readouterr().out.count("Read 1,400 people") == 2
