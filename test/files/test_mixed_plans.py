"""`plan` and `evaluate` for a mixed fleet."""

import csv
import json

import pytest
import yaml

from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission
from uav_placement.files.records.plans import read_plan_to_fly
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.study.trials import _solve, seeded_scenario

STRONG = {"radio": {"radius_m": 400}}


def written(folder, rows, vehicles, count=None, **keys):
    lines = ["x,y,weight,Priority", *(",".join(map(str, row)) for row in rows)]
    (folder / "people.csv").write_text("\n".join(lines))
    document = {
        "area": {"min": [-3000, -3000], "max": [3000, 3000]},
        "users": {"file": "people.csv", "columns": {"priority": "Priority"}},
        "radio": {"link": "range", "radius_m": 100},
        "stand_off": False,
        "fleet": {"base": [0, 0], "vehicles": vehicles} | ({"count": count} if count else {}),
    }
    (folder / "mission.yaml").write_text(yaml.safe_dump(document | keys))
    return folder / "mission.yaml"


def planned(mission, *more):
    output = mission.with_name("plan.json")
    assert main(["plan", str(mission), "--evaluations", "2000", "-o", str(output), *more]) == 0
    return json.loads(output.read_text())


def test_a_plan_names_the_right_vehicles_and_shows_what_stands_on_the_ground(tmp_path, capsys):
    rows = [(600, 300, 10, 5), (600, -300, 10, 5), (-500, 0, 30, 1), (0, 400, 4, 1), (-900, 900, 8, 1)]
    vehicles = [{"name": "quad"}, {"name": "mast", "pad": [0, 400], "tether_m": 80}, {"name": "hex"} | STRONG]
    backhaul = {"range_m": 900, "gateways": [{"at": [0, 0], "capacity_mbps": 50, "name": "sat"}]}
    mission = written(tmp_path, rows, vehicles, towers=[{"at": [-900, 900], "height_m": 30}], backhaul=backhaul)
    plan, text = planned(mission, "--plot", str(tmp_path / "plan.svg")), capsys.readouterr().out
    uavs = {uav["name"]: uav for uav in plan["uavs"]}
    assert uavs["hex"]["served_weight"] == 20 and uavs["quad"]["x"] == pytest.approx(-500, abs=100)
    assert [each["served"] for each in plan["by_priority"]] == [20, 38]
    assert plan["towers"][0]["served_weight"] == 8 and plan["serving"][4] == len(uavs)
    assert (plan["gateways"][0]["load_mbps"], plan["metrics"]["upper_bound"]) == (50, None)
    for line in (
        "Gateway sat carries 50 people, with 50 of 50 Mbit/s",
        "Priority 5: 20 of 20 people served",
        "Left out: 4 people, because coverage is limited by the capacity of sat",
    ):
        assert line in text

    assert main(["evaluate", str(mission), str(tmp_path / "plan.json")]) == 0
    again = capsys.readouterr().out
    assert "It keeps every limit." in again and "Priority 1: 38 of 42 people served" in again
    assert read_plan_to_fly(tmp_path / "plan.json", load_mission(mission)).keys() == uavs.keys()


def test_a_tethered_station_has_no_end_and_cannot_be_moved(tmp_path, capsys):
    mission = written(tmp_path, [(0, 400, 4, 1), (900, 0, 3, 1)], [{"name": "mast", "pad": [0, 400], "tether_m": 80}])
    plan = planned(mission)
    assert [(uav["tether_m"], uav["time_on_station_s"]) for uav in plan["uavs"]] == [(80, None)]
    assert [(each["people"], each["cause"]) for each in plan["left_out"]] == [(3, "tether")]
    plan["uavs"][0]["x"] = 30
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    main(["evaluate", str(mission), str(tmp_path / "plan.json")])
    assert "mast cannot fly its station: it is tethered" in capsys.readouterr().out


def test_a_strong_radio_with_a_small_battery_is_not_sent_far(tmp_path):
    rows = [(2500, 300, 50, 1), (2500, -300, 40, 1), (300, 0, 5, 1)]
    plan = planned(
        written(tmp_path, rows, [{"name": "hex", "endurance_min": 9} | STRONG, {"name": "quad", "endurance_min": 40}])
    )
    assert {uav["name"]: uav["served_weight"] for uav in plan["uavs"]} == {"hex": 5, "quad": 50}


