"""Candidate places for the optimizers that choose from a list."""

import math

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.search import Search


def useful_heights(scenario: Scenario) -> Floats:
    """Above the ground: the height with the longest reach, and over real ground the ceiling, which sees farthest.

    Under interference there is no best height, so a few from floor to ceiling.
    """
    link, heights = scenario.radio.model, scenario.airspace.heights
    if link.shared:
        return np.unique(np.linspace(*heights.span_m, 6))
    best_m = link.alone.best_height(*heights.span_m)[0]
    return np.unique([best_m] if scenario.ground.is_flat else [best_m, heights.ceiling_m])


def candidate_sites(search: Search, count: int) -> Floats:
    """At most `count` places in the airspace: the current plan's, then in random order above users and on a grid."""
    scenario, rng = search.scenario, search.rng
    users = scenario.users.subset(scenario.users.weight > 0)
    drawn = min(len(users), (count + 1) // 2)
    above_users = users.xy[rng.choice(len(users), drawn, replace=False, p=users.weight / users.total_weight)]
    steps = np.linspace(users.xy.min(axis=0), users.xy.max(axis=0), math.isqrt(count - drawn))
    xy = np.vstack([above_users, np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2)])
    xy = rng.permutation(np.unique(scenario.airspace.nearest_xy(xy), axis=0))
    sites = scenario.airspace.heights.place(xy, rng.choice(useful_heights(scenario), len(xy)))
    if search.warm_start is not None:
        sites = np.vstack([scenario.airspace.nearest(search.warm_start), sites])
    return sites[:count]
