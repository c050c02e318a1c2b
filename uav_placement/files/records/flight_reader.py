"""Reads a flight record, whether it was closed, cut off by a crash, or is still being written."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from uav_placement.files.records.further_columns import read_further_columns
from uav_placement.files.records.ground_file import GROUND_FILE, read_ground
from uav_placement.files.records.markings_file import Marked, read_gatherings, read_markings
from uav_placement.files.records.tables import COLUMNS, read_rows, read_tracks, read_traffic
from uav_placement.files.records.traffic_file import Encounters, TrafficRow
from uav_placement.files.text import read_versioned_json
from uav_placement.fleet.coverage_figures import COVERAGES, coverage_names, further_summary
from uav_placement.fleet.losses.causes import CAUSES, LossRow
from uav_placement.fleet.markings import zone_from_values
from uav_placement.fleet.state import Event
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.cells import Kind, Tower
from uav_placement.model.errors import InputError
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul, Network
from uav_placement.model.scenario import Scenario
from uav_placement.model.schema import build
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import FLAT
from uav_placement.model.site.heights import Heights
from uav_placement.model.site.origin import Origin
from uav_placement.model.site.volumes import ALWAYS, Volume
from uav_placement.model.users import Users

_ROWS_IN_A_PIECE = 50_000
_MOST_BYTES = 10_000_000  # of tracks.csv, which is about 8 vehicles for 8 hours


@dataclass(frozen=True, eq=False)
class Track:
    time_s: Floats
    xyz: Floats
    battery: Floats  # NaN where unknown
    height_agl_m: Floats
    phases: list[tuple[float, str, bool]]  # from when, which, and whether airborne

    @property
    def is_airborne(self) -> Bools:
        flags = np.array([False, *(airborne for _, _, airborne in self.phases)])
        return flags[np.searchsorted([time_s for time_s, _, _ in self.phases], self.time_s, side="right")]


@dataclass(frozen=True, eq=False)
class UsersSample:
    time_s: float
    ids: tuple[str, ...]
    xy: Floats
    weight: Floats
    served_by: tuple[str, ...]  # a vehicle's or a tower's name, or empty
    chance: Floats  # in an older record, 1 for those who are served at mean signal and 0 for the others
    priority: Floats | None = None  # None in an older record


@dataclass(frozen=True, eq=False)
class FlightRecord:
    mission_name: str
    started: datetime
    origin: Origin | None
    airspace: Airspace
    radio: Radio
    backhaul: Backhaul | None
    min_separation_m: float
    reserve: float
    tracks: dict[str, Track]
    metrics: dict[str, Floats]  # the columns that metrics.csv has; NaN where empty
    users: list[UsersSample]
    events: list[Event]
    summary: dict[str, Any]
    is_complete: bool  # if not, `summary` was worked out from the rows that are there
    losses: list[LossRow] | None = None  # None in a record from before they were kept
    marks: Sequence[Marked] = ()  # made in flight; `airspace` has only the mission's zones
    gatherings: Sequence[Marked] = ()
    traffic: Sequence[TrafficRow] = ()
    start_s: float = 0.0  # mission time 0, in seconds since 1970
    kinds: tuple[Kind, ...] = ()
    towers: tuple[Tower, ...] = ()
    basemap: Path | None = None  # it may be gone
    packs: Sequence[list[Any]] = ()  # the rows of packs.csv
    thinned_from: Path | None = None  # where `track_pieces` finds all the rows, if `tracks` has only some
    has_clock: bool = True  # if not, `start_s` is only when the record was opened
    is_simulated: bool | None = None  # None in an older record

    def clock_s(self, time_s: float) -> float:
        return self.start_s + time_s

    @cached_property
    def scenario(self) -> Scenario:
        """The site and the radio, without users."""
        scenario = Scenario(Users.at_points([]), self.airspace, len(self.tracks), self.radio, backhaul=self.backhaul)
        return replace(scenario, kinds=self.kinds, towers=self.towers).with_radios(Radio.without_margins)

    @cached_property
    def encounters(self) -> list[dict[str, Any]]:
        return Encounters(self.traffic).to_values()

    @property
    def network(self) -> Network | None:
        return self.scenario.network

    @property
    def coverages(self) -> dict[str, str]:
        """The columns of `metrics` to show and their names, with the leading figure first."""
        return coverage_names(self.metrics, bool(self.radio.deviation_db))

    @property
    def has_chances(self) -> bool:
        """Whether its users can be anything between served and not served."""
        return "expected_coverage" in self.metrics and bool(
            self.radio.deviation_db or self.scenario.has_capacity or self.towers
        )


def read_record(directory: str | Path, may_thin: bool = False) -> FlightRecord:
    """With `may_thin`, the tracks of a long flight that has its summary have only as many rows as a picture needs."""
    directory = Path(directory)
    if not (directory / "flight.json").is_file():
        raise InputError(f"{directory}: not a flight record, which is the directory that `fly` or `simulate` wrote")
    flight = read_versioned_json(directory / "flight.json")
    is_complete, tracks_file = (directory / "summary.json").exists(), directory / "tracks.csv"
    stride = 1 + tracks_file.stat().st_size // _MOST_BYTES if may_thin and is_complete and tracks_file.exists() else 1
    tracks, metrics = _tracks(directory, stride), _metrics(directory)
    if not tracks or not metrics:
        raise InputError(f"{directory}: the record ends before the flight began")
    if np.isnan(metrics.get("true_coverage", 0.0)).all():  # only a simulated radio world has one
        del metrics["true_coverage"]
    summary = _summarize(tracks, metrics)
    if is_complete:
        summary |= _stored_summary(directory / "summary.json", summary)
    further = read_further_columns(directory / "metrics.csv")
    further = {name: column[: len(metrics["time"])] for name, column in further.items()}  # a flight may go on
    summary, metrics = further_summary(_further_means(metrics, further)) | summary, metrics | further
    gatherings, traffic = read_gatherings(directory), read_traffic(directory)
    users, losses, marks = _users(directory), _losses(directory), read_markings(directory)
    packs = list(read_rows(directory, "packs")) if (directory / "packs.csv").exists() else []
    events = [
        Event(time_s, text, uav, warning=level != "info", alarm=level == "alarm")
        for time_s, uav, level, text in sorted(read_rows(directory, "events"), key=lambda row: row[0])
    ]
    ground = read_ground(directory / GROUND_FILE) if flight.get("ground") else FLAT
    try:
        altitude, started = flight["altitude"], datetime.fromisoformat(flight["started"])
        start_s = float(flight.get("start_s", started.timestamp()))
        clearance_m = float(altitude.get("clearance", Heights.clearance_m))
        heights = Heights(float(altitude["min"]), float(altitude["max"]), ground, clearance_m)
        return FlightRecord(
            str(flight["mission"]),
            started,
            flight["origin"] and build(Origin, flight["origin"], "origin"),
            _airspace(flight, heights, start_s),
            _radio(flight["radio"]).without_margins(),
            flight["backhaul"] and build(Backhaul, flight["backhaul"], "backhaul"),
            float(flight["fleet"]["min_separation_m"]),
            float(flight["fleet"]["reserve"]),
            tracks,
            metrics,
            users,
            events,
            summary,
            is_complete,
            losses,
            marks,
            gatherings,
            traffic,
            start_s,
            kinds=tuple(build(Kind, each, "kinds") for each in flight.get("kinds", ())),
            towers=tuple(build(Tower, each, "towers") for each in flight.get("towers", ())),
            basemap=_basemap(directory, flight.get("basemap")),
            packs=packs,
            thinned_from=directory if stride > 1 else None,
            has_clock="start_s" in flight,
            is_simulated=flight.get("simulated"),
        )
    except (KeyError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        problem = f"the key {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{directory / 'flight.json'}: {problem}") from None


def _basemap(directory: Path, stored: str | None) -> Path | None:
    """A copy in the record's own directory comes first, so that a record can move to another computer."""
    if not stored:
        return None
    copy = directory / Path(stored).name
    return copy if copy.is_file() else Path(stored)


