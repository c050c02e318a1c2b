import json
import sys
from pathlib import Path

import pytest

from uav_placement import (
    InputError,
    PlannerSettings,
    RunError,
    load_mission,
    mission_crowd,
    read_plan,
    solve,
    write_plan,
)

MISSION = """
origin: {lat: 47.4, lon: 8.5}
area: {min: [0, 0], max: [1500, 1500]}
users: {generate: {count: 40}}
radio: {scatter_db: 0}
fleet: {count: 2}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_plan_draws_itself_and_gives_the_same_frames_after_it_is_read(monkeypatch):
    Path("m.yaml").write_text(MISSION)
    mission = load_mission("m.yaml").seeded(3)
    plan = solve(mission.scenario(mission_crowd(mission, 3).at(0)), PlannerSettings(seed=3, evaluations=200))
    assert plan._repr_png_().startswith(b"\x89PNG")
    assert plan.users.served_by.notna().mean() == pytest.approx(plan.evaluation.coverage)
    assert dict(plan.users.served_by.value_counts()) == dict(plan.stations.set_index("name").served_weight)
    assert plan.users.lat.between(47.4, 47.42).all()
    write_plan("plan.json", plan, mission)
    read = read_plan("plan.json", mission=load_mission("m.yaml"))
    assert read.users.equals(plan.users) and read.stations.equals(plan.stations)
    assert read_plan("plan.json").stations.equals(plan.stations)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(RunError, match="notebook extra"):
        print(plan.stations)


def test_a_plan_from_anywhere_draws_its_names_as_text():
    Path("plan.json").write_text(json.dumps({"uavs": [{"name": r"$\nonsense$", "x": 1, "y": 2, "z": 30}]}))
    plan = read_plan("plan.json")
    assert plan._repr_png_().startswith(b"\x89PNG")
    assert r"$\nonsense$" in plan.figure().axes[0].texts[0].get_text()
    with pytest.raises(InputError, match="mission=mission"):
        print(plan.users)
