"""A serial radio that several vehicles share."""

import os
import pty
import select
import tty
from contextlib import suppress


class Radio:
    """The air side of a pseudo-terminal. Every vehicle on it hears everything."""

    def __init__(self, device):
        self.device, self.inboxes, self.bytes_down = device, [], 0
        self.plug()

    def plug(self):
        self._air, self._ground = pty.openpty()
        tty.setraw(self._ground)
        os.set_blocking(self._air, False)
        self.device.symlink_to(os.ttyname(self._ground))

    def close(self):
        if self._air is not None:
            os.close(self._air)
            os.close(self._ground)
            self.device.unlink()
        self._air = None

    def pump(self):
        if self._air is not None:
            select.select([self._ground], [], [], 0)  # makes the kernel hand over what it has queued
            with suppress(BlockingIOError):
                data = os.read(self._air, 65536)
                for inbox in self.inboxes:
                    inbox.append((data, None))

    def write(self, data):
        self.bytes_down += len(data)
        if self._air is not None:
            with suppress(BlockingIOError):
                os.write(self._air, data)

    def transport(self):
        inbox = []
        self.inboxes.append(inbox)
        parts = {"read": lambda: [inbox.pop(0) for _ in inbox[:]], "write": self.write, "close": self.close}
        return type("End", (), {name: staticmethod(part) for name, part in parts.items()})
