"""The studies' figures, in the sizes of a paper's columns. A band is the 95 % confidence interval of the mean."""

import math
import re
import textwrap
from collections.abc import Container, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from numpy.typing import ArrayLike
from scipy import stats

from uav_placement.files.terminal import printable
from uav_placement.model.arrays import Floats
from uav_placement.report import drawing
from uav_placement.study.runner import Record
from uav_placement.study.statistics import SIGNIFICANCE, half_interval
from uav_placement.study.trials import column

Runs = Mapping[str, Sequence[Record]]  # by label, a record for each seed

_COLUMN_IN, _PAGE_IN, _PANEL_IN, _FONT_PT = 3.5, 7.16, 2.1, 8
_CHARACTER_IN, _LEGEND_KEY_IN, _LEGEND_ROW_PT, _MOST_CHARACTERS = 0.064, 0.43, 12, 42
_TICK_CHARACTERS = 20
# Their lengths share no factor, so that lines differ by dashes and markers alone when they are printed in grey.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#b0508f", "#b87f00", "#5d3a9b")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^vDxP*<>+"


def style(index: int) -> dict[str, Any]:
    colour, dashes, marker = (each[index % len(each)] for each in (_COLOURS, _DASHES, _MARKERS))
    line = {"color": colour, "linestyle": dashes, "linewidth": 1.0}
    return line | {"marker": marker, "markersize": 4, "markerfacecolor": "white", "markeredgewidth": 0.8}


