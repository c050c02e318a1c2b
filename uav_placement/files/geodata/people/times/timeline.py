"""What a table's rows say about time, for those who judge whether people move."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.tables.hxl import parts_of
from uav_placement.files.geodata.people.tables.quantities import DAY_S, Quantities, names_a_date, time_cells
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.tables.values import number_in
from uav_placement.files.geodata.people.times.sites import numbered
from uav_placement.files.geodata.people.wording import words
from uav_placement.model.arrays import Floats, Ints

_ROUNDS = {"round", "wave", "year", "ronde", "ronda"}
_OCCASIONS = _ROUNDS | {"date", "datum", "fecha", "day", "month", "period", "today"}
_OF_A_SURVEY = {
    *("survey", "surveyed", "assessment", "assessed", "visit", "visited", "report", "reported", "reporting", "data"),
    *("collection", "interview", "update", "updated", "count", "last", "dtm", "enquete", "visite", "visita"),
    *("of", "de", "d", "l", "la", "no", "number"),
}
_CLOCK_TIME = re.compile(r"[T ]*\d+:\d.*")
_UNIX_TIMES_FROM = 1e8


@dataclass(frozen=True, eq=False)
class Timeline:
    table: Table
    column: Column
    quantities: Quantities
    xy_m: Floats
    ids: list[str] | None
    people: Floats | None  # None without a head count
    is_only_for_rounds: bool  # the column is a `survey_column`

    @cached_property
    def cells(self) -> list[str]:
        return time_cells(self.table, self.column)

    @cached_property
    def time_s(self) -> Floats:
        """Read only when needed, as the dates of single visits may be in any form."""
        if not self._is_round:
            return self.quantities.times(self.column)
        rounds = [re.search(r"\d+", cell) for cell in self.cells]
        return np.array([float(found[0]) * DAY_S if found else np.nan for found in rounds])

    @cached_property
    def has_only_dates(self) -> bool:
        """No times of day."""
        if self._is_round or not any(self.cells):
            return self._is_round
        if self._first_number is not None:
            is_whole = all(cell.isdigit() for cell in self.cells if cell)
            return names_a_date(self.column.name) and is_whole and self._first_number < _UNIX_TIMES_FROM
        return not any(":" in cell or re.search(r"\dT\d", cell) for cell in self.cells)

    @property
    def is_calendar(self) -> bool:
        """Seconds from some start are no way to date a visit."""
        return self.has_only_dates or self._first_number is None or self._first_number >= _UNIX_TIMES_FROM

    @cached_property
    def days(self) -> Ints:
        """Equal for the rows of one day."""
        if self.has_only_dates or self._first_number is None:
            return numbered([_CLOCK_TIME.sub("", cell) for cell in self.cells])
        return (np.nan_to_num(self.time_s) // DAY_S).astype(int)

    @cached_property
    def rows_per_id(self) -> Counter[str]:
        return Counter(filter(None, self.ids or ()))

    @property
    def ids_repeat(self) -> bool:
        return max(self.rows_per_id.values(), default=0) > 1

    @cached_property
    def is_like_snapshots(self) -> bool:
        return self.ids is None and all(self.cells) and bool(np.median(np.bincount(numbered(self.cells))) > 1)

    @cached_property
    def _first_number(self) -> float | None:
        return number_in(next(filter(None, self.cells), ""))

    @property
    def _is_round(self) -> bool:
        if names_a_date(self.column.name):
            return False
        is_numbered = self.is_only_for_rounds and self._first_number is not None
        return is_numbered or not _ROUNDS.isdisjoint(words(self.column.name))


def survey_column(table: Table) -> Column | None:
    """One such as "Date of assessment" or "Round", which may tell rounds apart but never makes a trace."""
    for index, (name, tag) in enumerate(zip(table.header, table.tags, strict=True)):
        said = set(words(name))
        if tag and parts_of(tag)[0] == "date":
            said = {"date", *parts_of(tag)[1]}
        if said & _OCCASIONS and said <= _OCCASIONS | _OF_A_SURVEY and len(set(table.cells(table.column(index)))) > 1:
            return table.column(index)
    return None
