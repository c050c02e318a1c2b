"""A node's process ends when it is told to, whatever it is busy with."""

import signal
import subprocess
import sys

import pytest

from uav_placement.nodes.ros import local_discovery
from uav_placement.sim.processes import applied

HOST = """
import os, time, rclpy.node
from uav_placement.nodes import host

class Busy(rclpy.node.Node):
    def __init__(self, context):
        super().__init__("busy", context=context)
        self.create_timer(0.01, self.work)

    def work(self):
        print("working", flush=True)
        time.sleep(0.05)

    def close(self):
        time.sleep({closing_s})

os._exit(host.run_nodes(lambda context: [Busy(context)], longest_exit_s={patience_s}))
"""


@pytest.mark.parametrize(("closing_s", "patience_s", "status"), [(0, 60, 0), (600, 1, -signal.SIGALRM)])
def test_neither_overload_nor_a_hung_exit_keeps_a_process_alive(closing_s, patience_s, status):
    command = [sys.executable, "-c", HOST.format(closing_s=closing_s, patience_s=patience_s)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=applied(local_discovery())) as process:
        try:
            assert process.stdout.readline() == b"working\n"
            process.terminate()
            assert process.wait(30) == status
        finally:
            process.kill()
