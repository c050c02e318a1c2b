"""The `path_loss` and `sinr` links, with the loss or the rates of a plug-in's table in place of their own."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.radio import link_table
from uav_placement.model.radio.air_to_ground import ExtraLoss
from uav_placement.model.radio.link_model import NO_REACH, LinkModel
from uav_placement.model.radio.link_table import GROUND_M, GROUND_STEPS, HEIGHT_STEPS, HEIGHTS_M, SNR_DB, LinkTable
from uav_placement.model.radio.links.path_loss import PathLossLink
from uav_placement.model.radio.links.sinr import SinrLink
from uav_placement.model.radio.radio_settings import Band, RadioSettings

_HEIGHTS_AT_ONCE = 64
_USUAL_HEIGHT_M, _USUAL_DISTANCE_M = 80.0, 2000.0
_NO_SIGNAL_DB = 600.0  # which no budget, slope or extra gain can make up for


def link_from_table(radio: RadioSettings, table: LinkTable) -> LinkModel:
    if table.losses and radio.environment is not None:
        raise InputError(f"the {radio.link} link has its own path loss; delete this key", "environment")
    band = TabulatedBand(radio.band.width_hz, None, table.rates) if table.rates else radio.band
    least_snr_db = _least_snr_db(table.rates) if table.rates else None
    link: PathLossLink | SinrLink
    if table.interferes:
        link = SinrLink.from_radio(radio, None if least_snr_db is None else 10 ** (least_snr_db / 10))
    else:
        link = PathLossLink.from_radio(radio, least_snr_db)
    if not table.losses:
        return replace(link, band=band)
    return (TabulatedSinr if table.interferes else TabulatedLoss)(**_values(link) | {"band": band}, losses=table.losses)


@dataclass(frozen=True)
class TabulatedBand(Band):
    rates: str = field(default="", repr=False)

    def rate_mbps(self, signal_to_noise: ArrayLike) -> Floats:
        """That of the step below, so that no rate is promised before its threshold."""
        snr_db = 10 * np.log10(np.maximum(signal_to_noise, 1e-30, dtype=float))
        steps = ((snr_db - SNR_DB[0]) * link_table.SNR_STEPS + 1e-6).clip(0, len(SNR_DB)).astype(np.intp)
        return np.asarray(link_table.unpack_rates(self.rates).take(steps, mode="clip"))


@dataclass(frozen=True)
class TabulatedLoss(PathLossLink):
    """Its loss may fall with distance. `reach_m` is then the farthest that it reaches, with holes inside."""

    losses: str = field(default="", repr=False)
    has_environment: ClassVar = False

    def open_loss_db(self, ground_m: ArrayLike, rise_m: ArrayLike) -> Floats:
        ground, rise = np.asarray(ground_m), np.asarray(rise_m)
        if (rise < 0).any():  # a plug-in knows no UAV below the user, so that counts as a level path of the same length
            ground = np.hypot(ground, np.minimum(rise, 0))
        return link_table.interpolated_db(self._table_db, ground, rise) + self.extra_loss.db

    def loss_db(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        loss_db = super().loss_db(ground_m, rise_m, extra_db)
        if self.margin_m and not self.reaches_a_disc(0.0, math.inf):  # the worst may then be nearer
            for back_m in (self.margin_m, 2 * self.margin_m):
                loss_db = np.maximum(loss_db, super().loss_db(np.subtract(ground_m, back_m), rise_m, extra_db))
        return loss_db

    def reach_m(self, rise_m: ArrayLike) -> Floats:
        rises_m = np.ravel(rise_m).astype(float)
        parts = np.array_split(rises_m, len(rises_m) // _HEIGHTS_AT_ONCE + 1)
        level_m = np.concatenate([self._outermost_m(part) for part in parts])
        reach_m = np.sqrt(np.maximum(level_m**2 - np.minimum(rises_m, 0) ** 2, 0.0)) - self.margin_m
        return np.where(reach_m > 0, reach_m, NO_REACH).reshape(np.shape(rise_m))

    def reaches_a_disc(self, low_m: float, high_m: float) -> bool:
        (first, last), _ = link_table.cell_of(np.array([low_m, high_m]), HEIGHTS_M, HEIGHT_STEPS)
        return bool(_growing_rows(self.losses, self.extra_loss.per_decade_db)[first : last + 2].all())

    def kinks_m(self, low_m: float, high_m: float) -> Floats:
        return np.asarray(HEIGHTS_M[(low_m < HEIGHTS_M) & (high_m > HEIGHTS_M)])

    def best_height(self, low_m: float, high_m: float) -> tuple[float, float]:
        return _best_kink(self, low_m, high_m)

    def farthest_m(self, most_rise_m: float, slack_db: float) -> float:
        reach_m = replace(self, max_path_loss_db=self.max_path_loss_db + slack_db).best_height(0.0, most_rise_m)[1]
        return 1.001 * max(reach_m, 1.0)

    def best_rate_mbps(self, rise_m: float) -> float:
        least_db = self.least_loss_db(rise_m)
        return float(self.band.rate_mbps(10 ** ((self.max_path_loss_db - least_db + self.edge_snr_db) / 10)))

    def least_loss_db(self, rise_m: float) -> float:
        """Anywhere, from this height or above, since the best place need not be right under a UAV."""
        row = link_table.cell_of(np.array(rise_m), HEIGHTS_M, HEIGHT_STEPS)[0] + 1
        higher_db = _least_from_each_row_db(self.losses, self.extra_loss.per_decade_db)[row] + self.extra_loss.db
        return float(min(self.open_loss_db(GROUND_M, rise_m).min(), higher_db))

    def height_for_radius(self, radius_m: ArrayLike) -> None:
        return None

    @property
    def _table_db(self) -> Floats:
        return _sloped_db(self.losses, self.extra_loss.per_decade_db)

    def _outermost_m(self, rises_m: Floats) -> Floats:
        """Where the loss passes the budget for the last time, or 0."""
        rows, up = link_table.cell_of(rises_m, HEIGHTS_M, HEIGHT_STEPS)
        low, high = self._table_db[rows], self._table_db[rows + 1]
        over_db = low + up[:, None] * (high - low) - (self.max_path_loss_db - self.extra_loss.db)
        last, each = len(GROUND_M) - 2 - (over_db[:, -2::-1] <= 0).argmax(axis=1), np.arange(len(rows))
        inside, outside = over_db[each, last], over_db[each, last + 1]
        steps = last - inside / np.maximum(outside - inside, 1e-300)
        # The last factor keeps a user at exactly this radius inside, despite rounding.
        return np.where(inside <= 0, np.exp2(steps.clip(0, len(GROUND_M)) / GROUND_STEPS) * (1 - 1e-11), 0.0)


@dataclass(frozen=True)
class TabulatedSinr(SinrLink):
    losses: str = field(default="", repr=False)
    has_environment: ClassVar = False

    @property
    def is_plain(self) -> bool:
        return False

    @cached_property
    def alone(self) -> TabulatedLoss:
        return TabulatedLoss(**_values(super().alone), losses=self.losses)

    def received_mw(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return np.asarray(10 ** (self.alone.signal_dbm(ground_m, rise_m, extra_db) / 10))

    def snr_at_one_metre(self, elevation: ArrayLike) -> Floats:
        """Only a guess from a usual height, for a search to start with."""
        angle = np.radians(elevation)
        distance_m = _USUAL_HEIGHT_M / np.maximum(np.sin(angle), _USUAL_HEIGHT_M / _USUAL_DISTANCE_M)
        snr = self.snr(distance_m * np.cos(angle), distance_m * np.sin(angle))
        return np.asarray(np.maximum(snr, 1e-6) * distance_m**2)

    def best_rate_mbps(self, rise_m: float) -> float:
        snr_db = self.lossless_dbm - self.alone.least_loss_db(rise_m) - self.noise_dbm
        return float(self.band.rate_mbps(10 ** (snr_db / 10)))

    def footprint_m(self, rise_m: float) -> float:
        return self.alone.footprint_m(rise_m)


def _values(link: Any) -> dict[str, Any]:
    return {each.name: getattr(link, each.name) for each in fields(link)}


def _least_snr_db(rates: str) -> float | None:
    """Where the rule begins to give a rate, if it ever gives none."""
    first = int((link_table.unpack_rates(rates) > 0).argmax())
    return float(SNR_DB[first]) if first else None


@lru_cache(maxsize=8)
def _sloped_db(losses: str, per_decade_db: float) -> Floats:
    """With the extra loss for each decade in its nodes, so that the reach between them is still exact."""
    table_db = link_table.unpack_losses(losses) + ExtraLoss(0.0, per_decade_db).at(GROUND_M, HEIGHTS_M[:, None])
    table_db[link_table.unpack_losses(losses) >= link_table.NO_SIGNAL_DB] = _NO_SIGNAL_DB
    table_db[:, -1] = _NO_SIGNAL_DB
    return table_db


@lru_cache(maxsize=64)
def _growing_rows(losses: str, per_decade_db: float) -> np.ndarray:
    return np.asarray((np.diff(_sloped_db(losses, per_decade_db)) >= -1e-9).all(axis=1))


@lru_cache(maxsize=64)
def _least_from_each_row_db(losses: str, per_decade_db: float) -> Floats:
    return np.asarray(np.minimum.accumulate(_sloped_db(losses, per_decade_db).min(axis=1)[::-1])[::-1])


@lru_cache(maxsize=256)
def _best_kink(link: TabulatedLoss, low_m: float, high_m: float) -> tuple[float, float]:
    """The loss is linear between the table's heights, so the longest reach is at one of them, or at a limit."""
    heights_m = np.r_[low_m, link.kinks_m(low_m, high_m), high_m]
    reaches_m = link.reach_m(heights_m)
    return float(heights_m[reaches_m.argmax()]), float(reaches_m.max())
