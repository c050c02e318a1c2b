"""Who proposes the planner's stations: a plug-in, or with the policy `external` an outside node on a topic."""

import math

from geometry_msgs.msg import PoseArray
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from uav_placement.fleet.policies.advisers import Adviser, ChildProcess, Look
from uav_placement.fleet.policies.choice import EXTERNAL, POLICIES, check_policy
from uav_placement.fleet.policies.decisions import Stations, as_stations
from uav_placement.fleet.policies.limits import least_period_s
from uav_placement.fleet.state import Event
from uav_placement.nodes.mission_node import LATCHED, NEWEST, MissionNode
from uav_placement.nodes.user_topics import read_poses

TOPIC = "stations/wanted"
_LOOK_FOR_LATCHED_S = 1.0


class WantedStations(Adviser):
    """Only the newest message is read. A bad one or a silence keeps the stations, since the node may yet recover."""

    def __init__(self, node: MissionNode) -> None:
        super().__init__(EXTERNAL)
        self._node, self._fleet = node, node.mission.fleet
        self._newest: bytes | None = None
        self._read_s, self._heard_s, self._is_silent = -math.inf, math.inf, False
        self._silences = 0
        node.create_subscription(PoseArray, TOPIC, self._keep, NEWEST, raw=True)
        self._looking = node.every(_LOOK_FOR_LATCHED_S, self._look_for_latched)

    def _news(self, time_s: float, look: Look, events: list[Event]) -> Stations | None:
        self._watch_silence(time_s, events)
        if self._newest is None or time_s - self._read_s < least_period_s(self._fleet):
            return None
        message, self._newest, self._read_s = self._newest, None, time_s
        try:
            stations = as_stations(read_poses(message, self._node.map_frame), self._fleet.on_station)
        except ValueError as error:
            self._note_failure(time_s, f"a message on {TOPIC} is ignored: {error}", "The stations stay", events)
            return None
        self._note_decision(0.0)
        return stations

    def _keep(self, message: bytes) -> None:
        self._newest = message

    def _watch_silence(self, time_s: float, events: list[Event]) -> None:
        """A node that publishes only when it has news is often silent, so that is told less and less."""
        self._heard_s = time_s if self._newest else min(self._heard_s, time_s)
        is_silent = time_s - self._heard_s > self._fleet.feed_timeout_s
        if is_silent != self._is_silent:
            self._is_silent, self._silences = is_silent, self._silences + is_silent
            outcome = "the stations stay" if self.log.decisions else "no vehicle takes off until it gives stations"
            text = f"{TOPIC} is silent; {outcome}" if is_silent else f"{TOPIC} is heard"
            if self._silences.bit_count() == 1:
                events.append(Event(time_s, text, warning=is_silent))

    def _look_for_latched(self) -> None:
        """Asking every publisher for its last message would make ROS warn those that keep none."""
        publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(TOPIC))
        offers = [(each.qos_profile.durability, each.qos_profile.reliability) for each in publishers]
        if (DurabilityPolicy.TRANSIENT_LOCAL, ReliabilityPolicy.RELIABLE) in offers:
            self._looking.cancel()
            self._node.create_subscription(PoseArray, TOPIC, self._keep, LATCHED, raw=True)


def live_adviser(node: MissionNode, text: str) -> Adviser | None:
    """For the planner's `policy` parameter. None for the package's own policies."""
    name = check_policy(text).name
    if name in POLICIES.built_in:
        return WantedStations(node) if name == EXTERNAL else None
    return ChildProcess(text, node.mission.fleet, node.mission.planner.seed, is_live=True)
