"""A crowd too large for a dot each, drawn as people per km²."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from uav_placement.model.arrays import Bools, Floats
from uav_placement.report import palette

_BINS = 800  # along the longer side
_SERVED = LinearSegmentedColormap.from_list("served", ["#9fe3c8", palette.SERVED, "#023b2b"])
_UNSERVED = LinearSegmentedColormap.from_list("unserved", ["#fdeedd", "#f7b27a", palette.UNSERVED, "#6b1a05"])
_LEAST_RANGE, _MOST_RANGE = 10.0, 1000.0  # of the colour scale, as a ratio
_FADING_SHARE = 0.02  # of the people, who live where it is emptier than the scale's start


def draw_density(axes: Axes, xy: Floats, weight: Floats, served: Bools, alpha: float) -> None:
    """Over the axes' present limits."""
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
