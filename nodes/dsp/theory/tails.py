"""The tail of a weighted sum of independent Poisson counts, by the saddlepoint approximation."""

import numpy as np
from numpy.typing import ArrayLike

from nodes.dsp.arrays import Floats

LARGEST_EXPONENT = 500
"""A cap that keeps overflow away, far beyond any saddlepoint."""

_NEAR_THE_MEAN = 1e-3
"""In deviations. Closer than this the formula is 0 / 0, and its limit takes over."""


def poisson_sum_tail(weights: ArrayLike, means: ArrayLike, threshold: ArrayLike) -> Floats:
    """P(sum(weights * Poisson(means)) >= threshold), with the sum over the last axis. All three broadcast.

    A count of mean 0 adds nothing, whatever its weight. A count of infinite weight decides alone, unless it is 0.
    The sum is taken as continuous, which is good to a few percent unless a handful of molecules decides it.
    """
    weights, means, threshold = np.broadcast_arrays(
        np.asarray(weights, float), np.asarray(means, float), np.asarray(threshold, float)[..., None]
    )
    none_for = np.exp(-np.where(weights == np.inf, means, 0).sum(axis=-1))
    none_against = np.exp(-np.where(weights == -np.inf, means, 0).sum(axis=-1))
    live = np.isfinite(weights) & (weights != 0) & (means > 0)
    tail = _finite_tail(np.where(live, weights, 0), np.where(live, means, 0), threshold[..., 0])
    return np.asarray(none_against * (1 - none_for + none_for * tail))


def _finite_tail(weights: Floats, means: Floats, threshold: Floats) -> Floats:
    certain = (weights >= 0).all(axis=-1) & (threshold <= 0)
    out_of_reach = (weights <= 0).all(axis=-1) & (threshold >= 0)
    all_zero = np.exp(-means.sum(axis=-1))
    tail = np.where(certain, 1.0, np.where(threshold == 0, all_zero, 0.0))
    inside = ~(certain | out_of_reach)
    tail[inside] = _saddlepoint_tail(weights[inside], means[inside], threshold[inside])
    return tail


def _saddlepoint_tail(weights: Floats, means: Floats, threshold: Floats) -> Floats:
    """Barndorff-Nielsen's form, which stays between 0 and 1. The cumulant function is `sum(n (exp(t w) - 1))`."""
    from scipy.special import ndtr  # slow to import

    tilt = saddlepoint(weights, means, threshold)
    exponents = np.minimum(tilt[:, None] * weights, LARGEST_EXPONENT)
    tilted = means * np.exp(exponents)
    # t K'(t) - K(t), term by term: the threshold itself would cancel most of its digits.
    divergence = np.maximum((exponents * tilted - means * np.expm1(exponents)).sum(axis=1), 0)
    variance = (weights**2 * tilted).sum(axis=1)
    root = np.sign(tilt) * np.sqrt(2 * divergence)
    with np.errstate(divide="ignore", invalid="ignore"):
        skewness = (weights**3 * tilted).sum(axis=1) / variance**1.5
        correction = np.where(abs(root) < _NEAR_THE_MEAN, skewness / 6, np.log(tilt * np.sqrt(variance) / root) / root)
    # With almost no molecules the correction is unreliable, so keep within Chernoff's bounds, which always hold.
    bound = np.exp(-divergence)
    tail = ndtr(-root - np.nan_to_num(correction))
    return np.asarray(np.where(tilt > 0, np.minimum(tail, bound), np.maximum(tail, 1 - bound)))


def saddlepoint(weights: Floats, means: Floats, threshold: Floats, tolerance: float = 1e-9) -> Floats:
    """For each row, the t at which K'(t) = threshold, to a tolerance in standard deviations.

    Newton's method is kept inside a bracket, and to steps that at most double t.
    """
    tilt = np.zeros(len(threshold))
    low, high = np.full_like(tilt, -np.inf), np.full_like(tilt, np.inf)
    first_step = 1 / abs(weights).max(axis=1)
    for _ in range(200):
        slopes = weights * means * np.exp(np.minimum(tilt[:, None] * weights, LARGEST_EXPONENT))
        excess, curvature = slopes.sum(axis=1) - threshold, (weights * slopes).sum(axis=1)
        unsettled = abs(excess) > tolerance * np.sqrt(curvature) + 1e-14 * abs(slopes).sum(axis=1)
        if not unsettled.any():
            break
        low, high = np.where(excess < 0, tilt, low), np.where(excess > 0, tilt, high)
        reach = np.maximum(abs(tilt), first_step)
        with np.errstate(all="ignore"):
            step = tilt - np.clip(excess / curvature, -reach, reach)
            tilt = np.where(unsettled, np.where((low < step) & (step < high), step, (low + high) / 2), tilt)
    return tilt
