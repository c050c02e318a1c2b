"""What the map shows that does not move."""

import numpy as np

from uav_placement.files.mission import Mission
from uav_placement.model.arrays import Floats
from uav_placement.nodes.page.exchange import Document, Json
from uav_placement.report.map_data import airspace_data, listed

_MARGIN = 0.04


def map_bounds(mission: Mission) -> Floats:
    """The south-west and north-east corners of a map of the area, the pads and the gateway."""
    corners = np.reshape(mission.airspace.area.bounds, (2, 2))
    pads = [vehicle.pad for vehicle in mission.fleet.roster]
    points = np.vstack([corners, pads, *([mission.network.gateway[:, :2]] if mission.network else [])])
    margin_m = _MARGIN * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - margin_m, points.max(axis=0) + margin_m])


def site_data(mission: Mission, is_real: bool) -> Json:
    origin, network = mission.origin, mission.network
    return {
        "title": mission.path.name,
        "real": is_real,
        "origin": [origin.lat, origin.lon, origin.ground_amsl] if origin else None,
        "bounds": listed(map_bounds(mission)),
        "pads": listed([vehicle.pad for vehicle in mission.fleet.roster]),
        "hasBackhaul": network is not None,
        "gateway": listed(network.gateway[0, :2]) if network and len(network.gateway) else None,
        "reserve": mission.fleet.reserve,
        **airspace_data(mission.airspace),
    }


def relief(mission: Mission) -> Document:
    """This takes a second or two, most of it to load Matplotlib."""
    from uav_placement.report.page_images import ground_jpeg

    return Document(ground_jpeg(mission.airspace.ground, mission.origin, *map_bounds(mission)), "image/jpeg")
