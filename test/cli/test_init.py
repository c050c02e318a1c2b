"""`init`, and the line that says who was read."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from rasterio.transform import Affine
from support.rasters import write_raster

from uav_placement.cli import run_flight
from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.nodes.startup import graph

CAMP = [[1300, 0, 40], [0, 60, 0]]
UTM = Affine(100, 0, 465_000, 0, -100, 5_250_000)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    return main(shlex.split(line))


def people(mission="mission.yaml"):
    return load_mission(mission).recorded_users.at(0).total_weight


def write_blocks(name):
    """Three squares in a row from west to east, 150 m wide and 750 m from one to the next."""
    features = []
    for west, count in ((8.5, 1300), (8.51, 40), (8.52, 60)):
        ring = [[west, 47.4], [west + 0.002, 47.4], [west + 0.002, 47.402], [west, 47.402], [west, 47.4]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {name: count}, "geometry": shape})
    Path("blocks.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def test_polygons_with_a_head_count_are_users():
    write_blocks("population")
    assert command("init blocks.geojson") == 0
    assert people() == pytest.approx(1400)


def test_polygons_without_one_are_the_area_until_a_column_is_named(caplog):
    write_blocks("P0010001")
    assert command("init blocks.geojson") == 0
    assert load_mission("mission.yaml").recorded_users is None and "'P0010001' counts people" in caplog.text
    assert command("init blocks.geojson --column weight=P0010001 -o named.yaml") == 0
    assert people("named.yaml") == pytest.approx(1400)


def test_around_keeps_to_the_square_for_polygons_and_points():
    write_blocks("population")
    Path("points.csv").write_text("lat,lon,people\n47.401,8.5,1300\n47.401,8.51,40\n47.401,8.52,60\n")
    assert command("init blocks.geojson --around 47.401 8.511 780") == 0
    assert command("init points.csv --around 47.401 8.511 780 -o points.yaml") == 0
    assert people() == pytest.approx(40 + (1300 + 60) * 2 / 3) and people("points.yaml") == 100


def test_the_advice_can_be_followed_and_is_written_down(capsys):
    write_raster("grid.tif", [np.ones((3, 3)), [*CAMP, [9999] * 3]], None, UTM)
    line = "init grid.tif -o new/mission.yaml"
    for advice, option in (("band", "--band 2"), ("crs", "--crs EPSG:32632"), ("no_data", "--no-data=9999")):
        assert command(line) == 2
        assert f"users.{advice}" in capsys.readouterr().err and not Path("new").exists()
        line += f" {option}"
    assert command(line) == 0 and people("new/mission.yaml") == 1400
    assert command(line.replace("--no-data=9999", "--set users.no_data=[] -o all.yaml")) == 0
    assert people("all.yaml") == 1400 + 3 * 9999


class Keyboard(io.StringIO):
    def isatty(self):
        return True


def test_at_a_terminal_it_shows_the_columns_and_writes_the_answers(capsys, monkeypatch):
    rows = "2024-05-01;47,4;8,5;900\n2024-06-01;47,4;8,5;1300\n2024-06-01;47,41;8,5;100\n"
    Path("spis.csv").write_text("kiedy;szer.;dług.;osoby, razem\n" + rows, encoding="utf-8")
    monkeypatch.setattr("sys.stdin", Keyboard("1\n2\n"))
    assert command("init spis.csv") == 2 and not Path("mission.yaml").exists()
    monkeypatch.setattr("sys.stdin", Keyboard("\n".join(["1", "szer.", "3", "what?", "1", "1", "1"])))
    assert command("init spis.csv") == 0 and people() == 1400
    assert "  4. osoby, razem\n" in capsys.readouterr().out


def test_at_a_terminal_it_asks_for_the_grid(monkeypatch):
    Path("utm.csv").write_text("x,y,people\n465620,5249460,1400\n")
    monkeypatch.setattr("sys.stdin", Keyboard("1\nEPSG:32632\n"))
    assert command("init utm.csv") == 0 and load_mission("mission.yaml").origin.lat == pytest.approx(47.4, abs=0.01)


@pytest.mark.parametrize("name", ["none.csv", "zero.csv", "zero.tif", "gaps.tif", "camp.tif --around 47.399 8.5005 9"])
def test_a_file_with_nobody_in_it_fails(name, capsys):
    Path("none.csv").write_text("lat,lon,people\n")
    Path("zero.csv").write_text("lat,lon,people\n47.4,8.5,0\n")
    write_raster("zero.tif", np.zeros((2, 2)))
    write_raster("gaps.tif", np.full((2, 2), -99999), nodata=-99999)
    write_raster("camp.tif", CAMP)
    assert command(f"init {name}") == 2
    assert "nobody in it" in capsys.readouterr().err and not Path("mission.yaml").exists()


def test_every_command_says_once_who_was_read(capsys, monkeypatch):
    monkeypatch.setattr(run_flight, "fly", lambda *arguments: 0)
    write_raster("camp.tif", CAMP)
    for line in (
        "init camp.tif",
        "plan mission.yaml -o plan.json",
        "evaluate mission.yaml plan.json",
        "size mission.yaml",
        "simulate mission.yaml --duration 1",
        "check mission.yaml",
        "fly mission.yaml --backend builtin",
    ):
        command(line)
        assert capsys.readouterr().out.count("Read 1,400 people at 3 places from camp.tif") == 1, line


@pytest.mark.parametrize(
    ("users", "words"), [("{}", "live topics"), ("{generate: {count: 9}}", "Generated 9 users spread evenly.")]
)
def test_live_and_generated_users_get_their_line(users, words, capsys):
    Path("mission.yaml").write_text(f"users: {users}")
    command("plan mission.yaml")
    assert words in capsys.readouterr().out.splitlines()[0]


def test_a_flight_refuses_more_places_than_its_topics_carry(capsys, monkeypatch):
    monkeypatch.setattr(run_flight, "require_ros", lambda: None)
    monkeypatch.setattr(graph, "MOST_USERS", 2)
    write_raster("camp.tif", CAMP)
    assert command("init camp.tif") == 0 and command("fly mission.yaml --backend builtin") == 2
    assert "3 places are too many for a flight" in capsys.readouterr().err
