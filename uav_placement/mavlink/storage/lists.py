"""What a vehicle's mission, fence and rally points are known to be. PX4 serves one transfer at a time."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from uav_placement.mavlink.storage.items import Item, Kind, are_ours
from uav_placement.mavlink.storage.transfers import Download, Transfer, Upload, Write
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.wire.link import Link
from uav_placement.mavlink.wire.protocol import AUTOPILOT_COMPONENT, Message, mavlink

_RETRY_S, _RETRY_WHEN_FULL_S = 0.35, 2.0
_STUCK_AFTER_S = 2.0


class StoredLists:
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
            transfer.cancel()  # it still waits for the rest of an upload, from a bridge that has died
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
