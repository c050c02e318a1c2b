"""One vehicle's end of the events protocol: what has to be asked for, and when."""

import math
from collections import deque
from collections.abc import Callable

from uav_placement.mavlink.vehicle.commands import Command, Commander
from uav_placement.mavlink.vehicle.component_metadata import DefinitionSource
from uav_placement.mavlink.vehicle.event_definitions import HealthReport
from uav_placement.mavlink.wire.link import Link
from uav_placement.mavlink.wire.protocol import (
    AUTOPILOT_COMPONENT,
    ComponentMetadata,
    CurrentEventSequence,
    EventMessage,
    Message,
    RequestEvent,
    ResponseEventError,
    mavlink,
)

_WRAP = 2**16
_MOST_MISSING = 20  # PX4 keeps no more
_ASK_PERIOD_S = 0.4
_MOST_ASKS = 8

_SEND_REPORT = Command(mavlink.MAV_CMD_RUN_PREARM_CHECKS)  # PX4 runs them all the time; this only makes it report
_FIRST_REPORT_PAUSE_S = 2.0


class EventSequence:
    """Puts events in order, drops repeats, and asks again for those that were lost.

    In what `release` returns, None stands for events that are lost for good.
    """

    def __init__(self) -> None:
        self._next: int | None = None
        self._known_ahead = 0  # how many from `_next` on the vehicle is known to have sent
        self._waiting: dict[int, EventMessage | None] = {}
        self._in_order: list[EventMessage | None] = []
        self._seen: deque[tuple[int, int, int]] = deque(maxlen=200)
        self._asks = 0
        self._asked_at = -math.inf

    @property
    def has_begun(self) -> bool:
        return self._next is not None

    def take_event(self, event: EventMessage) -> None:
        if self._next is None:
            self._next = event.sequence
        if self._is_ahead(event.sequence):
            self._waiting[event.sequence] = event
            self._learn_of(event.sequence)
        else:
            self._pass_on(event)  # a repeat, or one from a reboot that we have not been told of yet

    def take_current(self, current: CurrentEventSequence) -> None:
        following = (current.sequence + 1) % _WRAP
        if current.was_reset:
            self._seen.clear()
            self._jump_to(following)
        elif not self._is_ahead(following):
            self._jump_to(following)
        elif following != self._next:
            self._learn_of(current.sequence)

    def give_up_on(self, sequence: int) -> None:
        if self._distance(sequence) < self._known_ahead:
            self._waiting.setdefault(sequence, None)
            self._advance()

    def missing_range(self, now: float) -> tuple[int, int] | None:
        """The first and last sequence number to ask for, if it is time to ask."""
        if self._next is None or not self._known_ahead or now - self._asked_at < _ASK_PERIOD_S:
            return None
        first = self._next
        count = min(map(self._distance, self._waiting), default=self._known_ahead)
        if self._asks >= _MOST_ASKS:
            self._skip(count)
            return None
        self._asks += 1
        self._asked_at = now
        return first, (first + count - 1) % _WRAP

    def release(self) -> list[EventMessage | None]:
        events, self._in_order = self._in_order, []
        return events

    def _distance(self, sequence: int) -> int:
        return (sequence - (self._next or 0)) % _WRAP

    def _is_ahead(self, sequence: int) -> bool:
        return self._next is not None and self._distance(sequence) < _WRAP // 2

    def _learn_of(self, sequence: int) -> None:
        self._known_ahead = max(self._known_ahead, self._distance(sequence) + 1)
        self._advance()
        if self._known_ahead > _MOST_MISSING:
            self._skip(self._known_ahead - _MOST_MISSING)

    def _advance(self) -> None:
        while self._next is not None and self._next in self._waiting:
            self._pass_on(self._waiting.pop(self._next))
            self._next = (self._next + 1) % _WRAP
            self._known_ahead -= 1
            self._asks = 0

    def _skip(self, count: int) -> None:
        self._pass_on(None)
        for sequence in sorted(self._waiting, key=self._distance):
            if self._distance(sequence) < count:
                self._pass_on(self._waiting.pop(sequence))
                self._pass_on(None)
        self._next = ((self._next or 0) + count) % _WRAP
        self._known_ahead -= count
        self._asks = 0
        self._advance()

    def _jump_to(self, sequence: int) -> None:
        while self._known_ahead:
            self._skip(self._known_ahead)
        self._next = sequence

    def _pass_on(self, event: EventMessage | None) -> None:
        if event is not None:
            identity = (event.sequence, event.event_id, event.time_boot_ms)
            if identity in self._seen:
                return
            self._seen.append(identity)
        self._in_order.append(event)


class EventReceiver:
    """It asks nothing of a vehicle until that has shown that it sends events."""

    MESSAGE_IDS = (
        *(EventMessage.id, CurrentEventSequence.id, ResponseEventError.id),
        *(ComponentMetadata.id, mavlink.MAVLINK_MSG_ID_FILE_TRANSFER_PROTOCOL),
    )

    def __init__(self, link: Link, system_id: int, commander: Commander, send: Callable[[Message], None]) -> None:
        self.sequence = EventSequence()
        self.source = DefinitionSource(link, system_id, commander, send)
        self.health = HealthReport()
        self._system_id = system_id
        self._commander = commander
        self._send = send
        self._report_asked_at = -math.inf
        self._report_pause_s = _FIRST_REPORT_PAUSE_S

    def take(self, message: Message, now: float) -> None:
        if isinstance(message, EventMessage):
            self.sequence.take_event(message)
        elif isinstance(message, CurrentEventSequence):
            self.sequence.take_current(message)
        elif isinstance(message, ResponseEventError):
            self.sequence.give_up_on(message.sequence)
        elif isinstance(message, ComponentMetadata):
            self.source.take_metadata(message)
        elif self._commander.is_addressed(message):
            self.source.take_file_packet(message, now)

    def restart(self) -> None:
        self.source.restart()
        self.health.invalidate()
        self._report_pause_s = _FIRST_REPORT_PAUSE_S

    def keep_up(self, now: float) -> None:
        if not self.sequence.has_begun:
            return
        if missing := self.sequence.missing_range(now):
            self._send(RequestEvent(*missing, self._system_id, AUTOPILOT_COMPONENT))
        self.source.step(now)
        if self.health.is_current:
            self._report_pause_s = _FIRST_REPORT_PAUSE_S
        elif self.source.definitions and now - self._report_asked_at >= self._report_pause_s:
            self._commander.send_once(_SEND_REPORT)
            self._report_asked_at = now
            self._report_pause_s *= 1.5
