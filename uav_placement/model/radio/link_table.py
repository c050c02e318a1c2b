"""A plug-in's link as plain numbers. They travel with the radio to workers, nodes and records, in place of its code."""

import base64
import hashlib
import zlib
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError

# Stored records rely on these.
GROUND_STEPS, HEIGHT_STEPS, SNR_STEPS = 64, 32, 100  # to each doubling, and to each dB
GROUND_M = np.exp2(np.arange(20 * GROUND_STEPS + 1) / GROUND_STEPS)
HEIGHTS_M = np.exp2(np.arange(15 * HEIGHT_STEPS + 1) / HEIGHT_STEPS)
SNR_DB = np.arange(-50 * SNR_STEPS, 100 * SNR_STEPS + 1) / SNR_STEPS
NO_SIGNAL_DB = 320.0
_LOSS_STEPS = 200  # to each dB


@dataclass(frozen=True)
class LinkTable:
    made_for: str  # the link's name, its options and the band
    losses: str = field(default="", repr=False)  # empty if the link has no path loss of its own
    rates: str = field(default="", repr=False)  # likewise
    interferes: bool = False
    doubt: str = ""  # for the user, if the table does not follow the formula well

    def __post_init__(self) -> None:
        try:
            if self.losses:
                unpack_losses(self.losses)
            if self.rates:
                unpack_rates(self.rates)
        except (ValueError, zlib.error):
            raise InputError("it is damaged") from None

    @property
    def is_blank(self) -> bool:
        """It only stands in for the link, where a mission was read without its plug-ins."""
        return not (self.losses or self.rates)

    @property
    def loss_digest(self) -> str:
        return hashlib.sha256(unpack_losses(self.losses).round(1).tobytes()).hexdigest()[:16] if self.losses else ""


def pack_losses(losses_db: Floats) -> str:
    """A row for each of `HEIGHTS_M`, and a column for each of `GROUND_M`."""
    steps = np.rint(losses_db.clip(0, NO_SIGNAL_DB) * _LOSS_STEPS).astype(np.int32)
    return _packed(np.diff(steps, prepend=0).astype("<u2"))  # differences pack far smaller, and may wrap round


@lru_cache(maxsize=16)
def unpack_losses(text: str) -> Floats:
    differences = _unpacked(text, "<u2", len(HEIGHTS_M) * len(GROUND_M)).reshape(len(HEIGHTS_M), len(GROUND_M))
    return np.asarray(differences.cumsum(axis=1, dtype=np.uint16) / _LOSS_STEPS)


def pack_rates(rates_mbps: Floats) -> str:
    """One for each of `SNR_DB`."""
    return _packed(rates_mbps.astype("<f8"))


@lru_cache(maxsize=16)
def unpack_rates(text: str) -> Floats:
    return _unpacked(text, "<f8", len(SNR_DB))


def interpolated_db(losses_db: Floats, ground_m: Floats, height_m: Floats) -> Floats:
    """Linear in the logarithms of both. Outside the table, its edge holds."""
    (rows, up), (columns, out) = cell_of(height_m, HEIGHTS_M, HEIGHT_STEPS), cell_of(ground_m, GROUND_M, GROUND_STEPS)
    first, flat = rows * len(GROUND_M) + columns, losses_db.ravel()
    corners = (flat[offset:].take(first, mode="clip") for offset in (0, 1, len(GROUND_M), len(GROUND_M) + 1))
    near, far, high_near, high_far = corners
    low = near + out * (far - near)
    return np.asarray(low + up * (high_near + out * (high_far - high_near) - low))


def cell_of(metres: Floats, nodes_m: Floats, steps: int) -> tuple[np.ndarray, Floats]:
    """The node before each value, and the share of the way to the next."""
    position = np.log2(np.clip(metres, 1.0, nodes_m[-1]), dtype=float) * steps
    before = np.minimum(position.astype(np.intp), len(nodes_m) - 2)
    return before, position - before


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(values.tobytes())).decode()


def _unpacked(text: str, kind: str, count: int) -> np.ndarray:
    data = zlib.decompressobj().decompress(base64.b64decode(text), count * np.dtype(kind).itemsize + 1)
    return np.frombuffer(data, kind, count)
