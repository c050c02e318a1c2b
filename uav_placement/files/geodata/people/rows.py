"""What each row of a table says: where, how many people, and whether it counts."""

import unicodedata
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from uav_placement.files.geodata.people.columns import POSITION_ROLES, Column, match_columns, overlooked
from uav_placement.files.geodata.people.counts.head_count import HeadCount, find_head_count, settle_doubts
from uav_placement.files.geodata.people.counts.no_data import without_missing_counts, without_missing_positions
from uav_placement.files.geodata.people.positions.reading import Positions, position_column, read_positions
from uav_placement.files.geodata.people.positions.spreading import polygon_rows
from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.tables.quantities import Quantities
from uav_placement.files.geodata.people.tables.remarks import refuse_unlabelled_totals, without_remarks
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.times.movement import is_movement, refuse_two_places_at_once
from uav_placement.files.geodata.people.times.timeline import Timeline, survey_column
from uav_placement.files.geodata.people.times.visits import latest_visits
from uav_placement.files.geodata.people.wording import listing, words
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.errors import InputError

_SINGLE_USERS = {"user", "userid", "person", "personid", "ue", "ueid", "imsi", "imei", "device", "deviceid", "node"}


@dataclass(frozen=True, eq=False)
class Rows:
    table: Table
    columns: dict[str, Column]
    head_count: HeadCount
    positions: Positions
    people: Floats | None  # None where a row is one person
    demand_mbps: Floats | None
    ids: list[str] | None
    counts: Bools  # False for a visit that a later one replaces
    time_s: Floats | None = None  # None when everybody stands still


def read_rows(table: Table, settings: UserSettings, prefers_metres: bool) -> Rows:
    columns = _columns(table, settings, prefers_metres)
    count = find_head_count(table, settings.columns.weight, {column.index for column in columns.values()})
    position = [columns[role] for role in POSITION_ROLES if role in columns]
    table = without_remarks(table, position, count.columns)
    table = without_missing_counts(table, count.columns, settings)
    table = without_missing_positions(table, position, count.columns, settings)

    quantities = Quantities(table, [*columns.items(), *(("weight", each) for each in count.columns)], settings)
    positions = read_positions(table, columns, quantities, settings, prefers_metres)
    people = np.sum([quantities.people(each) for each in count.columns], axis=0) if count.columns else None
    demand = columns.get("demand_mbps")
    demand_mbps = quantities.numbers("demand_mbps", demand) * demand.scale if demand else None
    if people is None and polygon_rows(positions).any():
        raise _unpeopled_polygons(count)
    if people is not None and table.shapes is None:
        refuse_unlabelled_totals([*positions.xy.T, people], table.places)
    every_row = np.ones(len(table.rows), dtype=bool)
    rows = Rows(table, columns, count, positions, people, demand_mbps, _ids(table, columns), every_row)
    if table.rows:
        rows = _in_time(rows, quantities, settings)
    id_name = "".join(words(columns["id"].name)) if "id" in columns else ""
    are_single = id_name in _SINGLE_USERS and rows.ids is not None and len(set(rows.ids)) == len(rows.ids)
    settle_doubts(table, count, rows_are_single_users=are_single or rows.time_s is not None)
    return rows


def _columns(table: Table, settings: UserSettings, prefers_metres: bool) -> dict[str, Column]:
    named = settings.columns
    columns = match_columns(table.header, named, prefers_metres or settings.crs is not None, table.tags)
    if table.shapes is None and columns.keys().isdisjoint(POSITION_ROLES):
        columns["position"] = position_column(table, {column.index for column in columns.values()})
    for advice in overlooked(table.header, columns, named):
        note(table.path, advice)
    return columns


def _ids(table: Table, columns: dict[str, Column]) -> list[str] | None:
    """An é that is one character on one telephone is two on another."""
    cells = table.cells(columns["id"]) if "id" in columns else []
    return [unicodedata.normalize("NFC", str(cell)) for cell in cells] if any(cells) else None


def _in_time(rows: Rows, quantities: Quantities, settings: UserSettings) -> Rows:
    table = rows.table
    time = rows.columns.get("time")
    column = time or (survey_column(table) if settings.columns.time is None else None)
    if column is None:
        if settings.moving:
            raise InputError("users.moving is true, but no column holds times; name one in users.columns.time")
        _note_repeated_ids(rows)
        return rows
    timeline = Timeline(table, column, quantities, rows.positions.rough_metres, rows.ids, rows.people, time is None)
    is_moving = settings.moving
    if is_moving is None:
        ids_are_names = "id" in rows.columns and words(rows.columns["id"].name) in (["name"], ["label"])
        is_moving = not timeline.is_only_for_rounds and is_movement(timeline, ids_are_names)
    if is_moving:
        return _moving(replace(rows, columns=rows.columns | {"time": column}), timeline)
    if time and settings.moving is None and len(set(timeline.cells)) > 1:
        reason = "holds the dates of visits" if timeline.has_only_dates or timeline.ids_repeat else "is left out"
        reason += ", as no id comes twice" * (rows.ids is not None and not timeline.ids_repeat)
        note(table.path, f"'{time.name}' {reason}: everybody stands still. For a trace, write users.moving: true")
    rows = replace(rows, counts=latest_visits(timeline, is_stated=settings.moving is False))
    if time is None:
        _note_repeated_ids(rows)
    return rows


def _moving(rows: Rows, timeline: Timeline) -> Rows:
    """Traces where ids repeat, and otherwise snapshots."""
    are_traces = timeline.ids_repeat or rows.table.has_tracks
    if not are_traces or rows.table.shapes is None:  # beside traces, a vector file may have points that stand still
        for row in np.flatnonzero(np.isnan(timeline.time_s))[:1]:
            raise InputError(f"{rows.table.places[row]}: has no time, though the users move")
    if not are_traces:
        return replace(rows, time_s=timeline.time_s, ids=None)
    refuse_two_places_at_once(timeline)
    return replace(rows, time_s=timeline.time_s)


def _note_repeated_ids(rows: Rows) -> None:
    ids = Counter(name for name, counts in zip(rows.ids or (), rows.counts, strict=False) if name and counts)
    if repeated := [name for name, uses in ids.items() if uses > 1]:
        text = f"the id {repeated[0][:40]!r} is on several rows; without times, each row is a user of its own"
        note(rows.table.path, text)


def _unpeopled_polygons(count: HeadCount) -> InputError:
    numbers = listing([each.column.name for each in count.doubts])
    advice = f"if one of {numbers} counts people, name it" if numbers else "name its column"
    return InputError(
        f"holds no points or tracks, and its polygons have no known head count; {advice} in users.columns.weight. "
        "Polygons without people belong under 'area' or 'no_fly'"
    )