def _radio(stored: dict[str, Any]) -> Radio:
    """Before there were presets, every record held a sensitivity, and it never limited the reach."""
    return build(Radio, stored if "preset" in stored else stored | {"sensitivity_dbm": None}, "radio")


def _airspace(flight: dict[str, Any], heights: Heights, start_s: float) -> Airspace:
    """As it was at the start. An older record has only its zones' shapes."""
    volumes = [Volume(shape(zone)) for zone in flight["no_fly"]]
    if "volumes" in flight:
        volumes = list(map(zone_from_values, flight["volumes"]))
    timed = tuple(volume for volume in volumes if volume.windows != ALWAYS)
    lasting = (volume for volume in volumes if volume.windows == ALWAYS)
    least_room_m = float(flight.get("least_room_m", Airspace.least_room_m))
    airspace = Airspace(shape(flight["area"]), (), heights, timed=timed, least_room_m=least_room_m)
    return airspace.with_volumes(lasting).during(start_s, start_s)


def track_pieces(directory: Path) -> Iterator[dict[str, Track]]:
    """All the tracks, a stretch at a time. A vehicle's last row in one is its first in the next."""
    phases = _phases(directory)
    for tables in _track_tables(directory):
        yield {name: _track(table, phases[name]) for name, table in tables.items()}


def _track_tables(directory: Path) -> Iterator[dict[str, Floats]]:
    lasts: dict[str, Floats] = {}
    for piece in read_tracks(directory, _ROWS_IN_A_PIECE):
        tables = lasts | {name: np.vstack([*lasts.get(name, ()), own]) for name, own in piece.items()}
        yield tables
        lasts = {name: table[-1:] for name, table in tables.items()}


