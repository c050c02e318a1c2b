"""How PX4 and Gazebo are started and stopped. Shell scripts stand in for both."""

import ctypes
import ctypes.util
import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.airfield import SITE
from support.grounds import over, terrain, town

from uav_placement.files.mission import load_mission
from uav_placement.model.errors import RunError
from uav_placement.sim.processes import applied
from uav_placement.sim.sitl import gazebo, px4, px4_fleet
from uav_placement.sim.sitl.gazebo_view import first_view
from uav_placement.sim.sitl.gazebo_world import scenery_sdf, station_marks, user_marks, world_sdf, write_world

MISSION = f"""
origin: {{lat: {SITE.lat}, lon: {SITE.lon}, alt_amsl: 490}}
area: {{min: [-300, -300], max: [300, 300]}}
no_fly: [[[200, 200], [280, 200], [280, 260]]]
users: {{generate: {{count: 30}}}}
fleet: {{count: 12, base: [0, 0]}}
"""
# It starts a child and ignores a polite request to end, as PX4 does once its clock has stopped.
STUBBORN = 'trap "" TERM; sleep 600 & echo $$ $! >> {pids}; wait'
SDFORMAT = next(filter(None, (ctypes.util.find_library(f"sdformat{version}") for version in range(12, 17))), None)


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


@pytest.fixture
def mission(tmp_path, monkeypatch):
    build, models = tmp_path / "PX4-Autopilot/build/px4_sitl_default", tmp_path / "models"
    script(build / "bin/px4", STUBBORN.format(pids=tmp_path / "pids"))
    script(
        build / "rootfs/gz_env.sh",
        f"export PX4_GZ_MODELS={models}\nexport GZ_SIM_RESOURCE_PATH=$GZ_SIM_RESOURCE_PATH:$PX4_GZ_MODELS",
    )
    (models / "x500").mkdir(parents=True)
    script(tmp_path / "gz", "")
    monkeypatch.setenv("PX4_BUILD_DIR", str(build))
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    monkeypatch.delenv("DISPLAY", raising=False)
    (tmp_path / "mission.yaml").write_text(MISSION)
    return load_mission(tmp_path / "mission.yaml")


def test_ports_follow_px4s_scheme():
    assert [px4.px4_url(system_id)[-5:] for system_id in (1, 9, 10, 12)] == ["14540", "14548", "14549", "14549"]


def test_each_instance_has_its_own_number_and_pad_and_returns_along_its_route(mission, tmp_path):
    for vehicle, process in zip(mission.fleet.roster, px4.sih_processes(mission, SITE, 1.0, tmp_path), strict=True):
        home = [float(process.environment[f"PX4_HOME_{name}"]) for name in ("LAT", "LON", "ALT")]
        assert SITE.to_map(*home[:2]) == pytest.approx(vehicle.pad, abs=0.02) and home[2] == 490
        assert process.command[1:3] == ("-i", str(vehicle.system_id - 1))
        assert "param set RTL_TYPE 1\n" in (tmp_path / vehicle.name / "start.sh").read_text()


def test_gazebo_and_px4_get_what_px4s_script_sets(mission, tmp_path, monkeypatch):
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", "/my/models")
    monkeypatch.setenv("PX4_HOME_LAT", "10")
    (server,) = gazebo.gazebo_processes(mission, "site", 1.0, tmp_path)
    instances = [applied(process.environment) for process in gazebo.x500_processes(mission, "site", 1.0, tmp_path)]
    for environment in (applied(server.environment), *instances):
        assert environment["GZ_SIM_RESOURCE_PATH"] == f"/my/models:{tmp_path / 'models'}"
        assert environment["GZ_IP"] == "127.0.0.1"
    assert not any("PX4_HOME_LAT" in environment for environment in instances)
    world = ElementTree.parse(server.command[-1]).find("world")
    assert {environment["PX4_GZ_WORLD"] for environment in instances} == {world.get("name")}
    names = [include.findtext("name") for include in world.iter("include")]
    assert [environment["PX4_GZ_MODEL_NAME"] for environment in instances] == names


def test_the_world_shows_the_origin_pads_zones_and_users(mission):
    world = ElementTree.fromstring(world_sdf(mission, "site", 1.0)).find("world")
    place = [float(world.findtext(f"*/{name}")) for name in ("latitude_deg", "longitude_deg", "elevation")]
    assert place == [SITE.lat, SITE.lon, 490]

    def places(path):
        return [tuple(map(float, pose.text.split()[:2])) for pose in world.findall(f"{path}/pose")]

    pads = [vehicle.pad for vehicle in mission.fleet.roster]
    rings = np.reshape(places("model[@name='pads']/link/visual"), (len(pads), -1, 2))
    assert places("include") == pads and rings.mean(axis=1) == pytest.approx(np.array(pads), abs=0.01)
    assert set(places("model[@name='no_fly']/link/visual")) == {(240, 200), (280, 230), (240, 230)}
    assert len(set(places("model[@name='users']/link/visual"))) == 30
    assert len(world.findall("model/link/collision")) == 1


def town_on_a_slope():
    return replace(terrain(lambda x, y: 0.2 * x - 30 + 5 * np.sin(y / 30)), buildings=town().buildings)


