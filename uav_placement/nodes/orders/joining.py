"""An operator's node, beside a fleet on this computer or on another."""

import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from uav_placement.model.errors import InputError, RunError
from uav_placement.nodes.gateway.settings import GatewaySettings
from uav_placement.nodes.ros import check_ros_name, ros_context, spin_until

if TYPE_CHECKING:
    from uav_placement.nodes.orders.operator import Operator


@contextmanager
def fleet_operator(namespace: str, timeout_s: float, remote: GatewaySettings | None) -> Iterator["Operator"]:
    check_ros_name(namespace)
    if remote and not remote.connect:
        raise InputError("--key needs --connect ADDRESS; on one of the fleet's own computers, give neither")
    with ros_context() as context, ExitStack() as stack:
        from uav_placement.nodes.orders.operator import Operator  # only now is ROS known to be installed

        beside = []
        if remote:
            from uav_placement.nodes.gateway.gateway import GatewayNode

            namespace = f"guest{secrets.token_hex(8)}"  # apart from any flight on this computer
            gateway = GatewayNode(remote, context=context, namespace=namespace)
            stack.callback(gateway.destroy_node)
            stack.callback(gateway.close)
            deadline = time.monotonic() + timeout_s
            spin_until(context, [gateway], lambda: gateway.is_connected or time.monotonic() > deadline)
            if not gateway.is_connected:
                raise RunError(gateway.silence)
            beside.append(gateway)
        operator = Operator(context, namespace, timeout_s, beside)
        stack.callback(operator.destroy_node)
        yield operator
