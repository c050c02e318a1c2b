"""A flight as markers."""

import math
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion
from shapely.geometry.base import BaseGeometry
from visualization_msgs.msg import Marker, MarkerArray

from uav_placement.files.mission import Mission
from uav_placement.fleet.coverage_figures import FIRST_LIKELY_BAND, band_of
from uav_placement.fleet.crewed.picture import Track
from uav_placement.fleet.markings import Markings, Spot
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.fleet.tally import Expected, Service
from uav_placement.model.arrays import Floats, Point2, Point3
from uav_placement.model.radio.cell_paths import Cells
from uav_placement.model.serving import UNSERVED
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.volumes import Source, Volume
from uav_placement.nodes.messages.scenery import drawing_unit_m, edges_of
from uav_placement.nodes.messages.shapes import label, lines, marker, point, replacing_all
from uav_placement.nodes.ros import MAP_FRAME
from uav_placement.report import palette
from uav_placement.report.volume_labels import (
    coming_windows,
    label_lines,
    label_place,
    mission_volumes,
    short_name,
    shown_shape,
    span_z,
)

_DENSE_CROWD, _MOST_USERS, _MOST_LINKS = 500, 5000, 300
_PIECES_OF_AN_OUTLINE = 200
_CIRCLE = [(math.cos(step * math.pi / 24), math.sin(step * math.pi / 24)) for step in range(49)]
_TROUBLED = (Phase.LOST, Phase.OVERRIDDEN, Phase.HOLDING)
_INK = "#202830"
_MOST_ZONE_LABELS = 20
_MOST_ROWS = 8
_TEXT_UNITS, _POLE_UNITS, _NEIGHBOUR_UNITS = 10, 14, 35


class Sky(NamedTuple):
    """What the fleet keeps out of, beside the mission's own zones."""

    now_s: float = 0.0  # since 1970
    markings: Markings = Markings()
    tracks: Sequence[Track] = ()


class Answer(NamedTuple):
    """To a click."""

    at: Point3
    text: str
    is_trouble: bool = False


_EMPTY_SKY = Sky()


def marker_array(
    mission: Mission,
    vehicles: Sequence[VehicleState],
    service: Service,
    expected: Expected,
    stations: Mapping[str, Point3],
    stamp: Time,
    frame: str = MAP_FRAME,
    sky: Sky = _EMPTY_SKY,
    answers: Sequence[Answer] = (),
) -> MarkerArray:
    unit_m = drawing_unit_m(mission.airspace)
    markers = [
        _area(mission.airspace, unit_m),
        *_volumes(mission, sky, unit_m),
        *_traffic(mission.airspace, sky.tracks, unit_m),
        *_users(mission.airspace.ground, expected, unit_m),
        *_network(mission, service, unit_m),
        *_vehicles(mission, vehicles, unit_m),
        marker("goals", Marker.SPHERE_LIST, palette.PATH, 5 * unit_m, 0.7, points=list(map(point, stations.values()))),
        *_spots(mission.airspace.ground, sky.markings.spots, unit_m),
        *_answers(answers, unit_m),
        _caption(mission.airspace, expected, unit_m),
    ]
    for each in markers:
        if each.text and not mission.airspace.ground.is_flat:
            _lift_clear(each, mission.airspace.ground)
    return replacing_all(markers, stamp, frame)


def _lift_clear(text: Marker, ground: Ground) -> None:
    """Or a slope or a roof beside a label would cut into it."""
    at, rows = text.pose.position, text.text.split("\n")
    reach_m = text.scale.z * max(max(map(len, rows)) / 4, len(rows) / 2)
    around = (at.x, at.y) + reach_m * np.concatenate([_CIRCLE, np.divide(_CIRCLE, 2)])
    at.z = max(at.z, float(ground.surface_z(around).max()))


