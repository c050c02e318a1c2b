"""Each different failure of a policy raises an alarm, which is over once the policy answers otherwise."""

import re
from collections import Counter
from dataclasses import dataclass

from uav_placement.fleet.state import AlarmKind, Event, EventKind, alarm_id

_QUIET_S = 60.0  # before the alarm of a failure that has come back is over, so that it does not sound at every answer


@dataclass
class _Standing:
    id: str
    failure: str
    seen_s: float


class FailureAlarms:
    def __init__(self) -> None:
        self._standing: dict[str, _Standing] = {}  # by their causes
        self._times_raised = Counter[str]()
        self._last_cause = ""  # of the newest answer; a good one has none

    def fail(self, time_s: float, failure: str, outcome: str, events: list[Event]) -> None:
        """Failures that differ only in their numbers have one cause, unless the number is that of a line."""
        self._last_cause = cause = re.sub(r"(?<!line )(?<!\d)-?\d+", "", failure) + outcome
        if cause not in self._standing:
            self._times_raised[cause] += 1
            self._standing[cause] = alarm = _Standing(alarm_id("", AlarmKind.POLICY, time_s), failure, time_s)
            events.append(Event(time_s, f"{failure}. {outcome}.", "", True, True, AlarmKind.POLICY, (alarm.id,)))
        self._standing[cause].seen_s = time_s

    def succeed(self) -> None:
        self._last_cause = ""

    def end_those_past(self, time_s: float, events: list[Event]) -> None:
        for cause, alarm in list(self._standing.items()):
            if cause != self._last_cause and (self._times_raised[cause] == 1 or time_s - alarm.seen_s >= _QUIET_S):
                del self._standing[cause]
                events.append(Event(time_s, f"over: {alarm.failure}", kind=EventKind.ALARM_OVER, alarm_ids=(alarm.id,)))
