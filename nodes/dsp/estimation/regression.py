"""The sensor's channel as a regression. Sample `m` of symbol `k`, which is sample `n = k M + m` of the trace, is

    x[n] = sum over j of a[m, j] x[n - 1 - j] + b[m] + sum over l of h[m, l] s[k - l] + e[n]

The predictor `a` stands for the long tail and for correlated noise, so that few taps `h` are needed. The error `e` has
the variance `v[m] + sum over l of w[m, l] s[k - l]`, and a symbol's M errors follow Student's t distribution, whose
heavy tails keep a spike from deciding a bit. Samples are in units of the signal's standard deviation.

A valve or a pump that is already running gives another pulse than one that starts from rest. Where the samples clearly
show that, the mean also has the *pair terms* `sum over l of g[m, l] c[k - l] c[k - l - 1]`, with `c = s - E[s]`.

Arrays are indexed by `k`, `m` and `p` (pattern of symbols). A *window* is a sample after those that predict it.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.estimation.patterns import neighbours, newest_symbol, regressors
from nodes.dsp.models import SensorModel
from nodes.dsp.pulse import pulse, unwhiten

ORDER = 8
"""Samples from which the next is predicted. More follow a longer tail, and take more symbols to learn."""

_TAP_SPREAD, _TAP_DECAY = 0.7, 0.6
"""The Gaussian prior on `h`: the first tap's standard deviation, and the factor from each tap to the next. A tighter
prior learns from fewer symbols, and fits a late response worse."""
_PREDICTOR_SPREAD, _PREDICTOR_DECAY = 0.7, 1.5
"""Likewise for `a`: the newest sample's standard deviation, and the power of the age by which it falls."""
_PAIR_SPREAD = 0.3
"""Likewise for the first of `g`. The later ones fall as `h` does."""
_PRICE_OF_DOUBT = 2.0
"""The log-likelihood that pair terms must add for each expected error. With less, they adapt to wrong decisions."""
_POOLED, _POOLED_SHARE = 15.0, 0.5
"""The prior on the variances: so many imagined symbols with the same noise under all patterns, and so many more for
each real one. With fewer, a quiet idle line makes every 0 look certain."""
_LEAST_NOISE = 1e-3
"""As a share of the taps' energy. A lower floor would take the small errors of a noiseless trace for faults."""
_SQUARINGS = 3
"""The t distribution has 2^(this + 1) - M degrees of freedom. Fewer resist spikes better, and Gaussian noise worse."""


