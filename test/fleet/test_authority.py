"""Every path through the bridge's state machine, under every order, link state and autopilot state."""

import math
from graphlib import CycleError, TopologicalSorter
from itertools import product

import pytest

from uav_placement.fleet.onboard import authority
from uav_placement.fleet.onboard.authority import ARMING, LADDER, RULES, UNHEARD, YIELDING, Authority
from uav_placement.fleet.onboard.deadlines import standstill_limits_s
from uav_placement.fleet.onboard.states import Act, Battery, Craft, Facts, Link, Planner, Progress, Request, State

ALL_FACTS = [Facts(*values) for values in product(Link, Craft, Planner, Battery, Progress)]
STARTS = (Request.START, Request.START_BY_NAME)
ARMED = (Craft.OURS, Craft.HELD_BY_FAILSAFE, Craft.TAKEN, Craft.DOWN)


def settle(machine, state, facts):
    rules = machine.changes(state, facts)
    return rules[-1].then if rules else state


def explore(machine):
    """Walks all that can be reached, and returns the first breach of the first or the third guarantee.

    Beside the state go two things that the machine cannot see: whether a start order stands that nothing has
    happened since, and whether the vehicle has come down badly since it was last named.
    """
    frontier = [(State.UNKNOWN, False, False), (State.GROUNDED, False, True)]  # a new bridge, or a restarted one
    seen = set(frontier)
    while frontier:
        state, was_started, was_down = frontier.pop()
        has_flown = bool(authority.ACTS[state] & {Act.GO_TO, Act.RETURN, Act.LAND})
        for facts in ALL_FACTS:
            is_sound = facts.link is Link.HEARD and facts.craft is Craft.FIT
            is_down = facts.craft not in ARMED and (was_down or (has_flown and facts.craft is Craft.ASTRAY))
            settled = settle(machine, state, facts)
            for request in (None, *Request):
                granted = machine.grant(settled, request, facts) if request else settled
                if granted is None:
                    continue
                still_down = is_down and request is not Request.START_BY_NAME
                is_started = is_sound and (was_started or request in STARTS)
                is_started &= request not in (Request.RETURN, Request.LAND)
                acts = authority.ACTS[granted]
                path = (state, facts, request, granted)
                if Act.TAKE_OFF in acts and not (is_started and not still_down):
                    return f"it may arm unasked: {path}"
                if facts.craft is Craft.TAKEN and acts - {Act.RECLAIM}:
                    return f"it fights a pilot or a failsafe: {path}"
                if facts.craft is Craft.DOWN and acts & {Act.GO_TO, Act.RETURN, Act.TAKE_OFF}:
                    return f"it is flown on after it has met the ground: {path}"
                if facts.craft is Craft.HELD_BY_FAILSAFE and Act.GO_TO in acts:
                    return f"it flies on against a failsafe: {path}"
                if Act.RECLAIM in acts and request is not Request.RESUME:
                    is_under_way = facts.link is Link.HEARD and facts.progress in (
                        Progress.UNDER_WAY,
                        Progress.CONFIRMED,
                    )
                    if not (state is granted and is_under_way):
                        return f"it takes a vehicle back unasked, or late: {path}"
                if (node := (granted, is_started, still_down)) not in seen:
                    seen.add(node)
                    frontier.append(node)
    unreached = set(State) - {state for state, *_ in seen}
    return f"never reached: {unreached}" if unreached else ""