def _on_the_ground(ground: Ground, xy: Floats, unit_m: float) -> Floats:
    """Raised a little over real ground, and onto the roof indoors, since the scenery would hide them."""
    z = ground.surface_z(xy) + (0.0 if ground.is_flat else 1.5 * unit_m)
    return np.concatenate([xy, z[..., None]], axis=-1)


def _draped(ground: Ground, shape: BaseGeometry, unit_m: float) -> Floats:
    """Edges that follow the ground."""
    if not ground.is_flat:
        shape = shapely.segmentize(shape, max(shape.length / _PIECES_OF_AN_OUTLINE, unit_m))
    return _on_the_ground(ground, edges_of(shape), unit_m)


@lru_cache(maxsize=1)
def _area(airspace: Airspace, unit_m: float) -> Marker:
    return lines("area", palette.AREA, unit_m, _draped(airspace.ground, airspace.area, unit_m).tolist())


def _cage(volume: Volume, airspace: Airspace, unit_m: float) -> list[Point]:
    """The ends of its edges: round its floor, round its ceiling, and upright at its corners."""
    shape = shown_shape(volume, airspace).simplify(unit_m / 2)
    edges, corners = _draped(airspace.ground, shape, unit_m), edges_of(shape)[:, 0]
    floor_z, ceiling_z = span_z(volume, airspace, edges)
    rings = [np.dstack([edges[..., :2], z]) for z in (np.maximum(floor_z, edges[..., 2]), ceiling_z)]
    posts = np.stack([np.column_stack([corners, z]) for z in span_z(volume, airspace, corners)], axis=1)
    return [point(end) for end in np.concatenate([*rings, posts]).reshape(-1, 3).tolist()]


def _volumes(mission: Mission, sky: Sky, unit_m: float) -> Iterator[Marker]:
    """Zones that are not yet active are thin and faint."""
    airspace, now_s = mission.airspace, sky.now_s
    volumes = [each for each in (*sky.markings.zones, *mission_volumes(airspace)) if coming_windows(each, now_s)]
    zones = [each for each in volumes if each.source is not Source.CABLE]
    cables = tuple(each for each in volumes if each.source is Source.CABLE)
    active = tuple(each for each in zones if each.is_active(now_s, now_s))
    later = tuple(each for each in zones if not each.is_active(now_s, now_s))
    yield _cages("no_fly", active, airspace, unit_m, palette.NO_FLY, 0.7, 1.0)
    yield _cages("no_fly_later", later, airspace, unit_m, palette.NO_FLY, 0.35, 0.4)
    yield _cages("gatherings", sky.markings.gatherings, airspace, unit_m, palette.GATHERING, 0.35, 0.7)
    yield _cages("tether_volumes", cables, airspace, unit_m, palette.AREA, 0.35, 0.4)
    for index, zone in enumerate(zones[:_MOST_ZONE_LABELS]):
        if words := label_lines(zone, airspace, mission.origin, now_s):
            x, y = label_place(zone, airspace.area)
            z = float(span_z(zone, airspace, [(x, y)])[0][0]) + _POLE_UNITS * unit_m
            yield label("zone_labels", index, words, (x, y, z), palette.NO_ROOM, _TEXT_UNITS * unit_m, 0)


@lru_cache(maxsize=6)
def _cages(
    namespace: str,
    volumes: tuple[Volume, ...],
    airspace: Airspace,
    unit_m: float,
    colour: str,
    width: float,
    alpha: float,
) -> Marker:
    ends = [end for volume in volumes for end in _cage(volume, airspace, unit_m)]
    return marker(namespace, Marker.LINE_LIST, colour, width * unit_m, alpha, points=ends)


