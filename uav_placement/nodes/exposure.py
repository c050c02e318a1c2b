"""Checks that ROS listens on this computer only. Fast DDS falls back on open sockets if it cannot use a profile."""

import ipaddress
import os
import socket
from contextlib import suppress
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

from uav_placement.model.errors import RunError
from uav_placement.nodes.ros import require_fast_dds


class ExposureCheck:
    """Make it before a node, and call `require_closed` before that node is spun."""

    def __init__(self) -> None:
        self._before = _sockets()

    def require_closed(self) -> None:
        require_fast_dds(get_rmw_implementation_identifier())
        for descriptor, _ in _sockets() - self._before:
            with suppress(OSError), socket.socket(fileno=os.dup(descriptor)) as opened:
                if opened.family not in (socket.AF_INET, socket.AF_INET6):
                    continue
                host, port, *_ = opened.getsockname()
                if port and not ipaddress.ip_address(host).is_loopback:
                    raise RunError(
                        f"ROS listens on {host}:{port}, where other computers could command the fleet; "
                        "start the node with uav-placement-node, and leave config/fastdds.xml as it was installed"
                    )


def _sockets() -> set[tuple[int, str]]:
    """This process's, each as its descriptor and the kernel's name for it."""
    found = set()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            if (target := str(link.readlink())).startswith("socket:"):
                found.add((int(link.name), target))
    return found
