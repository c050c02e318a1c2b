"""Keeps the users and the stations in Gazebo's world where the topics say that they are."""

import math
import subprocess
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.site.ground import Ground
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.user_topics import UserTopics
from uav_placement.sim.processes import applied
from uav_placement.sim.sitl import gazebo
from uav_placement.sim.sitl.gazebo_view import first_view, shown_users
from uav_placement.sim.sitl.gazebo_world import STATIONS_MODEL, USERS_MODEL, scenery_sdf, station_marks, user_marks

_PERIOD_S = 2.0
_REPAIR_PERIOD_S = 60.0  # a call may be lost, and a node that restarts does not know what is drawn


@dataclass
class _Drawing:
    """One model. It takes two names in turn, so that the new one is there before the old one goes."""

    name: str
    marks: Callable[[Floats, Ground, float], Iterator[str]]
    worth_redrawing_m: float
    points: Floats = field(default_factory=lambda: np.empty(0))
    drawn_at: float = -math.inf

    @property
    def next_name(self) -> str:
        return self.name[:-1] if self.name.endswith("_") else f"{self.name}_"

    def shows(self, points: Floats) -> bool:
        if self.points.shape != points.shape or time.monotonic() - self.drawn_at > _REPAIR_PERIOD_S:
            return False
        return bool(np.abs(points - self.points).max(initial=0.0) < self.worth_redrawing_m)


class GazeboUsers(GroundNode):
    """Models are replaced through `gz service`, one call at a time."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("gazebo_users", **node_arguments)
        self._world, self._mark_m = gazebo.world_name(self.get_namespace()), first_view(self.mission).mark_m
        self._users, self._has_heard_users = UserTopics(self), False
        self._crowd, self._stations = (
            _Drawing(USERS_MODEL, user_marks, 5.0),
            _Drawing(STATIONS_MODEL, station_marks, 1.0),
        )
        self._commands: deque[list[str]] = deque()
        self._call: subprocess.Popen[bytes] | None = None
        self.every(_PERIOD_S, self._redraw)
        self.every(0.2, self._advance_calls)

    def close(self) -> None:
        if self._call:
            self._call.kill()

    def _redraw(self) -> None:
        users, fresh = self._users.read(self.mission_time_s())
        self._has_heard_users |= fresh or len(users) > 0
        if not self.has_begun or self._commands:
            return
        self._draw(self._stations, np.array(list(self.planner_status.stations.values())).reshape(-1, 3))
        if self._has_heard_users:
            self._draw(self._crowd, shown_users(users.xy))

    def _draw(self, drawing: _Drawing, points: Floats) -> None:
        if drawing.shows(points):
            return
        marks = drawing.marks(points, self.mission.airspace.ground, self._mark_m)
        model = scenery_sdf(drawing.next_name, marks).replace("\n", "")
        self._commands += (
            gazebo.service_call(self._world, "create", "EntityFactory", f"sdf: '{model}'"),
            gazebo.service_call(self._world, "remove", "Entity", f"name: '{drawing.name}', type: MODEL"),
        )
        drawing.name, drawing.points, drawing.drawn_at = drawing.next_name, points, time.monotonic()

    def _advance_calls(self) -> None:
        if self._commands and (self._call is None or self._call.poll() is not None):
            self._call = subprocess.Popen(
                self._commands.popleft(), env=applied(gazebo.LOOPBACK_ONLY), stdout=subprocess.DEVNULL
            )
