"""The status messages between nodes: a `DiagnosticStatus` whose values are JSON, so no interface is built."""

import json
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from uav_placement.fleet.board import Assignment, Board, Task
from uav_placement.fleet.conformance import Encounter
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.routes import Touchdown, ends_in_landing
from uav_placement.fleet.standing_order import StandingOrder
from uav_placement.fleet.state import Alarm, Event, Phase, Reply, VehicleState
from uav_placement.model.arrays import Point3

T = TypeVar("T")

ROUTE_LIFETIME_S = 5.0  # real seconds; a bridge ignores a route with an older stamp
MALFORMED = (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError)
_ENCODER = json.JSONEncoder(default=lambda value: value.tolist())  # NumPy scalars come from the solvers
_LEVELS = {"info": DiagnosticStatus.OK, "warning": DiagnosticStatus.WARN, "alarm": DiagnosticStatus.ERROR}
_ALARMING = {Phase.LOST: DiagnosticStatus.ERROR, Phase.OVERRIDDEN: DiagnosticStatus.WARN}


@dataclass(frozen=True)
class BridgeStatus:
    state: VehicleState
    clock_ns: int  # the bridge's own clock, in which its routes are stamped
    clock_rate: float  # mission seconds per real second
    mission_time_s: float | None  # None outside a mission
    standing: StandingOrder
    mode: str
    stamp_rate: float = 1.0  # seconds of `clock_ns` per real second
    answers: tuple[tuple[int, bool, str], ...] = ()  # to the fleet's recent orders, by their ids
    link_age_s: float | None = None  # real seconds since its vehicle's last message; None if there was none
    markings_revision: int = 0  # of those that it holds
    position_age_s: float | None = None  # real seconds; None if there was none
    was_aloft: bool = False  # it has not heard its vehicle yet, which an earlier bridge left in the air

    def reply_to(self, order_id: int) -> Reply | None:
        return next((Reply(accepted, text) for number, accepted, text in self.answers if number == order_id), None)

    @staticmethod
    def level(state: VehicleState) -> Any:
        if state.alarms:
            return DiagnosticStatus.ERROR
        return _ALARMING.get(state.phase, DiagnosticStatus.WARN if state.problem else DiagnosticStatus.OK)

    def to_values(self) -> dict[str, Any]:
        state = self.state
        plain = {"phase": state.phase.value, "lands": ends_in_landing(state.waypoints)}
        return {**vars(self), "state": {**vars(state), **plain}, "standing": vars(self.standing)}

    def to_message(self) -> DiagnosticStatus:
        state = self.state
        return status(state.name, self.level(state), state.phase.value, self.to_values())

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "BridgeStatus":
        fields = _known_fields(VehicleState, values["state"])
        fields["phase"] = Phase(fields["phase"])
        fields["alarms"] = tuple(map(Alarm._make, fields.get("alarms", ())))
        if values["state"].get("lands") and (waypoints := fields.get("waypoints")):
            fields["waypoints"] = (*waypoints[:-1], Touchdown(*waypoints[-1]))
        standing = StandingOrder.from_values(values["standing"])
        return _known(cls, {**values, "state": VehicleState(**fields), "standing": standing})

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "BridgeStatus | None":
        with suppress(*MALFORMED):
            return cls.from_values(read_values(message))
        return None


@dataclass
class PackedStatus:
    """A bridge's status as it came. Most are replaced unread, so it is parsed only when asked for, and once."""

    name: str
    text: str

    @classmethod
    def of(cls, message: DiagnosticStatus) -> "PackedStatus":
        """From a message that holds one status alone."""
        members = ",".join(f"{json.dumps(pair.key)}:{pair.value}" for pair in message.values)
        return cls(message.name, f"{{{members}}}")

    @cached_property
    def status(self) -> BridgeStatus | None:
        with suppress(*MALFORMED):
            return BridgeStatus.from_values(json.loads(self.text))
        return None


def pack_statuses(statuses: Iterable[BridgeStatus]) -> DiagnosticStatus:
    return status("bridges", DiagnosticStatus.OK, "", {each.state.name: each.to_values() for each in statuses})


def unpack_statuses(message: DiagnosticStatus) -> list[PackedStatus]:
    return [PackedStatus(pair.key, pair.value) for pair in message.values]