def panels(rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure and its table of axes. With one column of them, it is as wide as a column of a paper."""
    figure = drawing.new_figure(_COLUMN_IN if columns == 1 else _PAGE_IN, _PANEL_IN * rows + 0.1)
    table, styles = figure.subplots(rows, columns, squeeze=False), list(map(style, range(len(_MARKERS) * 2)))
    for axes in table.flat:
        axes.grid(color="0.9", linewidth=0.5)
        axes.set_prop_cycle(cycler(**{key: [each[key] for each in styles] for key in styles[0]}))
        axes.tick_params(labelsize=_FONT_PT)
        axes.locator_params(nbins=6)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_size(_FONT_PT)
            axis.get_offset_text().set_size(_FONT_PT)
    return figure, table


def add_legend(figure: Figure) -> Figure:
    """One legend under all the panels, in a strip that a blank label holds free."""
    lines = {label: line for axes in figure.axes[::-1] for line in axes.lines if (label := line.get_gid())}
    labels = [textwrap.fill(printable(label), _MOST_CHARACTERS) for label in lines]
    widths_in = np.array([_LEGEND_KEY_IN + _CHARACTER_IN * max(map(len, label.split("\n"))) for label in labels])
    fitting = (
        count
        for count in range(1, len(labels) + 1)
        if sum(part.max() for part in np.array_split(widths_in, count)) <= figure.get_figwidth()
    )
    columns = max(fitting, default=1)
    rows = math.ceil(len(labels) / columns)
    height_pt = _LEGEND_ROW_PT * (rows + "".join(labels).count("\n"))
    figure.set_figheight(figure.get_figheight() + height_pt / 72)
    figure.supxlabel(" ", fontsize=height_pt + 4)
    look: dict[str, Any] = {"loc": "lower center", "frameon": False, "fontsize": _FONT_PT, "borderaxespad": 0}
    look |= {"ncol": columns, "handlelength": 2.6, "columnspacing": 0.8, "handletextpad": 0.4}
    legend = figure.legend(list(lines.values()), [" "] * len(labels), **look)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)  # given as a label, one that starts with _ would be dropped
    for axes in figure.axes:
        axes.title.set_fontsize(_FONT_PT)
    return figure


def draw_line(axes: Axes, x: ArrayLike, y: ArrayLike, label: str, **look: Any) -> Line2D:
    """A long line has few markers, which are staggered from line to line."""
    step = np.size(x) // 6 if np.size(x) > 20 else 1
    (line,) = axes.plot(x, y, label=label, gid=label, markevery=(len(axes.lines) * 7 % step, step), **look)
    return line


def draw_mean(axes: Axes, x: ArrayLike, runs: ArrayLike, label: str, **look: Any) -> None:
    """`runs` has a row for each seed."""
    values = np.asarray(runs, dtype=float)
    mean = values.mean(axis=0)
    line = draw_line(axes, x, mean, label, **look)
    if len(values) > 2:
        half = stats.t.ppf(1 - SIGNIFICANCE / 2, len(values) - 1) * values.std(axis=0, ddof=1) / len(values) ** 0.5
        axes.fill_between(x, mean - half, mean + half, color=line.get_color(), alpha=0.12, linewidth=0)


def convergence(runs: Runs, uncounted: Container[str]) -> Figure:
    """Those that are `uncounted` have no line by evaluations."""
    has_counts = any(label not in uncounted for label in runs)
    figure, table = panels(rows=1 + has_counts)
    scales = [(0, "evaluations", 1, "Evaluations")] * has_counts + [(1, "cpu_time_s", 1e-3, "CPU time (s)")]
    for axes, (spent, name, least, heading) in zip(table.flat, scales, strict=True):
        for index, (label, records) in enumerate(runs.items()):
            if name == "evaluations" and label in uncounted:
                continue
            curves = [np.array(record["history"])[:, (spent, 2)] for record in records]
            first = max(*(curve[0, 0] for curve in curves), least)
            last = max(first, column(records, name).max())
            x = np.geomspace(first, last, 150 if last > first else 1)
            draw_mean(axes, x, [_held(curve, x) for curve in curves], label, **style(index))
        axes.set(xscale="log", xlabel=heading, ylabel="Best objective")
        if np.ptp(np.log10(axes.get_xlim())) > 2:
            axes.xaxis.set_minor_locator(NullLocator())
        axes.tick_params(which="minor", labelsize=_FONT_PT)
    return add_legend(figure)


def draw_diversity(axes: Axes, runs: Runs) -> None:
    for index, (label, records) in enumerate(runs.items()):
        if curves := [np.array(record["diversity"]) for record in records if record["diversity"]]:
            x = np.linspace(1, max(curve[-1, 0] for curve in curves), 300)
            draw_mean(axes, x, [_held(curve, x) for curve in curves], label, **style(index))
    axes.set(xlabel="Evaluations", ylabel="Distance to the centroid (m)", ylim=(0, None))


def diversity(runs: Runs) -> Figure:
    figure, table = panels()
    draw_diversity(table[0, 0], runs)
    return add_legend(figure)


def fronts(runs: Runs) -> Figure:
    """Every seed's front, with the one of median hypervolume drawn strongly."""
    figure, table = panels()
    axes = table[0, 0]
    for index, (label, records) in enumerate(runs.items()):
        ranked = sorted(records, key=lambda record: record["figures"]["hypervolume"])
        points = [(np.reshape(record["front"], (-1, 2)) * (1, 100)).T for record in ranked]
        look = style(index) | {"drawstyle": "steps-post"}
        uavs, worst = points.pop(len(points) // 2)
        draw_line(axes, uavs, worst, label, **look)
        for other in points:
            axes.plot(*other, **look | {"alpha": 0.2, "markersize": 2, "zorder": 1.8})
    axes.set(xlabel="UAVs", ylabel="Worst dissatisfaction (%)", ylim=(-3, 100))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    return add_legend(figure)


def coverage_in_flight(runs: Runs, heading: str) -> Figure:
    figure, table = panels()
    for index, (label, records) in enumerate(runs.items()):
        curves = [np.array(record["curve"]) for record in records]
        x = np.linspace(0, max(curve[-1, 0] for curve in curves), 200)
        draw_mean(table[0, 0], x / 60, [100 * _held(curve, x) for curve in curves], label, **style(index))
    table[0, 0].set(xlabel="Time (min)", ylabel=heading, ylim=(0, 103))
    return add_legend(figure)


def coverage_by_energy(runs: Runs, coverage: str, heading: str) -> Figure:
    """The bars are 95 % confidence intervals."""
    figure, table = panels()
    for index, (label, records) in enumerate(runs.items()):
        x, y = column(records, "energy_wh"), 100 * column(records, coverage)
        look = style(index) | {"linestyle": "none", "markersize": 5, "zorder": 3}
        if len(records) > 1:
            bars = {"ecolor": look["color"], "elinewidth": 0.7, "capsize": 2, "fmt": "none"}
            table[0, 0].errorbar(x.mean(), y.mean(), half_interval(y), half_interval(x), **bars)
        draw_line(table[0, 0], [x.mean()], [y.mean()], label, **look)
    table[0, 0].set(xlabel="Energy (Wh)", ylabel=heading)
    return add_legend(figure)


def side_by_side(cases: Sequence[tuple[str, str, Mapping[str, Floats]]], methods: Sequence[str]) -> Figure:
    """Each case has a title, its figure's heading, and the methods' samples. Each figure gets a panel."""
    headings = list(dict.fromkeys(heading for _, heading, _ in cases))
    figure, table = panels(rows=len(headings))
    lines = 0
    for axes, heading in zip(table.flat, headings, strict=True):
        own = [(title, samples) for title, its_heading, samples in cases if its_heading == heading]
        for index, method in enumerate(methods):
            shift = 0.8 * ((index + 0.5) / len(methods) - 0.5)
            if not (found := {row + shift: each[method] for row, (_, each) in enumerate(own) if method in each}):
                continue
            means, look = [each.mean() for each in found.values()], style(index) | {"linestyle": "none", "zorder": 3}
            if all(len(each) > 1 for each in found.values()):
                bars = {"ecolor": look["color"], "elinewidth": 0.7, "capsize": 2, "fmt": "none"}
                axes.errorbar(means, list(found), xerr=list(map(half_interval, found.values())), **bars)
            axes.plot(means, list(found), gid=method, **look)
        # A name with options has no spaces to break at.
        titles = [
            textwrap.fill(re.sub(r"(?<=[:,])(?=\w+=)", " ", printable(title)), _TICK_CHARACTERS) for title, _ in own
        ]
        lines += len(own) * max(len(methods), *(title.count("\n") + 2 for title in titles))
        axes.set_yticks(range(len(own)), titles, parse_math=False)
        axes.set_yticks(np.arange(1, len(own)) - 0.5, minor=True)
        axes.tick_params(axis="y", which="both", length=0)
        axes.grid(False, axis="y")
        axes.grid(True, axis="y", which="minor", color="0.7", linewidth=0.5)
        axes.locator_params(axis="x", nbins=4)
        axes.set(xlabel=heading, ylim=(len(own) - 0.5, -0.5))
    figure.set_figheight(max(figure.get_figheight(), lines * (_FONT_PT + 1) / 72 + 0.6 * len(headings)))
    return add_legend(figure)


def write_coverage_by_size(path: Path, rows: Sequence[tuple[int, float, float | None]], target_percent: float) -> None:
    """Each row is a fleet size, its coverage and the bound on that."""
    figure, table = panels()
    figure.set_size_inches(7, 3.8)
    counts, shares, bounds = np.array(rows, dtype=float).T
    draw_line(table[0, 0], counts, 100 * shares, "Plan")
    if not np.isnan(bounds).all():
        draw_line(table[0, 0], counts, 100 * bounds, "Bound", marker="")
    table[0, 0].axhline(target_percent, color="grey", linewidth=1, label="Target", gid="Target")
    table[0, 0].set(xlabel="UAVs", ylabel="Coverage (%)", ylim=(0, 103))
    table[0, 0].xaxis.set_major_locator(MaxNLocator(integer=True))
    drawing.save(add_legend(figure), path)


def _held(curve: Any, x: Any) -> Any:
    """The value that a curve of steps has at each x."""
    return curve[np.maximum(np.searchsorted(curve[:, 0], x * (1 + 1e-9), side="right") - 1, 0), 1]
