"""A sensor's noise, as in the front end: it follows from its last values, and its variance grows with the signal.

e[n] = deviation * sqrt(1 + growth * level[n]) * u[n],     u[n] = sum over i of predictor[i] u[n - 1 - i] + white noise
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.signal import lfilter

from nodes.dsp.arrays import Floats

_MOST_ORDER = 24
_SPIKE = 5.0
"""Standard deviations at which a residual is clipped, so that one spike does not pass for the usual noise."""
_MOST_GROWTH = 1e3
_LEAST = 1e-5
"""Residuals are in units of the trace's range. Those of a trace with no noise are taken to be this large."""


class Noise(NamedTuple):
    deviation: float
    growth: float = 0.0
    predictor: Floats = np.empty(0)
    innovation: float = 1.0
    """The standard deviation of the white noise in u, whose own is 1."""

    @staticmethod
    def of(residuals: Floats, levels: Floats, white_share: float = 0.0) -> "Noise":
        """`levels` are in pulse heights. At least the `white_share` of the variance is taken as uncorrelated."""
        growth, predictor = 0.0, np.empty(0)
        for _ in range(2):
            scaled = residuals / np.sqrt(1 + growth * levels)
            limit = _SPIKE * max(1.25 * float(np.abs(scaled).mean()), _LEAST)
            scaled = scaled.clip(-limit, limit)
            predictor, innovation = _yule_walker(scaled, white_share)
            growth = _growth(lfilter([1, *-predictor], 1, residuals)[len(predictor) :] ** 2, levels[len(predictor) :])
        deviation = np.sqrt(np.mean((residuals / np.sqrt(1 + growth * levels)).clip(-limit, limit) ** 2))
        return Noise(max(float(deviation), _LEAST), growth, predictor, innovation)

    def whitener(self, levels: Floats) -> sparse.csr_array:
        """The matrix that makes this noise white, with the variance 1. The first readings have too few before them."""
        count, order = len(levels), len(self.predictor)
        is_predicted = np.arange(count) >= order
        diagonals = [np.where(is_predicted, 1 / self.innovation, 1.0)]
        diagonals += [-weight / self.innovation * is_predicted[lag:] for lag, weight in enumerate(self.predictor, 1)]
        filtering = sparse.diags_array(diagonals, offsets=-np.arange(order + 1))
        return sparse.csr_array(
            filtering @ sparse.diags_array(1 / (self.deviation * np.sqrt(1 + self.growth * levels)))
        )

    def correlations(self, count: int) -> Floats:
        """Between readings that are 0, 1, 2 and more apart."""
        spectrum = np.abs(np.fft.rfft([1, *-self.predictor], 1 << 14)) ** -2
        covariances = np.fft.irfft(spectrum)[:count]
        return np.asarray(covariances / covariances[0])


def roughness(values: Floats) -> float:
    """The standard deviation of white noise on a smooth curve, from the smaller 90% of its second differences."""
    bends = np.sort(np.abs(np.diff(values, 2)))
    quieter = bends[: max(1, round(0.9 * len(bends)))]
    return float(np.sqrt(np.mean(quieter**2) / (6 * 0.623))) if len(bends) else 0.0


def _yule_walker(values: Floats, white_share: float) -> tuple[Floats, float]:
    """By Levinson's recursion, at the order that Schwarz's criterion prefers. The predictor is always stable."""
    count = len(values)
    covariances = np.array([values[lag:] @ values[: count - lag] for lag in range(min(_MOST_ORDER, count // 10) + 1)])
    correlations = (1 - white_share) * covariances / (covariances[0] + 1e-300)
    predictor, variance = np.empty(0), 1.0
    best = 0.0, predictor, variance
    for order in range(1, len(correlations)):
        reflection = (correlations[order] - predictor @ correlations[order - 1 : 0 : -1]) / variance
        predictor = np.append(predictor - reflection * predictor[::-1], reflection)
        variance *= 1 - reflection**2
        if (cost := count * np.log(variance) + order * np.log(count)) < best[0]:
            best = cost, predictor, variance
    return best[1], float(np.sqrt(best[2]))


def _growth(squares: Floats, levels: Floats) -> float:
    """The likeliest growth for these squared errors, among values a tenth apart."""
    growths = np.append(0, np.geomspace(0.01, _MOST_GROWTH, 121))[:, None]
    squares = np.minimum(squares, np.quantile(squares, 0.995)) + 1e-300
    variances = 1 + growths * levels
    costs = len(squares) * np.log((squares / variances).mean(axis=1)) + np.log(variances).sum(axis=1)
    return float(growths[costs.argmin(), 0]) if costs.min() < costs[0] - np.log(len(squares)) else 0.0
