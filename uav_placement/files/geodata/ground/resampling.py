"""From the pixels of tiles to the nodes of a grid in `map`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates, maximum_filter

from uav_placement.files.geodata.ground.tiles import ElevationTile
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.origin import Origin

_LATTICE_M = 250.0  # projections bend by millimetres over this
_MOST_PIXELS_AT_ONCE = 8_000_000
_WHOLE = 0.9999


class _Share(NamedTuple):
    """What one tile knows of some nodes. At its edge, or that of a void, it has only part of a node's four pixels."""

    weighted: Floats
    weight: Floats
    is_known: Bools


def resample(tiles: Sequence[ElevationTile], origin: Origin, nodes: Grid) -> tuple[Floats, list[ElevationTile]]:
    """Heights above sea level, NaN where unknown, and the tiles that gave them. Where tiles overlap, the first wins."""
    weighted, weight = np.zeros((2, *nodes.z.shape), dtype=np.float32)
    is_known = np.zeros(nodes.z.shape, dtype=bool)
    is_settled = is_known.copy()
    used = []
    for tile in tiles:
        part, pixels = _pixels_of_nodes(tile, origin, nodes)
        if pixels.size == 0:
            continue
        steps_px = nodes.cell_m / tile.cell_sides_m(origin, nodes.corner)
        share = _highest(tile, pixels, steps_px) if steps_px.min() > 1 else _bilinear(tile, pixels)
        is_open = ~is_settled[part]
        is_whole = is_open & (share.weight >= _WHOLE)
        if (is_open & share.is_known).any():
            used.append(tile)
        # Parts from both sides of a seam add up to the same surface as one file would give.
        for total, added in ((weighted[part], share.weighted), (weight[part], share.weight)):
            total[is_whole] = 0
            np.add(total, added, out=total, where=is_open)
        is_known[part] |= share.is_known
        is_settled[part] |= is_whole
    return np.divide(weighted, weight, out=np.full_like(weight, np.nan), where=is_known), used


def _pixels_of_nodes(tile: ElevationTile, origin: Origin, nodes: Grid) -> tuple[tuple[slice, slice], Floats]:
    """The block of nodes that the tile may reach, and their pixels, of shape (2, rows, columns)."""
    stride = max(int(_LATTICE_M / nodes.cell_m), 1)
    lattice = Grid.covering(nodes.bounds, stride * nodes.cell_m)
    coarse = np.moveaxis(tile.pixels(origin, lattice.nodes), -1, 0)
    corners = np.stack([coarse[:, :-1, :-1], coarse[:, :-1, 1:], coarse[:, 1:, :-1], coarse[:, 1:, 1:]])
    reaches = (corners.max(axis=0) > -1) & (corners.min(axis=0) < np.reshape(tile.shape, (2, 1, 1)))
    touched = np.nonzero(reaches.all(axis=0))
    if len(touched[0]) == 0:
        return (slice(0), slice(0)), np.empty(0)
    rows, columns = (
        slice(cells.min() * stride, min((cells.max() + 1) * stride + 1, count))
        for cells, count in zip(touched, nodes.z.shape, strict=True)
    )
    return (rows, columns), _refined(_refined(coarse, columns, stride, axis=2), rows, stride, axis=1)


def _refined(coarse: Floats, wanted: slice, stride: int, axis: int) -> Floats:
    steps = np.arange(wanted.start, wanted.stop) / stride
    before = np.minimum(steps.astype(int), coarse.shape[axis] - 2)
    fractions = (steps - before).reshape(-1, *[1] * (coarse.ndim - 1 - axis))
    return np.asarray(coarse.take(before, axis) + np.diff(coarse, axis=axis).take(before, axis) * fractions)


def _window(tile: ElevationTile, pixels: Floats, border_px: int) -> tuple[slice, slice]:
    rows, columns = (
        slice(
            min(max(math.floor(np.nanmin(along)) - border_px, 0), count - 1),
            max(min(math.ceil(np.nanmax(along)) + border_px + 1, count), 1),
        )
        for along, count in zip(pixels, tile.shape, strict=True)
    )
    return rows, columns


def _bilinear(tile: ElevationTile, pixels: Floats) -> _Share:
    rows, columns = _window(tile, pixels, 0)
    heights = np.pad(tile.read(rows, columns), 1, constant_values=np.nan)
    pixels = pixels - np.reshape([rows.start - 1, columns.start - 1], (2, 1, 1))
    weighted = map_coordinates(heights, pixels, order=1, cval=np.nan)
    weight = np.ones_like(weighted)
    is_known = ~np.isnan(weighted)
    at_edge = ~is_known
    edge_pixels, is_land = pixels[:, at_edge], (~np.isnan(heights)).astype(np.float32)
    weighted[at_edge] = map_coordinates(np.nan_to_num(heights), edge_pixels, order=1)
    weight[at_edge] = map_coordinates(is_land, edge_pixels, order=1)
    is_known[at_edge] = map_coordinates(is_land, edge_pixels, order=0) > 0
    return _Share(weighted, weight, is_known)


def _highest(tile: ElevationTile, pixels: Floats, steps_px: Floats) -> _Share:
    """For nodes farther apart than pixels: each takes the highest pixel around it, so no peak or wall is lost."""
    block_px = max(int(steps_px.min() / 3), 1)
    rows, columns = _window(tile, pixels, math.ceil(steps_px.max()))
    heights = _highest_of_blocks(tile, rows, columns, block_px)
    blocks = (pixels - np.reshape([rows.start, columns.start], (2, 1, 1)) + 0.5) / block_px - 0.5
    # Half a step along each axis of `map`, which may be turned against the tile's.
    diagonal = np.abs(blocks[:, 1, 0] - blocks[:, 0, 0]) + np.abs(blocks[:, 0, 1] - blocks[:, 0, 0])
    half_widths = np.floor(np.fmax(diagonal, steps_px / block_px) / 2 + 0.5).astype(int)
    around = maximum_filter(np.nan_to_num(heights, nan=-np.inf), 2 * half_widths + 1, mode="nearest")
    highest = map_coordinates(around, blocks, order=0, mode="nearest")
    is_known = tile.holds(np.moveaxis(pixels, 0, -1)) & np.isfinite(highest)
    return _Share(np.where(is_known, highest, 0), is_known.astype(np.float32), is_known)


def _highest_of_blocks(tile: ElevationTile, rows: slice, columns: slice, block_px: int) -> Floats:
    """Read in strips, as a survey's window may not fit into memory."""
    width_px = columns.stop - columns.start
    strip_px = block_px * max(_MOST_PIXELS_AT_ONCE // (width_px * block_px), 1)
    strips = []
    for top in range(rows.start, rows.stop, strip_px):
        strip = tile.read(slice(top, min(top + strip_px, rows.stop)), columns)
        for axis in (0, 1) if block_px > 1 else ():
            strip = np.fmax.reduceat(strip, np.arange(0, strip.shape[axis], block_px), axis=axis)
        strips.append(strip)
    return np.vstack(strips)
