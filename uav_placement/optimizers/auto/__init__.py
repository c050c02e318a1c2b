"""The default planner. It uses the shape of the problem, and proves how far from the best possible it may be.

`disk_cover` chooses among sites where every UAV has a fixed reach, and `bounds` holds its proofs. `gradient_ascent` is
for UAVs that depend on each other. `mesh_front` trades UAVs against dissatisfaction for a mesh. `local_search` comes
last. Among hills and buildings, or on a link whose reach has holes, `terrain_search` takes the place of them all. All
those plan for mean signal, and under scatter `expected_search` starts from their plan. `spare_margin` keeps it from
giving anybody up. With vehicles of several kinds, towers or several gateways, `mixed` does the search.
"""

from dataclasses import replace

from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.auto import disk_cover, gradient_ascent
from uav_placement.optimizers.auto.binding_limits import binding_limits
from uav_placement.optimizers.auto.bounds.expected import expected_bound
from uav_placement.optimizers.auto.bounds.lagrangian import capacity_bound
from uav_placement.optimizers.auto.budget import left_s
from uav_placement.optimizers.auto.expected_search import maximise_expected
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.auto.local_search import drop_idle, join_full_uavs, polish, widen_margins
from uav_placement.optimizers.auto.mesh_front import MOST_MESH_USERS, mesh_front
from uav_placement.optimizers.auto.mixed import plan_mixed
from uav_placement.optimizers.auto.spare_margin import maximise_for_everybody, spares_everybody
from uav_placement.optimizers.auto.terrain_search import maximise_among_steps, maximise_over_ground
from uav_placement.optimizers.crews import GATEWAYS, KINDS, TOWERS, is_mixed
from uav_placement.optimizers.pareto import PickOptions, pick
from uav_placement.optimizers.repair import legalize
from uav_placement.optimizers.search import History, Optimizer, Search, Solution

MOST_UAVS = 500
_MEAN_SIGNAL_SHARES = (0.25, 0.5)  # of the time, without a backhaul and with one
_LEAST_TIME_FOR_A_BOUND_S = 0.45
_AS_GOOD_AS_FULL = 0.002
_NO_FRONT = ("max_uavs and max_dissatisfaction pick from a front of wifi plans that serve everybody; there is none",)


def run(search: Search, options: PickOptions) -> Solution:
    scenario = search.scenario
    if scenario.count > MOST_UAVS:
        raise InputError(f"{scenario.count:,} UAVs are too many: auto takes at most {MOST_UAVS}; lower fleet.count")
    has_wish = options.max_uavs is not None or options.max_dissatisfaction is not None
    if is_mixed(scenario):
        solution = plan_mixed(search, lambda alike: run(alike, PickOptions()))
        return replace(solution, notes=solution.notes + _NO_FRONT * has_wish)
    if scenario.radio.model.shared or not (scenario.radio.deviation_db or scenario.radio_map):
        return _solved_as(search, scenario.in_pieces(), options, search.history)
    with search.portion(0.9 if has_wish else _MEAN_SIGNAL_SHARES[bool(scenario.backhaul)]):
        first = _solved_as(search, replace(scenario.at_mean_signal(), radio_map=None).in_pieces(), options, [])
    bound = None if scenario.radio_map else first.upper_bound
    if has_wish and first.front:
        return replace(first, upper_bound=bound)
    with search.portion(0.97):
        best, expected_most = _under_scatter(search, first.positions)
    limits = binding_limits(best)
    notes = tuple(note for note in first.notes if note not in first.limit_notes and not first.front)
    notes += best.notes + limits
    bound = None if bound is None else max(bound, best.evaluation.coverage)
    return Solution(best.positions, bound, notes, first.front, {}, best.evaluation, limits, expected_most)


def _solved_as(search: Search, scenario: Scenario, options: PickOptions, history: History) -> Solution:
    """Spends the search's budget on this version of its problem."""
    stand_in = replace(search, scenario=scenario, history=history)
    solution = _solve(stand_in, options)
    search.evaluations = stand_in.evaluations
    return solution if scenario is search.scenario else replace(solution, evaluation=None)


