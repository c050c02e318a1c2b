"""The genetic algorithm of Zhong, Huo, Dong and Liang, "QoS-Compliant 3D Deployment Optimization Strategy for UAV
Base Stations", Algorithm 1.

A gene is a cell's centre and radius, judged by the paper's own rule in `ga_cells.py`. That rule knows coverage within
circles only, so on the `sinr` link, with rate or energy weights, or one UAV at a time, a gene is a position instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.landscape import Landscape
from uav_placement.optimizers.published.ga_cells import Cells
from uav_placement.optimizers.settings import tunable
from uav_placement.optimizers.swarm import Swarm, SwarmOptions, swarm_optimizer


@dataclass(frozen=True)
class GaOptions(SwarmOptions):
    population: int = tunable(100, (4, 200), at_least=4, at_most=2000)
    crossover: float = tunable(0.8, (0.0, 1.0), at_least=0, at_most=1)
    mutation: float = tunable(0.01, (0.0, 1.0), at_least=0, at_most=1)


def ga(swarm: Swarm, options: GaOptions) -> Iterator[Floats]:
    rng, size, genes = swarm.rng, len(swarm.points), swarm.points.shape[1] // 3
    pairs, half = int(options.crossover * size) // 2, genes // 2
    while True:
        # The paper calls this a roulette wheel: a random competitor replaces all who are less fit.
        competitor = rng.integers(size)
        survivors = np.where(swarm.scores < swarm.scores[competitor], competitor, np.arange(size))
        chromosomes = swarm.points[survivors].reshape(size, genes, 3)
        parents = rng.permutation(size)[: 2 * pairs]
        chromosomes[parents, half:] = chromosomes[parents[::-1], half:]
        for mutant in np.flatnonzero(rng.random(size) < options.mutation):
            chromosomes[mutant, rng.integers(genes)] = rng.random(3)
        swarm.points = chromosomes.reshape(size, -1)
        swarm.scores = swarm.score(swarm.points)
        yield swarm.points


def _landscape(scenario: Scenario) -> Landscape:
    weights = scenario.objective
    link = scenario.radio.model
    has_cells = not link.shared and link.alone.reaches_a_disc(*scenario.airspace.heights.span_m)
    return Cells(scenario) if has_cells and not (weights.rate or weights.energy) else Landscape(scenario)


OPTIMIZER = swarm_optimizer(ga, GaOptions, 17_000 * 100, _landscape)
