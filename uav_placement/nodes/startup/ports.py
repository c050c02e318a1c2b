"""Loopback ports for the built-in vehicles, which must still be free when their bridges open them, seconds later."""

import random
import socket
from itertools import islice

from uav_placement.model.errors import RunError

_BELOW_THOSE_HANDED_OUT = range(20000, 32768)  # Linux gives those above to any socket, and DDS opens hundreds
_FIRST_DDS_PORT, _PORTS_OF_A_DOMAIN = 7400, 250
_LEFT_TO_DDS = 100  # of each domain's, from its first: enough for 45 processes


def free_ports(count: int) -> list[int]:
    ports = [port for port in _BELOW_THOSE_HANDED_OUT if (port - _FIRST_DDS_PORT) % _PORTS_OF_A_DOMAIN >= _LEFT_TO_DDS]
    first = random.SystemRandom().randrange(len(ports))  # so that flights that start together choose apart
    free = list(islice(filter(_is_free, ports[first:] + ports[:first]), count))
    if len(free) < count:
        raise RunError(f"only {len(free)} loopback ports are free for {count} built-in vehicles; end another flight")
    return free


def _is_free(port: int) -> bool:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
