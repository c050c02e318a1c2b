"""The public `simulate` and `read_flight`."""

import math
from collections import deque
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uav_placement.files.mission import Mission, load_mission
from uav_placement.files.records.flight_reader import read_record
from uav_placement.files.records.flight_writer import new_record_directory
from uav_placement.files.records.tables import COLUMNS, read_rows
from uav_placement.fleet.policy import Policy
from uav_placement.model.errors import InputError
from uav_placement.notebook.showing import Drawn, frame
from uav_placement.sim.simulated_flight import USUAL_DURATION_S, SimulatedFlight

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


def _table(name: str) -> property:
    def read(flight: "Flight") -> "DataFrame":
        is_there = (flight.directory / f"{name}.csv").exists()
        return frame(list(read_rows(flight.directory, name)) if is_there else [], columns=COLUMNS[name])

    return property(read, doc=f"{name}.csv, with no rows if the flight has no such file")


class Flight(Drawn):
    """A flight's record, with a frame for each of its CSV files."""

    tracks, phases, users, events = map(_table, ("tracks", "phases", "users", "events"))
    losses, traffic, packs = map(_table, ("losses", "traffic", "packs"))

    def __init__(self, directory: Path) -> None:
        self.directory, self._record = directory, read_record(directory, may_thin=True)
        self.summary: dict[str, Any] = self._record.summary

    def __repr__(self) -> str:
        return f"<Flight of {self.summary['duration_s']:,.0f} s, recorded in {str(self.directory)!r}>"

    @property
    def metrics(self) -> "DataFrame":
        return frame(self._record.metrics)

    def figure(self) -> "Figure":
        from uav_placement.report.flight_picture import flight_picture

        return flight_picture(self._record)


def simulate(
    mission: Mission | str | Path,
    duration_s: float = USUAL_DURATION_S,
    policy: str | Policy = "follow",
    seed: int | None = None,
    out: str | Path | None = None,
) -> Flight:
    """As the command `simulate`. The record goes into `out`, or into a new directory under flights/."""
    if not 0 < duration_s < math.inf:
        raise InputError(f"duration_s: expected a number above 0, got {duration_s!r}")
    mission = mission if isinstance(mission, Mission) else load_mission(mission)
    seed = mission.planner.seed if seed is None else seed
    flight = SimulatedFlight(mission.seeded(seed), policy, seed)
    directory = new_record_directory(Path(out) if out else None)
    deque(flight.record(directory, duration_s), maxlen=0)
    return Flight(directory)


def read_flight(directory: str | Path) -> Flight:
    """The record that `simulate` or `fly` wrote, even of an unfinished flight."""
    return Flight(Path(directory).absolute())
