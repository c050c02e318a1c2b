"""What the map shows beside the vehicles: the site, and who is served."""

import math
import struct
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uav_placement.files.mission import Mission
from uav_placement.fleet.state import VehicleState
from uav_placement.fleet.tally import Service, measure_service
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.scenario import Scenario
from uav_placement.model.serving import UNSERVED
from uav_placement.model.users import Users
from uav_placement.nodes.page.exchange import Document, Json
from uav_placement.report.map_data import airspace_data, listed

_MARGIN = 0.04
_MOST_DRAWN = 20_000
_FARTHEST_FROM_MAP_M = 30_000.0  # one stray row must not cost all the others their precision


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


@dataclass(frozen=True)
class ServiceView:
    users: Document
    served: float  # people
    unserved: float
    backhaul: list[list[str | None]]  # pairs of vehicles' names; None is the gateway
    cost_s: float


def view_service(scenario: Scenario, bounds: Floats, vehicles: Sequence[VehicleState], users: Users) -> ServiceView:
    """It is costly, so it is worked out seldom and on another thread."""
    started = time.thread_time()
    service = measure_service(scenario, vehicles, users)
    is_served = service.evaluation.serving != UNSERVED
    return ServiceView(
        Document(pack_users(users.xy, is_served, bounds), "application/octet-stream"),
        float(users.weight[is_served].sum()),
        float(users.weight[~is_served].sum()),
        _backhaul(scenario, service),
        time.thread_time() - started,
    )


def pack_users(xy: Floats, is_served: Bools, bounds: Floats) -> bytes:
    """Four little-endian doubles: west, south, metres to a step, and how many are served. Then, the served first,
    each user's steps east and north in 16 bits."""
    is_near = (np.abs(xy - xy.clip(*bounds)) <= _FARTHEST_FROM_MAP_M).all(axis=1)
    rows = np.flatnonzero(is_near)
    rows = rows[:: max(math.ceil(len(rows) / _MOST_DRAWN), 1)]
    rows = rows[np.argsort(~is_served[rows], kind="stable")]
    spanned = np.vstack([xy[rows], bounds])
    low = spanned.min(axis=0)
    step_m = np.ptp(spanned, axis=0).max() / 0xFFFF
    steps = ((xy[rows] - low) / step_m).round().astype("<u2")
    return struct.pack("<4d", *low, step_m, is_served[rows].sum()) + bytes(steps.tobytes())


def _backhaul(scenario: Scenario, service: Service) -> list[list[str | None]]:
    if scenario.network is None or not service.names:
        return []
    names = dict(zip(map(tuple, service.positions), service.names, strict=True))
    return [[names.get(end) for end in link] for link in scenario.network.links(service.positions)]
