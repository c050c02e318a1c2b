"""What a raster's numbers stand for: head counts, densities, or gaps in the data."""

import re
from fnmatch import fnmatch

import numpy as np

from uav_placement.files.geodata.population.band import PopulationBand
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats
from uav_placement.model.errors import InputError

SQUARE_METRES = {"km²": 1e6, "hectare": 1e4, "square mile": 2_589_988.11}

_SETTINGS = {"per_cell": "cell", "per_km2": "km²", "per_ha": "hectare", "per_sq_mile": "square mile"}
# A band's own unit, without spaces and signs, and without the "people per" before it.
_PEOPLE_PER = re.compile(r"^(people|persons?|inhabitants)?(per)?")
_BAND_UNITS = {
    **dict.fromkeys(("", "1", "count", "cell", "pixel"), "cell"),
    **dict.fromkeys(("km2", "sqkm", "squarekilometer", "squarekilometre"), "km²"),
    **dict.fromkeys(("ha", "hectare"), "hectare"),
    **dict.fromkeys(("sqmi", "squaremile"), "square mile"),
}
# WorldPop and GPW state the unit only in the names that they publish their files under.
_PRODUCTS = {
    "???_ppp_*": "cell",
    "???_pd_[12]???_*": "km²",
    "???_pph_*": "hectare",
    "gpw_v4_population_density_*": "km²",
}
# A reason to ask, and never more: Meta's maps of "density" hold head counts.
_DOUBTFUL_NAME = re.compile(
    r"densi|dichte|\b(per (sq|km|kilo|ha|hectare|mi)\w*|(pop)?dens?|pd|pph|sqkm|km 2|dem|dtm|dsm|srtm|elevation)\b"
)
_USUAL_GAPS = (999, 9999, 99999, 999999, 32767, 65535)
_MOST_NEGATIVE_GAPS = 10
_MOST_IN_A_CELL = 1e8
_MOST_PER_M2 = 1.0
_DENSEST_CITY_PER_M2 = 0.1
_CELLS_OF_A_CITY = 100


def counted_per(band: PopulationBand, setting: str | None) -> str:
    """'cell', or a key of `SQUARE_METRES`. `setting` is users.unit."""
    if setting:
        return _SETTINGS[setting]
    if band.unit:
        unit = _PEOPLE_PER.sub("", re.sub(r"[\W_]", "", band.unit.lower().replace("²", "2")))
        if unit not in _BAND_UNITS:
            raise _question(band, f"its unit is {band.unit!r}")
        if unit not in ("", "1"):  # a bare "people" does not say per what
            return _BAND_UNITS[unit]
    names = (band.layer.rpartition("/")[2], band.path.name)
    for pattern, product_per in _PRODUCTS.items():
        if any(fnmatch(name.lower(), pattern) for name in names):
            return product_per
    for name in (band.description, *names):
        if _DOUBTFUL_NAME.search(" ".join(re.findall(r"[a-z]+|\d+", name.lower().replace("/", " per ")))):
            raise _question(band, f"it is called {name!r}")
    return "cell"


def check_density(band: PopulationBand, people: Floats, cell_m2: float) -> None:
    """For a raster whose unit the mission does not give."""
    if len(people) >= _CELLS_OF_A_CITY and (per_m2 := float(people.mean()) / cell_m2) > _DENSEST_CITY_PER_M2:
        raise _question(band, f"its numbers would be {per_m2 * 1e6:,.0f} people per km², more than in any city")


def are_counts(band: PopulationBand, stored: Floats, unit_m2: float, is_settled: bool) -> Bools:
    """False for numbers that mark a gap, though the file does not say so. `is_settled`: users.no_data is given."""
    numbers = band.scaled(stored)
    is_count = (numbers > 0) & (numbers < _MOST_IN_A_CELL)
    if not is_settled and len(negatives := np.unique(stored[numbers < 0])) > _MOST_NEGATIVE_GAPS:
        raise InputError(
            f"{band.path}: its cells hold {len(negatives):,} different negative numbers, which are no head counts; "
            "if nobody lives in those cells, write users.no_data: []"
        )
    if is_count.any() and _is_usual_gap(band, top := stored[is_count].max()):
        is_top = stored == top
        if numbers[is_top][0] > _MOST_PER_M2 * unit_m2:
            is_count &= ~is_top
        elif not is_settled:
            raise InputError(
                f"{band.path}: {is_top.sum():,} of its cells hold {top:.0f}, which often stands for no data. "
                f"If it does, write users.no_data: {top:.0f}; if they are people, write users.no_data: []"
            )
    if not is_count.all():
        gaps, times = np.unique(stored[~is_count], return_counts=True)
        note(
            band.path,
            f"{times.sum():,} of its cells hold a number that is no head count, such as {gaps[times.argmax()]:.10g}, "
            "and are left out; users.no_data settles it",
        )
    return is_count


def _is_usual_gap(band: PopulationBand, stored: float) -> bool:
    return stored in _USUAL_GAPS or (stored == 255 and band.raster.dtypes[band.number - 1] == "uint8")


def _question(band: PopulationBand, reason: str) -> InputError:
    return InputError(
        f"{band.path}: {reason}, so it may not hold head counts. If it does, write users.unit: per_cell; for a "
        "density, write users.unit: per_km2 or users.unit: per_ha. An elevation map belongs under 'terrain'"
    )
