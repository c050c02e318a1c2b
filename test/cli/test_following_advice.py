"""Awkward files give the right head count, at once or after doing just what the message says."""

import re
import shlex
from pathlib import Path

import pytest
from rasterio.transform import Affine
from support.rasters import write_raster

from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.files.text import without_notes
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
    Path("users.csv").write_text(table, encoding="utf-8")
    Path("mission.yaml").write_text(f"users: {{file: users.csv, {keys}}}\n{rest}", encoding="utf-8")
    return people()


@pytest.mark.parametrize(
    "table",
    [
        "lat,lon,Liczba osób\n47.4,8.5,1300\n47.41,8.5,100\n",
        "x,y,people\n8.5001,47.4001,1300\n8.5101,47.4001,100\n",
        "lat,lon,people\n47.4,8.5,1400\n47.41,8.5,don't know\n47.42,8.5,\n",
        "lat,lon,people\n47.4,8.5,1400\n47.41,8.5,65535\n",
        "lat,lon,people\n47.4,8.5,1.300\n47.41,8.5,100\n",
        "id,time,x,y,people\nkim,09:00,0,0,1300\nkim,10:00,500,0,100\n",
    ],
)
def test_the_first_answer_works_as_printed(table, capsys):
    Path("users.csv").write_text(table, encoding="utf-8")
    assert command("init users.csv") == 2
    options = re.search(r"(?m)^  If .*?, add (.*)", capsys.readouterr().err)[1]
    assert command(f"init users.csv {options}") == 0 and people() == 1400
    with pytest.raises(InputError) as question:
        people_of(table)
    assert people_of(table, re.search(r"(?m)^  If .*?, write users\.(.*)", str(question.value))[1]) == 1400


def test_a_latitude_outranks_latrines():
    assert people_of("gps_latitude,gps_longitude,etat_lat,people\n47.4,8.5,bon,1400\n") == 1400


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


def test_pads_alone_put_a_mission_in_a_grid():
    fleet = "fleet: {vehicles: [{name: a, pad: [465600, 5249400]}]}"
    assert people_of("x,y\n465620,5249460\n465900,5249700\n", rest=fleet) == 2


def test_metres_far_along_one_axis_are_no_grid():
    assert people_of("x,y\n250000,10\n250300,400\n") == 2


@pytest.mark.parametrize("name", ["density.tif", "dem.tif"])
def test_the_unit_settles_a_raster(name, capsys):
    write_raster(name, [[1300, 0, 40], [0, 60, 0]], "EPSG:32632", Affine(100, 0, 465_000, 0, -100, 5_250_000))
    assert command(f"init {name}") == 2
    assert "users.unit" in capsys.readouterr().err
    assert command(f"init {name} --unit per_cell") == 0 and people() == 1400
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
