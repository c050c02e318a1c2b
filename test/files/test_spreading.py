"""A polygon's people, spread over it."""

import numpy as np
import pytest
import shapely

from uav_placement.files.geodata.population import blocks
from uav_placement.files.geodata.population.blocks import spread

BLOCK = shapely.box(8.5, 47.4, 8.52, 47.41)
SHAPES = {
    "courtyard": BLOCK.difference(shapely.box(8.502, 47.402, 8.512, 47.408)),
    "islands": shapely.MultiPolygon([BLOCK, shapely.box(8.6, 47.5, 8.6001, 47.5001), shapely.box(8.4, 47, 8.41, 47.1)]),
    "sliver": shapely.Polygon([(8.5, 47.4), (8.52, 47.42), (8.520001, 47.42)]),
    "bow tie": shapely.Polygon([(8.5, 47.4), (8.52, 47.41), (8.52, 47.4), (8.5, 47.42)]),
    "diamond": shapely.Point(8.5, 47.4).buffer(0.01, quad_segs=1),
}


@pytest.mark.parametrize("name", SHAPES)
def test_points_are_inside_and_even(name):
    shape = shapely.make_valid(SHAPES[name])
    points, shares, owners = spread([BLOCK, SHAPES[name]], np.array([5.0, 900.0]))
    assert np.bincount(owners, shares) == pytest.approx([1, 1])
    points, shares = points[owners == 1], shares[owners == 1]
    assert shapely.intersects_xy(shape, *points.T).all()
    assert shares @ points == pytest.approx(shape.centroid.coords[0], abs=5e-4)


def test_points_are_about_fifty_metres_apart():
    points, shares, _ = spread([BLOCK], np.array([10.0]))
    assert len(points) == 30 * 22 and shares == pytest.approx(1 / 660, rel=0.001)


def test_a_shape_without_area_or_people_gets_one_point():
    line = shapely.Polygon([(8.5, 47.4), (8.5, 47.5), (8.5, 47.6)])
    _, shares, owners = spread([line, BLOCK], np.array([7.0, 0.0]))
    assert (shares.tolist(), owners.tolist()) == ([1, 1], [0, 1])


def test_a_polygon_astride_the_antimeridian_stays_there():
    points, _, _ = spread([shapely.Polygon([(179.99, 0), (-179.99, 0), (-179.99, 0.01), (179.99, 0.01)])], np.ones(1))
    assert (np.abs(points[:, 0]) > 179.99).all() and (points[:, 0] < 0).mean() == pytest.approx(0.5, abs=0.03)


def test_when_points_run_short_the_town_keeps_more_than_the_desert():
    points, _, owners = spread([shapely.box(0, 0, 2, 2), shapely.box(3, 0, 3.1, 0.1)], np.array([100.0, 1e6]))
    desert, town = np.bincount(owners)
    assert blocks.MOST_POINTS / 2 < len(points) <= blocks.MOST_POINTS and town / 0.01 > 100 * desert / 4