def hanging(machine):
    """Returns the first breach of the second guarantee, from any state at all, with the operator doing nothing."""
    stuck = (Progress.FAILED, Progress.OVERDUE)
    steps = {state: set() for state in State}
    for state, facts in product(State, ALL_FACTS):
        if facts.craft not in (Craft.OURS, Craft.HELD_BY_FAILSAFE) or state is State.DOWNED:
            continue
        settled = settle(machine, state, facts)
        acts, path = authority.ACTS[settled], (state, facts, settled)
        has_deadline = standstill_limits_s(3).get(settled, math.inf) < math.inf
        is_passing = settled in (State.RECLAIMING, State.RETURNING_BLIND, State.FORSAKEN)
        is_handed_over = Act.GO_TO not in acts and bool(acts & {Act.RETURN, Act.LAND})
        if facts.link is not Link.HEARD:
            is_due = facts.link is Link.HELD_OFF or facts.battery is not Battery.FINE
            if is_due and not is_handed_over:
                return f"it is left hovering out of our hearing: {path}"
        elif (
            facts.battery is Battery.EMPTY
            and not (is_handed_over and Act.LAND in acts)
            and settled is not State.RECLAIMING
        ):
            return f"it flies on with a flat battery: {path}"
        elif facts.battery is Battery.LOW and not (has_deadline or is_passing):
            return f"the battery guard does not run: {path}"
        elif facts.planner is Planner.GONE and not (
            has_deadline or is_passing or settled in (State.HELD, State.DESCENDED)
        ):
            return f"it waits for a planner that is gone: {path}"
        elif facts.progress in stuck and state is not State.FORSAKEN:
            # An order that fails leads to a hold, but only the operator gives another.
            steps[settled].add(state)
    try:
        TopologicalSorter(steps).prepare()
    except CycleError as error:
        return f"failing again and again does not lead down: {[state.name for state in error.args[1]]}"
    return ""


def machine_without(guard=None):
    return Authority(rule for rule in RULES if rule is not guard)


def test_no_path_arms_unasked_or_fights_anyone():
    assert explore(machine_without()) == ""


def test_every_state_has_a_way_down():
    assert hanging(machine_without()) == ""


def rule(group, state, fact):
    def mentions(each):
        return any(fact is condition or (isinstance(condition, tuple) and fact in condition) for condition in each.when)

    return next(each for each in group if state in each.states and mentions(each))


@pytest.mark.parametrize(
    ("guard", "breach"),
    [
        (rule(ARMING, State.CLEARED, Link.UNHEARD), "arm unasked"),
        (rule(ARMING, State.CLEARED, Craft.UNFIT), "arm unasked"),
        (rule(RULES, State.FLYING, Craft.ASTRAY), "arm unasked"),
        (rule(RULES, State.FLYING, Craft.DOWN), "met the ground"),
        (rule(YIELDING, State.FLYING, Craft.TAKEN), "fights a pilot"),
        (rule(YIELDING, State.FLYING, Craft.HELD_BY_FAILSAFE), "against a failsafe"),
        (rule(YIELDING, State.RECLAIMING, Progress.OVERDUE), "back unasked, or late"),
    ],
    ids=lambda value: value if isinstance(value, str) else value.then.name,
)
def test_the_walk_finds_a_guard_that_is_taken_out(guard, breach):
    assert breach in explore(machine_without(guard))


@pytest.mark.parametrize(
    ("guard", "breach"),
    [
        (rule(UNHEARD, State.FLYING, Link.HELD_OFF), "out of our hearing"),
        (rule(UNHEARD, State.FLYING, Battery.LOW), "out of our hearing"),
        (rule(LADDER, State.FLYING, Battery.EMPTY), "flat battery"),
        (rule(LADDER, State.FLYING, Battery.LOW), "battery guard"),
        (rule(RULES, State.ORPHANED, Planner.GONE), "planner that is gone"),
        *(
            (rule(LADDER, state, Progress.FAILED), "does not lead down")
            for state in (State.FLYING, State.HOMING, State.STOPPED, State.RETURNING, State.LANDING)
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else value.then.name,
)
def test_a_missing_rung_is_found(guard, breach):
    assert breach in hanging(machine_without(guard))


def test_the_walk_finds_a_resume_that_clears_a_take_off(monkeypatch):
    grants = [({State.PARKED}, State.CLEARED), *authority.REQUESTS[Request.RESUME]]
    monkeypatch.setitem(authority.REQUESTS, Request.RESUME, grants)
    assert "arm unasked" in explore(machine_without())
