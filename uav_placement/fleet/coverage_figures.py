"""The coverage figures of a flight and the bands of a user's chance, as every view and export names them."""

import re
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from uav_placement.model.arrays import Floats, Ints

# By their columns in metrics.csv, with the leading figure first. summary.json has each as `mean_COLUMN`.
COVERAGES = {
    "expected_coverage": "expected coverage",
    "coverage": "coverage at mean signal",
    "true_coverage": "true coverage",
}

# Columns that only some flights have.
WITHOUT_UAVS, GATEWAY_LOAD, BY_PRIORITY = "coverage_without_uavs", "gateway_{}_load_mbps", "{}_priority_{:.12g}"
FURTHER_COLUMN = re.compile(
    rf"{WITHOUT_UAVS}|gateway_(?P<gateway>\d+)_load_mbps"
    r"|(?P<figure>people|served|expected)_priority_(?P<priority>\d+(\.\d+)?(e[+-]\d+)?)"
)

BAND_EDGES = (0.25, 0.5, 0.75, 0.9)
BAND_NAMES = ("under 25%", "25–50%", "50–75%", "75–90%", "over 90%")
FIRST_LIKELY_BAND = 2


def coverage_names(columns: Container[str], scatters: bool) -> dict[str, str]:
    """The figures to show, of those at hand. Without scatter, expected coverage is that at mean signal."""
    names = {column: name for column, name in COVERAGES.items() if column in columns}
    if not scatters:
        names.pop("expected_coverage", None)
        names["coverage"] = "coverage"
    return names


def further_summary(means: Mapping[str, float]) -> dict[str, Any]:
    """The part of summary.json that comes from the means of the further columns."""
    summary: dict[str, Any] = {}
    by_priority: dict[float, dict[str, float]] = {}
    for found in filter(None, map(FURTHER_COLUMN.fullmatch, means)):
        mean = means[found[0]]
        if found["gateway"]:
            summary.setdefault("mean_gateway_loads_mbps", []).append(mean)
        elif found["figure"]:
            by_priority.setdefault(float(found["priority"]), {})[found["figure"]] = mean
        else:
            summary[f"mean_{WITHOUT_UAVS}"] = mean
    levels = [{"priority": level, **by_priority[level]} for level in sorted(by_priority, reverse=True)]
    return summary | ({"by_priority": levels} if levels else {})


def expected_by_priority(further: Mapping[str, float], expected: float) -> dict[str, float]:
    """The expected coverage of each priority, the highest first. Without any, everybody has priority 1."""
    levels = [each for each in further_summary(further).get("by_priority", ()) if each["people"] > 0]
    return {f"{each['priority']:.12g}": each["expected"] / each["people"] for each in levels} or {"1": expected}


def band_of(chance: Floats) -> Ints:
    return np.asarray(np.searchsorted(BAND_EDGES, chance, side="right"))
