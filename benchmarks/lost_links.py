"""How close the vehicles come, and whether they get home, when every link dies at once in random missions."""

import argparse

import numpy as np
from joblib import Parallel, delayed
from support.random_link_losses import judge


def summarize(title, outcomes):
    print(f"{title}: {len(outcomes)} missions, {sum(each.vehicles for each in outcomes)} vehicles in the air")
    for kind in ("separation", "airspace", "landing"):
        print(f"  missions with a breach of {kind}: {sum(kind in each.breaches for each in outcomes)}")
    closest_m = np.array([each.closest_m for each in outcomes])
    print(f"  closest approach: {closest_m.min():.1f} m, and under 15 m in {(closest_m < 15).sum()} missions")
    print(f"  lowest battery at landing: {min(each.lowest_battery for each in outcomes):.1%}")
    for figure in ("longest_wait_s", "all_down_s"):
        values = [getattr(each, figure) for each in outcomes]
        print(f"  {figure}: median {np.median(values):.0f}, greatest {max(values):.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    seeds, results = range(arguments.first_seed, arguments.first_seed + arguments.runs), []
    for result in Parallel(arguments.jobs, return_as="generator")(delayed(judge)(seed) for seed in seeds):
        results.append(result)
        if result.breaches or result.closest_m < 15:
            print(result, flush=True)
    for is_on_station in (True, False):
        for is_hilly in (False, True):
            if chosen := [
                each for each in results if (each.was_on_station, each.is_hilly) == (is_on_station, is_hilly)
            ]:
                summarize(f"{'On station' if is_on_station else 'Moving'}, {'hills' if is_hilly else 'flat'}", chosen)
