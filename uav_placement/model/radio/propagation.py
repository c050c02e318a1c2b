"""The paths from UAVs to users, with what the ground between them costs and what is known of their shadowing."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.radio.air_to_ground import SPEED_OF_LIGHT_M_S
from uav_placement.model.radio.link_model import LinkModel, Reception
from uav_placement.model.radio.scatter import HOPELESS
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import Ground

_STEP_M, _STEP_AMONG_BUILDINGS_M = 10.0, 2.0

_PAIRS_AT_ONCE = 65_536  # of a UAV and a user, so that the arrays stay in the processor's cache
_OFF_THE_MAP_DB = 200.0
_RISE_STEP_M = 50.0
_GROWTH = 0.12  # of a profile's steps, on a path that fails even in the open; such paths are long and many
_WORTH_TRACING = 3.0  # in deviations; a link that is weaker even in the open has a chance of about one in a thousand
_DENSE_SHARE = 0.3
_AROUND = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])


def profile_step_m(ground: Ground) -> float:
    """Between the points of a profile."""
    return _STEP_AMONG_BUILDINGS_M if ground.buildings else min(_STEP_M, 2 * ground.terrain.cell_m)


def diffraction_db(ground: Ground, frequency_hz: float, starts: Floats, ends: Floats, growth: float = 0.0) -> Floats:
    """For rows of x, y, z. The papers' plane costs nothing, and unknown ground blocks a path."""
    if ground.is_flat:
        return np.zeros(len(starts))
    from uav_placement.model.radio.bullington import losses_db  # late, as numba is slow to load

    starts, ends = (np.array(points, dtype=float, order="C") for points in (starts, ends))
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    terrain, roofs = _unpacked(ground.terrain), _unpacked(ground.roofs)
    return np.asarray(losses_db(starts, ends, terrain, roofs, float(profile_step_m(ground)), growth, wavelength_m))


def _unpacked(grid: Grid) -> tuple[Floats, float, float, float]:
    """Always of the same types, so that numba compiles once."""
    west, south = grid.corner
    return np.ascontiguousarray(grid.z, dtype=np.float32), float(west), float(south), float(grid.cell_m)


class Pairs(NamedTuple):
    """Paths as a link's methods take them."""

    ground_m: Floats
    rise_m: Floats
    extra_db: Floats | float


class Shadows(NamedTuple):
    """What is known of each path. Both broadcast to a table."""

    loss_db: Floats  # beyond the link's mean; negative where the signal is better
    scatter_left: Floats | float = 1.0  # as a share of the radio's deviation, above 0


class RadioMap(Protocol):
    """Shadowing that was measured, or that a simulator has drawn."""

    def over(self, xy: Floats) -> Callable[[Floats], Shadows]:
        """For users at these places: a function of the UAVs' positions."""


