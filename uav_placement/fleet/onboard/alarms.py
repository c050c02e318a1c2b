"""What the operator must be told of loudly, and what to do about it. The fourth guarantee has its home here."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from uav_placement.fleet.conformance import Cause, ConformanceMonitor, Encounter
from uav_placement.fleet.fleet_settings import FleetSettings, Vehicle
from uav_placement.fleet.lost_link import LATEST_START_S, longest_wait_s, schedule
from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.onboard.sensing.position_status import PositionStatus
from uav_placement.fleet.onboard.states import (
    DESCENDING,
    FIRST_RUNG,
    GIVES_WAY,
    SECOND_RUNG,
    THIRD_RUNG,
    Battery,
    State,
)
from uav_placement.fleet.state import Alarm, AlarmIds, AlarmKind, Event, EventKind, Taker, alarm_id, alarm_text
from uav_placement.fleet.wind_cost import winds_to_plan_for
from uav_placement.model.arrays import Point2, Point3
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import Origin

_WARNING_SHOWN_S, _WARNING_REPEATED_S = 15.0, 30.0


class Trouble(NamedTuple):
    kind: AlarmKind
    cause: str
    advice: str


_OVERDUE = Trouble(
    AlarmKind.OVERDUE,
    "it should have landed by now; sent Return in case it still flies",
    "Look for it on its pad, and then along its way home",
)
_TAKEOVERS = {
    Taker.PILOT: (AlarmKind.PILOT, "Ask the pilot to land it, or give resume to take it back"),
    Taker.FAILSAFE: (
        AlarmKind.FAILSAFE,
        "Keep its way clear and let it come down, or give resume if the cause is over",
    ),
    Taker.HOLDING_FAILSAFE: (
        AlarmKind.HOLDING_FAILSAFE,
        "Give return, land or resume; otherwise it is sent home in a minute",
    ),
}
_FORCED_STATES: Mapping[State, tuple[AlarmKind, str]] = {
    **dict.fromkeys(FIRST_RUNG, (AlarmKind.FORCED_ROUTE_HOME, "Watch it home, with a pilot ready")),
    **dict.fromkeys(
        SECOND_RUNG, (AlarmKind.FORCED_RETURN, "Its autopilot flies the lost-link route; watch it, with a pilot ready")
    ),
    **dict.fromkeys(THIRD_RUNG, (AlarmKind.FORCED_LANDING, "Clear the ground below it")),
    State.HELD: (AlarmKind.FORCED_HOLD, "Give the order again, or resume"),
    State.FORSAKEN: (AlarmKind.LANDING_FAILED, "Take it with the transmitter"),
}
# An alarm that ends as one of these begins has not been put right.
_ESCALATIONS = {AlarmKind.MISHAP, AlarmKind.OVERDUE, *(kind for kind, _ in _FORCED_STATES.values())}
_ADVICE_FOR_CAUSES = {
    Cause.THRUST: "Warn the people below it",
    Cause.WIND: "Give land if the ground below it is clear; otherwise it is brought down in a few minutes",
    Cause.STEERING: "Find out who, and give hold or resume",
    Cause.FAILSAFE: "Watch it, with a pilot ready",
    Cause.NEW_ZONE: "Watch it leave; if it is held, give resume",
}


def deviations(
    monitor: ConformanceMonitor, encounter: Encounter | None, telemetry: Telemetry, has_bad_height: bool
) -> Iterator[Trouble]:
    """Where what is measured differs from what was assumed."""
    for breach in monitor.breaches if monitor.cause else ():
        assert monitor.cause is not None
        yield Trouble(
            AlarmKind[breach.name], f"{breach.value}: {monitor.cause.value}", _ADVICE_FOR_CAUSES[monitor.cause]
        )
    if telemetry.lost_thrust and telemetry.armed:
        yield Trouble(AlarmKind.THRUST, "its autopilot reports lost thrust", _ADVICE_FOR_CAUSES[Cause.THRUST])
    if has_bad_height:
        yield Trouble(
            AlarmKind.HEIGHT,
            "its height disagrees with its GPS receiver",
            "Watch its height on its way home, then check its barometer and its GPS antenna",
        )
    if encounter:
        cause = f"it has lost its separation from {encounter.other}: {encounter.cause}"
        yield Trouble(AlarmKind.SEPARATION, cause, "Give hold, and part them with a pilot if they stay close")


def tether_troubles(strain: str, has_lost_power: bool) -> Iterator[Trouble]:
    if strain:
        yield Trouble(AlarmKind.TETHER, strain, "Keep people clear of the cable, and bring it down over its anchor")
    if has_lost_power:
        cause = "its battery is falling, so its ground power has failed"
        yield Trouble(AlarmKind.GROUND_POWER, cause, "Clear its pad; it must land at once")


def crewed_traffic(warning: str, state: State) -> Iterator[Trouble]:
    if warning:
        advice = "It descends by itself" if state in GIVES_WAY | DESCENDING else "Give descend, or get it low by hand"
        yield Trouble(AlarmKind.TRAFFIC, warning, advice)


class LandingWatch:
    """Whether the lost-link route should have brought an unheard vehicle down. Its modelled battery goes on falling."""

    def __init__(self, vehicle: Vehicle, fleet: FleetSettings, speed: float) -> None:
        self._vehicle, self._fleet, self._latest_start_s = vehicle, fleet, LATEST_START_S * speed
        self._unheard_s = 0.0
        self.due_s = math.inf  # from the loss of the link

    @property
    def is_overdue(self) -> bool:
        return self._unheard_s > self.due_s

    def update(self, seconds: float, telemetry: Telemetry, wind_m_s: Point2 | None) -> None:
        route = telemetry.stored_route
        if telemetry.connected or route is None or telemetry.position is None:
            self._unheard_s, self.due_s = 0.0, math.inf
            return
        if self.due_s == math.inf:
            way, winds = (telemetry.position, *route.waypoints), winds_to_plan_for(self._fleet, wind_m_s)
            flight_s = float(schedule(way, self._vehicle, winds).latest_s[-1])
            self.due_s = self._latest_start_s + longest_wait_s(route.wait_s) + flight_s
        self._unheard_s += seconds


def troubles(
    state: State,
    failure: str,
    landing: LandingWatch,
    telemetry: Telemetry,
    position_status: PositionStatus,
    battery: list[Trouble],
) -> Iterator[Trouble]:
    """`failure` is what has forced it along the ladder, if anything has."""
    if state in (State.GROUNDED, State.DOWNED):
        yield Trouble(
            AlarmKind.MISHAP, position_status.mishap, "Go to it and inspect it. Only a start that names it clears it"
        )
    if not telemetry.armed:
        return
    if position_status.is_falling:
        yield Trouble(AlarmKind.FALL, "it is falling", "Warn the people below")
    if not telemetry.connected:
        due = f", which should take at most {math.ceil(landing.due_s / 60)} min" if landing.due_s < math.inf else ""
        advice = f"Look for it on its way home{due}. You can still give return or land, but they may not arrive"
        yield Trouble(AlarmKind.LINK, f"the link is lost: {telemetry.problem}", advice)
    elif telemetry.overridden:
        kind, advice = _TAKEOVERS[telemetry.taken_by]
        yield Trouble(kind, f"{telemetry.taken_by.value} has it: {telemetry.problem}", advice)
    if telemetry.position_doubt and telemetry.connected:
        yield Trouble(
            AlarmKind.POSITION,
            f"its position is uncertain: {telemetry.position_doubt}",
            f"Look for it {position_status.search_area}",
        )
    if position_status.moved_home(telemetry):
        advice = "Give return, which goes to its pad. A pilot's straight return would not"
        yield Trouble(AlarmKind.HOME, "the autopilot's home has moved", advice)
    yield from battery
    if state in (State.ORPHANED, State.ABANDONED):
        advice = "Restart the planner, or let it come home by itself"
        yield Trouble(AlarmKind.PLANNER, "the planner is silent; holding, and then returning", advice)
    if failure and landing.is_overdue and state is State.RETURNING_BLIND:
        yield _OVERDUE
    elif failure and state in _FORCED_STATES:
        kind, advice = _FORCED_STATES[state]
        yield Trouble(kind, failure, advice)


class Warnings:
    """What needs no alarm. `clock` gives the vehicle's seconds and the real ones."""

    def __init__(self, name: str, events: list[Event], clock: Callable[[], tuple[float, float]]) -> None:
        self._name, self._events, self._clock = name, events, clock
        self._text, self._warned_at_s = "", -math.inf

    @property
    def last(self) -> str:
        """For as long as it is news."""
        return self._text if self._clock()[1] - self._warned_at_s < _WARNING_SHOWN_S else ""

    def warn(self, text: str) -> None:
        time_s, real_s = self._clock()
        if text != self._text or real_s - self._warned_at_s > _WARNING_REPEATED_S:
            self._events.append(Event(time_s, text, self._name, warning=True))
            self._text, self._warned_at_s = text, real_s


