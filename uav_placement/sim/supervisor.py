"""Starts a flight's processes, restarts those that may be, and leaves none behind."""

import ctypes
import os
import re
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from uav_placement.files.records.flight_writer import write_objection
from uav_placement.files.terminal import printable
from uav_placement.model.errors import RunError
from uav_placement.sim.processes import Process, applied

_SET_PARENT_DEATH_SIGNAL = 1
_RESTART_PAUSE_S = 1.0
_MOST_QUICK_DEATHS, _QUICK_DEATH_S = 3, 20.0
_GRACE_S = 5.0
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class Supervisor:
    """With `keeps_going`, as for real vehicles, no process's failure stops the others."""

    def __init__(
        self,
        processes: Sequence[Process],
        logs: Path,
        keeps_going: bool,
        say: Callable[[str], None],
        stop_signal: int = signal.SIGTERM,
    ) -> None:
        self._first, self._logs, self._keeps_going, self._say = processes, logs, keeps_going, say
        self._stop_signal = stop_signal
        self._processes: list[Process] = []
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._started_at: dict[str, float] = {}
        self._quick_deaths = Counter[str]()
        self._interrupted = False
        self._prctl = ctypes.CDLL(None).prctl

    def __enter__(self) -> "Supervisor":
        self._logs.mkdir(parents=True, exist_ok=True)
        try:
            self.add(self._first)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._signal_groups(self._stop_signal)
        deadline = time.monotonic() + _GRACE_S
        while time.monotonic() < deadline and any(child.poll() is None for child in self._children.values()):
            time.sleep(0.05)
        self._signal_groups(signal.SIGKILL)
        for child in self._children.values():
            child.wait()

    def add(self, processes: Sequence[Process]) -> None:
        for process in processes:
            self._processes.append(process)
            self._start(process)

    def interrupt(self) -> None:
        """Pass on one Ctrl-C."""
        self._interrupted = True
        self._signal_groups(signal.SIGINT)

    def is_over(self) -> bool:
        for process in self._processes:
            child = self._children.get(process.name)
            status = child.poll() if child else None
            if status is None:
                continue
            if status == 0 and process.ends_flight:
                return True
            if self._interrupted and status in (0, -signal.SIGINT):
                del self._children[process.name]
            else:
                self._handle_death(process, status)
        return not self._children

    def _handle_death(self, process: Process, status: int) -> None:
        lived_s = time.monotonic() - self._started_at[process.name]
        if process.restarts and lived_s < _RESTART_PAUSE_S:
            return
        text = self._cause_of_death(process, status)
        with suppress(ProcessLookupError):
            os.killpg(self._children[process.name].pid, signal.SIGKILL)  # whatever it started
        self._quick_deaths[process.name] = self._quick_deaths[process.name] + 1 if lived_s < _QUICK_DEATH_S else 0
        if process.restarts and (self._keeps_going or self._quick_deaths[process.name] < _MOST_QUICK_DEATHS):
            self._say(f"{text}; starting it again")
            self._start(process)
        elif process.optional or self._keeps_going:
            self._say(text)
            del self._children[process.name]
        else:
            raise RunError(text)

    def _cause_of_death(self, process: Process, status: int) -> str:
        log = self._logs / f"{process.name}.log"
        if status < 0:
            return f"{process.name} was ended by a signal: {signal.strsignal(-status)} (see {log})"
        if objection := write_objection(self._logs):  # so its last words are not in its log
            return f"{process.name} ended with status {status}; {objection}"
        said = printable(_COLOUR.sub("", log.read_text(errors="replace")))
        lines = said.strip().splitlines() or ["it said nothing"]
        if process.explains_itself:
            return lines[-1]
        return f"{process.name} ended with status {status}: {lines[-1]} (see {log})"

    def _start(self, process: Process) -> None:
        self._started_at[process.name] = time.monotonic()
        try:
            with (self._logs / f"{process.name}.log").open("ab") as log:
                # Its own session keeps the terminal's Ctrl-C from it, and the death signal ends it if we are killed.
                self._children[process.name] = subprocess.Popen(
                    process.command,
                    env={"ROS_LOG_DIR": str(self._logs / "ros"), **applied(process.environment)},
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                    preexec_fn=lambda: self._prctl(_SET_PARENT_DEATH_SIGNAL, self._stop_signal),
                )
        except OSError as error:
            raise RunError(f"cannot start {process.name}: {error}") from None

    def _signal_groups(self, number: int) -> None:
        for child in self._children.values():
            with suppress(ProcessLookupError):
                os.killpg(child.pid, number)
