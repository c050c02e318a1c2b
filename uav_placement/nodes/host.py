"""Runs one or more nodes in one process.

usage: uav-placement-node NODE... --ros-args -p mission:=FILE
NODE is planner, bridge:UAV, coverage_monitor, energy_monitor, fleet_monitor, user_source, markers, gazebo_users,
recorder, viewer, feeds, gateway or remote_users.
"""

import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import FrameType
from typing import Any

from uav_placement.files.terminal import plain_output
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.libraries import checked_libraries
from uav_placement.nodes.ros import ros_context, spin_until

_NODES = {
    "planner": "planner.PlannerNode",
    "bridge": "bridge.BridgeNode",
    "coverage_monitor": "watchers.monitors.CoverageMonitor",
    "energy_monitor": "watchers.monitors.EnergyMonitor",
    "fleet_monitor": "watchers.fleet_monitor.FleetMonitor",
    "user_source": "user_source.UserSource",
    "feeds": "feeds.FeedsNode",
    "markers": "watchers.marker_node.MarkerNode",
    "gazebo_users": "watchers.gazebo_users.GazeboUsers",
    "recorder": "watchers.recorder.RecorderNode",
    "viewer": "page.viewer.ViewerNode",
    "gateway": "gateway.gateway.GatewayNode",
    "remote_users": "gateway.remote_users.RemoteUsersNode",
}
_OPEN_TO_THE_NETWORK = "remote_users"
_WITHOUT_MISSION = ("gateway", _OPEN_TO_THE_NETWORK)
_SAME_KEYPRESS_S = 0.5  # a terminal and `ros2 launch` can both pass on one Ctrl-C
_LINGER_S = 1.0  # so that the others hear of the landing before this bridge goes


class _Stop:
    """SIGTERM stops at once. So does Ctrl-C, except that a real flight's nodes first bring the fleet home."""

    def __init__(self, longest_exit_s: int) -> None:
        self._longest_exit_s = longest_exit_s
        self._interrupted_at: float | None = None
        self._needed_at = 0.0
        self._now = self._told = self.is_terminated = False
        signal.signal(signal.SIGINT, self._hear)
        signal.signal(signal.SIGTERM, self._hear)

    def _hear(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGTERM:
            self.is_terminated = True
            signal.alarm(self._longest_exit_s)  # ends a process that hangs on its way out, even if `fly` has gone
        now = time.monotonic()
        self._interrupted_at = self._interrupted_at or now
        self._now |= number == signal.SIGTERM or now - self._interrupted_at > _SAME_KEYPRESS_S

    def is_due(self, nodes: Sequence[Any]) -> bool:
        if self._now or any(getattr(node, "finished", False) for node in nodes):
            return True
        if self._interrupted_at is None:
            return False
        real = [node for node in nodes if getattr(node, "is_real", False)]
        for node in () if self._told else real:
            node.interrupt()
        if not self._told or not all(node.may_stop() for node in real):
            self._told, self._needed_at = True, time.monotonic()
        return not real or time.monotonic() - self._needed_at > _LINGER_S


@cache
def _shared_endpoints() -> Any:
    from uav_placement.nodes.mission_node import SharedEndpoints  # it needs ROS, which `--help` does not

    return SharedEndpoints()


def _make(kind: str, links: dict[str, Any], context: Any) -> Any:
    name, _, uav = kind.partition(":")
    if name not in _NODES or (name == "bridge") != bool(uav):
        raise InputError(f"unknown node {kind!r}\n{__doc__}")
    module, cls = _NODES[name].rsplit(".", 1)
    node_class = getattr(import_module(f"uav_placement.nodes.{module}"), cls)
    node_arguments = {"context": context} | ({} if name in _WITHOUT_MISSION else {"shared": _shared_endpoints()})
    return node_class(uav, links, **node_arguments) if uav else node_class(**node_arguments)


def _run(arguments: list[str]) -> int:
    """Returns the exit status."""
    kinds = arguments[: arguments.index("--ros-args")] if "--ros-args" in arguments else arguments
    if not kinds or kinds[0] in ("-h", "--help"):
        print(__doc__)
        return 0
    is_open = _OPEN_TO_THE_NETWORK in kinds
    if is_open and len(kinds) > 1:
        raise InputError(f"{_OPEN_TO_THE_NETWORK} is open to other computers, so it needs a process of its own")
    links: dict[str, Any] = {}

    def make_nodes(context: Any) -> Iterator[Any]:
        for kind in kinds:
            yield _make(kind, links, context)
        for link in links.values():
            link.drop_backlog()

    return run_nodes(make_nodes, is_open)


def run_nodes(make_nodes: Callable[[Any], Iterable[Any]], is_open: bool = False, longest_exit_s: int = 10) -> int:
    """Spins the nodes that are made for a context, until a signal or one of them ends that. Returns the exit status."""
    stop, nodes = _Stop(longest_exit_s), []
    with ros_context(sys.argv, is_open) as context:
        try:
            for node in make_nodes(context):
                nodes.append(node)  # one by one, so that each is closed if a later one fails
            gc.freeze()  # or every full collection stalls the nodes to go through all that they have loaded
            spin_until(context, nodes, lambda: stop.is_due(nodes))
        finally:
            for node in nodes:
                getattr(node, "close", lambda: None)()
                node.destroy_node()
    # A recorder that somebody kills must not pass for the end of the flight.
    is_cut_short = any(getattr(node, "ends_flight", False) and not node.finished for node in nodes)
    return 128 + signal.SIGTERM if stop.is_terminated and is_cut_short else 0


@plain_output()
def main() -> None:
    try:
        with checked_libraries():
            status = _run(sys.argv[1:])
    except (InputError, RunError) as error:
        print(f"uav-placement-node: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    with suppress(OSError):
        sys.stdout.flush()
    # A plain exit would wait for a solve that is still running.
    os._exit(status)


if __name__ == "__main__":
    main()