def windows_of(samples: Floats, width: int) -> Floats:
    """`[m, k, :]`, from one row of samples that begins `ORDER` before the first symbol."""
    shape, size = (width, (len(samples) - ORDER) // width, ORDER + 1), samples.itemsize
    return np.ndarray(shape, float, samples, 0, (size, width * size, size)).copy()


class Likelihoods(NamedTuple):
    scaled: Floats
    """`[k, p]`: p(samples | pattern) P(newest symbol), over `exp(log_scales[k])`."""
    log_scales: Floats
    weights: Floats
    """`[k, p]`: the weight that the t distribution gives the errors in a least-squares fit; small for an outlier."""


@dataclass
class Regression:
    shares: Floats
    """The levels of the alphabet."""
    means: Floats
    """`[m]`: b and then h."""
    variances: Floats
    """`[m]`: v and then w."""
    whitener: Floats
    """`[m]`: minus the predictor, oldest first, and then a 1. Times a window, it gives the whitened sample."""
    pairs: Floats
    """`[m]`: g. It is all zero for a linear channel."""

    def __post_init__(self) -> None:
        alphabet = self.alphabet
        self.regressors, self.neighbours = regressors(self.memory, alphabet), neighbours(self.memory, alphabet)
        self.expected = self.means @ self.regressors.T + self.pairs @ self.neighbours.T
        """`[m, p]`: the mean of a whitened sample."""
        self.noise = self.variances @ self.regressors.T
        """`[m, p]`: its variance."""

    @staticmethod
    def blank(alphabet: Alphabet, memory: int, width: int) -> "Regression":
        """A model under which all patterns are equally likely, from which to begin."""
        variances = np.full((width, memory + 1), 0.002)
        variances[:, 0] = 0.05
        whitener, pairs = np.zeros((width, ORDER + 1)), np.zeros((width, memory - 1))
        return Regression(alphabet.levels, np.zeros((width, memory + 1)), variances, whitener, pairs)

    @property
    def alphabet(self) -> Alphabet:
        return Alphabet.of(self.shares)

    @property
    def memory(self) -> int:
        return int(self.means.shape[1]) - 1

    @property
    def width(self) -> int:
        return len(self.means)

    @property
    def predictor(self) -> Floats:
        """`[m]`: a, newest first."""
        return -self.whitener[:, -2::-1]

    @property
    def freedom(self) -> int:
        """The t distribution's degrees of freedom, nu. They make (nu + M) / 2 a power of two."""
        return (2 << (_SQUARINGS + (self.width // 8).bit_length())) - self.width

    @property
    def pulse_height(self) -> float:
        """The furthest that one full pulse moves the samples, with its sign."""
        response = pulse(self.in_units(1.0, 0.0), self.memory + 1)
        return float(response[np.abs(response).argmax()])

    def distortion(self, probabilities: Floats) -> Floats:
        """What the pair terms add to the samples of symbols with these probabilities, in one row."""
        centred = np.append(np.zeros(self.memory - 1), probabilities @ self.shares) - self.alphabet.mean
        added = np.column_stack([np.convolve(centred[1:] * centred[:-1], row, "valid") for row in self.pairs]).ravel()
        unwhiten(added, self.predictor)
        return added

    def whiten(self, windows: Floats) -> Floats:
        """`[m, k]`"""
        return np.asarray((windows @ self.whitener[..., None])[..., 0])

    def likelihoods(self, whitened: Floats, trust: Floats, priors: Floats) -> Likelihoods:
        """With q the sum of a symbol's M squared errors over their variances, which `trust[k]` divides,

        p(samples | pattern) is proportional to (1 + q / nu)^(-(nu + M) / 2) / sqrt(product of the variances)
        """
        shape, exponent = (len(trust), len(self.regressors)), (self.freedom + self.width) // 2
        scaled, weights, largest = np.empty(shape), np.zeros(shape), np.empty(len(trust))
        heights = 1 / np.sqrt(self.noise.prod(axis=0))
        _student(whitened, trust, priors, self.expected, 1 / self.noise, heights, exponent, scaled, weights, largest)
        return Likelihoods(scaled, exponent * np.log(largest * (self.freedom / (2 * exponent))), weights)

    def refitted(self, windows: Floats, posteriors: Floats, weights: Floats) -> "Regression":
        """The M step. `weights[k, p]` is the posterior of a pattern times the weight of its errors."""
        columns, ones = np.hstack((self.regressors, self.neighbours)), np.ones(len(weights))
        linear, terms = self.memory + 1, columns.shape[1]
        totals, by_symbol = ones @ weights, weights @ columns
        products = np.empty((self.width, terms + ORDER + 1, terms + ORDER + 1))
        products[:, :terms, :terms] = columns.T * totals @ columns
        products[:, :terms, terms:] = cross = by_symbol.T @ windows
        products[:, terms:, :terms] = cross.mT
        products[:, terms:, terms:] = (windows * by_symbol[:, :1]).mT @ windows
        # Ridge regression: the normal equations, with the prior's precision times the noise's variance added.
        normal, moments = products[:, :-1, :-1], products[:, :-1, -1:]
        inverse = np.linalg.inv(normal + self.noise.mean(axis=1)[:, None, None] * _prior_precision(self.memory))
        if terms > linear:
            inverse = self._unless_pairs_pay(inverse, moments, posteriors)
        solution = (inverse @ moments)[..., 0]
        means, pairs = solution[:, :linear], solution[:, linear:terms]
        whitener = np.column_stack((-solution[:, terms:], np.ones(self.width)))

        whitened, expected = (windows @ whitener[..., None])[..., 0], solution[:, :terms] @ columns.T
        squares = np.maximum(whitened**2 @ weights - 2 * expected * (whitened @ weights) + expected**2 * totals, 0)
        # Errors on new symbols will be larger than on those that were fitted: Akaike's final prediction error.
        visits, parameters = ones @ posteriors + 1e-12, (inverse * normal).sum(axis=(1, 2))[:, None]
        squares *= (visits.sum() + parameters) / np.maximum(visits.sum() - parameters, 1)
        least = _LEAST_NOISE * (means[:, 1:] ** 2).sum() + 1e-6
        return Regression(self.shares, means, self._variances(squares, visits, least), whitener, pairs)

    def _unless_pairs_pay(self, inverse: Floats, moments: Floats, posteriors: Floats) -> Floats:
        """The normal equations' inverse, with the pair terms held at zero unless they pass Schwarz's criterion."""
        rows = slice(self.memory + 1, 2 * self.memory)
        explained = inverse[:, :, rows] @ np.linalg.solve(inverse[:, rows, rows], inverse[:, rows])
        gain = (moments.mT @ explained @ moments).ravel() @ (0.5 / self.noise.mean(axis=1))
        symbols = posteriors @ newest_symbol(self.memory, len(self.shares))
        errors = symbols.sum() - symbols.max(axis=1).sum()
        if gain > self.pairs.size / 2 * np.log(len(posteriors)) + _PRICE_OF_DOUBT * errors:
            return inverse
        inverse = inverse - explained
        inverse[:, rows] = 0
        return inverse

    def _variances(self, squares: Floats, visits: Floats, least: float) -> Floats:
        """A step towards the likeliest variances. It multiplies them, so that none can turn negative."""
        usual = squares.sum(axis=1, keepdims=True) / visits.sum()
        pooled = (_POOLED + _POOLED_SHARE * visits.sum()) / len(visits)
        visits = visits + pooled
        squares = squares + pooled * usual + least * visits
        ratios = ((squares / self.noise**2) @ self.regressors) / ((visits / self.noise) @ self.regressors)
        return np.asarray(np.maximum(self.variances * ratios, 0.02 * (usual + least)))  # or a zero would stay zero

    def in_units(self, scale: float, level: float) -> SensorModel:
        """The model of `scale * x + level` as receivers take it: Gaussian, with the variance of the t distribution."""
        variances = self.variances * scale**2 * self.freedom / (self.freedom - 2)
        return SensorModel(
            taps=self.means[:, 1:].T * scale,
            baseline=self.means[:, 0] * scale + self.whitener.sum(axis=1) * level,
            variance_floor=variances[:, 0],
            variance_taps=variances[:, 1:].T,
            predictor=self.predictor,
            alphabet=self.alphabet,
        )


@cache
def _prior_precision(memory: int) -> Floats:
    """The inverse covariance of b, h, g and a."""
    taps = _TAP_SPREAD * _TAP_DECAY ** np.arange(memory)
    pairs = _PAIR_SPREAD * _TAP_DECAY ** np.arange(memory - 1)
    predictor = _PREDICTOR_SPREAD / np.arange(ORDER, 0, -1) ** _PREDICTOR_DECAY
    return np.diag(np.concatenate(([1e3], taps, pairs, predictor)) ** -2)


@kernel
def _student(
    whitened: Floats, trust: Floats, priors: Floats, expected: Floats, precision: Floats, heights: Floats,
    exponent: int, scaled: Floats, weights: Floats, largest: Floats,
) -> None:  # fmt: skip
    """Fills in `weights` = (nu + M) / (nu + q), the `largest` of each symbol's, and the likelihoods scaled by that."""
    (width, count), patterns, size = whitened.shape, len(heights), priors.shape[1]
    freedom = 2.0 * exponent - width
    for k in range(count):
        for m in range(width):
            sample = whitened[m, k]
            for p in range(patterns):
                weights[k, p] += (sample - expected[m, p]) * (sample - expected[m, p]) * precision[m, p]
        most, trusted = 1e-300, trust[k]
        for p in range(patterns):
            weights[k, p] = 2.0 * exponent / (freedom + trusted * weights[k, p])
        for p in range(patterns):
            most = weights[k, p] if weights[k, p] > most else most
        largest[k], scale, power = most, 1 / most, 1
        for p in range(patterns):
            scaled[k, p] = weights[k, p] * scale
        while power < exponent:  # squaring is much cheaper than exp and log
            power *= 2
            for p in range(patterns):
                scaled[k, p] *= scaled[k, p]
        for p in range(patterns):
            scaled[k, p] *= heights[p] * priors[k, p & (size - 1)]
