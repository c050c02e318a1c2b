"""A building's height from its attributes, in the spellings of OpenStreetMap and of survey offices."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

from uav_placement.files.geodata.ground.settings import METRES_PER

STOREY_M = 3.0
_TALLEST_M = 1000.0
# In lower case and without punctuation. A Shapefile cuts names to ten characters.
_HEIGHT_NAMES = ("height", "buildingheight", "buildingh", "bldgheight", "measuredheight", "estheight")
_UNIT_OF_NAME = {"heightm": "m", "heightft": "ft"}
_STOREY_NAMES = (
    *("buildinglevels", "buildingl", "levels", "floors", "numfloors", "floor"),
    *("storeys", "stories", "storeysaboveground"),
)
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_LENGTH = re.compile(rf"""{_NUMBER}\s*(?:(m|met(?:er|re)s?)|(ft|feet|foot|')\.?\s*(?:{_NUMBER}\s*(?:"|in))?)?""")


def height_m(attributes: Mapping[str, object], unit: str) -> float | None:
    """`unit` is that of a bare number. None if neither a height nor the storeys can be read."""
    values = {_plain(name): str(value) for name, value in attributes.items() if value is not None}
    return next((metres for metres in _readings_m(values, unit) if 0 < metres <= _TALLEST_M), None)


def _readings_m(values: dict[str, str], unit: str) -> Iterator[float]:
    """Of several values, as in "3;5", the highest counts."""
    for name in (*_HEIGHT_NAMES, *_UNIT_OF_NAME):
        if name in values:
            yield max(_length_m(text, _UNIT_OF_NAME.get(name, unit)) for text in values[name].split(";"))
    for name in _STOREY_NAMES:
        if name in values and not values[name].startswith("-"):
            yield STOREY_M * max(map(_number, re.findall(_NUMBER, values[name])), default=0.0)


def _length_m(text: str, unit: str) -> float:
    match = _LENGTH.fullmatch(text.strip().lower())
    if match is None:
        return 0.0
    number, metres, feet, inches = match.groups()
    if feet:
        return (_number(number) + _number(inches or "0") / 12) * METRES_PER["ft"]
    return _number(number) * METRES_PER["m" if metres else unit]


def _number(text: str) -> float:
    return float(text.replace(",", "."))


@lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())
