"""Writes a flight record as the flight goes, so that a crash loses at most the last moment."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import datetime, timezone
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
from shapely.geometry import mapping

from uav_placement.files.atomic import write_json, write_text
from uav_placement.files.mission import Mission
from uav_placement.files.records.ground_file import GROUND_FILE, write_ground
from uav_placement.files.records.markings_file import MARKINGS_FILE, MarkingsLog
from uav_placement.files.terminal import printable
from uav_placement.files.text import FORMAT, as_cell
from uav_placement.fleet.losses.causes import CAUSES, LossRow
from uav_placement.fleet.settings import Vehicle
from uav_placement.fleet.state import Event
from uav_placement.fleet.tally import Moment
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.serving import UNSERVED

COLUMNS = {
    "tracks": ("time", "uav", "x", "y", "z", "battery", "height_agl_m"),
    "phases": ("time", "uav", "phase", "airborne"),
    "metrics": ("time", "coverage", "sum_rate_mbps", "closest_m", "energy_wh", "on_duty"),
    "users": ("time", "id", "x", "y", "weight", "served_by"),
    "events": ("time", "uav", "level", "text"),
    "losses": ("time", "span_s", "coverage", *CAUSES),
}
_MOST_USER_ROWS = 1000
_USER_PERIOD_S = 5.0


def new_record_directory(chosen: Path | None) -> Path:
    """Make the directory for a flight's record: the chosen one unless it holds a record, or a dated one."""
    try:
        directory = chosen or _make_dated_directory()
        directory.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=directory).close()
    except OSError as error:
        raise InputError(f"{chosen or 'flights'}: cannot write in this directory: {error.strerror}") from None
    for name in ("flight.json", "summary.json", GROUND_FILE, MARKINGS_FILE, *(f"{table}.csv" for table in COLUMNS)):
        if (directory / name).exists():
            raise InputError(f"{directory}: already holds {name}, as a flight record does; choose another --out")
    return directory.resolve()


def _make_dated_directory() -> Path:
    stem, number = datetime.now().strftime("%Y-%m-%d_%H%M%S"), 1
    Path("flights").mkdir(exist_ok=True)
    while True:
        directory = Path("flights", stem if number == 1 else f"{stem}_{number}")
        try:
            directory.mkdir()
            return directory
        except FileExistsError:
            number += 1


