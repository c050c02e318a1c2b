"""The page's alarms. A bridge forgets one that is over; here it stays until someone has acknowledged it."""

import itertools
import re
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from uav_placement.fleet.state import Event, VehicleState
from uav_placement.nodes.page.exchange import Json

_ADVICE = re.compile(r".*(?: m up|position is unknown)\. (.*)", re.DOTALL)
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

    @property
    def is_over(self) -> bool:
        return time.monotonic() - self.seen_at > _STATUS_LAG_S


class AlarmBook:
    def __init__(self) -> None:
        self._entries: dict[tuple[str, str], _Entry] = {}
        self._ids = itertools.count(1)

    def hear(self, event: Event) -> None:
        """Events tell of an alarm that is too short for any status, and of orders given elsewhere."""
        if event.alarm:
            self._begin(event.uav, event.text, event.time_s)
        elif not event.uav and event.text == "operator's order: acknowledge":
            for entry in self._entries.values():
                entry.is_known_here |= entry.is_over and entry.time_s <= event.time_s

    def update(self, time_s: float, vehicles: Sequence[VehicleState], unheard: Collection[str] = ()) -> None:
        """The alarms of a bridge that is `unheard` are not known to be over."""
        now = time.monotonic()
        for state in vehicles:
            for alarm in state.alarms:
                entry = self._entries.get(_key(state.name, alarm.text))
                if entry is None or (entry.is_known_to_bridge and not alarm.acknowledged):
                    entry = self._begin(state.name, alarm.text, time_s)
                entry.text = alarm.text
                entry.seen_at = now
                entry.is_known_to_bridge = alarm.acknowledged
        for key, entry in list(self._entries.items()):
            if entry.uav in unheard and not entry.is_over:
                entry.seen_at = now
            if entry.is_over and entry.is_acknowledged:
                del self._entries[key]

    def acknowledge(self, names: Collection[str], up_to_id: float) -> None:
        """Only those that the operator's page had shown."""
        for entry in self._entries.values():
            entry.is_known_here |= entry.uav in names and entry.id <= up_to_id

    def listed(self) -> list[Json]:
        """The most pressing first."""
        entries = sorted(self._entries.values(), key=lambda entry: (entry.is_acknowledged, entry.is_over, -entry.id))
        return [
            {
                "id": entry.id,
                "uav": entry.uav,
                "text": entry.text,
                "time": round(entry.time_s),
                "over": entry.is_over,
                "acknowledged": entry.is_acknowledged,
            }
            for entry in entries
        ]

    def _begin(self, uav: str, text: str, time_s: float) -> _Entry:
        entry = _Entry(next(self._ids), uav, text, time_s, time.monotonic())
        self._entries[_key(uav, text)] = entry
        if len(self._entries) > _MOST_ALARMS:
            del self._entries[min(self._entries, key=lambda key: self._entries[key].seen_at)]
        return entry


def _key(uav: str, text: str) -> tuple[str, str]:
    """An alarm's cause and position change while it lasts. Its advice does not, and differs from any other's."""
    match = _ADVICE.fullmatch(text)
    return uav, match[1] if match else text
