"""The one place where a user's file becomes text, JSON or XML."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from uav_placement.files.kinds import MOST_TEXT_BYTES, check_size, kind_of
from uav_placement.files.terminal import printable
from uav_placement.model.errors import InputError

FORMAT = 1  # of every file that the package stores
_NOTES = logging.getLogger("uav_placement.files")


def note(path: Path, text: str) -> None:
    """Tell the user of a reading that they may not expect. Unless logging is set up, it goes to standard error."""
    _NOTES.warning("%s", printable(f"{path}: note: {text}"))


@contextmanager
def without_notes() -> Iterator[None]:
    """For a file that the same command reads once more, so that each note is given once."""
    was_disabled, _NOTES.disabled = _NOTES.disabled, True
    try:
        yield
    finally:
        _NOTES.disabled = was_disabled


def read_text(path: Path, shown: Path | None = None) -> str:
    """The file's text with `\\n` line ends, whatever its encoding. `shown` is its name in messages."""
    shown = shown or path
    if kind := kind_of(path):
        raise InputError(f"{shown}: {kind.refusal('a text file')}")
    try:
        size_bytes = path.stat().st_size
        with path.open("rb") as file:
            raw = file.read(MOST_TEXT_BYTES + 1) if size_bytes <= MOST_TEXT_BYTES else b""
    except (OSError, ValueError) as error:
        raise InputError(f"{shown}: cannot read: {getattr(error, 'strerror', error)}") from None
    check_size(shown, max(size_bytes, len(raw)), MOST_TEXT_BYTES)  # a pipe has no size beforehand
    text = _decoded(raw).rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{shown}: line {line}: binary data, not a text file; if it is not text, give it the suffix of its format"
        )
    if not text.strip():
        raise InputError(f"{shown}: the file is empty")
    return re.sub(r"\r+\n|\r", "\n", text)


def _decoded(raw: bytes) -> str:
    # It tries UTF-8 before it asks charset-normalizer, which alone takes some short UTF-8 files for other encodings.
    from bs4 import UnicodeDammit

    return (UnicodeDammit(raw, user_encodings=["utf-8"]).unicode_markup or "").replace("\ufeff", "") if raw else ""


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
