"""The case `hundred` of graph.py: whether a large built-in fleet starts, is found, keeps real time and obeys."""

import math
import os
import re
import time
from collections import Counter
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from fleet import walkers
from pymavlink import mavutil
from rclpy.parameter import Parameter
from support.flights import Site, children_of

from uav_placement.fleet.state import Order, Phase
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.status import event_from_message
from uav_placement.nodes.mission_node import EVENTS
from uav_placement.nodes.orders.calls import Calls, summarize
from uav_placement.nodes.ros import ros_context, spin_until

MONITORS = {"coverage_monitor", "energy_monitor", "fleet_monitor"}
GROUND_NODES = {"planner", *MONITORS, "markers", "user_source", "recorder", "console"}
TROUBLES = ("lost", "silent", "failsafe", "overridden", "holding")
LONGEST_START_S, LONGEST_LAUNCH_S, LONGEST_ORDER_S = 120.0, 300.0, 10.0
RATE_TOLERANCE, OLDEST_STATUS_S = 0.03, 1.5


def furthest_from_one(rates):
    return max(rates, key=lambda rate: abs(rate - 1))


# Each figure's format, and which of several runs is the worst.
FIGURES = {
    "nodes discovered": (".0f", min),
    "start-up, s": (".1f", max),
    "launch, s": (".0f", max),
    "vehicles flying": (".0f", min),
    "timeouts": (".0f", max),
    "mission s per real s": (".3f", furthest_from_one),
    "slowest vehicle's s per real s": (".3f", min),
    "oldest status, s": (".2f", max),
    "hold confirmed by": (".0f", min),
    "hold answered in, s": (".1f", max),
    "cores": (".2f", max),
    "memory, MB": (".0f", max),
}


class Watcher(GroundNode):
    """Sees the fleet as the planner does. It is not counted in the flight's cost."""

    def __init__(self, site, context):
        super().__init__(
            "watcher", context=context, parameter_overrides=[Parameter("mission", value=str(site.mission))]
        )
        self.troubles, self.oldest_status_s = [], 0.0
        self.expected = GROUND_NODES | {f"{name}_bridge" for name in self.names}
        self.create_subscription(DiagnosticStatus, "fleet/events", self._hear_event, EVENTS)
        self.every(0.1, self._note_ages)

    def wait(self, condition, timeout_s):
        """Seconds until it held, or infinity."""
        began = time.monotonic()
        spin_until(self.context, [self], lambda: condition() or time.monotonic() - began > timeout_s)
        return time.monotonic() - began if condition() else math.inf

    def discovered(self):
        return len(self.expected & set(self.get_node_names()))

    def flying(self):
        return sum(state.airborne and state.phase is Phase.FLYING for state in self.vehicles())

    def has_started(self):
        if not self.planner_status.stations:
            return False
        is_waiting = any(state.phase is Phase.WAITING for state in self.vehicles())
        return not is_waiting and self.discovered() == len(self.expected)

    def _hear_event(self, message):
        event = event_from_message(message)
        if event.alarm or any(word in event.text for word in TROUBLES):
            self.troubles.append(f"{event.uav}: {event.text}")

    def _note_ages(self):
        self.oldest_status_s = max(self.oldest_status_s, *map(self.age_s, self.names))


def cpu_seconds(pids):
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def memory_mb(pids):
    """Shared pages count once."""
    lines = (line for pid in pids for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines())
    return sum(int(line.split()[1]) for line in lines if line.startswith("Pss:")) / 1000


def cpu_seconds_by_job(flight):
    seconds = Counter(fly=cpu_seconds([flight.pid]))
    for pid, command in children_of(flight).items():
        job = command[3].partition(":")[0] if command[2].endswith("host") else "vehicles"
        seconds[job] += cpu_seconds([pid])
    return seconds


def vehicle_clock_rate(tlog, since_s):
    """From the times at which its bridge logged its positions, and the vehicle's own in them."""
    log = mavutil.mavlink_connection(str(tlog))
    positions = iter(lambda: log.recv_match(type="GLOBAL_POSITION_INT"), None)
    times = [(each._timestamp, each.time_boot_ms / 1000) for each in positions if each._timestamp >= since_s]
    log.close()
    if len(times) < 2:
        return 0.0
    real_s, own_s = np.subtract(times[-1], times[0])
    return own_s / real_s


