"""Trains a small policy by the cross-entropy method, with NumPy alone. The same file then flies it.

    python examples/learn_stations.py config/demo.yaml --out weights.json
    uav-placement simulate config/demo.yaml --policy examples/learn_stations.py:weights=weights.json

People pull each station, unless another station is near them, and the stations push each other. Training finds how
strong both forces are at each distance, what "near" is, and the height. It starts from no forces at all.
"""

import argparse
import json
from functools import partial
from pathlib import Path

import numpy as np

from uav_placement.gym import PlacementEnv, TrainedPolicy, split_observation

DISTANCES = np.array([0.0, 0.15, 0.3, 0.6, 1.2])  # in half widths of the area, as in an observation
WEIGHTS = 2 * len(DISTANCES) + 2
POPULATION, ELITE, CROWDS = 24, 6, 2


def act(weights, observation):
    table, people = split_observation(observation)
    pull, push, (near, height) = weights[: len(DISTANCES)], weights[len(DISTANCES) : -2], weights[-2:]
    middles = (2 * np.arange(len(people)) + 1) / len(people) - 1
    north, east = np.nonzero(people)
    stations = table[:, 0] + 1j * table[:, 1]  # complex numbers stand for vectors on the map
    to_people, to_stations = middles[east] + 1j * middles[north] - stations[:, None], stations - stations[:, None]

    def forces(strengths, offsets):
        lengths = abs(offsets)
        return np.interp(lengths, DISTANCES, strengths) * offsets / (lengths + 1e-6)

    missed = 1 - 0.99 * np.exp(-np.square(abs(to_people) / (0.3 * np.exp(near / 2))))
    left_by_others = people[north, east] / (people.sum() or 1) * missed.prod(axis=0) / missed
    moves = 10 * (left_by_others * forces(pull, to_people)).sum(axis=1) - forces(push, to_stations).sum(axis=1) / 10
    climbs = 5 * ((1 + height) / 2 - table[:, 2])
    return np.column_stack([moves.real, moves.imag, climbs]).clip(-1, 1).ravel()


def mean_reward(env, weights, seed):
    (observation, _), rewards, is_over = env.reset(seed=seed), [], False
    while not is_over:
        observation, reward, _, is_over, _ = env.step(act(weights, observation))
        rewards.append(reward)
    return np.mean(rewards)


def train(mission, generations, episode_s=400):
    """Each generation meets new crowds. Their seeds count up from 0, so test on seeds far above those."""
    env, rng = PlacementEnv(mission, duration_s=episode_s), np.random.default_rng(0)
    mean, spread = np.zeros(WEIGHTS), np.ones(WEIGHTS)
    for generation in range(generations):
        seeds = range(generation * CROWDS, (generation + 1) * CROWDS)
        tried = rng.normal(mean, spread, (POPULATION, WEIGHTS))
        rewards = np.array([np.mean([mean_reward(env, weights, seed) for seed in seeds]) for weights in tried])
        elite = tried[np.argsort(rewards)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.2 * (1 - generation / generations)
        print(f"generation {generation + 1}: mean reward {rewards.mean():.3f}, best {rewards.max():.3f}", flush=True)
    return mean


def load(weights):
    return TrainedPolicy(partial(act, np.array(json.loads(Path(weights).read_text()))))


POLICY = load  # what `--policy` calls, with its options

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mission")
    parser.add_argument("--generations", type=int, default=40)
    parser.add_argument("--out", type=Path, default="weights.json")
    args = parser.parse_args()
    args.out.write_text(json.dumps(train(args.mission, args.generations).tolist()))
