"""The table of users in a workbook: which sheet, and where on it."""

from collections.abc import Sequence
from pathlib import Path

from uav_placement.files.geodata.people.columns import called
from uav_placement.files.geodata.people.settings import ColumnNames, UserSettings
from uav_placement.files.geodata.people.tables.header import (
    MOST_TITLE_ROWS,
    Header,
    find_header,
    no_header,
    padded,
    with_every_name,
)
from uav_placement.files.geodata.people.tables.sheets import Sheet
from uav_placement.files.geodata.people.tables.table import Line, Table
from uav_placement.files.geodata.people.wording import as_yaml, listing
from uav_placement.model.errors import InputError


def workbook_table(path: Path, sheets: Sequence[Sheet], settings: UserSettings) -> Table:
    sheet = _chosen(sheets, settings)
    lines = sheet.lines(None)
    header = _header(lines[:MOST_TITLE_ROWS], settings.columns)
    if header is None:
        widest = max((cells for _, cells in lines[:5]), key=len, default=[])
        problem = no_header(widest, settings.columns) if lines else "is empty"
        raise InputError(f"sheet '{sheet.name}': {problem}")
    body = [(number, cells) for number, cells in lines if not header.is_or_precedes(number, cells)]
    width = max([len(header.names), *(len(cells) for _, cells in body)])
    layer = sheet.name if len(sheets) > 1 else None
    prefix = f"sheet '{layer}', " if layer else ""
    return Table(
        path,
        with_every_name(padded(header.names, width)),
        padded(header.tags, width),
        [padded(cells, width) for _, cells in body],
        [f"{prefix}row {number}" for number, _ in body],
        layer=layer,
        is_sheet=True,
    )


def _chosen(sheets: Sequence[Sheet], settings: UserSettings) -> Sheet:
    names = [sheet.name for sheet in sheets]
    if settings.layer is not None:
        found = called(names, settings.layer)
        if len(found) != 1:
            raise InputError(f"users.layer names '{settings.layer}', but the sheets are {listing(names)}")
        return sheets[found[0]]
    if len(sheets) == 1:
        return sheets[0]
    plausible = [sheet for sheet in sheets if _header(sheet.lines(MOST_TITLE_ROWS), settings.columns)]
    plausible = [sheet for sheet in plausible if not sheet.is_hidden] or plausible
    if not plausible:
        raise InputError(
            f"none of the sheets {listing(names)} has columns for a position; name the sheet in users.layer, "
            "and the columns in users.columns"
        )
    if len(plausible) > 1:
        raise InputError(
            f"the sheets {listing([sheet.name for sheet in plausible])} could each hold the users; say which, as in "
            f"users.layer: {as_yaml(plausible[0].name)}"
        )
    return plausible[0]


def _header(lines: Sequence[Line], named: ColumnNames) -> Header | None:
    return find_header(lines, named) or find_header(lines, named, one_column=True)
