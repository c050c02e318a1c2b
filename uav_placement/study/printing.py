"""Puts the run's title before each line that a method prints, since the lines of parallel runs are mixed."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import TextIO, cast

from uav_placement.files.terminal import printable


class _Titled(io.TextIOBase):
    def __init__(self, stream: TextIO, title: str) -> None:
        self._stream, self._prefix, self._begun = stream, f"{title}: ", ""

    def write(self, text: str) -> int:
        *lines, self._begun = (self._begun + text).split("\n")
        for line in lines:
            print(printable(f"{self._prefix}{line}\n"), end="", file=self._stream, flush=True)
        return len(text)

    def fileno(self) -> int:
        return self._stream.fileno()

    def finish(self) -> None:
        """A logger may keep this stream, and must not give a later run this one's title."""
        self.write("\n" * bool(self._begun))
        self._prefix = ""


@contextmanager
def titled_output(title: str) -> Iterator[None]:
    out, errors = _Titled(sys.stdout, title), _Titled(sys.stderr, title)
    try:
        with redirect_stdout(cast(TextIO, out)), redirect_stderr(cast(TextIO, errors)):
            yield
    finally:
        out.finish()
        errors.finish()
