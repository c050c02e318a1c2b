"""Users from CSV, TSV, GeoJSON, GPX or KML. Every format becomes a table, and one set of rules reads that."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from uav_placement.files.geodata.people.columns import Column, match_columns, overlooked, words
from uav_placement.files.geodata.people.settings import ColumnNames, UserSettings
from uav_placement.files.geodata.people.table import Table, parse_table
from uav_placement.files.geodata.people.users_file import UsersFile
from uav_placement.files.geodata.people.values import BadCell, decimal_mark, read_numbers, read_times
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.shapes.features import Bounds, Feature, parse_features
from uav_placement.files.text import note, read_text
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.users import Users

_LARGEST = 1e9
_HEMISPHERES = {"lat": "NS", "lon": "EW"}
_GEOMETRY_COLUMNS = ["geometry longitude", "geometry latitude"]


def read_users(
    path: Path,
    settings: UserSettings = UserSettings(),  # noqa: B008
    prefers_metres: bool = False,
    within: Bounds | None = None,
) -> UsersFile:
    """`prefers_metres` settles a table that has both x, y and lat, lon. Users outside `within` may be left out."""
    named = settings.columns
    text = read_text(path)
    features = parse_features(path, text)
    try:
        if features is None:
            table = parse_table(path, text, named)
        else:
            table, named = _tabulate(path, features, named)
        columns = match_columns(table.header, named, prefers_metres)
        for advice in overlooked(table.header, columns, named):
            note(path, advice)
        values = _read_values(table, columns, allows_untimed=features is not None)
        positions = np.column_stack([values[role] for role in (("lon", "lat") if "lat" in values else ("x", "y"))])
        if "x" in values and not (named.x or named.y):
            _refuse_degrees(positions, columns)
        _refuse_totals(values, table.places)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not table.rows:
        note(path, "it has no rows, so there are no users")
    ids = [row[columns["id"].index] for row in table.rows] if "id" in columns else None
    time_s, ids = _settle_times(path, values.get("time"), ids, positions, table.places)
    samples = Users.at_points(positions, values.get("weight", 1.0), values.get("demand_mbps"), ids)
    return UsersFile(
        samples,
        time_s,
        Degrees(path, positions, table.places) if "lat" in values and table.rows else None,
        {role: column.name for role, column in columns.items() if features is None or role not in _HEMISPHERES},
        f"Read {len(samples):,} rows from {path.name}",
    )


def _tabulate(path: Path, features: Sequence[Feature], named: ColumnNames) -> tuple[Table, ColumnNames]:
    """A row for each point and for each point of a timed line. Untimed lines count only when there is nothing else."""
    kept = [feature for feature in features if feature.kind == "point" or feature.times]
    if any(feature.binding for feature in features):
        raise InputError("a fence, not users; give it as the mission's 'area: {file: ...}'")
    if not kept and (kept := [feature for feature in features if feature.kind == "line"]):
        note(path, "its lines have no times, so each of their points is a user who stands still")
    if not kept:
        raise InputError("holds no points or tracks" + "; polygons belong under 'area' or 'no_fly'" * bool(features))
    if len(kept) < len(features):
        note(path, f"{len(features) - len(kept)} of its shapes are neither points nor timed tracks, and are left out")
    keys = list(dict.fromkeys(key for each in kept for key, value in each.properties.items() if _is_cell(value)))
    has_tracks = any(feature.times for feature in kept) and named.time is not False
    name_column = match_columns(keys, replace(named, x=False, y=False, lat=False, lon=False, time=False)).get("id")
    points_in = Counter(feature.place for feature in kept if feature.kind == "point")
    rows, places = [], []
    for feature in kept:
        points = feature.parts[0]
        if feature.times and len(feature.times) != len(points):
            raise InputError(f"{feature.place}: {len(points)} points, but {len(feature.times)} times")
        cells = [str(value) if _is_cell(value := feature.properties.get(key)) else "" for key in keys]
        for index, (lon, lat) in enumerate(points):
            track = [cells[name_column.index] if name_column else "", feature.times[index] if feature.times else ""]
            track[0] = f"{track[0]} ({feature.place})" if track[0] else feature.place
            rows.append([repr(lon), repr(lat), *cells, *track])
            places.append(feature.place + f", point {index + 1}" * (len(points) > 1))
    if max(points_in.values(), default=0) > 1 and "weight" in match_columns(keys, ColumnNames(weight=named.weight)):
        note(path, "each point of a feature with several gets the feature's whole weight")
    named = replace(named, x=False, y=False, lon=_GEOMETRY_COLUMNS[0], lat=_GEOMETRY_COLUMNS[1])
    if has_tracks:
        named = replace(named, id="of the track", time="at the point")
    elif name_column is None and "feature id" in keys and named.id is None:
        named = replace(named, id="feature id")
    return Table([*_GEOMETRY_COLUMNS, *keys, "of the track", "at the point"], rows, places), named


def _is_cell(value: object) -> bool:
    return isinstance(value, str | int | float) and value != ""


def _read_values(table: Table, columns: dict[str, Column], allows_untimed: bool) -> dict[str, Floats]:
    cells = {role: [row[column.index] for row in table.rows] for role, column in columns.items() if role != "id"}
    if "time" in cells:
        cells["time"] = _with_dates(table, columns["time"], cells["time"])
    # A comma in no number, and none to be expected: the usual file needs no closer look.
    is_plain = table.delimiter != ";" and not any("," in "".join(column) for column in cells.values())
    marks = {role: "." if is_plain else decimal_mark(column) for role, column in cells.items()}
    proven = set(marks.values()) - {None}
    values = {}
    for role, column in columns.items():
        if role == "id":
            continue
        mark = marks[role] or (next(iter(proven)) if len(proven) == 1 else _mark_of_every_cell(cells[role], role))
        rows = [row for row, cell in enumerate(cells[role]) if cell or not (role == "time" and allows_untimed)]
        given = [cells[role][row] for row in rows]
        values[role] = np.full(len(table.rows), np.nan)
        try:
            if role == "time" and any(given):
                values[role][rows] = read_times(given, mark, column.scale)
            elif role != "time":
                values[role][rows] = read_numbers(given, mark, _HEMISPHERES.get(role, "")) * column.scale
                _check_range(role, values[role])
        except BadCell as bad:
            problem = f"{given[bad.row][:40]!r} {bad}" if given[bad.row] else "is empty"
            if role in ("time", "weight", "demand_mbps"):
                problem += f" (users.columns: {{{role}: false}} leaves this column out)"
            raise InputError(f"{table.places[rows[bad.row]]}: column '{column.name}': {problem}") from None
    return values


def _mark_of_every_cell(cells: Sequence[str], role: str) -> str | None:
    """Coordinates that all end in three digits after one mark are given to the millimetre."""
    return next((mark for mark in ".," if role in ("x", "y") and all(mark in cell for cell in cells)), None)


def _with_dates(table: Table, time: Column, cells: list[str]) -> list[str]:
    """Joins a column of dates to a column of clock times."""
    for index, name in enumerate(table.header):
        if index != time.index and words(name) in (["date"], ["datum"]) and all(":" in cell[:3] for cell in cells):
            return [f"{row[index]} {cell}" for row, cell in zip(table.rows, cells, strict=True)]
    return cells


def _check_range(role: str, numbers: Floats) -> None:
    for row in np.flatnonzero(np.abs(numbers) > _LARGEST)[:1]:
        raise BadCell(int(row), "is too large")
    for row in np.flatnonzero(numbers < 0)[:1] if role in ("weight", "demand_mbps") else ():
        raise BadCell(int(row), "is negative")


def _refuse_totals(values: dict[str, Floats], places: Sequence[str]) -> None:
    """A row of sums that has no label. Positions alone prove nothing: a grid's last corner is such a sum."""
    sums = (np.isclose(column[-1], column[:-1].sum()) for role, column in values.items() if role != "time")
    if "weight" in values and len(places) > 3 and all(sums):
        raise InputError(f"{places[-1]}: every number is the sum of those above it; remove this row of totals")