class BatteryWatch:
    """A charge does not come back in the air, so noise in its estimate must not end an alarm."""

    def __init__(self) -> None:
        self._is_below_reserve = self._is_left_low = False

    def troubles(self, state: State, telemetry: Telemetry, endurance_s: float, verdict: Battery) -> list[Trouble]:
        is_left_hovering = state is State.YIELDED and not (telemetry.returning or telemetry.landing)
        is_low = self._is_left_low or verdict is not Battery.FINE
        self._is_left_low = telemetry.airborne and is_left_hovering and is_low
        self._is_below_reserve = telemetry.airborne and (self._is_below_reserve or endurance_s < 0)
        causes = (
            (self._is_left_low, AlarmKind.LOW_BATTERY, "its battery is low, and we cannot send it home"),
            (self._is_below_reserve, AlarmKind.RESERVE, "its battery is below the reserve"),
        )
        return [Trouble(kind, cause, "Get it down now") for holds, kind, cause in causes if holds]


class Alarms:
    """An alarm is announced when it begins and when it is over."""

    def __init__(self, uav: str, origin: Origin | None, ground: Ground, events: list[Event]) -> None:
        self._ground = ground
        self._uav, self._origin, self._events = uav, origin, events
        self._troubles: dict[AlarmKind, Trouble] = {}
        self._ids: dict[AlarmKind, str] = {}
        self._acknowledged: set[AlarmKind] = set()

    def update(self, time_s: float, present: Iterable[Trouble], position: Point3 | None) -> tuple[Alarm, ...]:
        before, self._troubles = self._troubles, {trouble.kind: trouble for trouble in present}
        for kind in (kind for kind in before if kind not in self._troubles):
            self._acknowledged.discard(kind)
            is_replaced = bool(_ESCALATIONS & (self._troubles.keys() - before.keys()))
            text = f"over: {before[kind].cause}" + "; the next alarm takes its place" * is_replaced
            self._events.append(Event(time_s, text, self._uav, kind=EventKind.ALARM_OVER))
        alarms = []
        for kind, trouble in self._troubles.items():
            text = alarm_text(trouble.cause, self._origin, self._ground, position, trouble.advice)
            if kind not in before:
                self._ids[kind] = alarm_id(self._uav, kind, time_s)
                self._events.append(Event(time_s, text, self._uav, True, True, kind, (self._ids[kind],)))
            elif trouble.cause != before[kind].cause:  # the autopilot's reason can come late
                self._events.append(Event(time_s, trouble.cause, self._uav, warning=True))
            alarms.append(Alarm(kind, text, kind in self._acknowledged, self._ids[kind]))
        return tuple(alarms)

    def acknowledge(self, ids: AlarmIds) -> int:
        """Returns how many had not been."""
        new = {kind for kind in self._troubles if ids is None or self._ids[kind] in ids} - self._acknowledged
        self._acknowledged |= new
        return len(new)
