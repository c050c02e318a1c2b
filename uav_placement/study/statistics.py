"""Confidence intervals and the rank tests that Basu et al. use. Samples are paired by seed."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from uav_placement.model.arrays import Floats

SIGNIFICANCE = 0.05
_DIGITS = 12  # sums of the same weights in another order must tie


def half_interval(values: ArrayLike) -> float:
    """Half the width of the mean's 95 % confidence interval by Student's t; NaN for a single value."""
    sample = np.asarray(values, dtype=float)
    if len(sample) < 2:
        return math.nan
    return float(stats.t.ppf(1 - SIGNIFICANCE / 2, len(sample) - 1) * sample.std(ddof=1) / math.sqrt(len(sample)))


def mean_and_interval(values: ArrayLike, digits: int = 1, scale: float = 1.0) -> str:
    sample = np.asarray(values, dtype=float) * scale
    if len(sample) == 0:
        return "none"
    return f"{sample.mean():.{digits}f}" + (f" ± {half_interval(sample):.{digits}f}" if len(sample) > 1 else "")


def percent(shares: ArrayLike) -> str:
    return mean_and_interval(shares, scale=100)


def wilcoxon_p(one: Floats, other: Floats) -> float:
    """The two-sided signed-rank test. Ties are left out."""
    differences = np.round(one - other, _DIGITS)
    if not differences.any():
        return 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # older SciPy warns of small samples
        return float(stats.wilcoxon(differences[differences != 0]).pvalue)


def holm(p_values: ArrayLike) -> Floats:
    """The p-values, corrected for there being several."""
    p = np.asarray(p_values, dtype=float)
    order, corrected = p.argsort(), np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1.0)


def least_seeds(pairs: int) -> int:
    """With fewer, Wilcoxon's test with Holm's correction finds no difference, even if one method always wins."""
    return math.floor(math.log2(2 * pairs / SIGNIFICANCE)) + 1


def mean_ranks(scores: Floats) -> Floats:
    """For a table of seeds by methods. The highest score has rank 1."""
    return np.asarray(stats.rankdata(-scores.round(_DIGITS), axis=1).mean(axis=0))


def friedman(scores: Floats) -> tuple[float, float]:
    """The statistic and its p-value, for a table of seeds by at least three methods."""
    scores = scores.round(_DIGITS)
    if (scores == scores[:, :1]).all():
        return 0.0, 1.0
    statistic, p = stats.friedmanchisquare(*scores.T)
    return float(statistic), float(p)


def nemenyi_p(scores: Floats) -> Floats:
    """The p-value for each pair of methods."""
    (seeds, methods), ranks = scores.shape, mean_ranks(scores)
    ranges = abs(ranks[:, None] - ranks) / math.sqrt(methods * (methods + 1) / (12 * seeds))
    return np.asarray(stats.studentized_range.sf(ranges, methods, np.inf))
