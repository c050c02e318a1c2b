"""A table's columns as numbers and times, with messages that name the cell."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.counts.no_data import leaving_out, question_round_numbers
from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.tables.values import (
    BadCell,
    decimal_mark,
    is_either_way,
    is_formula,
    read_numbers,
    read_times,
)
from uav_placement.files.geodata.people.wording import words
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

DAY_S = 86_400.0
_LARGEST = 1e9
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_AMOUNTS = ("weight", "demand_mbps")
_DAY_NUMBER = re.compile(r"[2-5]\d{4}")  # as a spreadsheet counts them


class Quantities:
    """`columns` are all that have a role: between them they settle the decimal mark."""

    def __init__(self, table: Table, columns: Sequence[tuple[str, Column]], settings: UserSettings) -> None:
        self._table, self._settings = table, settings
        texts = {column.index: _texts(table, column) for role, column in columns if role not in ("id", "position")}
        # A comma in no number, and none to be expected: the usual file needs no closer look.
        is_plain = table.delimiter != ";" and not any("," in "".join(cells) for cells in texts.values())
        self._marks = {index: "." if is_plain else decimal_mark(cells) for index, cells in texts.items()}
        proven = set(self._marks.values()) - {None}
        positions = [table.cells(column) for role, column in columns if role == "position"]
        if not proven and table.delimiter != ";" and any("." in cell for cells in positions for cell in cells):
            proven = {"."}
        self._common_mark = proven.pop() if len(proven) == 1 else None

    def numbers(self, role: str, column: Column) -> Floats:
        """In the column's own unit."""
        cells = self._table.cells(column)
        with naming_the_cell(self._table, column, role, self._settings):
            if self._table.is_sheet:
                numbers = self._of_sheet(role, column, cells)
            else:
                numbers = read_numbers(cells, self._mark(role, column, cells), _HEMISPHERES.get(role, ""))
            for row in np.flatnonzero(np.abs(numbers) * column.scale > _LARGEST)[:1]:
                raise BadCell(int(row), "is too large")
            for row in np.flatnonzero((numbers < 0) & (role in _AMOUNTS))[:1]:
                raise BadCell(int(row), "is negative")
        return numbers

    def people(self, column: Column) -> Floats:
        people = self.numbers("weight", column)
        question_round_numbers(self._table, column, people, self._settings)
        if self._table.shapes is None and not self._table.is_sheet:
            self._question_fractions(column, people)
        return people

    def times(self, column: Column) -> Floats:
        """Seconds from the earliest. NaN for a vector file's point that has none."""
        cells = time_cells(self._table, column)
        rows = [row for row, cell in enumerate(cells) if cell or self._table.shapes is None]
        given = [cells[row] for row in rows]
        time_s = np.full(len(cells), np.nan)
        are_days = names_a_date(column.name) and all(map(_DAY_NUMBER.fullmatch, given))
        mark = "." if self._table.is_sheet else self._mark("time", column, given)
        with naming_the_cell(self._table.only(rows), column, "time", self._settings):
            if any(given):
                time_s[rows] = read_times(given, mark, DAY_S if are_days else column.scale)
        return time_s

    def _mark(self, role: str, column: Column, cells: Sequence[str]) -> str | None:
        if mark := self._marks.get(column.index) or self._common_mark:
            return mark
        # Coordinates that all end in three digits after one mark are given to the millimetre.
        return next((mark for mark in ".," if role in ("x", "y") and all(mark in cell for cell in cells)), None)

    def _of_sheet(self, role: str, column: Column, cells: list[str]) -> Floats:
        """True numbers are as they are, and say nothing of how those that are stored as text were typed."""
        texts = _texts(self._table, column)
        mark = self._mark(role, column, texts)
        if role == "weight" and decimal_mark(texts) is None:  # people are whole, so 1.300 is 1300
            mark = "." if "," in "".join(texts) else ","
        are_numbers = [getattr(cell, "is_number", False) for cell in cells]
        typed = ["0" if is_number else cell for cell, is_number in zip(cells, are_numbers, strict=True)]
        numbers = read_numbers(typed, mark, _HEMISPHERES.get(role, ""))
        for row in np.flatnonzero(are_numbers):
            numbers[row] = float(cells[row])
        if role in _AMOUNTS:  # a merged cell counts once
            numbers /= [getattr(cell, "rows", 1) for cell in cells]
        return numbers

    def _question_fractions(self, column: Column, people: Floats) -> None:
        """1.300 among whole numbers is more likely a camp than one person and a bit."""
        cells = self._table.cells(column)
        odd = [row for row, cell in enumerate(cells) if not cell.isdigit()]
        if not odd or len(odd) == len(cells) or people.max() >= 1000:
            return
        if not all(is_either_way(cells[row]) for row in odd):
            return
        thousands = re.sub(r"\D", "", cells[odd[0]])
        text = (
            f"{self._table.places[odd[0]]}: column '{column.name}': {cells[odd[0]]!r} reads as {people[odd[0]]:g} "
            f"people, among whole numbers; if it is {thousands}, write it so"
        )
        if any(cells[row].endswith("0") for row in odd):
            raise InputError(f"{text}, and otherwise without zeros at the end")
        note(self._table.path, text)


@contextmanager
def naming_the_cell(table: Table, column: Column, role: str, settings: UserSettings) -> Iterator[None]:
    """Turns a `BadCell` into a message with its place and the remedy."""
    try:
        yield
    except BadCell as bad:
        cells = time_cells(table, column) if role == "time" else table.cells(column)
        cell = cells[bad.row]
        problem = f"{cell[:40]!r} {bad}" if cell else "is empty"
        if role == "weight" and not is_formula(cell):
            problem += leaving_out(cells, settings)
        elif role not in ("time", *_AMOUNTS) and not any(map(str.isdigit, cell)):
            problem += leaving_out([cell], settings)
        if role in ("time", *_AMOUNTS):
            problem += f" (users.columns: {{{role}: false}} leaves this column out)"
        raise InputError(f"{table.places[bad.row]}: column '{column.name}': {problem}") from None


def time_cells(table: Table, time: Column) -> list[str]:
    """Joins a column of dates to a column of clock times."""
    cells = table.cells(time)
    for index, name in enumerate(table.header):
        if index != time.index and words(name) in (["date"], ["datum"]) and all(":" in cell[:3] for cell in cells):
            return [f"{row[index]} {cell}" for row, cell in zip(table.rows, cells, strict=True)]
    return cells


def names_a_date(name: str) -> bool:
    return not {"date", "datum", "fecha"}.isdisjoint(words(name))


def _texts(table: Table, column: Column) -> list[str]:
    cells = table.cells(column)
    return [cell for cell in cells if not getattr(cell, "is_number", False)] if table.is_sheet else cells
