"""The JSON files in which an autopilot describes itself, and their cache. A file is known by its checksum."""

import json
import lzma
import os
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

_XZ_MAGIC = b"\xfd7zXZ\0"
_MOST_UNPACKED_BYTES = 8_000_000
_MOST_UNPACKING_MEMORY = 2**27


def checksum(content: bytes) -> int:
    """MAVLink's CRC-32, which is zlib's without the two inversions."""
    return zlib.crc32(content, 0xFFFFFFFF) ^ 0xFFFFFFFF


def parse(content: bytes, crc: int) -> Any:
    """Raises ValueError unless it is JSON with that checksum."""
    text = _unpack(content)
    # PX4 sums its index before packing it, and the other files after.
    if crc not in (checksum(content), checksum(text)):
        raise ValueError("the file does not match its checksum")
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("the file is not JSON") from None


def cache_path(crc: int) -> Path:
    root = os.environ.get("XDG_CACHE_HOME", "")
    if not Path(root).is_absolute():
        root = os.path.expanduser("~/.cache")  # noqa: PTH111, as pathlib's raises for a user without a home
    return Path(root, "uav_placement", "autopilot_metadata", f"{crc:08x}")


def cached(crc: int) -> Any:
    """The file's JSON, or None."""
    with suppress(OSError, ValueError), cache_path(crc).open("rb") as file:
        return parse(file.read(_MOST_UNPACKED_BYTES), crc)
    return None


def keep(content: bytes, crc: int) -> None:
    """A cache that cannot be written only costs another download."""
    path = cache_path(crc)
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            scratch.write_bytes(content)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _unpack(content: bytes) -> bytes:
    if not content.startswith(_XZ_MAGIC):
        return content
    unpacker = lzma.LZMADecompressor(memlimit=_MOST_UNPACKING_MEMORY)
    with suppress(lzma.LZMAError):
        text = unpacker.decompress(content, _MOST_UNPACKED_BYTES)
        if unpacker.eof:
            return text
    raise ValueError("the file is damaged, or too large when unpacked")
