"""The mean signal's offset, slope and scatter, by maximum likelihood with weak priors.

A log is kinder than the truth at its weak end. Either weaker packets were lost, which is a truncated regression, or the
receiver read its own noise in their place, which is a censored one.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr, ndtri

from uav_placement.model.arrays import Floats
from uav_placement.model.radio import USUAL_SCATTER_DB, Radio
from uav_placement.model.radio.air_to_ground import elevation_deg
from uav_placement.model.radio.calibration.measurements import Measurements

WeakEnd = Literal["whole", "lost", "noise"]
_LEAST_SCATTER_DB = 2.0
_HALF_STEP_DB = 0.5  # of a reading
_EDGE_SHARE, _WEAK_END_DB = 0.03, 6.0  # the share of a log below its edge, and how far above that the edge is felt
_MOST_LEFT_OUT = 0.35
_READINGS_FOR_OWN_END = 100
# How far the offset, the slope, the elevation term and each radio's own offset are expected to be from 0.
_PRIORS_DB = (40.0, 10.0, 6.0, 10.0)
_LOG_SCATTER_PRIOR = 0.35
_QUANTILES = (np.arange(48) + 0.5) / 48


class Terms(NamedTuple):
    """What is fitted besides the offset and the scatter."""

    slope: bool = False
    elevation: bool = False
    weak_end: WeakEnd = "whole"


@dataclass(frozen=True)
class Trend:
    radio: Radio  # with the loss that all radios have in common
    terms: Terms
    own_db: dict[str, float]  # what each radio loses beyond that
    scatter_db: float  # round one radio's own mean
    edges_dbm: dict[str, float]
    log_likelihood: float

    @property
    def between_radios_db(self) -> float:
        return float(np.std(list(self.own_db.values()), ddof=1)) if len(self.own_db) > 1 else 0.0

    def mean_dbm(self, at: Measurements) -> Floats:
        own_db = np.array([self.own_db.get(name, 0.0) for name in at.names])
        return np.asarray(self.radio.model.signal_dbm(at.ground_m, at.rise_m, at.diffraction_db) - own_db)

    def as_logged(self, at: Measurements, mean_dbm: Floats, scatter_db: Floats | float) -> tuple[Floats, Floats]:
        """The mean and the deviation of what a log would hold of this signal."""
        edge_dbm = np.array([self.edges_dbm.get(name, -np.inf) for name in at.names])
        scatter_db = np.broadcast_to(scatter_db, mean_dbm.shape)
        heard = ndtr((mean_dbm - edge_dbm) / scatter_db) if self.terms.weak_end == "lost" else np.ones(len(at))
        drawn_dbm = mean_dbm[:, None] - scatter_db[:, None] * ndtri(heard.clip(1e-200)[:, None] * _QUANTILES)
        if self.terms.weak_end == "noise":
            drawn_dbm = np.maximum(drawn_dbm, edge_dbm[:, None])
        drawn_dbm = np.minimum(drawn_dbm, at.ceiling_dbm)
        return drawn_dbm.mean(axis=1), np.maximum(drawn_dbm.std(axis=1) / ndtri(_QUANTILES).std(), _HALF_STEP_DB)


def fit_trend(radio: Radio, measured: Measurements, terms: Terms, is_trial: bool = False) -> Trend:
    """`radio` has no extra loss yet. Only trials have likelihoods that can be compared between weak ends."""
    names, owners = np.unique(measured.names, return_inverse=True)
    signal_dbm, weights, environment = measured.signal_dbm, measured.weights, radio.surroundings
    edges_dbm = np.array([np.quantile(signal_dbm[owners == owner], _EDGE_SHARE) for owner in range(len(names))])
    edges_dbm[np.bincount(owners) < _READINGS_FOR_OWN_END] = np.quantile(signal_dbm, _EDGE_SHARE)
    cut_dbm, low_dbm, high_dbm = _intervals(measured, edges_dbm[owners], terms.weak_end, is_trial)
    weights = weights * (is_trial | (signal_dbm >= cut_dbm))
    stated_dbm = radio.model.signal_dbm(measured.ground_m, measured.rise_m, measured.diffraction_db)
    blocked = 1 - environment.los_probability(elevation_deg(measured.ground_m, measured.rise_m))
    features = np.column_stack([np.ones(len(measured)), np.log10(measured.distance_m / 100), blocked])
    priors_db = np.array([*_PRIORS_DB[:3], *_PRIORS_DB[3:] * len(names)])

    def cost(values: Floats) -> tuple[float, Floats]:
        losses_db, scatter_db = values[:-1], math.exp(values[-1])
        mean_dbm = stated_dbm - features @ losses_db[:3] - losses_db[3:][owners]
        logged = _log_chance((low_dbm - mean_dbm) / scatter_db, (high_dbm - mean_dbm) / scatter_db)
        if terms.weak_end == "lost":
            logged -= _log_chance((cut_dbm - mean_dbm) / scatter_db, np.full(len(measured), np.inf))
        log_chance, by_shift, by_scale = logged * weights
        by_losses = np.concatenate([by_shift @ features, np.bincount(owners, by_shift)]) / scatter_db
        doubt = np.append(losses_db / priors_db, (values[-1] - math.log(USUAL_SCATTER_DB)) / _LOG_SCATTER_PRIOR)
        slopes = doubt / np.append(priors_db, _LOG_SCATTER_PRIOR) + np.append(-by_losses, by_scale.sum())
        return float(doubt @ doubt / 2 - log_chance.sum()), slopes

    # Loss must grow with distance, by at least 10 dB a decade, and must not grow with elevation.
    exponent = 2.0 if radio.model.has_environment else min(radio.path_loss_exponent, 2.0)
    bounds = [
        (-150.0, 150.0),
        (10 - 10 * exponent, 60.0) if terms.slope else (0.0, 0.0),
        (environment.eta_los_db - environment.eta_nlos_db, 40.0) if terms.elevation else (0.0, 0.0),
        *[(-100.0, 100.0) if len(names) > 1 else (0.0, 0.0)] * len(names),
        (math.log(_LEAST_SCATTER_DB), math.log(30.0)),
    ]
    start = np.zeros(len(bounds))
    start[0], start[-1] = np.average(stated_dbm - signal_dbm, weights=weights), math.log(USUAL_SCATTER_DB)
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds)
    offset_db, slope_db, blocked_db, *own_db, log_scatter = best.x.tolist()
    common_db = float(np.mean(own_db))
    radio = replace(radio, extra_loss_db=round(offset_db + common_db, 2), extra_loss_per_decade_db=round(slope_db, 2))
    if terms.elevation:
        eta_nlos_db = max(round(environment.eta_nlos_db + blocked_db, 2), environment.eta_los_db)
        radio = replace(radio, environment=replace(environment, eta_nlos_db=eta_nlos_db))
    return Trend(
        radio,
        terms,
        {name: round(each - common_db, 2) for name, each in zip(names.tolist(), own_db, strict=True)},
        math.exp(log_scatter),
        dict(zip(names.tolist(), edges_dbm.tolist(), strict=True)),
        -float(best.fun),
    )


def _intervals(
    measured: Measurements, edge_dbm: Floats, weak_end: WeakEnd, is_trial: bool
) -> tuple[Floats, Floats, Floats]:
    """The level that a signal needs to count, and the levels between which each reading puts the signal.

    No receiver stops at one exact level. So the readings near the edge are lumped together, or left out if lost.
    """
    signal_dbm, cut_dbm = measured.signal_dbm, np.full(len(measured), -np.inf)
    low_dbm, high_dbm = signal_dbm - _HALF_STEP_DB, signal_dbm + _HALF_STEP_DB
    clear_dbm = edge_dbm + _WEAK_END_DB
    if is_trial or weak_end == "noise":
        end_dbm: Floats | float = -np.inf if weak_end == "noise" else low_dbm.min()
        if weak_end == "lost":
            end_dbm = cut_dbm = np.maximum(end_dbm, edge_dbm - 2 * _HALF_STEP_DB)
        low_dbm = np.where(signal_dbm < clear_dbm, end_dbm, low_dbm)
        high_dbm = np.where(signal_dbm < clear_dbm, clear_dbm, high_dbm)
    elif weak_end == "lost":
        level_dbm = np.minimum(edge_dbm + _WEAK_END_DB / 2, np.quantile(signal_dbm, _MOST_LEFT_OUT))
        cut_dbm = np.floor(level_dbm) - _HALF_STEP_DB  # between two readings in whole dB
    return cut_dbm, low_dbm, np.where(signal_dbm >= measured.ceiling_dbm, np.inf, high_dbm)


def _log_chance(low: Floats, high: Floats) -> Floats:
    """That a standard normal lies between the two, and its derivatives as both are shifted up or scaled up."""
    low, high = low.clip(-1e4, 1e4), high.clip(-1e4, 1e4)
    is_upper = low + high > 0  # the lower tail keeps its digits
    outer, inner = log_ndtr(np.where(is_upper, -high, low)), log_ndtr(np.where(is_upper, -low, high))
    log_chance = inner + np.log(-np.expm1(outer - inner))
    at_low, at_high = (np.exp(-(edge**2) / 2 - log_chance) / math.sqrt(2 * math.pi) for edge in (low, high))
    return np.array([log_chance, at_high - at_low, at_high * high - at_low * low])
