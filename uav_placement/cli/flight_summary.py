"""How the terminal words a flight's events and results."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from uav_placement.files.records.traffic_file import encounter_text
from uav_placement.fleet.coverage_figures import COVERAGES, WITHOUT_UAVS, coverage_names
from uav_placement.fleet.losses.causes import CAUSES
from uav_placement.fleet.policies.choice import APPROVED, EXTERNAL, OWN_POLICIES
from uav_placement.fleet.state import Event

_MARKS = {"info": "", "warning": "! ", "alarm": "ALARM "}
_MOST_CAUSES = 4
_MOST_ALARMS = 5
_LEAST_NAMED = 0.001


def clock(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes}:{seconds:02}"


def event_line(event: Event) -> str:
    return f"{clock(event.time_s):>7} {_MARKS[event.level]}{event.uav or 'fleet'}: {event.text}"


def ended_well(summary: Mapping[str, Any]) -> bool:
    return not (summary["mishaps"] or summary["left_in_the_air"])


def trouble_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    if summary["alarms"]:
        yield f"{len(summary['alarms'])} alarm(s):"
    for alarm in summary["alarms"]:
        yield event_line(Event(alarm["time_s"], alarm["text"], alarm["uav"], warning=True, alarm=True))
    for encounter in summary.get("encounters", ()):
        yield f"{clock(encounter['time_s']):>7} {encounter_text(encounter)}"
    yield from _missing_lines(summary)


def safety_lines(summary: Mapping[str, Any], intrusions: Sequence[str]) -> Iterator[str]:
    """The same for the operator's page, which has less room: the gravest first, and no advice that is now too late."""
    yield from _missing_lines(summary)
    yield from intrusions
    if alarms := summary["alarms"]:
        count = "was 1 alarm" if len(alarms) == 1 else f"were {len(alarms)} alarms"
        yield f"There {count} in this flight" + ". The report has all of them" * (len(alarms) > _MOST_ALARMS)
    for alarm in alarms[:_MOST_ALARMS]:
        yield f"At {clock(alarm['time_s'])}, {alarm['uav'] or 'fleet'}: {alarm['text'].partition('. ')[0]}"
    for encounter in summary.get("encounters", ()):
        yield f"At {clock(encounter['time_s'])}, {encounter_text(encounter)}"


def _missing_lines(summary: Mapping[str, Any]) -> Iterator[str]:
    for name, mishap in summary["mishaps"].items():
        yield f"{name} was grounded: {mishap}"
    if summary["left_in_the_air"]:
        yield f"Last known to be in the air: {', '.join(summary['left_in_the_air'])}"


def summary_line(summary: Mapping[str, Any]) -> str:
    """The headline figures and, on lines of their own, who was served and the largest losses."""
    means = {column: summary[f"mean_{column}"] for column in COVERAGES if f"mean_{column}" in summary}
    scatters = means.get("expected_coverage") != means["coverage"]
    lead, *others = (f"{name} {means[column]:.1%}" for column, name in coverage_names(means, scatters).items())
    figures = f"Mean {lead}" + (f" ({', '.join(others)})" if others else "") + f", {_flown(summary)}"
    losses = _losses_line(summary.get("lost_coverage", {}), scatters)
    return "\n".join(
        filter(None, [figures, _policy_line(summary.get("policy")), *_further_lines(summary, scatters), losses])
    )


def _policy_line(log: Mapping[str, Any] | None) -> str:
    if not log or log["name"] in (*OWN_POLICIES, APPROVED):
        return ""
    decided = f"Policy {log['name']}: {log['decisions']} decisions, of which {log['corrected']} had to be corrected"
    if not log["failures"]:
        return decided
    if log["name"] == EXTERNAL:  # nothing ever takes its place
        return f"{decided}; {log['failures']} bad message(s) were ignored"
    replaced = "" if log["replaced_at_s"] is None else f", and follow took over at {clock(log['replaced_at_s'])}"
    return f"These are NOT the results of the policy {log['name']}: it failed {log['failures']} time(s){replaced}"


def _further_lines(summary: Mapping[str, Any], scatters: bool) -> Iterator[str]:
    for each in summary.get("by_priority", ()):
        expected = f", {_people(each['expected'])} expected" * scatters
        served = f"{_people(each['served'])} of {_people(each['people'])} people served{' at mean signal' * scatters}"
        yield f"Priority {each['priority']:g}, on average: {served}{expected}"
    if (alone := summary.get(f"mean_{WITHOUT_UAVS}")) is not None:
        added = f"the UAVs added {100 * (summary['mean_coverage'] - alone):.1f} points"
        yield f"The towers alone would cover {alone:.1%}{' at mean signal' * scatters}; {added}"
    if loads := summary.get("mean_gateway_loads_mbps"):
        yield f"Mean load of each gateway: {', '.join(f'{mbps:.4g}' for mbps in loads)} Mbit/s"


def _people(count: float) -> str:
    return f"{count:,.1f}".removesuffix(".0")


def _losses_line(lost: Mapping[str, float], scatters: bool) -> str:
    largest = sorted(lost, key=lost.__getitem__, reverse=True)[:_MOST_CAUSES]
    largest += ["traffic"] * ("traffic" in lost.keys() - largest)
    named = {CAUSES[cause].name: lost[cause] for cause in largest if lost[cause] >= _LEAST_NAMED}
    if not named:
        return ""
    total = sum(lost.values())
    # A cause can be a gain, as when a vehicle on its way happens to cover more than from its station.
    rest = total - sum(named.values())
    parts = [f"{name} {100 * share:.1f}" for name, share in named.items()]
    parts += [f"the other causes together {100 * rest:.1f}"] * (abs(rest) >= _LEAST_NAMED)
    return f"{100 * total:.1f} percentage points lost{' at mean signal' * scatters}: {'; '.join(parts)}"


def _flown(summary: Mapping[str, Any]) -> str:
    closest_m = summary["min_separation_m"]
    closest = "" if closest_m is None else f", UAVs at least {closest_m:.1f} m apart"
    return f"{summary['distance_m'] / 1000:.1f} km flown, {summary['energy_wh']:.0f} Wh used{closest}"
