"""An upper bound on expected coverage over open ground. It leaves out the separation and the backhaul.

Given the common shadowing, call a = −ln(chance of failure) a link's strength. A user's chance is 1 − exp(−Σa). For any
A ≥ 0 and λ = exp(−A), that is at most 1 − λ − λA plus, for each link, the price λ·min(a, A) + max(λ − exp(−a), 0). So
no plan beats those constants plus `count` times the highest income of any one place. The As come from a fleet that may
be spread thinly over a lattice, and the highest income from branch and bound over boxes of the airspace.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import shapely

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.link_tables import SiteLinks
from uav_placement.model.radio import scatter
from uav_placement.model.scenario import Scenario
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.budget import charge, left_s, steps
from uav_placement.optimizers.auto.terrain_sites import SiteSampler
from uav_placement.optimizers.search import Search

_ROUGH_BIN = 96  # in steps of a deviate
_STRONGEST = 12.0
_STEPS_PER_REACH, _LEAST_STEPS_PER_REACH = 3.5, 1.5
_ROUNDS, _LEAST_ROUNDS = 30, 10
_FIRST_RATE, _SLOWING_ROUNDS = 2.5, 8  # at a steady rate, the fleet would swing ever wider
PAIR_S, _USER_S = 5e-9, 7e-6
_MOST_PAIRS = 20_000_000
_SLABS, _HEIGHTS_PER_SLAB, BETWEEN_HEIGHTS_DB = 32, 4, 0.03
_OCTAVES = 18  # of distance
_PAIRS_AT_ONCE = 120_000


class Precision(NamedTuple):
    """Of the search for the highest income. What it rounds, it rounds up."""

    bin_steps: int = 8
    steps_per_octave: int = 128
    close_enough: float = 0.002  # of coverage


_USUAL = Precision()


def expected_bound(search: Search, plan: Floats) -> float | None:
    """None if there is no time for one. `plan` is a good one, whose heights and sites the bound starts from."""
    scenario = search.scenario
    users = scenario.users.subset(scenario.users.weight > 0)
    affordable_pairs = min((0.5 * left_s(search) / _LEAST_ROUNDS - _USER_S * len(users)) / PAIR_S, _MOST_PAIRS)
    if len(plan) == 0 or not (found := lattice_for(search, users, float(np.median(plan[:, 2])), affordable_pairs)):
        return None
    sites, reach_m = np.vstack([plan, found[0]]), found[1]
    worths = np.outer(users.weight / users.total_weight, scatter.miss_table(scatter.NODES)[1])
    with search.portion(0.55):
        thresholds = _thresholds(search, worths, SiteLinks(scenario, users.xy).steps(sites))
    constants, prices = link_prices(worths, thresholds, strengths_at(_USUAL.bin_steps))
    charge(search, 4 * _USER_S * len(users))
    income = highest_income(search, scenario, users.xy, prices, reach_m)
    return min(float(constants.sum()) + scenario.count * income, 1.0)


def lattice_for(search: Search, users: Users, height_m: float, pairs: float) -> tuple[Floats, float] | None:
    """Sites that make about so many pairs with the users, and the reach. None if that is too coarse."""
    if pairs <= 0:
        return None
    sampler = SiteSampler(search, users)
    reach_m = max(sampler.reach_m, height_m)
    near_users_m2 = min(search.scenario.airspace.free.area, len(users) * np.pi * reach_m**2)
    spacing_m = max(float(np.sqrt(near_users_m2 * len(users) / pairs)), reach_m / _STEPS_PER_REACH)
    return None if spacing_m > reach_m / _LEAST_STEPS_PER_REACH else (sampler.lattice(spacing_m, height_m), reach_m)


@cache
def strengths_at(bin_steps: int) -> Floats:
    """For each value of the common shadowing, at every so many steps of the deviate, up to the highest."""
    misses = scatter.miss_table(scatter.NODES)[0]
    return np.asarray(-np.log(misses.take(np.arange(0, len(misses) + bin_steps, bin_steps), axis=0, mode="clip")).T)


def link_prices(worths: Floats, thresholds: Floats, strengths: Floats) -> tuple[Floats, Floats]:
    """For users' worths under each value of the common shadowing: the constants, and their prices for each bin."""
    slopes = np.exp(-thresholds)
    prices = np.zeros((len(worths), strengths.shape[1]), dtype=np.float32)
    for worth, slope, threshold, strength in zip(worths.T, slopes.T, thresholds.T, strengths, strict=True):
        worth, slope, threshold = (each[:, None].astype(np.float32) for each in (worth, slope, threshold))
        prices += worth * (slope * np.minimum(strength, threshold) + np.maximum(slope - np.exp(-strength), 0))
    return worths * (1 - slopes - slopes * thresholds), prices


