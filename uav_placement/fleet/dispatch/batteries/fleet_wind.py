"""The wind that the whole fleet plans for."""

import math
from collections.abc import Iterable

from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.state import VehicleState
from uav_placement.fleet.wind_cost import winds_to_plan_for
from uav_placement.model.wind import CALM

_MARKED_RISE_M_S, _MARKED_CHANGE_M_S = 0.5, 1.5


class FleetWind:
    """`winds` holds the mission's wind and the vehicles' estimate. It changes only when that has changed markedly."""

    def __init__(self, fleet: FleetSettings) -> None:
        self._fleet = fleet
        self._estimate = CALM
        self.winds = winds_to_plan_for(fleet)

    def observe(self, states: Iterable[VehicleState]) -> None:
        estimates = sorted((state.wind_m_s for state in states if state.wind_m_s), key=lambda wind: math.hypot(*wind))
        # The median, so that one bad estimator does not ground a fleet. Each vehicle also heeds its own.
        estimate = estimates[len(estimates) // 2] if estimates else CALM
        has_risen = math.hypot(*estimate) > math.hypot(*self._estimate) + _MARKED_RISE_M_S
        if has_risen or not estimates or math.dist(estimate, self._estimate) > _MARKED_CHANGE_M_S:
            self._estimate = estimate
            self.winds = winds_to_plan_for(self._fleet, estimate)
