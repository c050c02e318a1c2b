"""Finds MAVLink 1 and 2 frames in bytes that may hold anything.

pymavlink's parser decodes every message, and after a bad checksum it throws away the good frames that the
false length covered. This finds frames first, and decodes only those that are asked for.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

from uav_placement.mavlink.wire.protocol import NEWER_MESSAGES, Message, mavlink

KNOWN_MESSAGES = mavlink.mavlink_map | NEWER_MESSAGES
SIGNATURE_BYTES = 13
_MOST_SENDERS = 1024
_V1, _V2 = 0xFE, 0xFD
_START = re.compile(b"[\xfd\xfe]")
_DECODER = mavlink.MAVLink(None)


class Frame(NamedTuple):
    data: bytes
    system: int
    component: int
    message_id: int
    signed: bool

    @property
    def sequence(self) -> int:
        return self.data[2 if self.data[0] == _V1 else 4]

    def decode(self) -> Message | None:
        if kind := NEWER_MESSAGES.get(self.message_id):
            return kind.from_payload(self.data[10 : 10 + self.data[1]])
        try:
            return _DECODER.decode(bytearray(self.data))
        except (mavlink.MAVError, ValueError):
            return None


class FrameReader:
    def __init__(self) -> None:
        self._rest = b""

    def read(self, data: bytes, whole: bool = False) -> list[Frame]:
        """The frames that `data` completes.

        With `whole`, as in a datagram, no frame waits behind the start of one that is still incomplete.
        """
        data, self._rest = self._rest + data, b""
        frames, at = [], 0
        while start := _START.search(data, at):
            at = start.start()
            length = frame_length(data, at)
            is_complete = at + length <= len(data)
            if not is_complete:
                self._rest = self._rest or data[at:]
                if not whole:
                    break
            frame = _checked(data, at, length) if is_complete else None
            if frame:
                frames.append(frame)
                self._rest = b""
            # A frame that cannot be checked may be noise, so it must not hide true ones.
            at += length if frame and frame.message_id in KNOWN_MESSAGES else 1
        return frames


class FrameReaders:
    """One for each sender, since a serial-to-UDP bridge cuts frames across its datagrams."""

    def __init__(self, are_datagrams: bool) -> None:
        self._are_datagrams = are_datagrams
        self._readers: dict[Hashable, FrameReader] = {}

    def read(self, data: bytes, sender: Hashable) -> list[Frame]:
        if sender not in self._readers:
            if len(self._readers) >= _MOST_SENDERS:
                del self._readers[next(iter(self._readers))]
            self._readers[sender] = FrameReader()
        return self._readers[sender].read(data, self._are_datagrams)


def frame_length(data: bytes, at: int) -> int:
    if at + 3 > len(data):
        return 8
    if data[at] == _V1:
        return data[at + 1] + 8
    return data[at + 1] + 12 + (SIGNATURE_BYTES if data[at + 2] & mavlink.MAVLINK_IFLAG_SIGNED else 0)


def _checked(buffer: bytes, at: int, length: int) -> Frame | None:
    data = buffer[at : at + length]
    if data[0] == _V1:
        frame, checksum_at = Frame(data, data[3], data[4], data[5], False), 6 + data[1]
    elif data[2] & ~mavlink.MAVLINK_IFLAG_SIGNED:
        return None
    else:
        frame = Frame(data, data[5], data[6], int.from_bytes(data[7:10], "little"), bool(data[2]))
        checksum_at = 10 + data[1]
    kind = KNOWN_MESSAGES.get(frame.message_id)
    if kind is None:
        # Another dialect's checksum cannot be worked out, but a true frame ends where the next one starts.
        ends_well = buffer[at + length : at + length + 1] in b"\xfd\xfe"
        return frame if data[0] == _V2 and frame.message_id <= 0xFFFF and ends_well else None
    checksum = mavlink.x25crc(data[1:checksum_at] + bytes([kind.crc_extra])).crc
    return frame if checksum == int.from_bytes(data[checksum_at : checksum_at + 2], "little") else None
