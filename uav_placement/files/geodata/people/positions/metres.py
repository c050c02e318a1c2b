"""Columns x and y are metres from the origin, unless their values say otherwise."""

from pathlib import Path

import numpy as np

from uav_placement.files.geodata.people.positions.grids import ASK_FOR_CRS
from uav_placement.files.geodata.people.wording import as_yaml
from uav_placement.files.geodata.places import FARTHEST_M
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

_ODDLY_FAR_M = 50_000.0
_BESIDE_AN_AXIS_M = 2000.0  # a grid's false origin keeps nearly every place farther from both axes


def refuse_degrees(xy: Floats, x: str, y: str) -> None:
    """Nobody surveys a crowd less than two metres across, to a fraction of a metre, next to the origin."""
    if np.abs(xy).max() > 180 or np.abs(xy).max(axis=0).min() > 90:
        return
    low, high = np.percentile(xy, [10, 90], axis=0)
    digits = 1 if (high > low).any() else 3
    if (high - low).max() < 2 and (np.abs(xy - xy.round(digits)) > 1e-9).any():
        lon, lat = (y, x) if np.abs(xy[:, 1]).max() > 90 else (x, y)
        raise InputError(
            f"'{x}' and '{y}' are read as metres, but values such as {xy[0, 0]:.9g}, {xy[0, 1]:.9g} look like degrees "
            "of longitude and latitude. Call the columns lon and lat, or write in the mission "
            f"users.columns: {{lon: {lon}, lat: {lat}}}; if they are metres, write users.columns: {{x: {x}, y: {y}}}"
        )


def question_grid(path: Path, xy: Floats, x: str, y: str, mission_is_in_metres: bool) -> None:
    """A mission with no origin may have its area and base in the same grid, and then all is well."""
    away_m = np.abs(xy).max(axis=1)
    if np.percentile(away_m, 10) < _ODDLY_FAR_M:
        return
    text = (
        f"'{x}' and '{y}' have values such as {xy[0, 0]:.9g}, {xy[0, 1]:.9g}, which look like UTM or a national grid; "
        f"{ASK_FOR_CRS}. If they are metres from the origin, write users.columns: {{x: {as_yaml(x)}, y: {as_yaml(y)}}}"
    )
    is_beside_an_axis = np.median(np.abs(xy).min(axis=1)) < _BESIDE_AN_AXIS_M
    if np.median(away_m) > FARTHEST_M and not is_beside_an_axis and not mission_is_in_metres:
        raise InputError(text)
    note(path, text)
