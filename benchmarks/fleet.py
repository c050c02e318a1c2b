"""The fleet in fast time: safety, following, endurance and speed."""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml
from joblib import Parallel, delayed
from support.hostile_policies import judge_hostile
from support.missions import mission_from
from support.mixed_missions import judge_mixed
from support.random_hills import judge_over_hills
from support.random_missions import STUCK_S, judge, judge_large

from uav_placement.fleet.tally import FlightTally
from uav_placement.sim.fast_time import Simulation
from uav_placement.sim.mobility import mission_crowd

ENDLESS_WH = 1e6


def walkers(count=8, **fleet):
    return {
        "area": {"min": [0, 0], "max": [2000, 2000]},
        "users": {"generate": {"count": 200, "mobility": "random_waypoint"}},
        "radio": {"environment": "urban", "max_path_loss_db": 100},
        "fleet": {"count": count, "base": [1000, 1000], "battery_wh": ENDLESS_WH} | fleet,
    }


def flown(document, duration_s, policy, seed):
    mission = mission_from(document)
    simulation = Simulation(mission, mission_crowd(mission, seed), policy, seed)
    tally, lowest = FlightTally(mission.scenario(), mission.fleet), 1.0
    for tick in simulation.run(duration_s):
        tally.add(tick.time_s, tick.vehicles, tick.users, tick.on_duty)
        lowest = min(lowest, *(aircraft.airframe.battery for aircraft in simulation.aircraft.values()))
    return tally.summary() | {"lowest_battery": lowest, "advice": simulation.loop.outlook.advice}


def show(label, document, duration_s, policy, args):
    runs = Parallel(args.jobs)(delayed(flown)(document, duration_s, policy, seed) for seed in args.seeds)
    coverage = [100 * run["mean_coverage"] for run in runs]
    print(
        f"{label:22} {statistics.mean(coverage):.1f} % ({min(coverage):.1f} to {max(coverage):.1f}), "
        f"{statistics.mean(run['distance_m'] for run in runs) / 1000:.1f} km, "
        f"closest {min(run['min_separation_m'] for run in runs):.1f} m, "
        f"lowest battery {min(run['lowest_battery'] for run in runs):.0%}",
        flush=True,
    )
    return runs


def safety(args, judge=judge):
    verdicts = []
    for verdict in Parallel(args.jobs, return_as="generator")(delayed(judge)(seed) for seed in args.seeds):
        verdicts.append(verdict)
        is_notable = verdict.breaches or verdict.closest_to_stray_m < 15 or verdict.lowest_interrupted_landing < 0.2
        is_notable = is_notable or verdict.longest_wait_s > STUCK_S / 2
        if is_notable or len(verdicts) % 100 == 0:
            print(len(verdicts), verdict, flush=True)
    summarize_safety(verdicts)
    return verdicts


def summarize_safety(verdicts):
    print(f"{len(verdicts)} missions, {sum(each.flight_hours for each in verdicts):.0f} flight hours")
    for kind in ("separation", "airspace", "deadlock", "reserve", "flat", "crash", "false alarm"):
        print(f"  missions with a breach of {kind}: {sum(kind in each.breaches for each in verdicts)}")
    print(f"  missions without a fault: {sum(not each.has_fault for each in verdicts)}")
    print(f"  closest approach under our command: {min(each.closest_m for each in verdicts):.1f} m")
    print(f"  lowest battery at landing: {min(each.lowest_landing for each in verdicts):.1%}")
    lowest = np.array([each.lowest_interrupted_landing for each in verdicts])
    print(
        f"  after an interrupted flight: {lowest.min():.1%}, and below the reserve in {(lowest < 0.2).sum()} missions"
    )
    print(f"  longest wait: {max(each.longest_wait_s for each in verdicts):.0f} s")
    strays = np.array([each.closest_to_stray_m for each in verdicts])
    print(
        f"  a vehicle out of our hands flew in {np.isfinite(strays).sum()} missions, "
        f"and came within 15 m of one of ours in {(strays < 15).sum()}; closest {strays.min():.1f} m"
    )


def hills(args):
    safety(args, judge_over_hills)


def large(args):
    safety(args, judge_large)