class FlightRecorder:
    def __init__(self, directory: Path, mission: Mission) -> None:
        self._directory = new_record_directory(directory)
        try:
            self._files = {
                name: (directory / f"{name}.csv").open("x", newline="", encoding="utf-8") for name in COLUMNS
            }
        except OSError as error:
            raise InputError(f"{error.filename}: cannot write: {error.strerror}") from None
        self._ground = mission.airspace.ground
        if not self._ground.is_flat:
            write_ground(self._directory / GROUND_FILE, self._ground)
        write_json(self._directory / "flight.json", _describe(mission))
        self._phases: dict[str, tuple[str, int]] = {}
        self._users_due_s = 0.0
        self._last_event_s = 0.0
        self._newest_losses: LossRow | None = None
        self.markings = MarkingsLog(self._directory)
        self.alarms: list[dict[str, object]] = []
        for name, columns in COLUMNS.items():
            self._append(name, [columns])

    def add(self, moment: Moment) -> None:
        time_s, served = round(moment.time_s, 2), moment.service.served
        self._append("tracks", self._track_rows(time_s, moment))
        phases = {vehicle.name: (vehicle.phase.value, int(vehicle.airborne)) for vehicle in moment.vehicles}
        self._append("phases", ((time_s, name, *now) for name, now in phases.items() if self._phases.get(name) != now))
        self._phases = phases
        coverage = served.coverage if len(moment.service.users) else None
        figures = (coverage, served.sum_rate_mbps, moment.closest_m, moment.energy_wh)
        self._append("metrics", [(time_s, *(_rounded(figure, 4) for figure in figures), int(moment.on_duty))])
        if moment.newest_losses and moment.newest_losses is not self._newest_losses:
            self._newest_losses = moment.newest_losses
            self._append("losses", [_loss_cells(moment.newest_losses)])
        if time_s >= self._users_due_s and len(moment.service.users):
            # Samples thin out as a flight goes on, so that hours of it stay a few megabytes.
            crowding = max(min(len(moment.service.users), _MOST_USER_ROWS) / 400, 1.0)
            self._users_due_s = time_s + max(_USER_PERIOD_S, time_s / 150) * crowding
            self._add_users(time_s, moment)

    def event(self, event: Event) -> None:
        # Each node has its own idea of the time, so the order of arrival decides.
        self._last_event_s = max(self._last_event_s, round(event.time_s, 2))
        if event.alarm:
            self.alarms.append({"time_s": self._last_event_s, "uav": event.uav, "text": event.text})
        self._append("events", [(self._last_event_s, event.uav, event.level, as_cell(printable(event.text)))])

    def close(self, summary: Mapping[str, object], losses: Sequence[LossRow] = ()) -> None:
        """`losses` replace the rows written in flight. Closing again replaces both them and the summary."""
        for file in self._files.values():
            with suppress(OSError):  # `_append` has told of it
                file.close()
        if losses:
            table = io.StringIO()
            csv.writer(table, lineterminator="\n").writerows([COLUMNS["losses"], *map(_loss_cells, losses)])
            write_text(self._directory / "losses.csv", table.getvalue())
        write_json(self._directory / "summary.json", {"format": FORMAT, **summary, "alarms": self.alarms})

    def _track_rows(self, time_s: float, moment: Moment) -> Iterator[tuple[object, ...]]:
        located = [(each, moment.positions[each.name]) for each in moment.vehicles if each.name in moment.positions]
        positions = np.reshape([at for _, at in located], (-1, 3))
        figures_m = np.column_stack([positions, self._ground.height_agl_m(positions)]).round(2).tolist()
        for (vehicle, _), (x, y, z, height_m) in zip(located, figures_m, strict=True):
            yield time_s, vehicle.name, x, y, z, _rounded(vehicle.battery, 4), height_m

    def _add_users(self, time_s: float, moment: Moment) -> None:
        users, names = moment.service.users, moment.service.names
        rows = slice(None, None, math.ceil(len(users) / _MOST_USER_ROWS))
        ids = map(as_cell, users.ids[rows]) if users.ids else range(1, len(users) + 1)[rows]
        x, y = users.xy[rows].round(1).T.tolist()
        weights = [f"{weight:g}" for weight in users.weight[rows].tolist()]
        served_by = ["" if uav == UNSERVED else names[uav] for uav in moment.service.served.serving[rows].tolist()]
        self._append("users", zip([time_s] * len(x), ids, x, y, weights, served_by, strict=True))

    def _append(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        try:
            csv.writer(self._files[name], lineterminator="\n").writerows(rows)
            self._files[name].flush()
        except OSError as error:
            raise RunError(f"{self._directory / name}.csv: cannot write: {error.strerror}") from None


def _loss_cells(row: LossRow) -> list[float]:
    shares = (row.coverage, *(row.lost[cause] for cause in CAUSES))
    return [round(row.time_s, 2), round(row.span_s, 3), *(round(share, 6) or 0 for share in shares)]


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _without_url(vehicle: Vehicle) -> dict[str, object]:
    return {key: value for key, value in asdict(vehicle).items() if key not in ("index", "url")}


def _describe(mission: Mission) -> dict[str, object]:
    """What it takes to draw the flight without the mission's files. Links and keys stay out."""
    airspace, heights = mission.airspace, mission.airspace.heights
    return {
        "format": FORMAT,
        "mission": mission.path.name,
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "origin": mission.origin and asdict(mission.origin),
        "area": mapping(airspace.area),
        "no_fly": [mapping(zone) for zone in airspace.no_fly],
        "altitude": {"min": heights.floor_m, "max": heights.ceiling_m, "clearance": heights.clearance_m},
        "ground": None if airspace.ground.is_flat else GROUND_FILE,
        "radio": asdict(mission.radio),
        "backhaul": mission.backhaul and asdict(mission.backhaul),
        "objective": asdict(mission.objective),
        "planner": asdict(mission.planner),
        "fleet": asdict(mission.fleet) | {"vehicles": [_without_url(vehicle) for vehicle in mission.fleet.roster]},
        "faults": [asdict(fault) for fault in mission.faults],
    }
