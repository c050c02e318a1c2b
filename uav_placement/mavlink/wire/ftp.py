"""MAVLink FTP, as far as reading a file from the autopilot needs it."""

import math
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from uav_placement.mavlink.wire.protocol import Message, mavlink

MOST_DATA_BYTES = 239
_HEADER = struct.Struct("<HBBBBxxI")

_MOST_FILE_BYTES = 1_000_000
_MOST_UNANSWERED_READS = 8
_RETRY_S = 1.0
_PATIENCE_S = 30.0  # PX4 frees a session that was left open after 12 s
_LINK_SHARE = 0.15  # telemetry has 60 %, and commands need the rest
_LONGEST_PIECE_S = 0.2  # a command may have to wait behind one piece
_OVERHEAD_BYTES = 80  # of a request and its answer, both signed


class Opcode(IntEnum):
    CLOSE = 1
    OPEN = 4
    READ = 5
    ACK = 128
    NAK = 129


class FtpError(IntEnum):
    """The first data byte of a NAK."""

    INVALID_SESSION = 4
    NO_FREE_SESSION = 5
    NOT_FOUND = 10


class FtpPacket(NamedTuple):
    """The payload of FILE_TRANSFER_PROTOCOL."""

    sequence: int
    session: int
    opcode: int
    size: int = 0  # of `data`; in a request to read, of what is wanted
    answered_opcode: int = 0
    offset: int = 0
    data: bytes = b""

    @classmethod
    def from_message(cls, message: Message) -> "FtpPacket":
        payload = bytes(message.payload)
        sequence, session, opcode, size, answered_opcode, offset = _HEADER.unpack_from(payload)
        return cls(sequence, session, opcode, size, answered_opcode, offset, payload[_HEADER.size :][:size])

    def message(self, system_id: int, component_id: int) -> Message:
        header = _HEADER.pack(self.sequence % 2**16, *self[1:-1])
        payload = header + self.data.ljust(MOST_DATA_BYTES, b"\0")
        return mavlink.MAVLink_file_transfer_protocol_message(0, system_id, component_id, payload)


class FtpDownload:
    """Reads one file from the autopilot with MAVLink FTP, a few pieces at a time.

    pymavlink's client blocks and reads the link by itself. Burst reads are not used, because they fill a radio.

    It ends with `content` or with `failure`. `bytes_per_s` is what the whole link carries.
    """

    def __init__(self, path: str, send: Callable[[FtpPacket], None], bytes_per_s: float | None, now: float) -> None:
        self.content: bytes | None = None
        self.failure = ""
        self._path = path.encode()[:MOST_DATA_BYTES]
        self._send = send
        self._piece_bytes = MOST_DATA_BYTES
        self._request_period_s = 0.0
        if bytes_per_s:
            self._piece_bytes = min(round(bytes_per_s * _LONGEST_PIECE_S), MOST_DATA_BYTES)
            self._request_period_s = (self._piece_bytes + _OVERHEAD_BYTES) / (bytes_per_s * _LINK_SHARE)
        # PX4 answers a number that it has just seen from memory, so each download starts somewhere else.
        self._sequence = round(now * 1000)
        self._session: int | None = None
        self._buffer = bytearray()
        self._missing: dict[int, float] = {}  # each piece's offset, and when it was last asked for
        self._next_request_at = now
        self._progress_at = now

    def step(self, now: float) -> None:
        if now < self._next_request_at:
            return
        if now - self._progress_at > _PATIENCE_S + 10 * self._request_period_s:
            self._fail("the autopilot does not answer file requests, or is busy with another's")
        elif self._session is None:
            # A repeat keeps its number, so that it gets the lost answer and not a second session.
            self._send(FtpPacket(self._sequence, 0, Opcode.OPEN, len(self._path), data=self._path))
            self._next_request_at = now + max(_RETRY_S, self._request_period_s)
        else:
            self._ask_for_pieces(self._session, now)

    def take(self, answer: FtpPacket, now: float) -> None:
        if self.failure or self.content is not None:
            return
        if answer.answered_opcode == Opcode.OPEN and self._session is None:
            if answer.sequence == (self._sequence + 1) % 2**16:
                self._take_opening(answer, now)
        elif answer.answered_opcode == Opcode.READ and self._session is not None and answer.offset in self._missing:
            self._take_piece(answer, now)

    def _ask_for_pieces(self, session: int, now: float) -> None:
        due = [offset for offset, asked_at in self._missing.items() if now - asked_at >= _RETRY_S]
        room = _MOST_UNANSWERED_READS - (len(self._missing) - len(due))
        if self._request_period_s:
            room = min(room, 1)
        for offset in due[:room]:
            self._sequence += 2
            self._send(FtpPacket(self._sequence, session, Opcode.READ, self._size_at(offset), offset=offset))
            self._missing[offset] = now
            self._next_request_at = now + self._request_period_s

    def _take_opening(self, answer: FtpPacket, now: float) -> None:
        self._sequence += 2
        if answer.opcode != Opcode.ACK:
            if answer.data[:1] != bytes([FtpError.NO_FREE_SESSION]):
                self._fail("the autopilot would not open the file")
            return
        self._session = answer.session
        self._next_request_at = now
        size = int.from_bytes(answer.data[:4], "little")
        if not 0 < size <= _MOST_FILE_BYTES:
            self._fail(f"the file has an unlikely size, {size} bytes")
        elif size != len(self._buffer):
            self._buffer = bytearray(size)
            self._missing = dict.fromkeys(range(0, size, self._piece_bytes), -math.inf)

    def _take_piece(self, answer: FtpPacket, now: float) -> None:
        size = self._size_at(answer.offset)
        if answer.opcode == Opcode.ACK and len(answer.data) >= size:
            self._buffer[answer.offset : answer.offset + size] = answer.data[:size]
            del self._missing[answer.offset]
            self._progress_at = now
            if not self._missing:
                self.content = bytes(self._buffer)
                self._close()
        elif answer.data == bytes([FtpError.INVALID_SESSION]):
            self._session = None  # it timed out, or a ground station reset it
            self._sequence += 2
        else:
            self._fail("the autopilot would not read the file")

    def _size_at(self, offset: int) -> int:
        return min(self._piece_bytes, len(self._buffer) - offset)

    def _fail(self, failure: str) -> None:
        self.failure = failure
        self._close()

    def _close(self) -> None:
        if self._session is not None:
            self._send(FtpPacket(self._sequence + 2, self._session, Opcode.CLOSE))
