"""Landing slots, handed out backwards from each battery's end, so that a queue eats no reserve."""

import math
from collections.abc import Sequence

from uav_placement.fleet.state import VehicleState

_SHARED_SLOT_S, _OWN_SLOT_S = 60.0, 22.0  # between landings, on pads too close to use together and on others


def landing_deadlines_s(flying: Sequence[VehicleState], clearance_m: float) -> dict[str, float]:
    """For vehicles with a home, the flight time within which each must be down."""
    homes = [state.home for state in flying if state.home]
    deadlines_s: dict[str, float] = {}
    lands_in_s = math.inf
    for state in sorted(flying, key=lambda state: -(state.endurance_s or 0.0)):
        assert state.home
        neighbours = sum(math.dist(state.home[:2], home[:2]) < clearance_m for home in homes) - 1
        lands_in_s = min(state.endurance_s or 0.0, lands_in_s - (_SHARED_SLOT_S if neighbours else _OWN_SLOT_S))
        deadlines_s[state.name] = lands_in_s
    return deadlines_s
