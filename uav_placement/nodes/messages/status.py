"""The status messages between nodes: a `DiagnosticStatus` whose values are JSON, so no interface is built."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from uav_placement.fleet.board import Assignment, Board, Task
from uav_placement.fleet.routes import Touchdown, ends_in_landing
from uav_placement.fleet.state import Alarm, Event, Phase, Reply, VehicleState
from uav_placement.model.arrays import Point3

T = TypeVar("T")

ROUTE_LIFETIME_S = 5.0  # real seconds; a bridge ignores a route with an older stamp
MALFORMED = (ValueError, TypeError, KeyError, AttributeError)
_LEVELS = {"info": DiagnosticStatus.OK, "warning": DiagnosticStatus.WARN, "alarm": DiagnosticStatus.ERROR}
_ALARMING = {Phase.LOST: DiagnosticStatus.ERROR, Phase.OVERRIDDEN: DiagnosticStatus.WARN}


@dataclass(frozen=True)
class BridgeStatus:
    state: VehicleState
    clock_ns: int  # the bridge's own clock, in which its routes are stamped
    clock_rate: float  # mission seconds per real second
    mission_time_s: float | None  # None outside a mission
    sent_home: bool  # kept here so that a restarted planner does not undo a return
    mode: str
    stamp_rate: float = 1.0  # seconds of `clock_ns` per real second
    answers: tuple[tuple[int, bool, str], ...] = ()  # to the fleet's recent orders, by their ids

    def reply_to(self, order_id: int) -> Reply | None:
        return next((Reply(accepted, text) for number, accepted, text in self.answers if number == order_id), None)

    @staticmethod
    def level(state: VehicleState) -> Any:
        if state.alarms:
            return DiagnosticStatus.ERROR
        return _ALARMING.get(state.phase, DiagnosticStatus.WARN if state.problem else DiagnosticStatus.OK)

    def to_message(self) -> DiagnosticStatus:
        state = self.state
        plain = {"phase": state.phase.value, "lands": ends_in_landing(state.waypoints)}
        values = {**vars(self), "state": {**vars(state), **plain}}
        return status(state.name, self.level(state), state.phase.value, values)

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "BridgeStatus | None":
        with suppress(*MALFORMED):
            values = read_values(message)
            state = _known(VehicleState, {**values["state"], "phase": Phase(values["state"]["phase"])})
            alarms = tuple(Alarm._make(alarm) for alarm in state.alarms)
            waypoints = state.waypoints
            if values["state"].get("lands") and waypoints:
                waypoints = (*waypoints[:-1], Touchdown(*waypoints[-1]))
            return _known(cls, {**values, "state": replace(state, alarms=alarms, waypoints=waypoints)})
        return None


@dataclass(frozen=True)
class PlannerStatus:
    """The planner's heartbeat."""

    sent_home: bool | None = None  # None until an order or the duration has decided it
    optimizer: str = ""
    time_s: float = 0.0  # mission time, for a bridge that restarts
    advice: str = ""  # on spares and endurance
    stations: dict[str, Point3] = field(default_factory=dict)
    acknowledged: tuple[str, ...] = ()  # the vehicles whose silent bridges the operator knows of
    board: Board = field(default_factory=Board)

    def to_message(self) -> DiagnosticStatus:
        assignments = {name: {**vars(each), "task": each.task.value} for name, each in self.board.assignments.items()}
        values = {**vars(self), "board": {"assignments": assignments, "vacant": self.board.vacant}}
        return status("planner", DiagnosticStatus.OK, "sent home" if self.sent_home else "on duty", values)

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "PlannerStatus | None":
        with suppress(*MALFORMED):
            values = read_values(message)
            stations = {name: tuple(at) for name, at in values["stations"].items()}
            return _known(cls, {**values, "stations": stations, "board": _board(values.get("board", {}))})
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
    # NumPy scalars reach here from the solvers.
    pairs = [KeyValue(key=key, value=json.dumps(value, default=lambda x: x.tolist())) for key, value in values.items()]
    return DiagnosticStatus(level=level, name=name, message=text, values=pairs)


def read_values(message: DiagnosticStatus) -> dict[str, Any]:
    return {pair.key: json.loads(pair.value) for pair in message.values}


def _known(cls: type[T], values: Mapping[str, Any]) -> T:
    """Keys that a newer release adds are passed over, so that computers need not be upgraded together."""
    names = cls.__annotations__
    return cls(**{key: _tuples(value) for key, value in values.items() if key in names})


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
