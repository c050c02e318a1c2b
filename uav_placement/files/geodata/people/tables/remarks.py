"""Rows among a table's data that are no places: totals, headings and footnotes."""

import re
from collections.abc import Sequence

import numpy as np

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.positions.cells import could_be_position
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.tables.values import is_formula, number_in
from uav_placement.files.geodata.people.wording import counted
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

_LABEL = r"(grand |sub-?)?totals?|totale|totaux|sum|summe|gesamt|average|mean"
_ONLY_LABEL = re.compile(rf"(?i)({_LABEL}):?")
_WITH_LABEL = re.compile(rf"(?i)\b({_LABEL})\b|合計")


def without_remarks(table: Table, position: Sequence[Column], counts: Sequence[Column]) -> Table:
    if table.shapes is not None:
        return table
    first = position[0].index
    unplaced = [row for row, cells in enumerate(table.rows) if not cells[first].lstrip("-")[:1].isdigit()]
    unplaced = [row for row in unplaced if not any(_is_coordinate(table.rows[row][each.index]) for each in position)]
    texts = [row for row in unplaced if counts and _is_only_text(table.rows[row], counts)]
    totals = {row for row in unplaced if any(map(_WITH_LABEL.search, table.rows[row]))}.difference(texts)
    for row in reversed(range(len(table.rows))):
        if row in totals or row in texts:
            continue
        is_labelled = _ONLY_LABEL.fullmatch(next(filter(None, table.rows[row])))
        if not is_labelled and not (row in unplaced and _is_sum(table, row, counts)):
            break
        totals.add(row)
    if texts:
        note(table.path, f"left out {counted(len(texts), 'row')} with no position or head count ({table.where(texts)})")
    if totals:
        note(table.path, f"{table.where(sorted(totals))} sums up the others, and is left out")
    return table.without([*texts, *totals])


def refuse_unlabelled_totals(columns: Sequence[Floats], places: Sequence[str]) -> None:
    """`columns` must hold the head count. Positions alone prove nothing: a grid's last corner is such a sum."""
    if len(places) > 3 and all(np.isclose(column[-1], column[:-1].sum()) for column in columns):
        raise InputError(f"{places[-1]}: every number is the sum of those above it; remove this row of totals")


def _is_coordinate(cell: str) -> bool:
    """Or a mistyped one, which is no reason to drop its row."""
    letters = sum(map(str.isalpha, cell))
    return could_be_position(cell) or is_formula(cell) or sum(map(str.isdigit, cell)) > letters


def _is_only_text(cells: list[str], counts: Sequence[Column]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) <= 2 and not any(cells[column.index] for column in counts)


def _is_sum(table: Table, row: int, counts: Sequence[Column]) -> bool:
    """A bare number under two or more others."""
    if not counts or row < 2 or any(cell[:1].isalpha() for cell in table.rows[row]):
        return False
    *above, own = table.cells(counts[0])[: row + 1]
    return own.upper().startswith("=SUM") or number_in(own) == sum(number_in(cell) or 0 for cell in above)
