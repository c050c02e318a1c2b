"""What a policy has done in one flight."""

from dataclasses import dataclass
from typing import Any

from uav_placement.model.errors import RunError


class PolicyError(RunError):
    """A simulated flight is over, and it is not the result of its policy."""


@dataclass
class PolicyLog:
    name: str
    decisions: int = 0
    corrected: int = 0  # the decisions that could not be flown as they were
    failures: int = 0
    first_failure: str = ""
    replaced_at_s: float | None = None  # when `follow` took over
    cpu_s: float = 0.0  # for all decisions
    longest_s: float = 0.0

    def add_decision(self, cpu_s: float) -> None:
        self.decisions += 1
        self.cpu_s += cpu_s
        self.longest_s = max(self.longest_s, cpu_s)

    def to_values(self) -> dict[str, Any]:
        """For the record, which must not depend on the computer's speed."""
        return {key: value for key, value in vars(self).items() if key not in ("cpu_s", "longest_s")}
