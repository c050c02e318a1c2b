"""Chooses what to fit, and says how well that predicts on ground that it has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.errors import InputError
from uav_placement.model.radio import USUAL_SCATTER_DB, Radio
from uav_placement.model.radio.calibration.kriging import ResidualMap, krige
from uav_placement.model.radio.calibration.measurements import PLACE_M, Measurements
from uav_placement.model.radio.calibration.trend import Terms, Trend, fit_trend

_LEAST_PLACES, _PLACES_FOR_A_SLOPE, _PLACES_FOR_A_MAP = 8, 30, 100
_SPREAD_FOR_A_SLOPE = 1.5  # the far readings' distance over the near ones'
_BLOCK_M, _LEAST_BLOCKS, _FOLDS = 200.0, 10, 5
_LEAST_GAIN_DB = 0.05
_MOST_STRONGER_DB, _MOST_WEAKER_DB = 30.0, 60.0  # than the mission's radio
_LEAST_FALL_DB = 8.0  # a decade
_NEAR_THE_EDGE_DB = 6.0
_NINETY = NormalDist().inv_cdf(0.9)


class Prediction(NamedTuple):
    dbm: Floats
    scatter_db: Floats

    def rmse_db(self, measured: Measurements) -> float:
        return float(np.average((self.dbm - measured.signal_dbm) ** 2, weights=measured.weights) ** 0.5)

    def share_held(self, measured: Measurements) -> float:
        """Of the levels that it gives a chance of 90 %."""
        return float(np.average(measured.signal_dbm >= self.dbm - _NINETY * self.scatter_db, weights=measured.weights))


@dataclass(frozen=True)
class Model:
    trend: Trend
    residual: ResidualMap | None = None

    @property
    def scatter_db(self) -> float:
        """For a plan, whose UAVs may carry any of the radios."""
        return min(float(np.hypot(self.trend.scatter_db, self.trend.between_radios_db)), 30.0)

    def predict(self, at: Measurements, as_logged: bool = False) -> Prediction:
        """Links too weak to be heard count, unless `as_logged`. A receiver's noise floor always shows."""
        trend = self.trend
        loss_db, left = self.residual.along(at) if self.residual else (0.0, 1.0)
        known_db = trend.between_radios_db * np.isin(at.names, list(trend.own_db))
        scatter_db = np.sqrt(np.maximum((self.scatter_db * left) ** 2 - known_db**2, 1.0))
        signal = trend.mean_dbm(at) - loss_db, scatter_db
        return Prediction(*(trend.as_logged(at, *signal) if as_logged or trend.terms.weak_end == "noise" else signal))

    def with_map(self, measured: Measurements) -> "Model":
        loss_db = self.predict(measured, as_logged=True).dbm - measured.signal_dbm
        return replace(self, residual=krige(measured, loss_db, self.scatter_db))


class Calibration(NamedTuple):
    model: Model
    places: int
    block_m: float
    held_out: Prediction  # of each reading, by a model that saw nothing of its block
    rmse_db: dict[str, float]  # of the mission's radio "as stated", and held out "without a map" and "with a map"
    limit: str  # why only the offset was fitted, or empty


def calibrate(radio: Radio, measured: Measurements) -> Calibration:
    """Any extra loss that `radio` has is fitted anew."""
    radio = replace(radio, extra_loss_db=0.0, extra_loss_per_decade_db=0.0)
    stated_dbm = radio.model.signal_dbm(measured.ground_m, measured.rise_m, measured.diffraction_db)
    places = len(np.unique(measured.squares(PLACE_M)))
    _refuse_nonsense(measured, stated_dbm, places)
    limit, block_m = _limit(measured, places), _BLOCK_M
    while (blocks := measured.squares(block_m)).max() + 1 < _LEAST_BLOCKS and block_m > PLACE_M:
        block_m /= 2
    folds = np.random.default_rng(0).permutation(blocks.max() + 1)[blocks] % _FOLDS

    def fitted(terms: Terms) -> list[Model]:
        return [Model(fit_trend(radio, measured.subset(~is_out), terms)) for is_out in _each(folds)]

    terms = _with_weak_end(radio, measured, Terms(slope=not limit))
    models = fitted(terms)
    held_out = _held_out(models, measured, folds)
    if not limit and radio.model.has_environment:
        others = fitted(terms._replace(elevation=True))
        if _helps(other := _held_out(others, measured, folds), held_out, measured, blocks):
            models, held_out = others, other
    trend = fit_trend(radio, measured, models[0].trend.terms)
    surprise = np.average(((held_out.dbm - measured.signal_dbm) / held_out.scatter_db) ** 2, weights=measured.weights)
    scatter_db = max(trend.scatter_db * float(np.clip(surprise, 1.0, 4.0)) ** 0.5, USUAL_SCATTER_DB * bool(limit))
    model = Model(replace(trend, scatter_db=scatter_db))
    models = [
        Model(replace(each.trend, scatter_db=each.trend.scatter_db * scatter_db / trend.scatter_db)) for each in models
    ]
    held_out = _held_out(models, measured, folds)
    rmse_db = {
        "as stated": Prediction(stated_dbm, np.zeros(len(measured))).rmse_db(measured),
        "without a map": held_out.rmse_db(measured),
    }
    if places >= _PLACES_FOR_A_MAP:
        models = [each.with_map(measured.subset(~is_out)) for each, is_out in zip(models, _each(folds), strict=True)]
        other = _held_out(models, measured, folds)
        rmse_db["with a map"] = other.rmse_db(measured)
        if _helps(other, held_out, measured, blocks):
            model, held_out = model.with_map(measured), other
    return Calibration(model, places, block_m, held_out, rmse_db, limit)


