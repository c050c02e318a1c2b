"""How many stations the packs can keep up from now on, and what the crew should do with them next."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

from uav_placement.fleet.board import Board
from uav_placement.fleet.dispatch.batteries.rotation import Outlook, Rotation
from uav_placement.fleet.dispatch.stations.staffing import Staffing
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.packs.forecast import Demand, Landing, Move, first_gap, next_moves, within_vehicles
from uav_placement.fleet.packs.ledger import Pack, PackLedger
from uav_placement.fleet.packs.needs import LONG_S, counted, lasts
from uav_placement.fleet.packs.tracking import PackTracker
from uav_placement.fleet.routes import is_landing
from uav_placement.fleet.routing import flight_time_s
from uav_placement.fleet.state import Event, Phase, VehicleState
from uav_placement.model.arrays import Point3

_REVIEW_S, _OUTLOOK_S = 60.0, 3600.0
_NOTICE_S = 3 * _REVIEW_S  # a station stays only if the packs could afford it for this long
_LONGEST_HORIZON_S = 12 * 3600.0
_MUCH_SOONER = 0.8
_ROUNDS_AHEAD = 2  # of a flight and a charge, for a mission whose end is not known
_SORTIES_TO_COME_BACK = 2  # a station is taken up again only if the packs allow it this many
_Pace = Callable[[Sequence[Demand]], list[Demand]]  # how often the stations really take a pack


class _Station(NamedTuple):
    at: Point3
    demand: Demand
    holder: str = ""


class _Flight(NamedTuple):
    """When a pack in the air will land: at the end of its sortie, or if it is called home now."""

    in_turn: Landing
    at_once: Landing

    def called_home(self, after_s: float) -> Landing:
        (last_s, pack, least), (first_s, _, most) = self
        share = min(after_s / max(last_s - first_s, 1.0), 1.0)
        return Landing(first_s + share * (last_s - first_s), pack, most + share * (least - most))


def _at_each(places: Sequence[Point3], stations: Sequence[_Station]) -> list[_Station]:
    """With one station at each place."""
    left, moved = list(places), []
    for station in stations:
        moved.append(station._replace(at=left.pop(left.index(station.at) if station.at in left else 0)))
    return moved


class PackSupply:
    """Every station stays up until one more sortie would take a pack that the lasting stations will need."""

    def __init__(self, fleet: FleetSettings, rotation: Rotation, events: list[Event]) -> None:
        self._fleet, self._rotation, self._events = fleet, rotation, events
        self.ledger = PackLedger(fleet)
        self._tracker = PackTracker(self.ledger, fleet, events)
        self._speeds_m_s = {vehicle.name: vehicle.speed_m_s for vehicle in fleet.roster}
        self.most: int | None = None  # stations of free vehicles
        self.short: tuple[str, ...] = ()  # the vehicles whose packs set that limit
        self.advice = ""
        self._time_s, self._ends_s = 0.0, math.inf
        self._reviewed_s = self._changed_s = self._advised_s = -math.inf
        self._wanted = self._lasting = 0  # the most stations that a plan has had, and how many of them can last
        self._advised_for = 0  # stations
        self._flights: dict[str, _Flight] = {}
        self._spares: list[str] = []
        self._moves: tuple[Move, ...] = ()
        self._moves_for: tuple[Pack, ...] = ()
        self._next_fitting_s = -math.inf

    @property
    def why(self) -> str:
        return f"the packs and chargers keep up only {counted(self.most or 0, 'station')}"

    def on(self, board: Board, given_up: Sequence[Point3]) -> Board:
        lacks_packs = self._next_fitting_s > self._time_s
        return replace(
            board, given_up=tuple(given_up), lacks_packs=lacks_packs, packs=self.ledger.packs, moves=self._moves
        )

    def update(
        self,
        time_s: float,
        states: Mapping[str, VehicleState],
        wanted: Sequence[Point3],
        ends_s: float,
        staffing: Staffing,
        outlook: Outlook | None,
    ) -> None:
        """`wanted` are the stations of free vehicles, with those that were given up at the end."""
        self._time_s, self._ends_s = time_s, ends_s
        self._tracker.observe(time_s, states.values())
        is_due = time_s - self._reviewed_s >= _REVIEW_S or len(wanted) > self._wanted
        if not is_due and self.ledger.packs is self._moves_for:
            return
        self._wanted = max(self._wanted, len(wanted))
        stations = self._survey(states, wanted)
        if is_due:
            self._reviewed_s = time_s
            if stations and time_s < self._ends_s:
                self._review(stations)
                if len(stations) == len(wanted):  # the survey guesses the places of the empty ones
                    stations = _at_each(wanted, stations)
                self._advise(stations, staffing, lacks_spares=bool(outlook and not outlook.has_enough))
        waiting = {name: from_s for name, from_s in self._tracker.waiting.items() if not states[name].mishap}
        flying = [flight.in_turn for flight in self._flights.values()]
        self._moves = next_moves(self.ledger, time_s, waiting, flying)
        self._moves_for = self.ledger.packs
        fittings_s = {move.vehicle: move.at_s for move in self._moves}
        ready_s = ((fittings_s.get(name, math.inf), since_s) for name, since_s in waiting.items())
        late_s = (at_s for at_s, since_s in ready_s if at_s > since_s + self._fleet.swap_time_s)
        self._next_fitting_s = max(late_s, default=-math.inf)

    def _survey(self, states: Mapping[str, VehicleState], wanted: Sequence[Point3]) -> list[_Station]:
        """The held stations, soonest due first, and then the empty ones. It renews `_flights` and `_spares`."""
        now_s, rotation, held, self._flights = self._time_s, self._rotation, list[_Station](), {}
        for name, pack in self.ledger.fitted.items():
            state = states.get(name)
            if not (pack.is_flying and state and state.position):
                continue
            goal, full_s = (state.position, *state.waypoints)[-1], rotation.reach.full_s(name, rotation.winds)
            per_s = (1 - self._fleet.reserve) / full_s
            home_s = flight_time_s([state.position, state.home or state.position], self._speeds_m_s[name])
            in_turn = at_once = Landing(now_s + home_s, pack.number, max((state.battery or 0.0) - home_s * per_s, 0.0))
            if wanted and state.phase in (Phase.FLYING, Phase.HOLDING) and not (state.wants_home or is_landing(goal)):
                station = min(wanted, key=lambda each: math.dist(each, goal))
                sortie = rotation.sortie(name, station)
                took_off_s = now_s - full_s + (state.endurance_s or 0.0)
                in_turn = max(at_once, Landing(took_off_s + sortie.away_s, pack.number, sortie.left))
                held.append(_Station(station, Demand(pack.fit, sortie, took_off_s + sortie.period_s), name))
            self._flights[name] = _Flight(in_turn, at_once)
        # Of more vehicles than stations, the tired ones are being relieved.
        count = min(len(wanted), self.most or len(wanted))
        held = sorted(held, key=lambda each: each.demand.first_s)[max(len(held) - count, 0) :]
        idle = [name for name in self.ledger.fits if name not in {each.holder for each in held}]
        idle.sort(key=lambda name: -len(self.ledger.ready(self.ledger.fits[name])))
        empty, self._spares = [], idle
        # A plan shrinks while vehicles wait for packs, but the stations are still wanted.
        for station in islice(cycle(wanted), len(held), self._wanted):
            if able := [name for name in idle if rotation.can_serve(name, station)]:
                idle.remove(able[0])
                empty.append(self._flown_by(able[0], station, now_s))
        return held + empty

    def _flown_by(self, name: str, at: Point3, first_s: float, holder: str = "") -> _Station:
        return _Station(at, Demand(self.ledger.fits[name], self._rotation.sortie(name, at), first_s), holder)

    def _split(self, flown: Sequence[_Station]) -> tuple[list[_Station], list[_Station]]:
        """Those that can last, and the others. A spare with another sort of pack may take a station over."""
        lasting, others, spares = list(flown), list[_Station](), list(self._spares)
        while len(lasting) > 1 and (gap := self._first_gap(lasting, others, 0.0)):
            fit = lasting[gap[1]].demand.fit
            row = max(row for row, each in enumerate(lasting) if each.demand.fit == fit)
            at, demand, holder = lasting[row]
            if able := [
                name for name in spares if self.ledger.fits[name] != fit and self._rotation.can_serve(name, at)
            ]:
                spares.remove(able[0])
                lasting[row] = self._flown_by(able[0], at, demand.first_s, holder)
            else:
                others.append(lasting.pop(row))
        return lasting, others

    def _review(self, stations: list[_Station]) -> None:
        flown = stations[: self.most]
        lasting, others = self._split(flown)
        # What could last at the review before must not be eaten up, one station after another, by the rest.
        promised, self._lasting = self._lasting, len(lasting)
        if others and self._first_gap(lasting, others, _NOTICE_S):
            self._limit(len(lasting), others)
        elif len(lasting) < promised < len(flown):
            self._limit(promised, others)
        elif not others and len(flown) < len(stations):
            period_s = stations[len(flown)].demand.sortie.period_s
            is_time = self._changed_s + period_s <= self._time_s <= self._ends_s - period_s
            if is_time and not self._first_gap(lasting, [stations[len(flown)]], _SORTIES_TO_COME_BACK * period_s):
                self._changed_s, self.most = self._time_s, len(flown) + 1 if len(flown) + 1 < len(stations) else None

    def _limit(self, most: int, others: Sequence[_Station]) -> None:
        pools = sorted({each.demand.fit.pool for each in others})
        self.short = tuple(name for pool in pools for name in self.ledger.pools[pool].vehicles)
        self.most, self._changed_s = most, self._time_s

    def _first_gap(
        self, lasting: Sequence[_Station], others: Sequence[_Station], others_s: float
    ) -> tuple[float, int] | None:
        """If the `others` are given up in `others_s`."""
        now_s, leaving = self._time_s, {each.holder for each in others}
        demands = [each.demand for each in lasting]
        demands = within_vehicles(self._fleet, demands) + [
            each.demand._replace(until_s=now_s + others_s) for each in others
        ]
        flying = (
            each.called_home(others_s) if name in leaving else each.in_turn for name, each in self._flights.items()
        )
        rounds_s = (each.sortie.away_s + self.ledger.pools[each.fit.pool].charge_s for each in demands)
        horizon_s = others_s + _ROUNDS_AHEAD * max(rounds_s) if math.isinf(self._ends_s) else _LONGEST_HORIZON_S
        return first_gap(self.ledger, now_s, demands, flying, min(now_s + horizon_s, self._ends_s))

    def _advise(self, stations: Sequence[_Station], staffing: Staffing, lacks_spares: bool) -> None:
        """It gives no list of what to bring: that depends on the spares too, and is for `size` to say.

        With enough spares no station waits for a vehicle, since those of one pool also relieve those of another.
        """
        is_news = len(stations) > self._advised_for
        if not is_news and self._time_s - self._advised_s < _OUTLOOK_S:
            return
        fleet, self._advised_s, self._advised_for = self._fleet, self._time_s, max(len(stations), self._advised_for)
        able = [self._able(each, staffing) for each in stations]
        demands = [
            self._flown_by(names[0], each.at, 0.0).demand if names else each.demand._replace(first_s=0.0)
            for each, names in zip(stations, able, strict=True)
        ]
        paced: _Pace = partial(within_vehicles, fleet) if lacks_spares else list
        kept, flown = len(self._without_end(stations, able, paced)), paced(demands)
        end = first_gap(PackLedger(fleet), 0.0, flown, (), LONG_S) if kept < len(demands) else None
        parts = [f"the packs and chargers keep up {kept} of {counted(len(demands), 'station')} without end"] * bool(
            kept
        )
        if end:
            pool = fleet.pools[demands[end[1]].fit.pool]
            whose = f" of {', '.join(pool.vehicles)}" * (len(fleet.pools) > 1)
            span = f"{end[0] / 3600:.1f} h" if end[0] >= 7200 else f"{end[0] / 60:.0f} min"
            others = "spares with other packs take over where they can, and otherwise " * (len(fleet.pools) > 1)
            fewer = "the least useful stations are given up" if len(demands) > 1 else "the station is empty at times"
            parts.append(
                f"the packs{whose} last about {span} at full strength, if all start full; then {others}{fewer}"
            )
        elif kept < len(demands):
            parts.append(f"the packs last over {LONG_S / 3600:.0f} h at full strength")
        if any(slow.sortie.period_s > each.sortie.period_s for slow, each in zip(flown, demands, strict=True)):
            parts.append("with too few spares, the stations also stand empty at each change of pack")
        self.advice = f"{'; '.join(parts)}. `size --hours` says what service without gaps needs"
        if is_news:
            gap = self._first_gap(stations, (), 0.0)
            left_s = gap[0] - self._time_s if gap else math.inf
            is_sooner = left_s < _MUCH_SOONER * (end[0] if end else math.inf)
            soon = f". As the packs are now, they run short in about {left_s / 60:.0f} min" * is_sooner
            self._events.append(Event(self._time_s, self.advice + soon, warning=bool(gap)))

    def _able(self, station: _Station, staffing: Staffing) -> list[str]:
        """Those that a flight would send there, with its present sort of pack first."""
        numbers, fits = [number for number, at in staffing.stations.items() if at == station.at], self.ledger.fits
        near = (name for name in fits if self._rotation.can_serve(name, station.at))
        names = (name for name in near if all(staffing.suits(name, number) for number in numbers))
        return sorted(names, key=lambda name: fits[name] != station.demand.fit)

    def _without_end(self, stations: Sequence[_Station], able: Sequence[Sequence[str]], paced: _Pace) -> list[Demand]:
        """Those that the chargers keep pace with, each on the first sort of pack that will do."""
        fleet, fits, kept, unused = self._fleet, self.ledger.fits, list[Demand](), set(self.ledger.fits)
        for station, names in zip(stations, able, strict=True):
            for name in {fits[name]: name for name in names if name in unused}.values():
                more = [*kept, self._flown_by(name, station.at, 0.0).demand]
                if lasts(fleet, paced(more), math.inf):
                    kept = more
                    unused.remove(name)
                    break
        return kept
