"""The channel as a regression. A symbol has W samples: M in time, from each of C sensors. They lie in one row, in which
sample `j` of symbol `k` is `n = k W + j`. With `s` the symbols' levels and `c = s - E[s]`,

    x[n] = sum over i of a[j, i] x[n - 1 - i] + b[j] + sum over l of h[j, l] s[k - l]
           + sum over l of g[j, l] c[k - l] c[k - l - 1] + x[n - C] (r[j, 0] c[k] + r[j, 1] c[k - 1]) + e[n]

The predictor `a` stands for the long tail and for correlated noise, so that few taps `h` are needed. The second line
is not linear. The *pair terms* `g` let a running pump give another pulse than one that starts from rest. The *coupling*
`r` lets a pulse's effect depend on the sensor's present level, as it does if the sensor saturates or recovers slowly.

The error `e` has the variance `v[j] + sum over l of w[j, l] s[k - l]`. A symbol's errors follow Student's t
distribution, whose heavy tails keep a spike from deciding a bit. Samples are in units of their standard deviation.
Symbols with responses of their own have Q indicators in place of each level, and so Q times as many terms.
Arrays are indexed by `k`, `j` and `p`, which numbers the patterns of the last L symbols.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.model.patterns import alphabet_of, as_sent, features, persistence
from nodes.dsp.models import SensorModel
from nodes.dsp.pulse import pulses, unwhiten


class Samples(NamedTuple):
    row: Floats
    """x, from `ORDER` samples of each sensor before the first symbol."""
    whitened: Floats
    """`[k, j]`: x less its prediction from earlier samples."""
    levels: Floats
    """`[k, j]`: x[n - C]."""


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
    coefficients: Floats
    """`[j]`: b, h, g, r and a."""
    variances: Floats
    """`[j]`: v and w."""
    fitted_terms: float = 0.0
    """How many of the symbols' coefficients the data determine, where the prior does not."""
    level: Floats = field(default_factory=lambda: np.zeros(1))
    """For each sensor, the mean of x among the symbols that it was fitted to."""

    def __post_init__(self) -> None:
        self.alphabet = alphabet_of(tuple(self.shares.tolist()))
        self.per_lag = len(self.alphabet.feature_means)
        """The features of a symbol."""
        self.width, self.memory = len(self.variances), (len(self.variances.T) - 1) // self.per_lag
        self.features = linear, additive, coupled = _features(self.memory, self.alphabet)
        terms = additive.shape[1], additive.shape[1] + coupled.shape[1]
        self.means = self.coefficients[:, : terms[0]] @ additive.T
        """`[j, p]`: of a whitened sample, at the level 0."""
        self.couplings = self.coefficients[:, terms[0] : terms[1]] @ coupled.T
        """`[j, p]`: by how much that grows with the level."""
        self.predictor = self.coefficients[:, terms[1] :].copy()
        self.noise = self.variances @ linear.T
        """`[j, p]`: its variance."""
        self.sensors = self.predictor.shape[1] // tuning.ORDER

    @staticmethod
    def blank(alphabet: Alphabet, memory: int, width: int, sensors: int = 1) -> "Regression":
        """A model under which all patterns are equally likely, from which to begin."""
        per_lag = len(alphabet.feature_means)
        variances = np.full((width, memory * per_lag + 1), 0.002)
        variances[:, 0] = 0.05
        coefficients = np.zeros((width, len(prior_precisions(memory, sensors, per_lag))))
        return Regression(alphabet.levels, coefficients, variances)

    @property
    def freedom(self) -> int:
        """The t distribution's degrees of freedom, nu. They make (nu + W) / 2 a power of two, and at least 8."""
        return (16 << (self.width // 8).bit_length()) - self.width

    @property
    def pulse_height(self) -> float:
        """The furthest that one full pulse moves the samples, with its sign."""
        response = pulses(self.linear_part(np.ones(self.sensors)), self.memory + 1).ravel()
        return float(response[np.abs(response).argmax()])

    @property
    def main_sensor(self) -> int:
        """The one that a pulse moves furthest."""
        if self.sensors == 1:
            return 0
        return int(np.abs(pulses(self.linear_part(np.ones(self.sensors)), self.memory + 1)).argmax() % self.sensors)

    def whitened(self, row: Floats) -> Samples:
        history = self.predictor.shape[1]
        whitened = np.empty(((len(row) - history) // self.width, self.width))
        _whiten(row, self.predictor, whitened)
        return Samples(row, whitened, row[history - self.sensors : -self.sensors].reshape(whitened.shape))

    def likelihoods(self, samples: Samples, trust: Floats, priors: Floats) -> Likelihoods:
        """With q the sum of a symbol's W squared errors over their variances, which `trust[k]` divides,

        p(samples | pattern) is proportional to (1 + q / nu)^(-(nu + W) / 2) / sqrt(product of the variances)
        """
        shape, exponent = (len(trust), self.means.shape[1]), (self.freedom + self.width) // 2
        scaled, weights, largest = np.empty(shape), np.zeros(shape), np.empty(len(trust))
        heights = self.noise.prod(axis=0) ** -0.5 * persistence(self.memory, self.alphabet)
        channel = self.means, self.couplings, 1 / self.noise, heights
        _student(samples.whitened, samples.levels, trust, priors, *channel, exponent, scaled, weights, largest)
        return Likelihoods(scaled, exponent * np.log(largest * (self.freedom / (2 * exponent))), weights)

    def refitted(self, row: Floats, visits: Floats, weights: Floats) -> "Regression":
        """The M step: ridge regression, and then the variances.

        `visits[p]` is how often a pattern came, and `weights[k, p]` is its posterior times the weight of its errors.
        """
        prior, size = prior_precisions(self.memory, self.sensors, self.per_lag), self.coefficients.shape[1]
        products = np.zeros((self.width, size + 1, size + 1))
        _products(row, weights, 1 / self.noise, self.features.additive, self.features.coupled, self.sensors, products)
        covariance = np.linalg.inv(products[:, :-1, :-1] + np.diag(prior))
        coefficients = (covariance @ products[:, :-1, -1:])[..., 0]
        determined = 1 - covariance.diagonal(axis1=1, axis2=2) * prior
        terms, firsts = determined[:, 1 : -len(self.predictor.T)].sum(), products[: self.sensors, 0]
        model = Regression(
            self.shares, coefficients, self.variances, float(terms), firsts[:, -1] / (firsts[:, 0] + 1e-9)
        )

        samples, squares = model.whitened(row), np.zeros(self.noise.shape)
        _squared_errors(samples.whitened, samples.levels, model.means, model.couplings, weights, squares)
        # Errors on new symbols will be larger than on those that were fitted: Akaike's final prediction error.
        count, parameters = visits.sum() + 1e-9, determined.sum(axis=1)
        squares *= ((count + parameters) / np.maximum(count - parameters, 1))[:, None]
        model.variances = model._likelier_variances(squares, visits + 1e-12)
        model.variances[:, 0] = np.maximum(model.variances[:, 0], 1e-6)
        model.noise = model.variances @ self.features.linear.T
        return model

    def _likelier_variances(self, squares: Floats, visits: Floats) -> Floats:
        """A step towards the likeliest ones. It multiplies them, so that none can turn negative."""
        linear, taps = self.features.linear, self.coefficients[:, 1 : len(self.variances.T)]
        energy = (taps**2).sum() / (self.per_lag * self.sensors)
        usual, least = squares.sum(axis=1, keepdims=True) / visits.sum(), tuning.LEAST_NOISE * energy + 1e-6
        pooled = (tuning.POOLING[0] + tuning.POOLING[1] * visits.sum()) / len(visits)
        squares, visits = squares + pooled * usual + least * (visits + pooled), visits + pooled
        ratios = ((squares / self.noise**2) @ linear) / ((visits / self.noise) @ linear)
        return np.asarray(np.maximum(self.variances * ratios, 0.02 * (usual + least)))  # or a zero would stay zero

    def linear_part(self, scales: Floats) -> SensorModel:
        """What receivers take: Gaussian, with the t distribution's variance, and linear around the usual level.

        Each sensor's samples are multiplied by its scale.
        """
        own = np.resize(scales, self.width)
        earlier = own[(np.arange(self.width)[:, None] - 1 - np.arange(len(self.predictor.T))) % self.width]
        linear, variances = self.linear_coefficients(), self.variances * self.freedom / (self.freedom - 2)
        shape = (self.memory, self.per_lag, -1) if self.alphabet.own_responses else (self.memory, -1)
        return SensorModel(
            taps=linear[:, 1:].T.reshape(shape) * own,
            baseline=linear[:, 0] * own,
            variance_floor=variances[:, 0] * own**2,
            variance_taps=variances[:, 1:].T.reshape(shape) * own**2,
            predictor=_stable(self.predictor) * own[:, None] / earlier,
            alphabet=as_sent(self.alphabet),
            sensors=self.sensors,
        )

    def linear_coefficients(self) -> Floats:
        """`[j]`: the b and h that come nearest to the whole model at the usual level."""
        linear, means = self.features.linear, self.means + np.resize(self.level, (self.width, 1)) * self.couplings
        return np.asarray(np.linalg.solve(linear.T @ linear, linear.T @ means.T).T)

    def errors(self, samples: Samples, posteriors: Floats) -> Floats:
        """`[k, j]`: the expected e."""
        return np.asarray(
            samples.whitened - posteriors @ self.means.T - samples.levels * (posteriors @ self.couplings.T)
        )

    def distortion(self, samples: Samples, posteriors: Floats) -> Floats:
        """`[k, j]`: what the nonlinear terms are expected to add to the whitened samples."""
        beyond = self.means - self.linear_coefficients() @ self.features.linear.T
        return np.asarray(posteriors @ beyond.T + samples.levels * (posteriors @ self.couplings.T))


def _stable(predictor: Floats) -> Floats:
    """The predictor, damped until its response to an impulse dies away."""
    while True:
        response = np.zeros(256 * len(predictor))
        response[: len(predictor)] = 1
        unwhiten(response, predictor, 0)
        if np.abs(response[-predictor.shape[1] :]).max() < 0.5:
            return predictor
        predictor = predictor * 0.99 ** np.arange(1, predictor.shape[1] + 1)


_features = cache(features)


@cache
def prior_precisions(memory: int, sensors: int, per_lag: int = 1) -> Floats:
    """The precisions of b, h, g, r and a."""
    taps = tuning.TAP_PRIOR[0] * tuning.TAP_PRIOR[1] ** np.arange(memory)
    nonlinear = np.concatenate((tuning.PAIR_PRIOR * taps[:-1], tuning.COUPLING_PRIOR * taps[:2]))
    predictor = tuning.PREDICTOR_PRIOR[0] / np.arange(1, tuning.ORDER + 1).repeat(sensors) ** tuning.PREDICTOR_PRIOR[1]
    constant = 10.0 if per_lag == 1 else tuning.RESTING[1]  # Only an idle line tells it from a sum of indicators.
    return np.concatenate(([constant], taps.repeat(per_lag), nonlinear.repeat(per_lag), predictor)) ** -2


@kernel
def _whiten(row: Floats, predictor: Floats, whitened: Floats) -> None:
    width, history = predictor.shape
    for k in range(len(whitened)):
        for j in range(width):
            n = history + k * width + j
            error = row[n]
            for age in range(history):
                error -= predictor[j, age] * row[np.uint64(n - 1 - age)]
            whitened[k, j] = error


@kernel
def _student(
    whitened: Floats, levels: Floats, trust: Floats, priors: Floats, means: Floats, couplings: Floats,
    precisions: Floats, heights: Floats, exponent: int, scaled: Floats, weights: Floats, largest: Floats,
) -> None:  # fmt: skip
    """Fills in `weights` = (nu + W) / (nu + q), the `largest` of each symbol's, and the likelihoods scaled by that."""
    (count, width), patterns, size = whitened.shape, len(heights), priors.shape[1]
    freedom = 2.0 * exponent - width
    for k in range(count):
        for j in range(width):
            sample, level = whitened[k, j], levels[k, j]
            for p in range(patterns):
                error = sample - means[j, p] - level * couplings[j, p]
                weights[k, p] += error * error * precisions[j, p]
        most, trusted = 1e-300, trust[k]
        for p in range(patterns):
            weights[k, p] = 2.0 * exponent / (freedom + trusted * weights[k, p])
        for p in range(patterns):
            most = weights[k, p] if weights[k, p] > most else most
        largest[k], scale, power = most, 1 / most, 1
        for p in range(patterns):
            scaled[k, p] = weights[k, p] * scale
        while power < exponent:  # Squaring is much cheaper than exp and log.
            power *= 2
            for p in range(patterns):
                scaled[k, p] *= scaled[k, p]
        for newest in range(size):
            for p in range(newest, patterns, size):
                scaled[k, np.uint64(p)] *= heights[np.uint64(p)] * priors[k, newest]


@kernel
def _products(
    row: Floats, weights: Floats, precisions: Floats, additive: Floats, coupled: Floats, sensors: int, products: Floats
) -> None:
    """The normal equations: for each j, the weighted sum of u uᵀ, where u holds the regressors and then the sample."""
    width, size, _ = products.shape
    first, second = additive.shape[1], additive.shape[1] + coupled.shape[1]
    history, u = size - 1 - second, np.empty(size)
    for k in range(len(weights)):
        for j in range(width):
            n = history + k * width + j
            for age in range(history):
                u[second + age] = row[n - 1 - age]
            u[size - 1] = row[n]
            for p in range(len(additive)):
                if weights[k, p] > 1e-4:  # Most patterns are all but impossible.
                    for term in range(first):
                        u[term] = additive[p, term]
                    for term in range(first, second):
                        u[term] = coupled[p, term - first] * row[n - sensors]
                    for one in range(size):
                        weighted = weights[k, p] * precisions[j, p] * u[one]
                        for other in range(size):
                            products[j, one, other] += weighted * u[other]


@kernel
def _squared_errors(
    whitened: Floats, levels: Floats, means: Floats, couplings: Floats, weights: Floats, squares: Floats
) -> None:
    for k in range(len(weights)):
        for j in range(len(means)):
            for p in range(means.shape[1]):
                error = whitened[k, j] - means[j, p] - levels[k, j] * couplings[j, p]
                squares[j, p] += weights[k, p] * error * error
