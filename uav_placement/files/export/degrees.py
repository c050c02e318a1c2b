"""Shapes of `map` in longitude and latitude: long edges follow their course, and none crosses the antimeridian."""

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry
from shapely.geometry.polygon import orient

from uav_placement.files.geodata.zones.lon_lat import line_in_degrees
from uav_placement.files.geodata.zones.polygons import polygons_of
from uav_placement.model.arrays import Floats
from uav_placement.model.site.origin import Origin

_DECIMALS = 8  # about a millimetre
Line = list[list[float]]


def points_lon_lat(origin: Origin, xy: ArrayLike) -> Floats:
    x, y = np.reshape(xy, (-1, 2)).T
    lat, lon = origin.to_lat_lon(x, y)
    return np.column_stack([lon, lat]).round(_DECIMALS)


def line_pieces(origin: Origin, points: ArrayLike) -> list[Line]:
    """In their order along the line. Heights are kept."""
    line = line_in_degrees(origin, points)
    turns = np.round(line[:, 0] / 360)
    pieces = [[line[0]]]
    piece_turns = [turns[0]]
    for start, end, turn in zip(line[:-1], line[1:], turns[1:], strict=True):
        if turn != piece_turns[-1]:
            rim_lon = 180 * (turn + piece_turns[-1])
            crossing = start + (end - start) * (rim_lon - start[0]) / (end[0] - start[0])
            pieces[-1].append(crossing)
            pieces.append([crossing])
            piece_turns.append(turn)
        pieces[-1].append(end)
    lines = []
    for piece, turn in zip(map(np.array, pieces), piece_turns, strict=True):
        piece[:, 0] -= 360 * turn
        if len(pieces) == 1 or np.ptp(piece, axis=0).any():  # an end on the antimeridian leaves a piece of no length
            lines.append(piece.round(_DECIMALS).tolist())
    return lines


def polygon_pieces(origin: Origin, polygon: BaseGeometry) -> list[shapely.Polygon]:
    outline, *holes = (line_in_degrees(origin, ring.coords) for ring in shapely.get_rings(polygon))
    whole = shapely.Polygon(outline, holes)
    west, _, east, _ = whole.bounds
    if west >= -180 and east <= 180:
        return [whole]
    world, valid = shapely.box(-180, -90, 180, 90), shapely.make_valid(whole)
    return polygons_of([translate(valid, turn).intersection(world) for turn in (0, -360, 360)])


def rings_of(piece: shapely.Polygon) -> list[Line]:
    """The outline runs anticlockwise and the holes clockwise, as GeoJSON and KML ask."""
    return [shapely.get_coordinates(ring).round(_DECIMALS).tolist() for ring in shapely.get_rings(orient(piece))]
