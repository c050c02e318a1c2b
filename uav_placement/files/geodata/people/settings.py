"""The mission's `users` section."""

from dataclasses import dataclass
from typing import Any, Literal

from uav_placement.model.errors import InputError
from uav_placement.model.schema import setting


@dataclass(frozen=True)
class GeneratedUsers:
    count: int = setting(200, at_least=0, at_most=1_000_000)
    layout: Literal["uniform", "clustered"] = "uniform"
    mobility: Literal["static", "random_waypoint"] = "static"
    clusters: int = setting(5, at_least=1, at_most=1_000_000)
    cluster_spread_m: float = setting(100.0, above=0)
    speed_m_s: tuple[float, float] = setting((0.5, 1.5), above=0, at_most=100)
    pause_s: tuple[float, float] = setting((0.0, 60.0), at_least=0)
    demands_mbps: tuple[float, ...] = setting((), at_least=0)
    seed: int | None = setting(None, at_least=0)


@dataclass(frozen=True)
class ColumnNames:
    """The file's own name for each column. None finds it by its name, and False goes without it."""

    x: Any = None
    y: Any = None
    lat: Any = None
    lon: Any = None
    id: Any = None
    time: Any = None
    weight: Any = None
    demand_mbps: Any = None

    def __post_init__(self) -> None:
        for role, name in vars(self).items():
            if name is True or not isinstance(name, str | int | None):
                raise InputError(f"'{role}' must be a column's name, or false; got {name!r}")
        if (self.x or self.y) and (self.lat or self.lon):
            raise InputError("name 'x' and 'y', or 'lat' and 'lon', not both")


@dataclass(frozen=True)
class UserSettings:
    """With neither `file` nor `generate`, users come from the live topics only."""

    file: str | None = None
    layer: str | None = None  # or a workbook's sheet
    crs: str | None = None
    band: int | None = setting(None, at_least=1)  # of a raster
    no_data: float | tuple[float, ...] | None = None  # what the file writes for a head count that it lacks
    columns: ColumnNames = ColumnNames()
    generate: GeneratedUsers | None = None
    expire_s: float = setting(60.0, above=0)  # how long a user's last NavSatFix counts

    def __post_init__(self) -> None:
        if self.file and self.generate:
            raise InputError("give 'file' or 'generate', not both")

    @property
    def no_data_numbers(self) -> tuple[float, ...]:
        if self.no_data is None:
            return ()
        return self.no_data if isinstance(self.no_data, tuple) else (self.no_data,)
