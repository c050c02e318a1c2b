"""The states of a bridge's authority over its vehicle, and the facts that move it between them."""

from enum import Enum, auto
from typing import NamedTuple

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.state import Order, Phase, Taker


class State(Enum):
    # On the ground.
    UNKNOWN = auto()  # not heard yet
    PARKED = auto()
    GROUNDED = auto()  # it fell, came down away from its pad, or showed a defect in flight
    STARTING = auto()  # `start` waits for the vehicle to answer
    CLEARED = auto()  # a route makes it take off
    CLEARED_HELD = auto()
    LAUNCHING = auto()  # told to take off, and not yet armed
    # On duty.
    FLYING = auto()
    HELD = auto()
    DESCENDED = auto()  # sinks to the floor, and holds there
    ORPHANED = auto()  # hovers while the planner is silent
    # The ladder's first rung: our route home.
    ABANDONED = auto()  # its own route, until the planner is back
    DIVERTED = auto()  # its own route to another landing place, while zones keep it from its pad
    DESCENDING_HOME = auto()  # sinks to the floor first
    RECALLED = auto()  # the planner's route
    RECALLED_ALONE = auto()  # its own, while there is no planner
    HOMING = auto()  # its own, because the planner's never came
    # The second: the autopilot's Return.
    RETURNING = auto()
    RETURNING_BLIND = auto()
    # The third: Land.
    LANDING = auto()
    TOLD_TO_LAND = auto()
    FORSAKEN = auto()  # Land failed too, so our heartbeats stop and its failsafe can act
    DOWNED = auto()  # it has met the ground by accident and is still armed, so it gets Land and nothing else
    # Someone else's.
    STOPPED = auto()  # a failsafe holds it in the air
    YIELDED = auto()
    RECLAIMING = auto()


CLEARANCE = frozenset({State.STARTING, State.CLEARED, State.CLEARED_HELD, State.LAUNCHING})
ON_THE_GROUND = CLEARANCE | {State.UNKNOWN, State.PARKED, State.GROUNDED}
ON_DUTY = frozenset({State.FLYING, State.HELD, State.DESCENDED, State.ORPHANED})
DESCENDING = frozenset({State.DESCENDED, State.DESCENDING_HOME})
OWN_ROUTE = frozenset({State.ABANDONED, State.DIVERTED, State.RECALLED_ALONE, State.HOMING})
UNBIDDEN = frozenset({State.ABANDONED, State.DIVERTED})  # on the way down only for as long as the cause lasts
FIRST_RUNG = OWN_ROUTE | {State.RECALLED, State.DESCENDING_HOME}
GIVES_WAY = (ON_DUTY | FIRST_RUNG) - DESCENDING - {State.HELD}  # sinks unasked, if no planner watches the traffic
SECOND_RUNG = frozenset({State.RETURNING, State.RETURNING_BLIND})
THIRD_RUNG = frozenset({State.LANDING, State.TOLD_TO_LAND, State.FORSAKEN, State.DOWNED})
TAKEN = frozenset({State.STOPPED, State.YIELDED, State.RECLAIMING})
ARMED = frozenset(State) - ON_THE_GROUND

# The order that puts a restarted bridge back into each.
STANDING_ORDERS = {
    State.HELD: Order.HOLD,
    State.DESCENDED: Order.DESCEND,
    **dict.fromkeys(FIRST_RUNG - UNBIDDEN, Order.RETURN),
    **dict.fromkeys(SECOND_RUNG, Order.RETURN),
    **dict.fromkeys(THIRD_RUNG, Order.LAND),
}
_PHASES = {
    **dict.fromkeys(ON_THE_GROUND, Phase.WAITING),
    State.CLEARED: Phase.READY,
    **dict.fromkeys({State.LAUNCHING, State.FLYING, State.RECALLED}, Phase.FLYING),
    **dict.fromkeys({State.CLEARED_HELD, State.HELD, State.ORPHANED, *DESCENDING}, Phase.HOLDING),
    **dict.fromkeys(OWN_ROUTE | SECOND_RUNG, Phase.RETURNING),
    **dict.fromkeys(THIRD_RUNG, Phase.LANDING),
    **dict.fromkeys(TAKEN, Phase.OVERRIDDEN),
}


def phase_of(state: State, telemetry: Telemetry) -> Phase:
    """What the rest of the fleet needs to know of a state."""
    if not telemetry.connected:
        return Phase.WAITING if state is State.UNKNOWN else Phase.LOST
    if telemetry.landing and state not in TAKEN:
        return Phase.LANDING
    if telemetry.position_doubt and _PHASES[state] is Phase.FLYING:
        return Phase.HOLDING
    return _PHASES[state]


class Link(Enum):
    HEARD = auto()
    UNHEARD = auto()
    HELD_OFF = auto()  # unheard for a while, and heartbeats meant for others keep its failsafe from acting


class Craft(Enum):
    """As last heard."""

    UNFIT = auto()  # disarmed, and the check has not just passed
    FIT = auto()
    ASTRAY = auto()  # it has just fallen, or come down away from its pad or with a defect
    OURS = auto()  # armed, and nobody else steers it
    DOWN = auto()  # armed, on the ground where it was not told to land
    HELD_BY_FAILSAFE = auto()
    TAKEN = auto()  # by a pilot, or by a failsafe that has changed the mode


ARMED_CRAFTS = {
    Taker.NOBODY: Craft.OURS,
    Taker.PILOT: Craft.TAKEN,
    Taker.FAILSAFE: Craft.TAKEN,
    Taker.HOLDING_FAILSAFE: Craft.HELD_BY_FAILSAFE,
}


class Planner(Enum):
    PRESENT = auto()
    NONE = auto()  # there never was one: another program sends the routes
    SILENT = auto()
    GONE = auto()
    CUT_OFF = auto()  # whether or not there is one, its routes cannot bring the vehicle home


class Battery(Enum):
    FINE = auto()
    LOW = auto()  # it must leave now to land with its reserve
    EMPTY = auto()  # only enough to land where it is


class Progress(Enum):
    """Of what the present state is doing. A new state starts under way."""

    UNDER_WAY = auto()
    CONFIRMED = auto()
    FAILED = auto()  # the vehicle refused, did not answer, or does not move
    OVERDUE = auto()  # the state's deadline has passed
    ADRIFT = auto()  # a failsafe holds only its height, because it has no position


class Facts(NamedTuple):
    link: Link
    craft: Craft
    planner: Planner
    battery: Battery
    progress: Progress


class Request(Enum):
    """The operator's orders, and a route."""

    START = auto()
    START_BY_NAME = auto()
    HOLD = auto()
    DESCEND = auto()
    RESUME = auto()
    RETURN = auto()
    LAND = auto()
    ROUTE = auto()


class Act(Enum):
    """What a state may send to the vehicle."""

    TAKE_OFF = auto()
    GO_TO = auto()
    PAUSE = auto()
    RETURN = auto()
    LAND = auto()
    RECLAIM = auto()
