"""The key that the computers of one fleet share. No message here ever holds it."""

import os
import re
import secrets
import stat
from pathlib import Path

from uav_placement.model.errors import InputError

_LABEL = "uav-placement-fleet-key"
_KEY_BYTES = 32
_FILE = re.compile(rf"{_LABEL} ([0-9a-f]{{{2 * _KEY_BYTES}}})".encode())
_MOST_FILE_BYTES = 1024
HOW_TO_MAKE = "make one with `uav-placement keygen fleet.key`, and copy it to each computer"


def write_new_key(path: Path) -> None:
    """Only its owner can read the file."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and a fleet may be using it; choose another name") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None
    try:
        with os.fdopen(descriptor, "w") as file:
            file.write(f"{_LABEL} {secrets.token_hex(_KEY_BYTES)}\n")
    except OSError as error:
        path.unlink()
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def read_key(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            mode, found = os.fstat(file.fileno()).st_mode, _FILE.fullmatch(file.read(_MOST_FILE_BYTES).strip())
    except OSError as error:
        raise InputError(f"{path}: cannot read the fleet's key: {error.strerror}; {HOW_TO_MAKE}") from None
    if not found:
        raise InputError(f"{path}: not a fleet's key; {HOW_TO_MAKE}")
    if mode & (stat.S_IRWXG | stat.S_IRWXO):
        raise InputError(f"{path}: other users can read or change this key; run: chmod 600 {path}")
    return bytes.fromhex(found[1].decode())
