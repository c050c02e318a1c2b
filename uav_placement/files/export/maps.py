"""A plan with its users and airspace as GeoJSON, KML or CSV."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import shapely

from uav_placement.files.export.degrees import Line, line_pieces, polygon_pieces, rings_of
from uav_placement.files.export.kml_elements import add, add_lines, add_polygons, placemark, points_text
from uav_placement.files.export.user_rows import USER_COLUMNS, ServedUsers, place_columns
from uav_placement.files.geodata.zones.repair import polygons_of
from uav_placement.files.mission import Mission
from uav_placement.files.records.plans import StoredPlan
from uav_placement.files.text import as_cell, note
from uav_placement.model.evaluator import evaluate
from uav_placement.model.site.origin import Origin
from uav_placement.model.users import Users

Row = dict[str, Any]
_UAV_COLUMNS = ("name", "x", "y", "z", "lat", "lon", "alt_amsl", "footprint_m", "served_weight", "height_agl_m")
_MOST_USERS_ON_A_MAP = 50_000
# KML writes colours as alpha, blue, green, red.
_KML_STYLES = {
    "uav": "ffd06f1f",
    "served": "ff6a8f0b",
    "unserved": "ff1d56e0",
    "backhaul": "ffc75c8a",
    "area": "ff83766b",
    "no_fly": "ff3928d6",
    "no_room": "ff2a1a8c",
}


@dataclass(frozen=True)
class Layers:
    """Geographic keys are None without an origin, and `alt_amsl` without the ground's height.

    `footprint_m` is None over real ground, where no circle says who is reached.
    """

    mission: Mission
    uavs: list[Row]
    users: ServedUsers
    links: list[Any]  # the backhaul's pairs of ends


def plan_layers(mission: Mission, plan: StoredPlan, users: Users) -> Layers:
    evaluation, origin = evaluate(mission.scenario(users), plan.positions), mission.origin
    ground = mission.airspace.ground
    uavs = [
        {
            "name": name,
            **dict(zip(("x", "y", "lat", "lon"), place, strict=True)),
            "z": round(z, 3),
            "alt_amsl": None if origin is None or origin.alt_amsl is None else round(origin.alt_amsl + z, 3),
            "footprint_m": round(mission.radio.footprint_m(z), 1) if ground.is_flat else None,
            "served_weight": served,
            "height_agl_m": round(height_m, 3),
        }
        for name, place, z, height_m, served in zip(
            plan.names,
            zip(*place_columns(origin, plan.positions[:, :2]), strict=True),
            plan.positions[:, 2].tolist(),
            ground.height_agl_m(plan.positions).tolist(),
            evaluation.uav_metrics["served_weight"],
            strict=True,
        )
    ]
    people = ServedUsers(users, evaluation.serving, plan.names)
    return Layers(mission, uavs, people, mission.network.links(plan.positions) if mission.network and uavs else [])


def csv_tables(layers: Layers) -> tuple[str, str]:
    """The UAVs and the users."""
    uavs = ([row[key] for key in _UAV_COLUMNS] for row in layers.uavs)
    return _table(_UAV_COLUMNS, uavs), _table(USER_COLUMNS, layers.users.rows(layers.mission.origin))


def geojson(layers: Layers, origin: Origin) -> str:
    """Heights are properties, because a third coordinate would be above the ellipsoid."""
    features = [_feature("Point", [[row["lon"], row["lat"]]], {"kind": "uav"} | row) for row in layers.uavs]
    for ends in layers.links:
        features.append(_feature("LineString", line_pieces(origin, [end[:2] for end in ends]), {"kind": "backhaul"}))
    for kind, pieces in _fences(layers, origin):
        features.append(_feature("Polygon", pieces, {"kind": kind, "inclusion": kind == "area"}))
    for row in _users_on_a_map(layers):
        features.append(_feature("Point", [[row["lon"], row["lat"]]], {"kind": "user"} | row))
    return '{"type": "FeatureCollection", "features": [\n' + ",\n".join(features) + "\n]}\n"


def _feature(kind: str, pieces: Sequence[Any], properties: Row) -> str:
    geometry = {"type": kind, "coordinates": pieces[0]}
    if len(pieces) > 1:
        geometry = {"type": f"Multi{kind}", "coordinates": pieces}
    return json.dumps({"type": "Feature", "geometry": geometry, "properties": properties})


def kml(layers: Layers, origin: Origin) -> str:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = add(root, "Document", name=layers.mission.path.stem)
    for name, colour in _KML_STYLES.items():
        style = SubElement(document, "Style", id=name)
        add(style, "IconStyle", color=colour, scale=1 if name == "uav" else 0.5)
        add(style, "LabelStyle", scale=int(name == "uav"))
        add(style, "LineStyle", color=colour, width=2)
        add(style, "PolyStyle", color=f"40{colour[2:]}", fill=int(name in ("no_fly", "no_room")))
    uavs, footprints, airspace, users = (
        add(document, "Folder", name=name) for name in ("UAVs", "Footprints", "Airspace", "Users")
    )
    # Over hills a link is straight only between heights above sea level. On a plane, z is above the ground.
    is_absolute = bool(layers.mission.airspace.ground.map_cell_m)
    aloft = {"altitudeMode": "absolute" if is_absolute else "relativeToGround"}
    datum_m = origin.ground_amsl if is_absolute else 0.0
    for row in layers.uavs:
        coordinates = points_text([(row["lon"], row["lat"], datum_m + row["z"])])
        add(placemark(uavs, row["name"], "uav", row), "Point", extrude=1, **aloft, coordinates=coordinates)
        if row["footprint_m"]:
            circle = shapely.Point(row["x"], row["y"]).buffer(row["footprint_m"]).exterior.coords
            add_lines(placemark(footprints, row["name"], "uav", {}), line_pieces(origin, circle), tessellate=1)
    for ends in layers.links:
        lines = line_pieces(origin, [(x, y, datum_m + z) for x, y, z in ends])
        add_lines(placemark(uavs, "backhaul", "backhaul", {}), lines, **aloft)
    for kind, pieces in _fences(layers, origin):
        add_polygons(placemark(airspace, kind, kind, {"inclusion": str(kind == "area").lower()}), pieces)
    for row in _users_on_a_map(layers):
        mark = placemark(users, row["id"], "unserved" if row["served_by"] is None else "served", row)
        add(mark, "Point", coordinates=points_text([(row["lon"], row["lat"])]))
    ElementTree.indent(root, " ")
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"


def _users_on_a_map(layers: Layers) -> Iterator[Row]:
    users = layers.users
    if len(users) > _MOST_USERS_ON_A_MAP:
        users, side_m = users.merged(_MOST_USERS_ON_A_MAP)
        note(
            layers.mission.path,
            f"its {len(layers.users):,} rows of users are drawn as {len(users):,} points, merged in squares of "
            f"{side_m:,.0f} m by the UAV that serves them; --format csv lists every row",
        )
    return (dict(zip(USER_COLUMNS, row, strict=True)) for row in users.rows(layers.mission.origin))


def _fences(layers: Layers, origin: Origin) -> list[tuple[str, list[list[Line]]]]:
    """Each polygon's kind, and the rings of its pieces."""
    airspace = layers.mission.airspace
    closed = airspace.heights.closed.intersection(airspace.area)
    return [
        (kind, [rings_of(piece) for piece in polygon_pieces(origin, part)])
        for kind, shapes in (("area", airspace.area), ("no_fly", airspace.no_fly), ("no_room", closed))
        for part in polygons_of(shapes)
    ]


def _table(columns: tuple[str, ...], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([as_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()
