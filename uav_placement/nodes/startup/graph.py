"""The processes of one flight, and what they need first. `fly` and the launch files start these. Imports no ROS."""

import json
import os
import random
import socket
import sys
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from uav_placement.files.atomic import free_or_own, write_text
from uav_placement.files.feeds.live_feeds import LiveFeeds, has_feeds
from uav_placement.files.fleet_key import HOW_TO_MAKE
from uav_placement.files.mission import Mission
from uav_placement.files.mission.hardware import chosen_vehicles, hardware_origin, hardware_vehicles
from uav_placement.files.records.bridge_memory import handover_path, was_left_aloft
from uav_placement.files.records.plans import read_plan_to_fly
from uav_placement.files.text import note, read_text
from uav_placement.files.traffic.rehearsal import Rehearsal
from uav_placement.files.traffic.sbs import receiver_urls
from uav_placement.fleet.fleet_settings import Vehicle
from uav_placement.fleet.pads import check_pads, flight_airspace
from uav_placement.fleet.policies.advisers import ChildProcess
from uav_placement.fleet.policies.choice import POLICIES, check_policy
from uav_placement.mavlink.preflight.visit import visiting
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.radio.plug_in_link import TABLES_VARIABLE, tables_as_json
from uav_placement.model.schema import suggestion
from uav_placement.model.user_feed import MOST_USERS
from uav_placement.nodes.gateway.gateway_settings import GatewaySettings, listening_socket
from uav_placement.nodes.page.page_link import SECRET_VARIABLE, PageLink
from uav_placement.nodes.ros import check_ros_name, claim_role, local_discovery, require_fast_dds
from uav_placement.nodes.startup.rviz_layout import LAYOUT_FILE, rviz_layout
from uav_placement.optimizers.guarded import guarded
from uav_placement.optimizers.solve import check_apart, with_optimizer
from uav_placement.sim.processes import Environment, Process
from uav_placement.sim.sitl import gazebo, px4

BACKENDS = ("builtin", "px4-sih", "px4-gazebo", "hardware")
# With discovery kept on this host, only the first 32 processes find each other.
_MOST_BRIDGE_PROCESSES = {True: 16, False: 3}
# Idle BLAS threads spin, and the arrays here are too small to gain from them.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
NODE_HOST = ("-m", "uav_placement.nodes.host")  # Python's arguments
_LONGEST_LISTENING_S = 3.0
NO_CHECK = "Vehicles are in the air, so their bridges start at once. Each checks its vehicle before the next take-off."
_BELOW_THOSE_HANDED_OUT = range(20000, 32768)  # Linux gives those above to any socket, and DDS opens hundreds
_FIRST_DDS_PORT, _PORTS_OF_A_DOMAIN = 7400, 250
_LEFT_TO_DDS = 100  # of each domain's, from its first: enough for 45 processes


@dataclass(frozen=True)
class Flight:
    mission: Mission
    backend: str
    duration_s: float | None = None
    speed: float = 1.0
    namespace: str = ""
    optimizer: str | None = None
    view: PageLink | None = None
    only_bridges: tuple[str, ...] = ()  # on a companion computer: these bridges and nothing else
    remote_bridges: bool = False  # on the ground: everything but the bridges
    gateway: GatewaySettings | None = None  # without one, no other computer can join
    plan: Path | None = None  # an approved one, to fly in place of the planner's own
    policy: str | None = None
    id: str = field(default_factory=lambda: f"flight-{uuid.uuid4().hex}")  # tells a restart from the next flight

    @property
    def is_real(self) -> bool:
        return self.backend == "hardware"

    @property
    def bridged(self) -> list[Vehicle]:
        return [] if self.remote_bridges else chosen_vehicles(self.mission, self.only_bridges)


@dataclass(frozen=True)
class NodeGroup:
    """Nodes that share a process."""

    name: str
    kinds: tuple[str, ...]
    parameters: dict[str, object]
    restarts: bool = False
    ends_flight: bool = False
    optional: bool = False
    environment: Environment = field(default_factory=dict, repr=False)  # on top of the graph's


