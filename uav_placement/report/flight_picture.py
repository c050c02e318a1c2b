"""A flight in one picture."""

from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from uav_placement.files.records.flight_reader import FlightRecord, policy_note
from uav_placement.files.records.markings_file import Marked
from uav_placement.fleet.markings import corners_of
from uav_placement.model.site.volumes import Volume
from uav_placement.report import palette
from uav_placement.report.drawing import (
    add_legend,
    add_users_key,
    draw_airspace,
    draw_network,
    draw_users,
    draw_volumes,
    new_figure,
    view_bounds,
    write_label,
)
from uav_placement.report.loss_chart import COLOURS, SHOWN_CAUSES, loss_steps
from uav_placement.report.map_layers import draw_ground, draw_shadows
from uav_placement.report.replay import (
    aircraft_rows,
    duty_end_s,
    points_to_show,
    served_label,
    showcase_fleet,
    showcase_radio_map,
    showcase_s,
)
from uav_placement.report.volume_labels import label_lines, mission_volumes, short_name

_LONGEST_GAP_S = 10.0
_ARROW = ((1.3, 0), (-1, 0.9), (-0.4, 0), (-1, -0.9), (1.3, 0))


def flight_picture(record: FlightRecord) -> Figure:
    figure = new_figure(12.5, 7.2)
    panels = figure.subplot_mosaic("mc;mb;ms", gridspec_kw={"width_ratios": [1.35, 1]})
    _draw_map(panels["m"], record)
    add_legend(figure, panels["m"])
    minutes = record.metrics["time"] / 60
    (column, name), *others = record.coverages.items()
    panels["c"].plot(minutes, 100 * record.metrics[column], color=palette.SERVED, zorder=3)
    panels["c"].set(ylabel=fill(f"{name.capitalize()} (%)", 16), ylim=(0, 103))
    for other, label in others:
        colour = palette.coverage_line(other)
        panels["c"].plot(minutes, 100 * record.metrics[other], label=label.capitalize(), color=colour, linewidth=1)
    if others:
        panels["c"].add_artist(panels["c"].legend(loc="lower center", fontsize=8, edgecolor="none"))
    _draw_losses(panels["c"], record)
    for track in record.tracks.values():
        panels["b"].plot(track.time_s / 60, 100 * track.battery, color=palette.UAV, linewidth=1, alpha=0.7)
    panels["b"].set(ylabel="Batteries (%)", ylim=(0, 103))
    _draw_limit(panels["b"], 100 * record.reserve, "reserve")
    panels["s"].plot(minutes, record.metrics["closest_m"], color=palette.BACKHAUL)
    _draw_limit(panels["s"], record.min_separation_m, "least allowed")
    panels["s"].set(ylabel="Between UAVs (m)", xlabel="Mission time (min); shaded once sent home", ylim=(0, None))
    for axes in map(panels.__getitem__, "cbs"):
        axes.set_xlim(0, max(minutes[-1], 0.1))
        axes.axvspan(duty_end_s(record) / 60, minutes[-1], color=palette.AREA, alpha=0.1, linewidth=0)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    summary = record.summary
    title = record.mission_name + ", simulated" * bool(record.is_simulated) + policy_note(record.summary)
    title += f": mean {name} {summary[f'mean_{column}']:.1%}, "
    title += f"{summary['distance_m'] / 1000:.1f} km flown, {summary['energy_wh']:.0f} Wh used"
    figure.suptitle(title + " (cut short)" * (not record.is_complete), fontweight="bold", parse_math=False)
    return figure


def _draw_map(axes: Axes, record: FlightRecord) -> None:
    time_s, ground = showcase_s(record), record.airspace.ground
    low, high = view_bounds(record.airspace, points_to_show(record))
    draw_airspace(axes, record.airspace, low, high)
    gatherings = [each.mark for each in record.gatherings if each.stands_at(time_s) and isinstance(each.mark, Volume)]
    volumes = [*mission_volumes(record.airspace), *gatherings]
    names, positions = showcase_fleet(record)
    draw_volumes(axes, volumes, record.airspace, record.origin, record.clock_s(time_s), positions)
    _draw_traffic(axes, record)
    if not ground.is_flat:
        draw_ground(axes, ground, record.origin, low, high)
        draw_shadows(axes, showcase_radio_map(record, low, high), shows_reached=True)
    for sample in record.users:
        if sample.time_s == time_s:
            draw_users(axes, sample.xy, sample.weight, sample.chance, has_halo=not ground.is_flat)
            add_users_key(axes, record.has_chances, served_label(record))
    for index, track in enumerate(record.tracks.values()):
        flown = track.xyz[track.time_s <= time_s, :2]
        axes.plot(*flown.T, color=palette.PATH, linewidth=1, alpha=0.8, label=None if index else "Flown so far")
    for marked in record.marks:
        _draw_mark(axes, record, marked, time_s)
    draw_network(axes, record.scenario, positions, names)
    axes.set_title(f"After {time_s / 60:.1f} minutes", fontsize=10)


