"""Landing slots, handed out backwards from each battery's end, so that a queue eats no reserve."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from uav_placement.fleet.state import VehicleState

_SHARED_SLOT_S, _OWN_SLOT_S = 60.0, 22.0  # between landings, on pads too close to use together and on others
_PADS_FOR_ONE_WAY_IN = 13


def landing_deadlines_s(flying: Sequence[VehicleState], clearance_m: float) -> dict[str, float]:
    """For vehicles with a home, the flight time within which each must be down."""
    last_first = sorted(flying, key=lambda state: -(state.endurance_s or 0.0))
    pads = np.array([state.home for state in last_first]).reshape(-1, 3)[:, :2]
    is_shared = (cdist(pads, pads) < clearance_m).sum(axis=1) > 1
    # A wide field of pads has many ways in, which are used side by side.
    own_slot_s = _OWN_SLOT_S / max(len(pads) / _PADS_FOR_ONE_WAY_IN, 1.0)
    deadlines_s: dict[str, float] = {}
    lands_in_s = math.inf
    for state, shares in zip(last_first, is_shared, strict=True):
        lands_in_s = min(state.endurance_s or 0.0, lands_in_s - (_SHARED_SLOT_S if shares else own_slot_s))
        deadlines_s[state.name] = lands_in_s
    return deadlines_s
