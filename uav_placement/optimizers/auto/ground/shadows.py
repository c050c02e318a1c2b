"""Placement among hills and buildings, where no circle says who is covered.

Anneal among the sites of a lattice, then let each UAV look round itself in ever smaller steps. The places that it finds
join the lattice, and the next round starts afresh.
"""

from dataclasses import replace

import numpy as np

from uav_placement.optimizers.auto.annealing import Choice, choice_among
from uav_placement.optimizers.auto.best import Best
from uav_placement.optimizers.auto.budget import left_s
from uav_placement.optimizers.auto.covers import Covers
from uav_placement.optimizers.auto.ground.chains import place_chains
from uav_placement.optimizers.auto.ground.survey import Survey
from uav_placement.optimizers.search import Search

_LATTICE_SHARE = 0.2  # of the time
_MOVES, _MOVES_NEARBY = 300, 6  # for each UAV, in one round of annealing
_SPREADS = (0.8, 0.5, 0.3, 0.2, 0.1)  # in steps of the lattice
_TRIED_NEARBY = 14


def place(search: Search, best: Best) -> None:
    scenario = search.scenario
    survey = Survey(search, replace(scenario.users, ids=None).subset(scenario.users.weight > 0))
    with search.portion(0.25 if scenario.backhaul else 1.0):
        _place_freely(search, best, survey)
    if scenario.backhaul and not best.is_proven:
        place_chains(search, best, survey)


def _place_freely(search: Search, best: Best, survey: Survey) -> None:
    """With no thought for the backhaul."""
    count = search.scenario.count
    step_m = survey.step_for(_LATTICE_SHARE * left_s(search))
    pool = survey.covers(np.vstack([best.positions, survey.lattice(step_m, survey.height_m)]))
    sites, most = list(range(len(best.positions))), -np.inf
    enough = survey.users.total_weight * (1 - 1e-12)
    is_first = True
    while is_first or (left_s(search) > 2 * best.took_s and most < enough):
        choice = choice_among(search, pool, survey.users)
        choice.become(sites)
        choice.fill(search, count)
        if not choice.sites:
            return
        with search.portion(0.5):
            cooled = choice.anneal(search, count, enough, _MOVES * count)
        # The best set would be the same in every round, and only those near it would ever be improved.
        nearby = _look_around(search, survey, pool.subset(np.array(choice.sites if is_first else cooled)), step_m)
        found = nearby.covers.subset(np.array(nearby.sites, dtype=int))
        if choice.value > max(most, nearby.value):
            most, sites = choice.value, choice.sites
            best.offer(pool.points[sites])
        elif nearby.value > most:
            most, sites = nearby.value, list(range(len(pool.points), len(pool.points) + len(found.points)))
            best.offer(found.points)
        pool, is_first = pool.joined(found), False


def _look_around(search: Search, survey: Survey, current: Covers, step_m: float) -> Choice:
    count, enough = search.scenario.count, survey.users.total_weight * (1 - 1e-12)
    choice = choice_among(search, current, survey.users)
    choice.become(list(range(len(current.points))))
    for spread in _SPREADS:
        if not left_s(search) or choice.value >= enough or not choice.sites:
            break
        current = choice.covers.subset(np.array(choice.sites))
        tried = survey.covers(survey.around(current.points, spread * step_m, _TRIED_NEARBY))
        choice = choice_among(search, current.joined(tried), survey.users)
        choice.become(list(range(len(current.points))))
        choice.anneal(search, count, enough, _MOVES_NEARBY * count, heat=0.0)
    return choice
