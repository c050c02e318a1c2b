"""Why `start` or `resume` would have no effect, although the vehicle itself could obey it."""

from uav_placement.fleet.standing_order import StandingOrder
from uav_placement.fleet.state import Order, VehicleState

NO_STATION = "the planner has no station for it"


def objection(
    order: Order,
    is_named: bool,
    state: VehicleState,
    standing: StandingOrder,
    *,
    misses_planner: bool = False,
    is_surplus: bool = False,
) -> str:
    """With the order that would work. Empty if there is none."""
    # Nothing but `resume` takes a vehicle back from a pilot or a failsafe.
    if order not in (Order.START, Order.RESUME) or (order is Order.RESUME and state.taken_by):
        return ""
    is_overruled = is_named and bool(standing.flight)
    if standing.sent_home and (is_overruled or (order is Order.RESUME and not is_named)):
        return "the fleet was sent home; the fleet's start puts it back on duty, and return ends a hold on the way"
    if standing.held and is_overruled:
        return "the fleet is on hold; give resume to the whole fleet"
    if misses_planner and (state.airborne or (not is_named and (standing.held or standing.sent_home))):
        return f"the planner is silent; give {order.value} when it is back, or return now"
    if is_surplus and state.wants_home:
        return f"{NO_STATION}, so it would land all the same; hold stops it, and start clears it once it has landed"
    return ""
