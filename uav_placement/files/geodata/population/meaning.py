"""What a raster's numbers stand for: head counts, densities, gaps in the data, or something else altogether."""

import re

import numpy as np

from uav_placement.files.geodata.population.band import Band
from uav_placement.files.text import note
from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.errors import InputError

SQUARE_METRES = {"km²": 1e6, "hectare": 1e4, "square mile": 2_589_988.11}

# The first that fits. WorldPop's names have ppp, pd and pph for people per pixel, per km² and per hectare.
_PER = {
    "cell": re.compile(r"\b(per (grid )?(cell|pixel)|ppp)\b"),
    "km²": re.compile(r"\b(per (sq |square )?(km|kilomet)|(?<!\d )km 2\b|sqkm\b|pd \d{4}\b|gpw .*density)"),
    "hectare": re.compile(r"\b(per (ha|hectare)|pph)\b"),
    "square mile": re.compile(r"\bper (sq |square )?mi(les?)?\b"),
}
_DENSITY = re.compile(r"densi|dichte|\b(pop ?dens?|dens)\b")
_COUNTS = re.compile(r"\b(counts?|hrsl|ghs pop)\b")
_PEOPLE = re.compile(r"pop|people|person|inhabit|resident|landscan|hrsl|\b(ppp|pph)\b")
_HEIGHTS = re.compile(r"\b(dem|dtm|dsm|dgm|gdem|srtm|elevations?|heights?|altitude|terrain)\b")
_LENGTH = re.compile(r"m|met(er|re)s?|ft|f(oo|ee)t|us survey foot")
_USUAL_GAPS = (999, 9999, 99999, 999999, 32767, 65535)
_MOST_IN_A_CELL = 1e8
_MOST_PER_M2 = 1.0
_DENSEST_CITY_PER_M2 = 0.1
_UNITS = {"per_cell": "cell", "per_km2": "km²", "per_ha": "hectare", "per_sq_mile": "square mile"}
_SAY_THE_UNIT = "write users.unit: per_cell for head counts, else users.unit: per_km2 or users.unit: per_ha"


def counted_per(band: Band, unit: str | None) -> str:
    """'cell', or a key of `SQUARE_METRES`: by users.unit, else the band's unit, its description or the file's name."""
    if unit:
        return _UNITS[unit]
    labels = _labels(band)
    if _LENGTH.fullmatch(labels[0]):
        raise InputError(_an_elevation_map(band, f"its unit is {band.unit!r}"))
    for label in labels:
        for per, pattern in _PER.items():
            if pattern.search(label):
                return per
    label = " ".join(labels)
    if _DENSITY.search(label) and not _COUNTS.search(label):
        raise InputError(
            f"{band.path}: it is called a density, which is people per km² in some maps and per cell in others, "
            f"such as Meta's; {_SAY_THE_UNIT}"
        )
    if (word := _HEIGHTS.search(label)) and not _PEOPLE.search(label):
        raise InputError(_an_elevation_map(band, f"it is called {word[0]!r}"))
    return "cell"


def are_counts(band: Band, stored: Floats, unit_m2: float, is_settled: bool) -> Bools:
    """False for numbers that mark a gap, though the file does not say so. `is_settled`: users.no_data is given."""
    numbers = band.scaled(stored)
    is_count = (numbers > 0) & (numbers < _MOST_IN_A_CELL)
    negatives = numbers[numbers < 0]
    if len(negatives) > len(numbers) / 10 and len(np.unique(negatives)) > 10:
        raise InputError(f"{band.path}: {len(negatives):,} cells hold various negative numbers, so not head counts")
    if is_count.any() and _is_usual_gap(band, top := stored[is_count].max()):
        is_top = stored == top
        stands_out = is_top.sum() > 1 or top > 2 * stored[is_count & ~is_top].max(initial=0)
        if stands_out and numbers[is_top][0] > _MOST_PER_M2 * unit_m2:
            is_count &= ~is_top
        elif stands_out and not is_settled:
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


def check_is_no_terrain(band: Band, cells: Ints, people: Floats, cell_m2: float) -> None:
    """For a raster whose names do not tell. Ground has no gaps, and changes little from one cell to the next."""
    label = " ".join(_labels(band))
    if len(cells) < 100 or _PEOPLE.search(label) or any(pattern.search(label) for pattern in _PER.values()):
        return
    is_beside = np.diff(cells) == 1
    changes = np.abs(np.diff(people) / people[1:])[is_beside]
    is_smooth = is_beside.mean() > 0.85 and changes.any() and np.median(changes) < 0.1
    per_m2 = float(people.mean()) / cell_m2
    density = f"as head counts its numbers would be {per_m2 * 1e6:,.0f} people per km²"
    if is_smooth and per_m2 > _DENSEST_CITY_PER_M2:
        raise InputError(_an_elevation_map(band, density))
    if is_smooth or per_m2 > _DENSEST_CITY_PER_M2:
        looks = "smooth, as heights are" if is_smooth else "large"
        note(band.path, f"nothing says that it holds people, and its numbers are {looks}: {density}; {_SAY_THE_UNIT}")


def _is_usual_gap(band: Band, stored: float) -> bool:
    return stored in _USUAL_GAPS or (stored == 255 and band.raster.dtypes[band.number - 1] == "uint8")


def _an_elevation_map(band: Band, reason: str) -> str:
    return (
        f"{band.path}: looks like an elevation map, which belongs under 'terrain': {reason}. "
        f"If it holds people, {_SAY_THE_UNIT}"
    )


def _labels(band: Band) -> list[str]:
    """In small letters, with a space between words and numbers, and 'per' for a slash."""
    texts = (band.unit, band.description, band.layer.rpartition("/")[2], band.path.name)
    spelled = (text.lower().replace("/", " per ").replace("²", "2") for text in texts)
    return [" ".join(re.findall(r"[^\W\d_]+|\d+", text)) for text in spelled]
