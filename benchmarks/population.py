"""`plan -o --plot` on a made-up raster of a million populated cells: time, memory, and what merging costs."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine
from seed_runs import add_seed_arguments, chosen_seeds, summarize

from uav_placement import evaluate, load_mission, mission_crowd, read_plan
from uav_placement.optimizers import merging

TOWNS = 60


def write_raster(path, side, cell_m, seed):
    """Towns of all sizes on a thin countryside, with chance variation from cell to cell. No cell is empty."""
    rng = np.random.default_rng(seed)
    steps = np.arange(side)
    people = np.full((side, side), 0.3)
    for row, column in rng.uniform(0, side, (TOWNS, 2)):
        width = side * rng.uniform(0.003, 0.02)
        down, across = (np.exp(-0.5 * ((steps - middle) / width) ** 2) for middle in (row, column))
        people += rng.uniform(5, 60) * np.outer(down, across)
    people *= rng.lognormal(0, 0.5, people.shape) * (cell_m / 100) ** 2
    place = {"crs": "EPSG:32632", "transform": Affine(cell_m, 0, 450_000, 0, -cell_m, 5_600_000)}
    with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="float32", compress="lzw", **place) as raster:
        raster.write(people.astype(np.float32), 1)


def plan(folder):
    """Seconds, seconds of CPU, and peak gigabytes of the whole command."""
    command = [sys.executable, "-m", "uav_placement", "plan", "mission.yaml", "-o", "plan.json", "--plot"]
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(process.returncode)
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9


def merged_coverage(folder):
    """What the plan covers of the rows that its last search saw, as a share of everybody."""
    mission = load_mission(folder / "mission.yaml")
    scenario = mission.scenario(mission_crowd(mission).at(0))
    positions = read_plan(folder / "plan.json").positions
    near = merging.worth_a_closer_look(scenario, merging.servable_users(scenario), positions)
    served = evaluate(merging.stand_in(scenario, near).scenario, positions).metrics["served_weight"]
    return served / scenario.users.total_weight


def measure(folder, uavs, radio):
    (folder / "mission.yaml").write_text(f"users: {{file: population.tif}}\nfleet: {{count: {uavs}}}\nradio: {radio}\n")
    seconds, cpu_s, peak_gb = plan(folder)
    document = json.loads((folder / "plan.json").read_text())
    print(f"{len(document['serving']):,} cells, {uavs} UAVs", *document["notes"], sep="\n  ", flush=True)
    return {
        "seconds": seconds,
        "seconds of CPU": cpu_s,
        "peak memory (GB)": peak_gb,
        "coverage of the real cells (%)": 100 * document["metrics"]["coverage"],
        "coverage by the merged ones (%)": 100 * merged_coverage(folder),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uavs", type=int, nargs="+", default=[4, 50])
    parser.add_argument("--side", type=int, default=1000, help="cells")
    parser.add_argument("--cell", type=float, default=100.0, help="metres")
    parser.add_argument("--radio", default="{}", help="the mission's section, as in '{capacity_mbps: 500}'")
    add_seed_arguments(parser)
    parser.add_argument("--out", type=Path, help="keep the raster, and the last plan and its picture, here")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        runs = {uavs: [] for uavs in args.uavs}
        for seed in chosen_seeds(args):
            write_raster(folder / "population.tif", args.side, args.cell, seed)
            for uavs, figures in runs.items():
                figures.append(measure(folder, uavs, args.radio))
    for uavs, figures in runs.items():
        summarize(f"{uavs} UAVs", figures)


if __name__ == "__main__":
    main()
