"""Placement among hills and buildings, where no circle says who is covered. It proves no bound."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.radio.backhaul import Network
from uav_placement.model.radio.link_model import SharedLink
from uav_placement.model.radio.propagation import displaced
from uav_placement.model.scenario import Scenario
from uav_placement.model.users import Users
from uav_placement.optimizers.auto import gradient_ascent
from uav_placement.optimizers.auto.annealing import SiteChoice, choice_among
from uav_placement.optimizers.auto.budget import charge, left_s
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.auto.local_search import drop_idle, polish
from uav_placement.optimizers.auto.site_coverage import SiteCoverage
from uav_placement.optimizers.auto.terrain_sites import SiteSampler
from uav_placement.optimizers.repair import gaps_m
from uav_placement.optimizers.search import Search

_LATTICE_SHARE = 0.2  # of the time
_MOVES, _MOVES_NEARBY = 300, 6  # for each UAV, in one round of annealing
_SPREADS = (0.8, 0.5, 0.3, 0.2, 0.1)  # in steps of the lattice
_TRIED_NEARBY = 14
_SPARES_DB = (3.0, 6.0, 9.0, 12.0)

_AMONG_BUILDINGS_M = 5.0  # a phone's, in the open
_MOST_COPIES = 4
_MOST_ROWS = 4000  # a larger crowd is its own sample of the places where people may be

_LINKS_SHARE, _SAMPLING_SHARE = 0.3, 0.2  # of the time
_MOST_SITES = 2500
_LEAST_STEPS_PER_RANGE = 2.5
_ROWS_AT_ONCE = 250


def maximise_over_ground(search: Search, best: Incumbent) -> None:
    """Searches for users who may be a little off, and leaves the plan in `best` as scored for the real ones."""
    cautious = replace(search, scenario=with_position_error(search.scenario, search.rng), history=[])
    found = Incumbent(cautious)
    scenario, weights = cautious.scenario, cautious.scenario.objective
    if search.warm_start is not None:
        found.offer(search.warm_start)
    if link := scenario.radio.model.shared:
        with cautious.portion(0.3):
            if link.alone.reaches_a_disc(*scenario.airspace.heights.span_m):
                _start_from_flat_ground(cautious, found, link)
            else:  # gradients would lead into the holes
                _place_on_sites(cautious, found)
    else:
        needs_polish = scenario.backhaul or weights.rate or weights.energy
        with cautious.portion(0.65 if needs_polish else 0.97):
            _place_on_sites(cautious, found)
        if weights.energy:
            drop_idle(cautious, found)
    if not found.is_proven:
        polish(cautious, found)
    elif not link:
        _widen_margins(cautious, found)
    search.evaluations = cautious.evaluations
    search.history += cautious.history
    best.offer(found.positions)
    best.notes = found.notes


def maximise_among_steps(search: Search, best: Incumbent) -> None:
    """Improves a plan over flat ground, where volumes keep some UAVs from the best height."""
    from_the_plan = replace(search, warm_start=best.positions, history=[])
    found = Incumbent(from_the_plan)
    maximise_over_ground(from_the_plan, found)
    search.evaluations = from_the_plan.evaluations
    best.offer(found.positions)


def _widen_margins(search: Search, best: Incumbent) -> None:
    """With everybody covered, plan for an ever weaker radio, so that nobody is left at the very edge."""
    scenario = search.scenario
    for spare_db in _SPARES_DB:
        if left_s(search) <= 2 * best.took_s:
            return
        radio = replace(scenario.radio, extra_loss_db=scenario.radio.extra_loss_db + spare_db)
        weaker = replace(search, scenario=replace(scenario, radio=radio), history=[])
        found = Incumbent(weaker)
        found.offer(best.positions)
        if not found.is_proven:
            with weaker.portion(0.6):
                _place_on_sites(weaker, found)
        search.evaluations = weaker.evaluations
        if not found.is_proven:
            return
        best.offer(found.positions, wins_ties=True)


def _start_from_flat_ground(search: Search, best: Incumbent, link: SharedLink) -> None:
    """Gradients know no shadows, but they space the fleet well against interference."""
    scenario, ground = search.scenario, search.scenario.ground
    flat = replace(scenario, airspace=scenario.airspace.flattened(), starts=None, radio_map=None)
    warm_start = None if search.warm_start is None else ground.to_agl(search.warm_start)
    flat_search = replace(search, scenario=flat, warm_start=warm_start, history=[])
    flat_best = Incumbent(flat_search)
    gradient_ascent.place_under_interference(flat_search, flat_best, link)
    search.evaluations = flat_search.evaluations
    best.offer(scenario.airspace.heights.clip(ground.to_z(flat_best.positions)))


def _place_on_sites(search: Search, best: Incumbent) -> None:
    """Anneal among the sites of a lattice, then let each UAV look round itself in ever smaller steps.

    The places that it finds join the lattice, and the next round starts afresh.
    """
    scenario = search.scenario
    sampler = SiteSampler(search, replace(scenario.users, ids=None).subset(scenario.users.weight > 0))
    with search.portion(0.25 if scenario.backhaul else 1.0):
        _place_freely(search, best, sampler)
    if scenario.backhaul and not best.is_proven:
        place_chains(search, best, sampler)


def _place_freely(search: Search, best: Incumbent, sampler: SiteSampler) -> None:
    """With no thought for the backhaul."""
    count = search.scenario.count
    step_m = sampler.step_for(_LATTICE_SHARE * left_s(search))
    pool = sampler.covers(np.vstack([best.positions, sampler.lattice(step_m, sampler.height_m)]))
    sites, most = list(range(len(best.positions))), -np.inf
    enough = sampler.users.total_weight * (1 - 1e-12)
    is_first = True
    while is_first or (left_s(search) > 2 * best.took_s and most < enough):
        choice = choice_among(search, pool, sampler.users)
        choice.become(sites)
        choice.fill(search, count)
        if not choice.sites:
            return
        with search.portion(0.5):
            cooled = choice.anneal(search, count, enough, _MOVES * count)
        # The best set would be the same in every round, and only those near it would ever be improved.
        nearby = _look_around(
            search, sampler, pool.subset(np.array(choice.sites if is_first or not cooled else cooled)), step_m
        )
        found = nearby.covers.subset(np.array(nearby.sites, dtype=int))
        if choice.value > max(most, nearby.value):
            most, sites = choice.value, choice.sites
            best.offer(pool.points[sites])
        elif nearby.value > most:
            most, sites = nearby.value, list(range(len(pool.points), len(pool.points) + len(found.points)))
            best.offer(found.points)
        pool, is_first = pool.joined(found), False


def _look_around(search: Search, sampler: SiteSampler, current: SiteCoverage, step_m: float) -> SiteChoice:
    count, enough = search.scenario.count, sampler.users.total_weight * (1 - 1e-12)
    choice = choice_among(search, current, sampler.users)
    choice.become(list(range(len(current.points))))
    for spread in _SPREADS:
        if not left_s(search) or choice.value >= enough or not choice.sites:
            break
        current = choice.covers.subset(np.array(choice.sites))
        tried = sampler.covers(sampler.around(current.points, spread * step_m, _TRIED_NEARBY))
        choice = choice_among(search, current.joined(tried), sampler.users)
        choice.become(list(range(len(current.points))))
        choice.anneal(search, count, enough, _MOVES_NEARBY * count, heat=0.0)
    return choice


def with_position_error(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Each user as a few lighter ones: where they are said to be, and evenly round that place.

    A plan that serves someone through a gap between two houses loses them a few steps away.
    """
    users, error_m = scenario.users, scenario.radio.position_error_m
    if error_m is None:
        error_m = _AMONG_BUILDINGS_M if scenario.ground.buildings else 0.0
    copies = min(_MOST_ROWS // len(users), _MOST_COPIES)
    if not error_m or copies < 2 or scenario.ground.is_flat:
        return scenario
    first_turn = rng.random(len(users))
    places = [users.xy]
    for copy in range(copies - 1):
        angles = 2 * np.pi * (first_turn + copy / (copies - 1))
        places.append(displaced(scenario.ground, users.xy, error_m * np.column_stack([np.cos(angles), np.sin(angles)])))
    weight, demand_mbps = (np.tile(amounts / copies, copies) for amounts in (users.weight, users.demand_mbps))
    heads = None if users.heads is None else np.tile(users.heads / copies, copies)
    return replace(scenario, users=Users(np.vstack(places), weight, demand_mbps, heads=heads))


def place_chains(search: Search, best: Incumbent, sampler: SiteSampler) -> None:
    """A connected fleet, grown as in `relay_chains.py` along the links that a lattice of sites really has."""
    network = search.scenario.network
    assert network is not None
    height_m = min(sampler.height_m, network.range_m / 2)
    sites = sampler.lattice(_spacing_m(search, sampler, network), height_m, is_everywhere=True)
    # Where the gateway stands in a hollow, only the place right over it may see it.
    over_gateway = search.scenario.airspace.nearest_xy(network.gateway)
    sites = np.vstack([search.scenario.airspace.heights.place(over_gateway, height_m), sites])
    links = _links(search, sampler, network, sites)
    hears_gateway = network.spans_m(sites, network.gateway).min(axis=1, initial=np.inf) <= network.range_m
    choice = choice_among(search, sampler.covers(sites), sampler.users)
    randomness = 0.0
    while not randomness or (left_s(search) > best.took_s and not best.is_proven):
        best.offer(_grow(search, choice, links, hears_gateway if len(network.gateway) else None, randomness))
        randomness = 0.5


def _spacing_m(search: Search, sampler: SiteSampler, network: Network) -> float:
    scenario = search.scenario
    area_m2 = scenario.airspace.free.area
    pairs = max(_LINKS_SHARE * left_s(search) / sampler.path_s(network.range_m), 1.0)
    for_links_m = (area_m2 * min(math.pi * network.range_m**2, area_m2) / pairs) ** 0.25
    affordable_m = max(for_links_m, sampler.step_for(_SAMPLING_SHARE * left_s(search)))
    coarsest_m = min(network.range_m / _LEAST_STEPS_PER_RANGE, sampler.step_for(0.0))
    return max(min(affordable_m, coarsest_m), math.sqrt(area_m2 / _MOST_SITES), scenario.min_separation_m)


def _links(search: Search, sampler: SiteSampler, network: Network, sites: Floats) -> sparse.csr_matrix:
    parts = []
    for first in range(0, len(sites), _ROWS_AT_ONCE):
        some = sites[first : first + _ROWS_AT_ONCE]
        gaps = gaps_m(some, sites)
        is_linked = (network.spans_m(some, sites) <= network.range_m) & (gaps >= search.scenario.min_separation_m)
        parts.append(sparse.csr_matrix(is_linked, dtype=float))
        charge(search, 6e-8 * gaps.size + sampler.path_s(network.range_m) * (gaps <= network.range_m).sum())
    return sparse.vstack(parts, format="csr")


def _grow(
    search: Search, choice: SiteChoice, links: sparse.csr_matrix, hears_gateway: Bools | None, randomness: float
) -> Floats:
    """Take the site that serves most for the UAVs it costs. `randomness` above 0 makes each plan different."""
    rng, count, sites = search.rng, search.scenario.count, choice.covers.points
    hop_exponent = 1 + randomness * rng.uniform(-1.5, 1)
    noise = np.exp(randomness * rng.random() * rng.normal(size=len(sites)) / 3)
    choice.become([])
    is_next = np.ones(len(sites), dtype=bool) if hears_gateway is None else hears_gateway.copy()
    while len(choice.sites) < count and is_next.any():
        hops, before = _hops(links, choice.gains, is_next, count)
        charge(search, 3e-4 + 3e-8 * links.nnz)
        worths = np.where(hops <= count - len(choice.sites), choice.gains * noise / hops**hop_exponent, 0.0)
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
