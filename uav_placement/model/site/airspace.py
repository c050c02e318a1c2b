"""Where UAVs may be: an area, less its no-fly zones, between a floor and a ceiling."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import compress

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.site.ground import FLAT, Ground
from uav_placement.model.site.heights import Heights
from uav_placement.model.site.steps import Step, ceiling_all_over, joined
from uav_placement.model.site.volumes import ALWAYS, Volume

_INSIDE_M = 0.01
_ROUNDING_M = 1e-6
_SAMPLES_ACROSS, _AROUND_THE_AREA_M = 24, 200.0
_MOST_TIMES_KEPT = 8


@dataclass(frozen=True)
class Airspace:
    area: BaseGeometry
    no_fly: tuple[Volume, ...] = ()  # those in force
    heights: Heights = Heights()
    legal_ceiling_m: float = 120.0
    timed: tuple[Volume, ...] = ()  # all that have hours, in force or not
    least_room_m: float = 12.0  # to fly under or over a volume: the height margin from the floor and from the ceiling
    passable: tuple[Volume, ...] = ()  # those of `no_fly` that `heights` keeps the UAVs out of
    heights_before: Heights | None = None  # without those

    @property
    def ground(self) -> Ground:
        return self.heights.ground

    @property
    def stated_heights(self) -> Heights:
        """The mission's own floor and ceiling, which no volume has changed."""
        return self.heights_before or self.heights

    @cached_property
    def closed_volumes(self) -> tuple[Volume, ...]:
        """Those that leave no room to fly over or under them."""
        passable = set(self.passable)
        return tuple(volume for volume in self.no_fly if not (passable and volume in passable))

    @cached_property
    def closed_shapes(self) -> tuple[BaseGeometry, ...]:
        return tuple(volume.shape for volume in self.closed_volumes)

    @cached_property
    def layers(self) -> tuple[Volume, ...]:
        """Those that are flown under, although a vehicle could be over them."""
        stated = self.stated_heights
        low = (each for each in self.passable if each.ceiling_m < max(stated.ceiling_m, stated.highest_z))
        return tuple(each for each in low if _way_past(each, stated, self.area, self.least_room_m) == "under")

    def from_above(self, layers: tuple[Volume, ...]) -> "Airspace":
        """With these reaching down to the ground, for a vehicle that is over them."""
        return _from_above(self, layers)

    def with_volumes(self, volumes: Iterable[Volume]) -> "Airspace":
        """With these in force too. The heights stay the same object unless a volume can be flown under or over."""
        added, stated = tuple(volumes), self.stated_heights
        with_hours = [volume for volume in added if volume.windows != ALWAYS]
        timed = tuple(dict.fromkeys((*self.timed, *with_hours))) if with_hours else self.timed
        airspace = replace(self, no_fly=(*self.no_fly, *added), timed=timed)
        bounded = (volume for volume in added if volume.floor_m > -math.inf or volume.ceiling_m < math.inf)
        if not (passable := [each for each in bounded if _way_past(each, stated, self.area, self.least_room_m)]):
            return airspace
        every = (*self.passable, *passable)
        heights = _with_steps(every, stated, self.area, self.least_room_m)
        return replace(airspace, passable=every, heights=heights, heights_before=stated)

    def during(self, from_s: float, until_s: float) -> "Airspace":
        """With those timed volumes in force that are active at any moment between the two. It may be this one."""
        return self._with_timed(tuple(volume.is_active(from_s, until_s) for volume in self.timed))

    @property
    def lasting(self) -> "Airspace":
        """With none of the volumes that have hours."""
        return self._with_timed((False,) * len(self.timed))

    def volume_at(self, point: Sequence[float]) -> Volume | None:
        """A volume in force that x, y, z is inside."""
        rows = np.flatnonzero(shapely.contains_xy([volume.shape for volume in self.no_fly], *point[:2]))
        return next((self.no_fly[row] for row in rows if self.no_fly[row].holds(point, self.ground)), None)

    @cached_property
    def free(self) -> BaseGeometry:
        """The ground over which flight is allowed, edges included."""
        zones = [zone for zone in (*self.closed_shapes, self.heights.closed) if not zone.is_empty]
        free = self.area.difference(shapely.union_all(zones)) if zones else self.area
        shapely.prepare(free)
        return free

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest corner, as x, y, z."""
        return self._corners(self.heights.lowest_z, self.heights.highest_z)

    @cached_property
    def bounds_agl(self) -> tuple[Floats, Floats]:
        """The same as x, y and height above the ground."""
        return self._corners(self.heights.floor_m, self.heights.ceiling_m)

    @cached_property
    def is_box(self) -> bool:
        return bool(self.free.equals(self.free.envelope))

    def contains_xy(self, points: ArrayLike) -> Bools:
        """Whether each point, of shape (..., 2 or 3), is over allowed ground."""
        xy = np.asarray(points, dtype=float)[..., :2]
        if self.is_box:
            low, high = self.bounds
            return np.asarray(((xy >= low[:2]) & (xy <= high[:2])).all(axis=-1))
        return np.asarray(shapely.intersects_xy(self.free, xy[..., 0], xy[..., 1]))

    def contains(self, points: ArrayLike) -> Bools:
        """The same for points of shape (..., 3), which must also be between the floor and the ceiling."""
        xyz = np.asarray(points, dtype=float)
        return np.asarray(self.contains_xy(xyz) & (np.abs(self.heights.clip(xyz) - xyz)[..., 2] <= _ROUNDING_M))

    def allows_leg(self, start: Sequence[float], end: Sequence[float]) -> bool:
        """Whether the straight line between two points stays over allowed ground."""
        if tuple(start[:2]) == tuple(end[:2]):
            return bool(self.contains_xy(start))
        return bool(self.free.covers(shapely.LineString([start[:2], end[:2]])))

    def nearest_xy(self, points: ArrayLike) -> Floats:
        """A copy of the points, of shape (..., 2 or 3), with those outside moved just inside."""
        moved = np.array(points, dtype=float)
        if self.is_box:
            low, high = self.bounds
            moved[..., :2] = moved[..., :2].clip(low[:2], high[:2])
            return moved
        outside = ~self.contains_xy(moved)
        if outside.any():
            lines = shapely.shortest_line(self._interior, shapely.points(moved[outside][:, :2]))
            moved[outside, :2] = shapely.get_coordinates(lines)[::2]
        return moved

    def nearest(self, points: ArrayLike) -> Floats:
        """The same for rows of x, y, z, which are also brought between the floor and the ceiling."""
        return self.heights.clip(self.nearest_xy(points))

    def shrunk(self, margin_m: float, height_margin_m: float = 0.0) -> "Airspace":
        """The airspace that keeps these margins from every limit. Its `free` may be empty."""
        heights = self.heights.inset(margin_m, height_margin_m)
        area = self.free.buffer(-margin_m, join_style="mitre")
        if not heights.closed.is_empty:
            area = area.difference(heights.closed.buffer(_INSIDE_M, join_style="mitre"))
        return Airspace(area, (), heights, self.legal_ceiling_m)

    def flattened(self) -> "Airspace":
        """The same outline, with a level floor and ceiling over flat ground."""
        return Airspace(self.free, (), replace(self.heights, ground=FLAT, floors=(), ceilings=()), self.legal_ceiling_m)

    def _with_timed(self, are_active: tuple[bool, ...]) -> "Airspace":
        known = self._by_time
        if (found := known.pop(are_active, None)) is None:
            lasting = [volume for volume in self.no_fly if volume.windows == ALWAYS]
            found = _with_only(self, [*lasting, *compress(self.timed, are_active)])
        if len(known) >= _MOST_TIMES_KEPT:
            del known[next(iter(known))]
        known[are_active] = found
        return found

    @cached_property
    def _by_time(self) -> dict[tuple[bool, ...], "Airspace"]:
        """By which of `timed` are in force, so that the same ones give the same object."""
        in_force = set(self.no_fly) if self.timed else ()
        return {tuple(volume in in_force for volume in self.timed): self}

    def _corners(self, bottom: float, top: float) -> tuple[Floats, Floats]:
        west, south, east, north = self.free.bounds
        return np.array([west, south, bottom]), np.array([east, north, top])

    @cached_property
    def _interior(self) -> BaseGeometry:
        # Rounding can leave a point that was projected onto a slanted edge on its wrong side.
        return self.free.buffer(-_INSIDE_M, join_style="mitre")


def _with_only(airspace: Airspace, volumes: Iterable[Volume]) -> Airspace:
    empty = replace(airspace, no_fly=(), passable=(), heights=airspace.stated_heights, heights_before=None)
    return empty.with_volumes(volumes)


@lru_cache(maxsize=8)
def _from_above(airspace: Airspace, layers: tuple[Volume, ...]) -> Airspace:
    volumes = (each._replace(floor_m=-math.inf) if each in layers else each for each in airspace.no_fly)
    return _with_only(airspace, volumes)


@lru_cache(maxsize=4096)
def _way_past(volume: Volume, heights: Heights, area: BaseGeometry, room_m: float) -> str:
    """Either "under", "over" or nothing. `Heights` closes the parts where the ground leaves no room."""
    shape = volume.shape.intersection(area)
    shape = volume.shape if shape.is_empty else shape
    xy = np.stack(np.meshgrid(*np.linspace(shape.bounds[:2], shape.bounds[2:], _SAMPLES_ACROSS).T), axis=-1)
    xy = np.vstack([xy[shapely.intersects_xy(shape, xy[..., 0], xy[..., 1])], shapely.get_coordinates(shape)])
    floor_z, ceiling_z = heights.floor_z(xy), heights.ceiling_z(xy)
    bottom_z, top_z = volume.span_z(xy, heights.ground)
    under = np.count_nonzero(bottom_z >= np.minimum(floor_z + room_m, ceiling_z) - _ROUNDING_M)
    over = np.count_nonzero(top_z <= np.maximum(ceiling_z - room_m, floor_z) + _ROUNDING_M)
    return "over" if over > under else "under" if under else ""


@lru_cache(maxsize=8)
def _with_steps(volumes: tuple[Volume, ...], heights: Heights, area: BaseGeometry, room_m: float) -> Heights:
    floors, ceilings, ground = list[Step](), list[Step](), heights.ground
    near = area.envelope.buffer(_AROUND_THE_AREA_M, join_style="mitre")
    for volume in (volume for volume in volumes if volume.shape.intersects(area)):
        shape = volume.shape.intersection(near)
        if _way_past(volume, heights, area, room_m) == "under":
            ceilings.append(Step(shape, volume.floor_m, volume.floor_is_agl or ground.is_flat))
        elif volume.ceiling_m > (0.0 if volume.ceiling_is_agl else ground.bare.lowest):
            floors.append(Step(shape, volume.ceiling_m, volume.ceiling_is_agl))
    ceilings = joined(ceilings)
    ceiling_m = min(ceiling_all_over(area, ceilings), heights.ceiling_m)
    binding = [step for step in ceilings if step.height_m < (ceiling_m if step.is_agl else heights.highest_z)]
    stepped = replace(
        heights, ceiling_m=ceiling_m, floors=(*heights.floors, *joined(floors)), ceilings=(*heights.ceilings, *binding)
    )
    return heights if stepped == heights else stepped
