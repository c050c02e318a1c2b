import socket
from pathlib import Path

import pytest
from support.missions import mission_from

from uav_placement.cli.main import main
from uav_placement.files.shipped import config_directory
from uav_placement.nodes.ros import local_discovery
from uav_placement.nodes.startup.graph import Flight, describe, free_ports, processes
from uav_placement.sim.processes import applied

DEMO = str(config_directory() / "demo.yaml")


def test_a_simulated_flight_never_uses_the_missions_own_links(tmp_path):
    mission = mission_from({"fleet": {"vehicles": [{"url": "serial:/dev/radio:57600"}]}})
    assert "radio" not in str(describe(Flight(mission, "builtin"), tmp_path))


def test_neither_linux_nor_dds_takes_a_built_in_vehicles_port_meanwhile():
    first_handed_out = int(Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split()[0])
    of_dds = {7400 + 250 * domain + offset for domain in range(233) for offset in range(10 + 2 * 32)}
    ports = free_ports(1000)
    assert len(set(ports)) == 1000 and max(ports) < first_handed_out and of_dds.isdisjoint(ports)


def test_a_port_in_use_is_passed_over(monkeypatch):
    monkeypatch.setattr("random.SystemRandom.randrange", lambda self, stop: 0)
    taken, following = free_ports(2)
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", taken))
        assert free_ports(1) == [following]


def test_bridges_on_one_link_share_a_process(tmp_path):
    urls = ["udpin:127.0.0.1:1", "udpin:127.0.0.1:2", "udpin:127.0.0.1:1"]
    mission = mission_from({"fleet": {"vehicles": [{"url": url} for url in urls]}})
    groups = [group.kinds for group in describe(Flight(mission, "hardware"), tmp_path).groups]
    assert groups[:2] == [("bridge:uav1", "bridge:uav3"), ("bridge:uav2",)]


@pytest.mark.parametrize("backend", ["builtin", "hardware"])
def test_only_the_node_for_remote_users_gets_the_users_own_discovery(monkeypatch, tmp_path, backend):
    wide = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_STATIC_PEERS": "127.0.0.1", "ROS_DISCOVERY_SERVER": ";"}
    for name, value in wide.items():
        monkeypatch.setenv(name, value)
    for allowed in (False, True):
        flight = Flight(mission_from({"ros": {"remote_users": allowed}}), backend)
        nodes = {
            each.name: applied(each.environment) for each in processes(flight, tmp_path) if each.name != "vehicles"
        }
        opened = [name for name, environment in nodes.items() if wide.items() & environment.items()]
        assert opened == ["remote_users"] * allowed and "gateway" not in nodes


@pytest.mark.parametrize(("distribution", "localhost_only"), [("humble", "1"), ("jazzy", None)])
def test_another_middleware_simulates_on_this_host(monkeypatch, distribution, localhost_only):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")
    monkeypatch.setenv("ROS_DISTRO", distribution)
    environment = applied(local_discovery())
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert environment.get("ROS_LOCALHOST_ONLY") == localhost_only


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--backend", "px4sih"], 2, "did you mean 'px4-sih'"),
        (["--backend", "px4-sih"], 1, "set PX4_BUILD_DIR"),
        (["--backend", "hardware"], 2, "terrain: flat"),
        (["--backend", "hardware", "--speed", "2"], 2, "--speed is for simulated"),
        (["--backend", "builtin", "--optimizer", "psoo"], 2, "did you mean 'pso'"),
        (["--backend", "builtin", "--namespace", "no good"], 2, "not a ROS name"),
    ],
)
def test_fly_refuses_before_it_starts_anything(tmp_path, monkeypatch, capsys, arguments, status, message):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    monkeypatch.setenv("PX4_BUILD_DIR", str(tmp_path))
    assert main(["fly", DEMO, "--out", str(tmp_path / "out"), *arguments]) == status
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
