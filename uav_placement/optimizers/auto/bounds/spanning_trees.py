"""The best tree of linked squares, by dynamic programming over its size.

Each square collects its users' prices, less those that it shares with its parent. Whoever a connected fleet covers is
thus paid for at least once. The fleet's shortest spanning tree keeps within range, and no two of its links leave a node
less than 60° apart, so they lie in sectors that are not neighbours. Sums are whole numbers, and so exact.
"""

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

_FREE, _ANCHORED = 0, 1  # kinds of tree: any, and those that hold the gateway
_APART = SECTORS // 6  # links that are 60° apart are at least this many sectors apart
_OPEN = range(_APART, SECTORS - _APART + 1)  # the sectors that a link leaves open, counted from its own


class Fan(NamedTuple):
    """The links from a tile's squares into one sector."""

    ends: Ints  # squares
    barred: Worths  # by square of the tile and end: NEVER where there is no such link, else 0
    shared: Bools  # by user of the tile and end: whether the end may reach the user


class SquareTile(NamedTuple):
    """Squares that lie together, and so have most of their users and links in common."""

    rows: slice
    users: Ints
    reaches: NDArray[np.float32]  # by square and user of the tile
    fans: list[Fan]


class SquareGraph:
    """Which squares a backhaul link can join, and in which sectors of the compass it can then point.

    It puts the squares in its own order. A gateway becomes a square without size or users.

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

        self.tiles, self.entries = list[SquareTile](), 0
        for rows in spans:
            self.tiles.append(self._tile(rows, range_m))
            entries = sum(fan.barred.size for fan in self.tiles[-1].fans)
            self.entries += entries
            spend(1e-3 + 1e-8 * entries)
        self.tile_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])

    def _own(self, rows: slice) -> Squares:
        return self.squares.subset(np.arange(rows.start, rows.stop))

    def _tile(self, rows: slice, range_m: float) -> SquareTile:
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
        return SquareTile(rows, users, self.reaches[rows][:, users].astype(np.float32), fans)


def _groups(xy: Floats, members: Ints) -> Iterator[Ints]:
    if len(members) <= _SQUARES_PER_TILE:
        yield members
        return
    longer_axis = np.ptp(xy[members], axis=0).argmax()
    for half in np.array_split(members[xy[members, longer_axis].argsort(kind="stable")], 2):
        yield from _groups(xy, half)


class BestTrees:
    """Of at most `size` nodes, a gateway included. Prices are rounded down, to whole numbers of `unit`.

    Tables go by kind, nodes and square. `is_anchored` adds the second kind, which doubles the work.
    `by_root` is the best tree of the last kind that holds each square.
    """

    def __init__(
        self, links: SquareGraph, prices: Floats, size: int, spend: Callable[[float], None], is_anchored: bool = False
    ) -> None:
        self._links, self._size = links, size
        spend(5e-4 + 3e-9 * links.entries)
        highest = max((tile.reaches @ prices[tile.users]).max() for tile in links.tiles)
        self.unit = float(highest * size / (-NEVER - 2)) or 1.0
        self.prices = np.floor(np.minimum(prices, highest) / self.unit)
        self._incomes = np.zeros(len(links.squares), dtype=np.int16)
        self._link_worths = [self._priced(tile) for tile in range(len(links.tiles))]

        empty = np.zeros((1 + is_anchored, size, len(links.squares)), dtype=np.int16)
        empty[_ANCHORED:] = NEVER
        self._branches = np.stack([empty] * SECTORS)  # what hangs from a square in each sector
        # For a link in each sector, what else can hang from its square: with none of the open sectors, one, two...
        self._beside = [self._branches.copy() for _ in range(len(_OPEN) + 1)]
        for nodes in range(1, size):
            spend(self._layer_s(nodes, kinds=len(empty)))
            self._grow(nodes)
            self._gather(nodes)
        self._by_first_sector = _shared_out(self._beside[-1], self._branches, size - 1)
        self.by_root = self._rooted(self._by_first_sector.max(axis=0))[-1]
        self.best_root = int(links.is_gateway.argmax() if links.is_gateway.any() else self.by_root.argmax())

    def times_paid(self, root: int) -> Floats:
        """For each user, in the best tree of any kind from this root."""
        reaches = self._links.reaches
        times = reaches[root].astype(float)
        first = int(self._by_first_sector[:, _FREE, root].argmax())
        share = self._share(self._beside[-1][first], root, first, self._size - 1)
        waiting = [(root, first, share), *self._branches_beside(root, first, self._size - 1 - share)]
        while waiting:
            square, sector, nodes = waiting.pop()
            if self._branches[sector, _FREE, nodes, square] > 0:
                child = self._child(square, sector, nodes)
                times += reaches[child] & ~reaches[square]
                waiting += self._branches_beside(child, _opposite(sector), nodes - 1)
        return times

    def _priced(self, number: int) -> list[Worths]:
        tile = self._links.tiles[number]
        paid = tile.reaches * self.prices[tile.users].astype(np.float32)
        self._incomes[tile.rows] = paid.sum(axis=1)
        overlaps = ((paid @ fan.shared.astype(np.float32)).astype(np.int16) for fan in tile.fans)
        return [np.minimum(fan.barred, -overlap) for fan, overlap in zip(tile.fans, overlaps, strict=True)]

    def _layer_s(self, nodes: int, kinds: int) -> float:
        links = self._links
        growing_s = 6e-6 * SECTORS * len(links.tiles) + 4.5e-10 * kinds * links.entries
        return 4e-4 + growing_s + 4e-8 * kinds * nodes * len(links.squares)

    def _rooted(self, hanging: Worths) -> Worths:
        """With the square itself, by kind and square."""
        worths = hanging + self._incomes
        worths[_ANCHORED:, self._links.is_gateway] = worths[_FREE, self._links.is_gateway]
        return worths

    def _grow(self, nodes: int) -> None:
        for sector in range(SECTORS):
            subtrees = self._rooted(self._beside[-1][_opposite(sector), :, nodes - 1])
            branches = self._branches[sector, :, nodes]
            for tile, link_worths in zip(self._links.tiles, self._link_worths, strict=True):
                worths = link_worths[sector] + subtrees.take(tile.fans[sector].ends, axis=1)[:, None]
                np.maximum.reduce(worths, axis=2, initial=NEVER, out=branches[:, tile.rows])
            np.maximum(branches, self._branches[sector, :, nodes - 1], out=branches)

    def _gather(self, nodes: int) -> None:
        for step, turn in enumerate(_OPEN, start=1):
            branches = np.roll(self._branches[:, :, : nodes + 1], -turn, axis=0)
            taking = _shared_out(self._beside[max(step - _APART, 0)], branches, nodes)
            np.maximum(self._beside[step - 1][:, :, nodes], taking, out=self._beside[step][:, :, nodes])

    def _branches_beside(self, square: int, sector: int, nodes: int) -> list[tuple[int, int, int]]:
        """The square, sector and nodes of each branch that `_gather` chose."""
        found, step = [], len(_OPEN)
        while step > 0 and nodes > 0:
            at = (sector, _FREE, nodes, square)
            if self._beside[step][at] == self._beside[step - 1][at]:
                step -= 1
                continue
            taken = (sector + _OPEN[step - 1]) % SECTORS
            step = max(step - _APART, 0)
            share = self._share(self._beside[step][sector], square, taken, nodes)
            found.append((square, taken, share))
            nodes -= share
        return found

    def _share(self, rest: Worths, square: int, sector: int, nodes: int) -> int:
        """How many of the nodes are best given to the branch in this sector."""
        return int((self._branches[sector, _FREE, : nodes + 1, square] + rest[_FREE, nodes::-1, square]).argmax())

    def _child(self, square: int, sector: int, nodes: int) -> int:
        number = self._links.tile_of[square]
        tile = self._links.tiles[number]
        ends: Ints = tile.fans[sector].ends
        subtrees = self._beside[-1][_opposite(sector), _FREE, nodes - 1, ends] + self._incomes[ends]
        return int(ends[(self._link_worths[number][sector][square - tile.rows.start] + subtrees).argmax()])


def _opposite(sector: int) -> int:
    return (sector + SECTORS // 2) % SECTORS


def _shared_out(one: Worths, other: Worths, nodes: int) -> Worths:
    """The most that two tables make of this many nodes between them, by sector, kind and square."""
    one, other = one[:, :, : nodes + 1], other[:, :, nodes::-1]
    worths: Worths = (one + other[:, _FREE, None]).max(axis=2)
    if one.shape[1] > _ANCHORED:
        in_other = (one[:, _FREE] + other[:, _ANCHORED]).max(axis=1)
        worths[:, _ANCHORED] = np.maximum(worths[:, _ANCHORED], in_other)
    return worths
