"""Which steps of a long simulation can be left out, because nothing would happen in them."""

import math
from collections.abc import Sequence

from uav_placement.files.mission import Mission
from uav_placement.fleet.board import Assignment, Board
from uav_placement.fleet.state import Phase, VehicleState

_REST_S, _SHORT_REST_S = 15.0, 3.0
_LEAVES_SOON_S = 120.0  # from then on its battery is read more often
_PLANNER_PERIOD_S, _IDLE_PLANNER_PERIOD_S = 10.0, 20.0
_SETTLING_S = 3.0
_STILL_M_S = 0.01


class Pacing:
    """A vehicle that hovers or stands with nothing to do takes one longer step in place of several.

    The planner steps when a vehicle has news, and otherwise every few seconds. Whatever moves is still flown and
    measured at every step. Nothing is left out near a fault or an aircraft, or before `exact_for_s`.
    """

    def __init__(self, mission: Mission, exact_for_s: float) -> None:
        self._faults, self._exact_for_s = mission.faults, exact_for_s
        names = [vehicle.name for vehicle in mission.fleet.roster]
        self._rests_until_s, self._stirred_s = dict.fromkeys(names, 0.0), dict.fromkeys(names, 0.0)
        self._planned_s = self._busy_s = -math.inf
        self._news: list[object] = []

    def begin(self, time_s: float, is_busy: bool) -> None:
        """Before each step. `is_busy` asks for every step, now and for a moment after."""
        is_near_a_fault = any(
            fault.time_s - _SETTLING_S <= time_s and not fault.is_over(time_s - _SETTLING_S) for fault in self._faults
        )
        if is_busy or is_near_a_fault or time_s < self._exact_for_s:
            self._busy_s = time_s

    def rests(self, time_s: float, name: str) -> bool:
        return time_s < self._rests_until_s[name] and self._is_calm(time_s)

    def stir(self, time_s: float, name: str) -> None:
        self._stirred_s[name] = self._rests_until_s[name] = time_s

    def note(self, time_s: float, state: VehicleState, board: Board) -> None:
        """After a vehicle's step."""
        is_idle = state.phase in (Phase.FLYING, Phase.READY) or (state.phase is Phase.WAITING and not state.can_start)
        has_work = state.waypoints or state.alarms or state.wants_home or math.hypot(*state.velocity) > _STILL_M_S
        if has_work or not is_idle:
            self.stir(time_s, state.name)
        elif time_s - self._stirred_s[state.name] >= _SETTLING_S:
            leaves_in_s = board.assignments.get(state.name, Assignment()).leaves_in_s
            has_time = state.phase is not Phase.WAITING and (leaves_in_s is None or leaves_in_s > _LEAVES_SOON_S)
            self._rests_until_s[state.name] = time_s + (_REST_S if has_time else _SHORT_REST_S)

    def is_planners_turn(self, time_s: float, states: Sequence[VehicleState]) -> bool:
        news: list[object] = [
            (
                each.phase,
                each.route_id,
                bool(each.waypoints),
                each.wants_home,
                each.alarms,
                each.lost_link_id,
                len(each.lost_link_routes),
            )
            for each in states
        ]
        is_idle = time_s - max(self._stirred_s.values()) > _IDLE_PLANNER_PERIOD_S
        period_s = _IDLE_PLANNER_PERIOD_S if is_idle else _PLANNER_PERIOD_S
        if self._is_calm(time_s) and news == self._news and time_s - self._planned_s < period_s:
            return False
        self._planned_s, self._news = time_s, news
        return True

    def _is_calm(self, time_s: float) -> bool:
        return time_s - self._busy_s > _SETTLING_S
