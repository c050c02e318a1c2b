"""Sites and the users that each one covers, and how to find them for a UAV with a fixed reach."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.site.airspace import Airspace

_SLACK_M = 5e-4  # added to the reach of complete sites; more than the jitter can take away
_JITTER_M = 2e-4
_ANGLE_BITS = 42
ENTRY_S = 6e-8  # to find one user of one site


@dataclass(frozen=True, eq=False)
class SiteCoverage:
    points: Floats  # rows of x and y, and of z too where heights differ
    matrix: sparse.csr_matrix  # sites by users

    def subset(self, sites: Ints) -> "SiteCoverage":
        return SiteCoverage(self.points[sites], self.matrix[sites])

    def joined(self, more: "SiteCoverage") -> "SiteCoverage":
        return SiteCoverage(
            np.vstack([self.points, more.points]), sparse.vstack([self.matrix, more.matrix], format="csr")
        )

    def users_of(self, site: int) -> Ints:
        return np.asarray(self.matrix.indices[self.matrix.indptr[site] : self.matrix.indptr[site + 1]])


def covers_at(sites: Floats, users: KDTree, reach_m: float) -> SiteCoverage:
    pairs = KDTree(sites).sparse_distance_matrix(users, reach_m, output_type="ndarray")
    return SiteCoverage(
        sites, sparse.csr_matrix((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(sites), users.n))
    )


def lattice(xy: Floats, reach_m: float, step_m: float) -> SiteCoverage:
    """Every point of a square lattice that has a user in reach. No place is farther than step/√2 from the lattice."""
    corner, span = xy.min(axis=0), math.ceil(reach_m / step_m + 0.5)
    cells = np.rint((xy - corner) / step_m).astype(np.int64)
    within = (xy - corner - cells * step_m).astype(np.float32)
    offsets = np.indices((2 * span + 1,) * 2).reshape(2, -1).T - span
    offsets = offsets[np.linalg.norm(np.maximum(abs(offsets) - 0.5, 0), axis=1) * step_m <= reach_m]
    east, north = (offsets * step_m).astype(np.float32).T
    near = np.square(within[:, :1] - east) + np.square(within[:, 1:] - north) <= np.float32(reach_m**2)
    # Numbering the users' cells first keeps the sort small, however dense the crowd.
    width = int(cells[:, 1].max()) + 2 * span + 1
    occupied, cell_of = np.unique((cells + span) @ (width, 1), return_inverse=True)
    codes, site_of = np.unique(occupied[:, None] + offsets @ (width, 1), return_inverse=True)
    sites = site_of.reshape(len(occupied), -1).astype(np.int32)[cell_of][near]
    by_user = (np.ones(len(sites)), sites, np.r_[0, np.cumsum(near.sum(axis=1))])
    matrix = sparse.csc_matrix(by_user, shape=(len(codes), len(xy))).tocsr()
    return SiteCoverage(corner + (np.column_stack(np.divmod(codes, width)) - span) * step_m, matrix)


def complete_cost_s(users: KDTree, reach_m: float) -> float:
    """What `complete_sites` would take, judged from a sample. It grows with the square of the users in a cell."""
    sample = users.data[:: max(users.n // 100, 1)]
    neighbours = users.query_ball_point(sample, 2 * reach_m, return_length=True)
    return float(users.n * np.mean(neighbours * (5e-7 + 0.015 * ENTRY_S * neighbours))) + 2e-3


def complete_sites(users: KDTree, reach_m: float, airspace: Airspace) -> SiteCoverage:
    """Sites such that, whatever users a UAV over allowed ground covers, one of the sites covers them all too.

    From any allowed place, walk straight to a peak that covers those users and more. Nobody is lost on the way, so
    either the peak is allowed or the walk crosses the edge of the allowed ground.
    """
    sites = _peaks(users.data, reach_m + 2 * _JITTER_M)
    allowed = airspace.contains_xy(sites)
    if not allowed.all():
        sites = np.vstack([sites[allowed], *_edge_peaks(users, reach_m + 2 * _JITTER_M, airspace)])
    return covers_at(sites, users, reach_m + _SLACK_M + 2 * _JITTER_M)


def _peaks(xy: Floats, reach_m: float) -> Floats:
    """A point in each region from which no step can add a user without losing one.

    Walk round each user's circle, noting where the others' circles are entered and left. An arc from an entry to an
    exit may bound such a region, and does if the arcs with its set of users close into a ring. Sets and rings are
    compared by sums of random tags. A jitter keeps three circles from meeting in one point.
    """
    rng = np.random.default_rng(0)
    points = np.unique(xy @ (1, 1j))
    points = points + _JITTER_M * rng.random(len(points)) * np.exp(2j * np.pi * rng.random(len(points)))
    tags = rng.integers(0, 2**64, len(points), dtype=np.uint64)
    pairs = KDTree(np.column_stack([points.real, points.imag])).query_pairs(2 * reach_m, output_type="ndarray")
    alone = points[np.bincount(pairs.ravel(), minlength=len(points)) == 0]
    if len(pairs) == 0:
        return np.column_stack([alone.real, alone.imag])
    offsets = points[pairs[:, 1]] - points[pairs[:, 0]]
    bearings, halves = np.angle(offsets), np.arccos(np.minimum(abs(offsets) / (2 * reach_m), 1.0))
    bearings, halves, (owners, others) = (
        np.r_[bearings, bearings + np.pi],
        np.r_[halves, halves],
        np.r_[pairs, pairs[:, ::-1]].T,
    )
    turns = (np.r_[bearings - halves, bearings + halves] / (2 * np.pi) + 1) % 1
    wraps = turns[: len(owners)] > turns[len(owners) :]
    at_start = tags.copy()
    np.add.at(at_start, owners[wraps], tags[others[wraps]])

    events = np.argsort(
        np.r_[owners, owners].astype(np.int64) << _ANGLE_BITS | (turns * 2**_ANGLE_BITS).astype(np.int64)
    )
    enters, pair = events < len(owners), events % len(owners)
    owner, tag = owners[pair], tags[others[pair]]
    following = np.arange(1, len(events) + 1)
    firsts = np.flatnonzero(np.diff(owner, prepend=-1))
    following[np.r_[firsts[1:], len(events)] - 1] = firsts
    arcs = np.flatnonzero(enters & ~enters[following])
    sets, region = np.unique(np.cumsum(np.where(enters, tag, -tag))[arcs] + at_start[owner[arcs]], return_inverse=True)
    loose_ends = np.zeros(len(sets), dtype=np.uint64)
    np.add.at(loose_ends, region, tags[owner[arcs]] - tag[following[arcs]])
    corners = points[owner[arcs]] + reach_m * np.exp(2j * np.pi * turns[events[arcs]])
    sums = np.bincount(region, corners.real) + 1j * np.bincount(region, corners.imag)
    peaks = np.r_[(sums / np.bincount(region))[loose_ends == 0], alone]
    return np.column_stack([peaks.real, peaks.imag])


def _edge_peaks(users: KDTree, reach_m: float, airspace: Airspace) -> list[Floats]:
    """The same along each edge of the allowed ground: the middle of each stretch from an entry to an exit."""
    found = []
    for ring in shapely.get_rings(shapely.get_parts(airspace.free)):
        for start, end in pairwise(shapely.get_coordinates(ring) @ (1, 1j)):
            if (length_m := abs(end - start)) == 0:
                continue
            direction = (end - start) / length_m
            seen = (users.data @ (1, 1j) - start) / direction
            seen = seen[abs(seen - seen.real.clip(0, length_m)) <= reach_m]
            halves = np.sqrt(np.maximum(reach_m**2 - seen.imag**2, 0))
            along = np.r_[seen.real - halves, seen.real + halves].clip(0, length_m)
            events = along.argsort(kind="stable")
            stretches = np.flatnonzero((events[:-1] < len(seen)) & (events[1:] >= len(seen)))
            middles = start + direction * (along[events[stretches]] + along[events[stretches + 1]]) / 2
            found.append(np.column_stack([middles.real, middles.imag]))
    return found
