"""NSGA-II as Sabino, Horta and Grilo use it for a mesh of UAVs, with the operators in `nsga2_mesh.py`.

Ranking, crowding, tournaments and survival are pymoo's. Dissatisfaction needs the `wifi` link's rates; on the other
links the front is the single plan that serves everybody with the fewest UAVs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.infill import InfillCriterion
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from uav_placement.model.schema import setting
from uav_placement.optimizers.pareto import PickOptions, pick, plan_points, undominated
from uav_placement.optimizers.published.nsga2_mesh import Individual, MeshOperators
from uav_placement.optimizers.repair import legalize
from uav_placement.optimizers.search import INTERFERENCE, Optimizer, Search, Solution
from uav_placement.optimizers.settings import tunable

Config.warnings["not_compiled"] = False


@dataclass(frozen=True)
class Nsga2Options(PickOptions):
    population: int = tunable(100, (10, 200), at_least=4, at_most=2000)
    crossover: float = tunable(0.9, (0.0, 1.0), at_least=0, at_most=1)
    mutation: float = tunable(0.6, (0.0, 1.0), at_least=0, at_most=1)
    mu: float = setting(0.3, at_least=0.01, at_most=0.7)  # the grid's step as a share of the range


class _Placement(Problem):
    """One variable, which holds a whole individual. Leaving users out is the constraint."""

    def __init__(self, mesh: MeshOperators) -> None:
        super().__init__(n_var=1, n_obj=2, n_ieq_constr=1, vtype=object)
        self.mesh = mesh

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        figures = np.array([self.mesh.objectives(individual) for individual in x[:, 0]])
        out["F"], out["G"] = figures[:, :2], figures[:, 2:]


class _Mating(InfillCriterion):
    """Breeds child by child, so that the budget can end a generation."""

    def __init__(self, search: Search, mesh: MeshOperators, options: Nsga2Options) -> None:
        super().__init__()
        self.search, self.mesh, self.options = search, mesh, options

    def do(self, problem: Problem, pop: Population, n_offsprings: int, **kwargs: Any) -> Population:
        rng, children = self.search.rng, []
        for one, other in NSGA2().mating.selection.do(problem, pop, n_offsprings, 2, **kwargs):
            child = self.mesh.cross(one.X[0], other.X[0]) if rng.random() < self.options.crossover else one.X[0]
            children.append(self.mesh.mutate(child) if rng.random() < self.options.mutation else child)
            self.search.evaluations += 1
            if self.search.exhausted:
                break
        known = set(pop.get("X")[:, 0])
        return _population([child for child in dict.fromkeys(children) if child not in known] or children[:1])


def run(search: Search, options: Nsga2Options) -> Solution:
    scenario = search.scenario
    mesh = MeshOperators(scenario, options.mu, search.rng)
    first = [mesh.random_individual() if search.warm_start is None else mesh.nearest_individual(search.warm_start)]
    search.evaluations += 1
    while len(first) < options.population and not search.exhausted:
        first.append(mesh.random_individual())
        search.evaluations += 1

    mating = _Mating(search, mesh, options)
    algorithm = NSGA2(options.population, _population(first), mating=mating, eliminate_duplicates=False)
    algorithm.tournament_type = "comp_by_rank_and_crowding"
    algorithm.setup(_Placement(mesh), termination=("n_gen", 2**62), seed=int(search.rng.integers(2**31)))
    while not algorithm.is_initialized or not search.exhausted:
        algorithm.next()
        search.record(scenario.objective.coverage * (1 - float(algorithm.pop.get("G").min())))

    distinct = {tuple(member.F): member.X[0] for member in algorithm.opt}
    mended = [legalize(scenario, mesh.sites[sorted(individual)]) for individual in distinct.values()]
    plans = [plan for plan, _ in mended]
    front = tuple(plans[row] for row in undominated(plan_points(scenario, plans)))
    if not front:
        note = f"no plan found serves everybody with {scenario.count} UAVs, so there is no front; this one serves most"
        if scenario.backhaul and len(plans[0]) == 0:
            note = "no chain of UAVs within backhaul.range_m was found that reaches a user"
        return Solution(plans[0], notes=(note, *mended[0][1]))
    positions, notes = pick(scenario, front, options.max_uavs, options.max_dissatisfaction)
    return Solution(positions, notes=notes, front=front)


def _population(individuals: list[Individual]) -> Population:
    variables = np.empty((len(individuals), 1), dtype=object)
    variables[:, 0] = individuals
    return Population.new(X=variables)


OPTIMIZER = Optimizer(
    run,
    Nsga2Options,
    evaluations=10_000,
    refuses={
        INTERFERENCE: "its repair adds UAVs until everybody is covered, but there each one interferes with the rest"
    },
)
