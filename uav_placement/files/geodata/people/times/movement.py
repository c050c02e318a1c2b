"""Whether a table's times describe movement, or only say when each place was visited."""

import numpy as np

from uav_placement.files.geodata.people.times.sites import SAME_SITE_M, SAME_SPOT_M, numbered
from uav_placement.files.geodata.people.times.timeline import Timeline
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

_NEXT_DAY_S = 20 * 3600.0
_NEXT_SITE_S = 300.0  # no surveyor is quicker
_FEWEST_TELLING_COUNTS = 3
_KEY = "users.moving: false counts every place, and users.moving: true replays the rows as a trace"


def is_movement(timeline: Timeline, ids_are_names: bool) -> bool:
    """`ids_are_names`: they may be such as "School", which several sites share."""
    if _is_one_crowd_each_day(timeline):
        return _doubt(timeline, must_ask=False)
    if timeline.has_only_dates and not timeline.ids_repeat:
        return False
    if not (timeline.time_s > 0).any():
        return False
    could_be_visits = timeline.is_calendar and not timeline.table.has_tracks
    if timeline.ids_repeat:
        return not could_be_visits or _is_trace(timeline, ids_are_names)
    return timeline.is_like_snapshots and (not could_be_visits or _are_snapshots(timeline))


def refuse_two_places_at_once(timeline: Timeline) -> None:
    """A logger may give two fixes the same second, but a file full of that has ids that are not of single users."""
    ids, places, xy_m = timeline.ids or [], timeline.table.places, timeline.xy_m
    if "" in ids:
        raise InputError(f"{places[ids.index('')]}: has no id, so it belongs to no trace")
    first_rows: dict[tuple[str, float], int] = {}
    keys = zip(ids, timeline.time_s.tolist(), strict=True)
    earlier = np.array([first_rows.setdefault(key, row) for row, key in enumerate(keys)])
    clashes = np.flatnonzero((xy_m != xy_m[earlier]).any(axis=1))
    if len(clashes) > len(ids) / 10:
        row = clashes[0]
        raise InputError(
            f"{places[row]}: {ids[row][:40]!r} is somewhere else at the same time on {places[earlier[row]]}; "
            "are the times cut to whole minutes, or is another column the id (users.columns.id)? "
            "If nobody moves, write users.moving: false"
        )


def _is_one_crowd_each_day(timeline: Timeline) -> bool:
    """The same varied head counts on every date, at new places, are not other sites: adding them up counts twice."""
    if timeline.people is None or not timeline.has_only_dates or not timeline.is_like_snapshots:
        return False
    if len(np.unique(timeline.xy_m, axis=0)) < len(timeline.xy_m):
        return False
    first, *later = (np.sort(timeline.people[timeline.days == day]) for day in np.unique(timeline.days))
    if not later or len(np.unique(first)) < _FEWEST_TELLING_COUNTS:
        return False
    return all(np.array_equal(first, crowd) for crowd in later)


def _is_trace(timeline: Timeline, ids_are_names: bool) -> bool:
    waits_s, moves_m, changes = _steps(timeline)
    usual_wait_s = np.median(waits_s[waits_s > 0]) if (waits_s > 0).any() else 0.0
    has_counts = timeline.people is not None
    rows_per_id = np.array(list(timeline.rows_per_id.values()))
    most_come_once = np.median(rows_per_id) < 2 and rows_per_id.mean() < 2
    if timeline.has_only_dates or usual_wait_s >= _NEXT_DAY_S:
        is_at_two_places = ((waits_s == 0) & (moves_m > SAME_SITE_M)).mean() > 0.1
        most_stay = (moves_m <= (SAME_SITE_M if has_counts else SAME_SPOT_M)).mean() >= 0.5
        if is_at_two_places or most_stay:
            return False
        if not most_come_once and not changes.any():
            return _doubt(timeline, must_ask=False)
        return not ids_are_names and _doubt(timeline, must_ask=has_counts)
    most_change_both = ((moves_m > SAME_SPOT_M) & (changes != 0)).mean() > 0.5
    if usual_wait_s >= _NEXT_SITE_S and (most_come_once or most_change_both):
        return _doubt(timeline, must_ask=has_counts)
    return True


def _steps(timeline: Timeline) -> tuple[Floats, Floats, Floats]:
    """From each row to the next of its id: the wait, the distance, and the change in the head count."""
    ids = numbered(timeline.ids or ())
    order = np.lexsort((timeline.time_s, ids))
    is_step = np.diff(ids[order]) == 0
    people = np.ones(len(ids)) if timeline.people is None else timeline.people
    moves_m = np.hypot(*np.diff(timeline.xy_m[order], axis=0).T)
    return np.diff(timeline.time_s[order])[is_step], moves_m[is_step], np.diff(people[order])[is_step]


def _are_snapshots(timeline: Timeline) -> bool:
    times_s, snapshot = np.unique(timeline.time_s, return_inverse=True)
    usual_wait_s = np.median(np.diff(times_s))
    if usual_wait_s >= _NEXT_DAY_S:
        return False
    no_place_recurs = len(np.unique(timeline.xy_m, axis=0)) == len(timeline.xy_m)
    if timeline.people is not None and usual_wait_s >= _NEXT_SITE_S and no_place_recurs:
        crowds = np.bincount(snapshot, timeline.people)
        return _doubt(timeline, must_ask=crowds.max() > 2 * crowds.min())
    return True


def _doubt(timeline: Timeline, must_ask: bool) -> bool:
    """Asks where whole camps may vanish. Otherwise it is movement, with a note."""
    name = timeline.column.name
    if must_ask:
        raise InputError(f"'{name}' could be the times of visits to sites, or of people who move: {_KEY}")
    note(timeline.table.path, f"'{name}' is read as the times of people who move; if they are of visits, {_KEY}")
    return True
