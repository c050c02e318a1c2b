"""Starting rclpy and spinning it, and the names that a flight uses. Importing this does not need ROS."""

import hashlib
import os
import re
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distributions, version
from importlib.util import find_spec
from typing import Any

from uav_placement.files.shipped import config_directory
from uav_placement.model.errors import InputError, RunError

MAP_FRAME = "map"
_ROUND_S, _LONGEST_ROUND_S = 0.03, 0.3
_OLD_PROFILES, _PROFILES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
_WIDER_DISCOVERY = (
    *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_SUPER_CLIENT", "ROS2_EASY_MODE", "ROS_LOCALHOST_ONLY"),
    *(_OLD_PROFILES, _PROFILES, "FASTDDS_ENVIRONMENT_FILE", "FASTDDS_BUILTIN_TRANSPORTS", "CYCLONEDDS_URI"),
)
_KILTED_RCLPY = 9


@cache
def release() -> str:
    try:
        return version("uav_placement")
    except PackageNotFoundError:  # a checkout that was never installed
        return "unknown"


def release_warning(who: str, theirs: str, ours: str) -> str:
    """Release 0.1.0 did not say which it was."""
    runs = f"release {theirs[:40]}" if theirs else "an older release"
    return f"{who} runs {runs}, not {ours}; install the same release on every computer of the fleet"


def require_ros() -> None:
    if find_spec("rclpy") is None:
        raise RunError(
            "this needs ROS 2, and rclpy is not installed. Source a ROS 2 installation (Humble or later), "
            "or without one install this package's `ros` extra: pip install '.[ros]' in its checkout. `plan` and "
            "`simulate` work without ROS"
        )


def require_fast_dds(middleware: str | None) -> None:
    """For real vehicles. `middleware` is as in RMW_IMPLEMENTATION."""
    if not _is_fast_dds(middleware):
        raise RunError(
            f"real vehicles need Fast DDS, since {middleware} cannot be kept closed to other computers; "
            "set RMW_IMPLEMENTATION=rmw_fastrtps_cpp for the fleet and for the programs that speak to it"
        )


def _is_fast_dds(middleware: str | None) -> bool:
    return not middleware or middleware.startswith("rmw_fastrtps")


def local_discovery() -> dict[str, str | None]:
    """The environment that keeps the ROS graph on this computer. None removes a variable."""
    cleared: dict[str, str | None] = dict.fromkeys(_WIDER_DISCOVERY)
    if not _is_fast_dds(os.environ.get("RMW_IMPLEMENTATION")):
        # Enough to keep a simulation from meeting a real fleet. Humble knows only the old variable.
        old = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
        return cleared | {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"} | old
    return cleared | {
        # With any other range, ROS adds a transport of its own that listens on every network.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        _profiles_variable(): str(config_directory() / "fastdds.xml"),
        "SKIP_DEFAULT_XML_FILE": "1",  # a profile in the working directory
    }


@cache
def _profiles_variable() -> str:
    """Humble and Jazzy know only the old one, and later releases warn of it."""
    is_recent = any(int(each.version.split(".")[0]) >= _KILTED_RCLPY for each in distributions(name="rclpy"))
    return _PROFILES if is_recent else _OLD_PROFILES


def keep_discovery_local() -> None:
    for name, value in local_discovery().items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def check_ros_name(name: str) -> None:
    if not re.fullmatch(r"/?([A-Za-z](_?[A-Za-z0-9])*(/[A-Za-z](_?[A-Za-z0-9])*)*)?", name):
        raise InputError(f"{name!r} is not a ROS name: letters, digits and single underscores, a letter first")


def body_frame(namespace: str, uav: str) -> str:
    """TF has no namespaces, so a vehicle's frame carries its fleet's."""
    return f"{namespace}/{uav}/base_link".lstrip("/")


def require_frame(frame_id: str, expected: str) -> None:
    if frame_id.lstrip("/") not in ("", expected):
        raise InputError(f"the frame is {frame_id[:40]!r}, not {expected!r}")


def claim_role(namespace: str, role: str) -> socket.socket:
    """Be the only planner, or the only bridge of a vehicle, for as long as the result stays open.

    That keeps two flights on one computer from sharing topics, as a demo beside a real fleet would. The name is an
    abstract socket's, which the kernel frees however its process ends.
    """
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    name = hashlib.sha256(f"{domain}/{namespace.strip('/')}/{role}".encode()).hexdigest()
    claim = socket.socket(socket.AF_UNIX)
    try:
        claim.bind(f"\0uav_placement/{name}")
    except OSError:
        claim.close()
        raise RunError(
            f"another flight on this computer already runs {role} in ROS domain {domain}; "
            "end it, or set another ROS_DOMAIN_ID"
        ) from None
    return claim


@contextmanager
def ros_context(arguments: Sequence[str] = (), is_open: bool = False) -> Iterator[Any]:
    """A context of its own, which leaves signals to the caller. Unless it `is_open`, no other computer can join."""
    require_ros()
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    if not is_open:
        keep_discovery_local()
    context = rclpy.Context()
    try:
        rclpy.init(args=list(arguments), context=context, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS did not start: {error}") from None
    try:
        yield context
    finally:
        context.try_shutdown()


def spin_until(context: Any, nodes: Sequence[Any], is_done: Callable[[], bool]) -> None:
    """Run the nodes' callbacks in rounds.

    rclpy goes through every entity on each wake and takes one message from each. A large fleet cannot afford
    a wake for every message, so this wakes at a fixed pace and empties the queues. The pace is slower only if every
    node allows that with a `round_s`.
    """
    from rclpy.executors import SingleThreadedExecutor

    round_s = max(min((getattr(node, "round_s", 0.0) for node in nodes), default=0.0), _ROUND_S)
    executor = SingleThreadedExecutor(context=context)
    for node in nodes:
        executor.add_node(node)
    try:
        while not is_done():
            started = time.monotonic()
            _run_ready_callbacks(executor, started + _LONGEST_ROUND_S)
            time.sleep(max(started + round_s - time.monotonic(), 0.0))
    finally:
        for node in nodes:
            executor.remove_node(node)
        executor.shutdown()


def _run_ready_callbacks(executor: Any, deadline: float) -> None:
    """The deadline is for a timer that outlasts its own period, which is always ready."""
    from rclpy.executors import TimeoutException
    from rclpy.subscription import Subscription

    with suppress(TimeoutException):
        while time.monotonic() < deadline:
            handler, entity, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
            handler()
            if error := handler.exception():
                raise error
            for _ in range(entity.qos_profile.depth - 1) if isinstance(entity, Subscription) else ():
                with entity.handle:
                    taken = entity.handle.take_message(entity.msg_type, entity.raw)
                if taken is None:
                    break
                entity.callback(taken[0])