def _refuse_degrees(xy: Floats, columns: dict[str, Column]) -> None:
    """Nobody surveys a crowd less than two metres across, to a fraction of a metre, next to the origin."""
    if len(xy) == 0 or columns["x"].scale != 1 or np.abs(xy).max() > 180 or np.abs(xy).max(axis=0).min() > 90:
        return
    low, high = np.percentile(xy, [10, 90], axis=0)
    digits = 1 if (high > low).any() else 3
    if (high - low).max() < 2 and (np.abs(xy - xy.round(digits)) > 1e-9).any():
        x, y = columns["x"].name, columns["y"].name
        lon, lat = (y, x) if np.abs(xy[:, 1]).max() > 90 else (x, y)
        raise InputError(
            f"'{x}' and '{y}' are read as metres, but values such as {xy[0, 0]:.9g}, {xy[0, 1]:.9g} look like degrees "
            "of longitude and latitude. Call the columns lon and lat, or write in the mission "
            f"users.columns: {{lon: {lon}, lat: {lat}}}; if they are metres, write users.columns: {{x: {x}, y: {y}}}"
        )


def _settle_times(
    path: Path, time_s: Floats | None, ids: list[str] | None, positions: Floats, places: Sequence[str]
) -> tuple[Floats | None, list[str] | None]:
    """The times if they describe movement, and ids that tell the users apart."""
    ids = ids if ids and any(ids) else None
    repeated = [name for name, rows in Counter(ids or ()).items() if name and rows > 1]
    if time_s is not None and (time_s > 0).any():
        if ids and repeated:
            _refuse_two_places_at_once(path, time_s, ids, positions, places)
            return time_s, ids
        rows_per_time = np.unique(time_s, return_counts=True)[1]
        if ids is None and np.isfinite(time_s).all() and np.median(rows_per_time) > 1:
            return time_s, None
        note(path, "no id comes twice, so the times are left out and each row is a user who stands still")
    elif repeated:
        note(path, f"the id {repeated[0][:40]!r} is on several rows; without times, each row is a user of its own")
    if ids and (repeated or not all(ids)):
        ids = [f"{name} ({row + 1})".strip() for row, name in enumerate(ids)]
    return None, ids


def _refuse_two_places_at_once(
    path: Path, time_s: Floats, ids: Sequence[str], positions: Floats, places: Sequence[str]
) -> None:
    """A logger may give two fixes the same second, but a file full of that has ids that are not of single users."""
    if "" in ids:
        raise InputError(f"{path}: {places[ids.index('')]}: has no id, so it belongs to no trace")
    first_rows: dict[tuple[str, float], int] = {}
    earlier = np.array(
        [first_rows.setdefault(key, row) for row, key in enumerate(zip(ids, time_s.tolist(), strict=True))]
    )
    clashes = np.flatnonzero((positions != positions[earlier]).any(axis=1))
    if len(clashes) > len(ids) / 10:
        row = clashes[0]
        raise InputError(
            f"{path}: {places[row]}: {ids[row][:40]!r} is somewhere else at the same time on {places[earlier[row]]}; "
            "are the times cut to whole minutes, or is another column the id (users.columns.id)?"
        )
