"""The nodes of one flight. The other launch files include this one and name the backend."""

import sys

from ament_index_python import get_package_prefix
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, LogInfo, OpaqueFunction
from launch_ros.actions import Node

from uav_placement.model.libraries import checked_libraries

with checked_libraries():
    from uav_placement.nodes.startup.graph import NODE_HOST, describe
    from uav_placement.nodes.startup.launching import Ending, given_parameters, is_on, prepare_flight
    from uav_placement.nodes.startup.rviz_layout import LAYOUT_FILE
    from uav_placement.sim.processes import applied

LONGEST_HOMECOMING_S = "3600"
ARGUMENTS = {
    "mission": "the mission file; a simulated backend defaults to the demo",
    "duration": "mission seconds until the fleet is sent home; by default no limit",
    "speed": "simulated seconds per real second; by default 1",
    "out": "the directory for the record; by default a new one under flights/",
    "optimizer": "takes the place of the mission's",
    "plan": "a plan.json to fly, in place of the planner's own stations",
    "policy": "follow (the default), static, chase, external, a plug-in or a FILE.py, with any :key=value options",
    "namespace": "for every node and topic, under any that a parent file has pushed",
    "map_frame": "the frame at the mission's origin; by default map",
    "use_sim_time": "true to take stamps and mission time from /clock",
    "rviz": "true to start RViz 2",
    "view": "true to serve the operator's page, and print its link",
    "view_host": "the address that the page listens on; by default 127.0.0.1, for this computer only",
    "view_port": "the page's port; by default the first free one from 8080",
    "key": "a file from `uav-placement keygen`; without it, no other computer can give a real fleet an order",
    "listen": "the address for computers that have the key; by default port 14600 on every network",
}


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("backend", default_value="builtin", description="the other launch files set this"),
            *(DeclareLaunchArgument(name, default_value="", description=text) for name, text in ARGUMENTS.items()),
            # How many bridges there are is known only once the mission has been read.
            OpaqueFunction(function=start_flight),
        ]
    )


def start_flight(context):
    shared, shows_rviz = given_parameters(context), is_on(context, "rviz")
    if shows_rviz:
        get_package_prefix("rviz2")  # so that a missing RViz is named before any node starts
    flight, directory = prepare_flight(context)
    graph, ending = describe(flight, directory), Ending(flight)
    for simulator in graph.simulators:
        ending.actions.append(
            ExecuteProcess(
                name=simulator.name,
                cmd=list(simulator.command),
                env=applied(simulator.environment),
                output="screen",
                on_exit=ending.after(simulator.name),
            )
        )
    # The planner, the bridges, the monitors, the recorder and the viewer. A process may hold several nodes,
    # which name themselves, so no action has a `name`.
    for group in graph.groups:
        ending.actions.append(
            Node(
                executable=sys.executable,
                arguments=[*NODE_HOST, *group.kinds],
                exec_name=group.name,
                namespace=f"/{flight.namespace}",
                parameters=[group.parameters | shared],
                env=applied({**graph.environment, **group.environment}),
                output="screen",
                respawn=group.restarts,
                respawn_delay=1.0,
                on_exit=ending.after(group.name, group),
                # After Ctrl-C, a real flight's nodes stay until the fleet has landed.
                sigterm_timeout=LONGEST_HOMECOMING_S if flight.is_real else "5",
            )
        )
    if shows_rviz:
        layout = str(directory / LAYOUT_FILE)
        ending.actions.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["--display-config", layout, "--fixed-frame", shared.get("map_frame", "map")],
                namespace=f"/{flight.namespace}",
                parameters=[shared] if shared else None,
                env=applied(graph.environment),
            )
        )
    if flight.view:
        # LogInfo would write the secret into launch.log.
        flight.view.announce_once_open(lambda link: print(link, flush=True))
    notice = "Nothing arms before the start order. Ctrl-C sends the fleet home. " if flight.is_real else ""
    return [LogInfo(msg=f"{notice}Record: {directory}"), *ending.actions]
