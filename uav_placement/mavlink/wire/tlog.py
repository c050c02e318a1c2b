"""Telemetry logs as ground stations write them: each frame follows its time in microseconds."""

import os
import time
from contextlib import suppress
from pathlib import Path


class TelemetryLog:
    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("ab", buffering=0)
        except OSError:
            self._file = Path(os.devnull).open("ab", buffering=0)  # noqa: SIM115  a full disk must not stop a bridge
        self._unwritten = bytearray()

    def add(self, frame: bytes) -> None:
        """It is written by the next `flush`."""
        self._unwritten += (time.time_ns() // 1000).to_bytes(8, "big") + frame

    def flush(self) -> None:
        if self._unwritten:
            # A full disk must not stop the link to a flying vehicle.
            with suppress(OSError):
                self._file.write(self._unwritten)
            self._unwritten.clear()

    def close(self) -> None:
        self.flush()
        self._file.close()
