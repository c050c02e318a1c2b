"""What `launch/fleet.launch.py` needs before and after it starts the nodes."""

import math
import subprocess
import sys
from pathlib import Path
from typing import Any

from launch.actions import EmitEvent, OpaqueFunction
from launch.events import matches_action
from launch.events.process import ShutdownProcess

from uav_placement.files.mission import load_mission
from uav_placement.files.records.flight_writer import new_record_directory
from uav_placement.files.shipped import config_directory
from uav_placement.files.terminal import printable
from uav_placement.model.errors import InputError, RunError
from uav_placement.nodes.gateway.gateway_settings import GatewaySettings
from uav_placement.nodes.page.page_link import PageLink, reserve_page
from uav_placement.nodes.startup.graph import NO_CHECK, Flight, NodeGroup, check_flight, has_vehicles_in_the_air


def prepare_flight(context: Any) -> tuple[Flight, Path]:
    """The checked flight that the launch arguments ask for, and its record's directory."""
    try:
        return _checked_flight(context)
    except (InputError, RunError) as error:
        raise type(error)(printable(str(error))) from None  # `ros2 launch` prints it


def _checked_flight(context: Any) -> tuple[Flight, Path]:
    backend, mission = context.launch_configurations["backend"], _setting(context, "mission")
    if not mission and backend == "hardware":
        raise InputError("real vehicles need mission:=FILE")
    flight = Flight(
        load_mission(mission or config_directory() / "demo.yaml", in_flight=True),
        backend,
        duration_s=_number(context, "duration") or None,
        speed=_number(context, "speed") or 1.0,
        namespace=_namespace(context),
        optimizer=_setting(context, "optimizer") or None,
        view=_page(context),
        gateway=_gateway(context),
        plan=Path(plan) if (plan := _setting(context, "plan")) else None,
        policy=_setting(context, "policy") or None,
    )
    check_flight(flight)
    check = [sys.executable, "-m", "uav_placement", "check", mission]
    if flight.is_real and has_vehicles_in_the_air(flight):
        print(NO_CHECK, flush=True)
    elif flight.mission.closure:
        raise InputError(f"{flight.mission.path}: {flight.mission.closure}")
    elif flight.is_real and subprocess.run(check, check=False).returncode:
        raise RunError("the check says no-go; nothing was started")
    if flight.gateway:
        print(printable(flight.gateway.announcement), flush=True)
    out = _setting(context, "out")
    return flight, new_record_directory(Path(out) if out else None)


def is_on(context: Any, name: str) -> bool:
    value = context.launch_configurations[name]
    if value.lower() not in ("true", "1", "false", "0", ""):
        raise InputError(f"{name}: expected true or false, got {value!r}")
    return value.lower() in ("true", "1")


def given_parameters(context: Any) -> dict[str, object]:
    """The launch arguments that every node takes as they are. One that is left out stays a parent file's to set."""
    given: dict[str, object] = {}
    if context.launch_configurations["use_sim_time"]:
        given["use_sim_time"] = is_on(context, "use_sim_time")
    if frame := _setting(context, "map_frame"):
        given["map_frame"] = frame
    return given


class Ending:
    """Stops this flight's processes when it is over, and none of a parent file's, which may be flying another."""

    def __init__(self, flight: Flight) -> None:
        self._flight = flight  # its page's port is reserved for as long as this is kept
        self.actions: list[Any] = []
        self._has_begun = False

    def after(self, name: str, group: NodeGroup | None = None) -> Any:
        """A process's `on_exit`. One that is no group of nodes is a simulator, which the flight cannot do without."""

        def on_exit(event: Any, context: Any) -> list[Any]:
            if self._has_begun or context.is_shutdown:
                return []
            if group and group.ends_flight and event.returncode == 0:
                self._has_begun = True
                return [EmitEvent(event=ShutdownProcess(process_matcher=matches_action(each))) for each in self.actions]
            if group and (group.restarts or group.optional):
                return []
            return [OpaqueFunction(function=_fail, args=[name])]

        return on_exit


def _fail(context: Any, name: str) -> None:
    """An exception is the only way to give `ros2 launch` a failing exit status."""
    raise RunError(f"the simulated flight cannot go on without its {name}")


def _gateway(context: Any) -> GatewaySettings | None:
    key, listen = _setting(context, "key"), _setting(context, "listen")
    if listen and not key:
        raise InputError("listen needs key:=FILE")
    return GatewaySettings(Path(key), listen) if key else None


def _page(context: Any) -> PageLink | None:
    if not is_on(context, "view"):
        return None
    port = _setting(context, "view_port", parameter="port") or "0"
    if not port.isdecimal():
        raise InputError(f"view_port: expected a whole number, got {port!r}")
    return reserve_page(_setting(context, "view_host", parameter="host"), int(port))


def _setting(context: Any, name: str, parameter: str = "") -> str:
    """A launch argument, or else a parameter that a parent file has set, which by default has the same name."""
    entries = context.launch_configurations.get("global_params", [])
    inherited: dict[str, Any] = dict(entry for entry in entries if isinstance(entry, tuple))
    return str(context.launch_configurations[name] or inherited.get(parameter or name, ""))


def _number(context: Any, name: str) -> float:
    text = _setting(context, name) or "0"
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"{name}: expected a number, got {text!r}")


def _namespace(context: Any) -> str:
    own, pushed = context.launch_configurations["namespace"], context.launch_configurations.get("ros_namespace") or ""
    whole = own if own.startswith("/") else f"{pushed}/{own}"
    return whole.strip("/")