def rough_cells(link_steps: Ints, bin_steps: int = _ROUGH_BIN) -> Ints:
    """Each link's place in a table of users by rough bins."""
    bins = strengths_at(bin_steps).shape[1]
    return np.asarray((link_steps + bin_steps // 2) // bin_steps + bins * np.arange(link_steps.shape[1]))


def best_slopes(links: Floats, strengths: Floats) -> Floats:
    """The λs for users who get so many links in each bin."""
    links = links.reshape(-1, 1, strengths.shape[1])
    # The best A is the root of Σ min(a, A) = A, which is the least of the roots of its linear pieces.
    room = 1 - links.sum(axis=2, keepdims=True) + links.cumsum(axis=2)
    roots = ((links * strengths).cumsum(axis=2) + _STRONGEST * (room <= 0)) / np.maximum(room, 1e-6)
    return np.asarray(np.exp(-roots.min(axis=2).clip(0, _STRONGEST)))


def _thresholds(search: Search, worths: Floats, link_steps: Ints) -> Floats:
    """The fleet flows towards the sites with the higher incomes, and each A answers to the links that it then gets."""
    strengths, count, cells = strengths_at(_ROUGH_BIN), search.scenario.count, rough_cells(link_steps)
    shares = np.full(len(cells), count / len(cells))
    slopes: Floats = np.ones(worths.shape)
    least, best = np.inf, slopes
    for turn, _ in enumerate(steps(search, PAIR_S * cells.size + _USER_S * len(worths), _ROUNDS)):
        links = np.bincount(cells.ravel(), shares.repeat(len(worths)), strengths.shape[1] * len(worths))
        answers = best_slopes(links.astype(np.float32), strengths)
        slopes = (slopes + answers) / 2 if turn else answers
        constants, prices = link_prices(worths, -np.log(slopes), strengths)
        incomes = prices.take(cells).sum(axis=1, dtype=float)
        if (bound := float(constants.sum()) + count * incomes.max()) < least:
            least, best = bound, slopes
        shares *= (incomes / (incomes.max() + 1e-30) + 1e-3) ** (_FIRST_RATE / (1 + turn / _SLOWING_ROUNDS))
        shares *= count / shares.sum()
    return np.asarray(-np.log(best))


def _best_bins(scenario: Scenario, precision: Precision) -> tuple[Ints, Floats]:
    """The best link from any height in a slab, by steps of distance, and each slab's thickness as a logarithm.

    The slabs form a heap: slab 1 is the whole airspace, and slab n is split into 2n and 2n + 1.
    """
    (low_m, high_m), per_octave = scenario.airspace.heights.span_m, precision.steps_per_octave
    heights_m = np.geomspace(low_m + 1, high_m + 1, _SLABS * _HEIGHTS_PER_SLAB + 1, dtype=np.float32) - 1
    ground_m = np.exp2(np.arange(per_octave * _OCTAVES, dtype=np.float32) / per_octave) - 1
    link = scenario.radio.model.alone
    margins = link.margin(ground_m, heights_m[:, None]) + BETWEEN_HEIGHTS_DB
    for kink_m in link.kinks_m(low_m, high_m):
        below = margins[max(heights_m.searchsorted(kink_m) - 1, 0)]
        np.maximum(below, link.margin(ground_m, kink_m), out=below)
    bins = -(-scatter.steps_of(margins / scenario.radio.deviation_db) // precision.bin_steps)
    heap = np.zeros((2 * _SLABS, len(ground_m)), dtype=np.int32)
    heap[_SLABS:] = np.maximum(
        bins[:-1].reshape(_SLABS, _HEIGHTS_PER_SLAB, -1).max(axis=1), bins[_HEIGHTS_PER_SLAB::_HEIGHTS_PER_SLAB]
    )
    for slab in range(_SLABS - 1, 0, -1):
        heap[slab] = np.maximum(heap[2 * slab], heap[2 * slab + 1])
    depths = np.floor(np.log2(np.arange(2 * _SLABS).clip(1)))
    return heap, np.log((high_m + 1) / (low_m + 1)) / 2**depths * (depths < np.log2(_SLABS))


def highest_income(
    search: Search,
    scenario: Scenario,
    xy: Floats,
    prices: Floats,
    reach_m: float,
    more: Callable[[Ints], Floats] | None = None,
    precision: Precision = _USUAL,
) -> float:
    """At least that of any place in the scenario's airspace. A box is its middle, its half sides and its slab.

    `more` is a further income, from the bins of a box's links. It must not fall as they rise.
    """
    low, high = scenario.airspace.bounds
    (heap, thicknesses), middle = _best_bins(scenario, precision), (low + high)[:2] / 2
    charge(search, 1e-2 * precision.steps_per_octave / _USUAL.steps_per_octave)
    users, firsts = (xy - middle).T.astype(np.float32), prices.shape[1] * np.arange(len(xy), dtype=np.int32)

    def incomes_of(boxes: Floats) -> Floats:
        east, north = (np.abs(boxes[:, axis, None] - users[axis]) - boxes[:, 2 + axis, None] for axis in (0, 1))
        ground_m = np.sqrt(np.square(np.maximum(east, 0)) + np.square(np.maximum(north, 0)))
        distances = np.minimum((np.log2(ground_m + 1) * precision.steps_per_octave).astype(np.int32), heap.shape[1] - 1)
        bins = heap.take(distances + boxes[:, 4:].astype(np.int32) * heap.shape[1])
        return np.asarray(prices.take(bins + firsts).sum(axis=1, dtype=float) + (more(bins) if more else 0.0))

    boxes = np.array([[0, 0, *((high - low)[:2] / 2), 1]], dtype=np.float32)
    incomes, reached, at_once = incomes_of(boxes), 0.0, max(_PAIRS_AT_ONCE // (2 * len(xy)), 8)
    while len(boxes) and incomes.max() > reached + precision.close_enough / search.scenario.count and left_s(search):
        order = np.argpartition(-incomes, min(at_once, len(boxes) - 1))
        halves = _halved(boxes[order[:at_once]], thicknesses * reach_m / 4)
        if not scenario.airspace.is_box:
            corners = (middle + halves[:, :2] + side * halves[:, 2:4] for side in (-1, 1))
            halves = halves[shapely.intersects(scenario.airspace.free, shapely.box(*np.hstack(list(corners)).T))]
        found = incomes_of(halves)
        if (
            len(halves)
            and scenario.airspace.contains_xy(middle + (top := halves[found.argmax()])[:2])
            and top[4] >= _SLABS
        ):
            reached = max(reached, float(incomes_of(top[None] * np.array([1, 1, 0, 0, 1], np.float32))[0]))
        boxes, incomes = np.vstack([boxes[order[at_once:]], halves]), np.r_[incomes[order[at_once:]], found]
        charge(search, 3e-4 + 3 * PAIR_S * len(halves) * len(xy))
    return float(incomes.max(initial=0.0))


def _halved(boxes: Floats, slab_sides_m: Floats) -> Floats:
    """Each box as two, cut across its longest side."""
    axes = np.column_stack([boxes[:, 2:4], slab_sides_m[boxes[:, 4].astype(int)]]).argmax(axis=1)
    first, second = boxes.copy(), boxes.copy()
    for axis in (0, 1):
        for half, side in ((first, -1), (second, 1)):
            half[axes == axis, 2 + axis] /= 2
            half[axes == axis, axis] += side * half[axes == axis, 2 + axis]
    first[axes == 2, 4] *= 2
    second[axes == 2, 4] = first[axes == 2, 4] + 1
    return np.vstack([first, second])
