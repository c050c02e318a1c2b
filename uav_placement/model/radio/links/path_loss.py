"""The link of Zhong et al. and of Basu et al.: a limit on the mean air-to-ground loss."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats
from uav_placement.model.radio.air_to_ground import Environment, ExtraLoss, loss_at_one_metre_db, path_loss_db
from uav_placement.model.radio.link_budget import Budget
from uav_placement.model.radio.link_model import NO_REACH, ReachLink
from uav_placement.model.radio.radio_settings import Band, RadioSettings

_USUAL_BUDGET_DB = 100.0
_USUAL_SENSITIVITY_DBM = -74.0


@dataclass(frozen=True)
class PathLossLink(ReachLink):
    environment: Environment
    frequency_hz: float
    max_path_loss_db: float
    margin_m: float = 0.0
    edge_snr_db: float = 0.0  # for a user whose margin is 0
    band: Band = Band()
    needed_dbm: float = 0.0  # of transmit power, if the path lost nothing
    extra_loss: ExtraLoss = ExtraLoss()
    lossless_dbm: float = 0.0
    budget: Budget | None = None
    needs_sensitivity: ClassVar = True
    has_environment: ClassVar = True

    @classmethod
    def from_radio(cls, radio: RadioSettings, least_snr_db: float | None = None) -> "PathLossLink":
        sensitivity_dbm = _USUAL_SENSITIVITY_DBM if radio.sensitivity_dbm is None else radio.sensitivity_dbm
        budget = Budget.of(radio, radio.lossless_dbm(), sensitivity_dbm, radio.gains_db())
        if radio.max_path_loss_db is not None:
            budget = budget._replace(db=radio.max_path_loss_db, reason="'max_path_loss_db' decides")
        elif not radio.has_downlink and budget.db > _USUAL_BUDGET_DB:
            reason = "the default holds until both 'tx_power_dbm' and 'sensitivity_dbm' are given"
            budget = budget._replace(db=_USUAL_BUDGET_DB, reason=reason)
        elif not radio.has_downlink and budget.db == budget.downlink_db:
            budget = budget._replace(reason="it rests on a default; give both 'tx_power_dbm' and 'sensitivity_dbm'")
        if least_snr_db is not None:
            sensitivity_dbm = max(sensitivity_dbm, weakest_dbm := radio.noise_floor_dbm + least_snr_db)
            if (closes_db := radio.lossless_dbm() - weakest_dbm) < budget.db:
                budget = budget._replace(db=closes_db, reason="the link's slowest rate decides")
        budget_db = budget.db - radio.margin_db
        return cls(
            radio.surroundings,
            radio.carrier_hz(),
            budget_db,
            radio.margin_m,
            edge_snr_db=radio.lossless_dbm() - budget_db - radio.noise_floor_dbm,
            band=radio.band,
            needed_dbm=sensitivity_dbm + radio.margin_db - radio.gains_db() * radio.is_from_data_sheet,
            extra_loss=radio.extra_loss,
            lossless_dbm=radio.lossless_dbm(),
            budget=budget,
        )

    def loss_db(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return np.asarray(np.add(self.open_loss_db(np.add(ground_m, self.margin_m), rise_m), extra_db))

    def open_loss_db(self, ground_m: ArrayLike, rise_m: ArrayLike) -> Floats:
        """Without any margin."""
        open_db = path_loss_db(self.environment, self.frequency_hz, ground_m, rise_m)
        return open_db + self.extra_loss.at(ground_m, rise_m)

    def signal_dbm(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return self.lossless_dbm - np.asarray(np.add(self.open_loss_db(ground_m, rise_m), extra_db))

    def margin(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return self.max_path_loss_db - self.loss_db(ground_m, rise_m, extra_db)

    def reach_m(self, rise_m: ArrayLike) -> Floats:
        # Loss grows with ground distance, and free space alone bounds the reach, so bisection is safe.
        free_space_m = 10 ** ((self.max_path_loss_db - loss_at_one_metre_db(self.frequency_hz)) / 20)
        inside, outside = (
            np.zeros(np.shape(rise_m)),
            np.full(np.shape(rise_m), self.extra_loss.shortened_m(free_space_m)),
        )
        for _ in range(40):
            middle = (inside + outside) / 2
            reached = self.margin(middle, rise_m) >= 0
            inside, outside = np.where(reached, middle, inside), np.where(reached, outside, middle)
        return np.where(self.margin(0.0, rise_m) >= 0, inside, NO_REACH)

    def rate_mbps(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        snr_db = self.margin(ground_m, rise_m, extra_db) + self.edge_snr_db
        return self.band.rate_mbps(10 ** (snr_db / 10))

    def height_for_radius(self, radius_m: ArrayLike) -> Floats | None:
        return self.environment.height_for_radius(np.add(radius_m, self.margin_m))

    def least_tx_power_dbm(self, ground_m: ArrayLike, rise_m: ArrayLike, extra_db: ArrayLike = 0.0) -> Floats:
        return self.needed_dbm + self.loss_db(ground_m, rise_m, extra_db)


LINK = PathLossLink
