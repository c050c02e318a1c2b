"""How a bridge hears its planner, which may be of an older release, or someone's own."""

import math
import time
from collections.abc import Callable

from uav_placement.nodes.messages.status import Heartbeat
from uav_placement.nodes.mission_node import NEWEST, MissionNode

_HEARTBEAT_LEADS_S = 2.0


def listen_to_planner(node: MissionNode, hear: Callable[[Heartbeat], None]) -> None:
    """`fleet/status` counts only without heartbeats, since the larger message may come late and undo a newer one."""
    beat_at = -math.inf

    def hear_heartbeat(heartbeat: Heartbeat) -> None:
        nonlocal beat_at
        beat_at = time.monotonic()
        hear(heartbeat)

    def hear_status(heartbeat: Heartbeat) -> None:
        if time.monotonic() - beat_at > _HEARTBEAT_LEADS_S:
            hear(heartbeat)

    node.commons.listen(node, "fleet/heartbeat", NEWEST, Heartbeat.from_message, hear_heartbeat)
    node.commons.listen(node, "fleet/status", NEWEST, Heartbeat.from_message, hear_status)
