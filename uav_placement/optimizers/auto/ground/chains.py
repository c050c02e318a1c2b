"""A connected fleet over real ground: the growth of `relays.py`, along the links that a lattice of sites really has."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.radio.backhaul import Network
from uav_placement.optimizers.auto.annealing import Choice, choice_among
from uav_placement.optimizers.auto.best import Best
from uav_placement.optimizers.auto.budget import charge, left_s
from uav_placement.optimizers.auto.ground.survey import Survey
from uav_placement.optimizers.repair import gaps_m
from uav_placement.optimizers.search import Search

_LINKS_SHARE, _SURVEY_SHARE = 0.3, 0.2  # of the time
_MOST_SITES = 2500
_LEAST_STEPS_PER_RANGE = 2.5
_ROWS_AT_ONCE = 250


def place_chains(search: Search, best: Best, survey: Survey) -> None:
    network = search.scenario.network
    assert network is not None
    height_m = min(survey.height_m, network.range_m / 2)
    sites = survey.lattice(_spacing_m(search, survey, network), height_m, is_everywhere=True)
    # Where the gateway stands in a hollow, only the place right over it may see it.
    over_gateway = search.scenario.airspace.nearest_xy(network.gateway)
    sites = np.vstack([search.scenario.airspace.heights.place(over_gateway, height_m), sites])
    links = _links(search, survey, network, sites)
    hears_gateway = network.spans_m(sites, network.gateway).min(axis=1, initial=np.inf) <= network.range_m
    choice = choice_among(search, survey.covers(sites), survey.users)
    rashness = 0.0
    while not rashness or (left_s(search) > best.took_s and not best.is_proven):
        best.offer(_grow(search, choice, links, hears_gateway if len(network.gateway) else None, rashness))
        rashness = 0.5


def _spacing_m(search: Search, survey: Survey, network: Network) -> float:
    scenario = search.scenario
    area_m2 = scenario.airspace.free.area
    pairs = max(_LINKS_SHARE * left_s(search) / survey.path_s(network.range_m), 1.0)
    for_links_m = (area_m2 * min(math.pi * network.range_m**2, area_m2) / pairs) ** 0.25
    affordable_m = max(for_links_m, survey.step_for(_SURVEY_SHARE * left_s(search)))
    coarsest_m = min(network.range_m / _LEAST_STEPS_PER_RANGE, survey.step_for(0.0))
    return max(min(affordable_m, coarsest_m), math.sqrt(area_m2 / _MOST_SITES), scenario.min_separation_m)


def _links(search: Search, survey: Survey, network: Network, sites: Floats) -> sparse.csr_matrix:
    parts = []
    for first in range(0, len(sites), _ROWS_AT_ONCE):
        some = sites[first : first + _ROWS_AT_ONCE]
        gaps = gaps_m(some, sites)
        is_linked = (network.spans_m(some, sites) <= network.range_m) & (gaps >= search.scenario.min_separation_m)
        parts.append(sparse.csr_matrix(is_linked, dtype=float))
        charge(search, 6e-8 * gaps.size + survey.path_s(network.range_m) * (gaps <= network.range_m).sum())
    return sparse.vstack(parts, format="csr")


def _grow(
    search: Search, choice: Choice, links: sparse.csr_matrix, hears_gateway: Bools | None, rashness: float
) -> Floats:
    """Take the site that serves most for the UAVs it costs. `rashness` above 0 makes each plan different."""
    rng, count, sites = search.rng, search.scenario.count, choice.covers.points
    thrift = 1 + rashness * rng.uniform(-1.5, 1)
    whims = np.exp(rashness * rng.random() * rng.normal(size=len(sites)) / 3)
    choice.become([])
    is_next = np.ones(len(sites), dtype=bool) if hears_gateway is None else hears_gateway.copy()
    while len(choice.sites) < count and is_next.any():
        hops, before = _hops(links, choice.gains, is_next, count)
        charge(search, 3e-4 + 3e-8 * links.nnz)
        worths = np.where(hops <= count - len(choice.sites), choice.gains * whims / hops**thrift, 0.0)
        worths[choice.sites] = 0.0
        if worths.max() <= 1e-9:
            break
        if hears_gateway is None and not choice.sites:
            is_next[:] = False
        site = int(worths.argmax())
        while site >= 0:
            choice.add(site)
            is_next[links[site].indices] = True
            site = int(before[site])
        is_next[choice.sites] = False
    return np.asarray(sites[choice.sites])


def _hops(links: sparse.csr_matrix, gains: Floats, is_next: Bools, count: int) -> tuple[Floats, Floats]:
    """The UAVs that it takes to have one at each site, and the site before it. Ties go to relays that serve people."""
    worth = gains.clip(0) / max(gains.max(), 1e-9)
    costs = sparse.csr_matrix((1 + (1 - worth[links.indices]) / (count + 1), links.indices, links.indptr), links.shape)
    lengths, before, _ = dijkstra(costs, indices=np.flatnonzero(is_next), min_only=True, return_predecessors=True)
    return 1 + np.floor(np.minimum(lengths, count)), before