def _tracks(directory: Path, stride: int) -> dict[str, Track]:
    pieces, phases = defaultdict[str, list[Floats]](list), _phases(directory)
    for tables in _track_tables(directory):
        for name, table in tables.items():
            is_kept = np.arange(len(table)) % stride == 0
            is_kept[[-1, np.nan_to_num(table[:, 4], nan=1.0).argmin()]] = True  # the lowest battery too
            is_kept[0] = name not in pieces
            pieces[name].append(table[is_kept])
    names = (name for name in dict.fromkeys([*phases, *pieces]) if name in pieces)
    return {name: _track(np.vstack(pieces.pop(name)), phases[name]) for name in names}


def _track(table: Floats, phases: list[tuple[float, str, bool]]) -> Track:
    return Track(table[:, 0], table[:, 1:4], table[:, 4], table[:, 5], phases)


def _phases(directory: Path) -> dict[str, list[tuple[float, str, bool]]]:
    phases = defaultdict(list)
    for time_s, name, phase, airborne in read_rows(directory, "phases"):
        phases[name].append((time_s, phase, bool(airborne)))
    return phases


def _metrics(directory: Path) -> dict[str, Floats]:
    """Empty if there is no row."""
    rows = read_rows(directory, "metrics")
    if (first := next(rows, None)) is None:
        return {}
    cells = (cell for row in chain([first], rows) for cell in row if cell is not None)
    names = [name for name, cell in zip(COLUMNS["metrics"], first, strict=True) if cell is not None]
    return dict(zip(names, np.fromiter(cells, float).reshape(-1, len(names)).T, strict=True))


def _users(directory: Path) -> list[UsersSample]:
    by_time = defaultdict(list)
    for time_s, *row in read_rows(directory, "users"):
        by_time[time_s].append(row)
    samples = []
    for time_s, rows in by_time.items():
        ids, x, y, weight, served_by, chances, priorities = zip(*rows, strict=True)
        chance = np.array([bool(name) for name in served_by] if chances[0] is None else chances, dtype=float)
        priority = None if priorities[0] is None else np.array(priorities)
        samples.append(UsersSample(time_s, ids, np.column_stack([x, y]), np.array(weight), served_by, chance, priority))
    return samples


def _losses(directory: Path) -> list[LossRow] | None:
    if not (directory / "losses.csv").exists():
        return None
    return [
        LossRow(time_s, span_s, coverage, {cause: share or 0.0 for cause, share in zip(CAUSES, lost, strict=True)})
        for time_s, span_s, coverage, *lost in read_rows(directory, "losses")
    ]


def _summarize(tracks: dict[str, Track], metrics: dict[str, Floats]) -> dict[str, Any]:
    closest_m = metrics["closest_m"]
    counts = (metrics["on_duty"][1:] > 0) & ~np.isnan(metrics["coverage"][1:])
    spans_s = np.diff(metrics["time"])[counts]
    shares = spans_s / (spans_s.sum() or 1.0)
    return {
        **{
            f"mean_{name}": float(np.nansum(metrics[name][1:][counts] * shares))
            for name in COVERAGES
            if name in metrics
        },
        "min_separation_m": None if np.isnan(closest_m).all() else float(np.nanmin(closest_m)),
        "energy_wh": float(metrics["energy_wh"][-1]),
        "distance_m": sum(float(np.linalg.norm(np.diff(each.xyz, axis=0), axis=1).sum()) for each in tracks.values()),
        "duration_s": float(metrics["time"][-1]),
    }


def _further_means(metrics: dict[str, Floats], further: dict[str, Floats]) -> dict[str, float]:
    """Each over the time on duty in which it has a value."""
    duty_s = np.diff(metrics["time"]) * (metrics["on_duty"][1:] > 0)
    counted_s = {name: duty_s @ np.isfinite(column[1:]) for name, column in further.items()}
    return {name: float(np.nansum(duty_s * further[name][1:]) / each) for name, each in counted_s.items() if each}


def policy_note(summary: dict[str, Any]) -> str:
    """For a title, unless the flight was the default policy's. Older records name none."""
    log = summary.get("policy")
    if not isinstance(log, dict) or log.get("name", "follow") == "follow":
        return ""
    return f" (policy: {log['name']}{', which failed' * bool(log.get('failures'))})"


def _stored_summary(path: Path, expected: dict[str, Any]) -> dict[str, Any]:
    stored = read_versioned_json(path)
    for key in expected.keys() & stored.keys():
        value = stored[key]
        if not (isinstance(value, int | float) and math.isfinite(value)) and (key, value) != ("min_separation_m", None):
            raise InputError(f"{path}: {key}: expected a number, got {value!r}")
    return stored
