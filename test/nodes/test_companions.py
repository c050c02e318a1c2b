"""Bridges on companion computers and the planner on the ground, each in a network namespace of this machine."""

import os
import shutil
import sys
from contextlib import ExitStack

import pytest
from support.computers import computers, needs_namespaces
from support.flights import Site, crowds, small_mission, wait_for

CLOCKS = {1: "+3h", 2: "-40m"}


@needs_namespaces
@pytest.mark.skipif(not shutil.which("faketime"), reason="needs faketime")
def test_a_partition_clocks_that_disagree_and_a_new_fly_on_the_ground(tmp_path):
    users = tmp_path / "users.csv"
    users.write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in crowds((-90, 40), (90, 40))))
    vehicles = [{"url": f"udpin:127.0.0.1:{14540 + number}"} for number in CLOCKS]
    fleet = {"vehicles": vehicles, "hold_after_s": 3, "return_after_s": 60}
    site = Site(tmp_path, small_mission(fleet=fleet, users={"file": str(users)}))
    fly = ("fly", site.mission, "--backend", "hardware", "--key", site.key(), "--out")

    # libfaketime 0.9.10 breaks the system call behind `time.sleep`.
    (tmp_path / "sitecustomize.py").write_text(
        "import select, time\ntime.sleep = lambda s: select.select([], [], [], s)"
    )
    faked = {"FAKETIME_FORCE_MONOTONIC_FIX": "0", "PYTHONPATH": f"{tmp_path}:{os.environ.get('PYTHONPATH', '')}"}

    def coverage():
        rows = site.rows("metrics") if (site.out / "metrics.csv").exists() else []
        return rows[-1]["coverage"] if rows else None

    def answer(computer, *arguments):
        process = computer.command(*arguments, "--timeout", "20")
        process.wait(60)
        return process.output()

    with computers(site, 3) as (ground, *others):
        companions = {}
        for (number, clock), computer in zip(CLOCKS.items(), others, strict=True):
            urls = (f"udpout:127.0.0.1:{14540 + each}" for each in CLOCKS)
            computer.module("uav_placement.sim.builtin.fleet", site.mission, "10", *urls)
            skewed = ("faketime", "--exclude-monotonic", "-f", clock, sys.executable, "-m", "uav_placement")
            own = (tmp_path / f"on{number}", "--bridge", f"uav{number}", "--connect", ground.address)
            companions[number] = computer.run(*skewed, *fly, *own, **faked)
        flight = ground.command(*fly, site.out, "--remote-bridges", "--yes")
        wait_for(lambda: coverage() == "1.0", "full coverage")

        # The way out fails first, and is the first to come back.
        with ExitStack() as way_back:
            with ground.muted("port1"):
                wait_for(lambda: "the planner is silent; holding" in companions[1].output(), "the bridge to hold")
                assert coverage() == "1.0"
                way_back.enter_context(others[0].muted("net"))
            wait_for(lambda: coverage() == "0.5", "the ground to count it as lost")
        wait_for(lambda: coverage() == "1.0", "it to rejoin")
        assert [row["phase"] for row in site.rows("phases") if row["uav"] == "uav2"].count("holding") == 0
        assert "at every bridge" in answer(ground, "mark", "zone", "200,200", "300,200", "300,300")

        # One companion reaches the other without the ground, and the next `fly` there learns what was ordered.
        flight.kill()
        assert "uav1, uav2: confirmed: holding" in answer(others[1], "order", "hold")
        site.out = tmp_path / "second"
        flight = ground.command(*fly, site.out, "--remote-bridges", "--yes")
        wait_for(lambda: "last order: it is holding" in flight.output(), "the new planner to learn the order")
        wait_for((site.out / "markings.json").exists, "the new record to have the zone")
        assert "uav1, uav2: confirmed: returning" in answer(ground, "order", "return")
        assert flight.wait(120) == 0
    assert site.summary()["min_separation_m"] >= 15 and "route ignored" not in companions[2].output()
