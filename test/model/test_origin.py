import math

import numpy as np
import pytest

from uav_placement.model.site.origin import FastScalarOrigin, Origin


@pytest.mark.parametrize(
    "origin", [Origin(47.4, 8.5, 488.0), Origin(0.0, 0.0), Origin(-16.8, 179.99, -400.0), Origin(89.9, -120.0, 9000.0)]
)
def test_single_positions_are_the_librarys(origin):
    quick = FastScalarOrigin.at(origin)
    for x, y in np.random.default_rng(0).uniform(-50_000, 50_000, (50, 2)).tolist():
        lat, lon = map(float, origin.to_lat_lon(x, y))
        exact = origin.to_map(lat, lon)
        assert math.dist(quick.to_map(lat, lon), exact) < 1e-6
        assert math.dist(origin.to_map(*quick.to_lat_lon(x, y)), exact) < 1e-6


def test_arrays_work_too():
    origin, metres = Origin(47.4, 8.5, 488.0), np.array([10.0, -300.0])
    assert np.array_equal(FastScalarOrigin.at(origin).to_lat_lon(metres, metres), origin.to_lat_lon(metres, metres))
