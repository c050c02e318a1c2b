"""Which requests the page's server takes. Each check raises `Refusal`."""

import hmac
import ipaddress
import re
import socket
from email.message import Message
from http import HTTPStatus

_HOST = re.compile(r"(?:\[(?P<bracketed>[0-9a-f:.]+)\]|(?P<plain>[a-z0-9._-]+))(?::[0-9]{1,5})?")
_LARGEST_BODY = 64 * 1024

# On every response.
PROTECTIVE_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; worker-src 'self'; style-src 'self'; img-src 'self' data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Refusal(Exception):
    """`details` go to the page beside the reason."""

    def __init__(self, status: HTTPStatus, reason: str, **details: object) -> None:
        super().__init__(reason)
        self.status = status
        self.body = {"reason": reason, **details}


class Guard:
    def __init__(self, host: str, secret: str) -> None:
        self._secret = secret
        self._names = {"localhost", host.lower()}
        if not _is_loopback(host):
            computer = socket.gethostname().lower()
            self._names |= {computer, f"{computer.partition('.')[0]}.local"}

    def check_reading(self, headers: Message) -> None:
        """Another site can point a name of its own at this computer, but it cannot own an address or our names."""
        hosts = headers.get_all("Host", [])
        match = _HOST.fullmatch(hosts[0].lower()) if len(hosts) == 1 else None
        name = (match["bracketed"] or match["plain"]) if match else ""
        if name not in self._names and not _is_address(name):
            raise Refusal(HTTPStatus.FORBIDDEN, "this page is not served under that name; use the printed link")
        if "Origin" in headers:
            _check_origin(headers)

    def check_acting(self, headers: Message) -> None:
        self.check_reading(headers)
        _check_origin(headers)
        offered = str(headers.get("Authorization", "")).encode(errors="replace")
        if not hmac.compare_digest(offered, f"Bearer {self._secret}".encode()):
            raise Refusal(HTTPStatus.FORBIDDEN, "this page is read-only; orders need the link that this flight printed")
        if headers.get_content_type() != "application/json":
            raise Refusal(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "the body must be application/json")


def body_length(headers: Message) -> int:
    length = str(headers.get("Content-Length", ""))
    if not re.fullmatch(r"[0-9]{1,12}", length):
        raise Refusal(HTTPStatus.LENGTH_REQUIRED, "the request must state its length")
    if int(length) > _LARGEST_BODY:
        raise Refusal(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body may have {_LARGEST_BODY} bytes at most")
    return int(length)


def _check_origin(headers: Message) -> None:
    if headers.get_all("Origin") != [f"http://{headers['Host']}"]:
        raise Refusal(HTTPStatus.FORBIDDEN, "the request comes from another site")


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _is_loopback(host: str) -> bool:
    return ipaddress.ip_address(host).is_loopback if _is_address(host) else host == "localhost"
