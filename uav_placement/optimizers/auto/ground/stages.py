"""The stages of a plan over real ground. It proves no bound."""

from dataclasses import replace

from uav_placement.model.radio.link import SharedLink
from uav_placement.optimizers.auto import smooth
from uav_placement.optimizers.auto.best import Best
from uav_placement.optimizers.auto.finish import drop_idle, polish
from uav_placement.optimizers.auto.ground import shadows
from uav_placement.optimizers.auto.ground.doubt import with_position_error
from uav_placement.optimizers.search import Search


def maximise_over_ground(search: Search, best: Best) -> None:
    """Searches for users who may be a little off, and leaves the plan in `best` as scored for the real ones."""
    cautious = replace(search, scenario=with_position_error(search.scenario, search.rng), history=[])
    found = Best(cautious)
    scenario, weights = cautious.scenario, cautious.scenario.objective
    if search.warm_start is not None:
        found.offer(search.warm_start)
    if link := scenario.radio.model.shared:
        with cautious.portion(0.3):
            _start_from_flat_ground(cautious, found, link)
    else:
        needs_polish = scenario.backhaul or weights.rate or weights.energy
        with cautious.portion(0.65 if needs_polish else 0.97):
            shadows.place(cautious, found)
        if weights.energy:
            drop_idle(cautious, found)
    if not found.is_proven:
        polish(cautious, found)
    search.evaluations = cautious.evaluations
    search.history += cautious.history
    best.offer(found.positions)
    best.left_out = found.left_out


def _start_from_flat_ground(search: Search, best: Best, link: SharedLink) -> None:
    """Gradients know no shadows, but they space the fleet well against interference."""
    scenario, ground = search.scenario, search.scenario.ground
    flat = replace(scenario, airspace=scenario.airspace.flattened(), starts=None)
    warm_start = None if search.warm_start is None else ground.to_agl(search.warm_start)
    flat_search = replace(search, scenario=flat, warm_start=warm_start, history=[])
    flat_best = Best(flat_search)
    smooth.place_under_interference(flat_search, flat_best, link)
    search.evaluations = flat_search.evaluations
    best.offer(scenario.airspace.heights.clip(ground.to_z(flat_best.positions)))
