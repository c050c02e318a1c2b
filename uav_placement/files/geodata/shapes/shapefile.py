"""What GDAL leaves unsaid about a Shapefile: a missing part, and text whose encoding is not stated."""

import codecs
from pathlib import Path

from uav_placement.files.geodata.offline import MOST_VECTOR_BYTES
from uav_placement.files.kinds import check_size
from uav_placement.model.errors import InputError

PART_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg")
_NEEDED = {".shx": "its index", ".dbf": "its attributes"}
_CODE_PAGE_AT = 29  # in the header of a .dbf
_DEFAULT_CODE_PAGES = (b"\x00", b"\x03", b"\x57")  # none, Windows-1252 and "ANSI", which tools write over any text


def check_parts(path: Path, shown: Path) -> None:
    for suffix, content in _NEEDED.items():
        part = sibling(path, suffix)
        if part is None:
            raise InputError(
                f"{shown}: {path.stem}{suffix}, which holds {content}, is missing; "
                "a Shapefile is its .shp, .shx, .dbf and .prj together"
            )
        check_size(shown.with_name(part.name), part.stat().st_size, MOST_VECTOR_BYTES)


def sibling(path: Path, suffix: str) -> Path | None:
    return next((part for part in map(path.with_suffix, (suffix, suffix.upper())) if part.is_file()), None)


def is_utf8_or_unstated(path: Path) -> bool:
    """Such text is read byte by byte and then `decoded`, as fiona garbles or drops what is not as it expects."""
    if code_page := sibling(path, ".cpg"):
        with code_page.open("rb") as file:
            if stated := file.read(40).strip().upper():
                return b"UTF" in stated or stated == b"65001"
    with (sibling(path, ".dbf") or path).open("rb") as file:
        return file.read(_CODE_PAGE_AT + 1)[-1:] in _DEFAULT_CODE_PAGES


def decoded(latin_1: str) -> str:
    """As UTF-8, whose last letter the field's width may have cut in two; else as Windows-1252."""
    if latin_1.isascii():
        return latin_1
    raw = latin_1.encode("latin-1")
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        text = ""
    return raw.decode("cp1252", errors="replace") if text.isascii() else text
