"""Builds settings dataclasses from parsed YAML, with errors that name the key.

Supported Ubuntu releases ship pydantic 1 while pip installs pydantic 2, so neither can be relied on.
"""

import dataclasses
import difflib
import math
import numbers
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

T = TypeVar("T")

_OTHER_WORDS = {
    "towers": ("mast", "masts", "base_stations"),
    "vehicles": ("drones", "uavs", "aircraft"),
    "fleet": ("drones", "uavs", "aircraft", "vehicles"),
    "packs": ("batteries",),
    "users": ("people",),
}
_COORDINATES = ("lat", "lon", "lng", "latitude", "longitude", "x", "y")


@dataclasses.dataclass(frozen=True)
class LatLon:
    lat: float
    lon: float


Place = Callable[[str, LatLon | Point2], Point2]  # gives the metres of the point that stands at a key


def setting(
    default: Any = dataclasses.MISSING,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    choices: Callable[[], Iterable[str]] | None = None,
) -> Any:
    """A dataclass field whose numbers `build` keeps within limits, or whose text it keeps to the choices."""
    limits = {"at_least": at_least, "above": above, "at_most": at_most, "choices": choices}
    return dataclasses.field(default=default, metadata=limits)


def suggestion(word: object, known: Iterable[str]) -> str:
    """The tail of a message about an unknown name."""
    names = sorted(known)
    nearest = [name for name in names if str(word).lower() in _OTHER_WORDS.get(name, ())]
    nearest += difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.6)
    return f"did you mean '{nearest[0]}'?" if nearest else f"expected one of: {', '.join(names) or 'nothing'}"


def build(cls: type[T], data: object, key: str = "", place: Place | None = None) -> T:
    """Make the dataclass `cls` from a mapping. `key` is where the mapping stands, such as `fleet.vehicles[0]`.

    An `InputError` from `__post_init__` gets `key` put in front. With `place`, any `Point2` may be `{lat, lon}`.
    """
    data = {} if data is None else data
    if not isinstance(data, Mapping):
        raise InputError(f"expected keys and values, got {data!r}", key or "top level")
    fields = _fields_by_key(cls)
    hints = typing.get_type_hints(cls, include_extras=True)
    values = {}
    for name, value in data.items():
        path = f"{key}.{name}" if key else str(name)
        if name not in fields:
            points = [
                each
                for each, field in fields.items()
                if Point2 in (hints[field.name], *typing.get_args(hints[field.name]))
            ]
            if points and str(name).lower() in _COORDINATES:
                forms = f"{points[0]}: {{lat: ..., lon: ...}} in degrees, or {points[0]}: [x, y] in metres"
                raise InputError(f"unknown key; write a position as {forms}", path)
            owner = fields["options"].metadata.get("of") if "options" in fields else None
            hint = f" (if it is an option of {owner}, put it under 'options')" if owner else ""
            raise InputError(f"unknown key; {suggestion(name, fields)}{hint}", path)
        values[fields[name].name] = _convert(hints[fields[name].name], value, path, fields[name].metadata, place)
    for name, field in fields.items():
        if name not in data and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"the key '{name}' is missing", key or "top level")
    try:
        return cls(**values)
    except InputError as error:
        if key and re.split(r"\W", error.key)[0] in fields:
            raise InputError(str(error).removeprefix(f"{error.key}: "), f"{key}.{error.key}") from None
        raise (InputError(str(error), key) if key else error) from None


def _fields_by_key(cls: Any) -> dict[str, "dataclasses.Field[Any]"]:
    """The field `from_` has the key `from`."""
    return {field.name.removesuffix("_"): field for field in dataclasses.fields(cls) if field.init}


