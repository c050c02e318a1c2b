"""The link of Yahia et al.: the strongest UAV serves, and every other one interferes.

Departures: the excess losses are in dB and averaged in dB, as on the `path_loss` link; eq. 5's second line uses the
loss without line of sight; eq. 17 and 18 turn the needed power into dB before they subtract it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats
from uav_placement.model.errors import InputError
from uav_placement.model.radio.air_to_ground import (
    Environment,
    ExtraLoss,
    Shadowing,
    elevation_deg,
    loss_at_one_metre_db,
    squared_distance_m2,
)
from uav_placement.model.radio.link_budget import Budget
from uav_placement.model.radio.link_model import Reception, SharedLink
from uav_placement.model.radio.links.path_loss import PathLossLink
from uav_placement.model.radio.radio_settings import Band, RadioSettings

_NEPERS_PER_DB = math.log(10) / 10


def q_function(x: ArrayLike) -> Floats:
    from scipy.special import ndtr

    return np.asarray(ndtr(np.negative(x)))


def worst_bit_error_rate(order: int) -> float:
    """What eq. 8 gives with no signal at all."""
    return (order - 1) / (order * math.log2(order))


def bit_error_rate(sinr: ArrayLike, order: int) -> Floats:
    """Eq. 8, for pulse-amplitude modulation with `order` levels."""
    return 2 * worst_bit_error_rate(order) * q_function(np.sqrt(np.divide(sinr, (order - 1) * (2 * order - 1) / 6)))


def sinr_threshold(max_ber: float, order: int) -> float:
    """Eq. 16: the least SINR, as a ratio, that keeps the bit error rate."""
    return (order - 1) * (2 * order - 1) / 6 * NormalDist().inv_cdf(max_ber / (2 * worst_bit_error_rate(order))) ** 2


@dataclass(frozen=True)
class SinrLink(SharedLink):
    environment: Environment
    frequency_hz: float
    lossless_dbm: float  # in the main lobe
    noise_dbm: float  # raised, where the budget is tighter than the noise, so that a lone UAV's reach ends there
    threshold: float
    margin_m: float = 0.0
    beamwidth_deg: float | None = None
    side_lobe_db: float = 0.0
    shadowing: Shadowing = Shadowing()
    min_probability: float | None = None
    band: Band = Band()
    modulation_order: int = 2
    extra_loss: ExtraLoss = ExtraLoss()
    budget: Budget | None = None
    own_keys: ClassVar = ("beamwidth_deg", "min_coverage_probability")
    has_environment: ClassVar = True

    @classmethod
    def from_radio(cls, radio: RadioSettings, threshold: float | None = None) -> "SinrLink":
        if radio.max_ber >= (worst := worst_bit_error_rate(radio.modulation_order)):
            raise InputError(f"'max_ber' must be below {worst:.3g}, which is reached with no signal at all")
        threshold = threshold or sinr_threshold(radio.max_ber, radio.modulation_order)
        lossless_dbm = radio.lossless_dbm()
        audible_dbm = radio.noise_floor_dbm + 10 * math.log10(threshold)
        needed_dbm = audible_dbm if radio.sensitivity_dbm is None else max(audible_dbm, radio.sensitivity_dbm)
        budget = Budget.of(radio, lossless_dbm, needed_dbm, radio.gains_db())
        return cls(
            radio.surroundings,
            radio.carrier_hz(),
            lossless_dbm,
            radio.noise_floor_dbm + (lossless_dbm - audible_dbm - budget.db),
            threshold * 10 ** (radio.margin_db / 10),
            radio.margin_m,
            radio.beamwidth_deg,
            radio.side_lobe_db,
            radio.shadowing,
            radio.min_coverage_probability,
            radio.band,
            radio.modulation_order,
            radio.extra_loss,
            budget,
        )

    @property
    def can_scatter(self) -> bool:
        return self.min_probability is None

    @property
    def margin_label(self) -> str:
        return "SINR above threshold (dB)" if self.min_probability is None else "Coverage probability above the least"

    @property
    def is_plain(self) -> bool:
        return not (self.margin_m or self.extra_loss.per_decade_db) and self.min_probability is None

    @property
    def has_beam_edge(self) -> bool:
        return self.beamwidth_deg is not None

    @cached_property
    def noise_mw(self) -> float:
        return float(10 ** (self.noise_dbm / 10))

    def mean_power_at_one_metre_mw(self, elevation: ArrayLike) -> Floats:
        """The part of the received power that depends on elevation alone. Divide it by the squared distance."""
        power_dbm = self._clear_power_at_one_metre_dbm(elevation) - self.environment.excess_loss_db(elevation)
        return np.asarray(np.exp(power_dbm * _NEPERS_PER_DB))

    def snr_at_one_metre(self, elevation: ArrayLike) -> Floats:
        return self.mean_power_at_one_metre_mw(elevation) / self.noise_mw

    def received_mw(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        open_mw = self.mean_power_at_one_metre_mw(elevation_deg(ground_m, rise_m)) / squared_distance_m2(
            ground_m, rise_m
        )
        if self.extra_loss.per_decade_db:
            extra_db = np.add(extra_db, self.extra_loss.at(ground_m, rise_m) - self.extra_loss.db)
        return open_mw * np.exp(np.multiply(extra_db, -_NEPERS_PER_DB)) if np.any(extra_db) else open_mw

    def signal_dbm(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return np.asarray(10 * np.log10(self.received_mw(ground_m, rise_m, extra_db)))

    def snr(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return self.received_mw(ground_m, rise_m, extra_db) / self.noise_mw

    def best_rate_mbps(self, rise_m: float) -> float:
        return float(self.band.rate_mbps(self.snr(0.0, rise_m)))

    def bit_error_rate(self, sinr: float) -> float:
        return float(bit_error_rate(sinr, self.modulation_order))

    def reception(
        self, ground_m: Floats, rise_m: Floats, most_extra_db: ArrayLike = 0.0, least_extra_db: ArrayLike = 0.0
    ) -> Reception:
        """Under a margin in metres the user counts as that much farther from the serving UAV and nearer to others."""
        power_mw = self.received_mw(ground_m + self.margin_m, rise_m, most_extra_db)
        strongest = power_mw.argmax(axis=-2)[..., None, :]
        signal_mw = np.take_along_axis(power_mw, strongest, -2)[..., 0, :]
        if self.margin_m:
            power_mw = self.received_mw(np.maximum(ground_m - self.margin_m, 0.0), rise_m, least_extra_db)
        np.put_along_axis(power_mw, strongest, 0.0, -2)
        unwanted_mw = power_mw.sum(axis=-2) + self.noise_mw
        sinr = signal_mw / unwanted_mw
        if self.min_probability is None:
            return Reception(strongest[..., 0, :], sinr, self.margin(0.0, 0.0, sinr))
        paths = np.broadcast_arrays(ground_m, rise_m)
        own_ground_m, own_rise_m = (np.take_along_axis(each, strongest, -2)[..., 0, :] for each in paths)
        return Reception(strongest[..., 0, :], sinr, self.margin(own_ground_m, own_rise_m, sinr))

    def margin(self, ground_m: ArrayLike, rise_m: ArrayLike, sinr: Floats) -> Floats:
        if self.min_probability is None:
            return np.asarray(10 * np.log10(sinr / self.threshold))
        return self.coverage_probability(ground_m, rise_m, sinr) - self.min_probability

    def coverage_probability(self, ground_m: ArrayLike, rise_m: ArrayLike, sinr: ArrayLike) -> Floats:
        """Eq. 18: the chance that the shadowed signal keeps the bit error rate, with interference at its mean.

        `ground_m` and `rise_m` are the serving UAV's, and `sinr` is the user's ratio of mean powers.
        """
        environment, shadowing = self.environment, self.shadowing
        elevation = elevation_deg(np.add(ground_m, self.margin_m), rise_m)
        allowed_loss_db = 10 * np.log10(np.divide(sinr, self.threshold)) + environment.excess_loss_db(elevation)
        los_db, nlos_db = shadowing.deviations_db(elevation)
        in_sight = q_function((environment.eta_los_db + shadowing.mean_los_db - allowed_loss_db) / los_db)
        blocked = q_function((environment.eta_nlos_db + shadowing.mean_nlos_db - allowed_loss_db) / nlos_db)
        return np.asarray(blocked + environment.los_probability(elevation) * (in_sight - blocked))

    @cached_property
    def alone(self) -> PathLossLink:
        """The link within the main lobe of a UAV that has no neighbours."""
        budget_db = self.lossless_dbm - self.noise_dbm - 10 * math.log10(self.threshold)
        return PathLossLink(
            self.environment,
            self.frequency_hz,
            budget_db,
            self.margin_m,
            extra_loss=self.extra_loss,
            lossless_dbm=self.lossless_dbm,
            budget=self.budget,
        )

    def footprint_m(self, rise_m: float) -> float:
        """A nominal cell, as the real one depends on the neighbours: the main lobe, or even odds of line of sight."""
        a, b = self.environment.a, self.environment.b
        edge_deg = 90 - self.beamwidth_deg / 2 if self.beamwidth_deg else a + math.log(a) / b
        edge_deg = min(max(edge_deg, 1.0), 89.0)
        return min(rise_m / math.tan(math.radians(edge_deg)), self.alone.footprint_m(rise_m))

    def _clear_power_at_one_metre_dbm(self, elevation: ArrayLike) -> Floats | float:
        power_dbm = self.lossless_dbm - loss_at_one_metre_db(self.frequency_hz) - self.extra_loss.db
        if self.beamwidth_deg is None:
            return power_dbm
        return np.where(np.less(elevation, 90 - self.beamwidth_deg / 2), power_dbm + self.side_lobe_db, power_dbm)


LINK = SinrLink
