"""Files as release 0.2.0 wrote them. Never regenerate them: users keep theirs."""

import re
import shutil
from pathlib import Path

import pytest

from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.files.records.flight_reader import read_record
from uav_placement.files.records.plans import read_plan
from uav_placement.model.evaluator import evaluate
from uav_placement.report.page import flight_data

STORED = Path(__file__).parent / "release_0_2"
START_S = 1_803_888_000


def test_the_mission_and_its_plan():
    mission = load_mission(STORED / "mission.yaml")
    (hoist,) = mission.airspace.timed
    assert (hoist.name, hoist.ceiling_m, hoist.windows) == ("Hoist", 150, ((START_S + 30, START_S + 3600),))
    plan = read_plan(STORED / "plan.json", mission.origin)
    evaluation = evaluate(mission.scenario(mission.recorded_users.at(0)), plan.positions)
    assert plan.names == ("uav1", "uav2")
    assert evaluation.expected_coverage == pytest.approx(plan.document["metrics"]["expected_coverage"], abs=1e-3)


def test_a_flight_with_ground_losses_markings_and_traffic(tmp_path):
    record = read_record(STORED / "flight")
    assert record.is_complete and record.start_s == START_S
    assert not record.airspace.ground.is_flat and len(record.airspace.ground.buildings) == 1
    zone, spot = record.marks
    assert (zone.mark.floor_m, zone.mark.ceiling_m, zone.added_s, zone.removed_s) == (40, 70, 15, 35)
    assert spot.mark.people == 8 and [volume.name for volume in record.airspace.timed] == ["Hoist"]
    assert record.gatherings[0].mark.shape.centroid.coords[0] == pytest.approx((-110, 90), abs=1)
    assert len(record.traffic) > 100 and record.summary["encounters"][0]["callsign"] == "MEDIC1"
    assert sum(row.lost["traffic"] * row.span_s for row in record.losses) > 5
    assert main(["report", str(shutil.copytree(STORED / "flight", tmp_path / "flight"))]) == 0


def test_a_plan_and_a_flight_open_without_their_link_and_their_policy(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED / "plug_ins", tmp_path / "copy"))
    assert main(["evaluate", "mission.yaml", "plan.json"]) == 2 and "unknown link 'steps'" in capsys.readouterr().err
    record = read_record(Path("flight"))
    assert record.summary["policy"]["name"] == "above:z=50" and record.summary["policy"]["decisions"] == 1
    assert [record.radio.model.loss_db(ground_m, 50) for ground_m in (50, 200)] == pytest.approx([80, 120], abs=0.01)
    assert main(["report", "flight"]) == main(["log", "flight", "-o", "log.csv"]) == 0
    assert "uav1" in Path("log.csv").read_text()
    assert main(["export", "mission.yaml", "plan.json", "-o", "plan.geojson"]) == 0
    (footprint_m,) = set(re.findall(r'"footprint_m": ([\d.]+)', Path("plan.geojson").read_text()))
    assert float(footprint_m) == pytest.approx(100, abs=1.5)


def test_a_mixed_fleet_with_a_tether_a_tower_gateways_packs_and_priorities():
    mission = load_mission(STORED / "mixed_fleet/mission.yaml")
    (mast,) = mission.fleet.tethered
    assert mast.pad == pytest.approx((-188.7, -166.8), abs=0.1) and [pool.count for pool in mission.fleet.pools] == [
        3,
        4,
    ]
    plan = read_plan(STORED / "mixed_fleet/plan.json", mission.origin)
    scenario = mission.scenario(mission.recorded_users.at(0))
    evaluation = evaluate(scenario, plan.positions, scenario.kinds_of(plan.names))
    assert evaluation.expected_coverage == pytest.approx(plan.document["metrics"]["expected_coverage"], abs=1e-3)
    record = read_record(STORED / "mixed_fleet/flight")
    assert record.is_complete and record.is_simulated is True and record.start_s == START_S
    assert (record.kinds, record.towers, record.backhaul) == (mission.kinds, mission.towers, mission.backhaul)
    assert [bool(kind.tether) for kind in record.kinds] == [True, False, False] and record.towers[0].name == "church"
    replay = flight_data(record)
    assert [(each["name"], each["capacity"]) for each in replay["gateways"]] == [("dish", 20), ("fibre", None)]
    assert [(each["priority"], each["people"]["mean"]) for each in replay["priorities"]] == [(20, 4), (1, 46)]
    assert replay["packs"][-1] == [131, 1, "charger", "", "1", 0.9499] and replay["times"][-1] == 131
    assert set(replay["users"]["serviceOf"]) == set(replay["users"]["services"])  # known in every frame
