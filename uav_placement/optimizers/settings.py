"""The mission's `planner` section."""

from dataclasses import dataclass, field
from typing import Any

from uav_placement.model.schema import setting


@dataclass(frozen=True)
class PlannerSettings:
    """With neither limit, the optimizer's own default holds. With only `evaluations`, a run is reproducible."""

    optimizer: str = "auto"
    seed: int = setting(0, at_least=0)
    time_limit_s: float | None = setting(None, above=0)
    evaluations: int | None = setting(None, at_least=1)
    options: dict[str, Any] = field(default_factory=dict, metadata={"of": "the optimizer"})


def tunable(default: float, tried: tuple[float, float], **limits: Any) -> Any:
    """An optimizer's option that `tune` varies over the range `tried`. The limits are those of `setting`."""
    return field(default=default, metadata={**setting(default, **limits).metadata, "tried": tried})
