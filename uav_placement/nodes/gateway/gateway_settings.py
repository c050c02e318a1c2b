"""Where a gateway listens, whom it calls, and with which key. Imports no ROS."""

import re
import socket
from dataclasses import dataclass
from pathlib import Path

from uav_placement.files.fleet_key import read_key
from uav_placement.model.errors import InputError, RunError

Address = tuple[str, int]
PORT = 14600
EVERY_NETWORK = "0.0.0.0"


@dataclass(frozen=True)
class GatewaySettings:
    key_file: Path
    listen: str = ""  # ADDRESS[:PORT]; by default on every network
    connect: str = ""  # the same, of any computer of the fleet

    def check(self) -> None:
        read_key(self.key_file)
        self.addresses()

    def addresses(self) -> tuple[Address, Address | None]:
        """To listen on, and to connect to."""
        own = _address("listen", self.listen or EVERY_NETWORK)
        return own, _address("connect", self.connect) if self.connect else None

    @property
    def announcement(self) -> str:
        (host, port), _ = self.addresses()
        where = "every network" if host == EVERY_NETWORK else host
        joins = f" This computer joins the fleet at {self.connect}." if self.connect else ""
        return f"Gateway: computers with the key in {self.key_file} may join, on UDP port {port} of {where}.{joins}"

    def to_parameters(self) -> dict[str, object]:
        texts = {"key": str(self.key_file.absolute()), "listen": self.listen, "connect": self.connect}
        return {name: text for name, text in texts.items() if text}


def listening_socket(address: Address) -> socket.socket:
    opened = socket.socket(type=socket.SOCK_DGRAM)
    try:
        opened.bind(address)
    except OSError as error:
        opened.close()
        raise RunError(f"cannot listen on {address[0]}:{address[1]}: {error.strerror}; give another --listen") from None
    opened.setblocking(False)
    return opened


def _address(option: str, text: str) -> Address:
    parts = re.fullmatch(r"([\w.-]+)(?::([0-9]{1,5}))?", text)
    if not parts or not 0 < (port := int(parts[2] or PORT)) < 2**16:
        raise InputError(f"{option}: expected an IPv4 address or a computer's name, and perhaps :PORT; got {text!r}")
    try:
        return socket.gethostbyname(parts[1]), port
    except (OSError, UnicodeError):
        raise InputError(f"{option}: no computer is known as {parts[1]!r}; give its IPv4 address") from None
