"""The example's trained policy, a random one and `auto`, in the environment and in `simulate`, on held-out seeds.

    python examples/learn_stations.py config/demo.yaml --out weights.json
    python benchmarks/gym_policies.py config/demo.yaml weights.json

The figure is the mean expected coverage from take-off on, in percent, with its 95 % interval. In `simulate`, `auto` is
the default policy `follow`. In the environment it plans every minute from its last plan, and the stations move there.
"""

import argparse
import json
import runpy
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from seed_runs import add_seed_arguments, chosen_seeds

from uav_placement import load_mission, mission_crowd, solve
from uav_placement.fleet.tally import FlightTally
from uav_placement.gym import PlacementEnv, TrainedPolicy
from uav_placement.sim.fast_time import Simulation
from uav_placement.study.statistics import percent

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples/learn_stations.py"))
REPLAN_S, EVALUATIONS = 60, 4000


def random_actions(env, seed):
    rng = np.random.default_rng(seed)
    return lambda _: rng.uniform(-1, 1, env.action_space.shape)


class Auto:
    """For fleets of one kind."""

    def __init__(self, env, seed):
        self._env, self._goals = env, None
        self._settings = replace(env.mission.planner, optimizer="auto", seed=seed, evaluations=EVALUATIONS)

    def __call__(self, _):
        situation, encoding = self._env.situation, self._env.encoding
        if situation.time_s % REPLAN_S < encoding.period_s:
            planned = solve(situation.scenario, self._settings, self._goals).positions
            rows, columns = linear_sum_assignment(cdist(situation.stations, planned))
            self._goals = situation.stations.copy()
            self._goals[rows] = planned[columns]
        to_agl = situation.scenario.ground.to_agl
        now = to_agl(situation.stations)
        return (to_agl(self._goals) - now) / (to_agl(encoding.stations(situation, np.ones(now.shape))) - now)


def in_environment(env, act, seed):
    (observation, _), coverages, is_over = env.reset(seed=seed), [], False
    while not is_over:
        observation, _, _, is_over, info = env.step(act(observation))
        coverages.append(info["expected_coverage"])
    return np.mean(coverages)


def in_simulate(env, policy, seed):
    mission = load_mission(env.mission.path).seeded(seed)
    tally = FlightTally(mission.scenario(), mission.fleet)
    for tick in Simulation(mission, mission_crowd(mission, seed), policy, seed).run(env.duration_s):
        if not tick.on_duty:
            break
        tally.add(tick.time_s, tick.vehicles, tick.users, truth=tick.truth)
    return tally.summary()["mean_expected_coverage"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mission")
    parser.add_argument("weights", type=Path)
    parser.add_argument("--duration", type=float, default=1800.0)
    parser.add_argument("--policies", nargs="+", default=["trained", "auto", "random"])
    add_seed_arguments(parser)
    args = parser.parse_args()
    env, seeds = PlacementEnv(args.mission, args.duration), chosen_seeds(args)
    trained = partial(EXAMPLE["act"], np.array(json.loads(args.weights.read_text())))
    makers, results = {"trained": lambda *_: trained, "auto": Auto, "random": random_actions}, {}
    print("| Policy | Environment | `simulate` | Gap, seed by seed |")
    for name in args.policies:
        make = partial(makers[name], env)
        quick = np.array([in_environment(env, make(seed), seed) for seed in seeds])
        full = np.array([in_simulate(env, "follow" if name == "auto" else TrainedPolicy(make(n)), n) for n in seeds])
        results[name] = np.array([quick, full])
        print(f"| {name} | {percent(quick)} | {percent(full)} | {percent(quick - full)} |", flush=True)
    if {"trained", "auto"} <= results.keys():
        quick, full = results["trained"] - results["auto"]
        print(f"| trained less auto, seed by seed | {percent(quick)} | {percent(full)} | |")


if __name__ == "__main__":
    main()
