"""The user topics: their messages to and from arrays, and the users that a node has heard of."""

import array
import json
import math
import struct
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseArray
from numpy.typing import NDArray
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2, PointField
from std_msgs.msg import Header, String

from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.fleet.markings import with_spots
from uav_placement.model.arrays import Floats, Ints, Point2
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin
from uav_placement.model.user_feed import Fix, UserFeed
from uav_placement.model.users import Users
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.mission_node import NEWEST
from uav_placement.nodes.ros import MAP_FRAME, require_frame

REMOTE_USERS = "remote_users"
USER_TOPICS = {
    "poses": (PoseArray, NEWEST),
    "cloud": (PointCloud2, NEWEST),
    "fix": (NavSatFix, QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)),
    "signal": (DiagnosticStatus, QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)),
}
LIVE = (String, "users/live", 1)  # all that the live feeds hold, as JSON
_FIX_EXPIRY_S = 60.0
_COMPLAINT_PERIOD_S = 10.0
_FIELD_TYPES = {
    PointField.INT8: "i1",
    PointField.UINT8: "u1",
    PointField.INT16: "i2",
    PointField.UINT16: "u2",
    PointField.INT32: "i4",
    PointField.UINT32: "u4",
    PointField.FLOAT32: "f4",
    PointField.FLOAT64: "f8",
}
_OPTIONAL_FIELDS = ("weight", "demand_mbps", "id", "area_m2", "priority", "person")  # as `set_snapshot` takes them
_Columns = tuple[Floats, Floats | None, Floats | None, Floats | None, Floats | None, Floats | None, Floats | None]
_DOUBLES_PER_POSE = 7


def listen_to_users(node: GroundNode, name: str, hear: Callable[[Any], None]) -> None:
    """Poses and signal come as bytes. Where the mission allows it, what other computers publish comes too."""
    kind, qos = USER_TOPICS[name]
    for prefix in ("users", REMOTE_USERS) if node.mission.ros.remote_users else ("users",):
        node.create_subscription(kind, f"{prefix}/{name}", hear, qos, raw=kind in (PoseArray, DiagnosticStatus))


class UserTopics:
    """Only the newest snapshot is decoded, and only when it is asked for, so a flood costs little."""

    def __init__(self, node: GroundNode, complain: Callable[[str], None] = lambda text: None) -> None:
        self._node, self._complain = node, complain
        # A source that names no file, crowd or feed is the topics' own.
        own = [source for source in node.mission.users if not source.is_feed]
        topics = [source for source in own if not (source.file or source.generate)]
        needs = topics[0] if topics else UserSettings()
        expire_s = next((source.expire_s for source in (*topics, *own) if source.expire_s), _FIX_EXPIRY_S)
        self._feed = UserFeed(expire_s, needs.priority, needs.demand_per_person_mbps)
        self._live: String | None = None
        self._snapshots: dict[str, bytes | PointCloud2] = {}
        self._fixes: dict[str, NavSatFix] = {}
        self._complained_at: dict[str, float] = {}
        listen_to_users(node, "poses", lambda raw: self._keep("poses", raw))
        listen_to_users(node, "cloud", lambda cloud: self._keep("cloud", cloud))
        listen_to_users(node, "fix", self._keep_fix)
        node.create_subscription(String, LIVE[1], self._keep_live, NEWEST)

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
        live, self._live = self._live, None
        try:
            fresh |= live is not None and self._feed.set_live(*read_live(live))
        except InputError as error:
            self._warn("live", f"message ignored: {error}")
        return with_spots(self._feed.users(time_s), self._node.markings.spots), fresh

    def _keep(self, topic: str, message: bytes | PointCloud2) -> None:
        self._snapshots.pop(topic, None)  # so that the newest is applied last
        self._snapshots[topic] = message

    def _keep_fix(self, fix: NavSatFix) -> None:
        self._fixes[fix.header.frame_id[:100]] = fix

    def _keep_live(self, message: String) -> None:
        self._live = message

    def _warn(self, topic: str, text: str) -> None:
        now = time.monotonic()
        if now - self._complained_at.get(topic, -_COMPLAINT_PERIOD_S) >= _COMPLAINT_PERIOD_S:
            self._complained_at[topic] = now
            self._complain(f"users/{topic}: {text}")


def write_live(fixes: Iterable[Fix], started_s: float) -> String:
    rows = [(fix.id, *fix.at, *fix[2:]) for fix in fixes]
    return String(data=json.dumps([started_s, rows]))


def read_live(message: String) -> tuple[list[Fix], float]:
    """The arguments of `UserFeed.set_live`."""
    try:
        started_s, rows = json.loads(message.data)
        fixes = [Fix(str(name), (float(x), float(y)), *map(float, rest)) for name, x, y, *rest in rows]
        return fixes, float(started_s)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InputError("it is not a list of fixes") from None


