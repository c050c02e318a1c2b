"""MAVLink 2 signatures.

pymavlink notes a frame's timestamp before it checks the signature, so one forged frame would lock the
real vehicle out. Incoming frames are therefore checked here.
"""

import hashlib
import hmac
import re
import time
from enum import Enum
from pathlib import Path

from uav_placement.mavlink.wire.framing import Frame
from uav_placement.model.errors import InputError

_BLANK_KEY = bytes(32)
_EPOCH_S = 1_420_070_400  # 1 January 2015
_TICKS_PER_S = 100_000
_OLDEST_NEW_STREAM_S = 60


class SignatureFault(Enum):
    """Why a frame is dropped. Each value is shown to the operator."""

    UNSIGNED = "its messages are not signed, but mavlink.signing_key_file is set"
    WRONG_KEY = "its signatures do not match; the likely cause is a wrong key in mavlink.signing_key_file"
    BLANK_KEY = f"{WRONG_KEY}, or rather none on the vehicle, since it signs with zeros"
    OLD = "its signatures are old: a replay, or it does not hear ours and so lags this computer's clock"


def read_key(path: str) -> bytes:
    """A key from 64 hex digits, or else the SHA-256 of a passphrase, as ground stations make it."""
    try:
        text = Path(path).read_bytes().strip()
    except OSError as error:
        raise InputError(f"mavlink.signing_key_file: cannot read the file: {error.strerror}") from None
    if not text:
        raise InputError("mavlink.signing_key_file: the file is empty")
    return bytes.fromhex(text.decode()) if re.fullmatch(rb"[0-9a-fA-F]{64}", text) else hashlib.sha256(text).digest()


class Signatures:
    def __init__(self, key: bytes) -> None:
        self._key = key
        self._newest = 0
        self._streams: dict[tuple[int, int, int], int] = {}

    def next_timestamp(self) -> int:
        """Follows the clock, because a vehicle that starts late refuses a stream that is a minute behind."""
        self._newest = max(self._newest + 1, _now())
        return self._newest

    def fault(self, frame: Frame) -> SignatureFault | None:
        if not frame.signed:
            return SignatureFault.UNSIGNED
        if not _is_signed_with(self._key, frame):
            return SignatureFault.BLANK_KEY if _is_signed_with(_BLANK_KEY, frame) else SignatureFault.WRONG_KEY
        stream = (frame.system, frame.component, frame.data[-13])
        timestamp = int.from_bytes(frame.data[-12:-6], "little")
        if timestamp <= self._streams.get(stream, _now() - _OLDEST_NEW_STREAM_S * _TICKS_PER_S):
            return SignatureFault.OLD
        self._streams[stream] = timestamp
        self._newest = max(self._newest, timestamp)
        return None


def _is_signed_with(key: bytes, frame: Frame) -> bool:
    return hmac.compare_digest(hashlib.sha256(key + frame.data[:-6]).digest()[:6], frame.data[-6:])


def _now() -> int:
    return int((time.time() - _EPOCH_S) * _TICKS_PER_S)
