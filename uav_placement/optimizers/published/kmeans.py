"""K-means, a baseline in Zhong et al.: a UAV above the weighted centre of each cluster of users.

Lloyd's iteration from k-means++ seeds. The best of several clusterings is kept, judged by the objective.
SciPy's k-means takes no weights.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats
from uav_placement.model.schema import setting
from uav_placement.model.users import Users
from uav_placement.optimizers.landscape import Landscape
from uav_placement.optimizers.published.candidate_sites import useful_heights
from uav_placement.optimizers.search import Optimizer, Search, Solution

_MOST_ITERATIONS = 100


@dataclass(frozen=True)
class KmeansOptions:
    clusterings: int = setting(10, at_least=1)


def run(search: Search, options: KmeansOptions) -> Solution:
    scenario = search.scenario
    landscape, heights = Landscape(scenario), useful_heights(scenario)
    given = np.empty((0, 2)) if search.warm_start is None else search.warm_start[: scenario.count, :2]
    best, best_score = np.empty((0, 3)), -np.inf
    for _ in range(options.clusterings):
        centres = _settle(search, seed_centres(search.rng, scenario.users, given, scenario.count))
        plans = np.array([scenario.airspace.heights.place(centres, height_m) for height_m in heights])
        plans = landscape.mend(plans[:, np.argsort(scenario.objective.movement.match(scenario.origins(), plans[0]))])
        scores = search.spend(landscape.scorer.objective, plans)
        if scores.max() > best_score:
            best, best_score = plans[scores.argmax()], scores.max()
        if search.exhausted:
            break
        given = given[:0]
    return Solution(best)


def seed_centres(rng: np.random.Generator, users: Users, given: Floats, count: int) -> Floats:
    """The given centres and more, drawn by weight times squared distance. Fewer when every user already has one."""
    centres = list(given)
    gaps_m2 = KDTree(given).query(users.xy)[0] ** 2 if centres else np.full(len(users), 1e30)
    while len(centres) < count and (odds := users.weight * gaps_m2).any():
        centres.append(users.xy[rng.choice(len(users), p=odds / odds.sum())])
        gaps_m2 = np.minimum(gaps_m2, np.square(users.xy - centres[-1]).sum(axis=1))
    return np.array(centres)


def _settle(search: Search, centres: Floats) -> Floats:
    users = search.scenario.users
    for _ in range(_MOST_ITERATIONS):
        nearest = KDTree(centres).query(users.xy)[1]
        weights = np.bincount(nearest, users.weight, len(centres))[:, None]
        sums = np.column_stack([np.bincount(nearest, users.weight * axis, len(centres)) for axis in users.xy.T])
        centres, before = np.divide(sums, weights, out=centres.copy(), where=weights > 0), centres
        if np.array_equal(centres, before) or search.exhausted:
            break
    return centres


OPTIMIZER = Optimizer(run, KmeansOptions)