def _traffic(airspace: Airspace, tracks: Sequence[Track], unit_m: float) -> Iterator[Marker]:
    for index, track in enumerate(tracks):
        east, north, _ = track.velocity
        colour, half_turn = _INK if track.is_threat else palette.AIRCRAFT, math.atan2(north, east) / 2
        pose = Pose(
            position=point(track.position), orientation=Quaternion(z=math.sin(half_turn), w=math.cos(half_turn))
        )
        arrow = marker("traffic", Marker.ARROW, colour, 5 * unit_m, id=index, pose=pose)
        arrow.scale.x *= 4
        yield arrow
        height = f"{airspace.ground.height_agl_m(track.position):.0f} m" if math.isfinite(track.height_error_m) else "?"
        words = [*["TRAFFIC"] * track.is_threat, short_name(track.label or track.id), height]
        yield label("traffic_labels", index, words, track.position, colour, _TEXT_UNITS * unit_m, 4)
        if track.volume:
            width_m, ends = (1.0 if track.is_threat else 0.4) * unit_m, _cage(track.volume, airspace, unit_m)
            yield marker("traffic_volumes", Marker.LINE_LIST, colour, width_m, id=index, points=ends)


def _users(ground: Ground, expected: Expected, unit_m: float) -> Iterator[Marker]:
    """A marker for each band of chance, since a colour for each point would take as long again to send."""
    stride = max(math.ceil(len(expected.users) / _MOST_USERS), 1)
    places = _on_the_ground(ground, expected.users.xy[::stride], unit_m)
    size_m = (3 if len(places) < _DENSE_CROWD else 2) * unit_m  # or no label could be read over them
    bands = band_of(expected.chance[::stride])
    for band, colour in enumerate(palette.bands()):
        name = "users_served" if band >= FIRST_LIKELY_BAND else "users_unserved"
        points = [point(at) for at in places[bands == band].tolist()]
        yield marker(name, Marker.POINTS, colour, size_m, id=band, points=points)


def _network(mission: Mission, service: Service, unit_m: float) -> Iterator[Marker]:
    ground, network = mission.airspace.ground, mission.network
    if ground.is_flat:  # over real ground, no circle says who is reached
        yield _footprints(service.served.cells, unit_m)
    serving = service.served.serving
    rows = np.flatnonzero(serving != UNSERVED)
    rows = rows[:: max(math.ceil(len(rows) / _MOST_LINKS), 1)]
    users = _on_the_ground(ground, service.users.xy[rows], unit_m)
    links = zip(service.served.cells.places[serving[rows]].tolist(), users.tolist(), strict=True)
    yield lines("links", palette.SERVED, 0.25 * unit_m, links, 0.35)
    if network and len(service.positions):
        yield lines("backhaul", palette.BACKHAUL, unit_m, network.links(service.positions))
    for index, at in enumerate(network.gateway.tolist() if network else ()):
        yield marker("gateway", Marker.CUBE, palette.BACKHAUL, 6 * unit_m, id=index, pose=Pose(position=point(at)))
    if mission.towers:
        masts = [(ground.on_surface(tower.antenna), tower.antenna) for tower in mission.towers]
        yield lines("towers", palette.UAV, 2 * unit_m, masts)
        yield marker("towers", Marker.CUBE_LIST, palette.UAV, 6 * unit_m, id=1, points=[point(top) for _, top in masts])


def _footprints(cells: Cells, unit_m: float) -> Marker:
    circles: list[tuple[Point2, Point2]] = []
    for (x, y, z), radio in zip(cells.places.tolist(), cells.radios, strict=True):
        radius_m = radio.footprint_m(z)
        circles += pairwise([(x + radius_m * east, y + radius_m * north) for east, north in _CIRCLE])
    return lines("footprints", palette.UAV, 0.6 * unit_m, circles, 0.8)


