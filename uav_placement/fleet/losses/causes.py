"""The causes of lost coverage, and the rows that an account is made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class LossCause(NamedTuple):
    name: str
    advice: str


# The keys are columns of losses.csv, and keys in summary.json.
CAUSES = {
    "backhaul": LossCause(
        "Cut off from the backhaul", "A longer backhaul range, a higher gateway, or another UAV as relay"
    ),
    "no_station": LossCause(
        "UAVs without a station", "Pads away from the crowd, so that UAVs in passing interfere less"
    ),
    "launch_queue": LossCause("Queued to launch", "Pads farther apart, or at several sites"),
    "airspace": LossCause("Waiting for airspace", "A wider band of heights, or a smaller separation if that is safe"),
    "relaying": LossCause("Waiting as a relay", "A longer backhaul range, so that a relay can move and keep its links"),
    "travel": LossCause("On the way to a station", "Faster UAVs, pads nearer the crowd, or an earlier start"),
    "no_plan": LossCause("No plan, or on hold", "All UAVs ready at the start, and a running planner; see the events"),
    "too_few": LossCause("Too few UAVs in service", "More spares, larger batteries, or quicker swaps"),
    "stale_plan": LossCause("People moved or were added", "A shorter fleet.replan_period_s, and a live feed of users"),
    "weak_plan": LossCause(
        "Plan short of the best", "A lower fleet.travel_cost, more time or evaluations to plan, or another policy"
    ),
    "beyond_fleet": LossCause(
        "Beyond this fleet",
        "More UAVs on station, more reach or capacity in radios and gateways, or fewer closed places",
    ),
    "unexamined": LossCause("Left by the plan", "Not known: no fresh plan was made to compare it with"),
    "traffic": LossCause(
        "Giving way to aircraft", "Agree routes and heights with the air coordinator, and resume soon after a descend"
    ),
    "barred": LossCause(
        "Station barred by a zone or a gathering", "A plan that keeps clear of it, or a flight without --plan"
    ),
    "packs": LossCause("Short of charged packs", "More chargers or packs; `size --hours` says how many"),
}


@dataclass(frozen=True)
class LossRow:
    """Means over `span_s` on duty, up to `time_s`. The coverage and the losses add up to 1."""

    time_s: float
    span_s: float
    coverage: float
    lost: dict[str, float]  # for every cause


def mean_losses(rows: Sequence[LossRow]) -> dict[str, float]:
    """By cause, over the time on duty. Empty if there was none."""
    duty_s = sum(row.span_s for row in rows)
    if not duty_s:
        return {}
    return {cause: sum(row.lost[cause] * row.span_s for row in rows) / duty_s for cause in CAUSES}
