"""The Pareto front of a Wi-Fi mesh: for each level of dissatisfaction, the fewest UAVs that keep everybody within it.

A level gives each user a radius. UAVs are pulled by the users outside their radius and by links that are too long,
until nothing pulls. Then one UAV is taken away, and the rest try again, with one thrown elsewhere when they stick.
"""

from dataclasses import dataclass

import numpy as np

from uav_placement.model.arrays import Floats, Point3
from uav_placement.model.evaluator import evaluate
from uav_placement.model.radio.rates import dissatisfaction
from uav_placement.optimizers.auto.budget import charge, steps
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.auto.relay_chains import RelayChains, incidence
from uav_placement.optimizers.pareto import plan_points, undominated
from uav_placement.optimizers.repair import backhaul_nodes, confine, gaps_m, legalize
from uav_placement.optimizers.search import Search

MOST_MESH_USERS = 2000
_MOST_LEVELS = 24
_MOST_STEPS = 90
_STEPS_PER_CHECK = 15
_AIM = 0.997  # of each radius and range, so that a pull ends inside it
_LOOSEST_SHARE = 0.35


@dataclass(eq=False)
class _Level:
    worst: float
    radii_m: Floats
    plan: Floats  # the smallest that keeps the level; it may be larger than the fleet
    trial: Floats | None = None  # one UAV smaller, and not there yet
    strain: float = np.inf
    failures: int = 0


def mesh_front(search: Search, best: Incumbent) -> tuple[Floats, ...]:
    """Legal plans that serve everybody, by rising count. Empty if none was found within the fleet."""
    scenario, mesh = search.scenario, _Mesh(search)
    found = [plan for plan in (search.warm_start, best.positions) if plan is not None]
    worsts, radii_m = mesh.levels()
    if len(worsts) == 0:
        return ()
    # The loosest level comes first. If the fleet cannot keep even that, the time is better spent on coverage.
    plan = mesh.first_plan(radii_m[-1])
    if best.evaluation.coverage >= 1 - 1e-12 and (plan is None or len(best.positions) < len(plan)):
        plan = best.positions
    if plan is None:
        return ()
    levels = [_Level(worsts[-1], radii_m[-1], plan)]
    with search.portion(0.3):
        for _ in steps(search, 1e-4):
            if len(levels[0].plan) <= scenario.count:
                break
            mesh.shrink(levels[0])
    if len(levels[0].plan) > scenario.count:
        return ()
    with search.portion(0.93):
        with search.portion(0.5):
            stricter = [0, *search.rng.permutation(np.arange(1, len(worsts) - 1))][: len(worsts) - 1]
            for row, _ in zip(stricter, steps(search, 1e-4), strict=False):
                if (plan := mesh.first_plan(radii_m[row])) is not None:
                    levels.append(_Level(worsts[row], radii_m[row], plan))
        levels.sort(key=lambda level: level.worst)
        for _ in steps(search, 1e-4):
            odds = _odds(levels, scenario.count)
            if not odds.any():
                break
            level = levels[search.rng.choice(len(levels), p=odds / odds.sum())]
            if mesh.shrink(level):
                for looser in levels:
                    if looser.worst > level.worst and len(looser.plan) > len(level.plan):
                        looser.plan, looser.trial = level.plan, None
    found += [legalize(scenario, level.plan)[0] for level in levels if len(level.plan) <= scenario.count]
    return tuple(found[row] for row in undominated(plan_points(scenario, found)))


def _odds(levels: list[_Level], count: int) -> Floats:
    """Work goes where one UAV fewer adds most hypervolume and has failed least, and much of it to the smallest plan."""
    gains = np.diff([*(level.worst for level in levels), 1.0])
    odds = np.array([(len(level.plan) > 1) / (1 + level.failures) for level in levels]) * gains
    odds *= [1.0 if len(level.plan) <= count + 8 else 0.2 for level in levels]
    odds[-1] += _LOOSEST_SHARE * odds.sum() * (len(levels[-1].plan) > 1)
    return np.asarray(odds)