def _vehicles(mission: Mission, vehicles: Sequence[VehicleState], unit_m: float) -> Iterator[Marker]:
    ground, tethered = mission.airspace.ground, {each.name for each in mission.fleet.roster if each.tether_m}
    paths: list[tuple[Point3, Point3]] = []
    plumb_lines, tethers, pads = [], [], []
    for index, state in enumerate(vehicles):
        if state.position is None:
            continue
        colour = palette.TROUBLED_UAV if state.phase in _TROUBLED or state.alarms else palette.UAV
        yield marker("uavs", Marker.SPHERE, colour, 7 * unit_m, id=index, pose=Pose(position=point(state.position)))
        paths += pairwise([state.position, *state.waypoints])
        pads += [point(state.home)] if state.home else []
        if state.airborne and state.home and state.name in tethered:
            tethers.append((state.home, state.position))
        elif state.airborne:
            plumb_lines.append((ground.on_surface(state.position), state.position))
    yield from _vehicle_labels(vehicles, tethered, unit_m)
    yield lines("paths", palette.PATH, unit_m, paths)
    yield lines("plumb_lines", palette.UAV, 0.6 * unit_m, plumb_lines, 0.6)
    yield lines("tethers", _INK, unit_m, tethers)
    yield marker("pads", Marker.CUBE_LIST, palette.AREA, 5 * unit_m, points=pads)


def _vehicle_labels(vehicles: Sequence[VehicleState], tethered: Collection[str], unit_m: float) -> Iterator[Marker]:
    """Neighbours share a label, as on their pads, since their own would cover each other. Alarms come first."""
    groups: dict[Point3, list[VehicleState]] = {}
    for state in sorted(vehicles, key=lambda each: not each.alarms):
        if at := state.position:
            near = (other for other in groups if math.dist(other[:2], at[:2]) < _NEIGHBOUR_UNITS * unit_m)
            groups.setdefault(next(near, at), []).append(state)
    for index, (at, group) in enumerate(groups.items()):
        rows = [_vehicle_row(state, state.name in tethered) for state in group[:_MOST_ROWS]]
        rows += [f"and {len(group) - _MOST_ROWS} more"] * (len(group) > _MOST_ROWS)
        yield label("labels", index, rows, at, palette.TROUBLED_UAV if group[0].alarms else _INK, _TEXT_UNITS * unit_m)


def _vehicle_row(state: VehicleState, is_tethered: bool) -> str:
    words = [state.name] if is_tethered else [state.name, "?" if state.battery is None else f"{state.battery:.0%}"]
    words += [] if state.phase in (Phase.FLYING, Phase.READY) else [state.phase.value]
    alarms = ", ".join(alarm.kind.value.replace("_", " ") for alarm in state.alarms)
    return " ".join([*words, f"ALARM: {alarms}"] if alarms else words)


def _spots(ground: Ground, spots: Sequence[Spot], unit_m: float) -> Iterator[Marker]:
    """Each has a pole with its name, by which it can be removed."""
    poles = [
        ((x, y, z), (x, y, z + _POLE_UNITS * unit_m)) for x, y, z in (ground.on_surface(spot.at) for spot in spots)
    ]
    yield lines("spots", _INK, 0.7 * unit_m, poles)
    for index, (spot, (_, top)) in enumerate(zip(spots, poles, strict=True)):
        yield label("spot_labels", index, [f"{spot.name}: {spot.people:g} people"], top, _INK, _TEXT_UNITS * unit_m, 0)


def _answers(answers: Sequence[Answer], unit_m: float) -> Iterator[Marker]:
    """Each is above the label of its spot."""
    for index, ((x, y, z), words, is_trouble) in enumerate(answers):
        top, colour = (x, y, z + _POLE_UNITS * unit_m), palette.NO_FLY if is_trouble else _INK
        yield label("answers", index, textwrap.wrap(words, 24), top, colour, _TEXT_UNITS * unit_m, 3)


def _caption(airspace: Airspace, expected: Expected, unit_m: float) -> Marker:
    """Over the north edge, where the first view has room."""
    west, _, east, north = airspace.area.bounds
    x, y, z = airspace.ground.on_surface(((west + east) / 2, north))
    words = f"Expected coverage {expected.coverage:.0%}" if len(expected.users) else "No users yet"
    at = (x, y, z + airspace.stated_heights.ceiling_m)
    return label("coverage", 0, [words], at, _INK, 1.5 * _TEXT_UNITS * unit_m)
