"""Takes the page's zones and spots: checks them, says what will happen, and sends them on once that is agreed."""

from collections.abc import Callable
from http import HTTPStatus

import shapely

from uav_placement.files.mission import Mission
from uav_placement.fleet.marking_changes import Change, changed
from uav_placement.fleet.markings import Markings, Zone
from uav_placement.model.errors import InputError
from uav_placement.nodes.page.desk import Delivery, OrderDesk
from uav_placement.nodes.page.exchange import Json
from uav_placement.nodes.page.guards import Refusal
from uav_placement.nodes.page.sight import Sight

DeliverChange = Callable[[Change], Delivery]


class MarkingDesk:
    def __init__(self, mission: Mission, orders: OrderDesk, deliver: DeliverChange) -> None:
        self._mission, self._orders, self._deliver = mission, orders, deliver

    def give(self, request: Json) -> Json:
        """The planner judges it again. It is judged here too, so that a refused drawing can still be put right."""
        change, sight = _parse(request), self._orders.sight
        if not sight.has_planner:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "the planner is silent, and nothing can be marked without it")
        try:
            after = changed(sight.markings, change, self._mission.airspace, self._mission.fleet, sight.vehicles)
        except InputError as error:
            raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None
        title, questions = _describe(change, after, sight)
        confirmed = request.get("confirmed", [])
        if not (isinstance(confirmed, list) and all(key in confirmed for key in questions)):
            raise Refusal(HTTPStatus.CONFLICT, "it needs confirming", questions=questions)
        return self._orders.follow(title, lambda: self._deliver(change))


def _parse(request: Json) -> Change:
    zone, spot, remove = request.get("zone", []), request.get("spot", []), request.get("remove", "")
    for numbers in (zone, spot):
        if not isinstance(numbers, list) or not all(type(number) in (int, float) for number in numbers):
            raise Refusal(HTTPStatus.BAD_REQUEST, "'zone' and 'spot' must be lists of numbers")
    if not isinstance(remove, str):
        raise Refusal(HTTPStatus.BAD_REQUEST, "'remove' must be a name")
    return Change(tuple(zone), tuple(spot), remove)


def _describe(change: Change, after: Markings, sight: Sight) -> tuple[str, dict[str, str]]:
    """A title for the answer, and what the operator must agree to."""
    if change.spot:
        return "Mark people", {}
    if change.zone:
        return "Add no-fly zone", _zone_questions(after.zones[-1], sight)
    is_zone = isinstance(sight.markings.by_name[change.remove], Zone)
    effect = "Vehicles may fly there again at once." if is_zone else "The fleet no longer serves these people."
    return f"Remove {change.remove}", {f"remove {change.remove}": effect}


def _zone_questions(zone: Zone, sight: Sight) -> dict[str, str]:
    inside, crossing = [], []
    for state in sight.vehicles:
        if not (state.airborne and state.position):
            continue
        track = [point[:2] for point in (state.position, *state.waypoints)]
        if zone.shape.intersects(shapely.Point(track[0])):
            inside.append(state.name)
        elif state.waypoints and zone.shape.intersects(shapely.LineString(track)):
            crossing.append(state.name)
    lines = [f"The fleet keeps out of these {zone.shape.area / 1e4:.2f} hectares, at every height."]
    if inside:
        lines.append(f"Inside it now, and will leave unless held: {', '.join(inside)}.")
    if crossing:
        lines.append(f"Will brake, and go round: {', '.join(crossing)}.")
    # Vehicles move on, so who is named is not part of what is agreed to.
    limits = "It reaches each autopilot's geofence and lost-link route only after an upload. A pilot must be told."
    return {"zone": " ".join(lines), "autopilots": limits}
