"""Add a no-fly zone or a spot with people to a flight, or remove one. Exits with 0 only if every bridge holds it."""

import argparse
import re
from typing import NamedTuple

from uav_placement.cli.arguments import add_fleet_address, gateway_settings, positive_number, positive_whole_number
from uav_placement.model.errors import InputError

_NAMED = re.compile(r"\s*(lat|lon)\s*[=:](.*)")


class _Place(NamedTuple):
    numbers: tuple[float, float]
    is_degrees: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True)
    zone = kinds.add_parser("zone", help="add a no-fly zone")
    zone.add_argument("places", type=_place, nargs="+", metavar="X,Y", help="its corners in order, or lat=LAT,lon=LON")
    zone.add_argument("--floor", type=float, metavar="M", help="where it begins above the ground (at the ground)")
    zone.add_argument("--ceiling", type=positive_number, metavar="M", help="where it ends above the ground (nowhere)")
    zone.add_argument("--minutes", type=positive_number, help="how long it lasts (until it is removed)")
    spot = kinds.add_parser("spot", help="add people who were reported")
    spot.add_argument("places", type=_place, nargs=1, metavar="X,Y", help="or lat=LAT,lon=LON")
    spot.add_argument("people", type=positive_whole_number, metavar="PEOPLE")
    spot.add_argument("--demand", type=positive_number, metavar="MBPS", help="of all of them (1 for each)")
    spot.add_argument("--priority", type=positive_number, metavar="P", help="a larger number matters more (1)")
    remove = kinds.add_parser("remove", help="remove what was marked in flight")
    remove.add_argument("name", metavar="NAME", help="as in the answer that added it, such as zone1")
    remove.set_defaults(degrees=False, places=[])
    for each in (zone, spot):
        each.add_argument("--degrees", action="store_true", help="places are LAT,LON, not metres east and north")
        each._negative_number_matcher = re.compile(r"-\.?\d")  # or -100,50 would be taken for an option
    for each in (zone, spot, remove):
        add_fleet_address(each, 10.0, "the planner")


def run(args: argparse.Namespace) -> int:
    from uav_placement.fleet.marking_changes import Change
    from uav_placement.nodes.ros import require_ros

    in_degrees = {place.is_degrees or args.degrees for place in args.places}
    if len(in_degrees) > 1:
        raise InputError("give all the corners in metres, or all as lat=LAT,lon=LON")
    numbers = tuple(number for place in args.places for number in place.numbers)
    require_ros()
    from uav_placement.nodes.marking_service import MarkCall
    from uav_placement.nodes.orders.operator import fleet_operator

    if args.kind == "remove":
        change = Change(remove=args.name)
    elif args.kind == "zone":
        change = Change(zone=numbers, floor_m=args.floor, ceiling_m=args.ceiling, minutes=args.minutes)
    else:
        change = Change(spot=(*numbers, args.people, *([args.demand] if args.demand else [])), priority=args.priority)
    with fleet_operator(args.namespace, args.timeout, gateway_settings(args)) as operator:
        call = MarkCall(operator, change, args.timeout, any(in_degrees))
        operator.spin_until(call.is_done)
    print(call.outcome.message)
    if call.response is None:
        print("If the planner is running, check ROS_DOMAIN_ID and --namespace.")
    return 0 if call.outcome.accepted else 1


def _place(text: str) -> _Place:
    """Degrees may also be written as in a mission: {lat: 47.39, lon: 8.54}."""
    parts = text.strip().strip("{}[]").split(",")
    named = {match[1]: match[2] for part in parts if (match := _NAMED.fullmatch(part.lower()))}
    is_degrees = len(named) == len(parts) == 2
    try:
        first, second = map(float, (named["lat"], named["lon"]) if is_degrees else parts)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected two numbers with a comma between, as X,Y or lat=LAT,lon=LON; got {text!r}"
        ) from None
    return _Place((first, second), is_degrees)
