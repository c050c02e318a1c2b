"""Made-up hills and towns for the tests."""

from dataclasses import replace

import numpy as np
import shapely

from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Building, Ground


def terrain(height, bounds=(-600, -600, 1600, 1600), cell_m=10.0):
    """`height` takes arrays of x and y."""
    nodes = Grid.covering(bounds, cell_m)
    return Ground(nodes.with_z(height(*nodes.nodes.transpose(2, 0, 1)).astype(np.float32)), map_cell_m=cell_m)


def ridge(height_m=160.0, at_x=500.0, half_width_m=300.0):
    """It runs from south to north."""
    return terrain(lambda x, y: height_m * np.maximum(1 - abs(x - at_x) / half_width_m, 0))


def town():
    """Blocks of 60 m between streets of 40 m, from 100 to 860 m. The one at (400, 400) is a tower."""
    corners = [(x, y) for x in range(100, 900, 100) for y in range(100, 900, 100)]
    heights = [150.0 if corner == (400, 400) else 12.0 + sum(corner) * 7 % 23 for corner in corners]
    footprints = [shapely.box(x, y, x + 60, y + 60) for x, y in corners]
    return Ground(buildings=tuple(map(Building, footprints, heights)))


def airspace_over(airspace, ground):
    return replace(airspace, heights=replace(airspace.heights, ground=ground))


def over(mission_or_scenario, ground):
    return replace(mission_or_scenario, airspace=airspace_over(mission_or_scenario.airspace, ground))
