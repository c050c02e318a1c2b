"""Finds the header and the rows of a delimited text file."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from uav_placement.files.geodata.people.columns import is_header, listing, match_columns
from uav_placement.files.geodata.people.settings import ColumnNames
from uav_placement.files.text import note
from uav_placement.model.errors import InputError

_DELIMITERS = "\t;,| "
_MOST_TITLE_ROWS = 50
_TOTALS = re.compile(r"(?i)((grand |sub)?totals?|totale|sum|summe|gesamt|average|mean):?")


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]  # each as long as the header
    places: list[str]  # where each row stands, for messages
    delimiter: str = ","


def parse_table(path: Path, text: str, named: ColumnNames) -> Table:
    delimiter, header_line, header = _find_header(text, named)
    rows, places = [], []
    for line, cells in _rows(text, delimiter, strict=True):
        # A row may start with an id such as #12, and a table that was pasted twice repeats its header.
        is_comment = cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))
        if line <= header_line or cells == header or is_comment or not "".join(cells).strip("-=:+`"):
            continue
        if any(cells[len(header) :]):
            advice = "; decimal commas need semicolons between the columns" * (delimiter == ",")
            raise InputError(f"line {line}: {len(cells)} cells under {len(header)} column names{advice}")
        rows.append(cells[: len(header)] + [""] * (len(header) - len(cells)))
        places.append(f"line {line}")
    while rows and _TOTALS.fullmatch(next(filter(None, rows[-1]))):
        note(path, f"{places.pop()} sums up the others, and is left out")
        rows.pop()
    return Table(header, rows, places, delimiter)


def _find_header(text: str, named: ColumnNames) -> tuple[str, int, list[str]]:
    """A title may speak of latitude and longitude too, so the header is the last such row before the numbers."""
    for delimiter in _DELIMITERS:
        found = None
        for line, cells in islice(_rows(text, delimiter), _MOST_TITLE_ROWS):
            if is_header(cells, named):
                found = (delimiter, line, cells[1:] if delimiter == " " and cells[0] == "#" else cells)
            elif found and sum(bool(re.search(r"\d", cell)) for cell in cells) >= 2:
                break
        if found:
            return found
    starts = (cells for delimiter in _DELIMITERS[:-1] for _, cells in islice(_rows(text, delimiter), 5))
    header = max(starts, key=len, default=[])
    if all(re.fullmatch(r"[-+\d.,eE ]*", cell) for cell in header):
        raise InputError("no header; add a first line that names the columns, such as x,y or lat,lon")
    match_columns(header, named)
    raise InputError(f"no columns for x and y, or for lat and lon, among {listing(header)}; name them in users.columns")


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, with their first lines' numbers."""
    source = io.StringIO(text)
    lines = (" ".join(line.split()) for line in source) if delimiter == " " else source
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " "), 1
    try:
        for row in reader:
            if any(cells := [cell.strip().strip("\u200b") for cell in row]):
                # An open quote would swallow the rest of the file as one cell.
                if strict and reader.line_num > line and any(_holds_rows(cell, delimiter, len(row)) for cell in row):
                    raise InputError(f'line {line}: a quote (") opens here and does not close on this row')
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(f'line {line}: a cell is too long; is a quote (") left open?') from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return any(
        line.count(delimiter) >= width - 1 and len(re.findall(r"\d+", line)) >= 2 for line in cell.split("\n")[1:]
    )