@dataclass(frozen=True)
class Graph:
    simulators: list[Process]
    groups: list[NodeGroup]
    environment: Environment  # of the nodes


def check_flight(flight: Flight) -> None:
    """Raise for whatever would stop the flight, before anything is started or written."""
    mission = flight.mission
    if flight.backend not in BACKENDS:
        raise InputError(f"unknown backend {flight.backend!r}; {suggestion(flight.backend, BACKENDS)}")
    check_ros_name(flight.namespace)
    _check_crowd_fits(mission)
    receiver_urls(mission)
    if has_feeds(mission) and not flight.only_bridges:
        LiveFeeds(mission, time.monotonic())
    if not flight.is_real:
        Rehearsal(mission)
    if flight.is_real:
        if flight.speed != 1:
            raise InputError("--speed is for simulated backends")
        hardware_origin(mission)
        if not flight.remote_bridges:
            hardware_vehicles(mission, flight.only_bridges)
        require_fast_dds(os.environ.get("RMW_IMPLEMENTATION"))
        _check_gateway(flight)
    elif flight.only_bridges or flight.remote_bridges:
        raise InputError("bridges run apart from the planner only with the hardware backend")
    elif flight.gateway:
        raise InputError("a key is for the hardware backend, so that a simulation can never command a real fleet")
    try:
        flight_airspace(mission.airspace, mission.fleet)
        if not flight.is_real:
            check_pads(mission.airspace, mission.fleet)
        if not flight.only_bridges:
            planner = with_optimizer(guarded(mission.planner), flight.optimizer or mission.planner.optimizer)
            check_apart(planner, mission.scenario())
        if flight.backend.startswith("px4") and any(fault.uav for fault in mission.faults):
            raise InputError("faults: only the builtin backend and `simulate` can put faults on a vehicle")
    except InputError as error:
        raise InputError(f"{mission.path}: {error}") from None
    if flight.plan:
        if flight.optimizer or flight.only_bridges:
            raise InputError("a plan takes the place of the optimizer, on the ground computer; give only one of them")
        read_plan_to_fly(flight.plan, mission)
    if flight.policy:
        _check_policy(flight, flight.policy)
    if flight.backend.startswith("px4"):
        px4.find_px4()
    if flight.backend == "px4-sih" and mission.airspace.ground.map_cell_m:
        note(mission.path, "px4-sih knows no terrain: each vehicle has a plane at the height of its pad")
    if flight.backend == "px4-gazebo":
        gazebo.find_gazebo()
        gazebo.px4_environment()
    roles = [vehicle.name for vehicle in flight.bridged] + ([] if flight.only_bridges else ["planner"])
    for role in roles + ([] if flight.is_real else ["gateway"]):
        claim_role(flight.namespace, role).close()


def _check_policy(flight: Flight, policy: str) -> None:
    """A plug-in is loaded once on trial, unless that would keep the bridges from vehicles in the air."""
    if flight.plan or flight.only_bridges:
        raise InputError("a policy takes the place of a plan, on the ground computer; give only one of them")
    mission, real = flight.mission, flight.bridged if flight.is_real else []
    is_urgent = any(was_left_aloft(handover_path(mission, flight.namespace, each)) for each in real)
    if check_policy(policy).name not in POLICIES.built_in and not is_urgent:
        ChildProcess(policy, mission.fleet, mission.planner.seed, is_live=False).loaded().close()


def _check_gateway(flight: Flight) -> None:
    gateway = flight.gateway
    if gateway is None:
        if flight.only_bridges or flight.remote_bridges:
            raise InputError(f"a fleet over several computers needs --key FILE; {HOW_TO_MAKE}")
        return
    if flight.only_bridges and not gateway.connect:
        raise InputError("--bridge needs --connect ADDRESS, with the address of the ground computer")
    gateway.check()
    try:
        claim_role(flight.namespace, "gateway").close()
    except RunError:
        return  # another part of this fleet runs on this computer, and its gateway serves both
    listening_socket(gateway.addresses()[0]).close()


