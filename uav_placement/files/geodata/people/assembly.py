"""Makes users of a table's rows, and says in one line what was read."""

from dataclasses import fields, replace

import numpy as np

from uav_placement.files.geodata.people.positions.reading import Positions
from uav_placement.files.geodata.people.positions.spreading import Points, points_of, polygon_rows, rows_in_reach
from uav_placement.files.geodata.people.rows import Rows
from uav_placement.files.geodata.people.tables.table import picked
from uav_placement.files.geodata.people.users_file import EitherOrder, UsersFile
from uav_placement.files.geodata.people.wording import counted, head_count
from uav_placement.files.geodata.places import Degrees
from uav_placement.files.geodata.population.clipping import Population
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.model.users import Users

_IF_TOO_FAR = (
    ". Correct the row, or for a whole country's file give the mission an 'area' and write users.only_inside: true"
)


def users_of(rows: Rows, within: Bounds | None, only_inside: bool) -> UsersFile:
    positions = rows.positions
    users = _assembled(rows, positions, within, only_inside)
    if positions.order is None or positions.other is None:
        return users
    own = {field.name: getattr(users, field.name) for field in fields(UsersFile)}
    other = _assembled(rows, positions.other, within, only_inside)
    return EitherOrder(**own, order=positions.order, usual=users, other=other)


def _assembled(rows: Rows, positions: Positions, within: Bounds | None, only_inside: bool) -> UsersFile:
    table = rows.table
    people = np.ones(len(table.rows)) if rows.people is None else rows.people
    counts = rows.counts
    if rows.time_s is None:
        counts = rows_in_reach(table, positions, people, counts, within, only_inside)
    points = points_of(positions, people, counts)
    samples = Users.at_points(
        points.xy,
        1.0 if rows.people is None else people[points.rows] * points.shares,
        None if rows.demand_mbps is None else rows.demand_mbps[points.rows] * points.shares,
        _ids(rows, points),
    )
    degrees = None
    if positions.crs and len(samples):
        degrees = Degrees(table.path, points.xy, picked(table.places, points.rows.tolist()), _IF_TOO_FAR)
    names = {role: column.name for role, column in rows.columns.items()}
    if rows.head_count.columns:
        names["weight"] = rows.head_count.name
    users = UsersFile(samples, None if rows.time_s is None else rows.time_s[points.rows], degrees, names, "")

    is_polygon = polygon_rows(positions)[counts]
    source = _source(rows, positions, int(is_polygon.sum()))
    if rows.time_s is None and len(samples) and (only_inside or is_polygon.all()):
        outside = float(people[rows.counts & ~counts].sum()) if table.is_whole else None
        population = Population.of(samples, degrees, f"{source}; standing", cell_m=0.0, people_outside=outside)
        return replace(population, columns=names)
    return replace(users, summary=_summary(users, source))


def _ids(rows: Rows, points: Points) -> list[str] | None:
    """Ids that tell the users apart."""
    if rows.ids is None:
        return None
    ids = picked(rows.ids, points.rows.tolist())
    if rows.time_s is None:
        if all(ids) and len(set(ids)) == len(ids):
            return ids
        return [f"{name} ({number})".strip() for number, name in enumerate(ids, start=1)]
    if not rows.positions.shapes:
        return ids
    earlier_points = np.arange(len(ids)) - np.searchsorted(points.rows, points.rows)  # of the same shape
    return [f"{name} ({nth + 1})" if nth else name for name, nth in zip(ids, earlier_points.tolist(), strict=True)]


def _source(rows: Rows, positions: Positions, polygons: int) -> str:
    table = rows.table
    file = table.path.name
    if table.layer:
        file += f", {'sheet' if table.is_sheet else 'layer'} '{table.layer}'"
    said = [positions.source, counted(polygons, "polygon") if polygons else ""]
    said.append(f"people '{rows.head_count.name}'" if rows.head_count.columns else "no head count, so one person each")
    if "demand_mbps" in rows.columns:
        said.append(f"demand '{rows.columns['demand_mbps'].name}'")
    if rows.time_s is not None and not table.has_tracks:
        roles = ("id", "time") if rows.ids else ("time",)
        said += [f"{role} '{rows.columns[role].name}'" for role in roles]
    line = f"{file}: {', '.join(filter(None, said))}; {positions.crs or 'metres from the origin'}"
    return " ".join(line.split())


def _summary(users: UsersFile, source: str) -> str:
    """Of those who move, it counts the people at the start, whom `plan` serves."""
    first = users.crowd().at(0.0)
    line = f"Read {head_count(first.total_weight)} at {counted(len(first), 'place')} from {source}"
    if users.time_s is None:
        return f"{line}; standing"
    if users.samples.ids is None:
        return f"{line}; moving, in the first of {counted(len(np.unique(users.time_s)), 'snapshot')}"
    weights = dict(zip(users.samples.ids, users.samples.weight.tolist(), strict=True))
    if len(weights) == len(first):
        return f"{line}; moving"
    later = sum(weights.values()) - sum(weights[name] for name in first.ids or ())
    return f"{line}; moving, and {head_count(later)} more later"
