"""Rows of text under a header: what every file of users but a raster becomes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from shapely.geometry.base import BaseGeometry

from uav_placement.files.geodata.people.columns import Column
from uav_placement.model.arrays import Point2

Line = tuple[int, list[str]]  # a row's number in its file, and its cells
T = TypeVar("T")


class SheetCell(str):
    """A workbook's cell, which knows more than its text."""

    is_number = False
    rows = 1  # that it is merged over
    columns = 1


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    tags: list[str]  # each column's HXL tag, or ""
    rows: list[list[str]]  # each as long as the header
    places: list[str]  # where each row stands, for messages
    delimiter: str = ","
    layer: str | None = None  # or the sheet, of a file that has several
    is_sheet: bool = False
    shapes: list[Point2 | BaseGeometry] | None = None  # of a vector file's rows, in longitude and latitude
    crs: str = "WGS 84"  # that those had in the file
    has_tracks: bool = False
    is_whole: bool = True  # False when only the features near the area were read

    def cells(self, column: Column) -> list[str]:
        return [row[column.index] for row in self.rows]

    def column(self, index: int) -> Column:
        return Column(index, self.header[index])

    def only(self, kept: Iterable[int]) -> "Table":
        indices = list(kept)
        return replace(
            self,
            rows=picked(self.rows, indices),
            places=picked(self.places, indices),
            shapes=self.shapes and picked(self.shapes, indices),
        )

    def without(self, dropped: Iterable[int]) -> "Table":
        indices = set(dropped)
        return self.only(row for row in range(len(self.rows)) if row not in indices) if indices else self

    def where(self, rows: Sequence[int]) -> str:
        """A few of these rows, for a note."""
        return "; ".join(picked(self.places, rows[:3])) + ("; ..." if len(rows) > 3 else "")


def picked(items: Sequence[T], indices: Iterable[int]) -> list[T]:
    return [items[index] for index in indices]
