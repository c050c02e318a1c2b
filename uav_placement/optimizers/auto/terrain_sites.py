"""Sites over real ground, and the users that each one really reaches."""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats
from uav_placement.model.radio.propagation import profile_step_m
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.budget import charge
from uav_placement.optimizers.auto.site_coverage import SiteCoverage
from uav_placement.optimizers.search import Search

_PATH_S, _PROFILE_POINT_S = 3e-7, 9e-9
_PATHS_AT_ONCE = 400_000
_MOST_PATHS = 12_000_000  # which keeps memory under 1 GB
_MOST_LATTICE_POINTS = 250_000
_NEARLY_THE_LONGEST = 0.9  # of the reach


class SiteSampler:
    def __init__(self, search: Search, users: Users) -> None:
        self.search, self.users = search, users
        scenario = search.scenario
        self._airspace = scenario.airspace
        self._paths = scenario.paths(users)
        self._tree = KDTree(users.xy, balanced_tree=False)
        heights_m = np.linspace(*self._airspace.heights.span_m, 101)
        reaches_m = scenario.radio.model.alone.reach_m(heights_m).clip(1.0)
        # The highest sees over the most, unless that costs much of the reach.
        self.height_m = float(heights_m[reaches_m >= _NEARLY_THE_LONGEST * reaches_m.max()][-1])
        low, high = self._airspace.bounds
        self.reach_m = min(float(reaches_m.max()), math.dist(low[:2], high[:2]))
        places = 5 if scenario.radio.margin_m else 1
        self._path_s = places * self.path_s(self.reach_m)

    def path_s(self, longest_m: float) -> float:
        """What one path takes to work out, where they are spread evenly over a disc."""
        return _PATH_S + _PROFILE_POINT_S * 2 / 3 * longest_m / profile_step_m(self._airspace.ground)

    def step_for(self, seconds: float) -> float:
        """Of the finest lattice whose sites can be sampled in this time."""
        paths = min(max(seconds / self._path_s, 1.0), _MOST_PATHS)
        in_reach_m2 = min(math.pi * self.reach_m**2, self._airspace.free.area)
        coarsest_m = min(self.reach_m / 1.5, math.sqrt(self._airspace.free.area / (4 * self.search.scenario.count)))
        finest_m = 2 * profile_step_m(self._airspace.ground)
        return max(min(math.sqrt(len(self.users) * in_reach_m2 / paths), coarsest_m), finest_m)

    def lattice(self, spacing_m: float, height_m: float, is_everywhere: bool = False) -> Floats:
        """Legal points near users, or everywhere. Those just outside the airspace are moved to its edge."""
        low, high = (corner[:2] for corner in self._airspace.bounds)
        if not is_everywhere:
            low = (self.users.xy.min(axis=0) - self.reach_m / 2).clip(low, high)
            high = (self.users.xy.max(axis=0) + self.reach_m / 2).clip(low, high)
        spacing_m = max(spacing_m, math.sqrt(np.prod(high - low) / _MOST_LATTICE_POINTS))
        first = low - self.search.rng.random(2) * spacing_m
        axes = (np.arange(start, stop + spacing_m, spacing_m) for start, stop in zip(first, high, strict=True))
        xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        if not is_everywhere:
            xy = xy[np.isfinite(self._tree.query(xy, distance_upper_bound=self.reach_m + spacing_m)[0])]
        inside = self._airspace.nearest_xy(xy)
        moved_m = np.linalg.norm(inside - xy, axis=1)
        return self._airspace.heights.place(
            inside[moved_m <= max(spacing_m / 2, moved_m.min(initial=np.inf))], height_m
        )

    def around(self, sites: Floats, spread_m: float, each: int) -> Floats:
        """Legal points near these. Most keep their height above the ground."""
        rng = self.search.rng
        points = np.repeat(self._airspace.ground.to_agl(sites), each, axis=0)
        jumps = rng.normal(0, spread_m, points.shape)
        jumps[:, 2] *= rng.random(len(points)) < 0.3
        points += jumps
        return self._airspace.heights.place(self._airspace.nearest_xy(points), points[:, 2])

    def covers(self, sites: Floats) -> SiteCoverage:
        parts = [sparse.csr_matrix((0, len(self.users)))]
        step = max(_PATHS_AT_ONCE // len(self.users), 200)
        for first in range(0, len(sites), step):
            some = sites[first : first + step]
            farthest_m = self._paths.farthest_m(some).max()
            near = KDTree(some[:, :2]).sparse_distance_matrix(self._tree, farthest_m, output_type="ndarray")
            reached = near[self._paths.pair_margins(some, near["i"], near["j"]) >= 0]
            entries = np.ones(len(reached)), (reached["i"], reached["j"])
            parts.append(sparse.csr_matrix(entries, (len(some), len(self.users))))
            charge(self.search, 1.5e-3 + self._path_s * len(near))
        return SiteCoverage(sites, sparse.vstack(parts, format="csr"))
