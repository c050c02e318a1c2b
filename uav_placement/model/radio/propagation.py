"""The paths from UAVs to users, and the diffraction loss of the ground between them."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.radio.air_to_ground import SPEED_OF_LIGHT_M_S
from uav_placement.model.radio.link_model import LinkModel, Reception
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Ground

_STEP_M, _STEP_AMONG_BUILDINGS_M = 10.0, 2.0

_PAIRS_AT_ONCE = 65_536  # of a UAV and a user, so that the arrays stay in the processor's cache
_OFF_THE_MAP_DB = 200.0
_RISE_STEP_M = 50.0
_AROUND = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])


def profile_step_m(ground: Ground) -> float:
    """Between the points of a profile."""
    return _STEP_AMONG_BUILDINGS_M if ground.buildings else min(_STEP_M, 2 * ground.terrain.cell_m)


def diffraction_db(ground: Ground, frequency_hz: float, starts: Floats, ends: Floats) -> Floats:
    """For rows of x, y, z. The papers' plane costs nothing, and unknown ground blocks a path."""
    if ground.is_flat:
        return np.zeros(len(starts))
    from uav_placement.model.radio.bullington import losses_db  # late, as numba is slow to load

    starts, ends = (np.array(points, dtype=float, order="C") for points in (starts, ends))
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    terrain, roofs = _unpacked(ground.terrain), _unpacked(ground.roofs)
    return np.asarray(losses_db(starts, ends, terrain, roofs, float(profile_step_m(ground)), wavelength_m))


def _unpacked(grid: Grid) -> tuple[Floats, float, float, float]:
    """Always of the same types, so that numba compiles once."""
    west, south = grid.corner
    return np.ascontiguousarray(grid.z, dtype=np.float32), float(west), float(south), float(grid.cell_m)


class Pairs(NamedTuple):
    """Paths as a link's methods take them."""

    ground_m: Floats
    rise_m: Floats
    extra_db: Floats | float


