"""Who is flying this vehicle: every change of state, as two tables that a test can walk.

Three guarantees have their home here. Nothing arms without `start` and a check that has just passed. A vehicle in
the air always has a way down. We yield to anyone else who steers it.
"""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from enum import Enum

from uav_placement.fleet.onboard.states import (
    ARMED,
    CLEARANCE,
    DESCENDING,
    FIRST_RUNG,
    ON_DUTY,
    ON_THE_GROUND,
    OWN_ROUTE,
    SECOND_RUNG,
    TAKEN,
    THIRD_RUNG,
    UNBIDDEN,
    Act,
    Battery,
    Craft,
    Facts,
    Link,
    Planner,
    Progress,
    Request,
    State,
)


@dataclass(frozen=True)
class Rule:
    """In one of `states`, it applies when each entry of `when` holds: a fact, or a tuple of which one will do."""

    states: Set[State]
    when: Sequence[Enum | tuple[Enum, ...]]
    then: State
    reason: str = ""  # for the operator; a change that needs no telling has none

    def applies(self, facts: Facts) -> bool:
        for condition in self.when:
            if not any(fact in facts for fact in (condition if isinstance(condition, tuple) else (condition,))):
                return False
        return True


_DISARMED = (Craft.FIT, Craft.UNFIT)
_UNHEARD = (Link.UNHEARD, Link.HELD_OFF)
_LOW = (Battery.LOW, Battery.EMPTY)
_STUCK = (Progress.FAILED, Progress.OVERDUE, Progress.ADRIFT)
_STEERED = ON_DUTY | FIRST_RUNG
_STILL_UP = _STEERED | {State.STOPPED}

