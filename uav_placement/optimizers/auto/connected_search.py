"""For a backhaul, once the sites are chosen: better connected plans, and a bound that knows of the links."""

import math

import numpy as np
from numpy.typing import NDArray

from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.users import Users
from uav_placement.optimizers.auto.annealing import SiteChoice
from uav_placement.optimizers.auto.bounds.connected import bound_connected, can_bound_connected
from uav_placement.optimizers.auto.budget import left_s, steps
from uav_placement.optimizers.auto.incumbent import Incumbent
from uav_placement.optimizers.auto.relay_chains import RelayChains
from uav_placement.optimizers.search import Search

PLANS = 24
_CULLED, _CULLINGS = 3, 24
_HOT, _COLD = 0.33, 0.05  # in units of the chance variation of a cell's weight
_TRIES, _SCORED = 32, 8  # places for a move, and how many of the legal ones are scored
_NEAR_SHARE = 0.5
_DRAWS = 2048  # sets of tries, drawn once
_INSIDE = 1 - 2e-5

Places = NDArray[np.complex64]

_MOST_UAVS, _MOST_USERS = 20, 3000  # for annealing; with more, gradients gain faster
_LEAST_S, _LEAST_S_PER_UAV = 1.5, 0.25  # likewise with less
_LEAST_MOVES, _MOST_MOVES = 100, 1000  # for each UAV, in one run


class ConnectedAnnealing:
    """Annealing for a connected fleet: a lifted UAV is set down only where it joins all the others again.

    Many plans cool side by side, and now and then copies of the best take the place of the worst. Good links are taut,
    so the places that are tried lie close to the old one, or nearly a full range from another node. Places are complex
    numbers, relative to the users' middle, which keeps single precision accurate enough.

    All UAVs fly at height `z`. Arrays have a row for each plan.
    """

    def __init__(self, search: Search, users: Users, z: float, reach_m: float) -> None:
        scenario, rng, count = search.scenario, search.rng, search.scenario.count
        assert scenario.network is not None
        self._search, self._scenario, self._z, self._reach_m = search, scenario, z, reach_m * _INSIDE
        self._middle, self._weights = users.xy.mean(axis=0), (users.weight / users.weight.mean()).astype(np.float32)
        xy = users.xy - self._middle
        self._user_terms = np.vstack([2 * xy.T, -np.square(xy).sum(axis=1)]).astype(np.float32)

        gateway, range_m = scenario.network.gateway, scenario.network.range_m * _INSIDE
        self._gateway = self._places(gateway)
        # For each node, the gateway last, how far over the ground a UAV can link to it.
        to_gateway_m = np.sqrt(np.maximum(range_m**2 - (z - gateway[:, 2]) ** 2, 0))
        self._ranges_m = np.r_[np.full(count, range_m), to_gateway_m].astype(np.float32)

        # A try is a step from a hub, which is the UAV itself where that is negative. The first is to stay.
        shape = (_DRAWS, _TRIES)
        is_near = rng.random(shape) < _NEAR_SHARE
        self._hubs = np.where(is_near, -1, rng.integers(len(self._ranges_m), size=shape))
        spokes_m = self._ranges_m[self._hubs] * (_INSIDE - 0.3 * rng.random(shape) ** 4)
        lengths_m = np.where(is_near, reach_m * 10 ** rng.uniform(-1.8, -0.3, shape), spokes_m)
        self._steps_m = (lengths_m * np.exp(2j * np.pi * rng.random(shape))).astype(np.complex64)
        self._hubs[:, 0], self._steps_m[:, 0] = -1, 0
        self.move_s = 1.7e-4 + 1.6e-5 * count + 3.5e-7 * len(users) + 1.5e-4 * (not scenario.airspace.is_box)

    def anneal(self, starts: list[Floats], most_moves: int) -> Floats:
        """The best plan on the way from connected ones. UAVs that a start lacks begin on top of its others."""
        rng, count, plans = self._search.rng, self._scenario.count, np.arange(PLANS)
        nodes = np.array([np.r_[np.resize(self._places(start), count), self._gateway] for start in starts])
        nodes = nodes[plans % len(starts)]
        reached = self._reached(nodes[:, :count])
        cell_weight = (reached.any(axis=1) @ self._weights).max() / count
        variation = math.sqrt(cell_weight * np.square(self._weights).mean())
        best_value, best_nodes, cullings = 0.0, nodes[0].copy(), 0
        for progress in steps(self._search, self.move_s, most_moves):
            uav = int(rng.integers(count))
            places, is_legal = self._tries(nodes, uav)
            reached[:, uav] = False
            waiting = self._weights * ~reached.any(axis=1)
            reaches = self._reached(places)
            gains = (reaches.astype(np.float32) @ waiting[:, :, None])[:, :, 0]
            luck = variation * _HOT * (_COLD / _HOT) ** progress * rng.gumbel(size=gains.shape)
            chosen = np.where(is_legal, gains + luck, -np.inf).argmax(axis=1)
            nodes[:, uav], reached[:, uav] = places[plans, chosen], reaches[plans, chosen]

            values = (self._weights.sum() - waiting.sum(axis=1) + gains[plans, chosen]) * is_legal[plans, chosen]
            if values.max() > best_value:
                best_value, best_nodes = values.max(), nodes[values.argmax()].copy()
            if progress * _CULLINGS > cullings + 1:
                ranked, cullings = values.argsort(kind="stable"), cullings + 1
                for each in (nodes, reached):
                    each[ranked[:_CULLED]] = each[ranked[-_CULLED:]]
        return np.column_stack([self._xy(best_nodes[:count]), np.full(count, self._z)])

    def _tries(self, nodes: Places, uav: int) -> tuple[Places, Bools]:
        """Places for this UAV, and which are legal while the others stay. With no legal one, the first is its own."""
        scenario, plans = self._scenario, np.arange(PLANS)[:, None]
        draws = self._search.rng.integers(_DRAWS, size=PLANS)
        hubs = self._hubs[draws]
        places = nodes[plans, np.where(hubs < 0, uav, hubs)] + self._steps_m[draws]
        gaps_m = abs(nodes[:, :, None] - places[:, None])
        gaps_m[:, uav] = np.inf
        ways = self._together(nodes, uav) @ (gaps_m <= self._ranges_m[:, None]).astype(np.float32)
        ways[:, uav] = 1
        is_legal = (ways.min(axis=1) > 0) & scenario.airspace.contains_xy(self._xy(places))
        is_legal &= gaps_m[:, : scenario.count].min(axis=1) >= scenario.min_separation_m
        scored = np.argsort(~is_legal, axis=1, kind="stable")[:, :_SCORED]
        return places[plans, scored], is_legal[plans, scored]

    def _together(self, nodes: Places, uav: int) -> NDArray[np.float32]:
        """Above 0 for each two nodes that are in one group without this UAV."""
        is_linked = abs(nodes[:, :, None] - nodes[:, None]) <= np.minimum(self._ranges_m[:, None], self._ranges_m)
        is_linked[:, uav] = is_linked[:, :, uav] = False
        together = is_linked.astype(np.float32)
        for _ in range(max(len(self._ranges_m) - 3, 0).bit_length()):
            together = np.minimum(together @ together, 1)
        return together

    def _reached(self, places: Places) -> Bools:
        """By plan, place and user."""
        terms = np.stack([places.real, places.imag, np.ones_like(places.real)], axis=-1)
        return np.asarray(terms @ self._user_terms >= (np.square(abs(places)) - self._reach_m**2)[:, :, None])

    def _places(self, positions: Floats) -> Places:
        return np.asarray((positions[:, :2] - self._middle) @ (1, 1j), dtype=np.complex64)

    def _xy(self, places: Places) -> Floats:
        return np.asarray(np.stack([places.real, places.imag], axis=-1) + self._middle)


