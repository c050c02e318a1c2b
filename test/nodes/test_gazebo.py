"""The commands of docs/rehearse.md, with real PX4 and real Gazebo, judged by Gazebo's own poses."""

import json
import math
import os
import re
import shutil
import signal
import subprocess
import threading
import time
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pytest
import yaml
from matplotlib.colors import rgb_to_hsv, to_rgb
from PIL import ImageGrab
from scipy import ndimage
from scipy.spatial.distance import cdist
from support.flights import ORIGIN, crowds, descendants_of, is_alive, operating, small_mission, wait_for
from support.launching import launch, needs_ros2, ros2
from support.manual import blocks
from support.sitl import needs_px4

from uav_placement.files.mission import load_mission
from uav_placement.report import palette

needs_gazebo = pytest.mark.skipif(not shutil.which("gz"), reason="Gazebo's gz is not on PATH")
needs_xvfb = pytest.mark.skipif(not shutil.which("Xvfb"), reason="Xvfb is not on PATH")
pytestmark = needs_px4

PAGE = "docs/rehearse.md"
HERE = [(-110, 70), (110, 70), (0, -120)]
THERE = [(-120, -60), (120, -50), (0, 140)]


def gazebo_poses(world, topic):
    command = ["gz", "topic", "-e", "-n", "1", "--json-output", "-t", f"/world/{world}/{topic}/info"]
    try:
        echo = subprocess.run(command, env=os.environ | {"GZ_IP": "127.0.0.1"}, capture_output=True, timeout=20)
    except subprocess.TimeoutExpired:
        return {}
    poses = json.loads((echo.stdout.splitlines() or ["{}"])[0]).get("pose", [])
    return {pose["name"]: tuple(pose["position"].get(axis, 0.0) for axis in "xyz") for pose in poses}


def is_drawn(world, model, points):
    """Whether the model has a shape over or under each of the points, and none elsewhere."""
    shapes = [at[:2] for name, at in gazebo_poses(world, "pose").items() if re.fullmatch(rf"{model}_+\d+", name)]
    are_near = cdist(np.reshape(shapes, (-1, 2)), [point[:2] for point in points]) < 1.5
    return are_near.any(axis=0).all() and are_near.any(axis=1).all()


def patches(display, colour):
    """The middle of each patch of this hue in the window's 3D view, in pixels from its top left, the leftmost first."""
    view = ImageGrab.grab((0, 150, 770, 900), xdisplay=display)  # without the controls
    hue, saturation, _ = np.moveaxis(rgb_to_hsv(np.asarray(view) / 255), -1, 0)
    has_hue = (abs(hue - rgb_to_hsv(to_rgb(colour))[0]) < 0.04) & (saturation > 0.2)
    labels, count = ndimage.label(ndimage.binary_opening(has_hue, np.ones((2, 2))))
    return sorted((x, y) for y, x in ndimage.center_of_mass(has_hue, labels, range(1, count + 1)))


@pytest.fixture
def display():
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1200x1000x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield f":{server.stdout.readline().strip()}"
        server.terminate()


@contextmanager
def watching(world, count=3):
    """Samples of where the x500 are, the newest last."""
    samples, stopping = [], threading.Event()

    def watch():
        while not stopping.wait(0.5):
            poses = gazebo_poses(world, "dynamic_pose")
            if all(f"x500_{number}" in poses for number in range(count)):
                samples.append([poses[f"x500_{number}"] for number in range(count)])

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        stopping.set()
        watcher.join()


@needs_gazebo
@needs_ros2
def test_three_x500_follow_a_crowd_from_a_users_launch_file(tmp_path, workspace):
    world, zone = "uav_placement_rescue", [[40, 100], [70, 100], [70, 160], [40, 160]]
    (tmp_path / "rescue.launch.py").write_text(blocks(PAGE, "python")[0])
    with operating(tmp_path, small_mission(3, no_fly=[zone]), "rescue") as (site, operator), watching(world) as samples:
        process, mission = ros2(site, workspace, "launch", "rescue.launch.py"), load_mission(site.mission)

        def station_errors_m():
            stations = operator.planner.stations
            return [
                math.dist(at, stations.get(name, (math.inf,) * 3))
                for name, at in zip(site.names, samples[-1], strict=True)
            ]

        for centres in (HERE, THERE):
            operator.users = users = crowds(*centres)

            def is_served(users=users):
                covered = all(any(math.dist(user, at[:2]) <= 60 for at in samples[-1]) for user in users)
                return covered and max(station_errors_m()) < 3

            wait_for(lambda: samples and is_served(), f"the fleet over {centres}", 600)
            print("station errors by Gazebo's poses (m):", station_errors_m())
            wait_for(lambda users=users: is_drawn(world, "users", users), "the users in the world")
            wait_for(lambda: is_drawn(world, "stations", operator.planner.stations.values()), "the stations")
        started = descendants_of(process.pid)
        ordered = ros2(
            site, workspace, "run", "uav_placement", "uav-placement", "order", "return", "--namespace", "rescue"
        )
        assert ordered.wait(60) == 0 and process.wait(600) == 0
    misses_m = [math.dist(at, (*vehicle.pad, 0)) for at, vehicle in zip(samples[-1], mission.fleet.roster, strict=True)]
    closest_m = min(math.dist(a, b) for sample in samples for a, b in combinations(sample, 2))
    print(f"landed {misses_m} m from the pads; closest {closest_m:.1f} m in {len(samples)} samples")
    assert max(misses_m) < 3 and max(z for *_, z in samples[-1]) < 0.5 and closest_m >= 15
    assert mission.airspace.contains_xy(samples).all() and not any(map(is_alive, started))
    assert "Traceback" not in process.output() and "[Err]" not in (site.out / "logs/gazebo.log").read_text()