# The first rule that applies is taken.
TOUCHDOWN = (
    Rule(ARMED, [Craft.ASTRAY], State.GROUNDED),
    Rule(ARMED, [_DISARMED], State.PARKED),
    Rule(set(State) - {State.DOWNED}, [Craft.DOWN], State.DOWNED),
)
YIELDING = (
    Rule(set(State) - {State.YIELDED, State.RECLAIMING}, [Craft.TAKEN], State.YIELDED),
    # Return and Land go further than a holding failsafe does, so they need not give way to it.
    Rule(ON_THE_GROUND | _STEERED | {State.YIELDED}, [Craft.HELD_BY_FAILSAFE], State.STOPPED),
    Rule({State.RECLAIMING}, [Craft.OURS], State.FLYING),
    Rule({State.RECLAIMING}, [(*_STUCK, *_UNHEARD)], State.YIELDED),
    Rule({State.YIELDED}, [Craft.OURS], State.HELD, "it came back to us late; holding"),
)
ARMING = (
    Rule({State.UNKNOWN, State.LAUNCHING}, [Craft.OURS], State.FLYING),
    Rule({State.CLEARED_HELD}, [Craft.OURS], State.HELD),
    Rule(ON_THE_GROUND, [Craft.OURS], State.RECALLED, "it armed although its take-off was withdrawn; returning"),
    Rule({State.UNKNOWN}, [Link.HEARD], State.PARKED),
    Rule(CLEARANCE, [_UNHEARD], State.PARKED, "start is withdrawn, since the link was lost"),
    Rule(CLEARANCE, [(Craft.UNFIT, Craft.ASTRAY)], State.PARKED, "start is withdrawn"),
    Rule({State.STARTING}, [Progress.CONFIRMED], State.CLEARED),
    Rule({State.STARTING}, [_STUCK], State.PARKED, "start is withdrawn, since it does not answer"),
    Rule({State.LAUNCHING}, [_STUCK], State.PARKED, "take-off failed"),
)
UNHEARD = (
    Rule(_STILL_UP, [Link.HELD_OFF], State.RETURNING_BLIND, "its failsafe cannot act on a shared link; sent Return"),
    Rule(_STILL_UP, [Link.UNHEARD, _LOW], State.RETURNING_BLIND, "its battery must be low by now; sent Return"),
    Rule({State.RETURNING_BLIND}, [Link.HEARD, Progress.CONFIRMED], State.RETURNING, "it took the Return sent blind"),
    Rule({State.RETURNING_BLIND}, [Link.HEARD, _STUCK], State.RECALLED),
)
LADDER = (
    Rule(_STILL_UP | SECOND_RUNG, [Link.HEARD, Battery.EMPTY], State.LANDING, "the battery will not last; landing"),
    Rule({State.HELD}, [Battery.LOW], State.RECALLED, "the battery cannot wait for resume; returning"),
    Rule({State.DESCENDED}, [Battery.LOW], State.DESCENDING_HOME, "the battery cannot wait for resume; returning"),
    Rule({State.DESCENDING_HOME}, [(Progress.CONFIRMED, *_STUCK)], State.RECALLED),
    Rule(ON_DUTY | UNBIDDEN, [Battery.LOW], State.RECALLED, "the battery is low; returning"),
    Rule(ON_DUTY, [Link.HEARD, _STUCK], State.RECALLED, "it cannot stay on duty; returning"),
    Rule({State.RECALLED}, [Link.HEARD, Progress.OVERDUE], State.HOMING, "no route home came; flying its own"),
    Rule(FIRST_RUNG, [Link.HEARD, _STUCK], State.RETURNING, "our route home failed; using the autopilot's Return"),
    Rule({State.STOPPED}, [Link.HEARD, Progress.ADRIFT], State.LANDING, "it drifts without a position; landing"),
    Rule(
        {State.STOPPED},
        [Link.HEARD, (*_STUCK, Battery.LOW)],
        State.RETURNING,
        "a failsafe has left it hovering; using the autopilot's Return",
    ),
    Rule({State.RETURNING}, [Link.HEARD, _STUCK], State.LANDING, "the autopilot's Return failed; landing"),
    Rule({State.LANDING}, [Link.HEARD, _STUCK], State.FORSAKEN, "Land failed; leaving it to its link-loss failsafe"),
    Rule({State.TOLD_TO_LAND}, [Link.HEARD, _STUCK], State.HELD, "the order to land failed; holding"),
)
PLANNER = (
    Rule({State.FLYING}, [(Planner.SILENT, Planner.GONE)], State.ORPHANED, "the planner is silent; holding"),
    Rule({State.ORPHANED}, [Planner.GONE], State.ABANDONED, "returning by itself: the planner is still silent"),
    Rule({State.FLYING, State.ORPHANED, State.ABANDONED}, [Planner.CUT_OFF], State.DIVERTED),
    Rule({State.DIVERTED}, [(Planner.SILENT, Planner.GONE)], State.ABANDONED),
    Rule({State.ORPHANED, *UNBIDDEN}, [Planner.PRESENT], State.FLYING),
    Rule({State.RECALLED}, [(Planner.NONE, Planner.SILENT, Planner.GONE, Planner.CUT_OFF)], State.RECALLED_ALONE),
    Rule({State.RECALLED_ALONE}, [Planner.PRESENT], State.RECALLED),
)
RULES = (*TOUCHDOWN, *YIELDING, *ARMING, *UNHEARD, *LADDER, *PLANNER)

_STAYS = None
_Granted = tuple[Set[State], State | None]
_RESUMABLE = {State.RECALLED, State.RECALLED_ALONE, State.HELD, *DESCENDING}
_ALOFT = (_STILL_UP | SECOND_RUNG | THIRD_RUNG) - {State.DOWNED}
_AT_REST = {State.PARKED, State.GROUNDED}
_STARTS: list[_Granted] = [
    ({State.PARKED}, State.STARTING),
    ({State.CLEARED_HELD}, State.CLEARED),
    (_RESUMABLE, State.FLYING),
    (CLEARANCE | ON_DUTY, _STAYS),
]
# What a request does, from which states. The first match counts, and with none it is refused.
REQUESTS: Mapping[Request, Sequence[_Granted]] = {
    Request.START: _STARTS,
    Request.START_BY_NAME: [({State.GROUNDED}, State.STARTING), *_STARTS],
    Request.HOLD: [
        ({State.STARTING}, State.PARKED),
        (CLEARANCE, State.CLEARED_HELD),
        (ARMED - TAKEN - {State.FORSAKEN, State.DOWNED}, State.HELD),
        (_AT_REST, _STAYS),
    ],
    Request.DESCEND: [
        ({State.STARTING}, State.PARKED),
        (CLEARANCE, State.CLEARED_HELD),
        (_STEERED | SECOND_RUNG, State.DESCENDED),
        (_AT_REST | THIRD_RUNG, _STAYS),
    ],
    Request.RESUME: [
        ({State.CLEARED_HELD}, State.CLEARED),
        (_RESUMABLE, State.FLYING),
        (TAKEN, State.RECLAIMING),
        (ON_THE_GROUND | ON_DUTY, _STAYS),
    ],
    Request.RETURN: [
        (CLEARANCE, State.PARKED),
        ({State.DESCENDED}, State.DESCENDING_HOME),
        (ON_DUTY | UNBIDDEN, State.RECALLED),
        ({State.STOPPED}, State.RETURNING),
        (set(State) - TAKEN - THIRD_RUNG, _STAYS),
    ],
    Request.LAND: [
        (CLEARANCE, State.PARKED),
        (_STILL_UP | SECOND_RUNG, State.TOLD_TO_LAND),
        (set(State) - TAKEN, _STAYS),
    ],
    Request.ROUTE: [({State.CLEARED}, State.LAUNCHING), ({State.LAUNCHING, State.FLYING, State.RECALLED}, _STAYS)],
}
# To a vehicle that is not heard, only these go out.
BLIND_REQUESTS: Mapping[Request, Sequence[_Granted]] = {
    Request.RETURN: [(_ALOFT, State.RETURNING_BLIND), (ON_THE_GROUND, _STAYS)],
    Request.LAND: [(_ALOFT, State.TOLD_TO_LAND), (ON_THE_GROUND, _STAYS)],
}
# A battery that cannot wait for `resume` can still fly home low.
LOW_BATTERY_REQUESTS: Mapping[Request, Sequence[_Granted]] = {Request.DESCEND: [(FIRST_RUNG, State.DESCENDING_HOME)]}

