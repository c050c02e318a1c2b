"""The example package, installed by pip, and what is left of its link on a computer without it."""

import json
import subprocess
import sys
from types import SimpleNamespace

import pytest
import yaml
from support.manual import ROOT, blocks
from support.plug_ins import on_the_path

from uav_placement import InputError, load_mission
from uav_placement.cli.main import main
from uav_placement.files.records.flight_reader import read_record
from uav_placement.model.plug_ins import without_plug_ins
from uav_placement.model.radio.plug_in_link import TABLES_VARIABLE
from uav_placement.nodes.startup.graph import Flight, processes

MISSION = {
    "origin": {"lat": 50.5, "lon": 7.1, "alt_amsl": 100},
    "terrain": "flat",
    "area": {"min": [0, 0], "max": [900, 900]},
    "users": {"generate": {"count": 30}},
    "planner": {"evaluations": 300},
    "towers": [{"at": [50, 850], "height_m": 30, "radio": {"options": {"canopy_m": 40}}}],
    "fleet": {"count": 2},
} | yaml.safe_load(blocks("docs/reference/plug-ins.md", "yaml")[0])


def run(*arguments):
    return main(list(map(str, arguments)))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The plug-ins are gone again when a test gets this."""
    folder = tmp_path_factory.mktemp("examples")
    offline = ("--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check", "--quiet")
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", folder / "site"]
    subprocess.run([*install, ROOT / "examples/plug_ins"], check=True)
    (mission := folder / "mission.yaml").write_text(yaml.safe_dump(MISSION))
    with on_the_path(folder / "site"):
        assert run("plan", mission, "-o", folder / "plan.json") == 0
        assert (
            run("simulate", mission, "--duration", 20, "--policy", "centroids:height_m=60", "--out", folder / "flight")
            == 0
        )
        loaded = load_mission(mission)
    return SimpleNamespace(mission=mission, plan=folder / "plan.json", flight=folder / "flight", loaded=loaded)


def test_the_example_link_has_weissbergers_loss_and_a_tower_its_own_option(made):
    # 100 m straight down at 1842.5 MHz: 77.76 dB of free space, and 1.33 · 1.8425^0.284 · depth^0.588 of foliage.
    assert made.loaded.radio.model.loss_db(0, 100) == pytest.approx(77.76 + 9.21, abs=0.03)
    assert made.loaded.towers[0].radio.model.loss_db(0, 100) == pytest.approx(77.76 + 13.84, abs=0.03)
    metrics = json.loads(made.plan.read_text())["metrics"]
    assert 0.5 < metrics["coverage"] <= metrics["upper_bound"]


def test_the_example_policy_flies_by_its_name(made):
    policy = json.loads((made.flight / "summary.json").read_text())["policy"]
    assert "centroids" in policy["name"] and policy["decisions"] > 0 and policy["failures"] == 0


def test_a_record_and_a_plan_open_without_the_plug_in(made, tmp_path, capsys):
    record = read_record(made.flight)
    assert (record.radio, record.towers) == (made.loaded.radio, made.loaded.towers)
    assert run("log", made.flight, "-o", tmp_path / "log.csv") == 0
    assert run("export", made.mission, made.plan, "-o", tmp_path / "plan.geojson") == 0
    height_m = json.loads(made.plan.read_text())["uavs"][0]["z"]
    assert f'"footprint_m": {made.loaded.radio.footprint_m(height_m):.1f}' in (tmp_path / "plan.geojson").read_text()
    assert run("evaluate", made.mission, made.plan) == 2
    assert "radio.link: unknown link 'forest'" in capsys.readouterr().err


def test_a_plan_for_other_options_does_not_stand_in_for_the_link(made, tmp_path, capsys):
    (other := tmp_path / "other.yaml").write_text(made.mission.read_text().replace("canopy_m: 40", "canopy_m: 41"))
    assert run("export", other, made.plan, "-o", tmp_path / "plan.geojson") == 2
    assert "unknown link 'forest'" in capsys.readouterr().err


def test_no_process_of_a_flight_needs_the_plug_in(made, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="unknown link"):
        load_mission(made.mission, in_flight=True)
    with without_plug_ins():  # as a bridge does
        assert load_mission(made.mission, in_flight=True).fleet == made.loaded.fleet
    (path,) = {each.environment[TABLES_VARIABLE] for each in processes(Flight(made.loaded, "builtin"), tmp_path)}
    monkeypatch.setenv(TABLES_VARIABLE, path)
    with on_the_path(tmp_path):
        restarted = load_mission(made.mission, in_flight=True)
    assert (restarted.radio, restarted.towers) == (made.loaded.radio, made.loaded.towers)
