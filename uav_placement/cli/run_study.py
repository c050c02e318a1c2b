"""What `compare`, `tune` and `reproduce` share: where the work runs, its progress bar, and the tables at the end."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from uav_placement.cli.arguments import positive_number, positive_whole_number, whole_number
from uav_placement.files.terminal import plain_output

if TYPE_CHECKING:
    from uav_placement.study.findings import Findings
    from uav_placement.study.runner import Runner


def add_runner_arguments(parser: argparse.ArgumentParser, out: str) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help=f"for the results; a study there resumes (default: {out})"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=positive_whole_number, metavar="N", help="processes (default: one for each core)")
    where.add_argument("--dask", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def add_budget_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--evaluations",
        type=positive_whole_number,
        metavar="N",
        help="for each run (default: the mission's limits or 10000; with auto or branch_and_cut, 1 s)",
    )
    parser.add_argument("--time-limit", type=positive_number, metavar="S", help="seconds of CPU time for each run")
    parser.add_argument("--first-seed", type=whole_number, default=0, metavar="N", help="default: 0")


@contextmanager
def open_runner(args: argparse.Namespace, out: str) -> Iterator[Runner]:
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    from uav_placement.cli.console import terminal_console
    from uav_placement.study.runner import Runner

    console = terminal_console(sys.stderr)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeRemainingColumn(), MofNCompleteColumn())
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with progress, plain_output():  # the bar takes the streams over, and would obey the codes in them
        bar = progress.add_task("Starting", total=None)

        def show(title: str, done: int, total: int) -> None:
            progress.update(bar, description=title, completed=done, total=total)

        with Runner(args.out or Path(out), args.jobs or -1, args.dask, show) as runner:
            yield runner


def finish(runner: Runner, findings: Findings) -> int:
    """Write the findings and print their tables. Returns the exit status."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from uav_placement.cli.console import terminal_console

    page = findings.write(runner.folder)
    console = terminal_console()
    if not console.is_terminal:
        console.width = 200
    for remark in findings.remarks:
        console.print(remark)
    for table in findings.tables:
        shown = Table(*table.header, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for column in shown.columns:
            column.overflow = "fold"
        for row, cells in enumerate(table.rows):
            shown.add_row(*(Text(str(cell), "bold" * ((row, at) in table.bold)) for at, cell in enumerate(cells)))
        console.print(f"\n{table.title}", shown, *filter(None, [table.note]))
    if runner.reused:
        console.print(f"{runner.reused} runs were already in {runner.folder}; remove that folder to run them again.")
    console.print(f"Wrote {page}", soft_wrap=True)
    return 1 if findings.failures else 0