@pytest.mark.parametrize(("gain", "strong_ones"), [(1, 1), (60, 2)])
def test_a_kind_keeps_a_spare_unless_flying_it_serves_more_over_time(tmp_path, gain, strong_ones):
    rows = [(900, 300, 50, 1), (900, -300, 50, 1), (-900, 300, 40, 1), (-900, -300, gain, 1)]
    vehicles = [{"name": "hex1"} | STRONG, {"name": "hex2"} | STRONG, {"name": "quad1"}, {"name": "quad2"}]
    plan = planned(written(tmp_path, rows, vehicles, count=2))
    assert sum(uav["name"].startswith("hex") for uav in plan["uavs"]) == strong_ones
    assert plan["metrics"]["upper_bound"] == 1


def test_one_uav_serves_the_hospital_before_the_larger_campsite(tmp_path):
    plan = planned(written(tmp_path, [(1000, 0, 60, 10), (-1000, 0, 300, 1)], [{"name": "quad"}]))
    assert plan["serving"] == [0, None] and plan["metrics"]["coverage"] == pytest.approx(1 / 6)
    assert plan["metrics"]["priority_score"] == pytest.approx(plan["metrics"]["priority_score_bound"])


def test_a_map_is_exported_for_a_plan_whose_names_are_not_the_fleets(tmp_path):
    mission = written(tmp_path, [(300, 300, 4, 1)], [{"name": "quad", "pad": [0, -900]}, {"name": "hex"} | STRONG])
    uavs = [{"name": "theirs", "x": 300, "y": 0, "z": 60}, {"name": "quad", "x": 0, "y": -800, "z": 60}]
    (tmp_path / "plan.json").write_text(json.dumps({"format": 1, "uavs": [*uavs, {"x": 900, "y": 0, "z": 60}]}))
    assert main(["export", str(mission), str(tmp_path / "plan.json"), "-o", str(tmp_path / "map.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "map.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["name"], float(row["served_weight"])) for row in rows] == [("theirs", 4), ("quad", 0), ("station3", 0)]


def test_a_study_scores_a_mesh_with_the_radios_that_its_plan_chose(tmp_path):
    vehicles = [{"name": "weak", "radio": {"tx_power_dbm": -20}}, {"name": "usual"}]
    path = written(tmp_path, [(300, 0, 1, 1), (340, 0, 1, 1)], vehicles, count=1, radio={"link": "wifi"})
    record = _solve(seeded_scenario(load_mission(path), 0), PlannerSettings(evaluations=500), False, "")
    assert record["figures"]["coverage"] == 1 and record["figures"]["hypervolume"] > 0


def test_size_keeps_a_pools_own_charging_time_when_another_pool_has_none(tmp_path, capsys):
    vehicles = [{"name": "quad"}, {"name": "hex"} | STRONG]
    packs = [
        {"count": 2, "chargers": 0, "vehicles": ["quad"]},
        {"count": 2, "chargers": 1, "charge_min": 150, "vehicles": ["hex"]},
    ]
    rows = [(600, 300, 10, 1), (600, -300, 10, 1), (-500, 0, 30, 1)]
    mission = written(tmp_path, rows, vehicles, fleet={"base": [0, 0], "vehicles": vehicles, "packs": packs})
    assert main(["size", str(mission), "--coverage", "100", "--hours", "3", "--time-limit", "0.2"]) == 0
    pools = yaml.safe_load(capsys.readouterr().out.partition("under 'fleet':")[2].partition("Note")[0])["packs"]
    assert {pool["vehicles"][0]: pool["charge_min"] for pool in pools} == {"quad": 60, "hex": 150}


def test_size_leaves_out_a_useless_tether_and_asks_for_spares_that_can_relieve(tmp_path, capsys):
    rows = [(900, 300, 50, 1), (900, -300, 50, 1), (-900, 300, 40, 1), (-900, -300, 60, 1)]
    vehicles = [{"name": "hex1"} | STRONG, {"name": "hex2"} | STRONG, {"name": "quad1"}, {"name": "quad2"}]
    mission = written(tmp_path, rows, [*vehicles, {"name": "kite", "pad": [0, 900], "tether_m": 60}], count=3)
    assert main(["size", str(mission), "--coverage", "100", "--hours", "3", "--time-limit", "0.1"]) == 0
    text = capsys.readouterr().out
    assert "A fleet of 2 covers 100 %; no smaller fleet can" in text and "Not needed: quad1, quad2, kite" in text
    assert "On station: 2 like hex1" in text and "like hex1 (hex3" in text.partition("You are short of")[2]

    assert main(["simulate", str(mission), "--duration", "3", "--out", str(tmp_path / "out")]) == 0
    assert "2 station(s) that quad1, quad2 cannot take over" in (tmp_path / "out/events.csv").read_text()
