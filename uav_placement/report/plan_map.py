"""The map of one placement."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from uav_placement.files.mission import Mission
from uav_placement.fleet.coverage_figures import BAND_EDGES, BAND_NAMES, FIRST_LIKELY_BAND, band_of
from uav_placement.fleet.fleet_settings import FleetScenario
from uav_placement.fleet.planning import stations_of, with_stand_off
from uav_placement.fleet.tethers import without_cables
from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.scenario import Scenario
from uav_placement.model.users import Users
from uav_placement.optimizers.solve import Plan
from uav_placement.report import palette
from uav_placement.report.drawing import (
    add_band_key,
    add_legend,
    add_users_key,
    draw_airspace,
    draw_network,
    draw_users,
    draw_volumes,
    new_figure,
    outline,
    save,
    view_bounds,
)
from uav_placement.report.map_layers import RadioMap, draw_ground, draw_shadows, link_chances, radio_map
from uav_placement.report.volume_labels import mission_volumes

_MOST_DOTS = 5000
_SMALL_FOOTPRINT = 1 / 30  # of the map's width
_SIGNAL = LinearSegmentedColormap.from_list("signal", ["#e6f0fb", "#7fb0e6"])
_SIGNAL_OVER_RELIEF = LinearSegmentedColormap.from_list("signal", ["#8fc6ff", "#0055c8"])
_CHANCES = ("#edf4fc", "#d3e5f8", "#aecdf0", "#86b4e7")
_CHANCES_OVER_RELIEF = ("#e6f2ff", "#a9d2ff", "#5aa2f0", "#0f63d2")
_SIDE_OF_CHANCES = 200

_BINS = 800  # along the longer side
_SERVED = LinearSegmentedColormap.from_list("served", [palette.FAIR_CHANCE, palette.GOOD_CHANCE, palette.SERVED])
_UNSERVED = LinearSegmentedColormap.from_list("unserved", ["#fdeedd", "#f7b27a", palette.UNSERVED, "#6b1a05"])
_LEAST_RANGE, _MOST_RANGE = 10.0, 1000.0  # of the colour scale, as a ratio
_FADING_SHARE = 0.02  # of the people, who live where it is emptier than the scale's start


def write_plan_map(path: str | Path, mission: Mission, users: Users, plan: Plan) -> None:
    """PNG, SVG or PDF, by the suffix."""
    save(plan_map(mission, users, plan), path)


def plan_map(mission: Mission, users: Users, plan: Plan) -> Figure:
    return scenario_map(mission.scenario(users), plan, mission)


def scenario_map(
    problem: FleetScenario, plan: Plan, mission: Mission | None = None, names: Sequence[str] = ()
) -> Figure:
    positions, evaluation, users = plan.positions, plan.evaluation, problem.users
    scenario, ground = replace(problem, users=Users.at_points([])), problem.airspace.ground
    scatters = bool(scenario.radio.deviation_db)
    has_chances = scatters or scenario.has_capacity
    pads = np.reshape([vehicle.pad for vehicle in problem.fleet.roster], (-1, 2))
    masts = [tower.antenna[:2] for tower in scenario.towers]
    masts += [each.at for each in scenario.backhaul.gateways] if scenario.backhaul else []
    low, high = view_bounds(problem.airspace, np.vstack([users.xy, positions[:, :2], pads, *masts]))
    width, height = 7.6 * (high - low) / (high - low).max()
    figure = new_figure(max(width, 4.5) + 1.8, height + 1.6 + 0.4 * has_chances)
    axes = figure.subplots()
    draw_airspace(axes, problem.airspace, low, high)
    planned = with_stand_off(problem)
    draw_volumes(
        axes,
        mission_volumes(without_cables(planned.airspace)),
        planned.airspace,
        problem.origin,
        problem.start_s,
        positions,
    )
    if mission:
        _draw_out_of_reach(axes, mission)
    radio = radio_map(scenario, positions, low, high, plan.kinds)
    shows_density = len(users) > _MOST_DOTS and users.total_weight > 0
    if scatters and not shows_density:  # which would hide the shading
        _draw_chances(axes, scenario, positions, plan.kinds, low, high)
    elif not shows_density:
        _draw_signal(axes, radio, is_over_relief=not ground.is_flat)
    if not ground.is_flat:
        draw_ground(axes, ground, problem.origin, low, high)
        draw_shadows(axes, radio, shows_reached=False)
    if shows_density:
        draw_density(axes, users, evaluation.chance, has_chances, alpha=1.0 if ground.is_flat else 0.6)
    else:
        draw_users(axes, users.xy, users.weight, evaluation.chance, has_halo=not ground.is_flat)
        add_users_key(axes, has_chances)
    axes.scatter(pads[:, 0], pads[:, 1], 24, "white", marker="s", edgecolors="black", zorder=4.5, label="Pad")
    footprint_m = max(each.footprint_m(scenario.airspace.heights.ceiling_m) for each in scenario.radios)
    is_far_out = shows_density and footprint_m < _SMALL_FOOTPRINT * (high - low).max()
    stations = stations_of(planned, positions, names, kinds=plan.kinds)
    draw_network(axes, scenario, positions, [station.name for station in stations], is_far_out)
    _draw_mixed(axes, scenario, users, plan)
    facts = [
        *([mission.path.name] if mission else []),
        f"{users.total_weight:,.0f} user{'s' * (users.total_weight != 1)}",
        f"planned by {plan.optimizer}",
    ]
    if len(positions):
        heights_m = ground.height_agl_m(positions)
        span = " to ".join(dict.fromkeys(f"{height_m:.0f}" for height_m in (heights_m.min(), heights_m.max())))
        facts.append(f"{span} m high" if ground.is_flat else f"{span} m above ground (AGL)")
    if scatters:
        facts.append(f"{evaluation.coverage:.1%} at mean signal")
    figure.suptitle(_title(plan, scatters), fontweight="bold")
    axes.set_title("\n".join([", ".join(facts), *_priority_facts(plan)]), fontsize=9, parse_math=False)
    add_legend(figure, axes)
    return figure


def _draw_mixed(axes: Axes, scenario: Scenario, users: Users, plan: Plan) -> None:
    """Rings for the tethered vehicles and the users of the highest priority, and what the ground stations carry."""
    evaluation, network = plan.evaluation, scenario.network
    kinds = scenario.kinds_or_first(len(plan.positions), plan.kinds)

    def ring(points: Floats, size: float, colour: str, zorder: float, label: str) -> None:
        axes.scatter(points[:, 0], points[:, 1], size, facecolors="none", edgecolors=colour, zorder=zorder, label=label)

    if rows := [row for row, kind in enumerate(kinds) if scenario.kinds and scenario.kinds[kind].tether]:
        ring(plan.positions[rows], 230, palette.UAV, 6, "Tethered")
    if len(evaluation.by_priority) > 1:
        highest = evaluation.by_priority[0].priority
        if len(xy := users.xy[users.priorities == highest]) <= _MOST_DOTS:
            ring(xy, 110, "black", 4.4, f"Priority {highest:,.10g}")
    people = evaluation.tower_metrics.get("served_weight", ())
    labels = [
        (tower.antenna, f"{tower.name}\n{served:,.0f} served")
        for tower, served in zip(scenario.towers, people, strict=True)
    ]
    if network and (len(network.gateway) > 1 or network.has_capacities):
        for name, at, load, most in zip(
            network.names, network.gateway, evaluation.gateway_loads_mbps, network.capacities_mbps, strict=True
        ):
            labels.append((at, f"{name}\n{round(load, 1):,g}{f' of {most:,g}' if math.isfinite(most) else ''} Mbit/s"))
    for (x, y, _), text in labels:
        label = axes.annotate(text, (x, y), (0, -8), textcoords="offset points", ha="center", va="top", fontsize=8)
        label.set(path_effects=[withStroke(linewidth=2.5, foreground="white")], zorder=7, parse_math=False)


def _priority_facts(plan: Plan) -> list[str]:
    levels = plan.evaluation.by_priority
    served = (f"{each.served:,.0f} of {each.people:,.0f} at priority {each.priority:,.10g}" for each in levels[:3])
    return [f"People served at mean signal: {', '.join(served)}{', …' * (len(levels) > 3)}"] * (len(levels) > 1)


def _title(plan: Plan, scatters: bool) -> str:
    count, coverage = len(plan.positions), plan.evaluation.expected_coverage
    if scatters:
        title = f"Expected coverage {coverage:.1%} with {count} UAV{'s' * (count != 1)}"
    else:
        title = f"{count} UAV{'s cover' if count != 1 else ' covers'} {coverage:.1%}"
    bound = plan.expected_upper_bound if scatters else plan.upper_bound
    if bound is not None and bound - coverage < 1e-9:
        title += ", the most possible"
    elif bound is not None and bound < 1:
        title += f"; no plan can exceed {math.ceil(bound * 1000 - 1e-6) / 1000:.1%}"
    return title


def _draw_out_of_reach(axes: Axes, mission: Mission) -> None:
    ruled_out = mission.airspace.area.difference(mission.station_airspace.area)
    if ruled_out.area:
        style = {"facecolor": "none", "edgecolor": palette.AREA, "linestyle": "--", "hatch": "\\"}
        axes.add_patch(PathPatch(outline([ruled_out]), label="Out of the vehicles' reach", **style))


def _draw_chances(
    axes: Axes, scenario: Scenario, positions: Floats, kinds: Ints | None, low: Floats, high: Floats
) -> None:
    east, north = np.meshgrid(*np.linspace(low, high, _SIDE_OF_CHANCES).T)
    percents = 100 * link_chances(scenario, positions, np.stack([east, north], axis=-1), kinds)
    levels, is_flat = 100 * np.array([*BAND_EDGES, 1.0]), scenario.ground.is_flat
    colours, alpha = (_CHANCES, None) if is_flat else (_CHANCES_OVER_RELIEF, 0.4)
    layer = axes.contourf(east, north, percents, levels, colors=colours, alpha=alpha, antialiased=not is_flat, zorder=0)
    label = f"Chance of {'a link' if scenario.has_capacity else 'service'} at this place (%)"
    axes.figure.colorbar(layer, ax=axes, label=label, shrink=0.7, aspect=30)
    crossed = [level for level in levels[1:-1] if percents.min() < level < percents.max()]
    if crossed and not is_flat and not scenario.ground.buildings:  # a shaded slope looks like a darker band
        lines = axes.contour(east, north, percents, crossed, colors=palette.UAV, linewidths=0.7, zorder=0.7)
        axes.clabel(lines, fmt="%.0f%%", fontsize=8, zorder=0.9)


def _draw_signal(axes: Axes, radio: RadioMap, is_over_relief: bool) -> None:
    margin = radio.margin
    if not (margin > 0).any():
        return
    levels = MaxNLocator(7).tick_values(max(float(margin.min()), 0.0), float(np.percentile(margin[margin > 0], 99)))
    # Without smoothing, see-through bands overlap in rings that look like footprints.
    style = {"cmap": _SIGNAL_OVER_RELIEF, "alpha": 0.42, "antialiased": True} if is_over_relief else {"cmap": _SIGNAL}
    layer = axes.contourf(radio.east, radio.north, margin.clip(-1e6, 1e6), levels, extend="max", zorder=0, **style)
    axes.figure.colorbar(layer, ax=axes, label=radio.label, shrink=0.7, aspect=30)


def draw_density(axes: Axes, users: Users, chance: Floats, has_chances: bool, alpha: float) -> None:
    """A crowd too large for a dot each, drawn as people per km², and by their chance where service is likely.

    Over the axes' present limits.
    """
    from scipy.ndimage import gaussian_filter

    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    bin_m = max(east - west, north - south) / _BINS
    edges = np.arange(south, north + bin_m, bin_m), np.arange(west, east + bin_m, bin_m)
    # A grid of cells beats against the grid of bins, unless each cell is smeared over its own width and a bin's.
    blur_bins = max(0.55 * _spacing_m(users.xy) / bin_m, 0.7)
    everybody, reached = (
        gaussian_filter(_binned(users.xy, people, edges), blur_bins, truncate=3) / (bin_m / 1000) ** 2
        for people in (users.weight, users.weight * chance)
    )
    densest = float(everybody.max())
    levels = np.sort(everybody[everybody >= densest / _MOST_RANGE])
    thinnest = float(levels[np.searchsorted(np.cumsum(levels), _FADING_SHARE * levels.sum())])
    scale = LogNorm(min(thinnest, densest / _LEAST_RANGE), densest, clip=True)
    shades = scale(everybody.clip(densest / _MOST_RANGE))
    bands = band_of(reached / np.maximum(everybody, 1e-300))
    greens = to_rgba_array(palette.bands())[bands] if has_chances else _SERVED(shades)
    colours = np.where((bands >= FIRST_LIKELY_BAND)[..., None], greens, _UNSERVED(shades))
    colours[..., 3] = alpha * (everybody / scale.vmin).clip(0, 1)
    extent = (west, edges[1][-1], south, edges[0][-1])
    axes.imshow(colours, origin="lower", extent=extent, interpolation="nearest", zorder=0.95)
    axes.set(xlim=(west, east), ylim=(south, north))

    key = ScalarMappable(scale, _UNSERVED)
    label = "People per km², where the chance is under 50%" if has_chances else "People per km² (green where served)"
    bar = axes.figure.colorbar(key, ax=axes, label=label, shrink=0.7, aspect=30)
    bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    bar.ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if has_chances:
        add_band_key(axes, FIRST_LIKELY_BAND - 1, "under 50%", marker="s")
        for band in range(FIRST_LIKELY_BAND, len(BAND_NAMES)):
            add_band_key(axes, band, BAND_NAMES[band], marker="s")
    else:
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
