"""Smoothing a quantity that drifts from symbol to symbol: the clock's phase, the gain or the baseline."""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel

_LONGEST_STEP = 0.25
"""Derivatives hold only nearby. A longer step converges sooner, and can overshoot."""


class Drift(NamedTuple):
    """The local linear trend model. All four are standard deviations:

    value[k + 1] = value[k] + slope[k] + noise of `value_noise`
    slope[k + 1] = slope[k] + noise of `slope_noise`
    """

    first_value: float
    first_slope: float
    value_noise: float
    slope_noise: float

    def step(
        self, values: Floats, scores: Floats, information: Floats, jumps: Array, paces: tuple[float, ...]
    ) -> tuple[Floats, float]:
        """What to add to a curve, by one Gauss-Newton step towards its most probable course; and the log-evidence.

        `scores` and `information` are the first and minus the second derivative of each symbol's log-likelihood.
        Both noises are multiplied by the one of `paces` that has the most evidence, and are unbounded at `jumps`.
        """
        # Scores that scatter more than their information allows come from a poor model, and are trusted less.
        worth = min(1.0, information.sum() / (scores @ scores + 1e-9))
        scores, information, scratch = worth * scores, worth * information, np.empty((len(values), 5))
        best, most = values, -math.inf
        for pace in paces:
            smoothed, noise = np.empty(len(values)), np.where(jumps, 1.0, (pace * self.value_noise) ** 2)
            variances = (pace * self.slope_noise) ** 2, self.first_value**2, self.first_slope**2
            evidence = _smooth(values, scores, information, noise, *variances, scratch, smoothed)
            if evidence > most:
                best, most = smoothed, evidence
        return np.minimum(np.maximum(best - values, -_LONGEST_STEP), _LONGEST_STEP), most


@kernel
def _smooth(
    values: Floats, scores: Floats, information: Floats, value_noise: Floats, slope_noise: float, p00: float,
    p11: float, kept: Floats, smoothed: Floats,
) -> float:  # fmt: skip
    """A Kalman filter on (value, slope) with covariance P, then the backward pass of Durbin and Koopman's smoother.

    It returns the log-evidence, less the log-likelihood of the curve as it stands.
    """
    count = len(values)
    value, slope, p01, evidence = values[0], 0.0, 0.0, 0.0
    for k in range(count):
        p00 += value_noise[k]
        # The measurement is values + scores / information. It appears only times its information, which may be 0.
        shrink = 1 / (1 + information[k] * p00)
        residual = scores[k] + information[k] * (values[k] - value)
        innovation, precision = residual * shrink, information[k] * shrink
        kept[k, 0], kept[k, 1], kept[k, 2], kept[k, 3], kept[k, 4] = value, p00, p01, innovation, precision
        offset = value - values[k]
        evidence += offset * (scores[k] + residual) + residual * innovation * p00 + math.log(shrink)
        value, slope = value + p00 * innovation, slope + p01 * innovation
        p00, p01, p11 = p00 * shrink, p01 * shrink, p11 - p01 * p01 * precision
        value, p00, p01, p11 = value + slope, p00 + 2 * p01 + p11, p01 + p11, p11 + slope_noise
    r0, r1 = 0.0, 0.0
    for k in range(count - 1, -1, -1):
        value, p00, p01, innovation, precision = kept[k, 0], kept[k, 1], kept[k, 2], kept[k, 3], kept[k, 4]
        r1 += r0
        r0 += innovation - precision * (p00 * r0 + p01 * r1)
        smoothed[k] = value + p00 * r0 + p01 * r1
    return evidence / 2
