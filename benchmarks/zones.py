"""What a country's no-fly zones cost: loading, `plan` and `simulate`, without zones and with made-up ones."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from seed_runs import add_seed_arguments, chosen_seeds, summarize

from uav_placement import load_mission
from uav_placement.model.site.origin import Origin

ORIGIN = Origin(47.4, 8.5)
HALF_SIDE_M = 2000
CLEAR_OF_BASE_M = 200
CORNERS = 24
MISSION = f"""\
origin: {{lat: {ORIGIN.lat}, lon: {ORIGIN.lon}}}
area: {{min: [{-HALF_SIDE_M}, {-HALF_SIDE_M}], max: [{HALF_SIDE_M}, {HALF_SIDE_M}]}}
users: {{generate: {{count: 300, mobility: random_waypoint}}}}
fleet: {{count: 6, base: [0, 0]}}
"""


def centres(rng, count, nearest_m, farthest_m):
    """Evenly over the ground between two squares around the origin."""
    found = []
    while len(found) < count:
        point = rng.uniform(-farthest_m, farthest_m, 2)
        if np.abs(point).max() > nearest_m:
            found.append(point)
    return found


def zone(centre, radius_m, is_circle):
    if is_circle:
        lat, lon = ORIGIN.to_lat_lon(*centre)
        geometry = {"type": "Point", "coordinates": [float(lon), float(lat)]}
        return {"type": "Feature", "properties": {"radius": radius_m}, "geometry": geometry}
    angles = np.linspace(0, 2 * np.pi, CORNERS, endpoint=False)
    lat, lon = ORIGIN.to_lat_lon(centre[0] + radius_m * np.cos(angles), centre[1] + radius_m * np.sin(angles))
    corners = np.column_stack([lon, lat]).tolist()
    geometry = {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}
    return {"type": "Feature", "properties": {}, "geometry": geometry}


def write_zones(path, count, inside, seed):
    rng = np.random.default_rng(seed)
    near = centres(rng, inside, CLEAR_OF_BASE_M, HALF_SIDE_M)
    far = centres(rng, count - inside, HALF_SIDE_M + 100, 150_000)
    features = [zone(centre, rng.uniform(20, 60), index % 2 == 0) for index, centre in enumerate(near + far)]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def command_cpu_s(folder, *arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, "-m", "uav_placement", *arguments], cwd=folder, stdout=subprocess.DEVNULL, check=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def measure(mission, duration_s, seed):
    """In seconds of CPU."""
    started = time.process_time()
    load_mission(mission)
    load_s = time.process_time() - started
    plan = ["--seed", str(seed), "-o", f"{mission.stem}-{seed}.json"]
    flight = ["--seed", str(seed), "--duration", str(duration_s), "--out", f"{mission.stem}-{seed}"]
    return {
        "loading": load_s,
        "plan": command_cpu_s(mission.parent, "plan", mission.name, *plan),
        "simulate": command_cpu_s(mission.parent, "simulate", mission.name, *flight),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--zones", type=int, default=5000)
    parser.add_argument("--inside", type=int, default=300, help="how many of them are in the area")
    parser.add_argument("--duration", type=int, default=120, help="simulated seconds")
    add_seed_arguments(parser)
    args = parser.parse_args()
    without, with_zones = [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "open.yaml").write_text(MISSION)
        (folder / "zoned.yaml").write_text(MISSION + "no_fly: {file: zones.geojson}\n")
        load_mission(folder / "open.yaml")  # so that the imports are not timed
        for seed in chosen_seeds(args):
            write_zones(folder / "zones.geojson", args.zones, args.inside, seed)
            without.append(measure(folder / "open.yaml", args.duration, seed))
            with_zones.append(measure(folder / "zoned.yaml", args.duration, seed))
    summarize("Seconds of CPU with no zones", without)
    summarize(f"With {args.zones:,} zones, {args.inside:,} in the area", with_zones)


if __name__ == "__main__":
    main()
