"""Signed messages between the computers that hold the fleet's key. Imports no ROS.

A datagram counts once, and only while it is fresh. It names its receiver, whose id is new at each start, and gives
that receiver's own time back to it. So a recording is of no use, and no two clocks need agree.
"""

import hmac
import itertools
import json
import math
import secrets
import socket
import struct
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from uav_placement.nodes.gateway.gateway_settings import Address
from uav_placement.nodes.ros import release, release_warning

ID_BYTES = 12
_PROTOCOL = b"UAV1"
_HEADER = struct.Struct(f"!4s{ID_BYTES}s{ID_BYTES}sQdd")
_DIGEST, _DIGEST_BYTES = "sha256", 32
SILENCE_S = 5.0
OLDEST_DATAGRAM_S = 2.5  # for the way there and back
_GREETING_PERIOD_S, _RESEND_PERIOD_S = 0.5, 0.2
_REMEMBERED_S = 30.0  # longer than any datagram is fresh, or any message is sent again
_LONGEST_OUTAGE_S = 600.0
_MOST_IN_A_POLL, _MOST_COMPLAINTS = 1000, 10
_LARGEST_DATAGRAM = 65_507
_ANYONE = bytes(ID_BYTES)


class Datagram(NamedTuple):
    """Who sent it to whom and when, and its body. An HMAC over all of that follows it."""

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


@dataclass(eq=False)
class Peer:
    """Another gateway, from its start to its end."""

    id: bytes
    address: Address
    is_heard: bool = False
    is_guest: bool = True  # it comes for one order, so nobody waits for it to come back
    hosts: frozenset[str] = frozenset()  # `fleet` if it has the planner, and the vehicles whose bridges it has
    wants: frozenset[str] = frozenset()  # topics
    lost_us: int = 0  # how often it has stopped hearing us
    lost: int = 0  # and we it
    heard_at: float = -math.inf
    seen_at: float = -math.inf  # by any signed datagram, fresh or not
    newest: int = 0
    newest_greeting: int = 0
    clock_offset_s: float = 0.0
    neighbours: list[Address] = field(default_factory=list)


class Message(NamedTuple):
    peer: Peer
    id: int  # higher for one that was sent later
    header: dict[str, Any]
    payload: bytes


@dataclass
class _Unacknowledged:
    peer: Peer
    body: bytes
    sent_at: float
    expires_at: float


