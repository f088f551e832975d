"""The paper's analysis: under each pattern of symbols, an equalizer's soft value is taken to be Gaussian."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.mmse import Filter
from nodes.dsp.models import ChannelModel

_BITS_FOR_A_RATE = 14
_BITS_FOR_A_SEARCH = 7
"""Bits of interfering symbols whose patterns are listed. Each one more doubles the time and refines the result a
little. A search gets fewer, because it is repeated whenever a tracked channel moves."""

_SEARCH_ROUNDS = 4
_SEARCH_GRID = np.linspace(-1, 1, 25)
"""Each round of a search narrows it twelvefold."""


def gaussian_rate(model: ChannelModel, design: Filter, thresholds: Sequence[float]) -> float:
    """The share of bits that are wrong, with right decisions fed back.

    Under a pattern with mean counts `n`, the soft value has the mean `b'n + c` and the variance `sum(b² n)`. Each
    threshold that it passes adds the difference in wrong bits between the levels on its two sides.
    """
    alphabet, patterns = model.alphabet, _Patterns(model, design, _BITS_FOR_A_RATE)
    edges, wrong_bits = np.array(thresholds), 0.0
    for symbol, costs in enumerate(alphabet.bit_errors):
        wrong_bits += patterns.above(symbol, edges[symbol:]) @ np.diff(costs[symbol:])
        wrong_bits += patterns.below(symbol, edges[:symbol][::-1]) @ np.diff(costs[symbol::-1])
    return float(wrong_bits / alphabet.bits_per_symbol)


def gaussian_thresholds(model: ChannelModel, design: Filter) -> tuple[float, ...]:
    """Between each two neighbouring levels, the threshold at which they are least often mistaken for each other."""
    patterns, thresholds = _Patterns(model, design, _BITS_FOR_A_SEARCH), []
    for lower, step in enumerate(np.diff(model.alphabet.levels)):
        best = float(patterns.means[lower : lower + 2].mean())
        reach = design.gain * step / 2 + float(patterns.deviations[lower : lower + 2].mean())
        for _ in range(_SEARCH_ROUNDS):
            candidates = best + reach * _SEARCH_GRID
            rates = patterns.above(lower, candidates) + patterns.below(lower + 1, candidates)
            least = np.flatnonzero(rates == rates.min())  # several, where a wide open eye makes the rate underflow
            best, reach = float(candidates[least[len(least) // 2]]), float(candidates[1] - candidates[0])
        thresholds.append(best)
    return tuple(sorted(thresholds))


class _Patterns:
    """The soft value's mean and deviation: a row for each level sent, a column for each pattern of interferers.

    Only the strongest interferers are listed. The weaker ones add their own mean and variance, as if they were noise.
    """

    def __init__(self, model: ChannelModel, design: Filter, bits: int) -> None:
        window, weights, alphabet = design.window, design.forward, model.alphabet
        shifts = weights @ window.columns(model.taps)
        shifts[window.fed_back] -= design.feedback
        variances = weights**2 @ window.columns(model.variance_taps)
        strength = shifts**2 + variances
        strength[window.after] = np.inf
        listed, rest = np.split(np.argsort(-strength), [bits // alphabet.bits_per_symbol + 1])
        mean = design.bias + weights @ window.repeated(model.baseline) + alphabet.mean * shifts[rest].sum()
        variance = weights**2 @ window.repeated(model.variance_floor)
        variance += (alphabet.mean * variances[rest] + alphabet.variance * shifts[rest] ** 2).sum()
        patterns = _all_patterns(alphabet.size, len(listed))
        shares = alphabet.levels[patterns]
        self._probabilities = alphabet.probabilities[patterns].prod(axis=2)
        self.means = mean + shares @ shifts[listed]
        self.deviations = np.maximum(np.sqrt(variance + shares @ variances[listed]), 1e-100)  # eta may be 0

    def above(self, symbol: int, thresholds: Floats) -> Floats:
        """The probability that this symbol is sent and the soft value lies above each threshold."""
        return self._over_patterns(symbol, (self.means[symbol] - thresholds[:, None]) / self.deviations[symbol])

    def below(self, symbol: int, thresholds: Floats) -> Floats:
        return self._over_patterns(symbol, (thresholds[:, None] - self.means[symbol]) / self.deviations[symbol])

    def _over_patterns(self, symbol: int, scores: Floats) -> Floats:
        from scipy.special import ndtr  # slow to import

        return np.asarray((ndtr(scores) * self._probabilities[symbol]).sum(axis=1))


@cache
def _all_patterns(size: int, length: int) -> Array:
    """Every row of `length` symbols, indexed by its first symbol and then by the pattern of the others."""
    return np.ascontiguousarray(np.indices((size,) * length).reshape(length, size, -1).transpose(1, 2, 0))