def _draw_traffic(axes: Axes, record: FlightRecord) -> None:
    """The whole flight's. An aircraft that raised an alarm is named where it came closest."""
    closest_s = {each["id"]: each["time_s"] for each in record.encounters}
    for index, rows in enumerate(aircraft_rows(record)):
        xy = np.array([(row.x, row.y) for row in rows])
        xy[1:][np.diff([row.time for row in rows]) > _LONGEST_GAP_S] = np.nan
        width, label = 2 if rows[0].id in closest_s else 0.7, None if index else "Crewed aircraft"
        axes.plot(*xy.T, color=palette.AIRCRAFT, zorder=4, linewidth=width, label=label)
        for row in (row for row in rows if row.time == closest_s.get(row.id)):
            arrow = Affine2D().rotate(np.arctan2(row.north_m_s, row.east_m_s)).transform(_ARROW)
            axes.plot(row.x, row.y, marker=arrow, markersize=18, color="white", mec=palette.AIRCRAFT, mew=1.8, zorder=5)
            text = f"{short_name(row.callsign or row.id)}, at {row.time / 60:.1f} min"
            write_label(axes, text, (row.x, row.y), palette.AIRCRAFT, xytext=(0, -17), textcoords="offset points")


def _draw_mark(axes: Axes, record: FlightRecord, marked: Marked, time_s: float) -> None:
    """One that does not stand at the map's moment is only dotted."""
    mark, stands = marked.mark, marked.stands_at(time_s)
    stands &= not isinstance(mark, Volume) or mark.is_active(record.clock_s(time_s), record.clock_s(time_s))
    style = "-" if stands else ":"
    if isinstance(mark, Volume):
        colour, place = palette.NO_FLY, max(corners_of(mark), key=lambda corner: corner[1])
        offset = (0, 8)
        hatch = "///" if stands else None
        axes.fill(*np.transpose(corners_of(mark)), fill=False, edgecolor=colour, hatch=hatch, linestyle=style)
    else:
        colour, place, offset = "black", mark.at, (0, -16)  # a vehicle's name is written above
        axes.scatter(*place, s=140, facecolors="none", edgecolors=colour, linestyle=style)
    until = "" if marked.removed_s is None else f" to {marked.removed_s / 60:.1f}"
    text = f"{mark.name}, from {marked.added_s / 60:.1f}{until} min"
    if isinstance(mark, Volume):
        text = "\n".join([text, *label_lines(mark, record.airspace, record.origin, record.start_s)[1:]])
    axes.annotate(text, place, offset, textcoords="offset points", ha="center", color=colour, size=8, parse_math=False)


def _draw_losses(axes: Axes, record: FlightRecord) -> None:
    """They hang from 100 %, down to the coverage. Gains are left out, so there they reach below it."""
    steps = loss_steps(record)
    if steps is None or not steps.by_cause:
        return
    means = steps.means
    named = sorted(steps.by_cause, key=means.__getitem__, reverse=True)
    top, bands = np.full(len(steps.total), 100.0), {}
    for cause, shares in steps.by_cause.items():
        bottom = top - 100 * np.nan_to_num(shares).clip(0)
        bands[cause] = axes.stairs(top, steps.edges_s / 60, baseline=bottom, fill=True, color=COLOURS[cause], lw=0)
        top = bottom
    basis = " at mean signal, and to scatter" * ("scatter" in means)
    axes.legend(
        [bands[cause] for cause in named],
        [f"{SHOWN_CAUSES[cause].name}: {round(100 * means[cause], 1) + 0.0:.1f}" for cause in named],
        title=f"Mean points lost{basis}; gains (−) are not drawn",
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncol=2,
        fontsize=8,
        title_fontsize=9,
        frameon=False,
    )


def _draw_limit(axes: Axes, level: float, name: str) -> None:
    axes.axhline(level, color=palette.NO_FLY, linestyle="--", linewidth=1)
    axes.annotate(name, (0.5, level), (0, 3), axes.get_yaxis_transform(), "offset points", color=palette.NO_FLY, size=8)