class ConnectedSearch:
    """`is_plain` says that but for the backhaul, a plan would be no more than a choice of circles."""

    def __init__(self, search: Search, best: Incumbent, users: Users, z: float, reach_m: float, is_plain: bool) -> None:
        self._search, self._best, self._users, self._z, self._reach_m = search, best, users, z, reach_m
        self.relays, count = RelayChains(search), search.scenario.count
        is_small = count <= _MOST_UAVS and len(users) <= _MOST_USERS
        # Annealing keeps one height, which is no good if the climb from the gateway uses up much of a link.
        is_level = self.relays.range_m >= 2 * z
        has_time = left_s(search) >= max(_LEAST_S, _LEAST_S_PER_UAV * count)
        self.can_anneal = is_plain and is_small and is_level and has_time

    def improve(self, choice: SiteChoice) -> None:
        search, best = self._search, self._best
        if self.can_anneal:
            with search.portion(0.25 if can_bound_connected(search, best, self._users) else 0.5):
                self._anneal(choice)
        else:
            with search.portion(0.25):
                self._grow(choice)
        # Where other limits bind too, the plan needs its time and the links explain less of the gap.
        with search.portion(0.95 if self.can_anneal else 0.3):
            if can_bound_connected(search, best, self._users):
                bound_connected(search, best, self._users, self._reach_m)

    def _grow(self, choice: SiteChoice) -> None:
        for _ in steps(self._search, 0.0):
            self._best.offer(self.relays.grow(choice, self._z, randomness=0.5))
            if self._best.is_proven:
                return

    def _anneal(self, choice: SiteChoice) -> None:
        search, best, count = self._search, self._best, self._search.scenario.count
        annealing = ConnectedAnnealing(search, self._users, self._z, self._reach_m)
        while not best.is_proven:
            grown = [self.relays.grow(choice, self._z, randomness=0.5) for _ in range(PLANS - 1)]
            starts = [plan for plan in (best.positions, *grown) if len(plan)]
            if not starts:
                return
            best.offer(annealing.anneal(starts, _MOST_MOVES * count))
            if left_s(search) < _LEAST_MOVES * count * annealing.move_s:
                return