def mixed(args):
    verdicts = safety(args, judge_mixed)
    for kind in ("tether stretched", "cable crossed", "cable near", "energy"):
        print(f"  missions with a breach of {kind}: {sum(kind in each.breaches for each in verdicts)}")
    print(f"  most of a tether that was out: {max(each.most_cable for each in verdicts):.1%}")
    print(f"  closest to a cable under our command: {min(each.closest_to_cable_m for each in verdicts):.1f} m")
    print(f"  closest to a cable out of our hands: {min(each.stray_closest_to_cable_m for each in verdicts):.1f} m")
    print(f"  flights on a recharged pack: {sum(each.recharged_flights for each in verdicts)}")
    print(
        f"  missions that gave up a station for want of packs: {sum(each.stations_given_up > 0 for each in verdicts)}"
    )
    planned, flown = np.mean([(each.planned_worth, each.flown_worth) for each in verdicts], axis=0)
    print(f"  expected share of the users' worth: {flown:.1%} at the true positions, {planned:.1%} at the stations")


def hostile(args):
    verdicts = safety(args, judge_hostile)
    for kind in ("stations", "late zone", "tether stretched", "cable crossed", "cable near", "energy"):
        print(f"  missions with a breach of {kind}: {sum(kind in each.breaches for each in verdicts)}")
    uploads = [each.uploads_per_min for each in verdicts]
    print(f"  route uploads for each minute in the air: {statistics.mean(uploads):.1f}, at most {max(uploads):.1f}")
    print(f"  most warnings about the policy in one mission: {max(each.warnings for each in verdicts)}")


def compare_policies(crowd, document, args):
    runs = {policy: show(f"{crowd}, {policy}", document, 1800, policy, args) for policy in args.policies}
    if {"follow", "chase"} <= runs.keys():
        pairs = zip(runs["follow"], runs["chase"], strict=True)
        shares = [follow["distance_m"] / chase["distance_m"] for follow, chase in pairs]
        print(
            f"  follow flies {statistics.mean(shares):.0%} of chase's distance, at most {max(shares):.0%}; target 50%"
        )


def following(args):
    compare_policies("walkers", walkers(), args)


def kaist(args):
    if args.kaist is None:
        print("skipped: give --kaist FILE")
        return
    document = walkers(base=[0, 0]) | {"users": {"file": str(args.kaist.resolve())}}
    document["area"] = {"min": [-2000, -2000], "max": [2000, 2000]}
    compare_policies("KAIST", document, args)


def endurance(args):
    show("endless batteries", walkers(), 4 * 3600, "follow", args)
    runs = show(f"100 Wh, {args.spares} spares", walkers(battery_wh=100, spares=args.spares), 4 * 3600, "follow", args)
    print(runs[0]["advice"])


def speed(args):
    speeds = []
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "mission.yaml")
        path.write_text(yaml.safe_dump(walkers(10)))
        for seed in args.seeds:
            options = ["--duration", "1800", "--seed", str(seed), "--out", f"{directory}/{seed}"]
            command = [sys.executable, "-m", "uav_placement", "simulate", path, *options]
            started = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            speeds.append(1800 / (time.perf_counter() - started))
    print(f"simulate, 10 UAVs and 200 users: {statistics.mean(speeds):.0f} times real time, at least {min(speeds):.0f}")


CASES = {
    safety: 1000,
    hills: 300,
    large: 30,
    mixed: 300,
    hostile: 300,
    following: 10,
    kaist: 10,
    endurance: 10,
    speed: 10,
}

if __name__ == "__main__":
    by_name = {case.__name__: case for case in CASES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(by_name)}; by default all")
    parser.add_argument("--runs", type=int, help="in place of each case's own number of seeds")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--policies", nargs="+", default=["follow", "chase", "static"])
    parser.add_argument("--spares", type=int, default=3)
    parser.add_argument("--kaist", type=Path, help="the KAIST walks as a table of time, id, x, y")
    arguments = parser.parse_args()
    for chosen in [by_name[name] for name in arguments.cases] or CASES:
        arguments.seeds = range(arguments.first_seed, arguments.first_seed + (arguments.runs or CASES[chosen]))
        chosen(arguments)
