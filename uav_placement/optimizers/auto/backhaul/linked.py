"""For a backhaul, once the sites are chosen: better connected plans, and a bound that knows of the links."""

from uav_placement.model.users import Users
from uav_placement.optimizers.auto.annealing import Choice
from uav_placement.optimizers.auto.backhaul.relays import Relays
from uav_placement.optimizers.auto.backhaul.tethered import PLANS, Tethered
from uav_placement.optimizers.auto.best import Best
from uav_placement.optimizers.auto.bounds.connected import bound_connected, can_bound_connected
from uav_placement.optimizers.auto.budget import left_s, steps
from uav_placement.optimizers.search import Search

_MOST_UAVS, _MOST_USERS = 20, 3000  # for annealing; with more, gradients gain faster
_LEAST_S, _LEAST_S_PER_UAV = 1.5, 0.25  # likewise with less
_LEAST_MOVES, _MOST_MOVES = 100, 1000  # for each UAV, in one run


class Linked:
    """`is_plain` says that but for the backhaul, a plan would be no more than a choice of circles."""

    def __init__(self, search: Search, best: Best, users: Users, z: float, reach_m: float, is_plain: bool) -> None:
        self._search, self._best, self._users, self._z, self._reach_m = search, best, users, z, reach_m
        self.relays, count = Relays(search), search.scenario.count
        is_small = count <= _MOST_UAVS and len(users) <= _MOST_USERS
        # Annealing keeps one height, which is no good if the climb from the gateway uses up much of a link.
        is_level = self.relays.range_m >= 2 * z
        has_time = left_s(search) >= max(_LEAST_S, _LEAST_S_PER_UAV * count)
        self.can_anneal = is_plain and is_small and is_level and has_time

    def improve(self, choice: Choice) -> None:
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

    def _grow(self, choice: Choice) -> None:
        for _ in steps(self._search, 0.0):
            self._best.offer(self.relays.grow(choice, self._z, rashness=0.5))
            if self._best.is_proven:
                return

    def _anneal(self, choice: Choice) -> None:
        search, best, count = self._search, self._best, self._search.scenario.count
        tethered = Tethered(search, self._users, self._z, self._reach_m)
        while not best.is_proven:
            grown = [self.relays.grow(choice, self._z, rashness=0.5) for _ in range(PLANS - 1)]
            starts = [plan for plan in (best.positions, *grown) if len(plan)]
            if not starts:
                return
            best.offer(tethered.anneal(starts, _MOST_MOVES * count))
            if left_s(search) < _LEAST_MOVES * count * tethered.move_s:
                return
