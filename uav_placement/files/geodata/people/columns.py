"""Which column holds what, from names as people write them. The head count has rules of its own."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from uav_placement.files.geodata.people.settings import ColumnNames
from uav_placement.files.geodata.people.wording import listing, words
from uav_placement.model.errors import InputError

# For each role, the names that say it outright, then those that will do when there is no better.
_NAMES = {
    "x": ("x", "east easting xcoord xcoordinate coordx xpos posx positionx xposition pointx rechtswert"),
    "y": ("y", "north northing ycoord ycoordinate coordy ypos posy positiony yposition pointy hochwert"),
    "lat": ("lat latitude", "breite breitengrad latitud latitudine lattitude 緯度 纬度 широта"),
    "lon": ("lon lng long longitude", "lange laenge langengrad laengengrad longitud longitudine 経度 经度 долгота"),
    "id": (
        "id userid user uid",
        "deviceid device trackid track personid person ue ueid node nodeid phone imsi imei callsign",
        "name username label",
    ),
    "time": ("time t timestamp datetime", "when seconds elapsed epoch unixtime zeit zeitstempel", "date datum"),
    "demand_mbps": ("demand", "datarate bitrate bandwidth throughput traffic mbps"),
}
# A longer name counts when one of its words is here, as in "GPS latitude".
_KEYWORDS = {
    "x": {"easting", "eastings"},
    "y": {"northing", "northings"},
    "lat": {"lat", "latitude"},
    "lon": {"lon", "lng", "longitude"},
    "time": {"time", "timestamp", "datetime"},
    "demand_mbps": {"demand"},
}
_SPELLED_OUT = {"latitude", "longitude"}  # "lat" is also short for latrine
_OTHER_QUANTITIES = {"density", "share", "percent", "pct", "error", "accuracy", "zone", "per", "id", "name", "type"}
_LENGTHS = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | {"km": 1e3, "ft": 0.3048, "feet": 0.3048}
_ANGLES = dict.fromkeys(("deg", "degree", "degrees", "dd", "decimal", "wgs84"), 1.0)
_ANGLES |= {"rad": 57.29577951308232, "radians": 57.29577951308232, "e7": 1e-7}
_UNITS = {
    "x": _LENGTHS,
    "y": _LENGTHS,
    "lat": _ANGLES,
    "lon": _ANGLES,
    "time": dict.fromkeys(("s", "sec", "secs", "seconds", "utc", "iso"), 1.0)
    | {"ms": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0},
    "demand_mbps": {"mbps": 1.0, "mbit": 1.0, "kbps": 1e-3, "kbit": 1e-3, "gbps": 1e3, "gbit": 1e3, "bps": 1e-6},
}
_PAIRS = (("lat", "lon"), ("x", "y"))
POSITION_ROLES = ("lon", "lat", "x", "y", "position")


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: float | None = None  # that the name states, in the package's own

    @property
    def scale(self) -> float:
        return self.unit or 1.0


def names_a_pair(cells: Sequence[str], named: ColumnNames) -> bool:
    """Whether these cells name both columns of a position."""
    pairs = ([_candidates(cells, role, named) for role in pair] for pair in _PAIRS)
    return any(one and other and one != other for one, other in pairs)


def match_columns(
    header: Sequence[str], named: ColumnNames, prefers_metres: bool = False, tags: Sequence[str] = ()
) -> dict[str, Column]:
    """The column of each role that has one. HXL `tags` outrank the header. Only one kind of position is kept."""
    found = {role: _candidates(tags, role, named) or _candidates(header, role, named) for role in (*_NAMES, "position")}
    if named.id is None:  # #name and #phone are those of a site's contact
        found["id"] = _candidates(header, "id", named)
    for role, indices in found.items():
        if getattr(named, role) and not indices:
            raise not_a_column(role, getattr(named, role), header)
    columns = {}
    for role in (*_position_roles(found, named, prefers_metres), "id", "time", "demand_mbps"):
        if len(found[role]) > 1:
            names = listing([header[index] for index in found[role]])
            raise InputError(f"{names} could each be the {role}; say which in users.columns.{role}")
        for index in found[role]:
            units = [unit for word in words(header[index]) if (unit := _UNITS.get(role, {}).get(word))]
            columns[role] = Column(index, header[index], units[0] if units else None)
    return columns


def called(header: Sequence[str], wanted: str | int) -> list[int]:
    """The columns that a mission means by this name."""
    exact = [index for index, name in enumerate(header) if name == str(wanted)]
    return exact or [index for index, name in enumerate(header) if name and words(name) == words(str(wanted))]


def not_a_column(role: str, name: object, header: Sequence[str]) -> InputError:
    return InputError(f"users.columns.{role} names '{name}', but the columns are {listing(header)}")


def overlooked(header: Sequence[str], columns: dict[str, Column], named: ColumnNames) -> list[str]:
    """Advice for each unused column whose name is close to that of a role that has none."""
    used = {column.index for column in columns.values()}
    return [
        unused_advice(name, role)
        for role in ("time", "demand_mbps")
        if role not in columns and getattr(named, role) is None
        for index, name in enumerate(header)
        if index not in used and len(words(name)) <= 3
        if any(difflib.get_close_matches(word, " ".join(_NAMES[role][:2]).split(), 1, 0.82) for word in words(name))
    ]


def unused_advice(name: str, role: str) -> str:
    return f"the column '{name}' is not used; if it is the {role}, name it in users.columns.{role}"


def _position_roles(found: dict[str, list[int]], named: ColumnNames, prefers_metres: bool) -> tuple[str, ...]:
    if named.position:
        return ("position",)
    wants_metres = named.x or named.y or (prefers_metres and not (named.lat or named.lon))
    for one, other in reversed(_PAIRS) if wants_metres else _PAIRS:
        if found[one] and found[other] and found[one] != found[other]:
            return one, other
    return ()


def _candidates(header: Sequence[str], role: str, named: ColumnNames) -> list[int]:
    """The columns that fit the role best."""
    wanted = getattr(named, role)
    if wanted is False:
        return []
    if wanted is not None:
        return called(header, wanted)
    taken = [words(str(name)) for name in vars(named).values() if name]
    free = {index: parts for index, name in enumerate(header) if (parts := words(name)) not in taken}
    bare = {
        index: "".join([word for word in parts if word not in _UNITS.get(role, {})] or parts)
        for index, parts in free.items()
    }
    for names in _NAMES.get(role, ()):
        if fitting := [index for index, name in bare.items() if name in names.split()]:
            return fitting
    if role in ("x", "y") and _candidates(header, "lat", named):  # a grid's coordinates beside degrees
        return []
    fitting = [
        index
        for index, parts in free.items()
        if len(parts) <= 4 and _KEYWORDS.get(role, set()) & set(parts) and not _OTHER_QUANTITIES & set(parts)
    ]
    spelled_out = [index for index in fitting if _SPELLED_OUT & set(free[index])]
    return spelled_out or fitting
