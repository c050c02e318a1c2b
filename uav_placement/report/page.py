"""A flight's page: one HTML file that needs nothing else. The scripts in flight_web/ draw what it is handed here.

The replay is a list of frames. Each is one row of the record's metrics, and all that the page shows is of that time.
"""

import base64
import gzip
import html
import json
import math
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np

from uav_placement.files.atomic import unnamed_output, write_text
from uav_placement.files.records.clearances import clearances
from uav_placement.files.records.flight_reader import FlightRecord, policy_note, read_record
from uav_placement.files.records.incidents import cause_of, incidents
from uav_placement.files.records.traffic_file import encounter_text
from uav_placement.fleet.coverage_figures import BY_PRIORITY, GATEWAY_LOAD, WITHOUT_UAVS
from uav_placement.fleet.state import Event, place_text
from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.site.volumes import Volume
from uav_placement.report.basemap_tiles import embedded_basemap
from uav_placement.report.bundle import single_file
from uav_placement.report.dips import Dip, worst_dips
from uav_placement.report.drawing import save, view_bounds
from uav_placement.report.flight_picture import flight_picture
from uav_placement.report.loss_chart import losses_for_page
from uav_placement.report.map_data import listed, site_data, volumes_data
from uav_placement.report.page_images import picture_urls
from uav_placement.report.replay import (
    Frames,
    aircraft_rows,
    duty_end_s,
    evenly,
    fleet_at,
    points_to_show,
    served_label,
    showcase_s,
)
from uav_placement.report.replay_users import replay_users
from uav_placement.report.volume_labels import short_name

# These keep the page of a flight of any length to a few megabytes.
_MOST_FRAMES, _FEWEST_FRAMES, _MOST_VEHICLE_FRAMES = 10_000, 600, 100_000
_MOST_GATHERINGS, _MOST_BYSTANDER_ROWS = 3000, 20_000
_SCRIPTS = ("flight.js", "charts.js", "lists.js", "tables.js", "losses.js", "main.js")
_PICTURE_MARK = "uav-placement report"
_ON_EVERY_SHEET = '@page { @bottom-left { content: "SIMULATION. No real aircraft flew."; } }'
_IN_METRES = re.compile(r"\((-?\d+), (-?\d+)\)")


def write_report(directory: str | Path, page: Path | None = None) -> tuple[Path, Path]:
    """Write the page and, beside it, the picture of the record in `directory`. Returns their paths."""
    record = read_record(directory, may_thin=True)
    picture = unnamed_output(page.with_suffix(".png"), _PICTURE_MARK) if page else Path(directory, "flight.png")
    page = page or Path(directory, "report.html")
    write_text(page, flight_page(record))
    save(flight_picture(record), picture, _PICTURE_MARK)
    return page, picture


def flight_page(record: FlightRecord) -> str:
    title = f"{'Simulated flight' if record.is_simulated else 'Flight'} of {record.mission_name}"
    title += policy_note(record.summary)
    body = Template(_joined("page.html")).substitute(title=html.escape(title.encode(errors="replace").decode()))
    flight = json.dumps(flight_data(record), separators=(",", ":"), allow_nan=False).encode()
    data = {"site": _site(record), "flight": base64.b64encode(gzip.compress(flight, 6, mtime=0)).decode()}
    style = _joined("page.css") + _ON_EVERY_SHEET * bool(record.is_simulated)
    return single_file(title, body, style, _joined(*_SCRIPTS), data)


def _joined(*names: str) -> str:
    return "\n".join((files("uav_placement.report") / "flight_web" / name).read_text("utf-8") for name in names)


def _site(record: FlightRecord) -> dict[str, Any]:
    bounds = np.array(view_bounds(record.airspace, points_to_show(record)))
    relief, shadows = (None, None) if record.airspace.ground.is_flat else picture_urls(record, *bounds)
    return site_data(record.scenario, record.origin, record.start_s, bounds) | {
        "hasChances": record.has_chances,
        "servedLabel": served_label(record),
        "relief": relief,
        "shadows": shadows,
        "basemap": embedded_basemap(record.basemap, record.origin, bounds),
    }


