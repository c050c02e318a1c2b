"""Carries the fleet's topics to the computers that subscribe to them."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseArray
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import BatteryState, NavSatFix
from std_msgs.msg import Float64, Float64MultiArray

from uav_placement.nodes.gateway.mesh import SILENCE_S, Mesh, Message, Peer

_QUEUE = 100
_MOST_ECHOES = 2000
_REPEAT_S = SILENCE_S + 1.0  # after a longer outage, what is latched is sent afresh


class Topic(NamedTuple):
    kind: Any
    is_repeated: bool = False  # until it is acknowledged
    latched: int = 0  # how many messages are kept for a late subscriber

    @property
    def is_log(self) -> bool:
        """Every message counts, and not only the newest."""
        return self.latched > 1


_OF_THE_FLEET = {
    **{f"fleet/{name}": Topic(DiagnosticStatus) for name in ("bridges", "peers", "heartbeat", "orders", "status")},
    **{f"fleet/{name}": Topic(DiagnosticStatus) for name in ("traffic", "sightings")},
    "fleet/lost_link_routes": Topic(DiagnosticStatus, is_repeated=True),
    "fleet/markings": Topic(DiagnosticStatus, is_repeated=True, latched=1),
    "fleet/events": Topic(DiagnosticStatus, is_repeated=True, latched=_QUEUE),
    "fleet/alarms": Topic(DiagnosticArray, is_repeated=True, latched=1),
    "stations/wanted": Topic(PoseArray),
    "plan/assignment": Topic(DiagnosticArray, is_repeated=True, latched=1),
    "plan/stations": Topic(PoseArray, is_repeated=True, latched=1),
    **dict.fromkeys(("coverage/expected", "coverage/fraction", "plan/coverage", "energy/used_wh"), Topic(Float64)),
    **{f"coverage/{name}": Topic(Float64MultiArray) for name in ("by_priority", "people", "load_mbps")},
    "energy/by_vehicle_wh": Topic(Float64MultiArray),
    "diagnostics": Topic(DiagnosticArray),
}
with suppress(ImportError):  # the community wheels have none
    from tf2_msgs.msg import TFMessage

    _OF_THE_FLEET["/tf"] = Topic(TFMessage)
_FROM_A_BRIDGE = {
    "status": Topic(DiagnosticStatus),
    "odom": Topic(Odometry),
    "battery": Topic(BatteryState),
    "fix": Topic(NavSatFix),
}
_TO_A_BRIDGE = {"waypoints": Topic(Path, is_repeated=True, latched=1)}


def _topics(senders: Iterable[str], receivers: Iterable[str]) -> dict[str, Topic]:
    """Those that pass from the computers with one set of nodes to those with the other."""
    sent = {f"{uav}/{name}": topic for uav in set(senders) - {"fleet"} for name, topic in _FROM_A_BRIDGE.items()}
    taken = {f"{uav}/{name}": topic for uav in set(receivers) - {"fleet"} for name, topic in _TO_A_BRIDGE.items()}
    return _OF_THE_FLEET | sent | taken


class _Export(NamedTuple):
    """A latched topic has a subscription for each peer and each of its returns, so ROS hands its history over again."""

    name: str
    peer: Peer | None = None
    lost_us: int = 0


class TopicRelay:
    """A guest sends nothing, and takes only the bridges' statuses."""

    def __init__(self, node: Any, mesh: Mesh, is_guest: bool) -> None:
        self._node, self._mesh, self._is_guest = node, mesh, is_guest
        self._subscriptions: dict[_Export, Any] = {}
        self._imports: dict[str, Topic] = {}
        self._publishers: dict[tuple[str, Peer | None], Any] = {}
        self._newest: dict[tuple[str, Peer], int] = {}
        self._echoes: dict[str, dict[int, None]] = {}  # of what came from others, which must not go out again

    def refresh(self) -> None:
        """Follow who is there, and what they subscribe to."""
        node, peers = self._node, self._mesh.peers
        if not self._is_guest:
            self._subscribe(peers)
        own = Counter(export.name for export in self._subscriptions)
        offered = _topics((name for peer in peers for name in peer.hosts), self._mesh.hosts)
        self._imports = {
            name: topic
            for name, topic in offered.items()
            if (name.endswith("/status") or not self._is_guest)
            and node.count_subscribers(node.resolve_topic_name(name)) > own[name]
        }
        self._mesh.wants = frozenset(self._imports)
        self._newest = {key: number for key, number in self._newest.items() if key[1].is_heard}
        # What a computer has latched goes with it, or it would reach the next flight.
        for name, peer in list(self._publishers):
            if peer and not peer.is_heard:
                node.destroy_publisher(self._publishers.pop((name, peer)))

    def take(self, message: Message) -> None:
        name, peer = message.header["topic"], message.peer
        if (topic := self._imports.get(name)) is None:
            return
        echoes, echo = self._echoes.setdefault(name, {}), _fingerprint(message.payload)
        if echo in echoes if topic.is_log else message.id < self._newest.get((name, peer), 0):
            return
        self._newest[name, peer] = message.id
        echoes.pop(echo, None)
        echoes[echo] = None
        if len(echoes) > _MOST_ECHOES:
            del echoes[next(iter(echoes))]
        key = (name, peer if topic.latched else None)
        if key not in self._publishers:
            self._publishers[key] = self._node.create_publisher(topic.kind, name, _qos(topic, topic.latched or _QUEUE))
        self._publishers[key].publish(message.payload)

    def _subscribe(self, peers: list[Peer]) -> None:
        needed: dict[_Export, Topic] = {}
        for peer in peers:
            for name, topic in _topics(self._mesh.hosts, peer.hosts).items():
                if name in peer.wants and (peer.is_heard or not topic.latched):
                    needed[_Export(name, peer, peer.lost_us) if topic.latched else _Export(name)] = topic
        for export in self._subscriptions.keys() - needed.keys():
            self._node.destroy_subscription(self._subscriptions.pop(export))
        for export in needed.keys() - self._subscriptions.keys():
            topic = needed[export]
            qos = _qos(topic, _QUEUE)
            if not topic.is_repeated:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            send = partial(self._send, export, topic)
            self._subscriptions[export] = self._node.create_subscription(topic.kind, export.name, send, qos, raw=True)

    def _send(self, export: _Export, topic: Topic, payload: bytes) -> None:
        if _fingerprint(payload) in self._echoes.get(export.name, ()):
            return
        for peer in [export.peer] if export.peer else self._mesh.peers:
            if export.name in peer.wants:
                self._mesh.send(peer, {"topic": export.name}, payload, _REPEAT_S if topic.is_repeated else 0.0)


def _qos(topic: Topic, depth: int) -> QoSProfile:
    durability = DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=depth, durability=durability)


def _fingerprint(payload: bytes) -> int:
    """DDS may pad a message, and note that in its first four bytes."""
    return hash(payload[4:].rstrip(b"\0"))
