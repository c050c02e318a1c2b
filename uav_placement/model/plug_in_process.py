"""Runs a plug-in's code in a child process, where it can hang, crash or change its inputs and harm nobody."""

import faulthandler
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import traceback
import weakref
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import IO, Any, TypeVar

from uav_placement.model.errors import InputError, RunError
from uav_placement.model.plug_ins import blamed, one_line, place

T = TypeVar("T")

_START_S = 60.0  # for Python and our own modules to load, which is not the plug-in's time
_GRACE_S = 2.0  # for the child to say where it hangs, which it cannot do from within compiled code
_MOST_LINES = 1000  # of what one child prints
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(int(sys.argv[1]))"


class PlugInProcess:
    """`what` names the plug-in in messages, as in "the link 'mine'", and `module` is where its code is."""

    def __init__(self, what: str, module: str) -> None:
        self._what, self._module = what, module
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-u", "-c", _PROGRAM, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for us
            )
        self._replies = self._socket.makefile("rb")
        printer = threading.Thread(target=_pass_on, args=(self._child.stdout, what), daemon=True)
        printer.start()
        self.close = weakref.finalize(self, _end, self._child, printer, self._replies, self._socket)

    @property
    def is_alive(self) -> bool:
        return self.close.alive

    def call(self, function: Callable[..., T], *arguments: Any, limit_s: float) -> T:
        """Calls a module's function there. It must return plain data, since unpickling a plug-in's class imports it.

        An `InputError` or a `RunError` comes as it is, and any other failure as a `RunError` that names the plug-in.
        After a hang or a crash, the process is no longer alive.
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
        except TimeoutError:
            error = TimeoutError("")
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._child.wait(_GRACE_S)
            self.close()
            status = self._child.returncode
            how = signal.strsignal(-status) if status < 0 else f"status {status}"
            raise RunError(f"{self._what} ended its process ({how})") from None
        if isinstance(error, TimeoutError):
            self.close()
            raise RunError(f"{self._what} did not answer within {limit_s:g} s{error}")
        if error:
            raise error
        return result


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


def _serve(descriptor: int) -> None:
    """The child's side. It ends with its parent, whose socket then closes."""
    channel = socket.socket(fileno=descriptor)
    channel.set_inheritable(False)
    requests = channel.makefile("rb")

    def give_up(number: int, frame: FrameType | None) -> None:
        where = place(reversed(list(traceback.walk_stack(frame))), module)
        channel.sendall(pickle.dumps((None, TimeoutError(where))))
        os._exit(1)

    with suppress(EOFError, OSError):
        while True:
            what, module, limit_s, function, arguments = pickle.load(requests)
            channel.sendall(pickle.dumps(None))
            signal.signal(signal.SIGALRM, give_up)
            signal.setitimer(signal.ITIMER_REAL, limit_s)
            faulthandler.dump_traceback_later(limit_s + 5 * _GRACE_S, exit=True)  # in case the parent has gone
            reply = _reply(what, module, function, arguments)
            signal.setitimer(signal.ITIMER_REAL, 0)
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
