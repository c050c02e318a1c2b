"""The map of one placement."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.ticker import MaxNLocator

from uav_placement.files.mission import Mission
from uav_placement.files.records.plans import uav_names
from uav_placement.model.serving import UNSERVED
from uav_placement.model.users import Users
from uav_placement.optimizers.solve import Plan
from uav_placement.report import palette
from uav_placement.report.density import draw_density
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
from uav_placement.report.radio_map import RadioMap, radio_map
from uav_placement.report.relief import draw_ground, draw_shadows

_MOST_DOTS = 5000
_SMALL_FOOTPRINT = 1 / 30  # of the map's width
_SIGNAL = LinearSegmentedColormap.from_list("signal", ["#e6f0fb", "#7fb0e6"])
_SIGNAL_OVER_RELIEF = LinearSegmentedColormap.from_list("signal", ["#8fc6ff", "#0055c8"])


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
