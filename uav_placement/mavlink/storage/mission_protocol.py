"""MAVLink's mission protocol: downloads and uploads of a mission, a fence or rally points."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from uav_placement.mavlink.storage.items import Item, Kind, are_ours
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.wire.link import Link
from uav_placement.mavlink.wire.protocol import AUTOPILOT_COMPONENT, Message, mavlink

_GIVEN_UP_AFTER_S = 6.0
_MOST_ERRORS = 30  # PX4 says "error" for 5 s after a transfer that was cut off
_PASSING_ERRORS = (mavlink.MAV_MISSION_ERROR, mavlink.MAV_MISSION_DENIED, mavlink.MAV_MISSION_OPERATION_CANCELLED)

_RETRY_S, _RETRY_WHEN_FULL_S = 0.35, 2.0
_STUCK_AFTER_S = 2.0


class Write(NamedTuple):
    """A whole list, or with `first` the part from that index on, which only ArduCopter takes."""

    items: Sequence[Item]
    first: int | None = None


class Transfer(ABC):
    """One download or upload over the mission protocol, which is repeated until it gets through."""

    def __init__(self, kind: Kind, address: tuple[int, int], send: Callable[[Message], None]) -> None:
        self.kind, self._address, self._send = kind, address, send
        self.is_done = False
        self._sent_at = -math.inf

    def keep_up(self, now: float, retry_s: float) -> None:
        if now - self._sent_at >= retry_s:
            self._speak(now)

    def cancel(self) -> None:
        self._acknowledge(mavlink.MAV_MISSION_OPERATION_CANCELLED)

    @abstractmethod
    def hear(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def _next_message(self) -> Message: ...

    def _speak(self, now: float) -> None:
        self._sent_at = now
        self._send(self._next_message())

    def _acknowledge(self, result: int) -> None:
        self._send(mavlink.MAVLink_mission_ack_message(*self._address, result, self.kind))


class Download(Transfer):
    def __init__(self, kind: Kind, address: tuple[int, int], send: Callable[[Message], None]) -> None:
        super().__init__(kind, address, send)
        self.items: list[Item] = []
        self._count: int | None = None
        self._heard_at = -math.inf

    def keep_up(self, now: float, retry_s: float) -> None:
        if now - self._heard_at > _GIVEN_UP_AFTER_S:
            self._count = None  # PX4 has given up by now, and says nothing
        super().keep_up(now, retry_s)

    def hear(self, message: Message, now: float) -> None:
        name = message.get_type()
        if name == "MISSION_ACK":
            self._count, self.items = None, []  # it is busy with another program, or has lost its place
            self.is_done = message.type == mavlink.MAV_MISSION_UNSUPPORTED
            return
        if name == "MISSION_COUNT" and self._count is None:
            self._count, self.items = message.count, []
        elif name == "MISSION_ITEM_INT" and self._count is not None and message.seq == len(self.items):
            self.items.append(Item.from_message(message))
        else:
            return
        self._heard_at, self.is_done = now, len(self.items) == self._count
        if self.is_done:
            self._acknowledge(mavlink.MAV_MISSION_ACCEPTED)  # PX4 waits for this even after an empty list
        else:
            self._speak(now)

    def _next_message(self) -> Message:
        if self._count is None:
            return mavlink.MAVLink_mission_request_list_message(*self._address, self.kind)
        return mavlink.MAVLink_mission_request_int_message(*self._address, len(self.items), self.kind)


class Upload(Transfer):
    def __init__(self, kind: Kind, address: tuple[int, int], send: Callable[[Message], None], write: Write) -> None:
        super().__init__(kind, address, send)
        self._write = write
        self._indices = range(write.first or 0, (write.first or 0) + len(write.items))
        self._asked_for: int | None = None
        self._has_begun = False
        self._errors = 0
        self.refusal = ""

    def hear(self, message: Message, now: float) -> None:
        if message.get_type() == "MISSION_ACK":
            self._hear_result(message.type)
        elif message.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
            self._hear_request(message.seq, now)

    def _hear_request(self, index: int, now: float) -> None:
        self._has_begun |= index == self._indices.start
        if not (self._has_begun and index in self._indices):
            self.cancel()  # it is in the middle of an earlier list, which our items must not complete
        elif index != self._asked_for:
            self._asked_for = index
            self._speak(now)

    def _hear_result(self, result: int) -> None:
        if result == mavlink.MAV_MISSION_ACCEPTED:
            # PX4 also accepts a repeated item of an upload that it has given up.
            self.is_done = not self._indices or self._asked_for == self._indices[-1]
            self._asked_for = None
        elif result != mavlink.MAV_MISSION_INVALID_SEQUENCE:  # that is ArduCopter's word for a repeated item
            self._asked_for, self._errors = None, self._errors + 1
            if result not in _PASSING_ERRORS or self._errors >= _MOST_ERRORS:
                entry = mavlink.enums["MAV_MISSION_RESULT"].get(result)
                self.refusal = entry.name.removeprefix("MAV_MISSION_").replace("_", " ").lower() if entry else "error"
                self.is_done = True

    def _next_message(self) -> Message:
        indices = self._indices
        if self._asked_for is not None:
            return self._write.items[self._asked_for - indices.start].message(self._address, self._asked_for, self.kind)
        if self._write.first is None:
            return mavlink.MAVLink_mission_count_message(*self._address, len(indices), self.kind)
        return mavlink.MAVLink_mission_write_partial_list_message(*self._address, indices[0], indices[-1], self.kind)


class StoredLists:
    """What a vehicle's mission, fence and rally points are known to be. PX4 serves one transfer at a time."""

    MESSAGE_IDS = tuple(
        getattr(mavlink, f"MAVLINK_MSG_ID_MISSION_{name}")
        for name in ("COUNT", "ITEM_INT", "ACK", "REQUEST", "REQUEST_INT")
    )

    def __init__(
        self,
        link: Link,
        system_id: int,
        readings: Readings,
        send: Callable[[Message], None],
        is_ours: Callable[[Message], bool],
    ) -> None:
        self._address, self._readings = (system_id, AUTOPILOT_COMPONENT), readings
        self._link, self._send, self._is_addressed = link, send, is_ours
        self.items: dict[Kind, list[Item]] = {}  # a list that is not known is left out
        self.known_at = dict.fromkeys(Kind, -math.inf)
        self.refusals: dict[Kind, str] = {}  # of the last write
        self.unread: list[Kind] = []
        self._transfer: Transfer | None = None
        self._heard_at = -math.inf  # or when it was last idle
        self._writes: deque[Write] = deque()
        self._on_written: Callable[[], None] | None = None

    @property
    def is_busy(self) -> bool:
        return bool(self._transfer or self.unread)

    def is_stuck(self, now: float) -> bool:
        return self._transfer is not None and now - self._heard_at > _STUCK_AFTER_S

    def content(self, kind: Kind) -> list[Item]:
        """Of a known list, without the home that ArduCopter keeps at the start of its mission."""
        autopilot = self._readings.autopilot
        return self.items[kind][autopilot.first_mission_index if autopilot and kind is Kind.MISSION else 0 :]

    def is_foreign(self, kind: Kind) -> bool:
        return kind in self.items and not are_ours(self.content(kind))

    def read(self, *kinds: Kind) -> None:
        self.unread += [kind for kind in kinds if kind not in self.unread]

    def write(self, kind: Kind, writes: Sequence[Write], on_written: Callable[[], None] | None = None) -> None:
        """In turn, each after the one before was accepted. Call it only while nothing is under way."""
        self._writes, self._on_written = deque(writes), on_written
        self._transfer = Upload(kind, self._address, self._send, self._writes[0])

    def stop_writing(self) -> None:
        """What is stored is then unknown, since the last item may have arrived."""
        if isinstance(self._transfer, Upload):
            self._transfer.cancel()
            self.items.pop(self._transfer.kind, None)
            self._transfer = None

    def forget(self, *kinds: Kind) -> None:
        if self._transfer and self._transfer.kind in kinds:
            self._transfer = None
        for kind in kinds:
            self.items.pop(kind, None)

    def keep_up(self, now: float) -> None:
        if self._transfer is None:
            self._heard_at = now
        if self._transfer is None and self.unread:
            self._transfer = Download(self.unread[0], self._address, self._send)
        if self._transfer:
            self._transfer.keep_up(now, _RETRY_WHEN_FULL_S if self._link.is_full else _RETRY_S)

    def take(self, message: Message, now: float) -> None:
        transfer = self._transfer
        if not self._is_addressed(message):
            if message.get_type() == "MISSION_ACK" and message.type == mavlink.MAV_MISSION_ACCEPTED:
                self.forget(*Kind)  # a ground station has stored something
        elif isinstance(transfer, Download) and message.get_type().startswith("MISSION_REQUEST"):
            # It still waits for the rest of an upload, from a bridge that has died. That may be of another list.
            cancelled = mavlink.MAV_MISSION_OPERATION_CANCELLED
            self._send(mavlink.MAVLink_mission_ack_message(*self._address, cancelled, message.mission_type))
        elif transfer and message.mission_type == transfer.kind:
            self._heard_at = now
            transfer.hear(message, now)
            if transfer.is_done:
                self._finish(transfer, now)
                self.keep_up(now)

    def _finish(self, transfer: Transfer, now: float) -> None:
        kind, self._transfer = transfer.kind, None
        self.known_at[kind] = now
        if isinstance(transfer, Download):
            self.items[kind] = transfer.items
            self.unread.remove(kind)
        elif isinstance(transfer, Upload) and transfer.refusal:
            self.refusals[kind] = transfer.refusal
            self.forget(kind)
        else:
            self._note_written(kind)

    def _note_written(self, kind: Kind) -> None:
        items, first = self._writes.popleft()
        if first is None:
            self.items[kind] = list(items)
        else:
            self.items[kind][first : first + len(items)] = items
        if self._writes:
            self._transfer = Upload(kind, self._address, self._send, self._writes[0])
            return
        self.refusals.pop(kind, None)
        if self._on_written:
            self._on_written()
