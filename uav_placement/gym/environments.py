"""The Gymnasium environment, and the PettingZoo one that has an agent for each UAV."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from uav_placement.files.mission import Mission, load_mission
from uav_placement.fleet.planning import flight_problem
from uav_placement.fleet.policy import Situation
from uav_placement.gym.encoding import GRID, Encoding, Observation
from uav_placement.gym.episode import Episode
from uav_placement.model.errors import InputError
from uav_placement.model.evaluator import Evaluation

_ID, _ENTRY_POINT = "uav_placement/Placement-v0", "uav_placement.gym:PlacementEnv"
_METADATA = {"render_modes": ["rgb_array"], "render_fps": 5}
_Info = dict[str, Any]


def _flyable_mission(given: str | Path | Mission, duration_s: float) -> Mission:
    """With every zone closed that is active at some time in an episode."""
    stated = given if isinstance(given, Mission) else load_mission(given)
    mission = replace(stated, airspace=stated.airspace.during(stated.start_s, stated.start_s + duration_s))
    try:
        flight_problem(mission.scenario())
    except InputError as error:
        hint = ". A zone with hours counts for the whole episode, so a shorter duration_s may help"
        raise InputError(f"{stated.path}: {error}{hint * (mission.airspace is not stated.airspace)}") from None
    return mission


class PlacementEnv(gymnasium.Env[Observation, ArrayLike]):
    """One agent moves all the stations. `reset(seed=N)` gives the crowd of `simulate --seed N`."""

    metadata = _METADATA

    def __init__(
        self,
        mission: str | Path | Mission,
        duration_s: float = 1800.0,
        period_s: float | None = None,
        grid: int = GRID,
        render_mode: str | None = None,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise InputError(f"render_mode must be 'rgb_array' or None, not {render_mode!r}")
        if not 0 < duration_s < math.inf:
            raise InputError(f"duration_s must be a number above 0, not {duration_s!r}")
        self.mission, self.duration_s, self.render_mode = _flyable_mission(mission, duration_s), duration_s, render_mode
        self.encoding = Encoding(self.mission.scenario(), period_s, grid)
        self.observation_space = Box(-1.0, 1.0, (self.encoding.size,), np.float32)
        self.action_space = Box(-1.0, 1.0, (3 * self.encoding.count,), np.float32)
        options = {"duration_s": duration_s, "period_s": period_s, "grid": grid, "render_mode": render_mode}
        given = mission if isinstance(mission, Mission) else str(mission)
        self.spec = EnvSpec(_ID, _ENTRY_POINT, kwargs={"mission": given, **options})
        self._episode = Episode(self.mission, self.mission.planner.seed)

    def reset(self, *, seed: int | None = None, options: _Info | None = None) -> tuple[Observation, _Info]:
        super().reset(seed=seed)
        crowd_seed = int(self.np_random.integers(2**31)) if seed is None else seed
        self._episode = Episode(self.mission, crowd_seed)
        return self.encoding.observe(self.situation), {"seed": crowd_seed}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, _Info]:
        episode = self._episode
        episode.fly(self.encoding.stations(episode.situation, action), self.encoding.period_s)
        served, situation = episode.served, episode.situation
        info = {"time_s": situation.time_s, "expected_coverage": served.expected_coverage, "energy_wh": episode.used_wh}
        return self.encoding.observe(situation), served.objective, False, situation.time_s >= self.duration_s, info

    @property
    def situation(self) -> Situation:
        """As a policy would get it in flight."""
        return self._episode.situation

    def evaluation(self) -> Evaluation:
        """Every figure of the present moment. Its `objective` is the last reward."""
        return self._episode.evaluation()

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn("there is nothing to render without render_mode='rgb_array'")
            return None
        from uav_placement.gym.picture import frame  # Matplotlib is slow to import

        return frame(self._episode)


gymnasium.register(_ID, _ENTRY_POINT)


class ParallelPlacementEnv(ParallelEnv):
    """Agent `uav_i` moves station i, also after a spare has taken it over. All agents get the fleet's reward."""

    metadata: ClassVar[_Info] = {"name": "uav_placement_v0", **_METADATA}

    def __init__(self, mission: str | Path | Mission, **options: Any) -> None:
        self.central = PlacementEnv(mission, **options)
        self.render_mode, self.state_space = self.central.render_mode, self.central.observation_space
        self.possible_agents = [f"uav_{row}" for row in range(self.central.encoding.count)]
        self.agents: list[str] = []
        size = self.central.encoding.size
        self.observation_spaces = {agent: Box(-1.0, 1.0, (size,), np.float32) for agent in self.possible_agents}
        self.action_spaces = {agent: Box(-1.0, 1.0, (3,), np.float32) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: _Info | None = None
    ) -> tuple[dict[str, Observation], dict[str, _Info]]:
        self.agents = list(self.possible_agents)
        observation, info = self.central.reset(seed=seed, options=options)
        return self._observations(observation), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: dict[str, ArrayLike]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, _Info]]:
        agents = self.agents
        if not agents:
            raise gymnasium.error.ResetNeeded("no episode is running; call reset() first")
        if actions.keys() != set(agents) or any(np.shape(action) != (3,) for action in actions.values()):
            raise InputError(f"each of {', '.join(agents)} needs an action of 3 numbers, and no other agent exists")
        observation, reward, _, is_over, info = self.central.step(np.array([actions[agent] for agent in agents]))
        self.agents = [] if is_over else agents
        return (
            self._observations(observation),
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, is_over),
            {agent: dict(info) for agent in agents},
        )

    def state(self) -> Observation:
        return self.central.encoding.observe(self.central.situation)

    def render(self) -> NDArray[np.uint8] | None:
        return self.central.render()

    def _observations(self, observation: Observation) -> dict[str, Observation]:
        return dict(zip(self.possible_agents, self.central.encoding.for_each_uav(observation), strict=True))
