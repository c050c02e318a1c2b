"""Keeps text from a file, an autopilot or the network from sending escape codes to the terminal."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO, cast

# Control characters but the tab and the line end, the marks that reorder text, and a file name's undecoded bytes.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]|\r(?!\n)")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("?", text)


class _PlainOutput(io.TextIOBase):
    """It is never a terminal, so that no library tries to send colours through it."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(printable(text))
        return len(text)

    def flush(self) -> None:
        self.stream.flush()

    def close(self) -> None:
        """The stream is not ours to close."""

    def fileno(self) -> int:
        return self.stream.fileno()


@contextmanager
def plain_output() -> Iterator[None]:
    """All that goes to standard output and standard error is made printable."""
    with redirect_stdout(_guarded(sys.stdout)), redirect_stderr(_guarded(sys.stderr)):
        yield


def unguarded(stream: TextIO) -> TextIO:
    """For one who sends escape codes of its own, and makes its text printable by itself."""
    return stream.stream if isinstance(stream, _PlainOutput) else stream


def _guarded(stream: TextIO | None) -> TextIO | None:
    """A stream that was closed before the program started is None."""
    return stream and cast(TextIO, _PlainOutput(stream))
