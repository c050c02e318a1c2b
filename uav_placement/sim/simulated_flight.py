"""A simulation with its score and its record, as `simulate`, `compare` and the Python API fly it."""

from collections.abc import Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from uav_placement.files.mission import Mission
from uav_placement.files.records.flight_writer import FlightRecorder
from uav_placement.fleet.policy import Policy
from uav_placement.fleet.tally import EXACT_FOR_S, FlightTally, Moment
from uav_placement.model.arrays import Point3
from uav_placement.model.errors import InputError
from uav_placement.model.users import Crowd
from uav_placement.sim.fast_time import Simulation, Tick
from uav_placement.sim.mobility import mission_crowd

USUAL_DURATION_S = 1800.0


def crowd_to_fly_over(mission: Mission, seed: int) -> Crowd:
    if (crowd := mission_crowd(mission, seed)) is None:
        raise InputError(f"{mission.path}: users: simulate needs 'file' or 'generate'")
    return crowd


class SimulatedFlight:
    """`mission` is already `seeded`. It flies once, by `run` or by `record`."""

    def __init__(
        self,
        mission: Mission,
        policy: str | Policy,
        seed: int,
        approved: Mapping[str, Point3] | None = None,
        exact_for_s: float = EXACT_FOR_S,
    ) -> None:
        self._mission, crowd = mission, crowd_to_fly_over(mission, seed)
        self.simulation = Simulation(mission, crowd, policy, seed, approved=approved, exact_for_s=exact_for_s)
        self.tally = FlightTally(mission.scenario(), mission.fleet, self.simulation.radio_world)
        self.tally.losses.start_s = mission.start_s

    def run(self, duration_s: float) -> Iterator[tuple[Tick, Moment]]:
        tally = self.tally
        for tick in self.simulation.run(duration_s):
            tally.scenario, tally.losses.markings = tick.scenario, tick.markings
            yield tick, tally.add(tick.time_s, tick.vehicles, tick.users, tick.on_duty, tick.board, tick.truth)

    def record(self, directory: Path, duration_s: float) -> Generator[Tick, None, None]:
        """A flight that is cut short gets its summary too, once the iterator is closed."""
        recorder, tally = FlightRecorder(directory, self._mission), self.tally
        try:
            for tick, moment in self.run(duration_s):
                recorder.add(moment)
                recorder.add_traffic(moment, tick.traffic)
                recorder.add_packs(tick.time_s, self.simulation.depot.ledger.packs)
                recorder.markings.note(tick.time_s, tick.markings)
                for event in tick.events:
                    recorder.event(event)
                yield tick
        finally:
            recorder.close(self._summary(), tally.losses.rows())
        tally.losses.make_fresh_plans()
        recorder.close(self._summary(), tally.losses.rows())

    def _summary(self) -> dict[str, Any]:
        return self.tally.summary() | {"policy": self.simulation.policy_log.to_values()}
