"""Computers that a gateway joins, in one process."""

import pytest
import rclpy
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from support.flights import Site, small_mission
from support.relay import bound_socket
from uav_placement.nodes.gateway.mesh import Mesh
from uav_placement.nodes.gateway.topics import TopicRelay
from uav_placement.nodes.ros import spin_until


class Computer:
    """One node in a ROS domain of its own, with a gateway's relay."""

    def __init__(self, stack, directory, make_node, host, connect=None):
        site, self.context = Site(directory, small_mission(1)), rclpy.Context()
        rclpy.init(context=self.context, domain_id=site.domain, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(self.context.try_shutdown)
        parameters = [Parameter("mission", value=str(site.mission)), Parameter("backend", value="builtin")]
        self.node = make_node(context=self.context, parameter_overrides=parameters)
        stack.callback(self.node.destroy_node)
        self.socket = stack.enter_context(bound_socket())
        self._mesh = Mesh(bytes(32), self.socket, connect, pytest.fail)
        self._mesh.hosts, self._relay = frozenset([host]), TopicRelay(self.node, self._mesh, False)

    def run(self):
        self._relay.refresh()
        for message in self._mesh.poll():
            self._relay.take(message)
        spin_until(self.context, [self.node], iter([False, True]).__next__)
