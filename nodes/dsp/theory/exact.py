"""The exact error rate of an equalizer on Poisson counts, with right decisions fed back.

The symbols are independent, so the moment generating function of the soft value `v` has one factor for each of them,
and no patterns need listing. With `w = exp(t b) - 1`, and the notation of docs/model.md:

    E exp(t v) = exp(t c + w'(eta + s[k] x)) * product over the other symbols j of E exp(s[j] (w'G[j] - t a[j]))

A tail probability is this function's inverse Laplace transform. Taken along a line through the saddlepoint, the
integral has no cancellation, so a rate of 1e-100 keeps as many digits as one of 1e-2.
"""

import math
from collections.abc import Sequence

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.mmse import NO_GAIN, Filter
from nodes.dsp.models import CountModel
from nodes.dsp.theory.tails import LARGEST_EXPONENT

UP, DOWN = 1, -1

_TILTS = 2.0 ** np.arange(-4, 24, 1 / 8)
"""The values of `t` among which the saddlepoint is sought, in units of one over the soft value's deviation."""

_POINTS_FOR_A_SEARCH = 512
_POINTS_FOR_A_RATE = 8192
_POINTS_FOR_STEEP_STEPS = 65536
"""Points of the integral. Whole counts give the tail steps, which are steep where only one or two samples are used.
More points resolve the steps more sharply, and take longer. A step exactly at the threshold counts half."""

_LOG_ACCURACY = -23.0
"""The log of the relative error allowed to aliasing. A smaller error needs a longer period, which blurs the steps."""
_LOG_UNDERFLOW = -700.0
_NEGLIGIBLE_WEIGHT = 1e-12
_CHUNK = 512
"""Frequencies evaluated at once: more need more memory, and fewer more calls."""


def exact_rate(model: CountModel, design: Filter, thresholds: Sequence[float]) -> float:
    """The share of bits that are wrong."""
    if design.gain < NO_GAIN:
        return blind_rate(model.alphabet, design, thresholds)
    wrong_bits = sum(tail.prior * tail.errors(thresholds)[1] for tail in error_tails(model, design))
    return wrong_bits / model.alphabet.bits_per_symbol


def blind_rate(alphabet: Alphabet, design: Filter, thresholds: Sequence[float]) -> float:
    """The rate of a design that knows nothing of its symbol. It is a half if the levels are equally likely."""
    decided = np.searchsorted(thresholds, design.bias, side="right")
    return float(alphabet.probabilities @ alphabet.bit_errors[:, decided]) / alphabet.bits_per_symbol


def exact_thresholds(model: CountModel, design: Filter) -> tuple[float, ...]:
    """Between each two neighbouring levels, the threshold at which they are least often mistaken for each other."""
    if design.gain < NO_GAIN:
        return (design.bias,) * (model.alphabet.size - 1)
    tails = error_tails(model, design)
    return tuple(sorted(map(_best_threshold, tails[::2], tails[1::2])))


def error_tails(model: CountModel, design: Filter) -> list["Tail"]:
    """Two for each threshold, from the lowest: the level below it going up, and the level above it going down."""
    pairs = (((below, UP), (below + 1, DOWN)) for below in range(model.alphabet.size - 1))
    return [Tail(model, design, symbol, direction) for pair in pairs for symbol, direction in pair]


def _best_threshold(lower: "Tail", upper: "Tail") -> float:
    candidates = np.linspace(lower.mean, upper.mean, 65)
    bounds = np.maximum(lower.log_bound(candidates), upper.log_bound(candidates))
    start = float(candidates[bounds.argmin()])
    if bounds.min() < _LOG_UNDERFLOW:
        return start
    candidates = np.linspace(lower.mean - lower.deviation, upper.mean + upper.deviation, 4096)
    up, down = (tail.log_probabilities(candidates, start, _POINTS_FOR_A_SEARCH) for tail in (lower, upper))
    return float(candidates[np.logaddexp(up, down + math.log(upper.prior / lower.prior)).argmin()])