class Mesh:
    """Every computer speaks to every other, and learns their addresses from the one at `connect`."""

    def __init__(
        self,
        key: bytes,
        opened: socket.socket,
        connect: Address | None,
        complain: Callable[[str], None],
        is_guest: bool = False,
        clock: Callable[[], float] = time.monotonic,
        own_release: str = "",
    ) -> None:
        self._key, self._socket, self._connect, self._is_guest = key, opened, connect, is_guest
        self._complain, self._clock, self._release = complain, clock, own_release or release()
        self._id = secrets.token_bytes(ID_BYTES)
        self._numbers = itertools.count(1)
        self._peers: dict[bytes, Peer] = {}
        self._taken: dict[tuple[bytes, int], float] = {}  # the ids of recent messages, by their senders
        self._unacknowledged: dict[int, _Unacknowledged] = {}
        self._greeted_at = -math.inf
        self._complaints: set[str] = set()
        self.hosts: frozenset[str] = frozenset()
        self.wants: frozenset[str] = frozenset()

    @property
    def peers(self) -> list[Peer]:
        """Also those that are silent, since they may still hear us."""
        return list(self._peers.values())

    def send(self, peer: Peer, header: dict[str, Any], payload: bytes = b"", repeat_s: float = 0.0) -> None:
        """It is sent again for `repeat_s`, until it is acknowledged, and taken at most once."""
        number, now = next(self._numbers), self._clock()
        body = zlib.compress(json.dumps([number, bool(repeat_s), header]).encode() + b"\n" + payload, 1)
        self._transmit(peer, body)
        if repeat_s:
            self._unacknowledged[number] = _Unacknowledged(peer, body, now, now + repeat_s)

    def poll(self) -> list[Message]:
        """Call it often. Returns what has come."""
        messages = [message for signed, source in self._arrivals() if (message := self._read(signed, source))]
        now = self._clock()
        for number, entry in list(self._unacknowledged.items()):
            if now > entry.expires_at:
                del self._unacknowledged[number]
            elif now - entry.sent_at >= _RESEND_PERIOD_S:
                entry.sent_at = now
                self._transmit(entry.peer, entry.body)
        if now - self._greeted_at >= _GREETING_PERIOD_S:
            self._greeted_at = now
            self._forget(now)
            self._greet_all()
        return messages

    def close(self) -> None:
        self._socket.close()

    def _arrivals(self) -> Iterator[tuple[bytes, Address]]:
        with suppress(OSError):
            for _ in range(_MOST_IN_A_POLL):
                yield self._socket.recvfrom(_LARGEST_DATAGRAM)

    def _read(self, signed: bytes, source: Address) -> Message | None:
        datagram, now = verify(self._key, signed), self._clock()
        if datagram is None:
            self._complain_once(f"{source[0]} sends to the gateway without this fleet's key, and is ignored")
            return None
        if datagram.sender == self._id:
            return None
        is_new = datagram.sender not in self._peers
        peer = self._peers.setdefault(datagram.sender, Peer(datagram.sender, source))
        is_fresh = datagram.receiver == self._id and abs(now - datagram.receiver_time_s) <= OLDEST_DATAGRAM_S
        if datagram.number > peer.newest:
            peer.newest, peer.seen_at, peer.clock_offset_s = datagram.number, now, datagram.sender_time_s - now
            if is_fresh or peer.heard_at == -math.inf:  # the first may have been a copy, sent from elsewhere
                peer.address = source
            if is_fresh:
                peer.heard_at = now
        has_come = is_fresh and not peer.is_heard
        peer.is_heard |= is_fresh
        if is_new or has_come:
            self._greet(peer)
        return self._take(peer, datagram.body, now) if is_fresh and datagram.body else None

    def _take(self, peer: Peer, body: bytes, now: float) -> Message | None:
        line, _, payload = zlib.decompress(body).partition(b"\n")
        number, wants_receipt, header = json.loads(line)
        if wants_receipt:
            self.send(peer, {"receipt": number})
        if (peer.id, number) in self._taken:
            return None
        self._taken[peer.id, number] = now
        if "receipt" in header:
            self._unacknowledged.pop(header["receipt"], None)
        elif "greeting" not in header:
            return Message(peer, number, header, payload)
        elif number > peer.newest_greeting:
            if (theirs := header.get("release", "")) != self._release:
                self._complain_once(release_warning(peer.address[0], theirs, self._release))
            hosts, wants, neighbours, peer.lost_us, peer.is_guest = header["greeting"]
            peer.newest_greeting, peer.hosts, peer.wants = number, frozenset(hosts), frozenset(wants)
            peer.neighbours = [(host, port) for host, port in neighbours]
        return None

    def _forget(self, now: float) -> None:
        self._taken = {key: at for key, at in self._taken.items() if now - at < _REMEMBERED_S}
        for peer in self.peers:
            if peer.is_heard and now - peer.heard_at > SILENCE_S:
                peer.is_heard, peer.lost = False, peer.lost + 1
        in_use = {peer.address for peer in self.peers if peer.is_heard}
        for peer in self.peers:
            patience_s = SILENCE_S if peer.is_guest or peer.address in in_use else _LONGEST_OUTAGE_S
            if not peer.is_heard and now - peer.seen_at > patience_s:
                del self._peers[peer.id]

    def _greet_all(self) -> None:
        for peer in self.peers:
            self._greet(peer)
        known = {address for peer in self.peers if peer.is_heard for address in peer.neighbours}
        if self._connect:
            known.add(self._connect)
        for address in known - {peer.address for peer in self.peers}:
            self._transmit(Peer(_ANYONE, address), b"")

    def _greet(self, peer: Peer) -> None:
        others = [each.address for each in self.peers if each.is_heard and not each.is_guest and each is not peer]
        greeting = [sorted(self.hosts), sorted(self.wants), others, peer.lost, self._is_guest]
        self.send(peer, {"greeting": greeting, "release": self._release})

    def _transmit(self, peer: Peer, body: bytes) -> None:
        now = self._clock()
        signed = sign(self._key, Datagram(self._id, peer.id, next(self._numbers), now, now + peer.clock_offset_s, body))
        if len(signed) > _LARGEST_DATAGRAM:
            self._complain_once("a message is too large for the gateway, and does not reach the other computers")
            return
        with suppress(OSError):  # a network that is down loses it, as a radio would
            self._socket.sendto(signed, peer.address)

    def _complain_once(self, text: str) -> None:
        if text not in self._complaints and len(self._complaints) < _MOST_COMPLAINTS:
            self._complaints.add(text)
            self._complain(text)
