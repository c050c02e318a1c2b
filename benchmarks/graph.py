"""The real ROS graph with built-in vehicles: its cost at 30 and at 100 UAVs, and how fast it answers a loss."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

from fleet import walkers
from graph_hundred import cpu_seconds, hundred
from nav_msgs.msg import Path as PathMessage
from pymavlink import mavutil
from seed_runs import add_seed_arguments, chosen_seeds, summarize
from support.flights import children_of, operating, wait_for

from uav_placement.nodes.mission_node import LATCHED, from_stamp

ANSWER_WITHIN_S = 15
FLIGHT_COMMANDS = {mavutil.mavlink.MAV_CMD_DO_REPOSITION: "go-to", mavutil.mavlink.MAV_CMD_NAV_TAKEOFF: "take-off"}


def route_stamps(operator):
    """The stamps of the planner's routes by vehicle, in seconds. All is on one computer, so on one clock."""
    stamps = {name: [] for name in operator.names}
    for name, heard in stamps.items():
        operator.create_subscription(
            PathMessage,
            f"{name}/waypoints",
            lambda path, heard=heard: heard.append(from_stamp(path.header.stamp) / 1e9),
            LATCHED,
        )
    return stamps


def sent_commands(tlog):
    log = mavutil.mavlink_connection(str(tlog))
    messages = iter(lambda: log.recv_match(type=["COMMAND_INT", "COMMAND_LONG"]), None)
    return [(each._timestamp, FLIGHT_COMMANDS[each.command]) for each in messages if each.command in FLIGHT_COMMANDS]


def scale(directory, seconds, seed):
    document = walkers(30) | {"users": {"generate": {"count": 400, "mobility": "random_waypoint", "seed": seed}}}
    document["radio"]["max_path_loss_db"] = 88  # small cells, so that every UAV has to keep moving
    with operating(directory, document) as (site, operator):
        stamps, flight = route_stamps(operator), site.fly("builtin")
        wait_for(lambda: len(operator.statuses) == 30 and operator.planner.stations, "the first plan")
        pids = [flight.pid, *children_of(flight)]
        began = time.monotonic(), cpu_seconds(pids), operator.planner.time_s
        time.sleep(seconds)
        wall_s, cpu_s, mission_s = np.subtract((time.monotonic(), cpu_seconds(pids), operator.planner.time_s), began)
        nodes = set(operator.get_node_names()) - {operator.get_name()}
        flying = sum(operator.phase(name) == "flying" for name in site.names)
        troubles = sum("lost" in event or "silent" in event for event in operator.events)
    delays = {kind: [] for kind in FLIGHT_COMMANDS.values()}
    for name, heard in stamps.items():
        commands = sent_commands(site.out / f"{name}.tlog")
        for stamp_s in sorted(set(heard)):
            if later := [command for command in commands if command[0] >= stamp_s]:
                delays[later[0][1]].append(1000 * (later[0][0] - stamp_s))
    figures = {
        "nodes discovered, of 37": len(nodes),
        "vehicles flying": flying,
        "timeouts": troubles,
        "times real time": mission_s / wall_s,
        "cores": cpu_s / wall_s,
    }
    for kind, values in delays.items():
        if not values:
            raise SystemExit(f"no route led to a {kind} command; give more --seconds")
        figures[f"route to {kind} command, median (ms)"] = np.median(values)
        figures[f"route to {kind} command, worst (ms)"] = max(values)
    return figures


def loss(directory, seconds, seed):
    faults = [{"kind": "link_loss", "uav": "uav3", "time_s": seconds}]
    document = walkers() | {"faults": faults, "users": {"generate": {"count": 200, "seed": seed}}}
    with operating(directory, document) as (site, operator):
        stamps = route_stamps(operator)
        site.fly("builtin")
        wait_for(lambda: operator.phase("uav3") == "lost", "the loss", seconds + 60)
        declared_s = operator.statuses["uav3"].clock_ns / 1e9
        time.sleep(ANSWER_WITHIN_S)
        figures = {"others flying": sum(operator.phase(name) == "flying" for name in site.names)}
        later = [at for heard in stamps.values() for at in heard if at > declared_s]
    # Where the others stand well enough, no move pays and no route follows.
    if later:
        figures["first new route after the loss was declared (s)"] = min(later) - declared_s
    return figures


def in_scratch(case, *arguments):
    with tempfile.TemporaryDirectory() as scratch:
        return case(Path(scratch), *arguments)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["scale", "loss"], help="of scale, loss, hundred")
    parser.add_argument(
        "--seconds", type=float, help="how long to watch, or to wait before the loss (90). hundred: at least 70"
    )
    add_seed_arguments(parser)
    parser.add_argument("--uavs", type=int, default=100, help="for hundred")
    arguments = parser.parse_args()
    seeds, is_met = chosen_seeds(arguments), True
    for name in arguments.cases:
        if name == "hundred":
            is_met &= in_scratch(hundred, arguments.seconds or 70, seeds, arguments.uavs)
        else:
            case = {"scale": scale, "loss": loss}[name]
            summarize(name, [in_scratch(case, arguments.seconds or 90, seed) for seed in seeds])
    sys.exit(0 if is_met else 1)
