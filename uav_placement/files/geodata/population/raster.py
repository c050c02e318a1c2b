"""Population rasters: telling one from other files without loading GDAL, and reading it."""

import re
import sqlite3
import zipfile
from pathlib import Path

from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.files.geodata.people.users_file import UsersFile
from uav_placement.files.geodata.shapes.geometry import Bounds
from uav_placement.files.kinds import GEOPACKAGE, ZIP, kind_of, members_named, rasters_in

_ASCII_GRID = re.compile(rb"\s*(?i:ncols|nrows)\s+\d|\s*north:\s*-?\d")  # Esri's and GRASS's


def is_raster(path: Path, layer: str | None = None) -> bool:
    """A GeoPackage or a zip that holds shapes too is a raster only if `layer` names one."""
    kind = kind_of(path)
    try:
        if path.is_dir():
            return (path / "hdr.adf").is_file()
        if not path.is_file():  # a look into a pipe would eat its start
            return False
        if kind is None:  # an ASCII grid is often saved as .txt
            with path.open("rb") as file:
                return bool(_ASCII_GRID.match(file.read(256)))
        if kind not in (ZIP, GEOPACKAGE):
            return kind.holds == "raster"
        rasters, has_shapes = rasters_in(path)
    except (OSError, ValueError, zipfile.BadZipFile, sqlite3.Error):
        return False  # the other readers say what is wrong with it
    return bool(members_named(rasters, layer)) if has_shapes else bool(rasters)


def read_population(path: Path, settings: UserSettings, within: Bounds | None = None) -> UsersFile:
    """A row for each cell with people in it. Of a large raster, only the part around `within` is read."""
    from uav_placement.files.geodata.population.raster_cells import read_cells

    return read_cells(path, settings, within)
