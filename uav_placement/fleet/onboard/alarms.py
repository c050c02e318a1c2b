"""What the operator must be told of loudly, and what to do about it. The fourth guarantee has its home here."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from uav_placement.fleet.conformance import Cause, ConformanceMonitor, Encounter
from uav_placement.fleet.onboard.aircraft import Taker, Telemetry
from uav_placement.fleet.onboard.sensing.whereabouts import Whereabouts
from uav_placement.fleet.onboard.states import FIRST_RUNG, SECOND_RUNG, THIRD_RUNG, Battery, State
from uav_placement.fleet.state import Alarm, Event, alarm_text
from uav_placement.model.arrays import Point3
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import Origin


class Trouble(NamedTuple):
    kind: str
    cause: str
    advice: str


_TAKE_OVER = "Take it with the transmitter"
_ADVICE_FOR_TAKERS = {
    Taker.PILOT: "Ask the pilot to land it, or give resume to take it back",
    Taker.FAILSAFE: "Let it come down, and keep its way clear",
    Taker.HOLDING_FAILSAFE: "Give return, land or resume; otherwise it is sent home in a minute",
}
_ADVICE_FOR_STATES: Mapping[State, str] = {
    **dict.fromkeys(FIRST_RUNG, "Watch it home, with a pilot ready"),
    **dict.fromkeys(SECOND_RUNG, "Its autopilot flies the lost-link route; watch it, with a pilot ready"),
    **dict.fromkeys(THIRD_RUNG, "Clear the ground below it"),
    State.HELD: "Give the order again, or resume",
    State.FORSAKEN: _TAKE_OVER,
}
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
        yield Trouble(breach.name, f"{breach.value}: {monitor.cause.value}", _ADVICE_FOR_CAUSES[monitor.cause])
    if telemetry.lost_thrust and telemetry.armed:
        yield Trouble("thrust", "its autopilot reports lost thrust", _ADVICE_FOR_CAUSES[Cause.THRUST])
    if has_bad_height:
        yield Trouble(
            "height",
            "its height disagrees with its GPS receiver",
            "Watch its height on its way home, then check its barometer and its GPS antenna",
        )
    if encounter:
        cause = f"it has lost its separation from {encounter.other}: {encounter.cause}"
        yield Trouble("separation", cause, "Give hold, and part them with a pilot if they stay close")


def troubles(
    state: State, failure: str, telemetry: Telemetry, whereabouts: Whereabouts, battery_causes: list[str]
) -> Iterator[Trouble]:
    """`failure` is what has forced it along the ladder, if anything has."""
    if state in (State.GROUNDED, State.DOWNED):
        yield Trouble("down", whereabouts.mishap, "Go to it and inspect it. Only a start that names it clears it")
    if not telemetry.armed:
        return
    if whereabouts.is_falling:
        yield Trouble("fall", "it is falling", "Warn the people below")
    if not telemetry.connected:
        advice = "Look for it on its way home. You can still give return or land, but they may not arrive"
        yield Trouble("link", f"the link is lost: {telemetry.problem}", advice)
    elif telemetry.overridden:
        cause = f"{telemetry.taken_by.value} has it: {telemetry.problem}"
        yield Trouble(telemetry.taken_by.name.lower(), cause, _ADVICE_FOR_TAKERS[telemetry.taken_by])
    if telemetry.position_doubt and telemetry.connected:
        yield Trouble(
            "position",
            f"its position is uncertain: {telemetry.position_doubt}",
            f"Look for it {whereabouts.search_area}",
        )
    if whereabouts.moved_home(telemetry):
        advice = "Give return, which goes to its pad. A pilot's straight return would not"
        yield Trouble("home", "the autopilot's home has moved", advice)
    for cause in battery_causes:
        yield Trouble(cause, cause, "Get it down now")
    if state in (State.ORPHANED, State.ABANDONED):
        advice = "Restart the planner, or let it come home by itself"
        yield Trouble("planner", "the planner is silent; holding, and then returning", advice)
    if failure and state in _ADVICE_FOR_STATES:
        yield Trouble(f"ladder: {_ADVICE_FOR_STATES[state]}", failure, _ADVICE_FOR_STATES[state])


class BatteryWatch:
    """A charge does not come back in the air, so noise in its estimate must not end an alarm."""

    def __init__(self) -> None:
        self._is_below_reserve = self._is_left_low = False

    def causes(self, state: State, telemetry: Telemetry, endurance_s: float, verdict: Battery) -> list[str]:
        is_left_hovering = state is State.YIELDED and not (telemetry.returning or telemetry.landing)
        is_low = self._is_left_low or verdict is not Battery.FINE
        self._is_left_low = telemetry.airborne and is_left_hovering and is_low
        self._is_below_reserve = telemetry.airborne and (self._is_below_reserve or endurance_s < 0)
        causes = {
            "its battery is low, and we cannot send it home": self._is_left_low,
            "its battery is below the reserve": self._is_below_reserve,
        }
        return [cause for cause, holds in causes.items() if holds]


class Alarms:
    """An alarm is announced when it begins and when it is over."""

    def __init__(self, uav: str, origin: Origin | None, ground: Ground, events: list[Event]) -> None:
        self._ground = ground
        self._uav, self._origin, self._events = uav, origin, events
        self._troubles: dict[str, Trouble] = {}
        self._acknowledged: set[str] = set()

    def update(self, time_s: float, present: Iterable[Trouble], position: Point3 | None) -> tuple[Alarm, ...]:
        before, self._troubles = self._troubles, {trouble.kind: trouble for trouble in present}
        for kind in before.keys() - self._troubles.keys():
            self._acknowledged.discard(kind)
            self._events.append(Event(time_s, f"over: {before[kind].cause}", self._uav))
        alarms = []
        for kind, trouble in self._troubles.items():
            text = alarm_text(trouble.cause, self._origin, self._ground, position, trouble.advice)
            if kind not in before:
                self._events.append(Event(time_s, text, self._uav, warning=True, alarm=True))
            elif trouble.cause != before[kind].cause:  # the autopilot's reason can come late
                self._events.append(Event(time_s, trouble.cause, self._uav, warning=True))
            alarms.append(Alarm(text, kind in self._acknowledged))
        return tuple(alarms)

    def acknowledge(self) -> int:
        """Returns how many had not been."""
        new = self._troubles.keys() - self._acknowledged
        self._acknowledged |= new
        return len(new)