def flight_data(record: FlightRecord) -> dict[str, Any]:
    """The type `Flight` of flight.js."""
    troubles = incidents(record)
    dips = worst_dips(record, troubles)
    batteries = np.concatenate([np.column_stack([each.battery, each.time_s]) for each in record.tracks.values()])
    lowest_battery, lowest_s = batteries[np.nan_to_num(batteries[:, 0], nan=np.inf).argmin()]
    key_s = [showcase_s(record), lowest_s, *(each.time_s for each in dips), *(each.from_s for each in troubles)]
    key_s += [each[key] for each in record.encounters for key in ("alarm_s", "time_s") if each[key] is not None]
    rows, key_rows = _frame_rows(record, key_s)
    metrics = {name: column[rows] for name, column in record.metrics.items()}
    fleet = fleet_at(record, metrics["time"])
    return {
        "start": record.start_s,
        "complete": record.is_complete,
        "summary": {key: record.summary[key] for key in ("min_separation_m", "energy_wh", "distance_m")},
        "lowestBattery": listed([lowest_battery], 3)[0],
        "limits": {"separation": record.min_separation_m, "reserve": record.reserve},
        "clearances": clearances(record),
        "dutyEnd": duty_end_s(record),
        "showcase": showcase_s(record),
        "times": metrics["time"].tolist(),
        "coverages": _coverages(record, metrics),
        "rate": listed(metrics["sum_rate_mbps"]),
        "closest": listed(metrics["closest_m"]),
        # The least since the frame before, so that the chart hides no close call.
        "closestSince": listed(np.fmin.reduceat(record.metrics["closest_m"], np.append(0, rows[:-1] + 1))),
        "vehicles": [_vehicle(record, name, frames) for name, frames in fleet.items()],
        "backhaul": _backhaul(record, list(fleet.values())),
        "users": replay_users(record, rows, fleet, np.isin(rows, key_rows)),
        "marks": _marks(record),
        "traffic": _traffic(record),
        "priorities": _priorities(record, metrics),
        "gateways": _gateways(record, metrics),
        "packs": record.packs,
        "losses": losses_for_page(record, rows),
        "incidents": [each._asdict() for each in troubles],
        "dips": [_dip(each) for each in dips],
        "encounters": [each | {"text": encounter_text(each)} for each in record.encounters],
        "events": [[event.time_s, event.uav, event.level, _event_text(record, event)] for event in record.events],
    }


def _dip(dip: Dip) -> dict[str, Any]:
    event = dip.event and [dip.event.time_s, dip.event.uav, dip.event.level, cause_of(dip.event.text)]
    return dip._asdict() | {"event": event, "incident": dip.incident and dip.incident._asdict()}


def _event_text(record: FlightRecord, event: Event) -> str:
    """The record has the operator's marks in metres, and the page gives places in degrees."""
    if not (record.origin and event.text.startswith("the operator ")):
        return event.text
    return _IN_METRES.sub(lambda at: f"({place_text(record.origin, (int(at[1]), int(at[2]), 0))})", event.text)


