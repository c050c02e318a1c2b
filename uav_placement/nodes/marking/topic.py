"""The topic `fleet/markings`. The planner and the bridges each keep their copy on it, for whoever starts later."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import DurabilityPolicy, QoSProfile

from uav_placement.fleet.markings import Markings
from uav_placement.nodes.messages.status import MALFORMED, read_values, status
from uav_placement.nodes.mission_node import LATCHED, MissionNode

TOPIC = "fleet/markings"
PLANNER = "planner"
_LEAST_QUEUE = 10


class Copy(NamedTuple):
    markings: Markings
    is_planners: bool


def markings_publisher(node: MissionNode, sender: str) -> Callable[[Markings], None]:
    publisher = node.create_publisher(DiagnosticStatus, TOPIC, LATCHED)
    return lambda markings: publisher.publish(status(sender, DiagnosticStatus.OK, "", markings.to_values()))


def listen_to_markings(node: MissionNode, hear: Callable[[Copy], None]) -> None:
    """The queue has room for every sender's, so that an old copy cannot push out the newest."""
    depth = len(node.mission.fleet.roster) + _LEAST_QUEUE
    node.commons.listen(node, TOPIC, QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL), _read, hear)


def _read(message: DiagnosticStatus) -> Copy | None:
    with suppress(*MALFORMED):
        return Copy(Markings.from_values(read_values(message)), message.name == PLANNER)
    return None
