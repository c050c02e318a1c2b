"""The page's alarms. A bridge forgets one that is over; here it stays until someone has acknowledged it."""

import itertools
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

from uav_placement.fleet.state import Event, EventKind, VehicleState
from uav_placement.nodes.page.exchange import Json

_STATUS_LAG_S = 1.0  # an alarm's event can come before the status that holds it
_MOST_ALARMS = 1000


@dataclass
class _Entry:
    id: int
    uav: str
    text: str
    time_s: float
    seen_at: float
    is_known_to_bridge: bool = False  # its bridge says that it is acknowledged
    is_known_here: bool = False  # which holds even if the bridge cannot be told

    @property
    def is_acknowledged(self) -> bool:
        return self.is_known_to_bridge or self.is_known_here


class AlarmList:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._entries: dict[tuple[str, str], _Entry] = {}  # by vehicle and kind
        self._ids = itertools.count(1)

    def hear(self, event: Event) -> None:
        """Events tell of an alarm that is too short for any status, and of orders given elsewhere."""
        if event.alarm:
            # Another program's alarm has no kind.
            self._begin(event.uav, event.kind or event.text, event.text, event.time_s)
        elif event.kind is EventKind.ACKNOWLEDGEMENT:
            for entry in self._entries.values():
                entry.is_known_here |= self._is_over(entry) and entry.time_s <= event.time_s

    def update(self, time_s: float, vehicles: Sequence[VehicleState], unheard: Collection[str] = ()) -> None:
        """The alarms of a bridge that is `unheard` are not known to be over."""
        now = self._clock()
        for state in vehicles:
            for alarm in state.alarms:
                entry = self._entries.get((state.name, alarm.kind))
                if entry is None or (entry.is_known_to_bridge and not alarm.acknowledged):
                    entry = self._begin(state.name, alarm.kind, alarm.text, time_s)
                entry.text = alarm.text
                entry.seen_at = now
                entry.is_known_to_bridge = alarm.acknowledged
        for key, entry in list(self._entries.items()):
            if entry.uav in unheard and not self._is_over(entry):
                entry.seen_at = now
            if self._is_over(entry) and entry.is_acknowledged:
                del self._entries[key]

    def acknowledge(self, names: Collection[str], up_to_id: float) -> None:
        """Only those that the operator's page had shown."""
        for entry in self._entries.values():
            entry.is_known_here |= entry.uav in names and entry.id <= up_to_id

    def listed(self) -> list[Json]:
        """The most pressing first."""
        entries = sorted(
            self._entries.values(), key=lambda entry: (entry.is_acknowledged, self._is_over(entry), -entry.id)
        )
        return [
            {
                "id": entry.id,
                "uav": entry.uav,
                "text": entry.text,
                "time": round(entry.time_s),
                "over": self._is_over(entry),
                "acknowledged": entry.is_acknowledged,
            }
            for entry in entries
        ]

    def _is_over(self, entry: _Entry) -> bool:
        return self._clock() - entry.seen_at > _STATUS_LAG_S

    def _begin(self, uav: str, kind: str, text: str, time_s: float) -> _Entry:
        entry = _Entry(next(self._ids), uav, text, time_s, self._clock())
        self._entries[uav, kind] = entry
        if len(self._entries) > _MOST_ALARMS:
            del self._entries[min(self._entries, key=lambda key: self._entries[key].seen_at)]
        return entry