def _check_crowd_fits(mission: Mission) -> None:
    """Or the planner would refuse every message of users, with the fleet started."""
    if mission.recorded_users and (rows := len(mission.recorded_users.at(0.0))) > MOST_USERS:
        raise InputError(
            f"{mission.path}: users.file: {rows:,} places are too many for a flight, whose topics carry "
            f"{MOST_USERS:,} at most; give a raster a smaller 'area', or merge nearby rows of a table"
        )


def describe(flight: Flight, directory: Path) -> Graph:
    """`directory` takes the record, the telemetry logs, and the simulators' files."""
    mission = flight.mission
    urls, simulators = _vehicles(flight, directory / "logs")
    shared: dict[str, object] = {
        "mission": str(mission.path.resolve()),
        "backend": flight.backend,
        "speed": flight.speed,
        "out": str(directory),
        "flight": flight.id,
    }
    groups = [
        NodeGroup(f"bridge_{names[0]}", tuple(f"bridge:{name}" for name in names), shared | {"urls": urls}, True)
        for names in _bridge_groups(flight.bridged, urls, flight.is_real)
    ]
    if not flight.only_bridges:
        # What was not asked for is left out, so that a parent launch file can set it.
        asked = {"duration": flight.duration_s, "optimizer": flight.optimizer, "policy": flight.policy}
        planning = shared | {name: value for name, value in asked.items() if value}
        if flight.plan:
            # A planner that restarts must find the same plan, whatever has become of the user's file.
            plan = read_text(flight.plan)
            copy = free_or_own(directory / "plan.json", lambda there: read_text(there) == plan)
            write_text(copy, plan)
            planning["plan"] = str(copy.resolve())
        groups += [
            NodeGroup("planner", ("planner",), planning, restarts=True),
            NodeGroup("monitors", tuple(_monitors(flight)), shared, restarts=True),
            NodeGroup("recorder", ("recorder",), shared, restarts=True, ends_flight=True, optional=flight.is_real),
        ]
        with suppress(InputError):  # a full disk must not keep the nodes from vehicles in the air
            write_text(directory / LAYOUT_FILE, rviz_layout(mission, flight.namespace))
        if has_feeds(mission):
            groups.append(NodeGroup("feeds", ("feeds",), shared, restarts=True, optional=True))
    if flight.gateway:
        groups.append(NodeGroup("gateway", ("gateway",), flight.gateway.to_parameters(), restarts=True))
    if mission.ros.remote_users and not flight.only_bridges:
        users_own = {name: os.environ.get(name) for name in local_discovery()}
        groups.append(NodeGroup("remote_users", ("remote_users",), {}, True, optional=True, environment=users_own))
    if flight.view:
        address = {"host": flight.view.host, "port": flight.view.port}
        # Anyone can read a parameter or a command line.
        secret = {SECRET_VARIABLE: flight.view.secret}
        groups.append(
            NodeGroup("viewer", ("viewer",), shared | address, restarts=True, optional=True, environment=secret)
        )
    tables = _link_tables(mission, directory)
    simulators = [replace(each, environment={**each.environment, **tables}) for each in simulators]
    return Graph(simulators, groups, {**_ONE_THREAD, **local_discovery(), **tables})


def _link_tables(mission: Mission, directory: Path) -> Environment:
    """A node that restarts must find the same link, whatever has become of its plug-in."""
    if not (tables := tables_as_json((mission.radio, *mission.scenario().radios))):
        return {}
    text = json.dumps(tables)
    path = free_or_own(directory / "link_tables.json", lambda there: read_text(there) == text)
    write_text(path, text)
    return {TABLES_VARIABLE: str(path.resolve())}


