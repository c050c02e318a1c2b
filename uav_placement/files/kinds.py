"""What kind a binary file is, told by its content, and whether a file or an archive is too large to open."""

import copy
import re
import shutil
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal

from uav_placement.model.errors import InputError

MOST_TEXT_BYTES = 300_000_000
MOST_UNPACKED_BYTES = 1_000_000_000
_MOST_MEMBERS = 10_000
_MOST_NESTING = 3
_HEAD_BYTES = 512
_TEXT_SUFFIXES = (".xml", ".kml", ".gpx", ".json", ".geojson")  # of members that are held in memory whole


@dataclass(frozen=True)
class FileKind:
    name: str
    holds: Literal["shapes", "raster", "table", "other"] = "other"
    remedy: str = ""

    def refusal(self, expected: str) -> str:
        return f"{self.name}, not {expected}" + (f"; {self.remedy}" if self.remedy else "")


_UNPACK = "unpack it first"
_SAVE_TABLE = "save a table as XLSX or CSV"
_CONVERT = "convert shapes to a GeoPackage, or a table to CSV"
ZIP = FileKind("a zip archive", "shapes", _UNPACK)
WORKBOOK = FileKind("an Excel workbook", "table")
GEOPACKAGE = FileKind("a GeoPackage", "shapes")
_ZIP_START = rb"PK\x03\x04|PK\x05\x06"
# None of these can start a table. The first that fits counts.
_SIGNATURES = {
    _ZIP_START: ZIP,
    rb"II[*+]\x00|MM\x00[*+]": FileKind("a GeoTIFF or TIFF image", "raster"),
    rb"\x89HDF\r\n|\x0e\x03\x13\x01|CDF[\x01\x02\x05]": FileKind("a NetCDF or HDF file", "raster"),
    rb"EHFA_HEADER_TAG": FileKind("an ERDAS raster", "raster"),
    rb"\x00\x00\x00\x0cjP  ": FileKind("a JPEG 2000 image", "raster"),
    rb"\x89PNG": FileKind("a PNG picture"),
    rb"\xff\xd8\xff": FileKind("a JPEG picture"),
    rb"GIF8[79]a|RIFF.{4}WEBP|BM.{4}\x00{4}": FileKind("a GIF, WebP or BMP picture"),
    rb"\x00\x00\x00.ftyp": FileKind("a video or a HEIC picture"),
    rb"%PDF-": FileKind("a PDF document"),
    rb"\{\\rtf": FileKind("a rich-text (RTF) document", remedy="save it as plain text"),
    rb"SQLite format 3\x00.{52}GP": GEOPACKAGE,
    rb"SQLite format 3\x00": FileKind("an SQLite database", "shapes"),
    rb"fgb\x03": FileKind("a FlatGeobuf file", "shapes"),
    rb"\x00\x00\x27\x0a|[\x03\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\x00\x00": FileKind(
        "a part of a Shapefile", "shapes"
    ),
    rb"\x00\x00\x00.\x0a\x09OSMHeader": FileKind("an OpenStreetMap PBF file", "shapes"),
    rb"PAR1\x15": FileKind("a Parquet file", remedy=_CONVERT),
    rb"AC10\d\d\x00": FileKind("an AutoCAD DWG drawing", remedy="save it as DXF"),
    rb"\xd0\xcf\x11\xe0": FileKind("an old or password-protected Excel or Word file", remedy=_SAVE_TABLE),
    rb"\x1f\x8b": FileKind("a gzip archive", remedy=_UNPACK),
    rb"7z\xbc\xaf": FileKind("a 7z archive", remedy=_UNPACK),
    rb"Rar!\x1a\x07": FileKind("a RAR archive", remedy=_UNPACK),
    rb"BZh\d1AY&SY|\xfd7zXZ|\x28\xb5\x2f\xfd": FileKind("a bzip2, xz or Zstandard archive", remedy=_UNPACK),
    rb".{256}\x00ustar": FileKind("a tar archive", remedy=_UNPACK),
    rb"LASF.{20}\x01": FileKind("a LAS or LAZ point cloud"),
    rb"ULog\x01\x12\x35": FileKind("a PX4 flight log (ULog)"),
    rb"\xa3\x95\x80": FileKind("an ArduPilot flight log"),
    rb"\x00[\x00-\x07].{6}[\xfd\xfe]": FileKind("a MAVLink telemetry log (tlog)"),
    rb"\x89MCAP": FileKind("an MCAP recording"),
    rb"[\x0c\x0e].{7}\.FIT": FileKind("a Garmin FIT recording", remedy="export it as GPX"),
    rb"\x93NUMPY": FileKind("a NumPy array"),
    rb"\x7fELF|MZ\x90\x00": FileKind("a program"),
}
_ZIPS_BY_MEMBER = {
    "xl/workbook.xml": WORKBOOK,
    "xl/workbook.bin": FileKind("a binary Excel workbook", remedy=_SAVE_TABLE),
    "word/document.xml": FileKind("a Word document"),
    "ppt/presentation.xml": FileKind("a PowerPoint presentation"),
    "content.xml": FileKind("an OpenDocument file", remedy=_SAVE_TABLE),
    "Index/Document.iwa": FileKind("an Apple Numbers or Pages file", remedy=_SAVE_TABLE),
    "doc.kml": FileKind("a KMZ archive", "shapes"),
}


def kind_of(path: Path) -> FileKind | None:
    """None for text, for an unknown kind and for what cannot be read."""
    head = _head(path)
    kind = next((kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)
    if kind is None and head and path.suffix.lower() == ".hgt":
        return FileKind("an SRTM elevation tile", "raster")
    if kind is not ZIP:
        return kind
    try:
        with zipfile.ZipFile(path) as archive:
            names = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        return FileKind("a damaged zip archive", remedy="copy or download it again")
    return next((kind for member, kind in _ZIPS_BY_MEMBER.items() if member in names), ZIP)


def is_workbook(path: Path) -> bool:
    """Whether it is XLSX, whatever its name."""
    return kind_of(path) is WORKBOOK


def is_zip(path: Path) -> bool:
    return bool(re.match(_ZIP_START, _head(path)))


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
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        raise InputError(f"{path}: a damaged archive, or one that misstates its sizes: {error}") from None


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
                if re.match(_ZIP_START, content.peek(4)):  # type: ignore[attr-defined]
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


def _head(path: Path) -> bytes:
    """Nothing is taken from a pipe, which can be read only once."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except (OSError, ValueError):
        return b""
