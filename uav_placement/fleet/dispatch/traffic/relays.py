"""Make before break: a vehicle moves only while those behind it stay on the backhaul."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from uav_placement.fleet.dispatch.chain import Chain
from uav_placement.fleet.routes import is_landing
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.radio.backhaul import Network


class Relays:
    """The backhaul as it is in the air. Without one, nobody is needed and all is allowed."""

    def __init__(self, network: Network | None) -> None:
        self.network = network
        self._routes: dict[str, Sequence[Point3]] = {}
        self._chain: Chain | None = None

    def observe(self, states: Mapping[str, VehicleState], pending: Mapping[str, Sequence[Point3]]) -> None:
        """`pending` are routes that vehicles may have been given."""
        self._routes, self._chain = {}, None
        for name, state in states.items() if self.network else ():
            is_ours = state.phase in (Phase.FLYING, Phase.HOLDING) and not state.uncertainty_m
            if state.position and state.airborne and is_ours:
                route = (state.position, *state.waypoints, *pending[name])
                if not is_landing(route[-1]):
                    self._routes[name] = route

    def reroute(self, name: str, route: Sequence[Point3]) -> None:
        if name in self._routes and route:
            self._routes[name] = route
            if self._chain:
                self._chain.reroute(self._row(name), route)

    def is_needed(self, name: str) -> bool:
        return name in self._routes and bool(self._linked().dependants(self._row(name)).any())

    def allows(self, name: str, route: Sequence[Point3]) -> bool:
        """Whether the others stay connected. On a short hop, it also waits until it will be connected at the end."""
        if name not in self._routes:
            return True
        assert self.network
        chain, row, points = self._linked(), self._row(name), np.array([route])
        keeps_others = chain.judge(row, points)[0][0]
        is_short = not is_landing(route[-1]) and math.dist(route[0], route[-1]) < self.network.range_m / 2
        goes_dark = is_short and chain.connected()[row] and not chain.judge(row, points[:, -1:])[1][0]
        return bool(keeps_others and not goes_dark)

    def lost_links(self, station: Point3, places: Sequence[Point3], stations: Sequence[Point3]) -> list[int]:
        """For each place, how many of a station's links to the others and the gateway it lacks."""
        if self.network is None:
            return [0] * len(places)
        ends = np.vstack([stations, self.network.gateway])
        is_linked = self.network.spans_m(np.array([station, *places]), ends) <= self.network.range_m
        return list((is_linked[0] & ~is_linked[1:]).sum(axis=1))

    def _row(self, name: str) -> int:
        return list(self._routes).index(name)

    def _linked(self) -> Chain:
        assert self.network
        self._chain = self._chain or Chain(self.network, list(self._routes.values()), self.network.range_m)
        return self._chain
