"""The cells of XLSX workbooks through openpyxl, and of OpenDocument spreadsheets through GDAL."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from uav_placement.files.geodata.people.tables.table import Line, SheetCell
from uav_placement.files.kinds import is_workbook, is_zip
from uav_placement.model.errors import InputError

_OPEN_DOCUMENT = b"application/vnd.oasis.opendocument.spreadsheet"
_MERGE_OR_FORMULA = re.compile(rb"<(\w+:)?(mergeCell|f)[\s>/]")


@dataclass(frozen=True)
class Sheet:
    name: str
    is_hidden: bool
    lines: Callable[[int | None], list[Line]]  # those that hold anything: the first so many, or all


def is_spreadsheet(path: Path) -> bool:
    return is_workbook(path) or _is_open_document(path)


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
    """After `check_archive`."""
    if not is_workbook(path):
        yield _open_document_sheets(path)
        return
    import openpyxl

    # From a file object, since openpyxl judges a path by its suffix.
    with path.open("rb") as file:
        with _reading():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield [Sheet(each.title, each.sheet_state != "visible", partial(_lines, each)) for each in book.worksheets]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl would not write back
            yield
    except Exception as error:  # openpyxl lets out whatever its parsers raise
        raise InputError(f"a damaged workbook; open it in a spreadsheet program and save it again: {error}") from None


def _lines(sheet: Any, most: int | None) -> list[Line]:
    with _reading():
        sheet.reset_dimensions()  # some programs misstate them
        numbered = enumerate(map(_texts, sheet.iter_rows(values_only=True)), start=1)
        rows = dict(islice(((number, cells) for number, cells in numbered if cells), most))
        if most is None:
            _add_formulas_and_merges(sheet, rows)
    return sorted(rows.items())


def _texts(values: tuple[Any, ...]) -> list[str]:
    width = len(values)
    if values.count(None) == width:
        return []
    while values[width - 1] is None:
        width -= 1
    cells = [_text(value) for value in values[:width]]
    return cells if any(cells) else []


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, int | float) and not isinstance(value, bool):
        cell = SheetCell(repr(value).removesuffix(".0"))
        cell.is_number = True
        return cell
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value).strip().strip("\u200b")


def _add_formulas_and_merges(sheet: Any, rows: dict[int, list[str]]) -> None:
    """Neither shows when openpyxl streams a sheet, and otherwise it needs some fifty times the file's size."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        xml = source.read()
    if not _MERGE_OR_FORMULA.search(xml):
        return
    formulas, merges = _formulas_and_merges(xml)
    for reference, formula in formulas.items():
        column, row, *_ = map(int, filter(None, range_boundaries(reference)))
        _put(rows.setdefault(row, []), column, formula)
    for reference in merges:
        left, top, right, bottom = map(int, filter(None, range_boundaries(reference)))
        if len(rows.get(top, ())) < left:
            continue
        covered = [rows[row] for row in range(top, min(bottom, max(rows)) + 1) if row in rows]
        own = covered[0][left - 1]
        cell = SheetCell(own)
        cell.is_number = getattr(own, "is_number", False)
        cell.rows = len(covered)
        cell.columns = right - left + 1
        for cells in covered:
            _put(cells, left, cell)


def _formulas_and_merges(xml: bytes) -> tuple[dict[str, str], list[str]]:
    """The formulas without a stored result, by their cell, and the merged ranges."""
    formulas, results, merges = {}, {}, []
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            merges.append(element.attrib["ref"])
        elif tag == "row":
            element.clear()
        elif tag == "c" and element.get("r") and (formula := element.find("{*}f")) is not None:
            formulas[element.attrib["r"]] = f"={formula.text or '...'}"
            is_empty_text = element.get("t") == "str"
            results[element.attrib["r"]] = element.findtext("{*}v") or ("" if is_empty_text else None)
    if set(results.values()) == {"0"}:  # what a program that cannot calculate writes for them all
        return formulas, merges
    return {cell: formula for cell, formula in formulas.items() if results[cell] is None}, merges


def _put(cells: list[str], column: int, cell: str) -> None:
    cells += [""] * (column - len(cells))
    cells[column - 1] = cell


def _is_open_document(path: Path) -> bool:
    if not is_zip(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("mimetype") as mimetype:
            return mimetype.read(len(_OPEN_DOCUMENT)) == _OPEN_DOCUMENT
    except Exception:  # whatever it is, the other readers name it
        return False


def _open_document_sheets(path: Path) -> list[Sheet]:
    import fiona

    from uav_placement.files.geodata.shapes.gdal_session import gdal_session, open_collection

    sheets = []
    with gdal_session(path, path), fiona.Env(OGR_ODS_HEADERS="DISABLE", OGR_ODS_FIELD_TYPES="STRING"):
        for index in count():
            collection = open_collection(str(path.absolute()), index, drivers=("ODS",))
            if collection is None:
                break
            with collection:
                rows = ((int(record.id), _texts(tuple(record.properties.values()))) for record in collection)
                lines = [(number, cells) for number, cells in rows if cells]
                sheets.append(Sheet(collection.name, False, partial(_first, lines)))
    return sheets


def _first(lines: list[Line], most: int | None) -> list[Line]:
    return lines[:most]
