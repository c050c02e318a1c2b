"""What the operator hears of, on the whole graph with built-in vehicles."""

import os
import pty
import re
import select
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from support.flights import by_hand, children_of, crowds, operating, small_mission, wait_for
from support.results import Newest

CROWDS = crowds((-100, 60), (100, 60))


@contextmanager
def at_a_terminal(site, *arguments):
    """Yields the command's process, with `screen()` for all that it has printed and `type()` for its input."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "uav_placement", *map(str, arguments)]
    environment = site.environment | {"TERM": "xterm", "COLUMNS": "200"}
    process = subprocess.Popen(
        command, env=environment, stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True
    )
    printed = bytearray()

    def screen():
        while select.select([ours], [], [], 0)[0]:
            printed.extend(os.read(ours, 65536))
        return printed.decode(errors="replace")

    process.screen, process.output = screen, screen
    process.type = lambda text: os.write(ours, text.encode())
    site.started.append(process)
    yield process
    site.started.remove(process)
    os.close(ours)
    os.close(theirs)


def ends(process):
    wait_for(lambda: process.screen() is not None and process.poll() is not None, "the command to end")
    return process.returncode


def test_a_fall_rings_until_it_is_acknowledged_and_fails_the_flight(tmp_path):
    document = small_mission(faults=[{"kind": "motor_loss", "uav": "uav2", "time_s": 90}])
    with operating(tmp_path, document) as (site, operator):
        operator.users, results = CROWDS, Newest(operator, {"fleet/alarms": DiagnosticArray})
        with at_a_terminal(
            site, "fly", site.mission, "--backend", "builtin", "--speed", 8, "--out", site.out
        ) as flight:
            wait_for(lambda: "ALARM uav2: it fell" in flight.screen(), "the alarm")
            rings = flight.screen().count("\a")
            wait_for(lambda: flight.screen().count("\a") > rings > 0, "the bell to ring again")
            assert operator.order("fleet/acknowledge").success
            wait_for(lambda: all(alarm.acknowledged for alarm in operator.state("uav2").alarms), "silence")
            wait_for(lambda: ("uav2", "mishap", DiagnosticStatus.WARN) in results.alarms(), "the typed alarm")

            bridge = next(pid for pid, command in children_of(flight).items() if "bridge:uav2" in command)
            os.kill(bridge, signal.SIGKILL)
            wait_for(lambda: "starting it again" in flight.screen(), "the restart")
            operator.statuses.clear()
            wait_for(
                lambda: flight.screen() and operator.state("uav2") and operator.state("uav2").can_start, "the bridge"
            )
            assert "uav2: refused: it is grounded until start names it" in operator.order("fleet/start").message
            operator.order("fleet/return")
            assert ends(flight) == 1 and "uav2 was grounded: it fell" in flight.screen()
    events = site.rows("events")
    times = [float(row["time"]) for row in events]
    assert times == sorted(times)
    assert any(row["level"] == "alarm" and re.search(r"fell.* 47\.39\d+, 8\.54\d+", row["text"]) for row in events)
    assert site.summary()["mishaps"] == {"uav2": "it fell"}
    assert any(row["text"].startswith("the answer to start: uav2: refused: it is grounded") for row in events)


def test_resume_asks_at_a_terminal_and_a_good_flight_ends_plainly(tmp_path):
    document = small_mission(faults=[{"kind": "pilot", "uav": "uav2", "time_s": 90}])
    with operating(tmp_path, document) as (site, operator):
        flight, operator.users = site.fly("builtin", "--speed", "12"), CROWDS
        operator.wait_for_phase("overridden", "uav2")
        assert not operator.order("uav2/land").success
        for answer, status, names in (("n", 1, ["uav2"]), ("y", 0, [])):
            assert operator.phase("uav2") == "overridden"
            with at_a_terminal(site, "order", "resume", *names) as order:
                wait_for(lambda order=order: "[y/N]" in order.screen(), "the question")
                order.type(f"{answer}\n")
                assert ends(order) == status and "uav2 is flown by a pilot" in order.screen()
                screen = order.screen()
        assert "uav2: confirmed: taken back from a pilot" in screen
        assert operator.order("fleet/return").success and flight.wait(90) == 0
    last_table = " ".join(flight.output().rsplit("Battery", 1)[1].split())
    assert "the flight is over" in last_table and "fresh battery" not in last_table and "1 alarm(s)" in last_table
    order, answer = (row["text"] for row in site.rows("events") if row["uav"] == "uav2" and " land" in row["text"][:22])
    assert order == "operator's order: land" and answer.startswith("the answer to land: refused: a pilot has it")


def test_a_stalled_planner_blames_no_bridge_but_a_dead_bridge_is_an_alarm(tmp_path):
    with by_hand(tmp_path, 1) as (site, operator):
        planner, bridge = site.nodes("planner"), site.nodes("bridge:uav1", speed=8)
        operator.users = CROWDS
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").can_start, "the vehicle")
        assert operator.order("fleet/start").success
        wait_for(lambda: operator.state("uav1").airborne and operator.planner.stations, "the take-off")
        os.kill(planner.pid, signal.SIGSTOP)
        time.sleep(3.5)
        os.kill(planner.pid, signal.SIGCONT)
        assert operator.order("fleet/hold").success
        wait_for(lambda: operator.heard("operator's order: hold"), "the planner's events")
        assert not operator.heard("its bridge is silent")

        os.kill(bridge.pid, signal.SIGKILL)
        wait_for(lambda: operator.heard("uav1: its bridge is silent"), "the alarm")