def _frame_rows(record: FlightRecord, key_s: list[float]) -> tuple[Ints, Ints]:
    """All the frames, and those that the page points out. Events get their own while there is room."""
    times_s = record.metrics["time"]
    most = min(_MOST_FRAMES, max(_MOST_VEHICLE_FRAMES // len(record.tracks), _FEWEST_FRAMES))

    def rows_at(moments_s: list[float]) -> Ints:
        return np.unique(np.searchsorted(times_s, moments_s).clip(max=len(times_s) - 1))

    closest = np.nan_to_num(record.metrics["closest_m"], nan=np.inf).argmin()
    warnings = rows_at([event.time_s for event in record.events if event.warning])
    key = np.union1d(np.append(rows_at(key_s), closest), evenly(warnings, most // 3))
    rows = np.union1d(key, evenly(rows_at([event.time_s for event in record.events]), 2 * most // 3 - len(key)))
    rest = np.setdiff1d(np.arange(len(times_s)), rows)
    return np.union1d(rows, evenly(rest, max(most - len(rows), most // 3))), key


def _coverages(record: FlightRecord, metrics: dict[str, Floats]) -> list[dict[str, Any]]:
    names = record.coverages | ({WITHOUT_UAVS: "towers alone"} if f"mean_{WITHOUT_UAVS}" in record.summary else {})
    return [
        {"column": column, "name": name, "mean": record.summary[f"mean_{column}"], "values": listed(metrics[column], 4)}
        for column, name in names.items()
        if column in metrics
    ]


def _vehicle(record: FlightRecord, name: str, frames: Frames) -> dict[str, Any]:
    return {
        "name": name,
        **dict(zip("xy", listed(frames.xyz.T[:2]), strict=True)),
        "height": listed(frames.height_agl_m),
        "battery": listed(frames.battery, 3),
        "footprint": _footprints_m(record, name, frames),
        "phases": record.tracks[name].phases,
    }


def _backhaul(record: FlightRecord, fleet: list[Frames]) -> list[Any]:
    """The links of each frame."""
    if (network := record.network) is None:
        return []
    xyz, serving = np.stack([each.xyz for each in fleet], axis=1), np.column_stack([each.serving for each in fleet])
    links, before = list[Any](), None
    for flying in (places[flies] for places, flies in zip(xyz, serving, strict=True)):
        if before is not None and np.array_equal(flying, before):
            links.append(links[-1])
        else:
            ends = network.links(flying) if len(flying) else []
            links.append([[[round(x), round(y)] for x, y, _ in link] for link in ends])
        before = flying
    return links


def _priorities(record: FlightRecord, metrics: dict[str, Floats]) -> list[dict[str, Any]]:
    """The people of each, and how many of them are served by the measure of the leading figure."""
    served = "expected" if "expected_coverage" in record.coverages else "served"
    return [
        {
            "priority": means["priority"],
            **{
                name: {"mean": means[key], "values": listed(metrics[BY_PRIORITY.format(key, means["priority"])], 2)}
                for name, key in (("people", "people"), ("served", served))
            },
        }
        for means in record.summary.get("by_priority", ())
    ]


def _gateways(record: FlightRecord, metrics: dict[str, Floats]) -> list[dict[str, Any]]:
    if not record.backhaul:
        return []
    means = record.summary.get("mean_gateway_loads_mbps", ())
    loaded = zip(record.backhaul.gateway_names, record.backhaul.all_gateways, means, strict=False)
    return [
        {"name": name, "capacity": each.capacity_mbps, "mean": mean, "values": listed(metrics[GATEWAY_LOAD.format(n)])}
        for n, (name, each, mean) in enumerate(loaded, 1)
    ]


def _marks(record: FlightRecord) -> list[dict[str, Any]]:
    """Of too many gatherings, those that stood longest."""
    gatherings = sorted(record.gatherings, key=lambda each: each.added_s - (each.removed_s or math.inf))
    marks = []
    for each in (*record.marks, *gatherings[:_MOST_GATHERINGS]):
        if isinstance(each.mark, Volume):
            (volume,) = volumes_data([each.mark], record.airspace, record.origin, record.start_s)
            marks.append(volume | {"added_s": each.added_s, "removed_s": each.removed_s})
        else:
            marks.append(each.to_values())
    return marks


def _traffic(record: FlightRecord) -> list[dict[str, Any]]:
    """`step` is about the time between an aircraft's rows. Those that raised no alarm are thinned."""
    aircraft, bystanders_stride = [], math.ceil(len(record.traffic) / _MOST_BYSTANDER_ROWS)
    for rows in aircraft_rows(record):
        stride = 1 if any(row.threat for row in rows) else bystanders_stride
        rows = rows[::stride]
        heights_m = record.airspace.ground.height_agl_m([(row.x, row.y, row.z) for row in rows])
        aircraft.append(
            {
                "name": short_name(rows[-1].callsign or rows[-1].id),
                "step": stride,
                "times": [row.time for row in rows],
                "at": [(row.x, row.y) for row in rows],
                "velocity": [(row.east_m_s, row.north_m_s) for row in rows],
                "height": listed(np.where(np.isnan([row.height_error_m for row in rows]), np.nan, heights_m), 0),
                "threat": [row.threat for row in rows],
            }
        )
    return aircraft


def _footprints_m(record: FlightRecord, name: str, frames: Frames) -> list[int]:
    """0 for none, as over real ground, where no circle says who is reached."""
    if not record.airspace.ground.is_flat:
        return [0] * len(frames.serving)
    heights_m, row_of_frame = np.unique(np.nan_to_num(frames.height_agl_m).round(), return_inverse=True)
    radio = record.scenario.radio_named(name)
    radii_m = np.array([round(radio.footprint_m(height_m)) for height_m in heights_m.tolist()])
    return list((radii_m[row_of_frame] * (frames.serving & ~np.isnan(frames.height_agl_m))).tolist())
