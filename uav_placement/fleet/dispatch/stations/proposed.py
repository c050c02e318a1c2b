"""The stations that a plug-in policy or an outside node proposes, which take the place of replanning."""

import math
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import replace
from functools import partial
from itertools import count as counter

import numpy as np

from uav_placement.fleet.dispatch.batteries.reach import Usable
from uav_placement.fleet.dispatch.stations.replanning import Replanner
from uav_placement.fleet.dispatch.stations.staffing import Staffing
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.policies.advisers import Adviser
from uav_placement.fleet.policies.limits import (
    NOTABLE_MOVE_M,
    flyable,
    least_period_s,
    objection,
    station_vehicles,
)
from uav_placement.fleet.policy import Situation
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import Event, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.volumes import Volume
from uav_placement.optimizers.settings import PlannerSettings

_BETWEEN_TURNS_S = 60.0
_JUMP_M = 200.0  # also the detour from which a jump counts as turning a vehicle round


class ProposedStations(Replanner):
    """A station's number is its row. Once the adviser has failed, this is the replanner of `follow`.

    `scenario` has the mission's own limits.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleet: FleetSettings,
        settings: PlannerSettings,
        adviser: Adviser,
        executor: Executor | None,
        router: Router,
        events: list[Event],
    ) -> None:
        super().__init__(replace(scenario, airspace=router.airspace), fleet, settings, "static", executor, events)
        self._mission, self._adviser, self._router = scenario, adviser, router
        self._vehicles = station_vehicles(fleet)
        self._count = len(self._vehicles)
        # Until the first proposal, the rows have other numbers, so that it is shared out for the least travel.
        self._first_number, self._numbers = self._count, counter(2 * self._count)
        self._kinds = [self.staffing.kind_of(name) for name in self._vehicles]
        self.kinds = dict(enumerate(2 * self._kinds))
        self._proposed: dict[int, Point3] | None = None  # the newest proposal
        self._taken: dict[int, Point3] = {}  # the same, except for the jumps that must wait
        self._shown: dict[int, Point3] = {}  # the last that each row had in force
        self._turned_s: dict[int, float] = {}
        self._taken_s, self._is_uncounted = -math.inf, False
        self._fitted_to: tuple[object, ...] = ()
        self._told: set[str] = set()

    def is_behind(self, count: int) -> bool:
        return super().is_behind(count) if self._is_following else self._proposed is None and not self.stations

    def update(
        self,
        time_s: float,
        crew: Collection[str],
        hazards: Sequence[Volume],
        holders: Mapping[int, VehicleState],
        flying: Mapping[str, Point3],
        relaying: Collection[str],
    ) -> None:
        if not self._is_following:
            self._take_advice(time_s, crew, hazards, holders, flying)
        if self._adviser.is_replaced:
            if not self._is_following:
                self._policy, self._stations_count = "follow", len(self.stations)
            super().update(time_s, crew, hazards, holders, flying, relaying)

    @property
    def _is_following(self) -> bool:
        return self._policy == "follow"

    def _take_advice(
        self,
        time_s: float,
        crew: Collection[str],
        hazards: Sequence[Volume],
        holders: Mapping[int, VehicleState],
        flying: Mapping[str, Point3],
    ) -> None:
        if self._is_new("name"):
            self._events.append(Event(time_s, f"the stations come from the policy {self._adviser.log.name}"))
        by_row = {number % self._count: state for number, state in holders.items()}
        if self._proposed is None and not self._taken and flying:
            by_row = self._adopt(flying)
        look = partial(self._situation, time_s, by_row)
        stations = self._adviser.advise(time_s, look, self._events) if crew else None  # a fleet sent home has no crew
        if stations is not None:
            self._propose(stations)
        elif self._adviser.log.decisions > 2 and self._proposed is None and not self._taken and self._is_new("none"):
            text = f"{self._adviser.what} has given no stations yet, so no vehicle takes off"
            self._events.append(Event(time_s, text, warning=True))
        is_due = time_s - self._taken_s >= least_period_s(self._fleet)
        if self._proposed not in (None, self._taken) and (is_due or stations is not None):
            self._take_proposal(time_s, by_row)
        # Only a backhaul makes one station depend on whether the others have their vehicles.
        at_hand = set(crew) if self._scenario.network else set()
        hazard_round = time_s // self._fleet.replan_period_s if hazards else None
        facts = (self._taken, self._first_number, self._usable, self._shortage.most, at_hand, hazard_round)
        if facts != self._fitted_to:
            self._fitted_to = facts
            self._fit(time_s, self._clear_of_all(self._usable, hazards), at_hand, holders)

    def _adopt(self, flying: Mapping[str, Point3]) -> dict[int, VehicleState]:
        """After a restart, the vehicles keep their places until the policy has spoken. Returns them by their rows."""
        rows: dict[int, str] = {}
        for name in sorted(flying, key=lambda name: name not in self._vehicles):
            free = [row for row in range(self._count) if row not in rows]
            alike = [row for row in free if self._kinds[row] == self.staffing.kind_of(name)]
            if alike:
                rows[next((row for row in alike if self._vehicles[row] == name), alike[0])] = name
        self._taken = {row: flying[name] for row, name in sorted(rows.items())}
        self._shown = dict(self._taken)
        return {row: self.states[name] for row, name in rows.items()}

    def _situation(self, time_s: float, holders: Mapping[int, VehicleState]) -> Situation | None:
        if not self.forecast.users.total_weight:
            return None
        busy = {state.name for state in holders.values()}
        idle = sorted((name for name in self.states if name not in busy), key=lambda name: self.states[name].airborne)
        positions, batteries = [], []
        for row, own in enumerate(self._vehicles):
            alike = (name for name in idle if self.staffing.kind_of(name) == self._kinds[row])
            state = holders.get(row) or self.states[next(alike, own) if own in busy else own]
            pad = next(each.pad for each in self._fleet.roster if each.name == state.name)
            place = state.position if row in holders else state.home
            positions.append(place or self._scenario.ground.on_surface(pad))
            batteries.append(1.0 if state.battery is None else state.battery)
        scenario = self._mission.with_radios_of(self._scenario)
        return Situation(
            time_s,
            replace(scenario, users=deepcopy(self.forecast.users), airspace=self._router.limits),
            tuple(holders[row].name if row in holders else "" for row in range(self._count)),
            np.array(positions, dtype=float),
            np.array([self._shown.get(row, place) for row, place in enumerate(positions)], dtype=float),
            np.array(batteries, dtype=float),
            scenario.kinds_of(self._vehicles),
        )

    def _propose(self, proposed: dict[int, Point3]) -> None:
        if self._proposed is None:
            self._taken, self._first_number = proposed, 0
            self._shortage.keep_only(())
        self._proposed, self._is_uncounted, self._fitted_to = proposed, True, ()

    def _take_proposal(self, time_s: float, holders: Mapping[int, VehicleState]) -> None:
        """A vehicle that is turned round at every decision would serve nobody, and would hold up all the others."""
        assert self._proposed is not None
        taken = dict(self._proposed)
        for row in (row for row in range(self._count) if self._is_turn(row, holders.get(row))):
            if time_s - self._turned_s.get(row, -math.inf) >= _BETWEEN_TURNS_S:
                self._turned_s[row] = time_s
                continue
            taken.pop(row, None)
            taken |= {row: self._taken[row]} if row in self._taken else {}
            if self._is_new("turn"):
                text = f"{self._adviser.what} keeps changing its mind; a vehicle is turned round only once a minute"
                self._events.append(Event(time_s, text, warning=True))
        self._taken, self._taken_s = dict(sorted(taken.items())), time_s

    def _is_turn(self, row: int, holder: VehicleState | None) -> bool:
        """Whether the station comes or goes, or jumps back from where its vehicle is still heading."""
        assert self._proposed is not None
        old, new = self._taken.get(row), self._proposed.get(row)
        if old is None or new is None:
            return old != new
        if not (holder and holder.position and row in self._shown and math.dist(old, new) > _JUMP_M):
            return False
        at, goal = holder.position, self._shown[row]
        return math.dist(at, goal) + math.dist(goal, new) - math.dist(at, new) > _JUMP_M / 2

    def _fit(self, time_s: float, usable: Usable, at_hand: set[str], holders: Mapping[int, VehicleState]) -> None:
        """First to the limits, then to the packs, and then to the vehicles that are left for the backhaul."""
        wanted = {self._first_number + row: place for row, place in self._taken.items()}
        stations = fitted = self._flyable(usable, wanted, holders)
        self._tell_corrections(time_s, usable, wanted, fitted)
        self._shown |= {number % self._count: place for number, place in fitted.items()}
        if self._fleet.packs:
            self._shortage.move_to(fitted)
            self._shortage.release(time_s, len(self._with_packs(fitted).free_stations))
            stations = self._shortage.shed(time_s, self._with_packs(fitted), holders)
        if at_hand and stations:
            stations = self._flyable(usable.for_crew(at_hand), stations, holders)
            self._shown |= {number % self._count: place for number, place in stations.items()}
        if stations != self.stations:
            self.stations = stations

    def _flyable(self, usable: Usable, wanted: Mapping[int, Point3], staffed: Collection[int]) -> dict[int, Point3]:
        numbers = list(wanted)
        scenario = replace(self._scenario, starts=np.array(list(self.stations.values())) if self.stations else None)
        places = np.reshape(list(wanted.values()), (-1, 3))
        kinds = np.array([self.kinds[number] for number in numbers], dtype=int)
        rows = [row for row, number in enumerate(numbers) if number in staffed]
        return {numbers[row]: place for row, place in flyable(scenario, usable, places, kinds, rows).items()}

    def _with_packs(self, stations: Mapping[int, Point3]) -> Staffing:
        kept = {number: place for number, place in stations.items() if number not in self._shortage.stations}
        return Staffing(self._fresh_staffing().scenario, kept, self.kinds)

    def _tell_corrections(
        self, time_s: float, usable: Usable, wanted: Mapping[int, Point3], fitted: Mapping[int, Point3]
    ) -> None:
        """Each reason once, and after that only how many decisions it has been."""
        moves_m = {row: math.dist(at, fitted[row]) if row in fitted else math.inf for row, at in wanted.items()}
        changed = [row for row, move_m in moves_m.items() if move_m > NOTABLE_MOVE_M and self._proposed]
        log, what = self._adviser.log, self._adviser.what
        for row in changed:
            others = {number: place for number, place in fitted.items() if number != row}
            if self._is_new(why := objection(self._scenario, usable, wanted[row], self.kinds[row], others)):
                x, y, z = wanted[row]
                outcome = f"is moved by {moves_m[row]:,.0f} m" if row in fitted else "stays empty"
                text = f"station {row} of {what}, at ({x:.0f}, {y:.0f}, {z:.0f}), {outcome}: {why}"
                self._events.append(Event(time_s, text, warning=True))
        if changed and self._is_uncounted:
            log.corrected, self._is_uncounted = log.corrected + 1, False
            if log.corrected > 1 and str(log.corrected).rstrip("0") == "1":  # the tenth, the hundredth, and so on
                self._events.append(Event(time_s, f"{log.corrected} decisions of {what} have been corrected so far"))

    def _is_new(self, topic: str) -> bool:
        """Whether the operator has yet to hear of it."""
        is_new = topic not in self._told
        self._told.add(topic)
        return is_new

    def _drop_unusable(self) -> None:
        """A proposed one is moved in its place, at the next update."""
        if self._is_following:
            super()._drop_unusable()
        else:
            self.stations, self._fitted_to = self._open_ones(self.stations, self._usable.airspace), ()