class Paths:
    """To users at `xy`. UAVs are rows of x, y, z, and a table has a row for each UAV and a column for each user."""

    def __init__(self, ground: Ground, link: LinkModel, xy: Floats) -> None:
        self._ground, self._link, self._xy = ground, link, xy
        self._east, self._north = np.ascontiguousarray(xy.T)
        self._antenna_z = ground.bare_z(xy) + ground.antenna_m

    def pairs(self, uavs: Floats, rows: Ints, users: Ints) -> Pairs:
        """From the UAV in each of the rows to the user in the same place of `users`."""
        ends = self._aloft(uavs)[rows]
        return Pairs(*self._geometry(ends, users), self._extra_db(ends, users)[0])

    def pair_margins(self, uavs: Floats, rows: Ints, users: Ints) -> Floats:
        """The same paths' margins, with each UAV alone. One that is negative in the open is not worked out further."""
        link, ends = self._link.alone, self._aloft(uavs)[rows]
        ground_m, rise_m = self._geometry(ends, users)
        margins = link.margin(ground_m, rise_m)
        if not self._ground.is_flat:
            heard = np.flatnonzero(margins >= 0)
            extra_db = self._extra_db(ends[heard], users[heard])[0]
            margins[heard] = link.margin(ground_m[heard], rise_m[heard], extra_db)
        return margins

    def margins(self, uavs: Floats, is_exact_outside: bool = False) -> Floats:
        """The table of `pair_margins`. Far outside coverage it may hold −inf."""
        is_large = len(uavs) * len(self._xy) > _PAIRS_AT_ONCE
        if self._ground.is_flat and not is_large:
            ground_m = np.sqrt(self._ground_m2(uavs, slice(None)))
            return self._link.alone.margin(ground_m, np.broadcast_to(self.rises_m(uavs), ground_m.shape))
        # Finding the circles first pays only when it saves working out many margins.
        near_m = self.farthest_m(uavs)[:, None] if is_large and not is_exact_outside else np.inf
        table = np.full((len(uavs), len(self._xy)), -np.inf, dtype=np.float32 if is_large else float)
        for columns, ground_m2 in self._squared_ground_distances(uavs):
            rows, users = np.nonzero(ground_m2 <= np.square(near_m))
            users += columns.start
            table[rows, users] = self.pair_margins(uavs, rows, users)
        return table

    def farthest_m(self, uavs: Floats) -> Floats:
        """For each UAV alone, a distance over the ground beyond which it reaches nobody."""
        link = self._link.alone
        if self._ground.is_flat:
            reach_m = link.reach_m(self._aloft(uavs)[:, 2])
        else:
            # Rounded up, so that the link's answer can be remembered.
            most_rise_m = max(uavs[:, 2].max(initial=-np.inf) - self._antenna_z.min(initial=np.inf), 0.0)
            most_rise_m = (most_rise_m // _RISE_STEP_M + 1) * _RISE_STEP_M
            reach_m = np.full(len(uavs), link.best_height(0.0, float(most_rise_m))[1])
        return np.asarray(reach_m.clip(0) * 1.001 + 0.01)

    def reception(self, uavs: Floats) -> Reception:
        """Under interference."""
        assert self._link.shared
        parts = [
            self._link.shared.reception(np.sqrt(ground_m2), self.rises_m(uavs, columns), *self.extras_db(uavs, columns))
            for columns, ground_m2 in self._squared_ground_distances(uavs)
        ]
        return Reception(*map(np.concatenate, zip(*parts, strict=True)))

    def rises_m(self, uavs: Floats, columns: slice = slice(None)) -> Floats:
        """The table of heights above the users' antennas, or what broadcasts to it. UAVs have shape (..., 3)."""
        z = self._aloft(uavs)[..., 2:]
        return z if self._ground.is_flat else z - self._antenna_z[columns]

    def extras_db(self, uavs: Floats, columns: slice = slice(None)) -> tuple[Floats | float, Floats | float]:
        """The tables of the most and the least diffraction within the link's margin."""
        if self._ground.is_flat:
            return 0.0, 0.0
        users = np.arange(len(self._xy))[columns]
        most_db, least_db = self._extra_db(np.repeat(self._aloft(uavs), len(users), axis=0), np.tile(users, len(uavs)))
        return np.reshape(most_db, (len(uavs), -1)), np.reshape(least_db, (len(uavs), -1))

    def _geometry(self, ends: Floats, users: Ints) -> tuple[Floats, Floats]:
        east_m, north_m = ends[:, 0] - self._east[users], ends[:, 1] - self._north[users]
        return np.sqrt(np.square(east_m) + np.square(north_m)), ends[:, 2] - self._antenna_z[users]

    def _extra_db(self, ends: Floats, users: Ints) -> tuple[Floats | float, Floats | float]:
        """The most and the least, over the places of `_antennas`."""
        if self._ground.is_flat:
            return 0.0, 0.0
        frequency_hz = self._link.frequency_hz
        losses_db = np.array([diffraction_db(self._ground, frequency_hz, each[users], ends) for each in self._antennas])
        losses_db[:, self._is_off_the_map[users]] = _OFF_THE_MAP_DB
        return losses_db.max(axis=0), losses_db.min(axis=0)

    @cached_property
    def _antennas(self) -> list[Floats]:
        """Where the users stand, and at the link's margin to four sides."""
        ground, margin_m = self._ground, self._link.margin_m
        places = [self._xy, *(displaced(ground, self._xy, margin_m * side) for side in _AROUND if margin_m)]
        return [np.column_stack([xy, ground.bare_z(xy) + ground.antenna_m]) for xy in places]

    @cached_property
    def _is_off_the_map(self) -> Bools:
        return ~self._ground.is_known(self._xy)

    def _aloft(self, uavs: Floats) -> Floats:
        """A vehicle on its pad can report a height just below the ground."""
        aloft = np.array(uavs)
        aloft[..., 2] = np.maximum(uavs[..., 2], self._ground.bare_z(uavs))
        return aloft

    def _squared_ground_distances(self, uavs: Floats) -> Iterator[tuple[slice, Floats]]:
        """For a few columns at a time."""
        step = max(_PAIRS_AT_ONCE // max(len(uavs), 1), 1)
        for first in range(0, len(self._xy), step):
            columns = slice(first, first + step)
            yield columns, self._ground_m2(uavs, columns)

    def _ground_m2(self, uavs: Floats, columns: slice) -> Floats:
        return np.square(uavs[:, :1] - self._east[columns]) + np.square(uavs[:, 1:2] - self._north[columns])


def displaced(ground: Ground, xy: Floats, offsets: Floats) -> Floats:
    """Where users would be after these errors of position, which take nobody through a wall or off the map."""
    moved = xy + offsets
    is_possible = ground.is_known(moved) & (ground.is_indoors(moved) == ground.is_indoors(xy))
    return np.where(is_possible[:, None], moved, xy)
