"""The band of a raster that holds the people: finding it in its file, and reading its numbers."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError, RasterioIOError
from rasterio.windows import Window

from uav_placement.files.geodata.offline import GDAL_OPTIONS, local_file, refuse_remote
from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.files.kinds import ZIP, check_archive, kind_of, members_named, rasters_in
from uav_placement.files.text import note
from uav_placement.model.arrays import Floats, Ints
from uav_placement.model.errors import InputError

_CELLS_AT_ONCE = 2_000_000
_CACHE_BYTES = 128_000_000  # GDAL's own default grows with the computer's memory
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class PopulationBand:
    path: Path
    raster: Any
    number: int
    layer: str  # its name in a file that holds several rasters, or empty
    no_data: tuple[float, ...]  # the mission's, beside the file's own

    @property
    def description(self) -> str:
        description = str(self.raster.descriptions[self.number - 1] or "")
        is_default = self.raster.driver == "GPKG" and description == "Height"  # whatever the band holds
        return "" if is_default else description

    @property
    def unit(self) -> str:
        tags = {key.lower(): value for key, value in (self.raster.tags() | self.raster.tags(self.number)).items()}
        return str(self.raster.units[self.number - 1] or tags.get("units") or tags.get("unit") or "").strip()

    @property
    def label(self) -> str:
        label = f"band {self.number}"
        if self.description:
            label += f" ({' '.join(self.description.split())[:60]})"
        return f"{label} of {self.layer}" if self.layer else label

    def read(self, window: Window) -> Iterator[tuple[Ints, Floats]]:
        """A strip at a time: the cells that hold something, counted along the raster's rows, and what they store."""
        rows_at_once = max(_CELLS_AT_ONCE // window.width, 1)
        end = window.row_off + window.height
        for top in range(window.row_off, end, rows_at_once):
            strip = Window(window.col_off, top, window.width, min(rows_at_once, end - top))
            stored = self.raster.read(self.number, window=strip, masked=True)
            is_known = ~np.ma.getmaskarray(stored) & np.isfinite(stored.data)
            if not self.raster.offsets[self.number - 1]:
                is_known &= stored.data != 0
            rows, columns = np.nonzero(is_known)
            numbers = stored.data[is_known].astype(float)
            is_kept = self.scaled(numbers) != 0
            for missing in self.no_data:
                is_kept &= ~np.isclose(numbers, missing, rtol=_tolerance(stored.dtype), atol=0)
            cells = (rows + top) * self.raster.width + columns + window.col_off
            yield cells[is_kept], numbers[is_kept]

    def scaled(self, stored: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(stored * self.raster.scales[self.number - 1] + self.raster.offsets[self.number - 1])


@contextmanager
def open_band(path: Path, settings: UserSettings) -> Iterator[PopulationBand]:
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            stack.enter_context(rasterio.Env(**GDAL_OPTIONS, GDAL_CACHEMAX=_CACHE_BYTES))
            address, layer = str(local_file(path, "users.file")), ""
            if kind_of(path) is ZIP:
                check_archive(path)
                layer = _chosen_layer(path, rasters_in(path)[0], settings.layer)
                address = f"/vsizip/{{{address}}}/{layer}"
            raster = stack.enter_context(rasterio.open(address))
            if raster.count == 0 and raster.subdatasets:
                addresses = {each.rpartition(":")[2].lstrip("/"): each for each in _subdatasets(raster)}
                layer = _chosen_layer(path, list(addresses), settings.layer)
                raster = stack.enter_context(rasterio.open(addresses[layer]))
            for source in raster.files:
                refuse_remote(source.replace(f"/vsizip/{{{path.absolute()}}}", ""), f"users.file: {path}")
            yield PopulationBand(
                path, raster, _chosen_band(path, raster, settings.band), layer, settings.no_data_numbers
            )
    except (RasterioError, RasterioIOError) as error:
        raise InputError(f"{path}: not a raster that GDAL can read, or damaged: {error.__cause__ or error}") from None


def _tolerance(kind: np.dtype[Any]) -> float:
    """A number that is typed in decimal is only near the one that 32 bits store."""
    return 1e-6 if kind == np.float32 else 0.0


def _subdatasets(raster: Any) -> list[str]:
    """As GDAL writes them. rasterio's own list drops the quotes that a path with a colon needs."""
    return [address for key, address in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]


def _chosen_layer(path: Path, layers: list[str], wanted: str | None) -> str:
    fitting = layers if wanted is None else members_named(layers, wanted)
    if len(fitting) == 1:
        return fitting[0]
    problem = f"holds {len(layers)} rasters" if wanted is None else f"has no single raster named {wanted!r}"
    raise InputError(f"{path}: {problem}; give users.layer, the one with the people among: {_listed(layers)}")


def _chosen_band(path: Path, raster: Any, wanted: int | None) -> int:
    colours = [colour.name for colour in raster.colorinterp]
    if raster.count == 0 or "complex" in raster.dtypes[0]:
        raise InputError(f"{path}: holds no band of plain numbers; save the head counts as a GeoTIFF")
    if "red" in colours or "palette" in colours:
        if wanted is None:
            raise InputError(f"{path}: a picture in colour, not head counts; a population raster has a number per cell")
        note(path, f"it is marked as a picture in colour; band {wanted} is read as head counts, as users.band asks")
    bands = [number for number, colour in enumerate(colours, 1) if colour != "alpha"]
    if wanted in bands:
        return wanted
    if wanted is None and len(bands) == 1:
        return bands[0]
    labels = [f"{number} {raster.descriptions[number - 1] or ''}".strip() for number in bands]
    problem = f"has {len(bands)} bands" if wanted is None else f"has no band {wanted}"
    raise InputError(f"{path}: {problem}; give users.band, the number of the one with the people: {_listed(labels)}")


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)
