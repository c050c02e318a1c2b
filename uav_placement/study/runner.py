"""Runs many tasks in parallel, and keeps each result at once so that an interrupted study goes on where it stopped."""

import hashlib
import json
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from multiprocessing import parent_process
from pathlib import Path
from typing import Any

import numpy as np
from shapely.geometry.base import BaseGeometry

from uav_placement.model.errors import InputError, RunError

JOURNAL = "journal.jsonl"
_DASK_CONNECT_S = 10

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Task:
    """A call of a module's function that returns what JSON can hold."""

    function: Callable[..., Record]
    arguments: tuple[Any, ...]
    version: str = ""  # of the code that does the work
    identity: Any = None  # stands for the arguments in the fingerprint, if they differ from one study to the next

    def fingerprint(self) -> str:
        """The same for the same inputs, so that a changed mission or budget never reuses an old result."""
        digest = hashlib.sha256(self.function.__name__.encode())
        for part in _parts((self.version, self.identity or self.arguments)):
            digest.update(part + b"\0")
        return digest.hexdigest()[:32]


class Runner(ExitStack):
    """Use it in a `with` block. `jobs` counts local processes, unless `dask` gives a scheduler's address."""

    def __init__(
        self,
        folder: Path,
        jobs: int = 1,
        dask: str | None = None,
        on_progress: Callable[[str, int, int], None] = lambda title, done, total: None,
    ) -> None:
        super().__init__()
        self.folder, self._jobs, self._on_progress = folder, jobs, on_progress
        self._client = None if dask is None else self.enter_context(_connect(dask))
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._journal = self.enter_context((folder / JOURNAL).open("a+", encoding="utf-8", errors="replace"))
            self._known = self._read_journal()
        except OSError as error:
            self.close()
            raise InputError(f"{folder}: cannot write: {error.strerror or error}") from None
        self._from_before = set(self._known)
        self.reused = 0  # results that an earlier study in this folder had left

    def run(self, title: str, tasks: Sequence[Task]) -> list[Record]:
        """Each task's record. One that failed is `{"error": why}`, and is tried again by the next study."""
        keys = [task.fingerprint() for task in tasks]
        self.reused += len(self._from_before.intersection(keys))
        self._from_before.difference_update(keys)
        waiting = {key: task for key, task in zip(keys, tasks, strict=True) if key not in self._known}
        done = len(tasks) - len(waiting)
        self._on_progress(title, done, len(tasks))
        with closing(self._work(waiting)) as finished:
            for key, text in finished:
                self._known[key] = record = json.loads(text)
                if "error" not in record:
                    self._append(json.dumps({"format": 1, "task": key, "record": record}))
                done += 1
                self._on_progress(title, done, len(tasks))
        return [self._known[key] for key in keys]

    def run_all(self, title: str, tasks: Sequence[Task]) -> list[Record]:
        """Like `run`, for work that means nothing with a part missing."""
        records = self.run(title, tasks)
        if errors := [record["error"] for record in records if "error" in record]:
            raise RunError(f"{title}: {len(errors)} of {len(records)} runs failed: {errors[0]}")
        return records

    def _work(self, tasks: dict[str, Task]) -> Any:
        if not tasks:
            return
        if self._client is not None:
            from distributed import KilledWorker, as_completed

            try:
                futures = self._client.map(_perform, list(tasks), list(tasks.values()), pure=False)
                yield from (result for _, result in as_completed(futures, with_results=True))
            except (KilledWorker, OSError, CancelledError) as error:
                raise RunError(f"the Dask cluster failed ({error}); run the command again to go on") from None
            return
        from joblib import delayed

        with warnings.catch_warnings():
            # An interruption is no cause for joblib's warning about unused results.
            warnings.filterwarnings("ignore", module="joblib")
            try:
                calls = (delayed(_perform)(key, task) for key, task in tasks.items())
                with _ignoring_ctrl_c():
                    results = _parallel(self._jobs)(calls)
                yield from results
            except BrokenExecutor:
                raise RunError("a worker process died, perhaps for lack of memory; run the command again") from None

    def _read_journal(self) -> dict[str, Record]:
        known, line = {}, "\n"
        self._journal.seek(0)
        for line in self._journal:
            with suppress(ValueError, KeyError, TypeError):  # the last line of a study that was killed
                entry = json.loads(line)
                known[entry["task"]] = entry["record"]
        if not line.endswith("\n"):
            self._append("")
        return known

    def _append(self, line: str) -> None:
        try:
            self._journal.write(line + "\n")
            self._journal.flush()
        except OSError as error:
            raise RunError(f"{self.folder / JOURNAL}: cannot write: {error.strerror or error}") from None


def _parallel(jobs: int) -> Any:
    from joblib import Parallel, cpu_count

    jobs = min(jobs, cpu_count())  # more gain nothing, and would starve a solver that reads the wall clock
    try:
        return Parallel(jobs, return_as="generator_unordered")
    except ValueError:  # joblib 1.3, which Ubuntu 24.04 ships, gives results only in order
        return Parallel(jobs, return_as="generator")


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """Workers started within this inherit it, so that Ctrl-C prints nothing from one that is still loading."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _perform(key: str, task: Task) -> tuple[str, str]:
    if parent_process() and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends its workers
    try:
        return key, json.dumps(task.function(*task.arguments), default=lambda array: array.tolist())
    except Exception as error:
        expected = isinstance(error, InputError | RunError)
        return key, json.dumps({"error": str(error) if expected else repr(error)})


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RunError("a Dask cluster needs the dask extra: pip install 'uav_placement[dask]'") from None
    try:
        return Client(address, timeout=_DASK_CONNECT_S)
    except ValueError as error:
        raise InputError(f"--dask {address}: {error}") from None
    except OSError as error:
        raise RunError(f"no Dask scheduler answers at {address}: {error}") from None


def _parts(value: Any) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield value.tobytes()
    elif isinstance(value, BaseGeometry):
        yield value.wkb
    elif is_dataclass(value):
        yield from _parts([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, dict):
        yield from _parts(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for item in value:
            yield from _parts(item)
    else:
        yield repr(value).encode()