def read_snapshot(message: bytes | PointCloud2, frame: str = MAP_FRAME) -> _Columns:
    """Positions and the optional fields, from a cloud or a serialized `PoseArray`."""
    if isinstance(message, bytes):
        return read_poses(message, frame)[:, :2].copy(), None, None, None, None, None, None
    require_frame(message.header.frame_id, frame)
    return _read_cloud(message)


def read_poses(data: bytes, frame: str) -> Floats:
    """The x, y, z of a serialized `PoseArray`. rclpy would spend a second building objects for a large crowd."""
    try:
        order = {0: ">", 1: "<"}[data[1]]
        body = memoryview(data)[4:]
        (frame_length,) = struct.unpack_from(f"{order}I", body, 8)
        require_frame(bytes(body[12 : 12 + frame_length]).rstrip(b"\0").decode(errors="replace"), frame)
        count_at = -(-(12 + frame_length) // 4) * 4
        (count,) = struct.unpack_from(f"{order}I", body, count_at)
        poses_at = -(-(count_at + 4) // 8) * 8 if count else 0
        poses = np.frombuffer(body, f"{order}f8", count * _DOUBLES_PER_POSE, poses_at)
    except InputError:
        raise
    except (LookupError, ValueError, struct.error):
        raise InputError("the message is not a PoseArray in plain CDR") from None
    return poses.reshape(count, _DOUBLES_PER_POSE)[:, :3].astype(float)


def _read_cloud(cloud: PointCloud2) -> _Columns:
    if cloud.width * cloud.height == 0:
        return np.empty((0, 2)), None, None, None, None, None, None
    if not 0 < cloud.width * cloud.height * cloud.point_step <= len(cloud.data):
        raise InputError("width, height and point_step do not fit the data")
    strides = (cloud.row_step if cloud.height > 1 else 0, cloud.point_step)
    columns = {}
    for field in (field for field in cloud.fields if field.name in ("x", "y", *_OPTIONAL_FIELDS)):
        try:
            kind = (">" if cloud.is_bigendian else "<") + _FIELD_TYPES[field.datatype]
            values: Floats = np.ndarray((cloud.height, cloud.width), kind, cloud.data, field.offset, strides)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"the field {field.name!r} has an unknown type or lies outside the data") from None
        with np.errstate(invalid="ignore"):
            columns[field.name] = values.astype(float).ravel()
    if "x" not in columns or "y" not in columns:
        raise InputError("the cloud needs the fields x and y")
    xy = np.column_stack([columns["x"], columns["y"]])
    weight, demand_mbps, ids, area_m2, priority, persons = map(columns.get, _OPTIONAL_FIELDS)
    return xy, weight, demand_mbps, ids, area_m2, priority, persons


def write_cloud(
    users: Users, ids: Ints, stamp: Time, frame: str = MAP_FRAME, persons: Floats | None = None
) -> PointCloud2:
    zeros = np.zeros(len(users))
    area_m2 = zeros if users.area_m2 is None else users.area_m2
    singles = {"x": users.xy[:, 0], "y": users.xy[:, 1], "z": zeros, "id": ids, "weight": users.weight}
    singles |= {"demand_mbps": users.demand_mbps, "area_m2": area_m2}
    # These must arrive exactly, since equal values are what makes one priority or one person.
    doubles = {name: each for name, each in (("priority", users.priority), ("person", persons)) if each is not None}
    kinds = dict.fromkeys(singles, PointField.FLOAT32) | dict.fromkeys(doubles, PointField.FLOAT64)
    table = np.empty(len(users), [(name, f"<{_FIELD_TYPES[kind]}") for name, kind in kinds.items()])
    for name, column in (singles | doubles).items():
        table[name] = column
    return table_to_cloud(Header(stamp=stamp, frame_id=frame), table)


def table_to_cloud(header: Header, table: NDArray[np.void]) -> PointCloud2:
    kinds = {np.dtype(code): kind for kind, code in _FIELD_TYPES.items()}
    fields: dict[str, Any] = dict(table.dtype.fields or {})
    return PointCloud2(
        header=header,
        height=1,
        width=len(table),
        fields=[
            PointField(name=name, offset=at, datatype=kinds[own], count=1) for name, (own, at, *_) in fields.items()
        ],
        point_step=table.itemsize,
        row_step=table.nbytes,
        data=array.array("B", table.tobytes()),
        is_dense=True,
    )


def read_fix(fix: NavSatFix, origin: Origin) -> Point2:
    if fix.status.status == NavSatStatus.STATUS_NO_FIX:
        raise InputError("a user has no fix")
    return read_degrees(fix.latitude, fix.longitude, origin)


def read_degrees(lat: float, lon: float, origin: Origin) -> Point2:
    # Projection alone would put the far side of the globe next to the origin.
    east_deg = abs((lon - origin.lon + 180) % 360 - 180) if math.isfinite(lon) else math.nan
    if not (abs(lat) <= 90 and abs(lat - origin.lat) < 45 and east_deg < 90):
        raise InputError(f"latitude {lat:g}, longitude {lon:g} is nowhere near the origin")
    x, y = origin.to_map(lat, lon)
    return float(x), float(y)
