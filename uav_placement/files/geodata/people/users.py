"""Users from any file. Tables, workbooks and vector files become one kind of table, and one set of rules reads that."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from uav_placement.files.geodata.people.assembly import users_of
from uav_placement.files.geodata.people.rows import read_rows
from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.tables.delimited import parse_table
from uav_placement.files.geodata.people.tables.feature_table import tabulate
from uav_placement.files.geodata.people.tables.sheets import is_spreadsheet, open_sheets
from uav_placement.files.geodata.people.tables.table import Table
from uav_placement.files.geodata.people.tables.workbook import workbook_table
from uav_placement.files.geodata.people.users_file import UsersFile
from uav_placement.files.geodata.population.raster import is_raster, read_population
from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.kinds import check_archive
from uav_placement.files.text import note, read_text
from uav_placement.model.errors import InputError


def read_users(
    path: Path,
    settings: UserSettings = UserSettings(),  # noqa: B008
    prefers_metres: bool = False,
    within: Bounds | None = None,
) -> UsersFile:
    """`prefers_metres`: the mission's own positions are metres, and nothing ties them to the globe.

    `within` is the area's box. Of rasters, polygons and a whole country's sites, what lies outside may be left out.
    """
    if is_raster(path, settings.layer):
        return read_population(path, settings, within)
    if settings.unit:
        raise InputError(f"{path}: users.unit is for rasters; the numbers of this file must be head counts")
    table, settings = _table(path, settings, within)
    with _naming(path):
        rows = read_rows(table, settings, prefers_metres)
    if not rows.table.rows:
        note(path, "it has no rows, so there are no users")
    if settings.only_inside and rows.time_s is not None:
        note(path, "users.only_inside is not used: users who move count wherever they are")
    return users_of(rows, within, settings.only_inside)


def _table(path: Path, settings: UserSettings, within: Bounds | None) -> tuple[Table, UserSettings]:
    if is_spreadsheet(path):
        check_archive(path)
        with _naming(path), open_sheets(path) as sheets:
            return workbook_table(path, sheets, settings), settings
    if shapes := read_shapes(path, "users", settings.layer, settings.crs, within):
        with _naming(path):
            table, named = tabulate(path, shapes, settings.columns)
        return table, replace(settings, columns=named)
    text = read_text(path)
    with _naming(path):
        return parse_table(path, text, settings.columns), settings


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
