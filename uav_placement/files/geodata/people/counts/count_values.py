"""What a column's values say about whether it counts people."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uav_placement.files.geodata.people.counts.no_data import is_never_a_count
from uav_placement.files.geodata.people.tables.values import is_either_way, is_formula, number_in
from uav_placement.model.arrays import Floats

_MOST_SAMPLES = 2000
_ROUGH_COUNT = re.compile(r"(?i)([<>~≈≤≥]=?|about|approx\.?|ca?\.)? *(\d[\d,. ]*)(\+|[-–] *\d[\d,. ]*|[^\W\d]+\.?)?")
_YEARS = (1900, 2100)
_CROWD = 10  # people; a column that stays below it hides no camp
_LARGEST_COUNT = 10_000_000  # beyond it are ids and telephone numbers


@dataclass(frozen=True, eq=False)
class Sample:
    """Of a column that holds numbers, or only marks for no data."""

    numbers: Floats
    stride: int  # of a long and varied column, only some rows are looked at
    has_formulas: bool  # whose results are unknown
    has_leading_zeros: bool

    @property
    def total(self) -> float:
        return float(self.numbers.sum()) * self.stride

    @property
    def could_be_counts(self) -> bool:
        """Not flags, shares, signal levels, codes or the rows' own numbers."""
        if self.has_formulas:
            return True
        numbers = self.numbers
        if self.has_leading_zeros or self.is_flag_or_numbering or not len(numbers):
            return False
        return bool(numbers.min() >= 0 and numbers.max() < _LARGEST_COUNT)

    @property
    def is_flag_or_numbering(self) -> bool:
        if self.has_formulas or not len(self.numbers):
            return False
        is_numbering = len(self.numbers) > 2 and (np.diff(self.numbers) == self.stride).all()
        return bool(is_numbering or np.abs(self.numbers).max() <= 1)

    @property
    def reaches_a_crowd(self) -> bool:
        return self.has_formulas or self.numbers.max(initial=0) >= _CROWD

    @property
    def is_narrow(self) -> bool:
        """Heights, years and postcodes of one neighbourhood are much alike, and its camps are not."""
        if len(self.numbers) < 2:
            return False
        values, uses = np.unique(self.numbers, return_counts=True)
        if uses.max() > 0.8 * len(self.numbers) and values[uses.argmax()] >= _CROWD:  # a district's code
            return True
        low, high = values[0], values[-1]
        if (values != values.round()).any():
            return bool(high < 2 * low)
        is_years = _YEARS[0] <= low and high <= _YEARS[1]
        spread = 1.1 if len(self.numbers) >= 5 else 1.03  # a few camps may be alike by chance
        return bool(is_years or high < spread * low)


def sample_of(cells: Sequence[str]) -> Sample | None:
    """None for a column that is empty, or of words. "<5" and "about 300" are numbers here."""
    filled = [cell for cell in cells if cell]
    if not filled:
        return None
    stride = 1 if len(set(filled)) <= _MOST_SAMPLES else len(filled) // _MOST_SAMPLES
    number_of = {cell: _rough_number(cell) for cell in set(filled[::stride]) if not is_never_a_count(cell)}
    formula_cells = set(filter(is_formula, number_of))
    given = [cell for cell in filled[::stride] if cell in number_of]
    numbers = [number_of[cell] for cell in given if number_of[cell] is not None]
    if not formula_cells and len(numbers) < len(given) / 2:
        return None
    has_leading_zeros = any(re.fullmatch(r"0\d+", cell) for cell in number_of)
    return Sample(np.array(numbers), stride, bool(formula_cells), has_leading_zeros)


def _rough_number(cell: str) -> float | None:
    if is_either_way(cell) and cell.endswith("0"):  # as a fraction, it would not end so
        return number_in(cell.replace(".", ""))
    number = number_in(cell)
    if number is None and (rough := _ROUGH_COUNT.fullmatch(cell)):
        return number_in(rough[2].strip())
    return number
