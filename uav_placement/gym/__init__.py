"""Environments for reinforcement learning. docs/reference/learning.md describes these names."""

from importlib.util import find_spec

from uav_placement.model.libraries import require_library

for _library in ("gymnasium", "pettingzoo"):
    if not find_spec(_library):
        raise ModuleNotFoundError(
            f"uav_placement.gym needs {_library}, which is in this package's `gym` extra: "
            "run pip install '.[gym]' in its checkout",
            name=_library,
        )
    require_library(_library)

from uav_placement.gym.encoding import TrainedPolicy, split_observation  # noqa: E402
from uav_placement.gym.environments import ParallelPlacementEnv, PlacementEnv  # noqa: E402

__all__ = ["ParallelPlacementEnv", "PlacementEnv", "TrainedPolicy", "split_observation"]