def watch(site, watcher, seconds):
    flight = site.fly("builtin")
    start_s = watcher.wait(lambda: watcher.has_started() or flight.poll() is not None, LONGEST_START_S)
    if flight.poll() is not None:
        raise SystemExit(f"the flight ended:\n{flight.output()[-2000:]}")
    watcher.oldest_status_s = 0.0
    began_s, began_mission_s, used_s = time.time(), watcher.mission_time_s(), cpu_seconds_by_job(flight)
    launch_s = watcher.wait(lambda: watcher.flying() == len(site.names), LONGEST_LAUNCH_S)
    watcher.wait(lambda: False, seconds - launch_s)
    wall_s, mission_s = time.time() - began_s, watcher.mission_time_s() - began_mission_s
    used_s = cpu_seconds_by_job(flight) - used_s
    figures = {
        "nodes discovered": watcher.discovered(),
        "start-up, s": start_s,
        "launch, s": launch_s,
        "vehicles flying": watcher.flying(),
        "timeouts": len(watcher.troubles),
        "mission s per real s": mission_s / wall_s,
        "oldest status, s": watcher.oldest_status_s,
        "cores": used_s.total() / wall_s,
        "memory, MB": memory_mb([flight.pid, *children_of(flight)]),
    }
    print("  cores:", ", ".join(f"{job} {each_s / wall_s:.2f}" for job, each_s in used_s.most_common()))
    for trouble in watcher.troubles[:5]:
        print(f"  {trouble}")
    for state in [state for state in watcher.vehicles() if not state.airborne][:5]:
        assignment = watcher.planner_status.board.assignments.get(state.name)
        print(
            f"  {state.name} is on the ground: {state.problem or state.phase.value}; {assignment and assignment.task}"
        )
    call = Calls(watcher, ["fleet"], Order.HOLD, LONGEST_ORDER_S)
    figures["hold answered in, s"] = watcher.wait(call.is_done, 3 * LONGEST_ORDER_S)
    confirmed = re.findall(r"((?:uav\d+(?:, )?)+): confirmed", summarize(call.replies()).message)
    figures["hold confirmed by"] = sum(names.count("uav") for names in confirmed)
    site.stop()
    rates = [vehicle_clock_rate(site.out / f"{name}.tlog", began_s) for name in site.names]
    return figures | {"slowest vehicle's s per real s": min(rates)}


def run(directory, seed, seconds, uavs):
    document = walkers(uavs, base=[2500, 2500]) | {
        "area": {"min": [0, 0], "max": [5000, 5000]},
        "users": {"generate": {"count": 2000, "mobility": "random_waypoint", "seed": seed}},
    }
    document["radio"]["max_path_loss_db"] = 88  # small cells, so that every UAV is needed and has to keep moving
    directory.mkdir()
    site = Site(directory, document)
    os.environ["ROS_DOMAIN_ID"] = str(site.domain)
    with ros_context() as context:
        watcher = Watcher(site, context)
        try:
            return watch(site, watcher, seconds)
        finally:
            site.stop()
            watcher.destroy_node()


def misses(figures, uavs):
    checks = {
        "nodes discovered": figures["nodes discovered"] == uavs + len(GROUND_NODES),
        "start-up, s": figures["start-up, s"] <= LONGEST_START_S,
        "vehicles flying": figures["vehicles flying"] == uavs,
        "timeouts": figures["timeouts"] == 0,
        "mission s per real s": abs(figures["mission s per real s"] - 1) <= RATE_TOLERANCE,
        "slowest vehicle's s per real s": figures["slowest vehicle's s per real s"] >= 1 - RATE_TOLERANCE,
        "oldest status, s": figures["oldest status, s"] <= OLDEST_STATUS_S,
        "hold confirmed by": figures["hold confirmed by"] == uavs,
    }
    return [name for name, is_met in checks.items() if not is_met]


def hundred(directory, seconds, seeds, uavs):
    """Returns whether every run met the target."""
    runs = []
    for seed in seeds:
        print(f"seed {seed}: {uavs} UAVs, {uavs + len(GROUND_NODES)} nodes expected", flush=True)
        runs.append(figures := run(directory / str(seed), seed, seconds, uavs))
        print("  " + "; ".join(f"{name} {figures[name]:{form}}" for name, (form, _) in FIGURES.items()))
        missed = misses(figures, uavs)
        print(f"  FAILED: {'; '.join(missed)}" if missed else "  met", flush=True)
    for name, (form, worst) in FIGURES.items():
        values = [figures[name] for figures in runs]
        print(f"{name:32} mean {np.mean(values):{form}}, worst {worst(values):{form}}")
    return not any(misses(figures, uavs) for figures in runs)
