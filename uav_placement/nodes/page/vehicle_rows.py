"""Each vehicle as the page shows it, and the batteries to have ready."""

import math
from collections.abc import Sequence

from uav_placement.files.mission import Mission
from uav_placement.fleet.board import Assignment, Task
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.sensing.position_status import FELL, HIT_THE_GROUND
from uav_placement.fleet.onboard.take_off_check import has_charge
from uav_placement.fleet.state import Order, Phase, Taker, VehicleState
from uav_placement.nodes.page.exchange import Json
from uav_placement.nodes.page.snapshot import Snapshot

_TROUBLED = (Phase.LOST, Phase.OVERRIDDEN, Phase.HOLDING)
_NEXT_BATTERIES = 3
_NO_ZONES = "its bridge does not hold the marked zones"


def vehicle_rows(mission: Mission, snapshot: Snapshot) -> list[Json]:
    unheard, tethered = snapshot.unheard, {vehicle.name for vehicle in mission.fleet.roster if vehicle.tether_m}
    return [_row(mission, state, snapshot, state.name not in unheard, tethered) for state in snapshot.vehicles]


def _row(mission: Mission, state: VehicleState, snapshot: Snapshot, is_heard: bool, tethered: set[str]) -> Json:
    assignment = _assignment(snapshot, state.name)
    is_live = is_heard and state.phase is not Phase.LOST
    link_age_s = snapshot.link_ages_s.get(state.name)
    lacks_zones = state.name in snapshot.without_zones
    order = snapshot.orders.get(state.name)
    is_held = state.phase is Phase.HOLDING and (order in (Order.HOLD, Order.DESCEND) or snapshot.standing.held)
    return {
        "name": state.name,
        "flownBy": _flown_by(state) if is_live else "Unknown",
        "outOfHand": bool(state.taken_by) or not is_live,
        "doing": _doing(state, assignment),
        "note": "; ".join(filter(None, [_NO_ZONES * lacks_zones, state.problem])),
        "order": order.value if order else None,
        "airborne": state.airborne,
        "fallen": state.mishap in (FELL, HIT_THE_GROUND),
        "tethered": state.name in tethered,
        "held": is_held,
        "troubled": (state.phase in _TROUBLED and not is_held) or bool(state.alarms or state.mishap or lacks_zones),
        "battery": _rounded(state.battery, 2) if state.position else None,
        "leavesIn": _rounded(assignment.leaves_in_s, 0) if is_live and state.airborne else None,
        "linkAge": None if link_age_s is None else _rounded(link_age_s + snapshot.status_ages_s[state.name], 1),
        "live": is_live,
        "check": _check(state) if is_live else "unknown",
        "route": _plan_view(state.waypoints),
        "station": _plan_view([assignment.station])[0] if assignment.station else None,
        **_place(mission, state, is_live),
    }


def _place(mission: Mission, state: VehicleState, is_live: bool) -> Json:
    if state.position is None:
        return {"at": None, "height": None, "doubt": 0, "footprint": 0}
    ground = mission.airspace.ground
    height_m = max(float(ground.height_agl_m(state.position)), 0.0)
    has_footprint = ground.is_flat and is_live and state.airborne  # over real ground, reach is not a circle
    return {
        "at": _plan_view([state.position])[0],
        "height": _rounded(height_m, 0),
        "doubt": _rounded(state.uncertainty_m, 0),
        "footprint": _rounded(mission.radio_of(state.name).footprint_m(height_m), 0) if has_footprint else 0,
    }


def next_batteries(snapshot: Snapshot, fleet: FleetSettings) -> list[Json]:
    """Soonest first. A vehicle that stands with too little charge to take off needs its own now."""
    due: list[Json] = []
    for state in snapshot.vehicles:
        in_s = None
        if state.airborne:
            in_s = _rounded(_assignment(snapshot, state.name).lands_in_s, 0)
        elif state.position and state.battery is not None and not has_charge(state.battery, fleet):
            in_s = 0
        if in_s is not None and not state.mishap and state.phase is not Phase.LOST:
            due.append({"name": state.name, "in": in_s})
    return [] if snapshot.standing.sent_home else sorted(due, key=lambda each: each["in"])[:_NEXT_BATTERIES]


def _assignment(snapshot: Snapshot, name: str) -> Assignment:
    """A silent planner's last word is not shown as if it still held."""
    return snapshot.board.assignments.get(name, Assignment()) if snapshot.has_planner else Assignment()


def _flown_by(state: VehicleState) -> str:
    if state.taken_by:
        return "PILOT" if state.taken_by is Taker.PILOT else "FAILSAFE"
    if not state.airborne:
        return "Nobody"
    if state.returning or state.phase is Phase.LANDING:
        return "Autopilot"
    return "Planner" if state.phase is Phase.FLYING else "Its bridge"


def _doing(state: VehicleState, assignment: Assignment) -> str:
    if state.descended and state.phase is Phase.HOLDING:
        return "ordered to descend"
    if state.phase in (Phase.READY, Phase.FLYING) and assignment.task is not Task.NONE:
        return assignment.task.value
    return {Phase.WAITING: "on the ground", Phase.OVERRIDDEN: "taken over"}.get(state.phase, state.phase.value)


def _check(state: VehicleState) -> str:
    """On the ground, whether it may take off. In the air, whether its bridge finds anything wrong."""
    if not state.airborne:
        return "go" if state.can_start and not state.mishap else "no-go"
    if state.alarms:
        return "alarm"
    return "note" if state.problem else "ok"


def _plan_view(points: Sequence[Sequence[float]]) -> list[list[float | None]]:
    return [[_rounded(point[0], 1), _rounded(point[1], 1)] for point in points]


def _rounded(value: float | None, digits: int) -> float | None:
    """JSON has no infinity."""
    return round(float(value), digits) if value is not None and math.isfinite(value) else None
