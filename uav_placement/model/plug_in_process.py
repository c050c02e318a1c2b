"""Runs a plug-in's code in a child process, where it can hang, crash or change its inputs and harm nobody."""

import faulthandler
import os
import pickle
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, TypeVar

from uav_placement.model.errors import InputError, RunError
from uav_placement.model.plug_ins import blamed, one_line, place

T = TypeVar("T")

_START_S = 60.0  # for Python and our own modules to load, which is not the plug-in's time
_GRACE_S = 2.0  # for the child to end itself, which also works if we have gone
_MOST_LINES = 1000  # of what one child prints
_PROGRAM = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import _serve; _serve(*map(int, sys.argv[1:3]))"


class PlugInProcess:
    """`what` names the plug-in in messages, as in "the link 'mine'".

    Its code is in the package of `module`. `source` is that module's file, if it cannot be imported by name.
    """

    def __init__(self, what: str, module: str, source: Path | None = None) -> None:
        self._what, self._module, self._source = what, module, source
        self._socket, theirs = socket.socketpair()
        self._stacks = tempfile.TemporaryFile()  # noqa: SIM115 (the child's last words, open as long as it lives)
        with theirs:
            descriptors = (theirs.fileno(), self._stacks.fileno())
            self._child = subprocess.Popen(
                [sys.executable, "-u", "-c", _PROGRAM, *map(str, (*descriptors, *sys.path))],
                env=os.environ | {"PYTHONHASHSEED": "0"},  # so that a run repeats by its seed
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=descriptors,
                start_new_session=True,  # Ctrl-C is for us
            )
        self._replies = self._socket.makefile("rb")
        printer = threading.Thread(target=_pass_on, args=(self._child.stdout, what), daemon=True)
        printer.start()
        self.close = weakref.finalize(self, _end, self._child, printer, self._replies, self._socket, self._stacks)

    @property
    def is_alive(self) -> bool:
        return self.close.alive

    def call(self, function: Callable[..., T], *arguments: Any, limit_s: float) -> T:
        """Calls a module's function there. It must return plain data, since unpickling a plug-in's class imports it.

        An `InputError` or a `RunError` comes as it is, and any other failure as a `RunError` that names the plug-in.
        After a hang or a crash, the process is no longer alive. Another thread may `close` it meanwhile.
        """
        request = pickle.dumps((self._what, self._module, limit_s, function, arguments))
        try:
            self._socket.settimeout(_START_S)
            self._socket.sendall(request)
            pickle.load(self._replies)  # it has begun
            self._socket.settimeout(limit_s + _GRACE_S)
            result: T
            result, error = pickle.load(self._replies)
        except KeyboardInterrupt:
            self.close()  # or its answer would pass for that of the next call
            raise
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as lost:
            raise RunError(self._cause_of_death(limit_s, isinstance(lost, TimeoutError))) from None
        if error:
            raise error
        return result

    def _cause_of_death(self, limit_s: float, is_late: bool) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(0 if is_late else _GRACE_S)
        stacks = ""
        with suppress(OSError, ValueError):  # it was closed
            stacks = os.pread(self._stacks.fileno(), 100_000, 0).decode(errors="replace")
        self.close()
        if is_late or stacks.startswith("Timeout"):
            return f"{self._what} did not answer within {limit_s:g} s{self._place(stacks)}"
        how = signal.strsignal(-status) if (status := self._child.wait()) < 0 else f"status {status}"
        return f"{self._what} ended its process ({how}){self._place(stacks)}"

    def _place(self, stacks: str) -> str:
        """`faulthandler` writes the main thread last, each thread's newest frame first, and only ASCII."""
        paths: list[object] = [self._source]
        if not self._source and (spec := find_spec(self._module.partition(".")[0])):  # this imports nothing
            paths = [*spec.submodule_search_locations] if spec.submodule_search_locations else [spec.origin]
        own = tuple(str(path).encode("ascii", "backslashreplace").decode() for path in paths)
        frames = (
            each for stack in stacks.split("\n\n")[::-1] for each in re.findall(r'File "(.*)", line (\d+)', stack)
        )
        return next((f" ({file}, line {line})" for file, line in frames if file.startswith(own)), "")


def _end(child: "subprocess.Popen[bytes]", printer: threading.Thread, *ends: Any) -> None:
    with suppress(ProcessLookupError):
        os.killpg(child.pid, signal.SIGKILL)  # with whatever it started
    child.wait()
    printer.join(_GRACE_S)
    for end in ends:
        end.close()


def _pass_on(output: IO[bytes], what: str) -> None:
    with output:
        for number, line in enumerate(iter(lambda: output.readline(4096), b"")):
            if number <= _MOST_LINES:
                text = one_line(line.decode(errors="replace")) if number < _MOST_LINES else "(no more is shown)"
                with suppress(OSError, ValueError):
                    print(f"{what} prints: {text}", file=sys.stderr)


def _serve(descriptor: int, stacks: int) -> None:
    """The child's side. It ends with its parent, whose socket then closes."""
    channel = socket.socket(fileno=descriptor)
    channel.set_inheritable(False)
    requests = channel.makefile("rb")
    faulthandler.enable(stacks)
    with suppress(EOFError, OSError):
        while True:
            what, module, limit_s, function, arguments = pickle.load(requests)
            channel.sendall(pickle.dumps(None))
            faulthandler.dump_traceback_later(limit_s, file=stacks, exit=True)  # even from within compiled code
            reply = _reply(what, module, function, arguments)
            faulthandler.cancel_dump_traceback_later()
            channel.sendall(reply)
    os._exit(0)


def _reply(what: str, module: str, function: Callable[..., Any], arguments: tuple[Any, ...]) -> bytes:
    try:
        with blamed(f"{what} failed", module):
            try:
                return pickle.dumps((function(*arguments), None))
            except (InputError, RunError) as error:
                if place(traceback.walk_tb(error.__traceback__), module):
                    raise  # the plug-in's own
                return pickle.dumps((None, error))
    except (InputError, RunError) as error:
        return pickle.dumps((None, error))
