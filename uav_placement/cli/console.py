"""The console for tables, colours and progress. Its styles reach the terminal, and no escape code in its text does."""

import sys
from collections.abc import Iterator
from typing import Any, TextIO

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment

from uav_placement.files.terminal import printable, unguarded


class _GuardedConsole(Console):
    def render(self, renderable: RenderableType, options: ConsoleOptions | None = None) -> Iterator[Segment]:
        for segment in super().render(renderable, options):
            yield segment if segment.control else Segment(printable(segment.text), segment.style)


def terminal_console(stream: TextIO | None = None, **options: Any) -> Console:
    """On standard output by default. Markup is off, since it would let text choose its own styles and links."""
    return _GuardedConsole(file=unguarded(stream or sys.stdout), markup=False, highlight=False, emoji=False, **options)
