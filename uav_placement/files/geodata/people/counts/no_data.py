"""Cells that stand for a missing head count or position, and the places that are left out for them."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.tables.values import is_either_way, number_in
from uav_placement.files.geodata.people.wording import as_yaml, counted, head_count, listing, words
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

_WORDS = {"na", "nan", "nd", "null", "none", "nodata", "unknown", "missing", "notavailable", "inconnu", "ka"}
_DASHES = re.compile(r"[-–—.?]+")
_NEVER = re.compile(r"-1|-9+|-9+8|-32767|-32768|-?214748364[78]|4294967295")
_FLOAT_LIMIT = 1e30
_SUSPECT = re.compile(r"9{4,9}|9{3,8}8|32767|65535")
_MILDLY_SUSPECT = (255, 999)
_MOST_MARKS = 8


def is_never_a_count(cell: str) -> bool:
    """Whether it means "no data" in any file. An empty cell may also mean 0, or one person."""
    if len(cell) < 10 and cell.isdigit():
        return False
    number = number_in(cell)
    if number is None:
        return "".join(words(cell)) in _WORDS or bool(_DASHES.fullmatch(cell))
    if math.isnan(number) or abs(number) > _FLOAT_LIMIT:
        return True
    return number.is_integer() and bool(_NEVER.fullmatch(f"{number:.0f}"))


def without_missing_counts(table: Table, columns: Sequence[Column], settings: UserSettings) -> Table:
    """Where several columns add up, one that is missing beside others counts as 0."""
    cells = {cell for column in columns for cell in table.cells(column)}
    marks = _stated(cells, settings) | set(filter(is_never_a_count, cells))
    if not marks:
        return table
    gaps = np.array([[cell in marks for cell in table.cells(column)] for column in columns])
    shown = listing(sorted(marks))
    if gaps.all():
        raise InputError(f"no place has a head count: column '{columns[0].name}' holds only {shown}")
    if partial := np.flatnonzero(gaps.any(axis=0) & ~gaps.all(axis=0)).tolist():
        where = table.where(partial)
        note(
            table.path, f"a part of the head count is {shown} at {counted(len(partial), 'place')}, and adds 0 ({where})"
        )
        rows = [list(row) for row in table.rows]
        for part, row in np.argwhere(gaps):
            rows[row][columns[part].index] = "0"
        table = replace(table, rows=rows)
    if missing := np.flatnonzero(gaps.all(axis=0)).tolist():
        places = counted(len(missing), "place")
        note(table.path, f"left out {places} whose head count is {shown}, which means no data ({table.where(missing)})")
    return table.without(missing)


def without_missing_positions(
    table: Table, position: Sequence[Column], counts: Sequence[Column], settings: UserSettings
) -> Table:
    """Only on the mission's word, since these places do have people."""
    if not settings.no_data_marks or not position:
        return table
    marks = _stated({cell for column in position for cell in table.cells(column)}, settings)
    missing = [row for row, cells in enumerate(table.rows) if all(cells[column.index] in marks for column in position)]
    if missing:
        people = sum(number_in(table.rows[row][column.index]) or 0 for row in missing for column in counts)
        lost = f"{counted(len(missing), 'place')} with {head_count(people if counts else len(missing))}"
        note(table.path, f"left out {lost}, for want of a position ({table.where(missing)})")
    return table.without(missing)


def leaving_out(cells: Sequence[str], settings: UserSettings) -> str:
    """Advice that names every cell that is no number, or a negative one."""
    odd = [cell for cell in dict.fromkeys(cells) if (number := number_in(cell)) is None or number < 0]
    if not odd:
        return ""
    marks = [*settings.no_data_marks, *odd[:_MOST_MARKS]]
    return f"; correct it, or leave such places out with users.no_data: {as_yaml(marks)}"


def question_round_numbers(table: Table, column: Column, people: Floats, settings: UserSettings) -> None:
    """999999 and 65535 can be head counts, but hardly ever are when they tower over the rest."""
    if settings.no_data is not None and not settings.no_data_marks:
        return
    whole = np.unique(people[(people > max(_MILDLY_SUSPECT)) & (people == people.round())])
    suspects = [int(number) for number in whole if _SUSPECT.fullmatch(f"{number:.0f}")]
    largest_other = people[~np.isin(people, suspects)].max(initial=0)
    smaller = people[people < largest_other]
    if largest_other in _MILDLY_SUSPECT and len(smaller) and largest_other > 5 * smaller.max():
        suspects.append(int(largest_other))
    for number in sorted(suspects, reverse=True):
        rows = np.flatnonzero(people == number).tolist()
        marks = [*settings.no_data_marks, number]
        text = (
            f"column '{column.name}': {number} may stand for no data, at {counted(len(rows), 'place')} "
            f"({table.where(rows)}). If it does, write users.no_data: {as_yaml(marks if marks[1:] else number)}; "
            "if they are people, write users.no_data: []"
        )
        if number > 2 * largest_other:
            raise InputError(text + ", or add one to it" * bool(settings.no_data_marks))
        if number >= largest_other or len(rows) > 1:
            note(table.path, text)


def _stated(cells: set[str], settings: UserSettings) -> set[str]:
    """Those that users.no_data names."""
    if not settings.no_data_marks:
        return set()
    texts = {str(mark).strip().casefold() for mark in settings.no_data_marks}
    numbers = set(settings.no_data_numbers)
    return {cell for cell in cells if cell.casefold() in texts or not numbers.isdisjoint(_readings(cell))}


def _readings(cell: str) -> list[float | None]:
    return [number_in(cell), number_in(cell.replace(".", "")) if is_either_way(cell) else None]
