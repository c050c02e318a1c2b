"""Generated crowds."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.joined_crowd import JoinedCrowd, Member
from uav_placement.files.geodata.people.user_settings import GeneratedUsers, UserSettings
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.users import DEMAND_PER_PERSON_MBPS, Crowd, StillCrowd, Users

_MOST_DRAWS = 2000
_MOST_PAST_WALKS = 16


def whole_crowd(sources: Sequence[UserSettings], recorded: Crowd | None, airspace: Airspace, seed: int) -> Crowd | None:
    """The users of the files, and those that this seed generates outdoors."""
    generated = [(index, source.generate, source) for index, source in enumerate(sources) if source.generate]
    if not generated:
        return recorded
    area, buildings = airspace.area, airspace.ground.buildings
    outdoors = area.difference(shapely.union_all([each.footprint for each in buildings])) if buildings else area
    shapely.prepare(outdoors)
    members = [Member(recorded, "")] if recorded else []
    for nth, (index, settings, source) in enumerate(generated):
        crowd = generate_crowd(settings, outdoors, seed, source.priority, nth, source.demand_per_person_mbps)
        members.append(Member(crowd, f"{index + 1}:"))
    return JoinedCrowd(members) if len(members) > 1 else members[0].crowd


def generate_crowd(
    settings: GeneratedUsers,
    area: BaseGeometry,
    seed: int = 0,
    priority: float = 1.0,
    nth: int = 0,
    demand_mbps: float = DEMAND_PER_PERSON_MBPS,
) -> Crowd:
    """A mission's `nth` crowd in `area`. `settings.seed` takes the place of `seed` when it is given."""
    # The second word keeps the crowd independent of an optimizer that has the same seed, and of the other crowds.
    entropy = (seed if settings.seed is None else settings.seed, 1 + nth)
    rng = np.random.default_rng(entropy)
    centres = _draw(area, settings.clusters, rng) if settings.layout == "clustered" else None
    homes = None if centres is None else centres[rng.integers(len(centres), size=settings.count)]
    xy = _draw(area, settings.count, rng, homes, settings.cluster_spread_m)
    demands = rng.choice(settings.demands_mbps, settings.count) if settings.demands_mbps else demand_mbps
    ids = [str(row + 1) for row in range(settings.count)]
    users = Users.at_points(xy, demand_mbps=demands, ids=ids, priority=priority)
    if settings.mobility == "static" or settings.count == 0:
        return StillCrowd(users)
    return RandomWaypoint(users, settings, area, rng)


class RandomWaypoint:
    """Each user walks straight to a random point of the area, pauses, and picks the next."""

    def __init__(self, users: Users, settings: GeneratedUsers, area: BaseGeometry, rng: np.random.Generator) -> None:
        self._users, self._settings, self._area, self._first_rng = users, settings, area, rng
        self._shown, self._from_s, self._until_s = users, 0.0, 0.0
        self._start_over()

    def _start_over(self) -> None:
        # Walk k runs from point k to point k + 1. All users draw it together, so `at` may be asked in any order.
        self._rng, self._points = deepcopy(self._first_rng), self._users.xy[None]
        self._leaves_s = np.zeros((1, len(self._users)))
        self._arrives_s = np.empty((0, len(self._users)))

    def at(self, time_s: float) -> Users:
        time_s = max(time_s, 0.0)
        if not self._from_s <= time_s < self._until_s:
            self._find_walks(time_s)
        left_s, takes_s, start, way = self._walks
        xy = start + np.minimum((time_s - left_s) / takes_s, 1.0)[:, None] * way
        if xy.tobytes() != self._shown.xy.tobytes():
            self._shown = replace(self._users, xy=xy)
        return self._shown

    def _find_walks(self, time_s: float) -> None:
        """Each user's present one, and the time within which nobody begins another."""
        if time_s < self._leaves_s[0].max():
            self._start_over()
        while self._leaves_s[-1].min() <= time_s:
            self._draw_next_walks()
        everyone = np.arange(len(self._users))
        walk = (self._leaves_s <= time_s).sum(axis=0) - 1
        left_s, arrives_s = self._leaves_s[walk, everyone], self._arrives_s[walk, everyone]
        start, end = self._points[walk, everyone], self._points[walk + 1, everyone]
        self._walks = left_s, np.maximum(arrives_s - left_s, 1e-9), start, end - start
        self._from_s, self._until_s = float(left_s.max()), float(self._leaves_s[walk + 1, everyone].min())
        if (past := walk.min() - _MOST_PAST_WALKS) > 0:  # forgotten, so that a long flight gets no slower
            self._points, self._leaves_s = self._points[past:], self._leaves_s[past:]
            self._arrives_s = self._arrives_s[past:]

    def _draw_next_walks(self) -> None:
        count, settings = len(self._users), self._settings
        goals = _draw(self._area, count, self._rng)
        speed_m_s = self._rng.uniform(min(settings.speed_m_s), max(settings.speed_m_s), count)
        arrives_s = self._leaves_s[-1] + np.linalg.norm(goals - self._points[-1], axis=1) / speed_m_s
        self._points = np.concatenate([self._points, goals[None]])
        self._arrives_s = np.vstack([self._arrives_s, arrives_s])
        pause_s = self._rng.uniform(min(settings.pause_s), max(settings.pause_s), count)
        self._leaves_s = np.vstack([self._leaves_s, arrives_s + pause_s])


def _draw(
    area: BaseGeometry, count: int, rng: np.random.Generator, around: Floats | None = None, spread_m: float = 0.0
) -> Floats:
    """Points inside the area: uniform, or normal `around` one centre each."""
    points, missing = np.empty((count, 2)), np.arange(count)
    for _ in range(_MOST_DRAWS):
        if around is None:
            points[missing] = rng.uniform(area.bounds[:2], area.bounds[2:], (len(missing), 2))
        else:
            points[missing] = rng.normal(around[missing], spread_m)
        missing = missing[~shapely.intersects_xy(area, *points[missing].T)]
        if len(missing) == 0:
            return points
    raise InputError(
        "the area is too thin, or cluster_spread_m too wide, to draw users inside it", key="users.generate"
    )
