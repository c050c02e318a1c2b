"""Population rasters: telling one from other files without loading GDAL, and reading it."""

import re
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path, PurePosixPath

from uav_placement.files.geodata.people.settings import UserSettings
from uav_placement.files.geodata.people.users_file import UsersFile
from uav_placement.files.geodata.shapes.geometry import Bounds

_STARTS = re.compile(
    rb"II[*+]\x00|MM\x00[*+]"  # TIFF and BigTIFF
    rb"|CDF[\x01\x02\x05]|\x89HDF|EHFA_HEADER_TAG|\x00\x00\x00\x0cjP  "  # netCDF, HDF5, Erdas, JPEG 2000
    rb"|\s*(<\?xml[^>]*>\s*)?<VRTDataset"
    rb"|\s*(?i:ncols|nrows)\s+\d|\s*north:\s*-?\d"  # Esri's and GRASS's ASCII grids
)
_BARE_SUFFIXES = {".bil", ".bip", ".bsq", ".flt", ".rst", ".sdat", ".adf"}  # their header is another file
_ZIPPED_SUFFIXES = {".tif", ".tiff", ".asc", ".img", ".bil", ".flt"}
_SHAPE_SUFFIXES = {".shp", ".kml", ".gpkg", ".geojson", ".gdbtable"}


def is_raster(path: Path, layer: str | None = None) -> bool:
    """A GeoPackage or a zip that holds shapes too is a raster only if `layer` names one."""
    try:
        if path.is_dir():
            return (path / "hdr.adf").is_file()
        if not path.is_file():  # a look into a pipe would eat its start
            return False
        with path.open("rb") as file:
            start = file.read(256)
        if start.startswith(b"PK\x03\x04"):
            rasters, has_shapes = zip_contents(path)
        elif start.startswith(b"SQLite format 3"):
            rasters, has_shapes = geopackage_contents(path)
        else:
            return bool(_STARTS.match(start)) or path.suffix.lower() in _BARE_SUFFIXES
    except (OSError, ValueError, zipfile.BadZipFile, sqlite3.Error):
        return False  # the other readers say what is wrong with it
    return bool(named(rasters, layer)) if has_shapes else bool(rasters)


def read_population(path: Path, settings: UserSettings, within: Bounds | None = None) -> UsersFile:
    """A row for each cell with people in it. Of a large raster, only the part around `within` is read."""
    from uav_placement.files.geodata.population.cells import read_cells

    return read_cells(path, settings, within)


def zip_contents(path: Path) -> tuple[list[str], bool]:
    """The names of its rasters, and whether it holds shapes."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook, whose pictures are no rasters
        return [], False
    suffixes = {name: PurePosixPath(name).suffix.lower() for name in names}
    rasters = [name for name, suffix in suffixes.items() if suffix in _ZIPPED_SUFFIXES]
    return rasters, not _SHAPE_SUFFIXES.isdisjoint(suffixes.values())


def geopackage_contents(path: Path) -> tuple[list[str], bool]:
    """Likewise."""
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        kinds = dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
    rasters = [name for name, kind in kinds.items() if kind in ("tiles", "2d-gridded-coverage")]
    return rasters, "features" in kinds.values()


def named(rasters: list[str], layer: str | None) -> list[str]:
    """Those that `layer` names, with or without their folder and suffix."""
    return [name for name in rasters if layer in (name, PurePosixPath(name).name, PurePosixPath(name).stem)]
