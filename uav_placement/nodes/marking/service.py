"""The service `fleet/mark`. Its type is the standard one that takes named lists of numbers, and answers in words."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import SetParametersAtomically

from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.state import Reply
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin
from uav_placement.nodes.orders.calls import Call

SERVICE = "mark"
Mark = SetParametersAtomically
NO_PLANNER = Reply.unconfirmed("the planner does not answer, and nothing can be marked without it")
_TYPES = {
    "zone": ParameterType.PARAMETER_DOUBLE_ARRAY,
    "spot": ParameterType.PARAMETER_DOUBLE_ARRAY,
    "remove": ParameterType.PARAMETER_STRING,
    "degrees": ParameterType.PARAMETER_BOOL,
}


def call_mark(node: Any, change: Change, timeout_s: float, in_degrees: bool = False) -> Call:
    values: dict[str, dict[str, Any]] = {
        "zone": {"double_array_value": list(map(float, change.zone))},
        "spot": {"double_array_value": list(map(float, change.spot))},
        "remove": {"string_value": change.remove},
        "degrees": {"bool_value": in_degrees},
    }
    parameters = [Parameter(name=name, value=ParameterValue(type=_TYPES[name], **values[name])) for name in values]
    return Call(node, "fleet", SERVICE, timeout_s, Mark, Mark.Request(parameters=parameters))


def read_change(parameters: Sequence[Parameter], origin: Origin | None) -> Change:
    given = {parameter.name: parameter.value for parameter in parameters}
    if len(given) < len(parameters) or any(value.type != _TYPES.get(name) for name, value in given.items()):
        raise InputError("give 'zone' or 'spot' as a double array, or 'remove' as a string; 'degrees' is a bool")
    zone, spot, remove, degrees = (given.get(name, ParameterValue()) for name in _TYPES)
    change = Change(tuple(zone.double_array_value), tuple(spot.double_array_value), remove.string_value)
    if not degrees.bool_value:
        return change
    if origin is None:
        raise InputError("the mission has no origin, so give metres")
    return replace(
        change, zone=_in_metres(change.zone, origin), spot=_in_metres(change.spot[:2], origin) + change.spot[2:]
    )


def _in_metres(numbers: Sequence[float], origin: Origin) -> tuple[float, ...]:
    lats, lons = numbers[::2], numbers[1::2]
    if len(lats) != len(lons) or not (all(abs(lat) <= 90 for lat in lats) and all(abs(lon) <= 180 for lon in lons)):
        raise InputError("degrees come in pairs: a latitude up to 90, then a longitude up to 180")
    return tuple(float(metres) for place in zip(lats, lons, strict=True) for metres in origin.to_map(*place))
