"""The status messages between nodes: a `DiagnosticStatus` whose values are JSON, so no interface is built."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from uav_placement.files.feeds.live_feeds import FeedStatus
from uav_placement.fleet.board import Assignment, Board, Task
from uav_placement.fleet.conformance import Encounter
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.packs.forecast import Move
from uav_placement.fleet.packs.ledger import Pack
from uav_placement.fleet.routes import Touchdown, ends_in_landing
from uav_placement.fleet.state import (
    Alarm,
    AlarmKind,
    Diversion,
    Event,
    EventKind,
    Order,
    Phase,
    Reply,
    Taker,
    VehicleState,
    Verdict,
)
from uav_placement.model.arrays import Point3
from uav_placement.nodes.ros import release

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
    answers: tuple[tuple[int, Reply], ...] = ()  # to the fleet's recent orders, by their ids
    link_age_s: float | None = None  # real seconds since its vehicle's last message; None if there was none
    markings_revision: int = 0  # of those that it holds
    position_age_s: float | None = None  # real seconds; None if there was none
    was_aloft: bool = False  # it has not heard its vehicle yet, which an earlier bridge left in the air
    resume_id: int = 0  # while the answer to a `resume` or `start` waits for the planner's word
    order: Order | None = None  # the operator's, for as long as its vehicle is carrying that out

    @staticmethod
    def level(state: VehicleState) -> Any:
        if state.alarms:
            return DiagnosticStatus.ERROR
        return _ALARMING.get(state.phase, DiagnosticStatus.WARN if state.problem else DiagnosticStatus.OK)

    def to_values(self) -> dict[str, Any]:
        state = self.state
        plain = {"phase": state.phase.value, "lands": ends_in_landing(state.waypoints)}
        orders = {"standing": vars(self.standing), "order": self.order and self.order.value}
        return {**vars(self), "state": {**vars(state), **plain}, **orders}

    def to_message(self) -> DiagnosticStatus:
        state = self.state
        return status(state.name, self.level(state), state.phase.value, self.to_values())

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "BridgeStatus":
        fields = _fields(values["state"])
        fields["phase"], fields["taken_by"] = Phase(fields["phase"]), fields["taken_by"] and Taker(fields["taken_by"])
        fields["diversion"] = fields["diversion"] and Diversion(fields["diversion"])
        fields["alarms"] = tuple(Alarm(AlarmKind(kind), *rest) for kind, *rest in fields["alarms"])
        if fields.pop("lands"):
            *before, last = fields["waypoints"]
            fields["waypoints"] = (*before, Touchdown(*last))
        answers = tuple((number, read_reply(reply)) for number, reply in values["answers"])
        standing, order = StandingOrder.from_values(values["standing"]), values["order"] and Order(values["order"])
        typed = {"state": VehicleState(**fields), "standing": standing, "answers": answers, "order": order}
        return cls(**{**values, **typed})

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "BridgeStatus | None":
        with suppress(*MALFORMED):
            return cls.from_values(read_values(message))
        return None


def read_reply(values: Sequence[str]) -> Reply:
    verdict, text = values
    return Reply(Verdict(verdict), text)


@dataclass
class PackedStatus:
    """A bridge's status as it came. Most are replaced unread, so it is parsed only when asked for, and once."""

    name: str
    text: str
    release: str

    @cached_property
    def status(self) -> BridgeStatus | None:
        with suppress(*MALFORMED):
            return BridgeStatus.from_values(json.loads(self.text))
        return None


def pack_statuses(statuses: Iterable[BridgeStatus], sender: str = "bridges") -> DiagnosticStatus:
    return internal_message(sender, {each.state.name: each.to_values() for each in statuses})


def unpack_statuses(message: DiagnosticStatus) -> list[PackedStatus]:
    return [PackedStatus(pair.key, pair.value, message.hardware_id) for pair in message.values]


@dataclass(frozen=True)
class Heartbeat:
    """What the bridges need of the planner."""

    standing: StandingOrder
    time_s: float  # mission time, for a bridge that restarts
    encounters: tuple[Encounter, ...] = ()
    surplus: tuple[str, ...] = ()  # the vehicles in the air that would get no station
    resume_ids: dict[str, int] = field(default_factory=dict)  # from the statuses that `surplus` was judged by
    clock_s: float | None = None  # seconds since 1970, by which it reads the zones' hours

    def to_message(self) -> DiagnosticStatus:
        return internal_message("planner", {**vars(self), "standing": vars(self.standing)})

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "Heartbeat | None":
        with suppress(*MALFORMED):
            values = read_values(message)
            standing, time_s = StandingOrder.from_values(values["standing"]), float(values["time_s"])
            encounters = tuple(map(Encounter._make, values["encounters"]))
            clock_s = values["clock_s"]
            if math.isfinite(time_s + (clock_s or 0.0)):
                return cls(standing, time_s, encounters, tuple(values["surplus"]), dict(values["resume_ids"]), clock_s)
        return None


