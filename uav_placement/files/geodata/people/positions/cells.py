"""A whole position in one cell: WKT, MGRS, or two numbers."""

import re
import warnings
from collections.abc import Sequence
from typing import Literal

import numpy as np
import shapely
from numpy.typing import NDArray

from uav_placement.files.geodata.people.tables.values import BadCell, read_numbers
from uav_placement.files.geodata.people.wording import words
from uav_placement.model.arrays import Floats

Shapes = NDArray[np.object_]

_NAME = re.compile(
    r"coord|koord|position|location|geo|gps|wkt|mgrs|usng|grid|point|shape|lat.*l[on][ng]|l[on][ng].*lat"
)
_WKT = re.compile(r"(?is)(?:SRID=(\d+) *; *)?((?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*(?:Z|M|ZM)?\s*(?:\(|EMPTY).*)")
_MGRS = re.compile(r"(?i)(\d{1,2} ?[C-HJ-NP-X]|[ABYZ]) ?([A-HJ-NP-Z]{2}) *(\d*) *(\d*)")
_MGRS_DIGITS = 5  # for each axis, to the metre
_COORDINATE = re.compile(r"""[-+−NSEW]? *\d[\d.,°º'′’"″” ]*[NSEW]?""")
_LETTERED = (re.compile(r"(\d.*?[NSEW])[ ,;/]*(\d.*[NSEW])"), re.compile(r"([NSEW].*?)[ ,;/]*([NSEW].*)"))
_SEPARATORS = (r" *[;/|] *", r" *, +| +,", r" +", r",")
_PRECISE = re.compile(r"[.,]\d\d|[°º]|\d{5}")
_USERS_SHAPES = (0, 3, 4, 6)  # Shapely's numbers for a point, a polygon, and several of either


def names_a_position(name: str) -> bool:
    plain = "".join(words(name))
    return plain in ("xy", "yx") or bool(_NAME.search(plain))


def plain_spaces(cell: str) -> str:
    """What is copied from a web page has no-break ones."""
    return " ".join(cell.split())


def kind_of_position(cell: str) -> Literal["WKT", "MGRS", "pair"] | None:
    cell = plain_spaces(cell)
    if _WKT.fullmatch(cell):
        return "WKT"
    if _MGRS.fullmatch(cell) and any(map(str.isdigit, cell)):
        return "MGRS"
    return "pair" if _halves(cell) else None


def could_be_position(cell: str) -> bool:
    """Under a name that promises one."""
    return kind_of_position(cell) is not None


def is_position(cell: str) -> bool:
    """Under any name."""
    kind = kind_of_position(cell)
    if kind == "pair":
        return all(_PRECISE.search(half) for half in _halves(plain_spaces(cell)))
    if kind == "MGRS":
        return cell[0].isdigit() and sum(map(str.isdigit, cell[2:])) >= 4
    return kind == "WKT"


def read_wkt(cells: Sequence[str]) -> tuple[Shapes, str | None]:
    """The shapes, and the reference system that EWKT states for them."""
    matches = [_WKT.fullmatch(cell) for cell in cells]
    texts = np.array([match and match[2] for match in matches], dtype=object)
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt(texts, on_invalid="ignore")
    for row in np.flatnonzero(shapely.is_missing(shapes) | shapely.is_empty(shapes))[:1]:
        raise BadCell(int(row), "is not a position in WKT, such as POINT (8.54 47.39)")
    for row in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), _USERS_SHAPES))[:1]:
        raise BadCell(int(row), "is a line; users are at points or in polygons")
    systems = [int(match[1] or 0) for match in matches if match]
    for row, system in enumerate(systems):
        if system != systems[0]:
            raise BadCell(row, "has another SRID than the first row; write them all in one")
    return shapes, f"EPSG:{systems[0]}" if systems[0] else None


def read_mgrs(cells: Sequence[str]) -> tuple[Floats, int]:
    """The longitude and latitude of each square's middle, and the side of the largest square in metres."""
    import mgrs

    converter = mgrs.MGRS()
    lon_lat, fewest_digits = [], _MGRS_DIGITS
    for row, cell in enumerate(cells):
        square, east, north = _mgrs_parts(row, cell)
        fewest_digits = min(fewest_digits, len(east))
        # Releases of the library differ on which point stands for a square, so it is given the metre in the middle.
        middle = "".join(f"{digits}50000"[:_MGRS_DIGITS] for digits in (east, north))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                lat, lon = converter.toLatLon(square + middle)
        except (mgrs.core.MGRSError, RuntimeWarning):
            raise BadCell(row, "is no square of MGRS: its zone and letters do not go together") from None
        lon_lat.append((lon, lat))
    return np.array(lon_lat), 10 ** (_MGRS_DIGITS - fewest_digits)


def read_pairs(cells: Sequence[str]) -> tuple[Floats, bool]:
    """Both numbers, and whether letters say which is which. With letters, the longitude is put first."""
    pairs = [_halves(cell) for cell in cells]
    has_letters = [bool(re.search("[NSEW]", cell)) for cell in cells]
    for row, pair in enumerate(pairs):
        if not pair:
            raise BadCell(row, "is not two coordinates, such as 47.39, 8.54")
        if has_letters[row] != has_letters[0]:
            raise BadCell(row, "and the first row must both have the letters N or S and E or W, or neither")
        if re.search("[NS]", pair[0]):
            pair.reverse()
    first, second = zip(*pairs, strict=True)
    return np.column_stack([read_numbers(first, ".", "EW"), read_numbers(second, ".", "NS")]), has_letters[0]


def is_east_first(name: str) -> bool | None:
    """What a name such as "Location (lon, lat)" says."""
    spaced = " ".join(" ".join(word) if word in ("xy", "yx") else word for word in words(name))
    east = re.search(r"lon|lng|east|\bx\b", spaced)
    north = re.search(r"lat|north|\by\b", spaced)
    return east.start() < north.start() if east and north else None


def _mgrs_parts(row: int, cell: str) -> tuple[str, str, str]:
    """The 100 km square, and the digits of each axis."""
    if match := _MGRS.fullmatch(cell):
        zone, letters, east, north = match.groups()
        if not north:
            east, north = east[: len(east) // 2], east[len(east) // 2 :]
        if len(east) == len(north) <= _MGRS_DIGITS:
            band = zone.replace(" ", "")
            return (band.zfill(3) if len(band) > 1 else band).upper() + letters.upper(), east, north
    raise BadCell(row, "is not a position in MGRS, such as 32T MT 65620 49460, with as many digits east as north")


def _halves(cell: str) -> list[str]:
    """Empty unless the cell is two coordinates. A survey app's height and accuracy may follow them."""
    text = cell.strip("()[] ")
    splits = [list(match.groups()) for pattern in _LETTERED if (match := pattern.fullmatch(text))]
    splits += [re.split(separator, text) for separator in _SEPARATORS]
    for parts in splits:
        has_extras = len(parts) in (3, 4) and all("." in part for part in parts[:2])
        if (len(parts) == 2 or has_extras) and all(_COORDINATE.fullmatch(part) for part in parts):
            return parts[:2]
    return []