class Tail:
    """Given the symbol that was sent, the probability that the soft value passes a threshold in one direction.

    Inside, the value is multiplied by `direction`, which makes every case an upper tail.
    """

    def __init__(self, model: CountModel, design: Filter, symbol: int, direction: int) -> None:
        self.symbol, self.direction, self._alphabet = symbol, direction, model.alphabet
        self.prior = float(model.alphabet.probabilities[symbol])
        """The probability that this symbol is sent."""
        self._log_odds = model.alphabet.log_priors[1:] - model.alphabet.log_priors[0]
        """Of each higher level against the lowest."""
        window, levels = design.window, model.alphabet.levels
        used = np.abs(design.forward) > _NEGLIGIBLE_WEIGHT * np.abs(design.forward).max()
        columns = window.columns(model.taps)[used]
        offsets = np.zeros(columns.shape[1])
        offsets[window.fed_back] = -design.feedback
        others = columns.any(axis=0)
        others[window.after] = False
        # Column 0 holds what is certain: the noise, the symbol sent, and every other symbol at the lowest level.
        # Each further column is an interfering symbol, to be multiplied by its rise above that level.
        self._rises = levels[1:] - levels[0]
        certain = model.noise + levels[symbol] * columns[:, window.after] + levels[0] * columns[:, others].sum(axis=1)
        self._counts = np.column_stack((certain, columns[:, others]))
        self._offsets = direction * np.append(design.bias + levels[0] * offsets[others].sum(), offsets[others])
        self._weights = direction * design.forward[used]

        shifts, variances = self._weights @ self._counts + self._offsets, self._weights**2 @ self._counts
        mean_rise = model.alphabet.mean - levels[0]
        self.mean = direction * float(shifts[0] + mean_rise * shifts[1:].sum())
        variance = variances[0] + (mean_rise * variances[1:] + model.alphabet.variance * shifts[1:] ** 2).sum()
        # Where counts are rare, the effect of one molecule is the smallest scale that matters.
        self.deviation = max(math.sqrt(variance), float(np.abs(self._weights).max()))

        self._tilts = _TILTS / self.deviation
        growth = np.expm1(np.minimum(np.outer(self._tilts, self._weights), LARGEST_EXPONENT))
        self._terms = growth @ self._counts + np.outer(self._tilts, self._offsets)
        self._cumulants = self._log_mean_over_symbols(self._terms)
        """K(t) = ln E exp(t v), at each of the tilts."""
        # Call it silence when no molecule is counted and only the lowest level is fed back. With little noise, that is
        # by far the likeliest single value of v, and a step in the tail too steep for the transform. Its probability is
        # known, so it is taken out of the transform and added afterwards.
        silent = -self._counts.sum(axis=0)
        silent[1:][self._offsets[1:] != 0] = -np.inf
        self._log_silence = float(self._log_mean_over_symbols(silent))

    def ahead(self, thresholds: Sequence[float]) -> Floats:
        """The thresholds that lie in this tail's direction, the nearest first."""
        return np.array(thresholds[self.symbol :] if self.direction == UP else thresholds[: self.symbol][::-1])

    def errors(self, thresholds: Sequence[float]) -> tuple[float, float]:
        """The probability of a wrong decision in this direction, and the expected number of bits that it costs."""
        ahead = self.ahead(thresholds)
        bounds = self.log_bound(ahead)
        if bounds[0] < _LOG_UNDERFLOW:
            return 0.0, 0.0
        # Only links with many molecules carry many levels, and their tails are smooth enough for fewer points.
        points = (_POINTS_FOR_A_RATE if len(self._weights) > 2 else _POINTS_FOR_STEEP_STEPS) // len(self._rises)
        log_passed = self.log_probabilities(ahead, ahead[0], points)
        passed = np.exp(np.append(log_passed[0], np.minimum(log_passed, bounds)[1:]))
        added_cost = np.diff(self._alphabet.bit_errors[self.symbol, self.symbol :: self.direction])
        return float(passed[0]), float(passed @ added_cost)

    def saddlepoint(self, threshold: float) -> float:
        """The `t` for which weighting by `exp(t v)` moves the mean of `v` to about the threshold."""
        return self.direction * float(self._tilts[self._saddle_index(self.direction * threshold)])

    def log_bound(self, thresholds: Floats) -> Floats:
        """Chernoff's bound: the least over `t` of `ln E exp(t v) - t * threshold`."""
        return np.asarray((self._cumulants - np.outer(self.direction * thresholds, self._tilts)).min(axis=1))

    def log_probabilities(self, thresholds: Floats, centre: float, points: int) -> Floats:
        """Right for thresholds near `centre`, and too high far from it."""
        grid, log_tails = self._invert(self.direction * centre, points)
        counted = np.interp(self.direction * thresholds, grid, log_tails, left=0, right=0)
        silence_passes = (self.direction * self._offsets[0] >= thresholds) == (self.direction == UP)
        return np.minimum(np.logaddexp(counted, np.where(silence_passes, self._log_silence, -np.inf)), 0)

    def _saddle_index(self, threshold: float) -> int:
        """Where the integrand, `E exp(t (v - threshold)) / t`, is least on the real axis."""
        return int((self._cumulants - threshold * self._tilts - np.log(self._tilts))[:-1].argmin())

    def _invert(self, threshold: float, points: int) -> tuple[Floats, Floats]:
        """An even grid with `threshold` in the middle, and the log of the tail at each point `y`, without silence.

        With `z = t + i f` and `t` at the saddlepoint, one FFT gives for the whole grid

            P(v >= y) = 1 / (2 pi) * integral over f of E exp(z (v - y)) / z
        """
        exponents = self._cumulants - threshold * self._tilts
        saddle = self._saddle_index(threshold)
        tilt, exponent = self._tilts[saddle], exponents[saddle]
        # The trapezoid rule adds copies of the tail one period away. Chernoff's bound says how far is enough.
        margin = -_LOG_ACCURACY - exponent
        upwards = ((exponents[saddle + 1 :] + margin) / (self._tilts[saddle + 1 :] - tilt)).min()
        period = max(upwards, margin / tilt, -_LOG_ACCURACY / tilt)
        frequencies = 2 * math.pi / period * np.arange(points + 1)
        chunks = (frequencies[first : first + _CHUNK] for first in range(0, points + 1, _CHUNK))
        spectrum = np.concatenate([self._spectrum(saddle, chunk, threshold) for chunk in chunks])
        # The spectrum of a sum of few counts never dies away. Tapering it blurs each step over a few grid points.
        taper = np.exp(_LOG_ACCURACY * np.linspace(0, 1, points + 1) ** 2)
        tilted = np.fft.fftshift(np.fft.hfft(spectrum * taper / (tilt + 1j * frequencies))) / period
        distances = period / (2 * points) * np.arange(-points, points)
        floor = 10 * math.exp(_LOG_ACCURACY)
        return threshold + distances, exponent - tilt * distances + np.log(np.maximum(tilted, 0) + floor)

    def _spectrum(self, saddle: int, frequencies: Floats, threshold: float) -> Array:
        """The characteristic function of `v - threshold`, tilted to the saddlepoint, without silence."""
        tilt = self._tilts[saddle]
        counts = np.exp(np.minimum(tilt * self._weights, LARGEST_EXPONENT))[:, None] * self._counts
        angles = np.outer(frequencies, self._weights)
        decay = -2 * np.sin(angles / 2) ** 2 @ counts
        exponents = decay + 1j * (np.sin(angles) @ counts + np.outer(frequencies, [0, *self._offsets[1:]]))
        # The tilt also changes how likely each interfering symbol is to be at each level above the lowest.
        log_odds = np.outer(self._rises, self._terms[saddle, 1:]) + self._log_odds[:, None]
        probabilities = np.exp(log_odds - np.logaddexp.reduce(log_odds, axis=0, initial=0))
        factors = np.ones_like(exponents[:, 1:])
        for rise, probability in zip(self._rises, probabilities, strict=True):
            factors += probability * (np.exp(rise * exponents[:, 1:]) - 1)
        whole = np.exp(exponents[:, 0]) * factors.prod(axis=1)
        silence = math.exp(min(self._log_silence + tilt * self._offsets[0] - self._cumulants[saddle], 0))
        return np.asarray((whole - silence) * np.exp(1j * frequencies * (self._offsets[0] - threshold)))

    def _log_mean_over_symbols(self, terms: Floats) -> Floats:
        """`ln E exp(terms[0] + sum over j of rise[j] * terms[j])` along the last axis, for random levels."""
        sums = np.logaddexp.reduce(terms[..., 1:, None] * self._rises + self._log_odds, axis=-1, initial=0)
        return np.asarray(terms[..., 0] + (sums + math.log(self._alphabet.probabilities[0])).sum(axis=-1))
