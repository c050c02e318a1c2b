"""Bridges on companion computers and the planner on the ground, each in a network namespace of this machine."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
from flights import Site, crowds, small_mission, wait_for

GROUND, COMPANIONS = 0, (1, 2)
CLOCKS = {1: "+3h", 2: "-40m"}
USUAL_DDS_LEASE_S = 20


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@contextmanager
def muted(host, device):
    """Nothing leaves by it. What comes in is still heard."""
    queue = ("dev", device, "root", "pfifo", "limit", "0")
    subprocess.run(["tc", "-n", host, "qdisc", "add", *queue], check=True)
    yield
    subprocess.run(["tc", "-n", host, "qdisc", "delete", *queue], check=True)


@contextmanager
def hosts():
    """Namespaces joined by a bridge in the ground's. Nothing leads out of them."""
    names = [f"uavp{os.getpid()}-{number}" for number in (GROUND, *COMPANIONS)]
    with ExitStack() as stack:
        for name in names:
            try:
                ip("netns", "add", name)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"cannot make a network namespace: {error.stderr.decode().strip()}")
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        ground = names[GROUND]
        ip("-n", ground, "link", "add", "net", "type", "bridge")
        for number in COMPANIONS:
            ip("-n", ground, "link", "add", f"port{number}", "type", "veth", "peer", "net", "netns", names[number])
            ip("-n", ground, "link", "set", f"port{number}", "master", "net", "up")
        for number, name in enumerate(names):
            ip("-n", name, "address", "add", f"192.0.2.{number + 1}/24", "dev", "net")
            ip("-n", name, "link", "set", "net", "up")
            ip("-n", name, "route", "add", "224.0.0.0/4", "dev", "net")
        yield names


@pytest.mark.skipif(not all(map(shutil.which, ("ip", "tc", "faketime"))), reason="needs iproute2 and faketime")
def test_a_partition_and_clocks_that_disagree(tmp_path):
    users = tmp_path / "users.csv"
    users.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in crowds((-90, 40), (90, 40))))
    vehicles = [{"url": f"udpin:127.0.0.1:{14540 + number}"} for number in COMPANIONS]
    fleet = {"vehicles": vehicles, "hold_after_s": 3, "return_after_s": 60}
    site = Site(tmp_path, small_mission(fleet=fleet, users={"file": str(users)}))

    # libfaketime 0.9.10 breaks the system call behind `time.sleep`.
    (tmp_path / "sitecustomize.py").write_text(
        "import select, time\ntime.sleep = lambda s: select.select([], [], [], s)"
    )

    def on(host, *command, clock=None):
        skew = ("faketime", "--exclude-monotonic", "-f", clock) if clock else ()
        # Shared memory would go round the partition, so DDS is held to the namespaces' own network.
        network = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
        if clock:
            network |= {
                "FAKETIME_FORCE_MONOTONIC_FIX": "0",
                "PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}",
            }
        return site.start("ip", "netns", "exec", names[host], *skew, sys.executable, "-m", *command, **network)

    def coverage():
        rows = site.rows("metrics") if (site.out / "metrics.csv").exists() else []
        return rows[-1]["coverage"] if rows else None

    with hosts() as names, ExitStack() as stack:
        stack.callback(site.stop)
        stack.callback(lambda: print(*(process.output()[-2000:] for process in site.started), sep="\n"))
        fly = ("uav_placement", "fly", site.mission, "--backend", "hardware", "--out")
        companions = {}
        for number in COMPANIONS:
            urls = (f"udpout:127.0.0.1:{14540 + each}" for each in COMPANIONS)
            on(number, "uav_placement.sim.builtin.fleet", site.mission, "3", *urls)
            companions[number] = on(
                number, *fly, tmp_path / f"on{number}", "--bridge", f"uav{number}", clock=CLOCKS[number]
            )
        ground = on(GROUND, *fly, site.out, "--remote-bridges", "--yes")
        wait_for(lambda: coverage() == "1.0", "full coverage")

        # With the usual lease, only the companion would forget its peers, and its first call for them would be lost.
        with ExitStack() as way_back:
            with muted(names[GROUND], "port1"):
                wait_for(lambda: "the planner is silent; holding" in companions[1].output(), "the bridge to hold")
                time.sleep(USUAL_DDS_LEASE_S - 3)
                way_back.enter_context(muted(names[1], "net"))
            wait_for(lambda: coverage() == "0.5", "the ground to count it as lost")
            time.sleep(4)
        wait_for(lambda: coverage() == "1.0", "it to rejoin")

        assert on(GROUND, "uav_placement", "order", "return", "--timeout", "20").wait(60) == 0
        assert ground.wait(120) == 0
    assert [row["phase"] for row in site.rows("phases") if row["uav"] == "uav2"].count("holding") == 0
    assert site.summary()["min_separation_m"] >= 15 and "route ignored" not in companions[2].output()
