"""Where the vehicles will be over the next minute or two, if they are given certain stations."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.fleet.routing import CLIMB_M_S, SINK_M_S
from uav_placement.fleet.state import VehicleState
from uav_placement.model.arrays import Floats, Ints, Point3

_RAMPS_S, _RAMPS_M = 5.2, 50.0  # what speeding up and braking add to a hop that is at least this long
_THERE_M = 4.0
_FARTHEST_FOLLOWED_S = 45.0


@dataclass(frozen=True, eq=False)
class Motion:
    """One row for each station. Its vehicle finishes its present route, and then flies straight."""

    positions: Floats
    ends: Floats
    speeds_m_s: Floats

    @classmethod
    def of(
        cls,
        stations: Sequence[Point3],
        holders: Sequence[VehicleState | None],
        speeds_m_s: ArrayLike,
        relaying: Collection[str],
    ) -> "Motion":
        """A vehicle that is yet to come from afar counts as there, so that the others leave its users to it.

        Not so those that are `relaying`: they cannot start until the plan gives their links to another.
        """
        speeds_m_s = np.asarray(speeds_m_s, dtype=float)
        present_leg = partial(_present_leg, relaying=relaying)
        legs = np.reshape(list(map(present_leg, stations, holders, speeds_m_s)), (-1, 2, 3))
        return cls(legs[:, 0], legs[:, 1], speeds_m_s)

    def subset(self, rows: Ints) -> "Motion":
        return Motion(self.positions[rows], self.ends[rows], self.speeds_m_s[rows])

    def with_newcomers(self, stations: Floats) -> "Motion":
        speeds_m_s = np.append(self.speeds_m_s, [self.speeds_m_s.mean()] * len(stations))
        return Motion(np.vstack([self.positions, stations]), np.vstack([self.ends, stations]), speeds_m_s)

    def arrivals_s(self, uavs: int | Ints, goals: Floats) -> Floats:
        return self._busy_s(uavs) + _hop_s(self.ends[uavs], goals, self.speeds_m_s[uavs])

    def tracks(self, uavs: int | Ints, goals: Floats, times_s: Floats, waits_s: ArrayLike = 0.0) -> Floats:
        """Of shape (goals, times, 3), for one vehicle and several goals, or for a vehicle to each goal."""
        positions, ends, busy_s = self.positions[uavs], self.ends[uavs], self._busy_s(uavs)
        finished = _share(times_s, 0.0, busy_s)
        flown = _share(times_s, np.maximum(busy_s, waits_s), _hop_s(ends, goals, self.speeds_m_s[uavs]))
        first_leg, second_leg = (ends - positions)[..., None, :], (goals - ends)[..., None, :]
        return np.asarray(positions[..., None, :] + finished * first_leg + flown * second_leg)

    def _busy_s(self, uavs: int | Ints) -> Floats:
        return _hop_s(self.positions[uavs], self.ends[uavs], self.speeds_m_s[uavs], _RAMPS_S / 2)


def _present_leg(
    station: Point3, holder: VehicleState | None, speed_m_s: float, relaying: Collection[str]
) -> tuple[Point3, Point3]:
    if holder is None or holder.position is None or not holder.airborne:
        return station, station
    end = (holder.position, *holder.waypoints)[-1]
    away_m = math.dist(holder.position, end) + math.dist(end, station)
    comes_from_afar = away_m > _FARTHEST_FOLLOWED_S * speed_m_s and holder.name not in relaying
    if away_m <= _THERE_M or comes_from_afar:
        return station, station
    return holder.position, end


def _hop_s(starts: Floats, goals: Floats, speeds_m_s: ArrayLike, ramps_s: float = _RAMPS_S) -> Floats:
    east_m, north_m, up_m = np.moveaxis(goals - starts, -1, 0)
    across_m = np.hypot(east_m, north_m)
    cruise_s = np.maximum(across_m / speeds_m_s, np.maximum(up_m / CLIMB_M_S, -up_m / SINK_M_S))
    return np.asarray(cruise_s + ramps_s * np.sqrt(np.minimum((across_m + abs(up_m)) / _RAMPS_M, 1.0)))


def _share(times_s: Floats, begins_s: ArrayLike, takes_s: Floats) -> Floats:
    """How much of each leg is flown at each time, with an axis added for x, y, z."""
    elapsed_s = times_s - np.expand_dims(begins_s, -1)
    return np.asarray((elapsed_s / np.maximum(takes_s, 1e-9)[..., None]).clip(0, 1)[..., None])
