"""What a bridge publishes of its vehicle for other programs. A message that nobody would get is not built."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Transform, TransformStamped, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import BatteryState, NavSatFix, NavSatStatus

from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.nodes.messages.status import BridgeStatus
from uav_placement.nodes.messages.telemetry import battery_state, odometry, satellite_fix
from uav_placement.nodes.mission_node import MissionNode
from uav_placement.nodes.ros import body_frame

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # the community wheels have none
    TFMessage = None


class VehicleTopics:
    def __init__(self, node: MissionNode, uav: str, readings: Readings) -> None:
        self._node, self._readings = node, readings
        self._frame = body_frame(node.get_namespace(), uav)
        self._published_fix_at = 0.0
        self._status = node.create_publisher(DiagnosticStatus, f"{uav}/status", 1)
        self._odom = node.create_publisher(Odometry, f"{uav}/odom", 10)
        self._battery = node.create_publisher(BatteryState, f"{uav}/battery", 10)
        self._fix = node.create_publisher(NavSatFix, f"{uav}/fix", 10)
        self._transforms = node.create_publisher(TFMessage, "/tf", 100) if TFMessage else None

    def publish_status(self, status: BridgeStatus) -> None:
        if _is_heard(self._status):
            self._status.publish(status.to_message())

    def publish_position(self, state: VehicleState) -> None:
        """A position that is in doubt goes out only as a fix that says so."""
        node, fix = self._node, self._readings.fix
        if fix is None or fix.heard_at == self._published_fix_at:
            return
        self._published_fix_at = fix.heard_at
        if _is_heard(self._fix):
            located = satellite_fix(node.header(self._frame), fix, self._readings)
            if state.uncertainty_m:
                located.status.status = NavSatStatus.STATUS_NO_FIX
            self._fix.publish(located)
        if state.uncertainty_m or not (_is_heard(self._odom) or _is_heard(self._transforms)):
            return
        odom = odometry(node.header(node.map_frame), self._frame, fix, self._readings)
        self._odom.publish(odom)
        if self._transforms:
            x, y, z = fix.position
            transform = Transform(translation=Vector3(x=x, y=y, z=z), rotation=odom.pose.pose.orientation)
            stamped = TransformStamped(header=odom.header, child_frame_id=self._frame, transform=transform)
            self._transforms.publish(TFMessage(transforms=[stamped]))

    def publish_health(self, state: VehicleState) -> None:
        node, readings = self._node, self._readings
        if readings.status_heard and state.phase is not Phase.LOST and _is_heard(self._battery):
            self._battery.publish(battery_state(node.header(self._frame), readings, state.battery))
        values = {
            "autopilot": readings.autopilot and readings.autopilot.name,
            "mode": readings.mode,
            "armed": readings.armed,
            "satellites": readings.satellites,
            "battery": state.battery,
            "battery_is_modelled": readings.battery is None,
            "endurance_s": state.endurance_s,
            "alarms": [alarm.text for alarm in state.alarms],
        }
        text = state.phase.value + (f": {state.problem}" if state.problem else "")
        node.diagnose(BridgeStatus.level(state), text, values, state.name)


def _is_heard(publisher: Any) -> bool:
    return publisher is not None and publisher.get_subscription_count() > 0