def processes(flight: Flight, directory: Path) -> list[Process]:
    """The graph as plain commands, for `fly`."""
    graph = describe(flight, directory)
    nodes = [
        Process(
            group.name,
            (sys.executable, *NODE_HOST, *group.kinds, *_ros_arguments(group.parameters, flight.namespace)),
            {**graph.environment, **group.environment},
            group.restarts,
            group.ends_flight,
            group.optional,
        )
        for group in graph.groups
    ]
    return graph.simulators + nodes


def _vehicles(flight: Flight, logs: Path) -> tuple[list[str], list[Process]]:
    """Each vehicle's URL, and the simulator behind them."""
    roster = flight.mission.fleet.roster
    if flight.is_real:
        return [str(vehicle.url) for vehicle in roster], []
    # Never the mission's own URLs: real vehicles may be behind them.
    if flight.backend == "builtin":
        ports = free_ports(len(roster))
        urls = [f"udpin:127.0.0.1:{port}" for port in ports]
        module, arguments = "builtin.fleet", [f"udpout:127.0.0.1:{port}" for port in ports]
    else:
        urls = [px4.px4_url(vehicle.system_id) for vehicle in roster]
        module, arguments = "sitl.px4_fleet", [str(logs)]
    if flight.backend == "px4-gazebo":
        arguments.append(gazebo.world_name(flight.namespace))
    command = (sys.executable, "-m", f"uav_placement.sim.{module}", str(flight.mission.path.resolve()))
    return urls, [Process("vehicles", (*command, str(flight.speed), *arguments), _ONE_THREAD, explains_itself=True)]


def _monitors(flight: Flight) -> Iterator[str]:
    yield from ("coverage_monitor", "energy_monitor", "fleet_monitor", "markers")
    if any(source.file or source.generate for source in flight.mission.users):
        yield "user_source"
    if flight.backend == "px4-gazebo":
        yield "gazebo_users"


def _ros_arguments(parameters: dict[str, object], namespace: str) -> Iterator[str]:
    # `fly` keeps their output anyway, and ROS would not start on a disk that has no room for its own log.
    yield from ("--ros-args", "--disable-external-lib-logs")
    for name, value in parameters.items():
        yield from ("-p", f"{name}:={json.dumps(value, ensure_ascii=False)}")
    if namespace.strip("/"):
        yield from ("-r", f"__ns:=/{namespace.strip('/')}")


def _bridge_groups(vehicles: Sequence[Vehicle], urls: Sequence[str], is_real: bool) -> Iterator[list[str]]:
    """Bridges on one link must share a process. Real links get one each if they can, so that faults stay apart."""
    links: dict[str, list[str]] = {}
    for vehicle in vehicles:
        links.setdefault(urls[vehicle.index], []).append(vehicle.name)
    groups = min(_MOST_BRIDGE_PROCESSES[is_real], len(links) if is_real else -(-len(links) // 8))
    for first in range(groups):
        yield [name for names in list(links.values())[first::groups] for name in names]


def has_vehicles_in_the_air(flight: Flight) -> bool:
    """Left by an earlier `fly`. No check may keep their bridges away, since their link-loss failsafes are counting."""
    mission = flight.mission
    left = [each for each in flight.bridged if was_left_aloft(handover_path(mission, flight.namespace, each))]
    deadline = time.monotonic() + _LONGEST_LISTENING_S
    with visiting(left, mission.mavlink, hardware_origin(mission), mission.airspace, mission.fleet) as visits:
        while time.monotonic() < deadline and not all(visit.readings.autopilot for visit in visits.values()):
            for visit in visits.values():
                visit.connection.ask_for_heartbeat(time.monotonic())
                visit.connection.link.poll()
            if any(visit.readings.armed for visit in visits.values()):
                return True
            time.sleep(0.1)
    return False


def free_ports(count: int) -> list[int]:
    """For the built-in vehicles. They must still be free when the bridges open them, seconds later."""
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
