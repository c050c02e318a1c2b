"""The table in a delimited text file."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

from uav_placement.files.geodata.people.settings import ColumnNames
from uav_placement.files.geodata.people.tables.header import (
    MOST_TITLE_ROWS,
    Header,
    find_header,
    no_header,
    padded,
    with_every_name,
)
from uav_placement.files.geodata.people.tables.table import Line, Table
from uav_placement.model.errors import InputError

_DELIMITERS = "\t;,| "


def parse_table(path: Path, text: str, named: ColumnNames) -> Table:
    if "POLYGON" in text:  # an outline can be longer than the csv module lets a cell be
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    delimiter, header = _delimiter_and_header(text, named)
    width = len(header.names)
    rows, places = [], []
    for line, cells in _rows(text, delimiter, strict=True):
        if header.is_or_precedes(line, cells) or _is_comment_or_rule(cells):
            continue
        if any(cells[width:]):
            advice = "; decimal commas need semicolons between the columns" * (delimiter == ",")
            raise InputError(f"line {line}: {len(cells)} cells under {width} column names{advice}")
        rows.append(padded(cells, width))
        places.append(f"line {line}")
    return Table(path, with_every_name(header.names), header.tags, rows, places, delimiter)


def _is_comment_or_rule(cells: list[str]) -> bool:
    """A row may start with an id such as #12."""
    is_comment = cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))
    return is_comment or not "".join(cells).strip("-=:+`")


def _delimiter_and_header(text: str, named: ColumnNames) -> tuple[str, Header]:
    for one_column, delimiter in product((False, True), _DELIMITERS):
        header = find_header(list(islice(_rows(text, delimiter), MOST_TITLE_ROWS)), named, one_column)
        if header and delimiter == " " and header.names[0] == "#":
            return delimiter, replace(header, names=header.names[1:], tags=header.tags[1:])
        if header:
            return delimiter, header
    starts = (cells for delimiter in _DELIMITERS[:-1] for _, cells in islice(_rows(text, delimiter), 5))
    raise no_header(max(starts, key=len, default=[]), named)


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[Line]:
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
