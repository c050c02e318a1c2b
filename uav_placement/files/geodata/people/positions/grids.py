"""A table's two coordinates as longitude and latitude, whatever their reference system and order."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from uav_placement.files.geodata.people.columns import Column
from uav_placement.files.geodata.people.tables.values import BadCell
from uav_placement.files.geodata.places import INHABITED_LATITUDES
from uav_placement.model.arrays import Floats

if TYPE_CHECKING:
    from uav_placement.files.geodata.projection import Projection

ASK_FOR_CRS = "say which in users.crs, as in users.crs: EPSG:32632 for UTM zone 32 north"
_MARGIN_DEG = 5.0  # a country often uses one zone well beyond its edges


@dataclass(frozen=True)
class Grid:
    """Without a projection, degrees in WGS 84."""

    projection: "Projection | None" = None

    @classmethod
    def named(cls, crs: str | None, key: str = "users.crs") -> "Grid":
        if crs is None:
            return cls()
        from uav_placement.files.geodata.projection import named_projection

        return cls(named_projection(crs, key))

    @property
    def name(self) -> str:
        return self.projection.crs.name if self.projection else "WGS 84"

    @property
    def is_projected(self) -> bool:
        return self.projection is not None and self.projection.crs.is_projected

    @property
    def is_north_first(self) -> bool:
        """By the system's definition, which surveyors follow and most GIS programs do not."""
        return self.projection is None or self.projection.crs.axis_info[0].direction == "north"

    def in_own_unit(self, numbers: Floats, column: Column) -> Floats:
        """Unless the column's name states another, that is the unit it has."""
        if column.unit is None or self.projection is None or not self.is_projected:
            return numbers * column.scale
        factor = column.unit / self.projection.crs.axis_info[0].unit_conversion_factor
        return numbers if math.isclose(factor, 1, rel_tol=1e-4) else numbers * factor  # "ft" may be survey feet

    def lon_lat(self, east_north: Floats) -> Floats:
        """Raises `BadCell` for a position that the system is not made for."""
        if self.projection is None:
            for row in np.flatnonzero((np.abs(east_north) > 360).all(axis=1))[:1]:
                raise BadCell(int(row), f"is not in degrees; if it is in a grid's metres, {ASK_FOR_CRS}")
            return east_north
        lon_lat = self._where_valid(east_north)
        for row in np.flatnonzero(np.isnan(lon_lat).any(axis=1))[:1]:
            advice = "is users.crs right?"
            if self.fits(east_north[:, ::-1]):
                advice = "the other order fits, so name the columns the other way round, or write users.order"
            raise BadCell(int(row), f"is outside the region of {self.name}; {advice}")
        return lon_lat

    def fits(self, east_north: Floats) -> bool:
        """Whether most of the positions could be real."""
        return bool(np.isfinite(self._where_valid(east_north)).all(axis=1).mean() > 0.5)

    def holds(self, east_north: Floats) -> bool:
        return bool(np.isfinite(self._where_valid(east_north)).all())

    def is_inhabited(self, east_north: Floats) -> bool:
        south, north = INHABITED_LATITUDES
        return self.is_projected or bool(south < np.median(east_north[:, 1]) < north)

    def _where_valid(self, east_north: Floats) -> Floats:
        """Longitude and latitude, or NaN."""
        lon_lat = self.projection.to_lon_lat(east_north) if self.projection else east_north
        lon, lat = lon_lat.T
        is_valid = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
        if self.projection and (region := self.projection.crs.area_of_use):
            width = (region.east - region.west) % 360 or 360
            is_valid &= (lon - region.west + _MARGIN_DEG) % 360 <= width + 2 * _MARGIN_DEG
            is_valid &= (region.south - _MARGIN_DEG <= lat) & (lat <= region.north + _MARGIN_DEG)
        return np.where(is_valid[:, None], lon_lat, np.nan)