class _Mesh:
    def __init__(self, search: Search) -> None:
        self.search, self.scenario = search, search.scenario
        airspace = self.scenario.airspace
        self.link, self.z = self.scenario.radio.model.alone, airspace.heights.lowest_z
        self.users = self.scenario.users.subset(self.scenario.users.weight > 0)
        self.points = self.users.xy @ (1, 1j)
        self.gateway = backhaul_nodes(self.scenario, np.empty((0, 3)))
        self.relays = RelayChains(search) if self.scenario.backhaul else None
        self.is_free = airspace.is_box and not self.scenario.objective.movement.max_energy_j

    def levels(self) -> tuple[Floats, Floats]:
        """The worst dissatisfactions that a plan could have, from the least, and for each one every user's radius."""
        rates = np.array(self.link.rate_steps_mbps)[:, None]
        reaches_m = np.array([self.link.reach_at_rate_m(self.z, rate) for rate in self.link.rate_steps_mbps])[:, None]
        away_m = np.linalg.norm(self.scenario.airspace.nearest_xy(self.users.xy) - self.users.xy, axis=1)
        missing = np.where(reaches_m >= away_m, dissatisfaction(rates, self.users.demand_mbps), np.inf)
        worsts = np.unique(missing[np.isfinite(missing) & (missing >= missing.min(axis=0).max())])
        worsts = worsts[np.unique(np.linspace(0, len(worsts) - 1, min(len(worsts), _MOST_LEVELS)).round().astype(int))]
        return worsts, np.where(missing <= worsts[:, None, None], reaches_m, 0.0).max(axis=1)

    def shrink(self, level: _Level) -> bool:
        """One more try at a plan with one UAV fewer."""
        rng, is_new = self.search.rng, level.trial is None or level.failures % 40 == 39
        start = level.plan if is_new or level.trial is None else level.trial
        tried = np.delete(start, (self._needs(start, level.radii_m) * rng.lognormal(0, 1, len(start))).argmin(), axis=0)
        if not is_new:
            tried = np.vstack([tried, (*self._worst_violation(start, level.radii_m), self.z)])
        tried, strain = self._relax(tried, level.radii_m)
        if strain == 0 and self._serves_all(tried):
            level.plan, level.trial, level.failures = tried, None, 0
            return True
        if is_new or strain < level.strain * (1 + 0.3 * rng.exponential()):
            level.trial, level.strain = tried, strain
        level.failures += 1
        return False

    def first_plan(self, radii_m: Floats) -> Floats | None:
        """Greedy circles above users and between near pairs of them, then relays."""
        scenario, points = self.scenario, self.points
        gaps = abs(points[:, None] - points)
        others = np.argsort(gaps - radii_m, axis=1)[:, : max(2, min(6, 3000 // len(points)))]
        between = points[:, None] + (points[others] - points[:, None]) * radii_m[:, None] / (
            radii_m[:, None] + radii_m[others] + 1e-9
        )
        sites = scenario.airspace.nearest_xy(np.r_[points, between.ravel()].view(float).reshape(-1, 2))
        covers = (gaps_m(sites, self.users.xy) <= radii_m).astype(np.float32)
        charge(self.search, 1e-3 + 3e-8 * covers.size)
        waiting, chosen = np.ones(len(points), dtype=np.float32), list[Point3]()
        while waiting.any():
            site = int((covers @ waiting).argmax())
            taken = np.flatnonzero(covers[site] * waiting)
            if scenario.radio.capacity_mbps:
                taken = taken[np.cumsum(self.users.demand_mbps[taken]) <= scenario.radio.capacity_mbps]
            if len(taken) == 0 or len(chosen) > 2 * scenario.count + 10:
                return None
            waiting[taken] = 0
            chosen.append((*sites[site], self.z))
        charge(self.search, len(chosen) * (1.5e-4 + 5e-10 * covers.size))
        plan = self._joined(np.array(chosen))
        return plan if plan is not None and self._serves_all(plan) else None

    def _joined(self, cells: Floats) -> Floats | None:
        if self.relays is None:
            return cells
        placed = np.empty((0, 3))
        while len(cells):
            nodes = backhaul_nodes(self.scenario, placed)
            nearest = int(gaps_m(cells, nodes).min(axis=1).argmin()) if len(nodes) else 0
            if (chain := self.relays.chain(nodes, cells[nearest])) is None:
                return None
            placed, cells = np.vstack([placed, chain]), np.delete(cells, nearest, axis=0)
        return placed

    def _serves_all(self, plan: Floats) -> bool:
        """The pulls know nothing of capacity, so with one the evaluator must agree."""
        if not self.scenario.radio.capacity_mbps:
            return True
        charge(self.search, 5e-3)
        return evaluate(self.scenario, plan).coverage >= 1 - 1e-12

    def _needs(self, plan: Floats, radii_m: Floats) -> Floats:
        """For each UAV, how far outside their radius its users would be without it."""
        gaps = gaps_m(plan[:, :2], self.users.xy)
        if len(plan) == 1:
            return np.ones(1)
        owners, outside_m = gaps.argmin(axis=0), np.maximum(np.partition(gaps, 1, axis=0)[1] - radii_m, 0)
        return np.asarray(np.bincount(owners, outside_m, len(plan)) + 0.3 * radii_m.min() + 1)

    def _worst_violation(self, plan: Floats, radii_m: Floats) -> Floats:
        """A user who is left outside, or the middle of a link that is too long."""
        spots, excess_m = self.users.xy, gaps_m(plan[:, :2], self.users.xy).min(axis=0) - radii_m
        if self.scenario.backhaul:
            links = incidence(nodes := np.vstack([plan, self.gateway]))
            spots = np.vstack([spots, abs(links) @ nodes[:, :2] / 2])
            excess_m = np.r_[excess_m, np.linalg.norm(links @ nodes, axis=1) - self.scenario.backhaul.range_m]
        odds = np.maximum(excess_m, 0) + 1e-3
        return np.asarray(spots[self.search.rng.choice(len(odds), p=odds / odds.sum())])

    def _relax(self, plan: Floats, radii_m: Floats) -> tuple[Floats, float]:
        """Nesterov's method on the squared excesses. The strain is 0 once every radius and range is kept."""
        scenario, count = self.scenario, len(plan)
        range_m = scenario.backhaul.range_m if scenario.backhaul else np.inf
        origins, plan = scenario.origins_of(plan), np.array(plan)
        fixed, columns = self.gateway[:, :2] @ (1, 1j), np.arange(len(self.points))
        at = before = plan[:, :2] @ (1, 1j)
        links: Floats = np.zeros((0, count + len(fixed)))
        strain, rises_m2 = np.inf, np.zeros(0)
        for step in range(_MOST_STEPS):
            if step % _STEPS_PER_CHECK == 0 and scenario.backhaul:
                nodes = np.vstack([np.column_stack([at.real, at.imag, plan[:, 2]]), self.gateway])
                links = incidence(nodes)
                rises_m2 = (links @ nodes[:, 2]) ** 2
            if step % 3 == 0:
                owners = (
                    np.square(at.real[:, None] - self.users.xy[:, 0])
                    + np.square(at.imag[:, None] - self.users.xy[:, 1])
                ).argmin(axis=0)
            to_users, vectors = self.points - at[owners], links @ np.concatenate([at, fixed])
            away_m, lengths_m = abs(to_users) + 1e-9, np.sqrt(abs(vectors) ** 2 + rises_m2) + 1e-9
            charge(self.search, 8e-5 + 2e-9 * count * len(columns))
            if step and (away_m <= radii_m).all() and (lengths_m <= range_m).all():
                return np.column_stack([at.real, at.imag, plan[:, 2]]), 0.0
            outside_m, excess_m = np.maximum(away_m - _AIM * radii_m, 0), np.maximum(lengths_m - _AIM * range_m, 0)
            if step % _STEPS_PER_CHECK == _STEPS_PER_CHECK - 1:
                strain, strain_before = float(outside_m @ outside_m + excess_m @ excess_m), strain
                if strain > 0.6 * strain_before:
                    break
            pulls = to_users * (outside_m / away_m)
            force = np.bincount(owners, pulls.real, count) + 1j * np.bincount(owners, pulls.imag, count)
            force -= (links.T @ (vectors * (excess_m / lengths_m)))[:count]
            pulling = np.bincount(owners, outside_m > 0, count) + 2 * (abs(links).T @ (excess_m > 0))[:count]
            moved = at + force / np.maximum(pulling, 1.5)
            at, before = moved + 0.7 * (moved - before), moved
            if not self.is_free:
                plan = confine(scenario, np.column_stack([at.real, at.imag, plan[:, 2]]), origins)
                at = plan[:, :2] @ (1, 1j)
        return np.column_stack([at.real, at.imag, plan[:, 2]]), max(strain, 1e-9)
