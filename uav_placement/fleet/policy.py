"""What the author of a policy sees. A policy only proposes stations, and the fleet keeps every limit itself."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.scenario import Scenario
from uav_placement.optimizers.solve import Plan


@dataclass(frozen=True, eq=False)
class Situation:
    """Row i of each field belongs to station i, of `fleet.count`. Positions are x, y, z in the mission's frame."""

    time_s: float
    scenario: Scenario  # the users as last heard, the airspace in force, and the radio as learnt
    names: tuple[str, ...]  # who holds each station; "" if nobody
    positions: Floats  # where each holder is; without one, the pad of a vehicle that could take the station
    stations: Floats  # those in force, after our corrections; the position where there is none, as at first
    batteries: Floats  # of the same vehicles, from 0 to 1
    kinds: Ints | None = None  # of vehicle, for `evaluate`; None if all are alike


class Policy:
    """Decides the stations over time. One instance serves one flight, and takes its options as keyword arguments."""

    period_s: float | None = None  # between two decisions; None stands for the mission's `fleet.replan_period_s`
    timeout_s: float = 30.0  # of real time, after which a decision counts as hung

    def decide(self, situation: Situation) -> ArrayLike | Plan | None:
        """A row of x, y, z for each station, a plan from `solve`, or None to keep the stations.

        The stations of rows that are left off stay empty.
        """
        raise NotImplementedError("a policy needs a method decide(self, situation)")
