"""Which column holds what, from names as people write them."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from uav_placement.files.geodata.people.settings import ColumnNames
from uav_placement.model.errors import InputError

# For each role, the names that say it outright, then those that will do when there is no better.
_NAMES = {
    "x": ("x", "east easting xcoord xcoordinate coordx xpos posx positionx xposition pointx rechtswert"),
    "y": ("y", "north northing ycoord ycoordinate coordy ypos posy positiony yposition pointy hochwert"),
    "lat": ("lat latitude", "breite breitengrad latitud latitudine lattitude"),
    "lon": ("lon lng long longitude", "lange laenge langengrad laengengrad longitud longitudine"),
    "id": (
        "id userid user uid",
        "deviceid device trackid track personid person ue ueid node nodeid phone imsi imei callsign",
        "name username label",
    ),
    "time": ("time t timestamp datetime", "when seconds elapsed epoch unixtime zeit zeitstempel", "date datum"),
    "weight": (
        "weight weights",
        "people persons population pop headcount personen einwohner gewicht poids personnes personas",
        "count users usercount numusers nusers numberofusers anzahl",
    ),
    "demand_mbps": ("demand", "datarate bitrate bandwidth throughput traffic mbps"),
}
# A longer name counts when one of its words is here, as in "GPS latitude" or "pop_2020".
_KEYWORDS = {
    "lat": {"lat", "latitude"},
    "lon": {"lon", "lng", "longitude"},
    "time": {"time", "timestamp", "datetime"},
    "weight": {"people", "persons", "population", "pop"},
    "demand_mbps": {"demand"},
}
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


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    scale: float  # to the package's own unit


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|E7)", " ", name).replace("bit/s", "bit").replace("b/s", "bps")
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", plain.casefold())


def is_header(cells: Sequence[str], named: ColumnNames) -> bool:
    """Whether these cells name both columns of a position."""
    pairs = ([_candidates(cells, role, named) for role in pair] for pair in _PAIRS)
    return any(one and other and one != other for one, other in pairs)


def match_columns(header: Sequence[str], named: ColumnNames, prefers_metres: bool = False) -> dict[str, Column]:
    """The column of each role that has one. Of lat, lon and x, y only one pair is kept."""
    found = {role: _candidates(header, role, named) for role in _NAMES}
    for role, name in vars(named).items():
        if name and not found[role]:
            raise InputError(f"users.columns.{role} names '{name}', but the columns are {listing(header)}")
    pairs = _PAIRS[::-1] if named.x or named.y or (prefers_metres and not (named.lat or named.lon)) else _PAIRS
    pair = next((pair for pair in pairs if all(found[role] for role in pair)), ())
    columns = {}
    for role in (*pair, "id", "time", "weight", "demand_mbps"):
        if len(found[role]) > 1:
            names = listing([header[index] for index in found[role]])
            raise InputError(f"{names} could each be the {role}; say which in users.columns.{role}")
        for index in found[role]:
            scales = [scale for word in words(header[index]) if (scale := _UNITS.get(role, {}).get(word))]
            columns[role] = Column(index, header[index], scales[0] if scales else 1.0)
    return columns


def overlooked(header: Sequence[str], columns: dict[str, Column], named: ColumnNames) -> list[str]:
    """Advice for each unused column whose name is close to that of a role that has none."""
    used = {column.index for column in columns.values()}
    return [
        f"the column '{name}' is not used; if it is the {role}, name it in users.columns.{role}"
        for role in ("time", "weight", "demand_mbps")
        if role not in columns and getattr(named, role) is None
        for index, name in enumerate(header)
        if index not in used and "height" not in name.lower()
        if any(difflib.get_close_matches(word, " ".join(_NAMES[role][:2]).split(), 1, 0.82) for word in words(name))
    ]


def listing(names: Sequence[str]) -> str:
    return ", ".join(f"'{name[:40]}'" for name in names[:12]) + (", ..." if len(names) > 12 else "")


def _candidates(header: Sequence[str], role: str, named: ColumnNames) -> list[int]:
    """The columns that fit the role best."""
    wanted = getattr(named, role)
    if wanted is False:
        return []
    if wanted is not None:
        exact = [index for index, name in enumerate(header) if name == str(wanted)]
        return exact or [index for index, name in enumerate(header) if words(name) == words(str(wanted))]
    taken = [words(str(name)) for name in vars(named).values() if name]
    free = {index: parts for index, name in enumerate(header) if (parts := words(name)) not in taken}
    bare = {
        index: "".join([word for word in parts if word not in _UNITS.get(role, {})] or parts)
        for index, parts in free.items()
    }
    for names in _NAMES[role]:
        if fitting := [index for index, name in bare.items() if name in names.split()]:
            return fitting
    return [
        index
        for index, parts in free.items()
        if len(parts) <= 4 and _KEYWORDS.get(role, set()) & set(parts) and not _OTHER_QUANTITIES & set(parts)
    ]
