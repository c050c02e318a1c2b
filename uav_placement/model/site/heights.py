"""The floor and the ceiling over the ground. Nothing else turns a height limit into z."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from uav_placement.model.arrays import Bools, Floats, Point3
from uav_placement.model.site.grid import Grid
from uav_placement.model.site.ground import FLAT, Ground

_CELL_AMONG_BUILDINGS_M = 2.0
_MOST_NODES = 4_000_000


class Profile(NamedTuple):
    """A straight leg in short steps, both ends included."""

    points: Floats
    floor_z: Floats
    ceiling_z: Floats

    @property
    def below_m(self) -> Floats:
        return np.asarray(self.floor_z - self.points[:, 2])

    @property
    def above_m(self) -> Floats:
        return np.asarray(self.points[:, 2] - self.ceiling_z)


@dataclass(frozen=True)
class Heights:
    """Points have shape (..., 2 or 3)."""

    floor_m: float = 20.0  # above the surface, roofs included
    ceiling_m: float = 120.0  # above the bare ground
    ground: Ground = FLAT
    clearance_m: float = 10.0  # to the side of a wall or a slope
    drift_m: float = 0.0  # the limits hold this far to each side too
    given_limits: tuple[Grid, Grid] | None = None  # a floor and a ceiling in place of those that follow from the rest

    @property
    def span_m(self) -> tuple[float, float]:
        return self.floor_m, self.ceiling_m

    def floor_z(self, points: ArrayLike) -> Floats:
        return self._floor.at(points)

    def ceiling_z(self, points: ArrayLike) -> Floats:
        return self._ceiling.at(points)

    def floor_at(self, point: Sequence[float]) -> float:
        return self._floor.at_point(point)

    def ceiling_at(self, point: Sequence[float]) -> float:
        return self._ceiling.at_point(point)

    @property
    def lowest_z(self) -> float:
        return self._floor.lowest

    @property
    def highest_z(self) -> float:
        return self._ceiling.highest

    def clip(self, points: ArrayLike) -> Floats:
        """A copy of the points, moved straight up or down to within the limits. Where they cross, the floor wins."""
        moved = np.array(points, dtype=float)
        if self.ground.is_flat:
            moved[..., 2] = moved[..., 2].clip(self.lowest_z, self.highest_z)
        else:
            moved[..., 2] = np.maximum(np.minimum(moved[..., 2], self.ceiling_z(moved)), self.floor_z(moved))
        return moved

    def clipped(self, point: Point3) -> Point3:
        return point[0], point[1], max(min(point[2], self.ceiling_at(point)), self.floor_at(point))

    def place(self, xy: ArrayLike, height_agl_m: ArrayLike) -> Floats:
        """Points over `xy`, as near to that height above the bare ground as the limits allow."""
        xy = np.asarray(xy, dtype=float)[..., :2]
        z = np.add(self.ground.bare_z(xy), height_agl_m)
        return self.clip(np.concatenate([xy, z[..., None]], axis=-1))

    def placed(self, point: Sequence[float], height_agl_m: float) -> Point3:
        return self.clipped((point[0], point[1], self.ground.bare.at_point(point) + height_agl_m))

    def height_at(self, point: Point3) -> float:
        """Above the bare ground."""
        return point[2] - self.ground.bare.at_point(point)

    def profile(self, start: Point3, end: Point3) -> Profile:
        is_level = self._floor.is_level and self._ceiling.is_level
        steps = 1 if is_level else max(math.ceil(2 * math.dist(start[:2], end[:2]) / self._floor.cell_m), 1)
        points = np.linspace(start, end, steps + 1)
        return Profile(points, self.floor_z(points), self.ceiling_z(points))

    def highest_floor_z(self, region: BaseGeometry) -> float:
        floor = self._floor
        if floor.is_level:
            return floor.highest
        nodes = floor.nodes
        is_inside = shapely.intersects_xy(region.buffer(floor.cell_m), nodes[..., 0], nodes[..., 1])
        return float(floor.z[is_inside].max(initial=floor.lowest))

    @cached_property
    def closed(self) -> BaseGeometry:
        """Where a building or a cliff leaves no room between the floor and the ceiling."""
        if self.ground.is_flat:
            return shapely.Polygon()
        return _around_nodes(self._floor, self._floor.z > self._ceiling.z)

    @lru_cache(maxsize=8)  # noqa: B019 (a process has one mission, and the grids are slow to make)
    def inset(self, drift_m: float, height_m: float) -> "Heights":
        """The limits for a vehicle that may stray this far sideways, and up or down."""
        height_m = min(height_m, (self.ceiling_m - self.floor_m) / 2)
        return replace(
            self,
            floor_m=self.floor_m + height_m,
            ceiling_m=self.ceiling_m - height_m,
            clearance_m=self.clearance_m + height_m,
            drift_m=self.drift_m + drift_m,
        )

    @lru_cache(maxsize=8)  # noqa: B019 (as for `inset`)
    def eased_inset(self, drift_m: float, height_m: float) -> "Heights":
        """As `inset`, but where only the sideways margins leave no room, the floor does without them.

        No route leads through such a place, but one may begin or end there.
        """
        inset = self.inset(drift_m, height_m)
        if inset.closed.is_empty:
            return inset
        floor, ceiling = inset._floor, inset._ceiling
        eased_z = self.floor_z(floor.nodes) + inset.floor_m - self.floor_m
        is_eased = (floor.z > ceiling.z) & (eased_z <= ceiling.z)
        return replace(inset, given_limits=(floor.with_z(np.where(is_eased, eased_z, floor.z)), ceiling))

    @cached_property
    def _floor(self) -> Grid:
        ground = self.ground
        if self.given_limits:
            return self.given_limits[0]
        if ground.is_flat:
            return Grid.level(self.floor_m)
        beside_m = self.drift_m + self.clearance_m
        over_m = min(self.clearance_m, self.floor_m)
        bare = self._on_common_nodes(ground.bare)
        # A cliff may stand anywhere within a cell of the map, which shows it as a slope.
        slopes = self._on_common_nodes(ground.bare.highest_within(beside_m + ground.map_cell_m / 2))
        floors = [bare.highest_within(self.drift_m).z + self.floor_m, slopes.z + over_m]
        if ground.buildings:
            roofs = ground.roofs_on(bare, errs_large=True)
            floors += [roofs.highest_within(self.drift_m).z + self.floor_m, roofs.highest_within(beside_m).z + over_m]
        return bare.with_z(np.maximum.reduce(floors))

    @cached_property
    def _ceiling(self) -> Grid:
        if self.given_limits:
            return self.given_limits[1]
        if self.ground.is_flat:
            return Grid.level(self.ceiling_m)
        low = self._on_common_nodes(_under_hollows(self.ground.bare))
        low = low.lowest_within(self.drift_m) if self.drift_m else low
        return low.with_z(low.z.astype(float) + self.ceiling_m)

    def _on_common_nodes(self, grid: Grid) -> Grid:
        """The terrain's own nodes, or finer ones among buildings."""
        ground = self.ground
        if not ground.buildings:
            return grid
        border_m = self.drift_m + self.clearance_m
        bounds = ground.bare.bounds if ground.map_cell_m else ground.built_bounds
        west, south, east, north = np.add(bounds, (-border_m, -border_m, border_m, border_m)).tolist()
        cell_m = max(_CELL_AMONG_BUILDINGS_M, math.sqrt((east - west) * (north - south) / _MOST_NODES))
        edge_m = 4 * cell_m  # so that the outermost nodes are clear of every building
        nodes = Grid.covering((west - edge_m, south - edge_m, east + edge_m, north + edge_m), cell_m)
        return nodes.with_z(grid.at(nodes.nodes))


def _under_hollows(grid: Grid) -> Grid:
    """Lowered by as much as the bottom of a hollow can lie under the line between two nodes."""
    padded = np.pad(grid.z, 1, mode="edge")
    along_rows, along_columns = np.diff(padded[1:-1], 2, axis=1), np.diff(padded[:, 1:-1], 2, axis=0)
    depths = grid.with_z((along_rows.clip(0) + along_columns.clip(0)) / 2)
    return grid.with_z(grid.z - depths.highest_within(0.0).z)


def _around_nodes(grid: Grid, is_chosen: Bools) -> BaseGeometry:
    """A shape with few corners that holds every cell with a chosen node."""
    east, north = grid.axes
    rows, changes = np.nonzero(np.diff(is_chosen, axis=1, prepend=False, append=False))
    if len(rows) == 0:
        return shapely.Polygon()
    y, first_x, last_x = north[rows[::2]], east[changes[::2]], east[changes[1::2] - 1]
    reach_m = 2 * grid.cell_m  # one cell, and as much again for `simplify` to take away
    runs = shapely.box(first_x - reach_m, y - reach_m, last_x + reach_m, y + reach_m)
    return shapely.union_all(runs).simplify(grid.cell_m)
