"""Keeps the users in Gazebo's world where the user topics say that they are."""

import subprocess
from collections import deque
from typing import Any

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.user_topics import UserTopics
from uav_placement.sim.processes import applied
from uav_placement.sim.sitl import gazebo
from uav_placement.sim.sitl.gazebo_world import USERS_MODEL, crowd_sdf

_PERIOD_S = 2.0
_WORTH_REDRAWING_M = 5.0


class GazeboUsers(GroundNode):
    """The crowd is one model, which is replaced through `gz service`, one call at a time."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("gazebo_users", **node_arguments)
        self._world = gazebo.world_name(self.get_namespace())
        self._users = UserTopics(self)
        self._drawn: Floats | None = None
        self._commands: deque[list[str]] = deque()
        self._call: subprocess.Popen[bytes] | None = None
        self.every(_PERIOD_S, self._redraw)
        self.every(0.2, self._advance_calls)

    def close(self) -> None:
        if self._call:
            self._call.kill()

    def _redraw(self) -> None:
        time_s = self.mission_time_s()
        users, fresh = self._users.read(time_s)
        if not self.has_begun or self._commands or (self._drawn is None and not fresh) or self._is_drawn(users.xy):
            return
        self._drawn = users.xy
        model = crowd_sdf(users.xy, self.mission.airspace.ground).replace("\n", "")
        self._commands.append(
            gazebo.service_call(self._world, "remove", "Entity", f"name: '{USERS_MODEL}', type: MODEL")
        )
        self._commands.append(gazebo.service_call(self._world, "create", "EntityFactory", f"sdf: '{model}'"))

    def _is_drawn(self, xy: Floats) -> bool:
        if self._drawn is None or self._drawn.shape != xy.shape:
            return False
        return bool(np.abs(xy - self._drawn).max(initial=0.0) < _WORTH_REDRAWING_M)

    def _advance_calls(self) -> None:
        if self._commands and (self._call is None or self._call.poll() is not None):
            self._call = subprocess.Popen(
                self._commands.popleft(), env=applied(gazebo.LOOPBACK_ONLY), stdout=subprocess.DEVNULL
            )
