"""One frame of an episode."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from uav_placement.fleet.tethers import without_cables
from uav_placement.gym.episode import Episode
from uav_placement.report import palette
from uav_placement.report.drawing import (
    add_legend,
    add_users_key,
    draw_airspace,
    draw_network,
    draw_users,
    draw_volumes,
    view_bounds,
)
from uav_placement.report.map_layers import draw_ground
from uav_placement.report.volume_labels import mission_volumes


def frame(episode: Episode) -> NDArray[np.uint8]:
    """The size and the view are fixed, so that the frames of a film do not jump."""
    mission, situation, served = episode.mission, episode.situation, episode.served
    scenario, flying = situation.scenario, episode.flying
    airspace, users = scenario.airspace, scenario.users
    figure = Figure(figsize=(7.2, 8.0), dpi=100)
    axes = figure.add_axes((0.12, 0.2, 0.84, 0.73))
    low, high = view_bounds(airspace, np.empty((0, 2)))
    draw_airspace(axes, airspace, low, high)
    draw_volumes(
        axes, mission_volumes(without_cables(airspace)), airspace, mission.origin, mission.start_s, served.uavs
    )
    if not scenario.ground.is_flat:
        draw_ground(axes, scenario.ground, mission.origin, low, high)
    draw_users(axes, users.xy, users.weight, served.chance, has_halo=not scenario.ground.is_flat)
    add_users_key(axes, bool(scenario.radio.deviation_db) or scenario.has_capacity)
    pads = np.array([vehicle.pad for vehicle in mission.fleet.roster])
    axes.scatter(pads[:, 0], pads[:, 1], 24, "white", marker="s", edgecolors="black", zorder=4.5, label="Pad")
    axes.scatter(
        situation.stations[:, 0], situation.stations[:, 1], 160, palette.UAV, marker="+", zorder=5, label="Station"
    )
    draw_network(axes, scenario, served.uavs, [uav.vehicle.name for uav in flying])
    title = f"{situation.time_s:,.0f} s: expected coverage {served.expected_coverage:.1%}"
    figure.suptitle(title + (f", lowest battery {min(uav.battery for uav in flying):.0%}" if flying else ""))
    add_legend(figure, axes)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(np.asarray(canvas.buffer_rgba())[..., :3])
