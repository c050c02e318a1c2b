"""The one place where a user's file becomes text, JSON or XML."""

import codecs
import json
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

from uav_placement.files.kinds import MOST_TEXT_BYTES, check_size, kind_of
from uav_placement.files.terminal import printable
from uav_placement.model.errors import InputError

FORMAT = 1  # of every file that the package stores
_START_BYTES = 65_536
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]|\x00+")
# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")


def note(path: Path, text: str) -> None:
    """Tell the user of a reading that they may not expect. Unless logging is set up, it goes to standard error."""
    logging.getLogger("uav_placement.files").warning("%s", printable(f"{path}: note: {text}"))


def read_text(path: Path, shown: Path | None = None) -> str:
    """The file's text with `\\n` line ends, whatever its encoding. `shown` is its name in messages."""
    shown = shown or path
    if kind := kind_of(path):
        raise InputError(f"{shown}: {kind.refusal('a text file')}")
    with _opened(path) as file:
        check_size(shown, os.fstat(file.fileno()).st_size, MOST_TEXT_BYTES)
        raw = file.read(MOST_TEXT_BYTES + 1)
    check_size(shown, len(raw), MOST_TEXT_BYTES)  # a pipe has no size beforehand
    if _is_binary(raw[:_START_BYTES]):
        raise InputError(f"{shown}: binary data of an unknown kind, not a text file")
    text = _decode(shown, raw).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{shown}: line {line}: a NUL byte, so not a text file; save it as CSV, GeoJSON, GPX or KML")
    if not text.strip():
        raise InputError(f"{shown}: the file is empty")
    return re.sub(r"\r+\n|\r", "\n", text)


def read_start(path: Path) -> str:
    """Enough of the text to tell its format by, without leading space."""
    with _opened(path) as file:
        raw = file.read(_START_BYTES)
    encoding = _wide_encoding(raw.rstrip(b"\x00")) or "utf-8"
    return raw.decode(encoding, errors="replace").replace("\ufeff", "").lstrip(" \t\r\n")


def parse_json(path: Path | str, text: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: expected a JSON object")
    return document


def parse_xml(path: Path, text: str) -> ElementTree.Element:
    """The root, with namespaces taken off the tags, since GPX and KML each come in several."""
    if "<!ENTITY" in text:
        raise InputError(f"{path}: declares XML entities, which GPX and KML do not use")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def child_text(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def read_versioned_json(path: Path) -> dict[str, Any]:
    """A JSON object whose `format`, if it has one, this release can read."""
    document = parse_json(path, read_text(path))
    check_format(path, document)
    return document


def check_format(path: Path, document: dict[str, Any]) -> None:
    found = document.get("format", FORMAT)
    if found != FORMAT or isinstance(found, bool):
        advice = "a newer release may read it" if type(found) is int and found > FORMAT else "write it as a number"
        raise InputError(f"{path}: format: this release reads format {FORMAT}, not {found!r}; {advice}")


def as_cell(text: str) -> str:
    """Text for one line of a CSV file, which a spreadsheet will not run as a formula."""
    line = " ".join(text.split())
    return f"'{line}" if line.startswith(("=", "+", "-", "@", "'")) else line


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        with path.open("rb") as file:
            yield file
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', error)}") from None


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by the zeros between its letters."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:200]
    if marked or start.count(0) <= len(start) / 4:
        return marked
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _is_binary(start: bytes) -> bool:
    """Text has few control characters, and UTF-16 that lacks its mark is mostly ASCII, or it would not be found."""
    encoding = _wide_encoding(start)
    text = start.decode(encoding or "latin-1", errors="replace").rstrip("\x1a\x00")
    controls = len(_CONTROL.findall(text))
    if encoding and not start.startswith(tuple(mark for mark, _ in _MARKS)):
        is_garbled = "\ufffd" in text[:-1] or not re.search(r"[ -~]{3}", text)
        return is_garbled or controls > len(text) / 50
    return controls > max(len(text) / 50, 2)


def _decode(path: Path, raw: bytes) -> str:
    encoding = _wide_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: not a text file, or cut short: {error.reason} in {encoding}") from None
        line = raw.count(b"\n", 0, error.start) + 1
    if declared := _DECLARED.match(raw):
        try:
            return raw.decode(declared[1].decode())
        except (LookupError, UnicodeError):
            pass
    if b"\x00" not in raw:
        note(path, f"line {line} is not UTF-8, so names are read as Windows-1252; numbers are not affected")
    return raw.decode("cp1252", errors="replace")
