"""Which squares a backhaul link can join, and in which sectors of the compass it can then point."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.optimizers.auto.bounds.squares import SLACK_M, Squares, points

SECTORS = 12  # a multiple of six
NEVER = -(2**14)  # the worth of what cannot be; two of them still fit in 16 bits
_SQUARES_PER_TILE = 80

Worths = NDArray[np.int16]


class Fan(NamedTuple):
    """The links from a tile's squares into one sector."""

    ends: Ints  # squares
    barred: Worths  # by square of the tile and end: NEVER where there is no such link, else 0
    shared: Bools  # by user of the tile and end: whether the end may reach the user


class Tile(NamedTuple):
    """Squares that lie together, and so have most of their users and links in common."""

    rows: slice
    users: Ints
    reaches: NDArray[np.float32]  # by square and user of the tile
    fans: list[Fan]


class Links:
    """It puts the squares in its own order. A gateway becomes a square without size or users.

    `spend` is told the seconds that each piece of work stands for, and may raise to end it.
    """

    def __init__(
        self,
        squares: Squares,
        gateway_xy: Floats,
        users_xy: Floats,
        reach_m: float,
        range_m: float,
        spend: Callable[[float], None],
    ) -> None:
        nodes = squares.joined(points(gateway_xy))
        groups = list(_groups(nodes.centres, np.arange(len(nodes))))
        order = np.concatenate(groups)
        self.squares, self.is_gateway = nodes.subset(order), order >= len(squares)
        ends = np.cumsum([len(group) for group in groups])
        spans = [slice(end - len(group), end) for group, end in zip(groups, ends, strict=True)]

        users = points(users_xy)
        self.reaches = np.zeros((len(nodes), len(users)), dtype=bool)
        for rows in spans:
            own = self._own(rows)
            near = np.flatnonzero(own.hull().within(reach_m, users))
            self.reaches[rows, near] = own.within(reach_m, users.subset(near))
        self.reaches[self.is_gateway] = False

        # A link in a sector advances along each of three directions: inwards from both its edges, and down its middle.
        edges = 2 * np.pi * np.arange(SECTORS + 1) / SECTORS
        angles = np.column_stack([edges[:-1] + np.pi / 2, edges[1:] - np.pi / 2, (edges[:-1] + edges[1:]) / 2])
        directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        middles_m = directions @ self.squares.centres.T
        extents_m = np.abs(directions).sum(axis=-1, keepdims=True) * (self.squares.halves_m + SLACK_M)
        self._least_m, self._most_m = middles_m - extents_m, middles_m + extents_m

        self.tiles, self.entries = list[Tile](), 0
        for rows in spans:
            self.tiles.append(self._tile(rows, range_m))
            entries = sum(fan.barred.size for fan in self.tiles[-1].fans)
            self.entries += entries
            spend(1e-3 + 1e-8 * entries)
        self.tile_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])

    def _own(self, rows: slice) -> Squares:
        return self.squares.subset(np.arange(rows.start, rows.stop))

    def _tile(self, rows: slice, range_m: float) -> Tile:
        own, users = self._own(rows), np.flatnonzero(self.reaches[rows].any(axis=0))
        near = np.flatnonzero(own.hull().within(range_m, self.squares))
        is_in_range = own.within(range_m, self.squares.subset(near))
        shared = np.ascontiguousarray(self.reaches[near][:, users].T)
        fans = []
        for starts_m, ends_m in zip(self._least_m[:, :, rows], self._most_m[:, :, near], strict=True):
            ahead = np.flatnonzero((ends_m >= starts_m.min(axis=1, keepdims=True)).all(axis=0))
            is_link = (ends_m[:, None, ahead] >= starts_m[:, :, None]).all(axis=0) & is_in_range[:, ahead]
            is_used = is_link.any(axis=0)
            barred = ~is_link.compress(is_used, axis=1) * np.int16(NEVER)
            fans.append(Fan(near[ahead[is_used]], barred, shared.take(ahead[is_used], axis=1)))
        return Tile(rows, users, self.reaches[rows][:, users].astype(np.float32), fans)


def _groups(xy: Floats, members: Ints) -> Iterator[Ints]:
    if len(members) <= _SQUARES_PER_TILE:
        yield members
        return
    longer_axis = np.ptp(xy[members], axis=0).argmax()
    for half in np.array_split(members[xy[members, longer_axis].argsort(kind="stable")], 2):
        yield from _groups(xy, half)
