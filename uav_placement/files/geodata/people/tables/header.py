"""Finds a table's header below its titles, in a text file or on a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from uav_placement.files.geodata.people.columns import called, match_columns, names_a_pair
from uav_placement.files.geodata.people.count_names import Meaning, meaning_of
from uav_placement.files.geodata.people.positions.cells import (
    could_be_position,
    is_position,
    kind_of_position,
    names_a_position,
)
from uav_placement.files.geodata.people.settings import ColumnNames
from uav_placement.files.geodata.people.tables.hxl import is_tag_row, tags_among
from uav_placement.files.geodata.people.tables.table import Line
from uav_placement.files.geodata.people.wording import listing
from uav_placement.model.errors import InputError

MOST_TITLE_ROWS = 50
_NUMBERS = re.compile(r"[-+\d.,eE ]*")
_TELLING_GROUPS = (Meaning.PEOPLE, Meaning.GROUP, Meaning.PART, Meaning.HOUSEHOLDS)


@dataclass(frozen=True)
class Header:
    names: list[str]
    tags: list[str]
    lines: list[Line]  # that it stands on

    def is_or_precedes(self, number: int, cells: list[str]) -> bool:
        """A table that was pasted twice repeats its header."""
        return number <= self.lines[-1][0] or cells == self.lines[0][1] or cells == self.lines[-1][1]


def find_header(lines: Sequence[Line], named: ColumnNames, one_column: bool = False) -> Header | None:
    """Among a table's first lines. Any text file can be read as `one_column`, so that is the last thing to try."""
    rows = [cells for _, cells in lines]
    row = None if named.position else _row_with_pair(rows, named)
    if row is None and named.position is not False:
        row = _row_naming_position(rows, named, one_column)
    if row is None and named.position is None:
        row = _row_above_positions(rows, one_column)
    if row is None:
        return None
    if is_tag_row(rows[row]) and row > 0 and sum(map(bool, rows[row - 1])) > 1:
        row -= 1
    has_tags = row + 1 < len(rows) and is_tag_row(rows[row + 1])
    own = list(lines[row : row + 1 + has_tags])
    width = max(len(cells) for _, cells in own)
    tags = padded(tags_among(own[-1][1]), width)
    names = _with_groups(padded(rows[row], width), rows[row - 1] if row else [])
    return Header([name or tag for name, tag in zip(names, tags, strict=True)], tags, own)


def no_header(widest: list[str], named: ColumnNames) -> InputError:
    if all(_NUMBERS.fullmatch(cell) for cell in widest) or any(map(is_position, widest)):
        return InputError("no header; add a first line that names the columns, such as x,y or lat,lon")
    match_columns(widest, named)
    return InputError(
        f"no columns for x and y, for lat and lon, or for a position, among {listing(widest)}; "
        "name them in users.columns. If the position is inside a code, such as a grid cell's id, work out "
        "the cell's middle in new columns x and y, and give their users.crs"
    )


def padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))


def with_every_name(names: Sequence[str]) -> list[str]:
    """So that a mission can name any column."""
    return [name or f"column {index + 1}" for index, name in enumerate(names)]


def _row_with_pair(rows: Sequence[list[str]], named: ColumnNames) -> int | None:
    """A title may speak of latitude and longitude too, so the header is the last such row before the numbers."""
    found = None
    for row, cells in enumerate(rows):
        if names_a_pair(cells, named):
            found = row
        elif found is not None and sum(bool(re.search(r"\d", cell)) for cell in cells) >= 2:
            break
    return found


def _row_naming_position(rows: Sequence[list[str]], named: ColumnNames, one_column: bool) -> int | None:
    for row, cells in enumerate(rows):
        if not _has_width(cells, one_column):
            continue
        if named.position:
            if called(cells, named.position):
                return row
            continue
        if any(map(is_position, cells)):
            continue
        for index in (index for index, cell in enumerate(cells) if names_a_position(cell)):
            below = [later[index] for later in rows[row + 1 :] if index < len(later) and later[index]]
            if sum(map(could_be_position, below)) >= max(len(below) / 2, 1):
                return row
    return None


def _row_above_positions(rows: Sequence[list[str]], one_column: bool) -> int | None:
    """For a column of any name. Rows with numbers in them are data, whose position is missing."""
    for row, cells in enumerate(rows):
        for index in (index for index, cell in enumerate(cells) if is_position(cell)):
            if one_column and kind_of_position(cells[index]) == "pair":  # or two columns, and any two numbers
                continue
            for above in reversed(range(row)):
                names = rows[above]
                name = padded(names, index + 1)[index]
                has_numbers = any(_NUMBERS.fullmatch(cell) or is_position(cell) for cell in names if cell)
                if name and _has_width(names, one_column) and not has_numbers:
                    return above
            return None
    return None


def _has_width(cells: list[str], one_column: bool) -> bool:
    return (sum(map(bool, cells)) == 1) == one_column


def _with_groups(names: list[str], above: list[str]) -> list[str]:
    """A merged cell such as "Households" over "IDPs" and "Total" is a part of their names."""
    uses = Counter(names)
    full = list(names)
    for start, group in enumerate(above):
        width = getattr(group, "columns", 1)
        if not 1 < width < sum(map(bool, names)) - 1:  # wider, it is the table's title
            continue
        is_telling = meaning_of(group) in _TELLING_GROUPS
        for index in range(start, min(start + width, len(names))):
            if names[index] and (is_telling or uses[names[index]] > 1):
                full[index] = f"{group} {names[index]}"
    return full
