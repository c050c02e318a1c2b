"""Decides when the stations are worked out again, and how."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import partial
from itertools import count as counter
from typing import NamedTuple

import shapely

from uav_placement.fleet.dispatch.batteries.reach import Usable
from uav_placement.fleet.dispatch.stations.assignment import with_room
from uav_placement.fleet.dispatch.stations.crew import Crew, Strength
from uav_placement.fleet.dispatch.stations.forecast import Forecast
from uav_placement.fleet.dispatch.stations.jobs import Job, budgeted, keeping_spares, quickened, revise, solve_afresh
from uav_placement.fleet.dispatch.stations.memory import PlanMemory
from uav_placement.fleet.dispatch.stations.motion import Motion
from uav_placement.fleet.dispatch.stations.news import CrowdWatch, RadioNews, has_new_limits
from uav_placement.fleet.dispatch.stations.revision import Revised, Revision
from uav_placement.fleet.dispatch.stations.shortage import Shortage
from uav_placement.fleet.dispatch.stations.staffing import Placement, Staffing
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.policies.choice import OWN_POLICIES
from uav_placement.fleet.policies.policy_log import PolicyLog
from uav_placement.fleet.state import Event, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.radio.learning.local_map import Learnt
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.volumes import Source, Volume
from uav_placement.optimizers.settings import PlannerSettings

_REPLANS_PER_PROPOSAL = 6
_WORTH_A_PROPOSAL = 0.02  # lost to a few who move
_STAFFING_PERIOD_S = 600.0  # over a crowd that stands
_EXPLORING_S, _HOPE = 360.0, 0.2


class _Cause(NamedTuple):
    """Why the stations are worked out again, and for whom."""

    crew: Crew
    strength: Strength
    usable: Usable
    has_new_crew: bool
    is_afresh: bool
    jumped: bool
    walks: bool
    must_propose: bool

    @property
    def chooses_vehicles(self) -> bool:
        """Whether the number of stations of each kind is open."""
        return self.has_new_crew or self.is_afresh or self.jumped


class Replanner:
    """`follow` moves stations when it pays, `static` places them once, and `chase` solves afresh every time.

    With an executor, solves run there within a time limit. Without one, they run at once on a work budget.
    """

    def __init__(
        self,
        scenario: Scenario,
        fleet: FleetSettings,
        settings: PlannerSettings,
        policy: str,
        executor: Executor | None,
        events: list[Event],
    ) -> None:
        assert policy in OWN_POLICIES
        self._scenario, self._full_network = with_room(scenario, fleet), scenario.network
        self._stated, self._learning_from_s = self._scenario, math.inf
        self._fleet, self._policy, self._executor, self._events = fleet, policy, executor, events
        self._speeds_m_s = {vehicle.name: vehicle.speed_m_s for vehicle in fleet.roster}
        self.settings, self.forecast, self.log = settings, Forecast(), PolicyLog(policy)
        self.states: Mapping[str, VehicleState] = {}  # of the whole fleet
        self.stations: dict[int, Point3] = {}  # a station keeps its number as it moves, and with it its vehicle
        self.kinds: dict[int, int] = {}  # by the same numbers
        self.is_gridlocked = False  # whether relays wait for each other on their way to `stations`
        self.accepts_a_break = policy != "follow"  # in the backhaul, to end that
        self._numbers = counter()
        self._running: Future[Revised] | None = None
        self._revised_numbers: list[int] = []  # of the rows that the last solve started from
        self._started_from = Placement.of([])
        # Such fleets fly for days, and their crew differs after most landings.
        is_steady = bool(scenario.kinds or fleet.packs)
        self._crowd, self._radio_news, self._shortage = CrowdWatch(scenario, is_steady), RadioNews(), Shortage(events)
        self._planned, self._planned_at, self._replans = Strength(), -math.inf, 0
        self._had_hazards = self._settings_changed = self._proposal_owed = False
        self._towers_suffice = False  # whether the last plan had no use for any vehicle
        self._stations_count = 0  # how many UAVs `stations` were planned for
        self._notes: tuple[str, ...] = ()
        self._usable = self._planned_within = Usable(scenario.airspace)
        self._staffing, self._staffing_s = Staffing(self._scenario, self.stations, self.kinds), -math.inf
        self._memory = PlanMemory(lambda plan: self._crew.can_staff(plan)) if is_steady else None
        self._crew = Crew((), self._usable, self._staffing)
        self._looked_at: tuple[object, ...] = ()

    @property
    def staffing(self) -> Staffing:
        """For the present stations, and for the users of a while ago. It remembers what it has worked out."""
        known, forecast = self._staffing, self.forecast
        period_s = self._fleet.replan_period_s if self._crowd.walks(forecast.time_s) else _STAFFING_PERIOD_S
        is_old = forecast.time_s - self._staffing_s >= period_s
        if known.stations is not self.stations or (is_old and known.scenario.users is not forecast.users):
            self._staffing, self._staffing_s = self._fresh_staffing(), forecast.time_s
        return self._staffing

    @property
    def free_stations(self) -> list[Point3]:
        """Those that are not on a tether."""
        return list(self.staffing.free_stations.values())

    @property
    def wanted(self) -> list[Point3]:
        """The free stations, and those that were given up for want of packs."""
        return [*self.free_stations, *self._shortage.stations.values()]

    def change_settings(self, settings: PlannerSettings) -> None:
        self.settings, self._settings_changed = settings, True

    def set_radio(self, time_s: float, learnt: Learnt) -> None:
        """What is learnt over a still crowd stays true, so for some minutes it pays to try new places."""
        self._learning_from_s = min(self._learning_from_s, time_s)
        is_still = self._policy == "follow" and not self._crowd.walks(time_s)
        exploring = is_still * max(1 - (time_s - self._learning_from_s) / _EXPLORING_S, 0.0)
        self._radio_news.note_learning(bool(exploring))
        self._scenario = self._scenario.with_radios_of(learnt.applied_to(self._stated, _HOPE * exploring))

    def limit_to(self, time_s: float, usable: Usable) -> None:
        """Keep stations to what the zones, the batteries and the wind leave."""
        if usable is self._usable:
            return
        if usable.note != self._usable.note:
            text = usable.note or "neither the wind nor the batteries limit the stations now"
            self._events.append(Event(time_s, text, warning=bool(usable.note)))
        before, self._usable = self._usable, usable
        if usable.airspace is before.airspace and len(usable.groups) <= 1 and usable.tethers == before.tethers:
            return
        kinds = (replace(each, tether=usable.tethers.get(each.names[0], each.tether)) for each in self._scenario.kinds)
        self._scenario = replace(
            self._scenario, airspace=usable.airspace or self._scenario.airspace, kinds=tuple(kinds)
        )
        count = len(self.stations)
        self._drop_unusable()
        if self._memory is None or len(self.stations) < count or has_new_limits(self._planned_within, usable):
            self._planned, self._planned_within, self._towers_suffice = Strength(), usable, False
            self._forget_plans()

    def keep_up(self, time_s: float, most: int | None, why: str, short: Collection[str] = ()) -> None:
        """Have at most this many stations of free vehicles. `why` is a clause for the operator.

        `short` names the vehicles whose packs run short, if others have packs of their own.
        """
        shortage, limit = self._shortage, math.inf if most is None else most
        is_lower = limit < shortage.most
        if limit <= shortage.most:
            shortage.why, shortage.short = why, short
        shortage.allow(time_s, limit)
        may_grow = is_lower and self.stations and self._policy != "static"
        if may_grow and len(self.free_stations) <= limit < self._fleet.on_station - len(self._fleet.tethered):
            self._events.append(Event(time_s, f"the fleet adds no station beyond {most} for now, because {why}"))

    def worth_without(self, number: int) -> float:
        return self._fresh_staffing().worth_without(number)

    def is_behind(self, count: int) -> bool:
        """Whether there is no plan, or it is for fewer UAVs than can serve and a better one is coming."""
        return not self._has_plan or (self._running is not None and self._within_packs(count) > self._stations_count)

    def update(
        self,
        time_s: float,
        crew: Collection[str],
        hazards: Sequence[Volume],
        holders: Mapping[int, VehicleState],
        flying: Mapping[str, Point3],
        relaying: Collection[str],
    ) -> None:
        """Start a solve if one is due, and take in one that has finished.

        `crew` can serve. `holders` have stations, by their numbers. `flying` is where to start without any.
        Those that are `relaying` wait away from their stations, for the backhaul's sake.
        """
        self._collect(time_s)
        self._fit_to_packs(time_s, holders)
        if self._running or (self._policy == "static" and self._has_plan) or not self.forecast.users.total_weight:
            return
        if (cause := self._cause(time_s, crew, hazards)) is None:
            return
        self._replans += 1
        self._planned, self._had_hazards, self._proposal_owed = cause.strength, bool(hazards), False
        self._revised_numbers = sorted(self.stations, key=lambda number: number not in holders)
        scenario, held = self._problem(cause, holders, flying), sum(number in holders for number in self.stations)
        recalls = self._memory.recall if self._memory and cause.has_new_crew else None
        if recalls and (known := recalls(cause.strength, scenario, self._started_from, held)):
            self._take(time_s, known)
            self._radio_news.note_other_stations()
        else:
            if cause.must_propose:
                self._crowd.drift.note_proposal(time_s)
            self._start(time_s, partial(self._job(cause, scenario, self._motion(holders, relaying)), scenario))
        self._settings_changed = False
        self._looked_at = (crew, self._usable, self._planned, self._shortage.most)
        self._fit_to_packs(time_s, holders)

    @property
    def _has_plan(self) -> bool:
        return bool(self.stations or self._shortage.stations) or self._towers_suffice

    def _cause(self, time_s: float, names: Collection[str], hazards: Sequence[Volume]) -> _Cause | None:
        """None if the stations can stay as they are."""
        is_due = self._settings_changed or time_s - self._planned_at >= self._fleet.replan_period_s
        seen = (names, self._usable, self._planned, self._shortage.most)
        if not (is_due or seen != self._looked_at):
            return None
        self._looked_at, self._crew = seen, Crew(names, self._usable, self.staffing)
        count = self._within_packs(min(len(self._crew.names), self._fleet.on_station))
        strength = self._crew.strength(count, self._planned_within if self._memory else self._usable)
        has_new_crew = self._is_news(strength)
        crew = Crew(self._speeds_m_s, self._usable, self.staffing) if self._policy == "static" else self._crew
        if not (strength.stations and crew.able and (is_due or has_new_crew)):
            return None
        self._planned_at, usable = time_s, self._clear_of_all(self._usable.for_crew(crew.names), hazards)
        assert usable.airspace
        news, drift = self._crowd.news(time_s, self.forecast.users), self._crowd.drift
        changed = self._settings_changed or news.is_pressing or (self._had_hazards and not hazards)
        changed |= bool(self.free_stations) and not usable.airspace.contains_xy(self.free_stations).all()
        has_news = changed or news.walks or self.is_gridlocked or self._proposal_owed
        changed |= has_new_crew or not self._has_plan
        present = replace(self._scenario, users=self.forecast.users), self.staffing.placement
        has_news = has_news or (not changed and self._radio_news.has_news(*present))
        changed |= drift.needs_a_proposal(time_s)
        if not (has_news or changed):
            if (cost := drift.cost(time_s, *present)) == 0:
                return None
            changed = cost > _WORTH_A_PROPOSAL
        if has_news or hazards:
            self._forget_plans()
        is_afresh = self._policy == "chase" or self._settings_changed
        must_propose = changed or (has_news and not news.walks)
        return _Cause(crew, strength, usable, has_new_crew, is_afresh, news.jumped, news.walks, must_propose)

    def _problem(self, cause: _Cause, holders: Mapping[int, VehicleState], flying: Mapping[str, Point3]) -> Scenario:
        crew, numbers = cause.crew, self._revised_numbers
        count = min(self._scenario.count if self._policy == "static" else cause.strength.stations, len(crew.able))
        airspace = cause.usable.airspace or self._scenario.airspace
        scenario = replace(self._scenario, users=self.forecast.users, airspace=airspace, count=count)
        if cause.chooses_vehicles or not numbers:
            scenario, start = crew.as_it_is(scenario, numbers, holders, self._shortage.resting(crew.able, holders))
        else:
            scenario, start = crew.as_planned(scenario, numbers)
        self._started_from = start = start if numbers else crew.in_the_air(flying, cause.strength.stations)
        return replace(scenario, starts=start.positions if start.kinds.size else None)

    def _job(self, cause: _Cause, scenario: Scenario, motion: Motion) -> Job:
        usable = cause.usable
        if cause.is_afresh or cause.jumped or scenario.starts is None:
            warm = None if cause.is_afresh or scenario.starts is None else self._started_from
            job = partial(solve_afresh, usable, self._budgeted(scenario.count), warm)
        else:
            job = partial(revise, self._revision(cause, scenario, motion), usable, self._budgeted())
        chooses = scenario.kinds and (cause.chooses_vehicles or not self.stations)
        return partial(keeping_spares, job, usable, self._fleet) if chooses else job

    def _within_packs(self, count: int) -> int:
        """A first plan is for the whole fleet, so that it shows which stations are given up."""
        return int(min(count, self._shortage.most + len(self._crew.tethered))) if self._has_plan else count

    def _is_news(self, strength: Strength) -> bool:
        """With a memory, a spare that lands or takes off is no news, as long as each station can have a vehicle."""
        if self._memory is None:
            return strength != self._planned
        is_too_many = len(self.stations) > strength.stations
        return strength.exceeds(self._planned) or is_too_many or not self._crew.can_staff()

    def _motion(self, holders: Mapping[int, VehicleState], relaying: Collection[str]) -> Motion:
        stations = [(x, y, z) for x, y, z in self._started_from.positions.tolist()]
        states = [holders.get(number) for number in self._revised_numbers] or [None] * len(stations)
        speeds_m_s = [self._speeds_m_s[state.name] if state else self._fleet.speed_m_s for state in states]
        return Motion.of(stations, states, speeds_m_s, relaying)

    def _revision(self, cause: _Cause, scenario: Scenario, motion: Motion) -> Revision:
        settings, proposes = self._budgeted(), cause.must_propose
        if cause.walks and not proposes:
            self._proposal_owed = True  # the optimizer gets the last word on a crowd that has stopped
            proposes = self._replans % _REPLANS_PER_PROPOSAL == 0
            if not proposes and (quick := quickened(scenario, settings)):
                settings, proposes = quick, True
        velocities, travel_cost = self.forecast.velocities(), self._fleet.travel_cost
        return Revision(
            scenario,
            settings,
            velocities,
            motion,
            travel_cost,
            self._replans,
            proposes,
            self._full_network,
            self.is_gridlocked,
            self._started_from.kinds,
            cause.usable if scenario.kinds else None,
            not (proposes or cause.walks),
        )

    def _start(self, time_s: float, job: Callable[[], Revised]) -> None:
        started_s = time.process_time()
        if self._executor:
            self._running = self._executor.submit(job)
        else:
            self._take(time_s, self._noted(job()))
        self.log.add_decision(time.process_time() - started_s)

    def _collect(self, time_s: float) -> None:
        if self._running and self._running.done():
            finished, self._running = self._running, None
            if error := finished.exception():
                # Whatever an optimizer does wrong, the fleet must stay under command.
                self._events.append(Event(time_s, f"planning failed; keeping the last plan: {error}", warning=True))
                self._proposal_owed = True
            else:
                self._take(time_s, self._noted(finished.result()))

    def _noted(self, outcome: Revised) -> Revised:
        if self._memory is None or self._proposal_owed:
            return outcome
        return self._memory.note(self._planned, self._fresh_staffing().scenario, self._started_from, outcome)

    def _take(self, time_s: float, outcome: Revised) -> None:
        kept = [self._revised_numbers[row] for row in outcome.successors_of] if self._revised_numbers else []
        numbers = kept + [next(self._numbers) for _ in outcome.stations[len(kept) :]]
        self.stations = {
            number: (x, y, z) for number, (x, y, z) in zip(numbers, outcome.stations.tolist(), strict=True)
        }
        given_up = {number: self.kinds[number] for number in self._shortage.stations}
        self.kinds = given_up | dict(zip(numbers, outcome.placement.kinds.tolist(), strict=True))
        self._stations_count, self._towers_suffice = self._planned.stations, bool(self._scenario.towers and not numbers)
        self.accepts_a_break = self._policy != "follow" or outcome.is_worth_a_break
        self._drop_unusable()
        if self._memory:
            self._crowd.drift.note_plan(time_s, self.staffing.scenario, self.staffing.placement)
        if outcome.notes and outcome.notes != self._notes:
            self._events += [Event(time_s, note) for note in outcome.notes]
            self._notes = outcome.notes

    def _fit_to_packs(self, time_s: float, holders: Mapping[int, VehicleState]) -> None:
        """Fixed stations come back where they were. Otherwise the next plan has room for more."""
        shortage, is_static = self._shortage, self._policy == "static"
        back = shortage.release(time_s, len(self.free_stations) if is_static else None)
        if back and is_static:
            self.stations = self.stations | back
        if shortage.most < math.inf and len(self.free_stations) > shortage.most:
            self.stations = shortage.shed(time_s, self._fresh_staffing(), holders)
            self._planned = Strength()

    def _fresh_staffing(self) -> Staffing:
        """Until users are heard of, those of the mission count."""
        users = self.forecast.users if math.isfinite(self.forecast.time_s) else self._scenario.users
        return Staffing(replace(self._scenario, users=users), self.stations, self.kinds)

    def _forget_plans(self) -> None:
        if self._memory:
            self._memory.clear()

    def _open_ones(self, stations: Mapping[int, Point3], airspace: Airspace | None) -> dict[int, Point3]:
        """A tethered one stays as long as its vehicle may fly, at the nearest height that is left."""
        kept = {}
        for number, (x, y, z) in stations.items():
            kind = self._scenario.kinds[self.kinds[number]] if self._scenario.kinds else None
            if kind and kind.tether:
                if tether := self._usable.tethers.get(kind.names[0]):
                    kept[number] = x, y, min(max(z, tether.low_z), tether.high_z)
            elif airspace and airspace.contains((x, y, z)):
                kept[number] = x, y, z
        return kept

    def _drop_unusable(self) -> None:
        stations = self.stations | self._shortage.stations
        kept = self._open_ones(stations, self._usable.airspace)
        if self._policy == "static" and len(kept) < len(stations):
            kept = {}
            self._shortage.keep_only(kept)
        kept = {number: at for number, at in kept.items() if number in self.stations}
        if len(kept) < len(self.stations):
            self._stations_count = len(kept)
        if kept != self.stations:
            self.stations = kept

    def _clear_of_all(self, usable: Usable, hazards: Sequence[Volume]) -> Usable:
        """It has an airspace even if only tethered vehicles can fly."""
        groups = usable.groups
        if len(groups) > 1:
            groups = tuple(group._replace(airspace=self._clear_of(group.airspace, hazards)) for group in groups)
        return usable._replace(
            airspace=self._clear_of(usable.airspace or self._scenario.airspace, hazards), groups=groups
        )

    def _clear_of(self, airspace: Airspace, hazards: Sequence[Volume]) -> Airspace:
        if not hazards:
            return airspace
        grounds = shapely.buffer(
            [volume.shape for volume in hazards], 1.1 * self._scenario.min_separation_m, quad_segs=3
        )
        cleared = airspace.with_volumes(Volume(ground, source=Source.VEHICLE) for ground in grounds)
        return cleared if cleared.free.area > self._scenario.min_separation_m**2 else airspace

    def _budgeted(self, placed_afresh: int = 0) -> PlannerSettings:
        is_live, is_thorough = bool(self._executor), self._policy != "chase"
        return budgeted(self._scenario, self.settings, self._replans, placed_afresh, is_live, is_thorough)
