"""The inner loop of annealing: adding up, for every site, the amounts of those given users whom it covers.

Shadows make for many lesser optima, so real ground needs more moves. Only there is numba loaded anyway.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.site.ground import Ground


class Summing(NamedTuple):
    """With what a move of annealing then takes: in itself, for each entry that it touches, and for each site."""

    add_up: Callable[[Ints, Ints, Ints, Floats, int], Floats]
    move_s: float
    entry_s: float
    site_s: float


def summing_for(ground: Ground) -> Summing:
    return Summing(_in_arrays, 7e-5, 1.2e-8, 6e-9) if ground.is_flat else _compiled()


@cache
def _compiled() -> Summing:
    from numba import njit

    add_up = njit(cache=True, nogil=True)(_in_loops)
    nothing = np.zeros(0, dtype=np.int32)
    add_up(nothing, nothing, nothing, np.zeros(0), 0)  # compiles it, or loads it from the cache
    return Summing(add_up, 4.5e-5, 1e-9, 2e-9)


def _in_arrays(starts: Ints, sites: Ints, users: Ints, amounts: Floats, site_count: int) -> Floats:
    """The sites of a user are `sites[starts[user] : starts[user + 1]]`."""
    firsts = starts[users]
    lengths = starts[users + 1] - firsts
    entries = np.arange(lengths.sum()) + np.repeat(firsts - np.cumsum(lengths) + lengths, lengths)
    sums = np.bincount(sites[entries], np.repeat(amounts[users], lengths), site_count)
    return sums.astype(float, copy=False)


def _in_loops(starts: Ints, sites: Ints, users: Ints, amounts: Floats, site_count: int) -> Floats:
    sums = np.zeros(site_count)
    for user in users:
        amount = amounts[user]
        for site in sites[starts[user] : starts[user + 1]]:
            sums[np.uint32(site)] += amount  # unsigned, which spares a test for negative indices
    return sums
