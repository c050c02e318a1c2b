"""The random missions over made-up hills and buildings. The judge knows the formula, and the fleet only a map of it."""

from dataclasses import replace

import numpy as np
import shapely

from support.missions import mission_from
from support.random_missions import FAULTS, judge_mission, random_mission
from uav_placement.fleet.pads import check_pads
from uav_placement.model.errors import InputError
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Building, Ground

MAP_CELL_M = 10.0


class Land:
    """Hills, ridges and hollows of up to 220 m, and in every other mission some buildings of up to 130 m."""

    def __init__(self, rng, side_m):
        self.side_m = side_m
        count = rng.integers(2, 7)
        self.centres = rng.uniform(0, side_m, (count, 2))
        self.heights_m = rng.uniform(-120, 220, count)
        self.widths_m = rng.uniform(110, 260, (count, 2)) * rng.choice([1, 4], (count, 1)) ** np.array([0, 1])
        self.turns = np.exp(1j * rng.uniform(0, np.pi, count))
        self.buildings = []
        for corner in rng.uniform(0, side_m, (rng.choice([0, 25]), 2)):
            footprint = shapely.box(*corner, *(corner + rng.uniform(15, 60, 2)))
            highest_z = self.bare_z(shapely.get_coordinates(footprint.segmentize(2))).max()
            self.buildings.append(Building(footprint, float(highest_z + min(rng.lognormal(3.2, 0.8), 130))))

    def bare_z(self, points):
        offsets = (points[..., None, :2] - self.centres) @ (1, 1j) * self.turns
        spread = (offsets.real / self.widths_m[:, 0]) ** 2 + (offsets.imag / self.widths_m[:, 1]) ** 2
        return np.exp(-spread / 2) @ self.heights_m

    def surface_z(self, points):
        roofs = [np.where(shapely.intersects_xy(at, *points[:, :2].T), z, -np.inf) for at, z in self.buildings]
        return np.max([self.bare_z(points), *roofs], axis=0)

    def is_clear_of_walls(self, points, clearance_m):
        places = shapely.points(points[:, :2])
        gaps = [np.hypot(shapely.distance(at, places), (points[:, 2] - z).clip(0)) for at, z in self.buildings]
        return np.min([np.full(len(points), np.inf), *gaps], axis=0) >= clearance_m

    def under(self, mission):
        pads = shapely.multipoints([vehicle.pad for vehicle in mission.fleet.roster])
        self.buildings = [building for building in self.buildings if building.footprint.distance(pads) > 45]
        nodes = Grid.covering((-200, -200, self.side_m + 200, self.side_m + 200), MAP_CELL_M / 2)
        ground = Ground(nodes.with_z(self.bare_z(nodes.nodes).astype(np.float32)), tuple(self.buildings), MAP_CELL_M)
        heights = replace(mission.airspace.heights, ground=ground)
        return replace(mission, airspace=replace(mission.airspace, heights=heights))


def judge_over_hills(seed, kinds=FAULTS):
    document, duration_s, flaws = random_mission(seed, kinds)
    return judge_mission(seed, document, duration_s, flaws, hills_for(seed, document))


def hills_for(seed, document):
    """It also fits the document to them."""
    document["fleet"]["battery_wh"] += 25  # for the climbs
    document["radio"]["environment"] = "free_space"
    document["radio"]["max_path_loss_db"] -= 6
    rng, side_m = np.random.default_rng([seed, 1]), np.max(document["area"]["polygon"])
    while True:
        land = Land(rng, side_m)
        mission = land.under(mission_from(document))
        try:
            check_pads(mission.airspace, mission.fleet)
        except InputError:
            continue  # a team would not put its pads there either
        return land
