"""Users' position error. A plan that serves someone through a gap between two houses loses them a few steps away."""

from dataclasses import replace

import numpy as np

from uav_placement.model.radio.paths import displaced
from uav_placement.model.scenario import Scenario
from uav_placement.model.users import Users

_AMONG_BUILDINGS_M = 5.0  # a phone's, in the open
_MOST_COPIES = 4
_MOST_ROWS = 4000  # a larger crowd is its own sample of the places where people may be


def with_position_error(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Each user as a few lighter ones: where they are said to be, and evenly round that place."""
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
    return replace(scenario, users=Users(np.vstack(places), weight, demand_mbps))
