"""The map of one placement."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from uav_placement.files.mission import Mission
from uav_placement.files.records.plans import uav_names
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.serving import UNSERVED
from uav_placement.model.users import Users
from uav_placement.optimizers.solve import Plan
from uav_placement.report import palette
from uav_placement.report.drawing import (
    add_legend,
    draw_airspace,
    draw_network,
    draw_users,
    new_figure,
    outline,
    save,
    view_bounds,
)
from uav_placement.report.map_layers import RadioMap, draw_ground, draw_shadows, radio_map

_MOST_DOTS = 5000
_SMALL_FOOTPRINT = 1 / 30  # of the map's width
_SIGNAL = LinearSegmentedColormap.from_list("signal", ["#e6f0fb", "#7fb0e6"])
_SIGNAL_OVER_RELIEF = LinearSegmentedColormap.from_list("signal", ["#8fc6ff", "#0055c8"])

_BINS = 800  # along the longer side
_SERVED = LinearSegmentedColormap.from_list("served", ["#9fe3c8", palette.SERVED, "#023b2b"])
_UNSERVED = LinearSegmentedColormap.from_list("unserved", ["#fdeedd", "#f7b27a", palette.UNSERVED, "#6b1a05"])
_LEAST_RANGE, _MOST_RANGE = 10.0, 1000.0  # of the colour scale, as a ratio
_FADING_SHARE = 0.02  # of the people, who live where it is emptier than the scale's start


def write_plan_map(path: str | Path, mission: Mission, users: Users, plan: Plan) -> None:
    """PNG, SVG or PDF, by the suffix."""
    save(plan_map(mission, users, plan), path)


def plan_map(mission: Mission, users: Users, plan: Plan) -> Figure:
    positions, evaluation = plan.positions, plan.evaluation
    scenario, ground = mission.scenario(), mission.airspace.ground
    low, high = view_bounds(mission.airspace, np.vstack([users.xy, positions[:, :2]]))
    width, height = 7.6 * (high - low) / (high - low).max()
    figure = new_figure(max(width, 4.5) + 1.8, height + 1.6)
    axes = figure.subplots()
    draw_airspace(axes, mission.airspace, low, high)
    _draw_wind_limit(axes, mission)
    radio = radio_map(scenario, positions, low, high)
    shows_density = len(users) > _MOST_DOTS and users.total_weight > 0
    if not shows_density:  # which would hide it
        _draw_signal(axes, radio, is_over_relief=not ground.is_flat)
    if not ground.is_flat:
        draw_ground(axes, ground, mission.origin, low, high)
        draw_shadows(axes, radio, shows_reached=False)
    served = evaluation.serving != UNSERVED
    if shows_density:
        draw_density(axes, users.xy, users.weight, served, alpha=1.0 if ground.is_flat else 0.6)
    else:
        draw_users(axes, users.xy, users.weight, served, has_halo=not ground.is_flat)
    footprint_m = scenario.radio.footprint_m(scenario.airspace.heights.ceiling_m)
    is_far_out = shows_density and footprint_m < _SMALL_FOOTPRINT * (high - low).max()
    draw_network(axes, scenario, positions, uav_names(mission, len(positions)), is_far_out)
    title = f"{len(positions)} UAV{'s cover' if len(positions) != 1 else ' covers'} {evaluation.coverage:.1%}"
    if plan.upper_bound is not None and plan.upper_bound - evaluation.coverage < 1e-9:
        title += ", the most possible"
    elif plan.upper_bound is not None and plan.upper_bound < 1:
        title += f"; no plan can exceed {math.ceil(plan.upper_bound * 1000 - 1e-6) / 1000:.1%}"
    facts = [
        mission.path.name,
        f"{users.total_weight:,.0f} user{'s' * (users.total_weight != 1)}",
        f"planned by {plan.optimizer}",
    ]
    if len(positions):
        heights_m = ground.height_agl_m(positions)
        span = " to ".join(dict.fromkeys(f"{height_m:.0f}" for height_m in (heights_m.min(), heights_m.max())))
        facts.append(f"{span} m high" if ground.is_flat else f"{span} m above ground (AGL)")
    figure.suptitle(title, fontweight="bold")
    axes.set_title(", ".join(facts), fontsize=9, parse_math=False)
    add_legend(figure, axes)
    return figure


def _draw_wind_limit(axes: Axes, mission: Mission) -> None:
    ruled_out = mission.airspace.area.difference(mission.station_airspace.area)
    if ruled_out.area:
        style = {"facecolor": "none", "edgecolor": palette.AREA, "linestyle": "--", "hatch": "\\"}
        axes.add_patch(PathPatch(outline([ruled_out]), label="Too far in this wind", **style))


def _draw_signal(axes: Axes, radio: RadioMap, is_over_relief: bool) -> None:
    margin = radio.margin
    if not (margin > 0).any():
        return
    levels = MaxNLocator(7).tick_values(max(float(margin.min()), 0.0), float(np.percentile(margin[margin > 0], 99)))
    # Without smoothing, see-through bands overlap in rings that look like footprints.
    style = {"cmap": _SIGNAL_OVER_RELIEF, "alpha": 0.42, "antialiased": True} if is_over_relief else {"cmap": _SIGNAL}
    layer = axes.contourf(radio.east, radio.north, margin.clip(-1e6, 1e6), levels, extend="max", zorder=0, **style)
    axes.figure.colorbar(layer, ax=axes, label=radio.label, shrink=0.7, aspect=30)


def draw_density(axes: Axes, xy: Floats, weight: Floats, served: Bools, alpha: float) -> None:
    """A crowd too large for a dot each, drawn as people per km².

    Over the axes' present limits.
    """
    from scipy.ndimage import gaussian_filter

    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    bin_m = max(east - west, north - south) / _BINS
    edges = np.arange(south, north + bin_m, bin_m), np.arange(west, east + bin_m, bin_m)
    # A grid of cells beats against the grid of bins, unless each cell is smeared over its own width and a bin's.
    blur_bins = max(0.55 * _spacing_m(xy) / bin_m, 0.7)
    everybody, reached = (
        gaussian_filter(_binned(xy[rows], weight[rows], edges), blur_bins, truncate=3) / (bin_m / 1000) ** 2
        for rows in (slice(None), served)
    )
    densest = float(everybody.max())
    levels = np.sort(everybody[everybody >= densest / _MOST_RANGE])
    thinnest = float(levels[np.searchsorted(np.cumsum(levels), _FADING_SHARE * levels.sum())])
    scale = LogNorm(min(thinnest, densest / _LEAST_RANGE), densest, clip=True)
    shades = scale(everybody.clip(densest / _MOST_RANGE))
    colours = np.where((reached > everybody / 2)[..., None], _SERVED(shades), _UNSERVED(shades))
    colours[..., 3] = alpha * (everybody / scale.vmin).clip(0, 1)
    extent = (west, edges[1][-1], south, edges[0][-1])
    axes.imshow(colours, origin="lower", extent=extent, interpolation="nearest", zorder=0.95)
    axes.set(xlim=(west, east), ylim=(south, north))

    key = ScalarMappable(scale, _UNSERVED)
    bar = axes.figure.colorbar(key, ax=axes, label="People per km² (green where served)", shrink=0.7, aspect=30)
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    for label, colour in (("Served", palette.SERVED), ("Not served", palette.UNSERVED)):
        axes.scatter([], [], 40, colour, marker="s", linewidths=0, label=label)


def _binned(xy: Floats, weight: Floats, edges: tuple[Floats, Floats]) -> Floats:
    """Each point is shared among the four bins around it."""
    height, width = (len(each) - 1 for each in edges)
    places = (xy[:, ::-1] - (edges[0][0], edges[1][0])) / (edges[0][1] - edges[0][0]) - 0.5
    is_shown = ((places >= 0) & (places < (height - 1, width - 1))).all(axis=1)
    corners, beyond = np.divmod(places[is_shown], 1)
    firsts = corners.astype(np.int64) @ (width, 1)
    people = np.zeros(height * width)
    for up, right in ((0, 0), (0, 1), (1, 0), (1, 1)):
        shares = np.abs(1 - up - beyond[:, 0]) * np.abs(1 - right - beyond[:, 1])
        people += np.bincount(firsts + up * width + right, weight[is_shown] * shares, len(people))
    return people.reshape(height, width)


def _spacing_m(xy: Floats) -> float:
    """The longer side of a raster's cell, or what is like it in any other crowd."""
    from scipy.spatial import KDTree

    tree = KDTree(xy, balanced_tree=False, compact_nodes=False)
    return float(np.percentile(tree.query(xy[:: len(xy) // 500 + 1], k=5)[0][:, -1], 25))
