"""The mission's `terrain` and `buildings` sections."""

from dataclasses import dataclass
from typing import Literal

from uav_placement.model.errors import InputError
from uav_placement.model.schema import setting

METRES_PER = {"m": 1.0, "ft": 0.3048, "us_ft": 1200 / 3937}


@dataclass(frozen=True)
class TerrainSettings:
    file: str | tuple[str, ...] | None = None
    sample: Literal["jacksboro"] | None = None
    crs: str | None = None  # of the files that state none
    unit: Literal["m", "ft", "us_ft"] | None = None  # None takes each file's own, else metres

    def __post_init__(self) -> None:
        if bool(self.file) == bool(self.sample):
            raise InputError("give either 'file' or 'sample'")
        if self.sample and (self.crs or self.unit):
            raise InputError("'crs' and 'unit' are for a 'file'; the sample has its own")

    @property
    def names(self) -> tuple[str, ...]:
        return (self.file,) if isinstance(self.file, str) else self.file or ()


@dataclass(frozen=True)
class BuildingSettings:
    file: str
    layer: str | None = None
    crs: str | None = None  # if the file states none
    unit: Literal["m", "ft", "us_ft"] = "m"  # of heights that are bare numbers
    default_height_m: float = setting(10.0, above=0, at_most=1000)