_ALONG_A_ROUTE = {Act.GO_TO, Act.PAUSE, Act.LAND}
ACTS: Mapping[State, Set[Act]] = {
    **dict.fromkeys(State, frozenset()),
    **dict.fromkeys({State.PARKED, State.CLEARED_HELD, State.HELD}, frozenset({Act.PAUSE})),
    # These take no route, but sink, or leave a zone that is added over them.
    **dict.fromkeys({State.ORPHANED, *DESCENDING}, frozenset({Act.PAUSE, Act.GO_TO})),
    State.LAUNCHING: {Act.TAKE_OFF, Act.PAUSE},
    **dict.fromkeys({State.FLYING, State.RECALLED, *OWN_ROUTE}, _ALONG_A_ROUTE),
    **dict.fromkeys(SECOND_RUNG, frozenset({Act.PAUSE, Act.RETURN})),
    **dict.fromkeys(THIRD_RUNG, frozenset({Act.PAUSE, Act.LAND})),
    State.RECLAIMING: {Act.RECLAIM},
}


class Authority:
    """Walks the tables. It keeps no state of its own."""

    def __init__(self, rules: Iterable[Rule] = RULES) -> None:
        self._rules: dict[State, list[Rule]] = {state: [] for state in State}
        for rule in rules:
            for state in rule.states:
                self._rules[state].append(rule)
        self._settled: dict[tuple[State, Facts], tuple[Rule, ...]] = {}

    def changes(self, state: State, facts: Facts) -> tuple[Rule, ...]:
        """The rules that apply, one after another, until the state suits the facts."""
        if (state, facts) not in self._settled:
            rule = next((rule for rule in self._rules[state] if rule.applies(facts)), None)
            afresh = facts._replace(progress=Progress.UNDER_WAY)
            self._settled[state, facts] = () if rule is None else (rule, *self.changes(rule.then, afresh))
        return self._settled[state, facts]

    def grant(self, state: State, request: Request, facts: Facts) -> State | None:
        """The state that a request leads to from a settled one, or None if it is refused."""
        grants = REQUESTS[request] if facts.link is Link.HEARD else BLIND_REQUESTS.get(request, ())
        if facts.link is Link.HEARD and facts.battery is Battery.LOW:
            grants = [*LOW_BATTERY_REQUESTS.get(request, ()), *grants]
        for states, then in grants:
            if state in states:
                wanted = then or state
                return None if self.undoing(wanted, request, facts) else wanted
        return None

    def undoing(self, wanted: State, request: Request, facts: Facts) -> Rule | None:
        """The guard that would at once undo a request, which is then refused and restarts no deadline."""
        if request in (Request.RETURN, Request.LAND):
            return None
        rules = self.changes(wanted, facts._replace(progress=Progress.UNDER_WAY))
        return next((rule for rule in rules if rule not in PLANNER), None)