def lost_link_routes_to_message(routes: Mapping[str, LostLinkRoute]) -> DiagnosticStatus:
    return internal_message("planner", {name: vars(route) for name, route in routes.items()})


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
    silences: dict[str, tuple[bool, str]] = field(default_factory=dict)  # each bridge's alarm: acknowledged, and id
    board: Board = field(default_factory=Board)
    plan: tuple[tuple[float, float, float, int], ...] = ()  # every station, vacant or not, and its kind
    policy: dict[str, Any] = field(default_factory=dict)  # its log, for the record

    def to_message(self) -> DiagnosticStatus:
        assignments = {name: {**vars(each), "task": each.task.value} for name, each in self.board.assignments.items()}
        board = {**vars(self.board), "assignments": assignments, "packs": [vars(each) for each in self.board.packs]}
        values = {**vars(self), "board": board, "standing": vars(self.standing)}
        return status("planner", DiagnosticStatus.OK, "sent home" if self.standing.sent_home else "on duty", values)

    @classmethod
    def from_message(cls, message: DiagnosticStatus) -> "PlannerStatus | None":
        with suppress(*MALFORMED):
            values = read_values(message)
            stations = {name: tuple(at) for name, at in values["stations"].items()}
            standing = StandingOrder.from_values(values["standing"])
            silences = _fields(values["silences"])
            typed = {"stations": stations, "board": _board(values["board"]), "standing": standing, "silences": silences}
            return cls(**_fields(values) | typed)
        return None


def _board(values: Mapping[str, Any]) -> Board:
    assignments = {
        name: Assignment(**_fields(each) | {"task": Task(each["task"])}) for name, each in values["assignments"].items()
    }
    packs, moves = tuple(Pack(**each) for each in values["packs"]), tuple(map(Move._make, values["moves"]))
    return Board(**_fields(values) | {"assignments": assignments, "packs": packs, "moves": moves})


def feeds_to_message(feeds: Sequence[FeedStatus]) -> DiagnosticStatus:
    return internal_message("feeds", {"feeds": feeds})


def feeds_from_message(message: DiagnosticStatus) -> list[FeedStatus] | None:
    with suppress(*MALFORMED):
        return list(map(FeedStatus._make, read_values(message)["feeds"]))
    return None


def event_to_message(event: Event) -> DiagnosticStatus:
    values = {"time_s": event.time_s, "kind": event.kind, "alarm_ids": event.alarm_ids}
    return status(event.uav, _LEVELS[event.level], event.text, values)


def event_from_message(message: DiagnosticStatus) -> Event:
    is_warning, is_alarm = message.level != DiagnosticStatus.OK, message.level == DiagnosticStatus.ERROR
    time_s, kind, ids = 0.0, None, list[str]()
    with suppress(*MALFORMED):  # any program may publish one, with only a text
        values = read_values(message)
        time_s = float(values["time_s"])
        kind = AlarmKind(values["kind"]) if is_alarm else EventKind(values["kind"])
        ids = list(map(str, values["alarm_ids"]))
    return Event(time_s, message.message, message.name, is_warning, is_alarm, kind, tuple(ids))


def internal_message(sender: str, values: Mapping[str, object]) -> DiagnosticStatus:
    """Its `hardware_id` is the sender's release."""
    message = status(sender, DiagnosticStatus.OK, "", values)
    message.hardware_id = release()
    return message


def status(name: str, level: bytes, text: str, values: Mapping[str, object]) -> DiagnosticStatus:
    pairs = [KeyValue(key=key, value=_ENCODER.encode(value)) for key, value in values.items()]
    return DiagnosticStatus(level=level, name=name, message=text, values=pairs)


def read_values(message: DiagnosticStatus) -> dict[str, Any]:
    return {pair.key: json.loads(pair.value) for pair in message.values}


def _fields(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: _tuples(value) for key, value in values.items()}


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
