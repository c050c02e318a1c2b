"""Gets the event definitions from the vehicle: COMPONENT_METADATA names an index, and the index names their file."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from uav_placement.mavlink.vehicle.commands import Commander, request_message
from uav_placement.mavlink.vehicle.events import metadata_files
from uav_placement.mavlink.vehicle.events.definitions import Definitions
from uav_placement.mavlink.vehicle.events.download import Download
from uav_placement.mavlink.vehicle.words import printable
from uav_placement.mavlink.wire.ftp_packet import FtpPacket
from uav_placement.mavlink.wire.link import Link
from uav_placement.mavlink.wire.newer_messages import ComponentMetadata
from uav_placement.mavlink.wire.protocol import AUTOPILOT_COMPONENT, Message

_EVENTS_METADATA_TYPE = 4
_ASK_PERIOD_S = 1.0
_MOST_ASKS = 15
_FIRST_PAUSE_S = 20.0
_LONGEST_PAUSE_S = 160.0
_ON_THE_VEHICLE = re.compile(r"mftp://(?:\[;comp=1\])?(.+)", re.IGNORECASE)


class _File(NamedTuple):
    uri: str
    crc: int
    is_index: bool


class DefinitionSource:
    """`failure` says why there are no `definitions`. It keeps trying, ever more rarely."""

    def __init__(self, link: Link, system_id: int, commander: Commander, send: Callable[[Message], None]) -> None:
        self.definitions: Definitions | None = None
        self.failure = ""
        self._link = link
        self._system_id = system_id
        self._commander = commander
        self._send = send
        self._index_crc: int | None = None  # of the firmware that `definitions` belong to
        self._wanted: _File | None = None
        self._download: Download | None = None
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
            self.failure = printable(str(error))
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
            self.definitions = Definitions(document)
            self.failure = ""
            self._wanted = None

    def _begin(self, file: _File, now: float) -> Any:
        if (document := metadata_files.cached(file.crc)) is not None:
            return document
        path = _ON_THE_VEHICLE.fullmatch(file.uri)
        if path is None:
            place = metadata_files.cache_path(file.crc)
            raise ValueError(f"the autopilot does not carry their definitions; save {file.uri[:200]} as {place}")
        # Vehicles on a link take turns. Those with the same firmware then find the file in the cache.
        if self._link.downloading_from is None:
            self._download = Download(path[1], self._send_file_packet, self._link.bytes_per_s, now)
            self._link.downloading_from = self._system_id
        return None

    def _continue(self, download: Download, file: _File, now: float) -> Any:
        if download.failure:
            raise ValueError(download.failure)
        if download.content is None:
            download.step(now)
            return None
        self._end_download()
        document = metadata_files.parse(download.content, file.crc)
        if not isinstance(document, dict):
            raise ValueError("the file is not a JSON object")
        metadata_files.keep(download.content, file.crc)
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