def test_over_real_ground_vehicles_stand_on_level_pads_that_no_mesh_pierces(mission, tmp_path):
    from matplotlib.tri import LinearTriInterpolator, Triangulation

    def pose(element):
        return np.array(element.findtext("pose").split()[:3], dtype=float)

    ground = town_on_a_slope()
    world = ElementTree.parse(write_world(over(mission, ground), "site", 1.0, tmp_path)).find("world")
    solids = {each.get("name").removesuffix("_collision"): each for each in world.iter("collision")}
    assert world.find(".//plane") is None and Path(solids["buildings"].findtext(".//uri")).is_file()
    rows = [line.split() for line in Path(solids["terrain"].findtext(".//uri")).read_text().splitlines()]
    corners = np.array([row[1:] for row in rows if row[0] == "v"], dtype=float)
    faces = [[int(each.split("//")[0]) - 1 for each in row[1:]] for row in rows if row[0] == "f"]
    assert [float(row[3]) > 0 for row in rows if row[0] == "vn"] == [True] * len(faces)
    mesh_z = LinearTriInterpolator(Triangulation(*corners.T[:2], faces), corners[:, 2])
    for vehicle, x500 in zip(mission.fleet.roster, world.iter("include"), strict=True):
        pad, box = ground.on_surface(vehicle.pad), solids[f"pad_{vehicle.name}"]
        assert pose(x500) == pytest.approx(pad, abs=0.01)
        assert pose(box)[2] + float(box.findtext(".//size").split()[2]) / 2 == pytest.approx(pad[2], abs=0.01)
        around = np.add(vehicle.pad, [(-2.9, -2.9), (2.9, 2.9), (2.9, -2.9), (0, 0)])
        assert mesh_z(*around.T).max() < pad[2] - 0.2
    users = np.array([pose(each) for each in world.findall("model[@name='users']/link/visual")])
    half_height_m = first_view(over(mission, ground)).mark_m / 2
    assert users[:, 2] - ground.surface_z(users) == pytest.approx(half_height_m, abs=0.02)
    assert np.abs(mesh_z(*users.T[:2]) - ground.bare_z(users)).max() < 1


def test_what_is_missing_is_named(mission, tmp_path, monkeypatch):
    build = px4.find_px4()
    (tmp_path / "models/x500").rmdir()
    with pytest.raises(RunError, match="submodule"):
        gazebo.px4_environment()
    (build / "rootfs/gz_env.sh").unlink()
    with pytest.raises(RunError, match="built without Gazebo"):
        gazebo.px4_environment()
    monkeypatch.setenv("PATH", str(build))
    with pytest.raises(RunError, match="Install Gazebo"):
        gazebo.find_gazebo()
    (build / "bin/px4").unlink()
    with pytest.raises(RunError, match="PX4_BUILD_DIR"):
        px4.find_px4()


def survivors(tmp_path):
    def is_alive(pid):
        try:
            return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
        except (FileNotFoundError, ProcessLookupError):
            return False

    pids, deadline = (tmp_path / "pids").read_text().split(), time.monotonic() + 10
    while any(map(is_alive, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    return list(filter(is_alive, pids))


def gazebo_that(tmp_path, serves, answers=True):
    """`gz service` finds the world once `gz sim` has started."""
    found = f'[ -e {tmp_path}/pids ] && echo "Service providers"' if answers else "true"
    script(tmp_path / "gz", f'if [ "$1" = sim ]; then {serves}; else {found}; fi')


def test_a_gazebo_that_dies_is_named_once_and_takes_px4_with_it(mission, tmp_path):
    pids = tmp_path / "pids"
    until_all_fly = f"sleep 600 & echo $! >> {pids}; until [ $(wc -l < {pids}) = 13 ]; do sleep 0.1; done"
    gazebo_that(tmp_path, f"{until_all_fly}; echo out of memory; exit 3")
    command = [sys.executable, "-m", "uav_placement.sim.sitl.px4_fleet", mission.path, "1", tmp_path / "logs", "site"]
    ended = subprocess.run(command, env=os.environ, capture_output=True, text=True, timeout=120)
    (message,) = (ended.stdout + ended.stderr).splitlines()
    assert ended.returncode == 1 and message.startswith("gazebo ended with status 3: out of memory")
    assert not survivors(tmp_path)


def test_a_gazebo_that_never_starts_is_ended_and_px4_is_not_started(mission, tmp_path):
    gazebo_that(tmp_path, STUBBORN.format(pids=tmp_path / "pids"), answers=False)
    with pytest.raises(RunError, match="world did not appear"):
        px4_fleet.run(mission, 1.0, tmp_path / "logs", "site", start_timeout_s=2.0)
    assert not survivors(tmp_path) and not list(tmp_path.glob("logs/px4*"))


def test_a_world_that_is_already_running_is_not_joined(mission, tmp_path):
    gazebo_that(tmp_path, "exit 1")
    (tmp_path / "pids").touch()
    with pytest.raises(RunError, match="already runs the world site"):
        px4_fleet.run(mission, 1.0, tmp_path / "logs", "site")


@pytest.mark.skipif(SDFORMAT is None, reason="libsdformat is not installed")
def test_libsdformat_accepts_the_world_and_what_is_drawn_later(mission, tmp_path, capfd):
    def check(text):
        (tmp_path / "world.sdf").write_text(text)
        return ctypes.CDLL(SDFORMAT).cmdCheck(bytes(tmp_path / "world.sdf"))  # what `gz sdf --check` calls

    world = re.sub("<include>.*</include>", "", world_sdf(mission, "site", 2.0))  # the models are PX4's
    assert check(world) == 0
    for marks, points in (
        (user_marks, np.zeros((3, 2))),
        (station_marks, np.ones((3, 3))),
        (station_marks, np.ones((0, 3))),
    ):
        assert check(scenery_sdf("drawn", marks(points, mission.airspace.ground, 5.0))) == 0
    hilly = write_world(over(mission, town_on_a_slope()), "hilly", 1.0, tmp_path).read_text()
    assert check(re.sub("<include>.*</include>", "", hilly)) == 0 and not capfd.readouterr().err
    assert check(world.replace('<link name="ground">', "<link>")) != 0
