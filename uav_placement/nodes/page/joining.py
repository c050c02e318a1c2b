"""Lets a page that was given no mission join a flight that is running, by asking its planner."""

import time
from pathlib import Path
from typing import Any

from rcl_interfaces.srv import GetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from uav_placement.model.errors import RunError
from uav_placement.nodes.ros import spin_until

_ASKED = ("mission", "backend", "map_frame")
_OF_ANY_NODE = ("context", "namespace", "parameter_overrides")
_LONGEST_WAIT_S = 8.0
_ASKING_PERIOD_S = 0.5  # a service that has not yet discovered its caller drops its answer


def with_flights_parameters(name: str, node_arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments for the node called `name`."""
    shared = {key: node_arguments[key] for key in _OF_ANY_NODE if key in node_arguments}
    scout = Node(name, start_parameter_services=False, enable_rosout=False, **shared)
    try:
        if scout.declare_parameter("mission", "").value:
            return node_arguments
        values = _ask_planner(scout)
    finally:
        scout.destroy_node()
    if not Path(values["mission"]).is_file():
        raise RunError(f"the flight's mission, {values['mission']}, is not here; copy it, and add -p mission:=FILE")
    learnt = [Parameter(key, value=value) for key, value in values.items()]
    return node_arguments | {"parameter_overrides": [*learnt, *node_arguments.get("parameter_overrides", ())]}


def _ask_planner(scout: Any) -> dict[str, str]:
    client = scout.create_client(GetParameters, "planner/get_parameters")
    deadline = time.monotonic() + _LONGEST_WAIT_S
    calls: list[Any] = []

    def ask() -> None:
        if client.service_is_ready():
            calls.append(client.call_async(GetParameters.Request(names=list(_ASKED))))

    scout.create_timer(_ASKING_PERIOD_S, ask)
    spin_until(scout.context, [scout], lambda: any(call.done() for call in calls) or time.monotonic() > deadline)
    for call in calls:
        if call.done():
            return {key: value.string_value for key, value in zip(_ASKED, call.result().values, strict=True)}
    raise RunError("no flight's planner answers; check ROS_DOMAIN_ID and the namespace, or add -p mission:=FILE")
