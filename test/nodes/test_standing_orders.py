"""An order stands through restarts, ends with its flight, and is confirmed only if it will happen."""

import math
import os
import signal
import time
from dataclasses import replace

import pytest
from support.flights import by_hand, children_of, crowds, is_alive, operating, small_mission, wait_for

from uav_placement.files.records.bridge_memory import BridgeMemory, MemoryFiles
from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.onboard.sensing.position_status import Memory
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.state import Order, place_text
from uav_placement.nodes.marking_service import MarkCall

THERE = [(-150, -150), (100, -200)]
ON_DUTY = StandingOrder("a flight")
HELD = ON_DUTY.after(Order.HOLD)


def kill_all(flight):
    children = children_of(flight)
    for pid in (flight.pid, *children):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: not any(map(is_alive, [flight.pid, *children])), "the processes to end")


def test_a_hold_outlives_the_nodes_and_fly_itself_but_not_its_flight(tmp_path):
    def fly_again(name):
        site.out = tmp_path / name
        operator.statuses.clear()
        return site.fly("hardware", "--yes")

    def is_still():
        return not any(operator.state(name).waypoints for name in site.names)

    def mark(change):
        wait_for((call := MarkCall(operator, change, 10)).is_done, "an answer")
        return call.outcome

    def assert_held():
        operator.planner = None  # the time of the one that was killed may be ahead
        since_s = wait_for(lambda: operator.planner, "the planner's status").time_s
        wait_for(lambda: operator.planner.standing.held and operator.planner.time_s > since_s + 1, "the planner")
        operator.wait_for_phase("holding")
        assert all(math.dist(operator.positions[name], at) < 3 for name, at in held_at.items())
        assert "refused: the fleet is on hold" in operator.order("uav1/resume").message

    with by_hand(tmp_path, 2, "10", altitude={"min": 15, "max": 50}) as (site, operator):
        flight, operator.users = fly_again("first"), crowds((-60, 40), (60, 40))
        wait_for(lambda: operator.coverage == 1 and max(operator.station_errors_m()) < 1, "the stations")
        assert site.command("mark", "zone", "-300,15", "300,15", "0,300", "--ceiling", "30").wait(60) == 0
        wait_for(lambda: min(z for *_, z in operator.positions.values()) > 35 and is_still(), "a climb over the zone")
        assert operator.order("fleet/hold").success
        held_at, operator.users = operator.positions, crowds(*THERE)

        for pid, command in children_of(flight).items():
            if any(kind in command for kind in ("planner", "bridge:uav1", "bridge:uav2")):
                os.kill(pid, signal.SIGKILL)
        wait_for(lambda: operator.heard("last order: it is holding"), "the new planner")
        assert_held()

        kill_all(flight)
        first_flight, flight = operator.planner.standing.flight, fly_again("second")
        wait_for(lambda: operator.planner.standing.flight != first_flight, "the second fly")
        assert_held()
        assert "Vehicles are in the air" in flight.output() and "--yes gives no start" in flight.output()
        wait_for((site.out / "markings.json").exists, "the zone")

        assert mark(Change(remove="zone1")).accepted and operator.order("fleet/descend").success
        wait_for(lambda: max(z for *_, z in operator.positions.values()) < 23, "the descent")
        answer = mark(Change(zone=(-45, -9, 45, -9, 45, 9, -45, 9), minutes=5)).message
        wait_for(lambda: all(operator.state(name).diversion for name in site.names), "the landing places")
        for name in site.names:
            assert f"{name}: goes on, and will land at {place_text(None, operator.state(name).home)}" in answer

        assert operator.order("fleet/land").success
        kill_all(flight)
        time.sleep(3)  # they land unwatched, while their bridges' memory says that they fly
        flight = fly_again("third")
        wait_for(lambda: len(operator.statuses) == 2 and operator.phase("uav1") == "flying", "the next flight")
        assert operator.planner.standing.rank[1:] == (False,) * 3 and operator.statuses["uav1"].markings_revision == 0


def test_resume_and_start_are_confirmed_only_if_they_will_happen(tmp_path):
    def answer(service):
        return operator.order(service).message

    with operating(tmp_path, small_mission(1, fleet={"spares": 1})) as (site, operator):
        flight, operator.users = site.fly("builtin", "--speed", "12"), crowds((330, 330))
        wait_for(lambda: operator.is_over((330, 330)), "the crowd")
        first, spare = sorted(site.names, key=lambda name: not operator.state(name).airborne)
        assert operator.order(f"{first}/return").success
        wait_for(lambda: operator.phase(spare) == "flying", "the spare")
        for order in ("resume", "start"):
            assert answer(f"{first}/{order}").startswith("refused: the planner has no station for it")
        wait_for(lambda: operator.state(spare).airborne, "its take-off")

        assert operator.order("fleet/hold").success
        for order in ("resume", "start"):
            assert answer(f"{spare}/{order}") == "refused: the fleet is on hold; give resume to the whole fleet"
        assert f"{first}: confirmed: resumed; the planner has no station for it, and brings" in answer("fleet/resume")

        assert operator.order("fleet/return").success
        for service in ("fleet/resume", f"{spare}/resume", f"{spare}/start"):
            reply = answer(service)
            assert "refused: the fleet was sent home. Give return" in reply and "confirmed" not in reply
        assert flight.wait(90) == 0


@pytest.mark.parametrize(
    ("orders", "held", "sent_home"),
    [
        ("hold acknowledge", True, False),
        ("hold resume", False, False),
        ("hold return", False, True),
        ("return resume", False, True),
        ("land hold resume", True, True),
        ("return hold start", False, False),
    ],
)
def test_what_stands_after_several_orders(orders, held, sent_home):
    standing = ON_DUTY
    for order in orders.split():
        standing = standing.after(Order(order))
    assert (standing.held, standing.sent_home) == (held, sent_home) and standing.rank > ON_DUTY.rank


def test_another_run_inherits_only_a_recent_flight(tmp_path, monkeypatch):
    def files(run):
        return MemoryFiles(str(tmp_path / run), "uav1", run, tmp_path / "handover.json")

    aloft = BridgeMemory(Memory((1.0, 2.0, 0.0), order="hold"), HELD, is_aloft=True)
    files("first").keep(aloft)
    assert [(each.memory, each.is_inherited) for each in map(files, ("first", "second"))] == [
        (aloft, False),
        (aloft, True),
    ]
    with monkeypatch.context() as later:
        later.setattr(time, "time", lambda now=time.time(): now + 3600)  # noqa: B008
        assert files("second").memory == BridgeMemory() and files("first").memory == aloft
    files("first").keep(replace(aloft, is_aloft=False))
    assert files("second").memory == BridgeMemory()

    (tmp_path / "first/logs/uav1.json").write_text("{")
    assert files("first").memory.standing == HELD
    (tmp_path / "handover.json").unlink()
    assert "its past is unknown" in files("first").memory.onboard.mishap
