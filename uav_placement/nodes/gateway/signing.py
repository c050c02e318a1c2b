"""A gateway's datagram: who sent it to whom and when, its body, and an HMAC over all of that."""

import hmac
import struct
from typing import NamedTuple

ID_BYTES = 12
_PROTOCOL = b"UAV1"
_HEADER = struct.Struct(f"!4s{ID_BYTES}s{ID_BYTES}sQdd")
_DIGEST, _DIGEST_BYTES = "sha256", 32


class Datagram(NamedTuple):
    sender: bytes  # random, and new each time that a gateway starts
    receiver: bytes
    number: int
    sender_time_s: float
    receiver_time_s: float  # the last `sender_time_s` that came from the receiver, plus the time since it came
    body: bytes


def sign(key: bytes, datagram: Datagram) -> bytes:
    data = _HEADER.pack(_PROTOCOL, *datagram[:-1]) + datagram.body
    return data + hmac.digest(key, data, _DIGEST)


def verify(key: bytes, signed: bytes) -> Datagram | None:
    """None unless it was signed with this key. Nothing is parsed before that is known."""
    data, digest = signed[:-_DIGEST_BYTES], signed[-_DIGEST_BYTES:]
    if len(data) < _HEADER.size or not hmac.compare_digest(digest, hmac.digest(key, data, _DIGEST)):
        return None
    protocol, *fields = _HEADER.unpack_from(data)
    return Datagram._make([*fields, data[_HEADER.size :]]) if protocol == _PROTOCOL else None