@needs_gazebo
@needs_xvfb
def test_the_window_opens_on_the_pad_the_users_the_station_and_the_vehicle(tmp_path, display):
    with operating(tmp_path, small_mission(1)) as (site, operator):
        site.environment |= {"DISPLAY": display, "HEADLESS": ""}
        site.fly("px4-gazebo")
        operator.users = [(-110, -40), (-30, -40), (-70, -80)]

        def is_on_station():
            time.sleep(2)  # drawing without a graphics card needs the processor
            pads, users, stations, vehicles = (
                patches(display, colour) for colour in (palette.PATH, palette.SERVED, palette.BACKHAUL, palette.UAV)
            )
            if not (len(users) == 3 and pads and stations and vehicles):
                return False
            return cdist(vehicles, stations).min() < 12 and users[0] < vehicles[0] < users[2] < pads[0]

        wait_for(is_on_station, "the vehicle on its station, between the users and west of its pad", 400)
    assert "[Err]" not in site.logs()


@needs_gazebo
def test_an_x500_crosses_a_ridge_above_its_pads_ceiling_and_comes_home(tmp_path):
    def ground_z(x):
        return 60 * np.maximum(1 - abs(x - 150) / 110, 0) - 10 * (x > 260)

    header = "ncols 200\nnrows 200\nxllcorner -500\nyllcorner -500\ncellsize 5"
    heights = np.tile(490 + ground_z(np.arange(-497.5, 500, 5)), (200, 1))
    np.savetxt(tmp_path / "ridge.asc", heights, "%.2f", header=header, comments="")
    crs = f"+proj=tmerc +lat_0={ORIGIN['lat']} +lon_0={ORIGIN['lon']} +ellps=WGS84"
    keys = {"terrain": {"file": "ridge.asc", "crs": crs}, "area": {"min": [-60, -80], "max": [400, 80]}}
    document = small_mission(1, altitude={"min": 15, "max": 55}, **keys)
    with operating(tmp_path, document) as (site, operator), watching("uav_placement", 1) as samples:
        flight, operator.users = site.fly("px4-gazebo", "--speed", "2"), crowds((330, 0))
        wait_for(lambda: samples and samples[-1][0][0] > 310 and operator.coverage == 1, "the far side", 600)
        assert operator.order("fleet/return").success and flight.wait(600) == 0
    track = np.array(samples)[:, 0]
    away = track[np.linalg.norm(track[:, :2], axis=1) > 5]
    heights_m = away[:, 2] - ground_z(away[:, 0])
    print(f"{heights_m.min():.1f} to {heights_m.max():.1f} m above the ground; landed at {track[-1].round(1)}")
    assert heights_m.min() >= 15 and heights_m.max() <= 55 and track[:, 2].max() > 75
    assert np.linalg.norm(track[-1]) < 3 and "[Err]" not in (site.out / "logs/gazebo.log").read_text()


@needs_gazebo
@pytest.mark.parametrize("starter", ["fly", pytest.param("launch", marks=needs_ros2)])
def test_a_gazebo_that_dies_gets_one_message_and_leaves_nothing(tmp_path, starter, request):
    with operating(tmp_path, small_mission(1)) as (site, operator):
        if starter == "fly":
            process = site.fly("px4-gazebo")
        else:
            process = launch(site, request.getfixturevalue("workspace"), "px4_gazebo", f"mission:={site.mission}")
        operator.wait_for_phase("ready", timeout_s=200)
        started = descendants_of(process.pid)
        (server,) = (pid for pid, command in started.items() if "uav_placement.sdf" in command)
        os.kill(server, signal.SIGKILL)
        assert process.wait(60) == 1
        wait_for(lambda: not any(map(is_alive, started)), "every process to end", 5)
    assert process.output().count("gazebo was ended by a signal") == 1 and "Traceback" not in process.output()


@pytest.mark.parametrize("simulator", ["sihsim", pytest.param("gz_x500", marks=needs_gazebo)])
def test_a_field_day_is_rehearsed_on_instances_started_by_hand(tmp_path, simulator):
    (commands,) = (block for block in blocks(PAGE, "sh") if simulator in block)
    (mission,) = (block for block in blocks(PAGE, "yaml") if "udpin:" in block)
    with operating(tmp_path, yaml.safe_load(mission)) as (site, operator):
        site.start("bash", "-c", f"cd {tmp_path}\n{commands}\nwait")
        assert site.command("configure", site.mission, "--yes", "--timeout", "90").wait(200) == 0
        flight = site.fly("hardware")
        wait_for(lambda: len(operator.statuses) == 3 and all(operator.state(n).can_start for n in site.names), "ready")
        assert site.command("order", "start").wait(30) == 0
        wait_for(lambda: all(operator.positions[name][2] > 12 for name in site.names), "the climb", 120)
        assert site.command("order", "return").wait(30) == 0 and flight.wait(600) == 0
        assert not any(operator.state(name).airborne for name in site.names)
