"""The error rate of a decision-feedback equalizer, whose wrong decisions cause more of them.

Let N(j) be the number of wrong bits when the true symbols are fed back before symbol `j`, and the equalizer's own
decisions from `j` on. N(j) differs from N(j + 1) only if decision `j` is wrong in spite of right feedback, so

    wrong bits a symbol = those with right feedback + P(wrong with right feedback) * E[N(j) - N(j + 1) | wrong]

The first two factors are exact. The last, the further errors that one error causes, is of the order of 1 at any error
rate. It is averaged over trials with a fixed seed, whose symbols and counts are tilted so that decision `j` goes wrong.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.mmse import NO_GAIN, Filter
from nodes.dsp.models import CountModel
from nodes.dsp.theory.exact import Tail, blind_rate, error_tails
from nodes.dsp.theory.tails import LARGEST_EXPONENT

_TRIALS, _MOST_BATCHES, _ACCURACY = 1024, 8, 0.025
"""Batches of trials are added until the rate has this relative standard error. One usually does; long bursts take
several. Halving the error takes four times as long."""
_MOST_COUNTS = 1 << 20
"""Counts in a batch. A link with many samples a symbol gets fewer trials, to bound time and memory."""
_FOLLOWED = 32
"""Symbols for which an error is followed, for each bit of a symbol. What a longer burst adds beyond them is missed."""


def feedback_rate(model: CountModel, design: Filter, thresholds: Sequence[float]) -> float:
    """The share of bits that are wrong when the equalizer feeds back its own decisions."""
    if design.gain < NO_GAIN:
        return blind_rate(model.alphabet, design, thresholds)
    alphabet, tails = model.alphabet, error_tails(model, design)
    probabilities, wrong_bits = np.array([tail.errors(thresholds) for tail in tails]).T * [t.prior for t in tails]
    total = wrong_bits.sum()
    if total and design.feedback.any():
        rng, further, weights = np.random.default_rng(0), np.empty(0), np.empty(0)
        for _ in range(_MOST_BATCHES):
            batch = _further_errors(model, design, thresholds, tails, probabilities / probabilities.sum(), rng)
            further, weights = np.append(further, batch[0]), np.append(weights, batch[1])
            if not len(weights):  # no tilt reaches these thresholds
                break
            mean = np.average(further, weights=weights)
            total = wrong_bits.sum() + probabilities.sum() * mean
            if probabilities.sum() * np.linalg.norm(weights * (further - mean)) / weights.sum() < _ACCURACY * total:
                break
    return min(float(total / alphabet.bits_per_symbol), 1.0)


def _further_errors(
    model: CountModel,
    design: Filter,
    thresholds: Sequence[float],
    tails: list[Tail],
    shares: Floats,
    rng: np.random.Generator,
) -> tuple[Array, Floats]:
    """N(j) - N(j + 1) for a batch of trials, and their weights. Each tail gets its share of the trials."""
    length = _FOLLOWED * model.alphabet.bits_per_symbol
    trials = min(_TRIALS, _MOST_COUNTS // (model.width * (length + design.window.intervals - 1)))
    parts = [
        _first_errors(model, design, tail, tail.ahead(thresholds)[0], (count, length), rng)
        for tail, count in zip(tails, np.round(trials * shares).astype(int), strict=True)
        if count
    ]
    sent, values, weights = map(np.concatenate, zip(*parts, strict=True))
    with_error = _wrong_bits(model, design, thresholds, sent, values)[:, 1:]
    without = _wrong_bits(model, design, thresholds, sent[:, 1:], values[:, 1:])
    return (with_error - without).sum(axis=1), weights


def _first_errors(
    model: CountModel, design: Filter, tail: Tail, threshold: float, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Array, Floats, Floats]:
    """Trials whose first soft value passes the threshold: their symbols, soft values with right feedback, and weights.

    Weighting by `exp(t v)` keeps symbols and counts independent. It multiplies the mean of a count by `exp(t b)`, and
    the probability of level `s` for symbol `j` by `exp(s (w'G[j] - t a[j]))`, with `w = exp(t b) - 1`.
    """
    (trials, length), window, levels = shape, design.window, model.alphabet.levels
    tilt = tail.saddlepoint(threshold)
    growth = np.expm1(np.minimum(tilt * design.forward, LARGEST_EXPONENT))
    terms = growth @ window.columns(model.taps)
    terms[window.fed_back] -= tilt * design.feedback
    # The largest of log-probabilities plus Gumbel noise is a draw from those probabilities.
    log_probabilities = np.outer(terms[::-1], levels) + model.alphabet.log_priors
    in_window = (log_probabilities + rng.gumbel(size=(trials, len(terms), len(levels)))).argmax(axis=2)
    symbols = np.hstack((in_window, model.alphabet.draw((trials, length - 1), rng)))
    first = len(terms) - 1 - window.after
    symbols[:, first] = tail.symbol

    released = levels[symbols]
    recent = sliding_window_view(released, model.memory, axis=1)[:, first - window.before + 1 - model.memory :]
    means = (recent @ model.taps[::-1] + model.noise).reshape(trials, -1)
    means[:, : len(growth)] *= 1 + growth
    windows = sliding_window_view(rng.poisson(means).astype(float), len(growth), axis=1)[:, :: model.width]
    fed_back = sliding_window_view(released, window.feedback, axis=1)[:, first - window.feedback :][:, :length]
    values = windows @ design.forward - fed_back @ design.feedback[::-1] + design.bias

    wrong = (values[:, 0] >= threshold) == (tilt > 0)
    log_weights = -tilt * values[wrong, 0]
    weights = np.exp(log_weights - np.logaddexp.reduce(log_weights)) * trials
    return symbols[wrong, first : first + length], values[wrong], weights


def _wrong_bits(model: CountModel, design: Filter, thresholds: Sequence[float], sent: Array, values: Floats) -> Array:
    """For each symbol of each trial, when the equalizer's own decisions are fed back in place of `sent`."""
    levels, values, decided = model.alphabet.levels, values.copy(), np.empty_like(sent)
    for k in range(sent.shape[1]):
        decided[:, k] = np.searchsorted(thresholds, values[:, k], side="right")
        later = values[:, k + 1 : k + 1 + len(design.feedback)]
        later += np.outer(levels[sent[:, k]] - levels[decided[:, k]], design.feedback[: later.shape[1]])
    return np.asarray(model.alphabet.bit_errors[sent, decided])
