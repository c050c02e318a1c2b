"""Squares that between them hold every allowed place. What is true of all of a square is true of any UAV in it."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.site.airspace import Airspace

SLACK_M = 1e-3  # added to each square on all sides; more than rounding and the evaluator's tolerances can take away
QUARTERS = np.array([(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)])


@dataclass(frozen=True, eq=False)
class Squares:
    centres: Floats
    halves_m: Floats  # of each one's side

    @classmethod
    def over(cls, airspace: Airspace, about: int) -> "Squares":
        """A grid of about this many, less those without allowed ground."""
        low, high = (corner[:2] for corner in airspace.bounds)
        side_m = max(math.sqrt(np.prod(high - low) / about), (high - low).max() / about, SLACK_M)
        shape = np.maximum(np.ceil((high - low) / side_m), 1).astype(int)
        centres = low + (np.indices(tuple(shape)).reshape(2, -1).T + 0.5) * side_m
        return cls(centres, np.full(len(centres), side_m / 2))._allowed(airspace)

    def __len__(self) -> int:
        return len(self.centres)

    def subset(self, which: Ints | Bools) -> "Squares":
        return Squares(self.centres[which], self.halves_m[which])

    def joined(self, more: "Squares") -> "Squares":
        return Squares(np.vstack([self.centres, more.centres]), np.r_[self.halves_m, more.halves_m])

    def split(self, which: Ints, airspace: Airspace) -> "Squares":
        """With quarters in place of these."""
        halves_m = self.halves_m[which] / 2
        centres = self.centres[which, None] + QUARTERS * halves_m[:, None, None]
        quarters = Squares(centres.reshape(-1, 2), np.repeat(halves_m, len(QUARTERS)))
        return self.subset(np.delete(np.arange(len(self)), which)).joined(quarters._allowed(airspace))

    def within(self, distance_m: float, others: "Squares") -> Bools:
        """For each of these and each of the others, whether some two of their points are that close."""
        halves_m = self.halves_m[:, None] + (others.halves_m + 2 * SLACK_M)
        gaps_m2 = np.zeros(halves_m.shape)
        for ours, theirs in zip(self.centres.T, others.centres.T, strict=True):
            gaps_m = np.abs(ours[:, None] - theirs)
            gaps_m -= halves_m
            gaps_m2 += np.square(np.maximum(gaps_m, 0, out=gaps_m), out=gaps_m)
        return gaps_m2 <= distance_m**2

    def hull(self) -> "Squares":
        """One square round them all."""
        low = (self.centres - self.halves_m[:, None]).min(axis=0)
        high = (self.centres + self.halves_m[:, None]).max(axis=0)
        return Squares((low + high)[None] / 2, (high - low).max(keepdims=True) / 2)

    def touch(self, airspace: Airspace) -> Bools:
        """Whether each has allowed ground."""
        halves_m = self.halves_m[:, None] + SLACK_M
        boxes = shapely.box(*(self.centres - halves_m).T, *(self.centres + halves_m).T)
        return np.asarray(shapely.intersects(airspace.free, boxes))

    def _allowed(self, airspace: Airspace) -> "Squares":
        return self.subset(self.touch(airspace))


def points(xy: Floats) -> Squares:
    return Squares(xy, np.zeros(len(xy)))