def _refuse_nonsense(measured: Measurements, stated_dbm: Floats, places: int) -> None:
    if places < _LEAST_PLACES:
        raise InputError(
            f"the readings come from {places} place{'s' * (places != 1)} on the ground, and a fit needs at least "
            f"{_LEAST_PLACES} that are {PLACE_M:g} m apart; measure at {_PLACES_FOR_A_SLOPE} or more, near and far"
        )
    if all(measured.signal_dbm[measured.names == name].std() < 0.5 for name in np.unique(measured.names)):
        raise InputError(
            f"the signal stays at about {measured.signal_dbm[0]:.0f} dBm everywhere, which real signal never does; "
            "the receiver was stuck or at its limit, or the column holds something else"
        )
    weaker_db = float(np.median(stated_dbm - measured.signal_dbm))
    if not -_MOST_STRONGER_DB <= weaker_db <= _MOST_WEAKER_DB:
        raise InputError(
            f"the signal is {abs(weaker_db):.0f} dB {'weaker' if weaker_db > 0 else 'stronger'} than the mission's "
            "radio can explain; check that it is in dBm, and check the positions, radio.tx_power_dbm and "
            "radio.frequency_hz"
        )
    owners, weights = np.unique(measured.names, return_inverse=True)[1], measured.weights
    decades, signal_db = (
        values - (np.bincount(owners, values * weights) / np.bincount(owners, weights))[owners]
        for values in (np.log10(measured.distance_m), measured.signal_dbm + measured.diffraction_db)
    )
    if (spread := weights @ decades**2) > 0.01 * weights.sum():
        fall_db = -(weights * decades) @ signal_db / spread
        doubt_db = (np.average((signal_db + fall_db * decades) ** 2, weights=weights) / spread) ** 0.5
        is_flat = fall_db + 2 * doubt_db < _LEAST_FALL_DB
        if is_flat and np.average(measured.signal_dbm >= measured.ceiling_dbm, weights=weights) > 0.5:
            raise InputError("most readings are at the top of the receiver's scale; measure farther from the radio")
        if is_flat:
            raise InputError(
                "the signal does not fall with distance, as real signal does; check the radio's position, and "
                "that each reading is from that radio and stands beside its own position"
            )


def _limit(measured: Measurements, places: int) -> str:
    if places < _PLACES_FOR_A_SLOPE:
        return f"a slope needs readings from {_PLACES_FOR_A_SLOPE} places"
    firsts = np.unique(np.column_stack([measured.names, measured.squares(PLACE_M)]), axis=0, return_index=True)[1]
    near_m, far_m = np.quantile(measured.distance_m[firsts], [0.1, 0.9])
    return "" if far_m >= _SPREAD_FOR_A_SLOPE * near_m else "nearly all readings are at the same distance"


def _with_weak_end(radio: Radio, measured: Measurements, terms: Terms) -> Terms:
    """Packets count as lost if the log ends near the radio's sensitivity, or else if it ends too sharply for chance."""
    whole, lost, noise = (
        fit_trend(radio, measured, terms._replace(weak_end=end), is_trial=True) for end in ("whole", "lost", "noise")
    )
    link = radio.without_margins().model.alone
    edge_dbm = float(link.signal_dbm(100.0, 100.0) - link.margin(100.0, 100.0))
    by_chance = 3.0 + len(set(whole.edges_dbm.values()))  # any log has a weakest reading, which flatters both
    is_at_the_edge = radio.sensitivity_dbm is not None and measured.signal_dbm.min() < edge_dbm + _NEAR_THE_EDGE_DB
    best = lost if is_at_the_edge or lost.log_likelihood > whole.log_likelihood + by_chance else whole
    return (noise if noise.log_likelihood > best.log_likelihood + by_chance else best).terms


def _each(folds: Ints) -> Iterator[Bools]:
    return (folds == fold for fold in range(_FOLDS))


def _held_out(models: list[Model], measured: Measurements, folds: Ints) -> Prediction:
    both = np.empty((2, len(measured)))
    for model, is_out in zip(models, _each(folds), strict=True):
        both[:, is_out] = model.predict(measured.subset(is_out), as_logged=True)
    return Prediction(*both)


def _helps(new: Prediction, old: Prediction, measured: Measurements, blocks: Ints) -> bool:
    """By enough to matter, and by more than the luck of a few blocks."""
    gains = np.bincount(
        blocks, measured.weights * ((old.dbm - measured.signal_dbm) ** 2 - (new.dbm - measured.signal_dbm) ** 2)
    )
    is_sure = gains.mean() > 1.5 * gains.std(ddof=1) / len(gains) ** 0.5
    return bool(is_sure and new.rmse_db(measured) < old.rmse_db(measured) - _LEAST_GAIN_DB)
