"""What kind a binary file is, told by its suffix; what an archive holds; and whether either is too large to open."""

import copy
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

from uav_placement.model.errors import InputError

MOST_TEXT_BYTES = 300_000_000
MOST_UNPACKED_BYTES = 1_000_000_000
_MOST_MEMBERS = 10_000
_MOST_NESTING = 3
_ZIPPED_RASTERS = (".tif", ".tiff", ".asc", ".img", ".bil", ".flt")
_ZIPPED_SHAPES = (".shp", ".kml", ".gpkg", ".geojson", ".gdbtable")
_TEXT_SUFFIXES = (".xml", ".kml", ".gpx", ".json", ".geojson", ".osm")  # members that are held in memory whole


@dataclass(frozen=True)
class FileKind:
    name: str
    holds: Literal["shapes", "raster", "table", "other"] = "other"
    remedy: str = ""

    def refusal(self, expected: str) -> str:
        return f"{self.name}, not {expected}" + (f"; {self.remedy}" if self.remedy else "")


_UNPACK = "unpack it first"
ZIP = FileKind("a zip archive", "shapes", _UNPACK)
WORKBOOK = FileKind("an Excel workbook", "table")
GEOPACKAGE = FileKind("a GeoPackage", "shapes")
OSM_PBF = FileKind("an OpenStreetMap PBF file", "shapes")
_SUFFIXES = {
    ZIP: ".zip .kmz .shz",
    WORKBOOK: ".xlsx .xlsm",
    GEOPACKAGE: ".gpkg",
    OSM_PBF: ".pbf",
    FileKind("a spreadsheet", "table", "save it as XLSX or CSV"): ".ods .xls .xlsb",
    FileKind("a file of shapes", "shapes"): ".shp .fgb .gdb .sqlite .spatialite .db .dgn .000",
    FileKind(
        "a raster", "raster"
    ): ".tif .tiff .vrt .asc .nc .nc4 .h5 .img .jp2 .hgt .bil .bip .bsq .flt .rst .sdat .adf",
    FileKind("an archive", remedy=_UNPACK): ".gz .bz2 .xz .zst .7z .rar .tar",
}
_KINDS = {suffix: kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}


def kind_of(path: Path) -> FileKind | None:
    """None for text, and for a suffix that says nothing."""
    return _KINDS.get(path.suffix.lower())


def is_zip(path: Path) -> bool:
    """Workbooks are zip archives too."""
    return kind_of(path) in (ZIP, WORKBOOK) or path.suffix.lower() == ".ods"


def rasters_in(path: Path) -> tuple[list[str], bool]:
    """The names of the rasters in a zip or a GeoPackage, and whether it holds shapes too."""
    if kind_of(path) is GEOPACKAGE:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True)) as database:
            tables = dict(database.execute("SELECT table_name, data_type FROM gpkg_contents"))
        rasters = [name for name, kind in tables.items() if kind in ("tiles", "2d-gridded-coverage")]
        return rasters, "features" in tables.values()
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not is_litter(name)]
    rasters = [name for name in names if name.lower().endswith(_ZIPPED_RASTERS)]
    return rasters, any(name.lower().endswith(_ZIPPED_SHAPES) for name in names)


def members_named(names: list[str], wanted: str | None) -> list[str]:
    """With or without their folder and suffix."""
    return [name for name in names if wanted in (name, Path(name).name, Path(name).stem)]


def is_litter(name: str) -> bool:
    """What macOS leaves in folders and archives, under the names of the real files."""
    return any(part.startswith(("__MACOSX", "._", ".DS_Store")) for part in name.replace("\\", "/").split("/"))


def check_size(name: object, size_bytes: int, most_bytes: int) -> None:
    if size_bytes > most_bytes:
        raise InputError(f"{name}: larger than {most_bytes // 10**6:,} MB; cut it down to the mission's surroundings")


def check_archive(path: Path) -> None:
    """Refuses a zip, a KMZ or a workbook that is damaged or unpacks to too much. Any other file passes."""
    if not is_zip(path):
        return
    try:
        with path.open("rb") as file:
            _room_after(path, file, MOST_UNPACKED_BYTES, depth=1)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError) as error:
        raise InputError(f"{path}: damaged, or not the {path.suffix} file that its name says: {error}") from None


def _room_after(path: Path, file: IO[bytes], room_bytes: int, depth: int) -> int:
    """What is left of `room_bytes` after this archive and those inside it."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        room_bytes -= sum(member.file_size for member in members)
        if room_bytes < 0:
            raise InputError(f"{path}: unpacks to more than {MOST_UNPACKED_BYTES // 10**6:,} MB; {_UNPACK}")
        if len(members) > _MOST_MEMBERS:
            raise InputError(f"{path}: holds more than {_MOST_MEMBERS:,} files; {_UNPACK}")
        if depth > _MOST_NESTING:
            raise InputError(f"{path}: holds archives more than {_MOST_NESTING} deep; {_UNPACK}")
        for member in members:
            _check_header(path, member)
        for member in members:
            # Asked for one byte more, a member that is longer than it says fails its checksum.
            longer = copy.copy(member)
            longer.file_size += 1
            with archive.open(longer) as content:
                if kind_of(Path(member.filename)) is ZIP and not is_litter(member.filename):
                    with tempfile.TemporaryFile() as inner:
                        shutil.copyfileobj(content, inner)
                        room_bytes = _room_after(path, inner, room_bytes, depth + 1)
                while content.read(2**20):
                    pass
    return room_bytes


def _check_header(path: Path, member: zipfile.ZipInfo) -> None:
    is_encrypted = member.flag_bits & 1
    # Python unpacks the other methods without a bound.
    if is_encrypted or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: {member.filename} has a password, or is packed in an unusual way; {_UNPACK}")
    if member.filename.lower().endswith(_TEXT_SUFFIXES):
        check_size(f"{path}: {member.filename}, unpacked", member.file_size, MOST_TEXT_BYTES)