def _convert(hint: Any, value: Any, key: str, limits: Mapping[str, Any], place: Place | None) -> Any:
    kind, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any:
        return value
    if kind is Annotated:
        if place and isinstance(value, Mapping):
            if not value.keys() <= {"lat", "lon"}:
                raise InputError(f"expected [x, y] in metres, or {{lat, lon}} in degrees; got {value!r}", key)
            return place(key, build(LatLon, value, key))
        point = _convert(arguments[0], value, key, limits, place)
        return place(key, point) if place else point
    if kind in (typing.Union, types.UnionType):
        if value is None and type(None) in arguments:
            return None
        options = [option for option in arguments if option is not type(None)]
        fitting = [option for option in options if _shape_of_hint(option) in _shapes_of_value(value)]
        if isinstance(value, Mapping) and "point" in map(_shape_of_hint, fitting):
            fitting = [Point2]
        if len(fitting) > 1 and all(map(dataclasses.is_dataclass, fitting)):
            fitting.sort(key=lambda option: len(value.keys() - _fields_by_key(option).keys()))
        return _convert((fitting or options)[0], value, key, limits, place)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return build(hint, value, key, place)
    if kind is Literal or limits.get("choices"):
        choices = arguments or tuple(limits["choices"]())
        if value not in choices:
            raise InputError(f"unknown value {value!r}; {suggestion(value, map(str, choices))}", key=key)
        return value
    if kind is tuple:
        return _convert_list(arguments, value, key, limits, place)
    if kind is dict:
        if not isinstance(value, Mapping):
            raise InputError(f"expected keys and values, got {value!r}", key=key)
        return {str(name): _convert(arguments[1], item, f"{key}.{name}", limits, place) for name, item in value.items()}
    if hint in (int, float):
        return _convert_number(hint, value, key, limits)
    if hint is datetime:
        return _convert_time(value, key)
    if not isinstance(value, hint):
        raise InputError(f"expected {'true or false' if hint is bool else 'text'}, got {value!r}", key=key)
    return value


def _shape_of_hint(hint: Any) -> str:
    if typing.get_origin(hint) is Annotated:
        return "point"
    if typing.get_origin(hint) is dict or dataclasses.is_dataclass(hint):
        return "mapping"
    return "list" if typing.get_origin(hint) is tuple else "scalar"


def _shapes_of_value(value: object) -> tuple[str, ...]:
    if isinstance(value, Mapping):
        return ("mapping", "point") if value.keys() == {"lat", "lon"} else ("mapping",)
    return ("list", "point") if isinstance(value, list | tuple) else ("scalar",)


def _convert_list(
    hints: tuple[Any, ...], value: Any, key: str, limits: Mapping[str, Any], place: Place | None
) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"expected a list, got {value!r}", key=key)
    if hints[-1] is Ellipsis:
        hints = (hints[0],) * len(value)
    if len(value) != len(hints):
        raise InputError(f"expected {len(hints)} values, got {len(value)}", key=key)
    return tuple(_convert(hint, value[index], f"{key}[{index}]", limits, place) for index, hint in enumerate(hints))


def _convert_time(value: Any, key: str) -> datetime:
    from dateutil.parser import isoparse  # Python 3.10 reads no Z

    text = re.sub(r"\s*(UTC|GMT|Z)$", "Z", str(value).strip().upper())
    text = re.sub(r"(?<=\d)[ T]+(\d\d?):", lambda hour: f"T{hour[1]:0>2}:", text, count=1)
    text = re.sub(r" +([+-])(\d\d?)\b", lambda zone: f"{zone[1]}{zone[2]:0>2}", text)
    try:
        time = isoparse(text) if re.match(r"\d{4}-?\d\d-?\d\d", text) else None
    except (ValueError, OverflowError):
        time = None
    if time is None or not 1970 <= time.year < 9999:
        raise InputError(f"expected a date and a time, such as 2027-03-01T08:00:00Z; got {value!r}", key=key)
    if time.tzinfo is None:
        written = time.isoformat()
        raise InputError(
            f"in which time zone is {value}? Write {written}Z for UTC, or add your offset, as in {written}+01:00", key
        )
    return time


def _convert_number(hint: type, value: Any, key: str, limits: Mapping[str, Any]) -> float:
    try:
        # Text is tried too, because YAML 1.1 reads 2e9 and 1e-6 as strings.
        number = float(value) if isinstance(value, str | numbers.Real) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (hint is int and not number.is_integer()):
        raise InputError(f"expected a {'whole ' if hint is int else ''}number, got {value!r}", key=key)
    for limit, keeps in (("at_least", number.__ge__), ("above", number.__gt__), ("at_most", number.__le__)):
        if limits.get(limit) is not None and not keeps(float(limits[limit])):
            raise InputError(f"must be {limit.replace('_', ' ')} {limits[limit]:g}, got {number:g}", key=key)
    return int(number) if hint is int else number
