"""Moves the vehicles that a crewed aircraft puts at risk, and keeps the others out of its way."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from uav_placement.fleet.crewed.alarms import TrafficAlarms
from uav_placement.fleet.crewed.escapes import Escapes, TetheredEscapes, danger, exposure
from uav_placement.fleet.crewed.picture import Report, Track, TrafficPicture
from uav_placement.fleet.crewed.prediction import (
    AT_RISK,
    CLEAR,
    HORIZON_S,
    STOP_S,
    TIMES_S,
    Prediction,
    hovering_at,
    lead_s,
)
from uav_placement.fleet.crewed.tracks import Estimate, Tracker
from uav_placement.fleet.dispatch.traffic.ledger import ON_GOAL_M, Ledger
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.deadlines import standstill_limits_s
from uav_placement.fleet.onboard.states import State
from uav_placement.fleet.routes import ends_in_landing, is_landing
from uav_placement.fleet.routing import SPARE_ROOM_M, Router
from uav_placement.fleet.state import AlarmIds, Event, Phase, VehicleState
from uav_placement.model.arrays import Floats, Point3

_PERIOD_S = 0.7  # aircraft report about once a second, so to look more often is waste
_MOST_PREDICTIONS, _MOST_SEARCHES = 12, 8  # in one look
_SHOWN_AHEAD_S = 2 * HORIZON_S  # our vehicles move too, so this is also how far ahead an aircraft is predicted
_REVIEW_S, _SECOND_LOOK_S, _URGENT_S = 3.0, 1.0, 45.0
_STALE_S = 5.0  # a prediction without a new report is no reason to turn
_CLEAR_FOR_S = 6.0  # before a vehicle goes back to work; one noisy report must not send it back
_BRAKING_M_S2, _RESTART_S = 2.0, 3.0
# A change of plan must leave at most this share of the danger, less this much. A turn must seem worth it twice.
_WORTH_LEAVING, _WORTH_TURNING = (0.85, 0.004), (0.88, 0.03)
_NO_WORSE = 0.002
_STEERED = (Phase.READY, Phase.FLYING)

Send = Callable[[str, list[Point3]], None]


@dataclass
class _GivingWay:
    still_since_s: float
    needed_at_s: float
    review_at_s: float = -math.inf
    doubts_its_route: bool = False  # the last review found a better one
    is_braking: bool = False
    has_moved: bool = False


class Avoidance:
    def __init__(self, router: Router, fleet: FleetSettings, events: list[Event]) -> None:
        self._router, self._events = router, events
        ground = router.heights.ground
        self._tracker, self._alarms = Tracker(ground), TrafficAlarms(ground, events)
        self._escapes = {
            each.name: (TetheredEscapes if each.tether_m else Escapes)(router, fleet, each) for each in fleet.roster
        }
        self._pads = [ground.on_surface(vehicle.pad) for vehicle in fleet.roster]
        # After this, a bridge that was told to return finds its own way, and it knows of no aircraft.
        self._longest_recall_s = standstill_limits_s(len(fleet.roster))[State.RECALLED] - 3 * STOP_S
        self._time_s = self._step_s = 0.0  # of the last look, and the last step
        self._states: Mapping[str, VehicleState] = {}
        self._aircraft: dict[str, Estimate] = {}
        self._threats: list[Prediction] = []  # of the aircraft that are low and near
        self._giving_way: dict[str, _GivingWay] = {}
        self._must_land: set[str] = set()
        self._unreviewed: list[tuple[str, float]] = []  # since the last look, each with its danger

    @property
    def picture(self) -> TrafficPicture:
        return TrafficPicture(tuple(map(self._track, self._aircraft.values())), self._alarms.standing)

    @property
    def has_threats(self) -> bool:
        return bool(self._threats)

    def hear(self, time_s: float, reports: Iterable[Report], dead_feeds: Mapping[str, str]) -> None:
        """`dead_feeds` says what is wrong with each, by its name."""
        self._tracker.hear(time_s, reports, self._places())
        self._alarms.watch_feeds(time_s, dead_feeds)

    def acknowledge(self, ids: AlarmIds = None) -> None:
        self._alarms.acknowledge(ids)

    def direct(self, ledger: Ledger, ours: Sequence[str], goals: Mapping[str, Point3], send: Send) -> Collection[str]:
        """Once a step, before any other route is given. Returns those that it steers, or keeps where they are."""
        self._states = states = ledger.states
        self._giving_way = {name: each for name, each in self._giving_way.items() if states[name].phase in _STEERED}
        if not 0 < ledger.time_s - self._time_s < _PERIOD_S:
            self._time_s = ledger.time_s
            self._look(ours, goals)
        # Short steps share the searches of one look, since an order waits for the step to end.
        count = max(round(_MOST_SEARCHES * (ledger.time_s - self._step_s) / _PERIOD_S), 1)
        self._step_s, due, self._unreviewed = ledger.time_s, self._unreviewed[:count], self._unreviewed[count:]
        for name, present in due:
            if name in ours and name in self._giving_way:
                self._review(ledger, name, goals.get(name), present, send)
        return set(self._giving_way)

    def allows(self, name: str, route: Sequence[Point3]) -> bool:
        """Whether a vehicle that is not at risk may fly this route."""
        if not self._threats or name in self._must_land:
            return True
        state, escapes = self._states[name], self._escapes[name]
        path = escapes.path(state, route)
        if exposure(self._threats, path) < CLEAR:
            return True
        staying = danger(self._threats, escapes.path(state, route[:1]))
        return state.airborne and danger(self._threats, path) <= staying + _NO_WORSE

    def _look(self, ours: Sequence[str], goals: Mapping[str, Point3]) -> None:
        time_s, states = self._time_s, self._states
        self._predict()
        paths = self._present_paths() if self._threats else {}
        at_risk = self._watch(paths, goals)
        self._alarms.end_those_past(time_s, self._aircraft, states)
        self._must_land = {name for name in self._must_land if states[name].airborne and self._threats}
        for name in ours if self._threats or self._giving_way else ():
            if name in at_risk or self._is_kept_back(name, paths.get(name), goals.get(name)):
                self._giving_way.setdefault(name, _GivingWay(time_s, time_s)).needed_at_s = time_s
            elif (was := self._giving_way.get(name)) and time_s - was.needed_at_s >= _CLEAR_FOR_S:
                del self._giving_way[name]
                if was.has_moved:
                    self._events.append(Event(time_s, "its way is clear of aircraft again", name))
        due = [name for name in ours if name in self._giving_way and name in paths and self._is_due(name)]
        dangers = {name: danger(self._threats, paths[name]) for name in due}
        due.sort(key=lambda name: (self._giving_way[name].review_at_s, -dangers[name]))
        self._unreviewed = sorted(((name, dangers[name]) for name in due[:_MOST_SEARCHES]), key=lambda each: -each[1])

    def _places(self) -> list[Point3]:
        return [state.position for state in self._states.values() if state.position] or self._pads

    def _predict(self) -> None:
        time_s, heights = self._time_s, self._router.heights
        self._aircraft = {each.id: each for each in self._tracker.aircraft(time_s, self._states)}
        self._threats = []
        if not self._aircraft:
            return
        places = np.array(self._places())
        top_z = max(heights.highest_z, places[:, 2].max())
        leads_s = {key: lead_s(each, time_s, places, top_z) for key, each in self._aircraft.items()}
        near = sorted((key for key in leads_s if leads_s[key] <= _SHOWN_AHEAD_S), key=leads_s.__getitem__)
        self._threats = [Prediction(self._aircraft[key], time_s, heights.ground) for key in near[:_MOST_PREDICTIONS]]
        self._alarms.overlook(time_s, near[_MOST_PREDICTIONS:])

    def _present_paths(self) -> dict[str, Floats]:
        """Of the vehicles in the air, and those that are taking off."""
        paths = {}
        for name, state in self._states.items():
            if state.position and (state.airborne or state.waypoints):
                route = [state.position, *state.waypoints]
                if (state.phase is Phase.LOST or state.returning) and state.lost_link_routes:
                    route += state.lost_link_routes[0]
                delay_s = STOP_S / 2 if math.hypot(*state.velocity) < 1 else 0.0
                paths[name] = self._escapes[name].path(state, route, delay_s)
                if name in self._router.tethered:  # an aircraft that passes below it meets its cable
                    lowest_z = max(
                        min(each.position[2] for each in self._threats), self._router.heights.floor_at(state.position)
                    )
                    paths[name][:, 2] = paths[name][:, 2].clip(max=lowest_z)
        return paths

    def _watch(self, paths: Mapping[str, Floats], goals: Mapping[str, Point3]) -> set[str]:
        """Raises the alarms, and returns the vehicles at risk."""
        if not self._threats:
            return set()
        states = [state for state in self._states.values() if state.position]
        is_up = np.array([state.name in paths for state in states], dtype=bool)
        places = np.array([hovering_at(self._place_of(state, goals)) for state in states]).reshape(-1, len(TIMES_S), 3)
        ahead = places.copy()
        if paths:
            ahead[is_up] = list(paths.values())
        # Nobody knows whether a vehicle that we do not steer will fly on.
        may_stay = [state.phase not in _STEERED or state.name in self._giving_way for state in states]
        at_risk: set[str] = set()
        for prediction in self._threats:
            on_its_way, at_its_place = prediction.exposure(ahead), prediction.exposure(places)
            at_risk.update(state.name for state in compress(states, is_up & (on_its_way >= AT_RISK)))
            stands = self._alarms.stands_for(prediction.aircraft.id)
            exposures = np.maximum(on_its_way, at_its_place if stands else at_its_place * may_stay)
            rows = np.flatnonzero(exposures >= CLEAR if stands else is_up & (exposures >= AT_RISK))
            if len(rows):
                rows = rows[np.argsort(-prediction.danger(ahead[rows]) * is_up[rows], kind="stable")]
                self._alarms.threaten(self._time_s, prediction, [states[row] for row in rows])
        return at_risk

    def _place_of(self, state: VehicleState, goals: Mapping[str, Point3]) -> Point3:
        """For one that has given way, the station that it left: the alarm stands until that is clear."""
        assert state.position is not None
        goal = goals.get(state.name)
        return goal if goal and state.name in self._giving_way and not is_landing(goal) else state.position

    def _is_kept_back(self, name: str, path: Floats | None, goal: Point3 | None) -> bool:
        """Whether an aircraft is still near a vehicle that gave way, or is in the way to a vehicle's goal."""
        state = self._states[name]
        if not self._threats or state.position is None:
            return False
        if name in self._giving_way:
            if path is not None and exposure(self._threats, path) >= CLEAR:
                return True
        elif state.waypoints or (goal and not is_landing(goal) and math.dist(state.position, goal) <= ON_GOAL_M):
            return False
        if ends_in_landing(state.waypoints):
            return name in self._giving_way and self._giving_way[name].has_moved
        if goal is None:
            return False
        route = self._escapes[name].direct(state.position, goal)
        if name in self._giving_way:
            return exposure(self._threats, self._escapes[name].path(state, route)) >= CLEAR
        return not self.allows(name, route)

    def _is_due(self, name: str) -> bool:
        state, giving_way = self._states[name], self._giving_way[name]
        if state.waypoints:
            giving_way.still_since_s = self._time_s
        if giving_way.is_braking and not state.waypoints:
            giving_way.is_braking, giving_way.review_at_s = False, -math.inf
        is_touching_down = len(state.waypoints) == 1 and ends_in_landing(state.waypoints)
        return not (giving_way.is_braking or is_touching_down) and self._time_s >= giving_way.review_at_s

    def _review(self, ledger: Ledger, name: str, goal: Point3 | None, present: float, send: Send) -> None:
        """Changes what the vehicle does, if something else is much safer. `present` is the danger of going on."""
        state, giving_way, escapes = self._states[name], self._giving_way[name], self._escapes[name]
        assert state.position is not None
        giving_way.review_at_s = self._time_s + _REVIEW_S
        if not state.airborne:
            send(name, [])  # withdraws the take-off
            return
        is_moving, is_homing = bool(state.waypoints), goal is not None and is_landing(goal)
        start, delay_s = _stopping_place(state) if is_moving else (state.position, STOP_S)
        wait_s = max(each.passes_in_s(place) for each in self._threats for place in (start, state.home or start))
        is_overdue = state.wants_home and self._time_s - giving_way.still_since_s > self._longest_recall_s
        must_leave = is_homing and (is_overdue or not escapes.can_afford(state, [start], wait_s))
        is_displaced = self._is_crowded(ledger, name) or self._is_shut_out(state)
        has_news = any(each.age_s <= _STALE_S for each in self._threats)
        if is_moving and giving_way.has_moved and not (is_displaced or has_news):
            return
        share, least = _WORTH_TURNING if is_moving else _WORTH_LEAVING
        below = math.inf if is_displaced or (must_leave and not is_moving) else share * present - least
        had_doubts, giving_way.doubts_its_route = giving_way.doubts_its_route, False
        if below <= 0:
            return
        obstacles = ledger.obstacles(name)
        best = escapes.to_pad(state, start, self._threats, obstacles, delay_s, is_homing, below)
        if not must_leave:
            below = best.cost if best else below
            best = escapes.to_refuge(state, start, self._threats, obstacles, delay_s, wait_s * is_homing, below) or best
        if is_moving:
            stopping = math.inf if must_leave else danger(self._threats, escapes.path(state, [start]))
            giving_way.doubts_its_route = bool(best) or stopping < below
            if is_displaced or (giving_way.doubts_its_route and (had_doubts or not giving_way.has_moved)):
                send(name, [])
                giving_way.is_braking, giving_way.doubts_its_route = True, False
            elif giving_way.doubts_its_route and wait_s < _URGENT_S:
                giving_way.review_at_s = self._time_s + _SECOND_LOOK_S
        elif best:
            send(name, best.route)
            if not giving_way.has_moved or ends_in_landing(best.route):
                self._events.append(Event(self._time_s, _told(best.route, is_homing), name))
            giving_way.has_moved = True
        elif must_leave or is_displaced:
            # Dispatch can have the way cleared, step aside, or land it elsewhere.
            del self._giving_way[name]
            self._must_land |= {name} if must_leave else set()

    def _is_crowded(self, ledger: Ledger, name: str) -> bool:
        """Whether a vehicle that does not keep to our routes is coming too close."""
        steered = (*_STEERED, Phase.WAITING)
        strays = [other for other, state in self._states.items() if state.phase not in steered or state.off_course]
        if not strays:
            return False
        state, obstacles = self._states[name], ledger.obstacles(name, strays)
        assert state.position is not None
        route = [state.position, *state.waypoints]
        return not obstacles.allows(route) or obstacles.least_gap_m_at(route[-1]) < obstacles.clearance_m - SPARE_ROOM_M

    def _is_shut_out(self, state: VehicleState) -> bool:
        """Whether the airspace has closed where it waits or is going."""
        assert state.position is not None
        if state.name in self._router.tethered:
            return not (state.name in self._router.tethers or ends_in_landing(state.waypoints))
        limits, route = self._router.limits, [state.position, *state.waypoints]
        end = route[-1]
        is_at_pad = is_landing(end) or (state.home is not None and math.dist(end[:2], state.home[:2]) <= ON_GOAL_M)
        if not is_at_pad and math.dist(limits.nearest([end])[0], end) > SPARE_ROOM_M / 2:
            return True
        return bool(limits.contains_xy(state.position)) and not all(limits.allows_leg(*leg) for leg in pairwise(route))

    def _track(self, aircraft: Estimate) -> Track:
        key, age_s = aircraft.id, max(self._time_s - aircraft.time_s, 0.0)
        if prediction := next((each for each in self._threats if each.aircraft is aircraft), None):
            position, error_m, volume = prediction.position, prediction.height_error_m, prediction.volume
        else:
            x, y, z = (at + rate * age_s for at, rate in zip(aircraft.position, aircraft.velocity, strict=True))
            position, error_m, volume = (x, y, z), aircraft.height_error_m, None
        is_threat = self._alarms.stands_for(key)
        return Track(key, aircraft.label, position, aircraft.velocity, error_m, age_s, is_threat, volume)


def _stopping_place(state: VehicleState) -> tuple[Point3, float]:
    """Where it would stand after braking, and when it could be on its way from there."""
    assert state.position is not None
    (x, y, z), (east, north, _) = state.position, state.velocity
    braking_s = math.hypot(east, north) / _BRAKING_M_S2
    return (x + east * braking_s / 2, y + north * braking_s / 2, z), braking_s + _RESTART_S + STOP_S


def _told(route: Sequence[Point3], is_homing: bool) -> str:
    if ends_in_landing(route):
        how = "going home by the safest way" if is_homing else "landing, because no place in the air is safe"
        return f"giving way to an aircraft: {how}"
    aside_m, down_m = math.dist(route[0][:2], route[-1][:2]), route[0][2] - route[-1][2]
    moves = [f"{metres:.0f} m {way}" for metres, way in ((aside_m, "aside"), (down_m, "down")) if metres >= 1]
    return f"giving way to an aircraft: moving {' and '.join(moves) or 'up'}"
