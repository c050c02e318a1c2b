"""Reads a vehicle's settings, in rounds: its parameters, its mission, its fence and its rally points."""

import math
from collections import Counter
from collections.abc import Callable

from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.storage.items import Kind
from uav_placement.mavlink.vehicle.autopilots import Autopilot
from uav_placement.mavlink.wire.protocol import Message, mavlink

_RETRY_S, _RETRY_WHEN_FULL_S = 0.3, 4.0
_LEAST_ASKED_AT_ONCE, _MOST_ASKED_AT_ONCE = 3, 16  # an autopilot queues no more answers than about this
_BYTES_PER_ASK, _SHARE_OF_LINK = 70, 0.3
# An autopilot may ignore a name that it lacks. At 30 % loss each way, 1 in 50,000 that it has is missed.
_ASKS_UNTIL_ABSENT, _ASKS_ON_A_LOSSY_LINK = 4, 16


class SettingsReader:
    """`names` lists each parameter's names in different versions.

    With each batch it asks for a parameter that is known to exist, and so tells a missing one from a dead link.
    """

    def __init__(self, connection: Connection, names: Callable[[Autopilot], list[tuple[str, ...]]]) -> None:
        self._connection, self._readings, self._lists = connection, connection.readings, connection.lists
        self._names = names
        self._groups: list[tuple[str, ...]] = []
        self.is_reading = False
        self.is_complete = False  # a round has ended since `forget`
        self._answered: set[str] = set()
        self._batch: list[str] = []
        self._control = ""
        self._is_control_answered = False
        self._misses: Counter[str] = Counter()
        self._is_lossy = False
        self._asked_at = -math.inf
        connection.listen([mavlink.MAVLINK_MSG_ID_PARAM_VALUE], self._hear_parameter)

    @property
    def values(self) -> dict[str, float]:
        """Autopilots announce a change unasked, so these can be newer than the last round."""
        return {name: value for name, (value, _) in self._readings.parameters.items()}

    def begin(self) -> None:
        self.is_reading = True
        self._answered.clear()
        self._groups, self._batch, self._asked_at = [], [], -math.inf
        self._lists.read(*Kind)

    def forget(self) -> None:
        self.is_reading = False
        self.is_complete = False
        self._misses.clear()

    def unread(self) -> list[str]:
        lists = (kind for kind in Kind if kind in self._lists.unread or kind not in self._lists.items)
        return self._unread_parameters() + [f"its {kind.label}" for kind in lists]

    def keep_up(self, autopilot: Autopilot, now: float) -> None:
        if unknown := [kind for kind in Kind if kind not in self._lists.items]:
            self._lists.read(*unknown)
            self.is_reading, self.is_complete = True, False
        self._lists.keep_up(now)
        if not self.is_reading:
            return
        self._groups = self._groups or self._names(autopilot)
        unread = self._unread_parameters()
        least_s = _RETRY_WHEN_FULL_S if self._connection.link.is_full else _RETRY_S
        retry_s = max(least_s, (len(self._batch) + 1) / self._asks_per_s)
        is_batch_answered = set(unread).isdisjoint(self._batch) and (self._is_control_answered or not self._control)
        if unread and (is_batch_answered or now - self._asked_at >= retry_s):
            self._count_misses(unread)
            self._ask(self._unread_parameters(), now)
        elif not self.unread():
            self.is_reading, self.is_complete = False, True

    @property
    def _asks_per_s(self) -> float:
        link = self._connection.link
        return _SHARE_OF_LINK * (link.bytes_per_s or math.inf) / len(link.channels) / _BYTES_PER_ASK

    def _count_misses(self, unread: list[str]) -> None:
        if self._control and self._batch:
            self._is_lossy |= not self._is_control_answered
            self._misses.update(name for name in self._batch if name in unread and self._is_control_answered)

    def _ask(self, unread: list[str], now: float) -> None:
        size = round(min(max(self._asks_per_s, _LEAST_ASKED_AT_ONCE), _MOST_ASKED_AT_ONCE))
        self._batch = sorted(unread, key=self._misses.__getitem__)[:size]
        self._control, self._is_control_answered = min(self._answered, default=""), False
        self._asked_at = now
        for name in filter(None, (*self._batch, self._control)):
            self._connection.ask_for_parameter(name)

    def _unread_parameters(self) -> list[str]:
        most_misses = _ASKS_ON_A_LOSSY_LINK if self._is_lossy else _ASKS_UNTIL_ABSENT
        unread: list[str] = []
        for names in self._groups:
            if self._answered.isdisjoint(names):
                known = [name for name in names if name in self._readings.parameters]
                unread += known or [name for name in names if self._misses[name] < most_misses]
        return unread

    def _hear_parameter(self, message: Message, now: float) -> None:
        name = message.param_id
        if name in self._readings.parameters and any(name in names for names in self._groups):
            self._answered.add(name)
            self._is_control_answered |= name == self._control
            self._is_lossy |= self._misses.pop(name, 0) > 0
