"""What went wrong with a recorded flight's vehicles, as both the report and the flight log tell it."""

import math
import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from uav_placement.files.records.flight_reader import FlightRecord
from uav_placement.fleet.onboard.sensing.position_status import FELL, HIT_THE_GROUND
from uav_placement.fleet.state import UNHEARD_LANDING, Phase

FALL, LOST_LINK, TAKEOVER = "fall", "lost link", "takeover"
SAME_MOMENT_S = 3.0  # an event, a change of phase and a row of a track are written at slightly different times
_LONGEST_UNNOTICED_S = 15.0  # of a lost link
_OUT_OF_HAND = {Phase.LOST.value: LOST_LINK, Phase.OVERRIDDEN.value: TAKEOVER}
# A record keeps only the text of an alarm.
_MISHAP_ADVICE, _FALLING = "Go to it and inspect it", "it is falling"
_ADDRESS = re.compile(r"[a-z]:\S|/\w+/")


class Incident(NamedTuple):
    from_s: float  # when it was noticed
    kind: str
    text: str = ""
    uav: str = ""
    until_s: float | None = None  # None if the record ends first, or if it has no length
    unnoticed_s: float | None = 0.0  # before `from_s`; None if a part of it may have gone unseen
    landing: tuple[float, str] | None = None  # when and how it came down unheard, if a simulator saw that


def incidents(record: FlightRecord) -> list[Incident]:
    """Lost links, takeovers, falls, and other mishaps after which a vehicle is "grounded"."""
    found = [_with_landing(record, each) for name in record.tracks for each in out_of_hand(record, name)]
    recovered_s = {event.uav: event.time_s for event in record.events if event.text.startswith(f"over: {_FALLING}")}
    for event in record.events:
        # A vehicle whose radio breaks on the ground is never heard to have fallen.
        was_falling = event.text.startswith(_FALLING) and recovered_s.get(event.uav, -1.0) < event.time_s
        has_fallen = was_falling or event.text.startswith((FELL, HIT_THE_GROUND))
        if event.warning and event.uav in record.tracks and (has_fallen or _MISHAP_ADVICE in event.text):
            phases = record.tracks[event.uav].phases
            mended_s = next((at_s for at_s, phase, _ in phases if at_s > event.time_s and phase == "ready"), None)
            # A restarted bridge tells of the same mishap again.
            if not any(each.uav == event.uav and each.text and each.until_s == mended_s for each in found):
                kind, time_s = FALL if has_fallen else "grounded", min(event.time_s, record.metrics["time"][-1])
                found.append(Incident(float(time_s), kind, cause_of(event.text), event.uav, mended_s))
    return sorted(found, key=lambda each: each.from_s)


def out_of_hand(record: FlightRecord, name: str) -> Iterator[Incident]:
    """In the air. A vehicle that is switched off for a fresh battery is lost too, but on the ground."""
    stretches = [(phase, list(rows)) for phase, rows in groupby(record.tracks[name].phases, key=lambda row: row[1])]
    stretches = [(Phase.LOST.value, []), *stretches, ("", [(math.inf, "", False)])]  # nothing is seen before the record
    for (before, _), ((phase, rows), (after, later)) in zip(stretches, pairwise(stretches[1:]), strict=False):
        if phase in _OUT_OF_HAND and (aloft_s := [time_s for time_s, _, airborne in rows if airborne]):
            from_s, until_s = _told_s(record, name, phase, aloft_s[0]), _told_s(record, name, after, later[0][0])
            if phase == Phase.LOST.value:
                unnoticed_s = _silence_before_s(record, name, from_s, until_s)
            else:
                unnoticed_s = None if Phase.LOST.value in (before, after) else 0.0
            yield Incident(from_s, _OUT_OF_HAND[phase], "", name, max(until_s, from_s) if after else None, unnoticed_s)


def cause_of(alarm: str) -> str:
    """Without the advice to the operator, and without a detail that names a port or a file."""
    cause = alarm.partition(". ")[0].rstrip(".").removesuffix("; watch the sky")
    head, _, detail = cause.partition(": ")
    return head if _ADDRESS.search(detail) else cause


def _with_landing(record: FlightRecord, incident: Incident) -> Incident:
    for event in record.events if incident.kind == LOST_LINK else ():
        is_during = event.uav == incident.uav and incident.from_s <= event.time_s <= (incident.until_s or math.inf)
        if is_during and event.text.endswith(UNHEARD_LANDING):
            return incident._replace(landing=(event.time_s, cause_of(event.text)))
    return incident


def _told_s(record: FlightRecord, name: str, phase: str, row_s: float) -> float:
    """The time of the event that told of this change of phase, so that the two never differ."""
    near = (each for each in record.events if abs(each.time_s - row_s) <= SAME_MOMENT_S and each.uav == name)
    told_s = (each.time_s for each in near if each.text.partition(":")[0] == phase)
    return min(told_s, key=lambda time_s: abs(time_s - row_s), default=row_s)


def _silence_before_s(record: FlightRecord, name: str, from_s: float, until_s: float) -> float | None:
    """A link counts as lost only after a timeout. The gap in the track shows when it really failed."""
    times_s = record.tracks[name].time_s
    row = int(np.searchsorted(times_s, from_s))
    if record.thinned_from or not 0 < row < len(times_s) or abs(times_s[row] - until_s) > SAME_MOMENT_S:
        return None
    is_gap = times_s[row] - times_s[row - 1] > SAME_MOMENT_S and from_s - times_s[row - 1] <= _LONGEST_UNNOTICED_S
    return from_s - float(times_s[row - 1]) if is_gap else None