@dataclass(frozen=True)
class Heartbeat:
    """What the bridges need of the planner."""

    standing: StandingOrder
    time_s: float  # mission time, for a bridge that restarts
    encounters: tuple[Encounter, ...] = ()
    surplus: tuple[str, ...] = ()  # the vehicles in the air that would get no station

    def to_message(self) -> DiagnosticStatus:
        return status("planner", DiagnosticStatus.OK, "", {**vars(self), "standing": vars(self.standing)})

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "Heartbeat | None":
        """A planner's whole status will do too. Its larger values are not parsed."""
        with suppress(*MALFORMED):
            texts = {pair.key: pair.value for pair in message.values}
            standing = StandingOrder.from_values(json.loads(texts["standing"]))
            time_s = float(json.loads(texts.get("time_s", "0")))
            encounters, surplus = (json.loads(texts.get(key, "[]")) for key in ("encounters", "surplus"))
            if math.isfinite(time_s):
                return cls(standing, time_s, tuple(map(Encounter._make, encounters)), tuple(surplus))
        return None


def lost_link_routes_to_message(routes: Mapping[str, LostLinkRoute]) -> DiagnosticStatus:
    return status("planner", DiagnosticStatus.OK, "", {name: vars(route) for name, route in routes.items()})


def lost_link_routes_from_message(message: DiagnosticStatus) -> dict[str, LostLinkRoute] | None:
    with suppress(*MALFORMED):
        routes = read_values(message).items()
        return {name: LostLinkRoute.along(each["waypoints"], float(each["wait_s"])) for name, each in routes}
    return None


@dataclass(frozen=True)
class PlannerStatus:
    """What the nodes on the ground need of the planner."""

    standing: StandingOrder = field(default_factory=StandingOrder)
    optimizer: str = ""
    time_s: float = 0.0  # mission time
    advice: str = ""  # on spares and endurance
    stations: dict[str, Point3] = field(default_factory=dict)
    acknowledged: tuple[str, ...] = ()  # the vehicles whose silent bridges the operator knows of
    board: Board = field(default_factory=Board)

    def to_message(self) -> DiagnosticStatus:
        assignments = {name: {**vars(each), "task": each.task.value} for name, each in self.board.assignments.items()}
        board = {"assignments": assignments, "vacant": self.board.vacant}
        values = {**vars(self), "board": board, "standing": vars(self.standing)}
        return status("planner", DiagnosticStatus.OK, "sent home" if self.standing.sent_home else "on duty", values)

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "PlannerStatus | None":
        with suppress(*MALFORMED):
            values = read_values(message)
            stations = {name: tuple(at) for name, at in values["stations"].items()}
            board, standing = _board(values.get("board", {})), StandingOrder.from_values(values["standing"])
            return _known(cls, {**values, "stations": stations, "board": board, "standing": standing})
        return None


def _board(values: Mapping[str, Any]) -> Board:
    tasks = {task.value: task for task in Task}
    assignments = {
        name: _known(Assignment, {**each, "task": tasks.get(each["task"], Task.NONE)})
        for name, each in values.get("assignments", {}).items()
    }
    return Board(assignments, _tuples(values.get("vacant", [])))


def event_to_message(event: Event) -> DiagnosticStatus:
    return status(event.uav, _LEVELS[event.level], event.text, {"time_s": event.time_s})


def event_from_message(message: DiagnosticStatus) -> Event:
    time_s = 0.0
    with suppress(*MALFORMED):
        time_s = float(read_values(message)["time_s"])
    is_warning, is_alarm = message.level != DiagnosticStatus.OK, message.level == DiagnosticStatus.ERROR
    return Event(time_s, message.message, message.name, is_warning, is_alarm)


def status(name: str, level: bytes, text: str, values: Mapping[str, object]) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=_ENCODER.encode(value)) for key, value in values.items()]
    return DiagnosticStatus(level=level, name=name, message=text, values=pairs)


def read_values(message: DiagnosticStatus) -> dict[str, Any]:
    return {pair.key: json.loads(pair.value) for pair in message.values}


def _known(cls: type[T], values: Mapping[str, Any]) -> T:
    return cls(**_known_fields(cls, values))


def _known_fields(cls: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Keys that a newer release adds are passed over, so that computers need not be upgraded together."""
    names = cls.__annotations__
    return {key: _tuples(value) for key, value in values.items() if key in names}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
