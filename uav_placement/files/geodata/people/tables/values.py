"""Numbers and times as people and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

import numpy as np

from uav_placement.model.arrays import Floats

_GROUPING = re.compile(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_NUMBER = {
    ".": re.compile(r"[-+]?(\d{1,3}(,\d{2,3})*,\d{3}|\d*)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?([eE][-+]?\d+)?"),
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(rf"([-+NSEW]?) *{_PART} *(?:[°º] *(?:{_PART} *['′’] *(?:{_PART} *(?:\"|″|”|''))?)?)? *([NSEW]?)")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_EPOCH = datetime(1970, 1, 1)
_UNSTORED = "is a formula whose result is not stored; open the file in a spreadsheet program and save it again"


class BadCell(ValueError):
    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row = row


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The decimal mark that these cells prove, if they prove just one."""
    marks, used = set(), set("".join(cells)) & set(_NUMBER)
    for cell in map(_tidy, cells if used else ()):
        fitting = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(fitting) == 1:
            marks.add(fitting[0])
        elif fitting and not _EITHER_WAY.fullmatch(cell):
            marks.update(set(cell) & used)
        if marks == used and len(used) == 1:
            break
    return marks.pop() if len(marks) == 1 else None


def read_numbers(cells: Sequence[str], mark: str | None, hemispheres: str = "") -> Floats:
    """`mark` settles 1,234 and 1.234. With `hemispheres`, such as "NS", 47°23'50" N is a number too."""
    used = set("".join(cells)) & set(".,_")
    if used <= {mark}:
        try:
            if np.isfinite(numbers := np.array([cell.replace(",", ".") for cell in cells], dtype=float)).all():
                return numbers
        except ValueError:
            pass
    return np.array([_number(row, cell, mark, hemispheres) for row, cell in enumerate(cells)], dtype=float)


def number_in(cell: str) -> float | None:
    """Whatever its decimal mark. Good enough to judge a column by, not to read it."""
    try:
        return float(cell)
    except ValueError:
        pass
    try:
        return _number(0, cell, ".", "")
    except BadCell:
        return None


def is_either_way(cell: str) -> bool:
    """Whether its one mark could be the decimal mark, or stand between thousands."""
    return bool(_EITHER_WAY.fullmatch(_tidy(cell)))


def read_times(cells: Sequence[str], mark: str | None, scale: float) -> Floats:
    """Seconds from the earliest. Cells are all numbers in units of `scale` seconds, all clock times, or all dates."""
    if _NUMBER["."].fullmatch(first := _tidy(cells[0])) or _NUMBER[","].fullmatch(first):
        seconds = read_numbers(cells, mark) * scale
        if scale == 1 and 36_000 < seconds.min() < seconds.max() < min(seconds.min() + 2, 60_000):
            raise BadCell(0, "looks like a spreadsheet's count of days; format the column as a date and time")
        while seconds.min() > 1e11:  # Unix time in milliseconds or finer
            seconds = seconds / 1000
    elif _CLOCK.fullmatch(cells[0]):
        seconds = np.array([_clock_s(row, cell) for row, cell in enumerate(cells)])
        if seconds.min() < 3600 and 23 * 3600 < seconds.max() < 24 * 3600 and np.diff(np.sort(seconds)).max() > 43200:
            raise BadCell(int(seconds.argmin()), "may be after midnight; give dates with the times")
    else:
        seconds = _read_dates(cells)
    return np.asarray(seconds - seconds.min())


def _tidy(cell: str) -> str:
    """Without a spreadsheet's marks for text, and with a plain minus."""
    return _GROUPING.sub("", re.sub(r"""^'|^="(.*)"$""", r"\1", cell).replace("−", "-").replace("–", "-"))


def _number(row: int, cell: str, mark: str | None, hemispheres: str) -> float:
    text = _tidy(cell)
    if _EITHER_WAY.fullmatch(text) and not hemispheres:
        if mark is None:
            whole, fraction = re.split("[.,]", text)
            raise BadCell(row, f"could be {whole}{fraction} or {whole}.{fraction}0; write it one of these ways")
        decimal = mark
    else:
        decimal = "," if text.count(".") > 1 or (text.count(",") == 1 and text.find(",") > text.rfind(".")) else "."
    if _NUMBER[decimal].fullmatch(text) and re.match(r"[-+.,]*\d", text):
        number = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
        if np.isfinite(number):
            return number
    if hemispheres and (angle := _ANGLE.fullmatch(text.upper())):
        before, *parts, after = angle.groups("0")
        degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        side = before + after
        if len(side) == 1 and side not in hemispheres + "+-":
            raise BadCell(row, "has the other axis's letter; are latitude and longitude swapped?")
        if len(side) <= 1 and minutes < 60 and seconds < 60:
            return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "S", "W") else 1)
    raise BadCell(row, _UNSTORED if is_formula(cell) else "is not a number")


def is_formula(cell: str) -> bool:
    return cell.startswith("=") and not cell.startswith('="')


def _clock_s(row: int, cell: str) -> float:
    if not (clock := _CLOCK.fullmatch(cell)):
        raise BadCell(row, "is not a time of day, as the first row's is")
    return int(clock[1]) * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def _read_dates(cells: Sequence[str]) -> Floats:
    """Dates that do not start with the year are read both ways, and must then agree on the time between them."""
    readings, failures = [], []
    for day_first in (False,) if all(re.match(r"\d{4}", cell) for cell in cells) else (False, True):
        try:
            readings.append(_dates_s(cells, day_first))
        except BadCell as failure:
            failures.append(failure)
    if not readings:
        raise max(failures, key=lambda failure: failure.row)
    differing = np.flatnonzero(np.abs((readings[0] - readings[0][0]) - (readings[-1] - readings[-1][0])) > 1e-3)
    if len(differing):
        raise BadCell(int(differing[0]), "could have the day or the month first; write dates as 2025-03-31")
    return readings[0]


def _dates_s(cells: Sequence[str], day_first: bool) -> Floats:
    parse, dates = cache(_date), []
    for row, cell in enumerate(cells):
        try:
            dates.append(date := parse(cell, day_first))
        except (ValueError, OverflowError):
            raise BadCell(row, "is not a time; write seconds, or a date such as 2025-03-31T14:05:00Z") from None
        if (date.tzinfo is None) != (dates[0].tzinfo is None):
            raise BadCell(row, "and the first row's time must both have a time zone, or neither")
    return np.array([date.timestamp() if date.tzinfo else (date - _EPOCH).total_seconds() for date in dates])


def _date(cell: str, day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(re.sub("Z$", "+00:00", cell))  # Python 3.10 does not know the Z
    except ValueError:
        from dateutil import parser

    if not re.search(r"\d:\d|\d[-/.]\w+[-/.]\d|\d{4}", cell):
        raise ValueError(cell)
    date: datetime = parser.parse(cell, default=_EPOCH, dayfirst=day_first and not cell[:4].isdigit(), tzinfos=_zone)
    # dateutil swaps day and month when the order asked for is impossible.
    leading = re.match(r"(\d{1,2})[-/.]\d", cell)
    if leading and int(leading[1]) != (date.day if day_first else date.month):
        raise ValueError(cell)
    return date


def _zone(name: str | None, offset_s: int | None) -> Any:
    if name and offset_s is None:
        raise ValueError(f"the time zone {name} has no known offset")
    return offset_s
