"""Dated visits to sites that do not move. Every site is there throughout, and counts once."""

import numpy as np

from uav_placement.files.geodata.people.times.sites import numbered, sites_of
from uav_placement.files.geodata.people.times.timeline import Timeline
from uav_placement.files.geodata.people.wording import counted
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Ints
from uav_placement.model.errors import InputError

_ADD_UP = "users.columns: {time: false} adds up all rows"
_ONLY_LATEST = "users.moving: false counts only the latest visit to each"


def latest_visits(timeline: Timeline, is_stated: bool) -> Bools:
    """Which rows count. `is_stated`: the mission says that the times are those of visits."""
    table, name = timeline.table, timeline.column.name
    every_row = np.ones(len(table.rows), dtype=bool)
    if not (timeline.is_calendar or is_stated):
        return every_row
    times = numbered(timeline.cells)
    sites = sites_of(table, timeline.xy_m, timeline.days, timeline.ids)
    is_revisited = _varies(times, sites)
    if is_revisited.any() and (is_stated or _are_rounds(timeline, sites, is_revisited)):
        time_s = np.nan_to_num(timeline.time_s, nan=-1.0)
        latest_s = np.full(sites.max() + 1, -np.inf)
        np.maximum.at(latest_s, sites, time_s)
        counts = time_s == latest_s[sites]
        if earlier := np.flatnonzero(~counts).tolist():
            visits = counted(len(earlier), "earlier visit")
            text = f"by '{name}', only the latest visit to each site counts: left out {visits} ({table.where(earlier)})"
            note(table.path, f"{text}; {_ADD_UP}")
    else:
        counts = every_row
    spots = np.unique(timeline.xy_m[counts], axis=0, return_inverse=True)[1].ravel()
    shared = np.flatnonzero(counts)[_varies(times[counts], spots)].tolist()
    if shared and timeline.people is not None:
        advice = _ONLY_LATEST if is_revisited[shared].any() else "give them one name, and only the latest counts"
        text = f"rows at one position with different '{name}' are added up ({table.where(shared)})"
        note(table.path, f"{text}; if they are rounds of a survey, {advice}")
    return counts


def _are_rounds(timeline: Timeline, sites: Ints, is_revisited: Bools) -> bool:
    """In a round each site is counted once. A list of arrivals has many rows to a site, which do add up."""
    is_series = not timeline.is_only_for_rounds and (timeline.ids_repeat or timeline.is_like_snapshots)
    if timeline.people is None and not is_series:
        return False
    if not _has_twins(sites[is_revisited], timeline.days[is_revisited]):
        return True
    if _has_twins(sites[is_revisited], numbered(timeline.cells)[is_revisited]):
        where = timeline.table.where(np.flatnonzero(is_revisited).tolist())
        raise InputError(
            f"some sites have several rows with one '{timeline.column.name}', and more with another ({where}). If each "
            f"round counts a site anew, {_ONLY_LATEST}. If every row has other people, {_ADD_UP}"
        )
    return False


def _varies(values: Ints, groups: Ints) -> Bools:
    """For each row, whether its group has more than one value."""
    distinct = np.unique(np.column_stack([groups, values]), axis=0)
    return np.asarray(np.bincount(distinct[:, 0])[groups] > 1)


def _has_twins(sites: Ints, times: Ints) -> bool:
    return len(np.unique(np.column_stack([sites, times]), axis=0)) < len(sites)