class Paths:
    """To users at `xy`. UAVs are rows of x, y, z, and a table has a row for each UAV and a column for each user."""

    def __init__(self, ground: Ground, link: LinkModel, xy: Floats, radio_map: RadioMap | None = None) -> None:
        self._ground, self._link, self._xy = ground, link, xy
        self._east, self._north = np.ascontiguousarray(xy.T)
        self._antenna_z = ground.bare_z(xy) + ground.antenna_m
        self._shadows = radio_map.over(xy) if radio_map else None

    def pairs(self, uavs: Floats, rows: Ints, users: Ints) -> Pairs:
        """From the UAV in each of the rows to the user in the same place of `users`."""
        ends = self._aloft(uavs)[rows]
        return Pairs(*self._geometry(ends, users), self._extra_db(ends, users)[0] + self._mapped_db(uavs, rows, users))

    def pair_margins(self, uavs: Floats, rows: Ints, users: Ints) -> Floats:
        """The same paths' margins, with each UAV alone. One that is negative in the open is not worked out further."""
        return self._pair_margins(self._aloft(uavs)[rows], users, self._mapped_db(uavs, rows, users))

    def margins(self, uavs: Floats, is_exact_outside: bool = False) -> Floats:
        """The table of `pair_margins`. Far outside coverage it may hold −inf."""
        is_large = len(uavs) * len(self._xy) > _PAIRS_AT_ONCE
        if self._ground.is_flat and not is_large:
            ground_m = np.sqrt(self._ground_m2(uavs, slice(None)))
            rise_m = np.broadcast_to(self.rises_m(uavs), ground_m.shape)
            return self._link.alone.margin(ground_m, rise_m, self._mapped_db(uavs, slice(None), slice(None)))
        # Finding the circles first pays only when it saves working out many margins.
        near_m = self.farthest_m(uavs)[:, None] if is_large and not (is_exact_outside or self._shadows) else np.inf
        table = np.full((len(uavs), len(self._xy)), -np.inf, dtype=np.float32 if is_large else float)
        aloft, mapped_db = self._aloft(uavs), self._mapped_db(uavs, slice(None), slice(None))
        for columns, ground_m2 in self._squared_ground_distances(uavs):
            rows, users = np.nonzero(ground_m2 <= np.square(near_m))
            users += columns.start
            table[rows, users] = self._pair_margins(aloft[rows], users, _at(mapped_db, rows, users))
        return table

    def deviates(self, uavs: Floats, deviation_db: float, users: Ints | slice = slice(None)) -> Floats:
        """The table of margins over the scatter that is left, with each UAV alone. Hopeless ones may be −inf."""
        link, aloft = self._link.alone, self._aloft(uavs)
        mapped_db, left = (self._columns(each, users) for each in self._shadows(uavs)) if self._shadows else (0.0, 1.0)
        slack_db = deviation_db * (-HOPELESS if self._ground.is_flat else _WORTH_TRACING)
        ground_m2 = self._ground_m2(uavs, users).astype(np.float32)
        is_near = ground_m2 <= link.farthest_m(self._most_rise_m(uavs), slack_db) ** 2
        if self._ground.is_flat and np.count_nonzero(is_near) > _DENSE_SHARE * is_near.size:
            table = link.margin(np.sqrt(ground_m2), aloft[:, 2:].astype(np.float32), mapped_db)
        else:
            rows, columns = np.nonzero(is_near)
            table = np.full(ground_m2.shape, -np.inf, dtype=np.float32)
            mapped_db = np.broadcast_to(mapped_db, table.shape)[rows, columns] if self._shadows else 0.0
            margins = self._pair_margins(aloft[rows], np.arange(len(self._xy))[users][columns], mapped_db, slack_db)
            table[rows, columns] = np.where(margins > -slack_db, margins, -np.inf)
        return np.asarray(table / (deviation_db * left))

    def powers(self, uavs: Floats) -> tuple[Floats, Floats, float]:
        """Under interference, the tables of each UAV as a signal and as an interferer, and the scatter that is left."""
        link, ground_m, rise_m = self._link.shared, np.sqrt(self._ground_m2(uavs, slice(None))), self.rises_m(uavs)
        assert link
        most_db, least_db = self.extras_db(uavs)
        wanted = unwanted = link.snr(ground_m + link.margin_m, rise_m, most_db)
        if link.margin_m:
            unwanted = link.snr(np.maximum(ground_m - link.margin_m, 0.0), rise_m, least_db)
        return wanted, unwanted, float(np.mean(self._shadows(uavs).scatter_left)) if self._shadows else 1.0

    def farthest_m(self, uavs: Floats) -> Floats:
        """For each UAV alone, a distance over the ground beyond which it reaches nobody."""
        link = self._link.alone
        if self._ground.is_flat:
            reach_m = link.reach_m(self._aloft(uavs)[:, 2])
        else:
            reach_m = np.full(len(uavs), link.best_height(0.0, self._most_rise_m(uavs))[1])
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
        """The tables of the most and the least extra loss within the link's margin."""
        mapped_db = self._mapped_db(uavs, slice(None), columns)
        if self._ground.is_flat:
            return mapped_db, mapped_db
        users = np.arange(len(self._xy))[columns]
        most_db, least_db = self._extra_db(np.repeat(self._aloft(uavs), len(users), axis=0), np.tile(users, len(uavs)))
        return np.reshape(most_db, (len(uavs), -1)) + mapped_db, np.reshape(least_db, (len(uavs), -1)) + mapped_db

    def _pair_margins(self, ends: Floats, users: Ints, mapped_db: Floats | float, slack_db: float = 0.0) -> Floats:
        link, (ground_m, rise_m) = self._link.alone, self._geometry(ends, users)
        margins = link.margin(ground_m, rise_m, mapped_db)
        if not self._ground.is_flat:
            for is_taken, growth in ((margins >= 0, 0.0), ((margins < 0) & (margins > -slack_db), _GROWTH)):
                if len(taken := np.flatnonzero(is_taken)):
                    extra_db = self._extra_db(ends[taken], users[taken], growth)[0] + _at(mapped_db, taken)
                    margins[taken] = link.margin(ground_m[taken], rise_m[taken], extra_db)
        return margins

    def _mapped_db(self, uavs: Floats, rows: Ints | slice, users: Ints | slice) -> Floats | float:
        if self._shadows is None:
            return 0.0
        return np.asarray(np.broadcast_to(self._shadows(uavs).loss_db, (len(uavs), len(self._xy)))[rows, users])

    def _columns(self, table: Floats | float, users: Ints | slice) -> Floats:
        return np.asarray(np.broadcast_to(table, (*np.shape(table)[:-1], len(self._xy)))[..., users])

    def _most_rise_m(self, uavs: Floats) -> float:
        """Rounded up, so that the link's answers can be remembered."""
        most_rise_m = max(uavs[:, 2].max(initial=-np.inf) - self._antenna_z.min(initial=np.inf), 0.0)
        return float((most_rise_m // _RISE_STEP_M + 1) * _RISE_STEP_M)

    def _geometry(self, ends: Floats, users: Ints) -> tuple[Floats, Floats]:
        east_m, north_m = ends[:, 0] - self._east[users], ends[:, 1] - self._north[users]
        return np.sqrt(np.square(east_m) + np.square(north_m)), ends[:, 2] - self._antenna_z[users]

    def _extra_db(self, ends: Floats, users: Ints, growth: float = 0.0) -> tuple[Floats | float, Floats | float]:
        """The most and the least diffraction, over the places of `_antennas`."""
        if self._ground.is_flat:
            return 0.0, 0.0
        ground, frequency_hz = self._ground, self._link.frequency_hz
        losses_db = np.array([diffraction_db(ground, frequency_hz, at[users], ends, growth) for at in self._antennas])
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

    def _ground_m2(self, uavs: Floats, columns: Ints | slice) -> Floats:
        return np.square(uavs[:, :1] - self._east[columns]) + np.square(uavs[:, 1:2] - self._north[columns])


def _at(values: Floats | float, *indices: Ints) -> Floats | float:
    return values[indices] if isinstance(values, np.ndarray) else values


def displaced(ground: Ground, xy: Floats, offsets: Floats) -> Floats:
    """Where users would be after these errors of position, which take nobody through a wall or off the map."""
    moved = xy + offsets
    is_possible = ground.is_known(moved) & (ground.is_indoors(moved) == ground.is_indoors(xy))
    return np.where(is_possible[:, None], moved, xy)