def _under_scatter(search: Search, start: Floats) -> tuple[Incumbent, float | None]:
    """The plan, and the bound on expected coverage if there is one."""
    scenario, weights, radio = search.scenario, search.scenario.objective, search.scenario.radio
    best = Incumbent(search)
    starts = [start] if search.warm_start is None else [start, legalize(scenario, search.warm_start)[0]]
    best.offer(start)
    covers_all = best.evaluation.coverage >= 1 - 1e-9
    if search.warm_start is not None:
        best.offer(search.warm_start)
        covers_all = covers_all or (not radio.capacity_mbps and spares_everybody(scenario, starts[1]))
    pooled = 1.0
    if radio.capacity_mbps:
        pooled = capacity_bound(scenario.users, scenario.count * radio.capacity_mbps) / scenario.users.total_weight
        join_full_uavs(search, best, radio.capacity_mbps)
        is_full = pooled < min(best.evaluation.expected_coverage * (1 + _AS_GOOD_AS_FULL), 1 - 1e-9)
        if is_full and not (weights.rate or weights.energy):
            return best, max(pooled, best.evaluation.expected_coverage)
    has_bound = scenario.is_open and left_s(search) > _LEAST_TIME_FOR_A_BOUND_S
    counts_more = weights.rate or weights.energy or weights.movement.max_energy_j or not radio.deviation_db
    with search.portion(0.55 if has_bound else 1.0):
        if not counts_more:
            with search.portion(0.5 if radio.capacity_mbps else 0.75 if scenario.backhaul else 1.0):
                if covers_all:
                    best.notes = maximise_for_everybody(search, best, starts)
                else:
                    maximise_expected(search, best)
        if counts_more or radio.capacity_mbps or scenario.backhaul:
            polish(search, best)
    bound = min(pooled, (expected_bound(search, best.positions) if has_bound else None) or 1.0)
    return best, max(bound, best.evaluation.expected_coverage) if bound < 1 else None


def _solve(search: Search, options: PickOptions) -> Solution:
    scenario = search.scenario
    best, weights = Incumbent(search), scenario.objective
    has_wish = options.max_uavs is not None or options.max_dissatisfaction is not None
    is_mesh = bool(scenario.radio.model.rate_steps_mbps) and len(scenario.users) <= MOST_MESH_USERS
    is_mesh &= scenario.ground.is_flat and not scenario.airspace.heights.floors
    is_mesh &= has_wish or not (weights.rate or weights.energy)
    with search.portion(0.97):
        if is_mesh:
            with search.portion(0.2):
                _maximise(search, best)
            if best.upper_bound >= 1 and (front := mesh_front(search, best)):
                positions, notes = pick(scenario, front, options.max_uavs, options.max_dissatisfaction)
                return Solution(positions, 1.0, notes, front)
        if not scenario.has_discs:
            maximise_over_ground(search, best)
        elif _is_best_height_barred(scenario):
            with search.portion(0.35):
                _maximise(search, best)  # its bound holds, since it takes every UAV to be at the best height
            if not best.is_proven:
                maximise_among_steps(search, best)
        else:
            _maximise(search, best)
        if scenario.radio.capacity_mbps and not scenario.radio.model.shared:
            join_full_uavs(search, best, scenario.radio.capacity_mbps)
    has_bound = scenario.has_discs and not scenario.radio.model.shared
    bound = max(best.upper_bound, best.evaluation.coverage) if has_bound else None
    limits = binding_limits(best)
    notes = best.notes + limits + _NO_FRONT * has_wish
    return Solution(best.positions, bound, notes, evaluation=best.evaluation, limit_notes=limits)


def _is_best_height_barred(scenario: Scenario) -> bool:
    """Anywhere over flat ground, for a link whose UAVs would all fly at that one height."""
    heights, link = scenario.airspace.heights, scenario.radio.model
    if heights.is_level or link.shared:
        return False
    z = link.alone.best_height(*heights.span_m)[0]
    return any(step.height_m > z for step in heights.floors) or any(step.height_m < z for step in heights.ceilings)


def _maximise(search: Search, best: Incumbent) -> None:
    scenario, warm_start = search.scenario, search.warm_start
    link, weights = scenario.radio.model, scenario.objective
    # The smooth model and the sites know nothing of these, so the polish needs more time.
    is_rough = (
        weights.rate or scenario.radio.capacity_mbps or scenario.backhaul or scenario.radio.min_coverage_probability
    )
    if not link.shared:
        if warm_start is not None:
            best.offer(warm_start)
        with search.portion(0.5 if weights.rate else 0.94):
            disk_cover.place(search, best, link.alone)
        if weights.energy:
            drop_idle(search, best)
        if not best.is_proven and (weights.rate or weights.energy or not disk_cover.is_plain(scenario)):
            with search.portion(0.9 if weights.rate or weights.energy else 0.7):
                polish(search, best)
        if not (weights.rate or weights.energy):
            widen_margins(search, best, link.alone)
        return
    # The gradients take power to fall with the squared distance, which is only a guess for a plug-in's loss.
    with search.portion(0.3 if not link.has_environment else 0.7 if is_rough else 0.95):
        gradient_ascent.place_under_interference(search, best, link.shared)
    if not best.is_proven and left_s(search):
        polish(search, best)


OPTIMIZER = Optimizer(run, PickOptions, time_limit_s=1.0, splits_rows=True, knows=(KINDS, TOWERS, GATEWAYS))
