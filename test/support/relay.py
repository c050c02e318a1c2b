"""A radio link on loopback UDP that loses packets and can be cut."""

import random
import select
import socket
import threading
from collections import deque
from contextlib import suppress

LOOPBACK = "127.0.0.1"


def bound_socket():
    opened = socket.socket(type=socket.SOCK_DGRAM)
    opened.bind((LOOPBACK, 0))
    opened.setblocking(False)
    return opened


def free_port():
    with bound_socket() as opened:
        return opened.getsockname()[1]


class Relay:
    """Vehicles send to `port`, and the bridge listens on `url`. Each vehicle keeps an address of its own.

    `loss` is the share dropped in each direction. It may be changed at any time, as may `cut`, and `cut_down`
    and `cut_up` for one direction. `on_uplink` sees each packet from the bridge before it goes on.
    Packets towards the bridge are held back for `late_pumps` calls of `pump`.
    As a context manager the relay runs in a thread; otherwise call `pump` and `close`.
    """

    def __init__(self, loss=0.0, seed=0):
        self.loss, self.cut = loss, False
        self.cut_down = self.cut_up = False
        self.on_uplink = lambda data: None
        self._echo = None
        self._echoes = deque()
        self.bytes_down = self.bytes_up = self.dropped = 0
        self.late_pumps = 0
        self._on_the_way = deque()
        self._random = random.Random(seed)
        self._air = bound_socket()
        self._ground = {}  # a socket towards the bridge for each vehicle's address
        self._bridge = (LOOPBACK, free_port())
        self.port, self.url = self._air.getsockname()[1], f"udpin:{LOOPBACK}:{self._bridge[1]}"
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stopping.set()
        self._thread.join()
        self.close()

    def close(self):
        for opened in (self._air, *self._ground.values()):
            opened.close()

    def echo_after(self, delay_s, clock, is_apart):
        """From now on a second path brings all packets towards the bridge again, from the same address or another."""
        self._echo = (delay_s, clock, is_apart)

    def pump(self):
        self._on_the_way.append(list(waiting(self._air)))
        arrived = []
        while len(self._on_the_way) > self.late_pumps:
            arrived += self._on_the_way.popleft()
        if self._echo:
            delay_s, clock, is_apart = self._echo
            self._echoes.extend((clock() + delay_s, (data, None if is_apart else vehicle)) for data, vehicle in arrived)
            while self._echoes and self._echoes[0][0] <= clock():
                arrived.append(self._echoes.popleft()[1])
        for data, vehicle in () if self.cut_down else arrived:
            if vehicle not in self._ground:
                self._ground[vehicle] = bound_socket()
            self.bytes_down += len(data)
            self._forward(data, self._ground[vehicle], self._bridge)
        for vehicle, ground in self._ground.items():
            for data, _ in waiting(ground):
                self.bytes_up += len(data)
                self.on_uplink(data)
                if vehicle and not self.cut_up:
                    self._forward(data, self._air, vehicle)

    def _forward(self, data, through, address):
        if self.cut or self._random.random() < self.loss:
            self.dropped += 1
        else:
            with suppress(OSError):
                through.sendto(data, address)

    def _run(self):
        while not self._stopping.is_set():
            select.select([self._air, *self._ground.values()], [], [], 0.05)
            self.pump()


def waiting(opened):
    with suppress(BlockingIOError):
        while True:
            yield opened.recvfrom(65535)
