"""An airspace as map.js draws it, for the report and the operator's page."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from uav_placement.model.site.airspace import Airspace


def airspace_data(airspace: Airspace) -> dict[str, Any]:
    return {
        "area": _rings(airspace.area),
        "zones": _rings(shapely.union_all(airspace.no_fly)),
        "ground": None if airspace.ground.is_flat else _ground(airspace),
    }


def listed(values: ArrayLike, digits: int = 1) -> list[Any]:
    """Rounded, with None for NaN."""
    rounded = np.round(np.asarray(values, dtype=float), digits)
    return list(np.where(np.isnan(rounded), np.array(None), rounded).tolist())


def _ground(airspace: Airspace) -> dict[str, Any]:
    return {
        "closed": _rings(airspace.heights.closed.intersection(airspace.area)),
        "hasTerrain": bool(airspace.ground.map_cell_m),
        "hasBuildings": bool(airspace.ground.buildings),
    }


def _rings(shape: BaseGeometry) -> list[Any]:
    return [listed(ring.coords) for ring in shapely.get_rings(shapely.get_parts(shape))]
