"""Steps a second of `PlacementEnv` and of mobile-env, with the same numbers of users and stations.

Both come from `gymnasium.make` at their defaults, and take random actions that were drawn beforehand. They take turns,
in whole episodes with their resets. The time is the process's CPU time. It needs `pip install mobile-env`.
"""

import argparse
import statistics
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import gymnasium
import mobile_env  # noqa: F401 (registers its scenarios)
import yaml

from uav_placement.model.evaluator import Served

DEMO = Path(__file__).parents[1] / "config/demo.yaml"


def own_env(folder, users, stations, has_zone):
    """The demo mission with these numbers. mobile-env has no zones, so the demo's is a case of its own."""
    mission = yaml.safe_load(DEMO.read_text())
    mission["users"]["generate"]["count"], mission["fleet"]["count"] = users, stations
    if not has_zone:
        del mission["no_fly"]
    (path := Path(folder, "mission.yaml")).write_text(yaml.safe_dump(mission))
    return gymnasium.make("uav_placement.gym:uav_placement/Placement-v0", mission=path)


def steps_a_second(env, seed, least_s):
    env.action_space.seed(seed)
    steps, spent_s = 0, 0.0
    while spent_s < least_s:
        actions, start_s = [env.action_space.sample() for _ in range(200)], time.process_time()
        env.reset(seed=None if steps else seed)
        for action in actions:
            steps += 1
            if any(env.step(action)[2:4]):
                break
        spent_s += time.process_time() - start_s
    return steps / spent_s


def rewards_a_second(env, least_s):
    """The evaluator alone, which no step can be faster than."""
    situation, rewards, start_s = env.unwrapped.situation, 0, time.process_time()
    while (spent_s := time.process_time() - start_s) < least_s:
        rewards += len([Served(situation.scenario, situation.stations).objective for _ in range(100)])
    return rewards / spent_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.5, help="for each environment in a round, at the least")
    parser.add_argument("--sizes", nargs="+", default=["small", "medium", "large"])
    args = parser.parse_args()
    print(f"mobile-env {version('mobile-env')}, gymnasium {version('gymnasium')}; medians of {args.rounds} rounds")
    for size in args.sizes:
        theirs = gymnasium.make(f"mobile-{size}-central-v0")
        users, stations = theirs.unwrapped.NUM_USERS, theirs.unwrapped.NUM_STATIONS
        with tempfile.TemporaryDirectory() as folder:
            envs = [theirs, *(own_env(folder, users, stations, has_zone) for has_zone in (False, True))]
        for env in envs:  # imports and tables are made once
            env.reset(seed=0)
            env.step(env.action_space.sample())
        rounds = [[steps_a_second(env, seed, args.seconds) for env in envs] for seed in range(args.rounds)]
        rates = [statistics.median(column) for column in zip(*rounds, strict=True)]
        print(f"{size}, {users} users and {stations} stations: mobile-env {rates[0]:,.0f} steps/s")
        for column, name in ((1, "ours"), (2, "ours round a no-fly zone")):
            ratios = [each[column] / each[0] for each in rounds]
            times = f"{statistics.median(ratios):.1f} times ({min(ratios):.1f} to {max(ratios):.1f})"
            print(f"  {name}: {rates[column]:,.0f} steps/s, {times}")
        rewards = rewards_a_second(envs[1], args.seconds)
        print(f"  our evaluator alone: {rewards:,.0f} a second, {rewards / rates[0]:.1f} times", flush=True)


if __name__ == "__main__":
    main()
