"""A link to people under trees: free space, plus Weissberger's loss for the part of the path that is in foliage."""

from dataclasses import dataclass

import numpy as np

from uav_placement import Link


@dataclass
class Forest(Link):
    canopy_m: float = 15.0  # the height of the trees

    def path_loss_db(self, ground_m, height_m, frequency_hz):
        distance_m = np.hypot(ground_m, height_m)
        free_space_db = 20 * np.log10(distance_m * frequency_hz) - 147.55
        foliage_m = distance_m * np.clip(self.canopy_m / height_m, 0, 1)
        foliage_db = (frequency_hz / 1e9) ** 0.284 * np.minimum(0.45 * foliage_m, 1.33 * foliage_m**0.588)
        return free_space_db + foliage_db
