"""From a situation to an observation, and from an action to stations: the same in training and in flight."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uav_placement.fleet.fleet_settings import FleetScenario
from uav_placement.fleet.policies.limits import least_period_s
from uav_placement.fleet.policy import Policy, Situation
from uav_placement.fleet.routing import SINK_M_S
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.plug_ins import defined_at, one_line
from uav_placement.model.scenario import Scenario

Observation = NDArray[np.float32]
GRID = 16  # squares to a side of the map of users
_FEATURES = 8  # of a station: its x, y and height, its UAV's, the battery, and whether it has a UAV


class Encoding:
    """Its scales come from the mission's own area, ceiling and speed, which no event in flight changes."""

    def __init__(self, scenario: Scenario, period_s: float | None, grid: int) -> None:
        assert isinstance(scenario, FleetScenario)
        self.period_s = scenario.fleet.replan_period_s if period_s is None else period_s
        if not (least_s := least_period_s(scenario.fleet)) <= self.period_s < math.inf:
            raise InputError(f"period_s must be at least {least_s:g} seconds, as in flight, not {period_s!r}")
        if not isinstance(grid, int | np.integer) or grid < 1:
            raise InputError(f"grid must be a whole number of at least 1, not {grid!r}")
        self.count, self._grid, self._ground = scenario.fleet.on_station, grid, scenario.ground
        self.size = self.count * _FEATURES + grid**2 + 1
        low, high = np.reshape(scenario.airspace.area.bounds, (2, 2))
        centre, half_m = (low + high) / 2, (high - low).max() / 2
        self._centre = np.tile([*centre, 0.0], 2)
        self._units_m = np.tile([half_m, half_m, scenario.airspace.stated_heights.ceiling_m], 2)
        self._edges = centre[:, None] + half_m * np.linspace(-1, 1, grid + 1)[1:-1]
        speed_m_s = max(vehicle.speed_m_s for vehicle in scenario.fleet.roster)
        self._move_m = self.period_s * np.array([speed_m_s, speed_m_s, SINK_M_S])

    def observe(self, situation: Situation) -> Observation:
        observation, users, ground = np.empty(self.size, np.float32), situation.scenario.users, self._ground
        rows = observation[: self.count * _FEATURES].reshape(-1, _FEATURES)
        points = np.concatenate([ground.to_agl(situation.stations), ground.to_agl(situation.positions)], axis=1)
        rows[:, :6] = (points - self._centre) / self._units_m
        rows[:, 6] = situation.batteries
        rows[:, 7] = [bool(name) for name in situation.names]
        np.minimum(np.maximum(rows, -1.0), 1.0, out=rows)
        squares = self._edges[1].searchsorted(users.xy[:, 1]) * self._grid + self._edges[0].searchsorted(users.xy[:, 0])
        worth = np.bincount(squares, users.worth, self._grid**2)
        observation[rows.size : -1] = worth / (worth[worth.argmax()] or 1.0)
        observation[-1] = 1 / self._grid  # the size alone does not say where the table ends
        return observation

    def stations(self, situation: Situation, action: ArrayLike) -> Floats:
        """An action moves the stations in force, so it means the same however far the vehicles lag behind."""
        try:
            moves = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"an action must be an array of numbers, not {one_line(repr(action))[:60]}") from None
        if moves.shape not in ((3 * self.count,), (self.count, 3)):
            raise InputError(
                f"an action needs 3 numbers for each of {self.count} stations, not the shape {moves.shape}"
            )
        if not math.isfinite(sum(moves.ravel().tolist())):
            raise InputError("an action holds NaN or an infinite number")
        moves = np.minimum(np.maximum(moves.reshape(-1, 3), -1.0), 1.0)
        return self._ground.to_z(self._ground.to_agl(situation.stations) + moves * self._move_m)

    def for_each_uav(self, observation: Observation) -> list[Observation]:
        """Each with its own row first, so that the agents can share one policy."""
        end = self.count * _FEATURES
        starts = range(0, end, _FEATURES)
        return [np.concatenate([observation[at:end], observation[:at], observation[end:]]) for at in starts]


def split_observation(observation: Observation) -> tuple[Observation, Observation]:
    """The table of stations, and the map of users, whose first row is the southernmost."""
    values = np.asarray(observation)
    share = float(values[-1]) if values.ndim == 1 and values.size else 0.0
    grid = round(1 / share) if share > 1e-6 else 0
    end = values.size - 1 - grid**2
    if not math.isclose(grid * share, 1, rel_tol=1e-6) or end <= 0 or end % _FEATURES:
        raise InputError("split_observation needs one whole observation, as the environment gave it, and not a batch")
    return values[:end].reshape(-1, _FEATURES), values[end:-1].reshape(grid, grid)


class TrainedPolicy(Policy):
    """Flies a function from observation to action. With `per_uav`, it is one agent's, and every UAV uses it."""

    def __init__(
        self,
        act: Callable[[Observation], ArrayLike],
        period_s: float | None = None,
        grid: int = GRID,
        per_uav: bool = False,
    ) -> None:
        self.__wrapped__ = act  # by this name, a failure is looked for in its file
        self.period_s, self._grid, self._per_uav = period_s, grid, per_uav

    def decide(self, situation: Situation) -> Floats:
        encoding = Encoding(situation.scenario, self.period_s, self._grid)
        act, observation = self.__wrapped__, encoding.observe(situation)
        action: Any = list(map(act, encoding.for_each_uav(observation))) if self._per_uav else act(observation)
        try:
            return encoding.stations(situation, action)
        except InputError as error:
            raise InputError(f"{error}{defined_at(act)}") from None
