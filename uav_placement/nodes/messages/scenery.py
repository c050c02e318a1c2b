"""The ground as markers. They are large and never change, so they are sent once, on a topic of their own."""

import numpy as np
import shapely
from builtin_interfaces.msg import Time
from shapely.geometry.base import BaseGeometry
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from uav_placement.model.arrays import Floats
from uav_placement.model.site.airspace import Airspace
from uav_placement.nodes.messages.shapes import lines, marker, point, replacing_all, rgb
from uav_placement.nodes.ros import MAP_FRAME
from uav_placement.report import palette
from uav_placement.report.meshes import (
    building_triangles,
    coarse_terrain,
    contour_segments,
    grid_triangles,
    scenery_box,
)

_MOST_CELLS_A_SIDE = 90
_MOST_BUILDING_TRIANGLES = 24_000
_MOST_CLOSED_EDGES = 4000
_CONTOURS, _MOST_CONTOUR_SEGMENTS = 12, 10_000
_SUN, _SHADES = np.array([-0.42, 0.42, 0.8]), 64  # in the north-west


def scenery_array(airspace: Airspace, stamp: Time, frame: str = MAP_FRAME) -> MarkerArray:
    if airspace.ground.is_flat:
        return replacing_all([_terrain(_plane(airspace))], stamp, frame)
    terrain = coarse_terrain(airspace, _MOST_CELLS_A_SIDE)
    triangles = grid_triangles(terrain.nodes, terrain.z)
    markers = [
        _terrain(triangles),
        _contours(triangles, drawing_unit_m(airspace)),
        _mesh("buildings", palette.BUILDING, building_triangles(airspace, _MOST_BUILDING_TRIANGLES)),
        _closed_places(airspace),
    ]
    return replacing_all(markers, stamp, frame)


def drawing_unit_m(airspace: Airspace) -> float:
    """Everything is sized for a view of the whole area."""
    low, high = airspace.bounds_agl
    return float(max((high - low)[:2])) / 400


def edges_of(shape: BaseGeometry) -> Floats:
    """Of shape (edges, 2 ends, 2)."""
    xy, ring_of = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
    starts = np.flatnonzero(np.diff(ring_of) == 0)
    return np.stack([xy[starts], xy[starts + 1]], axis=1)


def _mesh(namespace: str, colour: str, triangles: Floats) -> Marker:
    points = [point(corner) for corner in triangles.reshape(-1, 3).tolist()]
    return marker(namespace, Marker.TRIANGLE_LIST, colour, 1.0, points=points)


def _plane(airspace: Airspace) -> Floats:
    """RViz's tools can only click on something solid. It lies a little low, so that it hides nothing at z = 0."""
    west, south, east, north = scenery_box(airspace).bounds
    return grid_triangles(
        np.dstack(np.meshgrid([west, east], [south, north])), np.full((2, 2), -drawing_unit_m(airspace))
    )


def _terrain(triangles: Floats) -> Marker:
    """Shaded like a map. RViz's own light comes from the camera, and leaves far slopes too dark to read a label on."""
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    light = (normals @ _SUN / np.linalg.norm(normals, axis=1)).clip(0, 1)
    sunlit = np.array(rgb(palette.SUNLIT_GROUND))
    shades = [
        ColorRGBA(r=r, g=g, b=b, a=1.0)
        for r, g, b in np.linspace(0.8 * np.array(rgb(palette.TERRAIN)), sunlit, _SHADES).tolist()
    ]
    mesh = _mesh("terrain", palette.TERRAIN, triangles)
    mesh.colors = [shades[step] for step in np.repeat((light * (_SHADES - 1)).astype(int), 3).tolist()]
    return mesh


def _contours(triangles: Floats, unit_m: float) -> Marker:
    """Shading alone hardly shows a slope. Ground so rough that it needs too many of them goes without."""
    segments = contour_segments(triangles, _CONTOURS)
    segments[..., 2] += 0.3 * unit_m
    shown = segments.tolist() if len(segments) <= _MOST_CONTOUR_SEGMENTS else []
    return lines("contours", palette.CONTOUR, 0.35 * unit_m, shown, 0.7)


def _closed_places(airspace: Airspace) -> Marker:
    """Their outlines at the ceiling, where they are in the way."""
    edges = edges_of(airspace.heights.closed.intersection(airspace.area))[:_MOST_CLOSED_EDGES]
    at_the_ceiling = np.dstack([edges, airspace.heights.ceiling_z(edges)])
    return lines("no_room", palette.NO_ROOM, 0.5 * drawing_unit_m(airspace), at_the_ceiling.tolist())
