"""Gives up the least useful stations while the packs cannot keep them all up."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from uav_placement.fleet.dispatch.stations.staffing import Staffing
from uav_placement.fleet.state import Event, VehicleState
from uav_placement.model.arrays import Point3

_STEADY_S = 300.0


class _GivenUp(NamedTuple):
    position: Point3
    rank: int  # it comes back when the packs keep up this many


class Shortage:
    def __init__(self, events: list[Event]) -> None:
        self._events = events
        self.most: float = math.inf  # stations of free vehicles
        self.why = ""
        self.short: Collection[str] = ()  # the vehicles whose packs run short; none if that is all of them
        self._allowance = 0  # how many stations those may have
        self._given_up: dict[int, _GivenUp] = {}
        self._rise: tuple[float, float] | None = None  # from when the packs have allowed more, and how many throughout

    def allow(self, time_s: float, most: float) -> None:
        """Fewer stations hold at once. More hold once that has lasted, so that none comes back only to go again."""
        if most <= self.most:
            self.most, self._rise = most, None
            return
        since_s, least = self._rise or (time_s, most)
        self._rise = since_s, min(least, most)
        if time_s - since_s >= _STEADY_S:
            self.most, self._rise = self._rise[1], None

    @property
    def stations(self) -> dict[int, Point3]:
        """Those that are given up."""
        return {number: each.position for number, each in self._given_up.items()}

    def keep_only(self, numbers: Collection[int]) -> None:
        self._given_up = {number: each for number, each in self._given_up.items() if number in numbers}

    def move_to(self, stations: Mapping[int, Point3]) -> None:
        """Those that are given up move as a policy moves them, and go if it drops them."""
        self.keep_only(stations)
        self._given_up = {number: each._replace(position=stations[number]) for number, each in self._given_up.items()}

    def resting(self, crew: Sequence[str], holders: Mapping[int, VehicleState]) -> list[str]:
        """Those that a plan must do without, or it would give up a station of the others in their place."""
        if not (self._given_up and self.short and self._allowance < self.most):
            return []
        serving = {state.name for state in holders.values()}
        return sorted((name for name in crew if name in self.short), key=lambda name: name not in serving)[
            self._allowance :
        ]

    def shed(self, time_s: float, staffing: Staffing, holders: Mapping[int, VehicleState]) -> dict[int, Point3]:
        """The stations that stay."""
        while (rank := len(staffing.free_stations)) > self.most:
            theirs = [number for number in staffing.free_stations if self._uses_short_packs(number, staffing, holders)]
            number, self._allowance = staffing.least_useful(theirs or staffing.free_stations), max(len(theirs) - 1, 0)
            position, rest = staffing.stations[number], staffing.without(number)
            lost = staffing.served.expected_coverage - rest.served.expected_coverage
            people = max(round(lost * staffing.scenario.users.total_weight), 0)
            text = (
                f"giving up the station at {_place(position)}, because {self.why}. It is the least useful one: "
                f"{people:,} {'person loses' if people == 1 else 'people lose'} service"
            )
            self._events.append(Event(time_s, text, holders[number].name if number in holders else "", warning=True))
            self._given_up[number], staffing = _GivenUp(position, rank), rest
        return dict(staffing.stations)

    def release(self, time_s: float, in_force: int | None) -> dict[int, Point3]:
        """The stations that come back. `in_force` counts the others, unless they come and go with the vehicles."""
        back: dict[int, Point3] = {}
        for number, each in sorted(self._given_up.items(), key=lambda item: item[1].rank):
            if (each.rank if in_force is None else in_force + len(back) + 1) <= self.most:
                back[number] = self._given_up.pop(number).position
                self._allowance += 1
                text = f"the packs allow another station, so the one at {_place(each.position)} comes back"
                self._events.append(Event(time_s, text))
        return back

    def _uses_short_packs(self, number: int, staffing: Staffing, holders: Mapping[int, VehicleState]) -> bool:
        if number in holders:
            return holders[number].name in self.short
        return any(staffing.is_own(name, number) for name in self.short)


def _place(position: Point3) -> str:
    return f"({position[0]:.0f}, {position[1]:.0f})"
