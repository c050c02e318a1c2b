"""A policy that moves each station to the middle of the people who are nearest to it (Lloyd's algorithm)."""

import numpy as np

from uav_placement import Policy


class Centroids(Policy):
    def __init__(self, height_m: float = 80.0, least_move_m: float = 15.0):
        self.height_m, self.least_move_m = height_m, least_move_m

    def decide(self, situation):
        users, xy = situation.scenario.users, situation.stations[:, :2].copy()
        for _ in range(10):
            distances_m = np.linalg.norm(users.xy[:, None] - xy, axis=2)
            for row in range(len(xy)):
                weights = users.weight * (distances_m.argmin(axis=1) == row)
                if not weights.any():  # it has nobody, so it goes to whoever is served worst
                    xy[row] = users.xy[(users.weight * distances_m.min(axis=1)).argmax()]
                    break
                xy[row] = np.average(users.xy, axis=0, weights=weights)
        stations = np.column_stack([xy, situation.scenario.ground.bare_z(xy) + self.height_m])
        is_near = np.linalg.norm(stations - situation.stations, axis=1) < self.least_move_m
        stations[is_near] = situation.stations[is_near]  # a short move is not worth the flight
        return stations
