"""Gets the event definitions from the vehicle: COMPONENT_METADATA names an index, and the index names their file.

The files are JSON. Each is known by its checksum, and cached under it.
"""

import json
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from uav_placement.mavlink.vehicle.commands import Commander, request_message
from uav_placement.mavlink.vehicle.event_definitions import EventDefinitions
from uav_placement.mavlink.wire.ftp import FtpDownload, FtpPacket
from uav_placement.mavlink.wire.link import Link
from uav_placement.mavlink.wire.protocol import AUTOPILOT_COMPONENT, ComponentMetadata, Message, printable_line

_XZ_MAGIC = b"\xfd7zXZ\0"
_MOST_UNPACKED_BYTES = 8_000_000
_MOST_UNPACKING_MEMORY = 2**27

_EVENTS_METADATA_TYPE = 4
_ASK_PERIOD_S = 1.0
_MOST_ASKS = 15
_FIRST_PAUSE_S = 20.0
_LONGEST_PAUSE_S = 160.0
_ON_THE_VEHICLE = re.compile(r"mftp://(?:\[;comp=1\])?(.+)", re.IGNORECASE)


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


def _read_cache(crc: int) -> Any:
    """The file's JSON, or None."""
    with suppress(OSError, ValueError), cache_path(crc).open("rb") as file:
        return parse(file.read(_MOST_UNPACKED_BYTES), crc)
    return None


def _write_cache(content: bytes, crc: int) -> None:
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


class _File(NamedTuple):
    uri: str
    crc: int
    is_index: bool


class DefinitionSource:
    """`failure` says why there are no `definitions`. It keeps trying, ever more rarely."""

    def __init__(self, link: Link, system_id: int, commander: Commander, send: Callable[[Message], None]) -> None:
        self.definitions: EventDefinitions | None = None
        self.failure = ""
        self._link = link
        self._system_id = system_id
        self._commander = commander
        self._send = send
        self._index_crc: int | None = None  # of the firmware that `definitions` belong to
        self._wanted: _File | None = None
        self._download: FtpDownload | None = None
        self._asks_left = _MOST_ASKS
        self._next_step_at = -math.inf
        self._pause_s = _FIRST_PAUSE_S

    def restart(self) -> None:
        """Ask again after a silence, since it may come back with other firmware."""
        self._end_download()
        self._wanted = None
        self._asks_left = _MOST_ASKS

    def take_metadata(self, message: ComponentMetadata) -> None:
        if not self._asks_left:
            return
        self._asks_left = 0
        if self.definitions is None or message.file_crc != self._index_crc:
            self.definitions = None
            self._index_crc = message.file_crc
            self._wanted = _File(message.uri.split(b"\0")[0].decode(errors="replace"), message.file_crc, is_index=True)

    def take_file_packet(self, message: Message, now: float) -> None:
        if self._download:
            self._download.take(FtpPacket.from_message(message), now)

    def step(self, now: float) -> None:
        if now < self._next_step_at or self._commander.awaits_answer(now):
            return
        try:
            if self._wanted:
                self._fetch(self._wanted, now)
            elif self._asks_left:
                self._ask(now)
        except ValueError as error:
            self.failure = printable_line(str(error))
            self.restart()
            self._next_step_at = now + self._pause_s
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def _ask(self, now: float) -> None:
        self._asks_left -= 1
        if not self._asks_left:
            raise ValueError("the autopilot does not say where their definitions are")
        self._commander.send_once(request_message(ComponentMetadata.id))
        self._next_step_at = now + _ASK_PERIOD_S

    def _fetch(self, file: _File, now: float) -> None:
        document = self._continue(self._download, file, now) if self._download else self._begin(file, now)
        if document is None:
            return
        if file.is_index:
            self._wanted = _events_file(document)
        else:
            self.definitions = EventDefinitions(document)
            self.failure = ""
            self._wanted = None

    def _begin(self, file: _File, now: float) -> Any:
        if (document := _read_cache(file.crc)) is not None:
            return document
        path = _ON_THE_VEHICLE.fullmatch(file.uri)
        if path is None:
            place = cache_path(file.crc)
            raise ValueError(f"the autopilot does not carry their definitions; save {file.uri[:200]} as {place}")
        # Vehicles on a link take turns. Those with the same firmware then find the file in the cache.
        if self._link.downloading_from is None:
            self._download = FtpDownload(path[1], self._send_file_packet, self._link.bytes_per_s, now)
            self._link.downloading_from = self._system_id
        return None

    def _continue(self, download: FtpDownload, file: _File, now: float) -> Any:
        if download.failure:
            raise ValueError(download.failure)
        if download.content is None:
            download.step(now)
            return None
        self._end_download()
        document = parse(download.content, file.crc)
        if not isinstance(document, dict):
            raise ValueError("the file is not a JSON object")
        _write_cache(download.content, file.crc)
        return document

    def _end_download(self) -> None:
        if self._download:
            self._link.downloading_from = None
        self._download = None

    def _send_file_packet(self, packet: FtpPacket) -> None:
        self._send(packet.message(self._system_id, AUTOPILOT_COMPONENT))


def _events_file(index: Any) -> _File:
    try:
        entry = next(entry for entry in index["metadataTypes"] if entry["type"] == _EVENTS_METADATA_TYPE)
        return _File(str(entry["uri"]), entry["fileCrc"] & 0xFFFFFFFF, is_index=False)
    except (LookupError, StopIteration, TypeError):
        raise ValueError("the autopilot lists no definitions for them") from None
