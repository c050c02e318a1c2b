"""Who is out of every plan's reach, and why."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from uav_placement.model.arrays import Bools
from uav_placement.model.scenario import Scenario


def out_of_reach(scenario: Scenario, reach_m: float) -> dict[str, Bools]:
    """The users whom no plan can serve, by the limit that stands in the way."""
    users, radio, xy = scenario.users, scenario.radio, scenario.users.xy
    if reach_m < 0:
        return {"the radio does not reach the ground from altitude.min": np.ones(len(users), dtype=bool)}
    reach_m += 1e-6
    # `nearest_xy` goes a little inside the allowed ground, so a user just beyond reach of it gets the exact test.
    far = np.linalg.norm(scenario.airspace.nearest_xy(xy) - xy, axis=1) > reach_m
    far[far] = shapely.distance(scenario.airspace.free, shapely.points(xy[far])) > reach_m
    lost = {"the area, a wind or a no-fly zone keeps UAVs too far away": far}
    if radio.capacity_mbps:
        lost["a row's demand is above radio.capacity_mbps"] = users.demand_mbps > radio.capacity_mbps * (1 + 1e-12)
    if scenario.backhaul and scenario.backhaul.gateway:
        chain_m = scenario.count * scenario.backhaul.range_m + reach_m
        beyond = np.linalg.norm(xy - scenario.backhaul.gateway, axis=1) > chain_m
        lost["the whole fleet in a chain, backhaul.range_m apart, falls short"] = beyond
    if np.isfinite(cap_m := scenario.objective.movement.max_travel_m):
        beyond = KDTree(scenario.origins()[:, :2]).query(xy)[0] > cap_m + reach_m
        lost["objective.movement.max_energy_j keeps UAVs too far away"] = beyond
    return lost
