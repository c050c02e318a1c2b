"""How long a vehicle stays for the backhaul's sake. Relays that wait for each other cannot do so for ever."""

import math
from collections.abc import Sequence

from uav_placement.fleet.dispatch.traffic.ledger import Ledger
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.routes import is_landing
from uav_placement.model.arrays import Point3

_LONG_WAY_M = 100.0
_HOLD_S = 45.0  # while nobody is on the way who could take its links over
_HOLD_LONGER_S = 135.0  # for a short way, which gains little, and for a detour, which a free way may yet spare


class ChainHolds:
    def __init__(self, ledger: Ledger, relays: Relays) -> None:
        self._ledger, self._relays = ledger, relays
        self._goals: dict[str, Point3] = {}  # that each has waited for since its `relaying_since`

    def holds(self, name: str, route: Sequence[Point3], goal: Point3) -> bool:
        """Whether it must not fly this route yet."""
        if self._relays.allows(name, route):
            return False
        flight, time_s = self._ledger.flights[name], self._ledger.time_s
        is_new_goal = math.dist(self._goals.get(name, goal), goal) > _LONG_WAY_M
        if flight.relaying_since is None or is_new_goal or self._is_anyone_helped():
            flight.relaying_since, self._goals[name] = time_s, goal
        straight = [route[0], goal]
        may_be_spared = math.dist(*straight) < _LONG_WAY_M or self._relays.allows(name, straight)
        return time_s - flight.relaying_since < (_HOLD_LONGER_S if may_be_spared else _HOLD_S)

    def _is_anyone_helped(self) -> bool:
        """Relays go in turn, so help for one that waits is help for all."""
        flights = self._ledger.flights
        return any(self._is_help_coming(name) for name in flights if flights[name].relaying_since is not None)

    def _is_help_coming(self, relay: str) -> bool:
        """Whether another vehicle is on a long way to somewhere within its reach."""
        states, network = self._ledger.states, self._relays.network
        position = states[relay].position
        if network is None or position is None:
            return False
        for name, state in states.items():
            goal = self._ledger.flights[name].heading_for
            if name == relay or not (goal and state.position and state.waypoints) or is_landing(goal):
                continue
            if math.dist(goal, position) < network.range_m and math.dist(goal, state.position) > _LONG_WAY_M:
                return True
        return False
