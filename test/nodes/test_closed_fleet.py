"""A real fleet takes nothing from another computer, unless that has the key."""

import re
import sys
from pathlib import Path

import pytest
from support.computers import computers, needs_namespaces
from support.flights import Site, small_mission, wait_for

from uav_placement.cli.main import main
from uav_placement.nodes.gateway.gateway_settings import PORT
from uav_placement.nodes.ros import claim_role

PROGRAM = (sys.executable, Path(__file__).parents[1] / "support/ros_program.py")
REQUESTS = ("fleet/start", "uav1/start", "fleet/mark", "planner/set_parameters", "waypoints")
VEHICLE = {"vehicles": [{"url": "udpin:127.0.0.1:14541"}]}
# The nodes as they would be without their protection, under ROS's own setting for one computer.
UNPROTECTED = """
from uav_placement.nodes import exposure, host, ros
ros.keep_discovery_local = lambda: None
{more}
host.main()
"""
WITHOUT_THE_CHECK = "exposure.ExposureCheck.require_closed = lambda self: None"


def said(process, what):
    return set(re.findall(rf"^{what}: (\S+)", process.output(), re.M))


@needs_namespaces
def test_another_computer_gives_users_but_no_order_and_no_route_until_it_has_the_key(tmp_path):
    site = Site(tmp_path, small_mission(1, fleet=VEHICLE, ros={"remote_users": True}))
    key, wrong_key = site.key(), site.key("another.key")
    with computers(site, 2) as (ground, other):
        ground.module("uav_placement.sim.builtin.fleet", site.mission, "12", "udpout:127.0.0.1:14541")
        wide = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": other.address}
        flight = ground.command("fly", site.mission, "--backend", "hardware", "--out", site.out, "--key", key, **wide)
        stranger = other.run(
            *PROGRAM, 300, *REQUESTS, "uav1/land", "users", "clicked_point", ROS_STATIC_PEERS=ground.address
        )
        wait_for(lambda: "remote_users" in said(stranger, "found"), "the one open node")
        refused = other.command("order", "start", "--key", wrong_key, "--connect", ground.address, "--timeout", 3)
        assert refused.wait(60) == 1 and "no fleet answers" in refused.output()
        wait_for(lambda: f"{other.address} sends to the gateway without this fleet's key" in flight.output(), "a note")
        assert "order:" not in site.logs() and "uav1: ready" not in site.logs()

        with_key = ("--key", key, "--connect", ground.address)
        wait_for(lambda: other.command("order", "start", *with_key).wait(60) == 0, "the check to pass")
        wait_for(lambda: [row for row in site.rows("metrics") if row["coverage"] == "1.0"], "the stranger's users")
        assert said(stranger, "answered") == set() and not said(stranger, "found") & {"planner", "uav1_bridge"}
        assert not re.search("route refused|planning afresh|added", site.logs())

        assert other.command("mark", "spot", "80,10", "3", *with_key).wait(60) == 0
        neighbour = ground.run(*PROGRAM, 300, "planner/set_parameters", "waypoints", "clicked_point")
        wait_for(lambda: "route refused" in site.logs() and "afresh with kmeans" in site.logs(), "a local program")
        wait_for(lambda: "with 10 people" in site.logs(), "its click")
        neighbour.kill()
        other.command("order", "return", "uav1", *with_key).wait(60)
        assert "uav1: confirmed: returning" in site.started[-1].output()
        assert other.command("order", "return", *with_key).wait(60) == 0 and flight.wait(90) == 0
    secret = key.read_text().split()[1]
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path != key]
    assert not [
        path for path in written for form in (secret.encode(), bytes.fromhex(secret)) if form in path.read_bytes()
    ]


@needs_namespaces
def test_nodes_by_hand_listen_on_no_network_and_would_obey_a_stranger_if_they_did(tmp_path):
    site = Site(tmp_path, small_mission(1, fleet=VEHICLE))
    nodes = ("planner", "bridge:uav1", "--ros-args", "-p", f"mission:={site.mission}")
    with computers(site, 2) as (ground, other):
        localhost = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
        checked = ground.run(sys.executable, "-c", UNPROTECTED.format(more=""), *nodes, **localhost)
        assert checked.wait(60) == 1 and "other computers could command the fleet" in checked.output()

        stranger = other.run(*PROGRAM, 300, *REQUESTS, ROS_STATIC_PEERS=ground.address)
        closed = ground.module("uav_placement.nodes.host", *nodes, ROS_STATIC_PEERS=other.address)
        assert ground.run(*PROGRAM, 60, "uav1/start").wait(90) == 0 and said(site.started[-1], "answered")
        assert ground.listening() == set() and said(stranger, "found") == {"users_own_program"}
        closed.kill()
        closed.wait()

        ground.run(sys.executable, "-c", UNPROTECTED.format(more=WITHOUT_THE_CHECK), *nodes, **localhost)
        wait_for(lambda: said(stranger, "answered") == set(REQUESTS[:-1]), "the unprotected nodes to answer")
        assert ground.listening()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--remote-bridges", "needs --key FILE; make one with `uav-placement keygen"),
        ("--bridge uav1", "needs --key FILE"),
        ("--bridge uav1 --key fleet.key", "--bridge needs --connect"),
        ("--connect 127.0.0.1", "--connect needs --key"),
        ("--key missing.key", "cannot read the fleet's key"),
        ("--key mission.yaml", "not a fleet's key"),
        ("--key shared.key", "chmod 600 shared.key"),
        (f"--key fleet.key --listen 127.0.0.1:{PORT}0", "listen: expected an IPv4 address"),
        ("--key fleet.key --backend builtin", "a key is for the hardware backend"),
    ],
)
def test_fly_says_what_a_fleet_over_several_computers_lacks(tmp_path, monkeypatch, capsys, arguments, message):
    site = Site(tmp_path, small_mission(1, fleet=VEHICLE))
    monkeypatch.chdir(tmp_path)
    site.key()
    site.key("shared.key").chmod(0o644)
    assert main(["fly", "mission.yaml", "--backend", "hardware", *arguments.split()]) == 2
    assert message in capsys.readouterr().err and not Path("flights").exists()


def test_real_vehicles_refuse_a_middleware_that_cannot_be_closed(tmp_path, monkeypatch, capsys):
    site = Site(tmp_path, small_mission(1, fleet=VEHICLE))
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    assert main(["fly", str(site.mission), "--backend", "hardware"]) == 1
    assert "RMW_IMPLEMENTATION=rmw_fastrtps_cpp" in capsys.readouterr().err


def test_no_simulation_starts_beside_a_gateway(tmp_path, capsys):
    site = Site(tmp_path, small_mission(1))
    with claim_role("beside", "gateway"):
        assert main(["fly", str(site.mission), "--backend", "builtin", "--namespace", "beside"]) == 1
    assert "already runs gateway" in capsys.readouterr().err


def test_keygen_writes_a_private_file_and_never_replaces_one(tmp_path, capsys):
    first, second = tmp_path / "first.key", tmp_path / "second.key"
    assert [main(["keygen", str(path)]) for path in (first, second, first, tmp_path / "no/key")] == [0, 0, 2, 2]
    assert first.stat().st_mode & 0o777 == 0o600 and first.read_text() != second.read_text()
    assert first.read_text().split()[1] not in "".join(capsys.readouterr())
