"""Greedy placement, a baseline in Zhong et al.: each UAV in turn takes the site that adds most to the objective."""

from dataclasses import dataclass

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.schema import setting
from uav_placement.optimizers.landscape import NextUav
from uav_placement.optimizers.published.candidate_sites import candidate_sites
from uav_placement.optimizers.search import Optimizer, Search, Solution

_SITES_AT_ONCE = 32


@dataclass(frozen=True)
class GreedyOptions:
    sites: int = setting(2000, at_least=1, at_most=1_000_000)


def run(search: Search, options: GreedyOptions) -> Solution:
    scenario = search.scenario
    landscape = NextUav(scenario)
    sites = landscape.encode(candidate_sites(search, options.sites))
    # Where a site's gain can only shrink, its last gain bounds its next, and few sites need scoring again.
    lazy = landscape.is_additive and not (scenario.backhaul or scenario.objective.movement.max_energy_j)
    bounds = np.full(len(sites), np.inf)
    while not landscape.is_finished:
        left = scenario.count - len(landscape.placed)
        with search.portion(max(1 / left, 0.5) if lazy and not len(landscape.placed) else 1 / left):
            if lazy and len(landscape.placed):
                best = _best_by_bounds(search, landscape, sites, bounds)
            else:
                scores = search.spend(landscape.score, sites)
                best, bounds = int(scores.argmax()), scores - landscape.placed_coverage_term
        landscape = landscape.after(sites[best])
        bounds[best] = -np.inf
        if not lazy:
            # A tight budget scores only the first sites, so the next UAV should see others.
            sites = np.roll(sites, -np.isfinite(scores).sum(), axis=0)
    return Solution(landscape.placed)


def _best_by_bounds(search: Search, landscape: NextUav, sites: Floats, bounds: Floats) -> int:
    """The site with the largest gain. Updates the bounds of those that it scores."""
    order = np.argsort(-bounds, kind="stable")
    best, best_gain = int(order[0]), -np.inf
    for first in range(0, len(order), _SITES_AT_ONCE):
        batch = order[first : first + _SITES_AT_ONCE]
        if first and (bounds[batch[0]] <= best_gain or search.exhausted):
            break
        gains = search.spend(landscape.score, sites[batch]) - landscape.placed_coverage_term
        bounds[batch] = np.where(np.isfinite(gains), gains, bounds[batch])
        if gains.max() > best_gain:
            best, best_gain = int(batch[gains.argmax()]), gains.max()
    return best


OPTIMIZER = Optimizer(run, GreedyOptions)
