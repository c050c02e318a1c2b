"""The built-in vehicle's events, and the files that define them, served as PX4 serves them."""

import json
import lzma
from collections import deque
from collections.abc import Callable, Sequence

from uav_placement.mavlink.vehicle.component_metadata import checksum
from uav_placement.mavlink.wire.ftp import FtpError, FtpPacket, Opcode
from uav_placement.mavlink.wire.protocol import (
    ComponentMetadata,
    CurrentEventSequence,
    EventMessage,
    Message,
    RequestEvent,
    ResponseEventError,
    mavlink,
)

INDEX_PATH, DEFINITIONS_PATH = "etc/index.json.xz", "etc/events.json.xz"
_FIRST_SEQUENCE = 2**16 - 10  # so that the wrap is met early
_EVENTS_KEPT = 20
_SEQUENCE_PERIOD_S = 3.0
_IDLE_SESSION_S = 12.0

Content = tuple[int, int, bytes]  # an event's id, log levels and arguments


class EventServer:
    """`report` holds the events of its health report, both summaries included."""

    def __init__(
        self, send: Callable[[Message], None], definitions: object, uri: str = f"mftp://{DEFINITIONS_PATH}"
    ) -> None:
        packed = lzma.compress(json.dumps(definitions).encode())
        index = json.dumps({"metadataTypes": [{"type": 4, "uri": uri, "fileCrc": checksum(packed)}]}).encode()
        self.files = {INDEX_PATH: lzma.compress(index), DEFINITIONS_PATH: packed}
        self.report: Sequence[Content] = ()
        self._index_crc = checksum(index)
        self._send = send
        self.reboot()

    def reboot(self) -> None:
        self.open_file: bytes | None = None
        self._kept: deque[EventMessage] = deque(maxlen=_EVENTS_KEPT)
        self._sequence = _FIRST_SEQUENCE
        self._last_file_answer: FtpPacket | None = None
        self._time_s = 0.0
        self._sequence_due_s = 0.0
        self._file_used_s = 0.0

    def step(self, time_s: float) -> None:
        self._time_s = time_s
        if time_s - self._file_used_s > _IDLE_SESSION_S:
            self.open_file = None
        if time_s >= self._sequence_due_s:
            self._sequence_due_s = time_s + _SEQUENCE_PERIOD_S
            self._send(CurrentEventSequence(self._sequence, flags=int(not self._kept)))

    def emit(self, event_id: int, log_levels: int, arguments: bytes = b"") -> None:
        self._sequence = (self._sequence + 1) % 2**16
        self._kept.append(
            EventMessage(event_id, round(self._time_s * 1000), self._sequence, 0, 0, log_levels, arguments)
        )
        self._send(self._kept[-1])

    def send_report(self) -> None:
        for content in self.report:
            self.emit(*content)

    def obey(self, order: Message) -> bool:
        """Whether the command was one about events."""
        if order.command == mavlink.MAV_CMD_RUN_PREARM_CHECKS:
            self.send_report()
            return True
        if order.command == mavlink.MAV_CMD_REQUEST_MESSAGE and order.param1 == ComponentMetadata.id:
            self._send(ComponentMetadata(0, self._index_crc, f"mftp://{INDEX_PATH}".encode()))
            return True
        return False

    def receive(self, message: Message) -> None:
        if isinstance(message, RequestEvent):
            self._repeat(message.first_sequence, message.last_sequence)
        elif message.get_type() == "FILE_TRANSFER_PROTOCOL":
            request, answer = FtpPacket.from_message(message), self._last_file_answer
            if answer is None or answer.sequence != request.sequence + 1:
                answer = self._serve(request)
            self._last_file_answer = answer
            self._send(answer.message(message.get_srcSystem(), message.get_srcComponent()))

    def _repeat(self, first: int, last: int) -> None:
        kept = {event.sequence: event for event in self._kept}
        for step in range((last - first) % 2**16 + 1):
            sequence = (first + step) % 2**16
            self._send(kept.get(sequence) or ResponseEventError(sequence, next(iter(kept), 0), 0, 0, 0))

    def _serve(self, request: FtpPacket) -> FtpPacket:
        def answer(opcode: Opcode, data: bytes = b"") -> FtpPacket:
            return FtpPacket(request.sequence + 1, 0, opcode, len(data), request.opcode, request.offset, data)

        if request.opcode == Opcode.OPEN:
            if self.open_file is not None:
                return answer(Opcode.NAK, bytes([FtpError.NO_FREE_SESSION]))
            self.open_file = self.files.get(request.data.decode(errors="replace"))
            if self.open_file is None:
                return answer(Opcode.NAK, bytes([FtpError.NOT_FOUND]))
            self._file_used_s = self._time_s
            return answer(Opcode.ACK, len(self.open_file).to_bytes(4, "little"))
        if self.open_file is None:
            return answer(Opcode.NAK, bytes([FtpError.INVALID_SESSION]))
        if request.opcode == Opcode.READ:
            self._file_used_s = self._time_s
            return answer(Opcode.ACK, self.open_file[request.offset :][: request.size])
        self.open_file = None
        return answer(Opcode.ACK)
