"""A user's program that follows docs/reference/ros.md, with plain rclpy. It prints which of its requests were answered.

usage: ros_program.py SECONDS REQUEST...
It ends early if it has only services to call, and all have answered.
"""

import sys
import time

import rclpy
from geometry_msgs.msg import Point, PointStamped, Pose, PoseArray, PoseStamped
from nav_msgs.msg import Path
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header
from std_srvs.srv import Trigger

ZONE = Parameter("zone", value=[200.0, 200.0, 300.0, 200.0, 300.0, 300.0]).to_parameter_msg()
OPTIMIZER = Parameter("optimizer", value="kmeans").to_parameter_msg()
SERVICES = {
    "fleet/start": (Trigger, Trigger.Request()),
    "uav1/start": (Trigger, Trigger.Request()),
    "uav1/land": (Trigger, Trigger.Request()),
    "fleet/mark": (SetParametersAtomically, SetParametersAtomically.Request(parameters=[ZONE])),
    "planner/set_parameters": (SetParameters, SetParameters.Request(parameters=[OPTIMIZER])),
}
CROWD = [Pose(position=Point(x=80.0 + step, y=0.0)) for step in range(5)]


def main(seconds, *requests):
    rclpy.init()
    node = rclpy.create_node("users_own_program")
    clients = {name: node.create_client(SERVICES[name][0], name) for name in requests if name in SERVICES}
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    routes = node.create_publisher(Path, "uav1/waypoints", latched) if "waypoints" in requests else None
    users = node.create_publisher(PoseArray, "users/poses", 1) if "users" in requests else None
    clicks = node.create_publisher(PointStamped, "clicked_point", 1) if "clicked_point" in requests else None
    calls, found = {name: [] for name in clients}, set()

    def work():
        header = Header(frame_id="map", stamp=node.get_clock().now().to_msg())
        if routes:  # above the ceiling, so that the bridge says that it has come
            routes.publish(Path(header=header, poses=[PoseStamped(pose=Pose(position=Point(z=77.0)))]))
        if users:
            users.publish(PoseArray(header=header, poses=CROWD))
        if clicks:
            clicks.publish(PointStamped(header=header, point=CROWD[0].position))
        for name, client in list(clients.items()):
            if any(call.done() for call in calls[name]):
                print("answered:", name, flush=True)
                del clients[name]
            elif client.service_is_ready():
                calls[name].append(client.call_async(SERVICES[name][1]))
        for name in set(node.get_node_names()) - found:
            found.add(name)
            print("found:", name, flush=True)

    node.create_timer(1.0, work)
    deadline = time.monotonic() + float(seconds)
    while time.monotonic() < deadline and (clients or routes or users or clicks):
        rclpy.spin_once(node, timeout_sec=0.1)


if __name__ == "__main__":
    main(*sys.argv[1:])
