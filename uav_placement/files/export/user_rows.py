"""Users with the UAV that serves them, as rows for a table or a map."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from uav_placement.files.export.degrees import points_lon_lat
from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.serving import UNSERVED
from uav_placement.model.site.origin import Origin
from uav_placement.model.users import Users

USER_COLUMNS = ("id", "x", "y", "lat", "lon", "weight", "demand_mbps", "served_by")
_ROWS_AT_ONCE = 50_000


def place_columns(origin: Origin | None, xy: Floats) -> list[list[Any]]:
    """x, y, lat and lon."""
    lon, lat = points_lon_lat(origin, xy).T.tolist() if origin else [[None] * len(xy)] * 2
    return [*xy.round(3).T.tolist(), lat, lon]


@dataclass(frozen=True, eq=False)
class ServedUsers:
    users: Users
    serving: Ints
    uav_names: Sequence[str]

    def __len__(self) -> int:
        return len(self.users)

    def rows(self, origin: Origin | None) -> Iterator[tuple[Any, ...]]:
        """In the order of `USER_COLUMNS`. Made a part at a time, since a raster has millions."""
        users = self.users
        for start in range(0, len(users), _ROWS_AT_ONCE):
            part = slice(start, min(start + _ROWS_AT_ONCE, len(users)))
            ids = users.ids[part] if users.ids else map(str, range(part.start + 1, part.stop + 1))
            served_by = [None if uav == UNSERVED else self.uav_names[uav] for uav in self.serving[part].tolist()]
            amounts = (users.weight[part].tolist(), users.demand_mbps[part].tolist())
            yield from zip(ids, *place_columns(origin, users.xy[part]), *amounts, served_by, strict=True)

    def merged(self, most: int) -> tuple["ServedUsers", float]:
        """Those in one square that one UAV serves, or none, become one row. With the side of the squares."""
        users = self.users
        from_corner = users.xy - users.xy.min(axis=0)
        for side_m in _sides_m(float(from_corner.max()) / most):
            column, row = (from_corner // side_m).astype(np.int64).T
            square = column * (row.max() + 1) + row
            keys = square * (len(self.uav_names) + 1) + (self.serving - UNSERVED)
            _, first, group = np.unique(keys, return_index=True, return_inverse=True)
            if len(first) <= most:
                break
        weight, demand_mbps = _sums(group, users.weight), _sums(group, users.demand_mbps)
        pull = np.where(weight[group] > 0, users.weight, 1.0)
        xy = np.column_stack([_sums(group, pull * axis) for axis in users.xy.T])
        xy /= _sums(group, pull)[:, None]
        return ServedUsers(Users(xy, weight, demand_mbps), self.serving[first], self.uav_names), side_m


def _sums(group: Ints, amounts: Floats) -> Floats:
    return np.asarray(np.bincount(group, amounts), dtype=float)


def _sides_m(least_m: float) -> Iterator[float]:
    """1, 2, 5, 10, 20 and so on."""
    sides_m = (step * 10.0**power for power in count() for step in (1, 2, 5))
    return (side_m for side_m in sides_m if side_m >= least_m)
