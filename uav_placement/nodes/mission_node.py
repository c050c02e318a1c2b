"""What every node of a flight has: its mission, its timers, its share of the process's topics, and how it reports."""

import math
from collections.abc import Callable, Hashable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from uav_placement.files.mission import Mission, load_mission
from uav_placement.files.terminal import printable
from uav_placement.fleet.state import Event
from uav_placement.model.errors import InputError
from uav_placement.model.plug_ins import without_plug_ins
from uav_placement.model.site.origin import SIMULATED_ORIGIN
from uav_placement.nodes.clocks import RosTime
from uav_placement.nodes.exposure import ExposureCheck
from uav_placement.nodes.messages.status import event_to_message, status
from uav_placement.nodes.ros import MAP_FRAME, release, release_warning

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

T = TypeVar("T")

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
EVENTS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Statuses are repeated, so an old one is not worth resending.
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)

_STEADY = Clock(clock_type=ClockType.STEADY_TIME)


@cache
def _load_once(path: str, needs_plug_ins: bool) -> Mission:
    with nullcontext() if needs_plug_ins else without_plug_ins():
        return load_mission(path, in_flight=True)


class SharedEndpoints:
    """The subscriptions, publishers and timers that a process has once, since a large fleet cannot afford one a node.

    Each belongs to the first node that asks for it, so the nodes must be spun and destroyed together.
    """

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        made: T = self._made[key]
        return made

    def listen(
        self, node: Any, topic: str, qos: Any, read: Callable[[DiagnosticStatus], T | None], hear: Callable[[T], None]
    ) -> None:
        """Each message is taken and read once. All who listen hear the result, unless it is None."""

        def subscribe() -> list[Callable[[T], None]]:
            listeners: list[Callable[[T], None]] = []

            def tell_all(message: DiagnosticStatus) -> None:
                if (result := read(message)) is not None:
                    for listener in listeners:
                        listener(result)

            node.create_subscription(DiagnosticStatus, topic, tell_all, qos)
            return listeners

        self.get((node.resolve_topic_name(topic), read), subscribe).append(hear)

    def every(self, node: Any, period_s: float, callback: Callable[[], None]) -> None:
        """Callbacks of one period share a timer."""

        def start() -> list[Callable[[], None]]:
            callbacks: list[Callable[[], None]] = []

            def call_all() -> None:
                for each in callbacks:
                    each()

            node.every(period_s, call_all)
            return callbacks

        self.get(period_s, start).append(callback)


def to_stamp(nanoseconds: int) -> Time:
    return Time(sec=nanoseconds // 10**9, nanosec=nanoseconds % 10**9)


def from_stamp(stamp: Time) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


class MissionNode(Node):
    """`shared` is for the nodes of one process."""

    needs_plug_ins = True

    def __init__(self, name: str, shared: SharedEndpoints | None = None, **node_arguments: Any) -> None:
        exposure = ExposureCheck()
        super().__init__(name, **node_arguments)
        self.shared = shared or SharedEndpoints()
        path = self.fixed_parameter("mission", "")
        if not path:
            raise InputError("the parameter 'mission' is missing: add --ros-args -p mission:=FILE")
        self.mission = _load_once(path, self.needs_plug_ins)
        self.origin = self.mission.origin or SIMULATED_ORIGIN
        self.is_real = self.fixed_parameter("backend", "hardware") == "hardware"
        if self.is_real:
            exposure.require_closed()
        self.flight_id: str = self.fixed_parameter("flight", "")  # new for each `fly` or launch
        self.speed: float = self.fixed_parameter("speed", 1.0) or 1.0
        self.map_frame: str = self.fixed_parameter("map_frame", MAP_FRAME).lstrip("/") or MAP_FRAME
        self.ros_time = RosTime(self.get_clock())
        self.tick_s = min(0.2, 0.7 / self.speed)
        self.finished = False  # set by a node whose work is done
        self.ends_flight = False  # whether its process's clean exit says that the flight is over
        self._diagnostics = self.create_publisher(DiagnosticArray, "diagnostics", 10)
        self._events = self.create_publisher(DiagnosticStatus, "fleet/events", EVENTS)
        self._clock_check = self.every(3.0, self._warn_of_missing_clock)

    # rclpy's default QoS warnings add two entities to every wake for each topic, which is most of a large fleet's
    # cost. They stay on the subscriptions that other programs publish to.
    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        quiet = PublisherEventCallbacks(use_default_callbacks=False)
        return super().create_publisher(*arguments, **{"event_callbacks": quiet, **options})

    def create_subscription(self, msg_type: Any, *arguments: Any, **options: Any) -> Any:
        if msg_type is DiagnosticStatus:
            options["event_callbacks"] = SubscriptionEventCallbacks(use_default_callbacks=False)
        return super().create_subscription(msg_type, *arguments, **options)

    def fixed_parameter(self, name: str, default: Any) -> Any:
        """A parameter that is read once. A whole number will do for a float."""
        value = self.declare_parameter(name, default, ParameterDescriptor(read_only=True, dynamic_typing=True)).value
        if isinstance(default, float):
            if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
                raise InputError(f"the parameter '{name}' must be a number, 0 or more; got {value!r}")
            return float(value)
        return str(value) if isinstance(default, str) else value

    def every(self, period_s: float, callback: Callable[[], None]) -> Any:
        """A timer on real time, which runs whatever `use_sim_time` says."""
        return self.create_timer(period_s, callback, clock=_STEADY)

    def header(self, frame_id: str) -> Header:
        return Header(stamp=to_stamp(self.ros_time.now_ns()), frame_id=frame_id)

    def diagnose(self, level: bytes, text: str, values: Mapping[str, object], hardware_id: str = "") -> None:
        if not self._diagnostics.get_subscription_count():
            return
        entry = status(f"uav_placement: {self.get_name()}", level, text, values)
        entry.hardware_id = hardware_id
        self._diagnostics.publish(DiagnosticArray(header=self.header(""), status=[entry]))

    def announce(self, event: Event) -> None:
        event = replace(event, text=printable(event.text))  # ROS's logger writes to the terminal by itself
        self._events.publish(event_to_message(event))
        text = f"{event.uav}: {event.text}" if event.uav else event.text
        if event.alarm:
            self.get_logger().error(f"\aALARM {text}")
        elif event.warning:
            self.get_logger().warning(text)
        else:
            self.get_logger().info(text)

    def check_release(self, who: str, theirs: str, time_s: float) -> None:
        """The nodes' messages are internal, so those of another release may be misread or dropped."""
        if theirs != release():
            warning = Event(time_s, release_warning(who, theirs, release()), warning=True)
            self.shared.get(warning.text, lambda: self.announce(warning))  # once in this process

    def interrupt(self) -> None:
        """The first Ctrl-C of a real flight."""

    def may_stop(self) -> bool:
        """Whether an interrupted real flight no longer needs this node."""
        return True

    def close(self) -> None:
        """The process is ending."""

    def _warn_of_missing_clock(self) -> None:
        self._clock_check.cancel()
        if self.ros_time.awaits_clock:
            self.get_logger().warning("use_sim_time is set but nothing publishes /clock; using this computer's time")
