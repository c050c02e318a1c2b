"""Listens to the three user topics."""

import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix, PointCloud2

from uav_placement.fleet.markings import with_spots
from uav_placement.model.errors import InputError
from uav_placement.model.user_feed import UserFeed
from uav_placement.model.users import Users
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.users import read_fix, read_snapshot
from uav_placement.nodes.mission_node import NEWEST

REMOTE_USERS = "remote_users"
USER_TOPICS = {
    "poses": (PoseArray, NEWEST),
    "cloud": (PointCloud2, NEWEST),
    "fix": (NavSatFix, QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)),
}
_COMPLAINT_PERIOD_S = 10.0


def listen_to_users(node: GroundNode, name: str, hear: Callable[[Any], None]) -> None:
    """Poses come as bytes. Where the mission allows it, what other computers publish comes too."""
    kind, qos = USER_TOPICS[name]
    for prefix in ("users", REMOTE_USERS) if node.mission.ros.remote_users else ("users",):
        node.create_subscription(kind, f"{prefix}/{name}", hear, qos, raw=kind is PoseArray)


class UserTopics:
    """Only the newest snapshot is decoded, and only when it is asked for, so a flood costs little."""

    def __init__(self, node: GroundNode, complain: Callable[[str], None] = lambda text: None) -> None:
        self._node, self._complain = node, complain
        self._feed = UserFeed(node.mission.users.expire_s)
        self._snapshots: dict[str, bytes | PointCloud2] = {}
        self._fixes: dict[str, NavSatFix] = {}
        self._complained_at: dict[str, float] = {}
        listen_to_users(node, "poses", lambda raw: self._keep("poses", raw))
        listen_to_users(node, "cloud", lambda cloud: self._keep("cloud", cloud))
        listen_to_users(node, "fix", self._keep_fix)

    def read(self, time_s: float) -> tuple[Users, bool]:
        """The users with the marked spots, and whether the topics have brought anything usable since the last call."""
        snapshots, fixes, fresh = self._snapshots, self._fixes, False
        self._snapshots, self._fixes = {}, {}
        for topic, message in snapshots.items():
            try:
                if dropped := self._feed.set_snapshot(*read_snapshot(message, self._node.map_frame)):
                    self._warn(topic, f"dropped {dropped} row(s) that are not finite, are negative or are far away")
                fresh = True
            except InputError as error:
                self._warn(topic, f"message ignored: {error}")
        for user_id, fix in fixes.items():
            try:
                self._feed.add_fix(time_s, user_id, read_fix(fix, self._node.origin))
                fresh = True
            except InputError as error:
                has_origin = self._node.mission.origin is not None
                self._warn("fix", f"message ignored: {error if has_origin else 'the mission has no origin'}")
        return with_spots(self._feed.users(time_s), self._node.markings.spots), fresh

    def _keep(self, topic: str, message: bytes | PointCloud2) -> None:
        self._snapshots.pop(topic, None)  # so that the newest is applied last
        self._snapshots[topic] = message

    def _keep_fix(self, fix: NavSatFix) -> None:
        self._fixes[fix.header.frame_id[:100]] = fix

    def _warn(self, topic: str, text: str) -> None:
        now = time.monotonic()
        if now - self._complained_at.get(topic, -_COMPLAINT_PERIOD_S) >= _COMPLAINT_PERIOD_S:
            self._complained_at[topic] = now
            self._complain(f"users/{topic}: {text}")
