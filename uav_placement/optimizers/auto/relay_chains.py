"""Growing a connected fleet: take the site that serves most for the UAVs it costs, relays included."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats, Ints
from uav_placement.optimizers.auto.annealing import SiteChoice
from uav_placement.optimizers.auto.budget import charge
from uav_placement.optimizers.repair import backhaul_nodes, draw_near, gaps_m
from uav_placement.optimizers.search import Search

_DETOUR_POINTS = 1600


class RelayChains:
    def __init__(self, search: Search) -> None:
        assert search.scenario.backhaul is not None
        self.search, self.scenario, self.range_m = search, search.scenario, search.scenario.backhaul.range_m

    def grow(self, choice: SiteChoice, z: float, randomness: float) -> Floats:
        """A connected plan on the choice's sites. `randomness` above 0 makes each one different."""
        scenario, rng, xy = self.scenario, self.search.rng, choice.covers.points
        choice.become([])
        sites, placed = np.column_stack([xy, np.full(len(xy), z)]), np.empty((0, 3))
        nodes = backhaul_nodes(scenario, placed)
        away_m = gaps_m(sites, nodes)[:, 0] if len(nodes) else np.zeros(len(xy))
        usable, dead_ends = np.ones(len(xy), dtype=bool), 0
        hop_exponent, noise = (
            1 + randomness * rng.uniform(-1.5, 1),
            np.exp(randomness * rng.random() * rng.normal(size=len(xy)) / 3),
        )
        while len(placed) < scenario.count and dead_ends < 4:
            hops = np.maximum(np.ceil(away_m / self.range_m), 1)
            worths = choice.gains * (usable & (hops <= scenario.count - len(placed))) * noise / hops**hop_exponent
            if worths.max(initial=0.0) <= 1e-9:
                break
            site = int(worths.argmax())
            chain = self.chain(nodes, sites[site])
            charge(self.search, choice.move_s + 1e-4 + 3e-8 * len(xy))
            if chain is None or len(placed) + len(chain) > scenario.count:
                usable &= gaps_m(sites, sites[site, None])[:, 0] > self.range_m / 2
                dead_ends += 1
                continue
            choice.add(site)
            from_chain_m = gaps_m(sites, chain).min(axis=1)
            away_m = np.minimum(away_m, from_chain_m) if len(nodes) else from_chain_m
            if not scenario.radio.capacity_mbps:
                usable &= from_chain_m >= scenario.min_separation_m
            placed = np.vstack([placed, chain])
            nodes = backhaul_nodes(scenario, placed)
        return placed

    def chain(self, nodes: Floats, target: Floats) -> Floats | None:
        """UAVs that lead from one of the nodes to the target, the target included; None if there is no way."""
        if len(nodes) == 0:
            return target[None]
        last, chain = nodes[gaps_m(target[None], nodes).argmin()], list[Floats]()
        while (left_m := np.linalg.norm(target - last)) > self.range_m:
            step = draw_near(self.scenario, target[None], last[None], self.range_m)[0]
            is_stuck = np.linalg.norm(target - step) > left_m - 0.05 * self.range_m or len(chain) > self.scenario.count
            if is_stuck or np.linalg.norm(step - last) > self.range_m:
                return self._detour(nodes, target)
            chain.append(last := step)
        return np.array([*chain, target])

    def _detour(self, nodes: Floats, target: Floats) -> Floats | None:
        """The fewest hops round a no-fly zone, by a breadth-first search over a grid."""
        height_m = min(target[2], self.range_m / 2)
        points = np.vstack([target, self.scenario.airspace.heights.place(self._grid, height_m)])
        unseen, frontier, parents = np.arange(len(points)), np.arange(len(nodes)) + len(points), dict[int, int]()
        points = np.vstack([points, nodes])
        for _ in range(self.scenario.count):
            charge(self.search, 1e-3)
            distances_m, nearest = KDTree(points[frontier]).query(points[unseen], distance_upper_bound=self.range_m)
            if not (found := np.isfinite(distances_m)).any():
                return None
            parents.update(zip(unseen[found].tolist(), frontier[nearest[found]].tolist(), strict=True))
            frontier, unseen = unseen[found], unseen[~found]
            if 0 in parents:
                way = [0]
                while parents[way[-1]] in parents:
                    way.append(parents[way[-1]])
                return np.asarray(points[way[::-1]])
        return None

    @cached_property
    def _grid(self) -> Floats:
        """Points all over the allowed ground, and along its edges."""
        airspace = self.scenario.airspace
        low, high = airspace.bounds
        steps = np.linspace(low[:2], high[:2], int(_DETOUR_POINTS**0.5))
        return airspace.nearest_xy(np.stack(np.meshgrid(*steps.T), axis=-1).reshape(-1, 2))


def _spanning_tree(nodes: Floats) -> tuple[Ints, Ints]:
    """The two ends of each link in a shortest tree, by Prim's method. For a few dozen nodes it beats SciPy's set-up."""
    gaps, each = gaps_m(nodes, nodes), len(nodes)
    ones, others = np.empty(each - 1, dtype=int), np.empty(each - 1, dtype=int)
    nearest, away_m, joined = np.zeros(each, dtype=int), np.full(each, np.inf), 0
    for link in range(each - 1):
        gaps[:, joined] = away_m[joined] = np.inf
        nearest[gaps[joined] < away_m] = joined
        np.minimum(away_m, gaps[joined], out=away_m)
        joined = int(away_m.argmin())
        ones[link], others[link] = joined, nearest[joined]
    return ones, others


def incidence(nodes: Floats) -> Floats:
    """A row for each link of a shortest tree, such that its product with the nodes is the link as a vector."""
    ones, others = _spanning_tree(nodes)
    identity = np.identity(len(nodes))
    return np.asarray(identity[ones] - identity[others])
