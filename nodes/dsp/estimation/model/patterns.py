"""Patterns of the last L symbols: the branches of the trellis. Digit `l` of a pattern was sent `l` symbols ago."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.trellis import forward_backward, shift_register

_machine = cache(shift_register)


class WithIdle(Alphabet):
    """Symbols with responses of their own, numbered from 1. As with levels, symbol 0 is then an idle line."""

    def __post_init__(self) -> None:
        pass

    @property
    def sent(self) -> Alphabet:
        """The symbols that carry bits."""
        return Alphabet.with_own_responses(self.size - 1)

    @property
    def features(self) -> Floats:
        return np.eye(self.size)[:, 1:]

    @property
    def feature_means(self) -> Floats:
        return self.sent.feature_means

    @property
    def labels(self) -> Bits:
        return np.pad(self.sent.labels, ((1, 0), (0, 0)))

    @property
    def bit_errors(self) -> Array:
        """Where the line is idle, a receiver can only guess."""
        return np.pad(self.sent.bit_errors.astype(float), (1, 0), constant_values=self.bits_per_symbol / 2)

    def to_symbols(self, bits: Array) -> Bits:
        return self.sent.to_symbols(bits) + np.uint8(1)


def with_idle(alphabet: Alphabet) -> Alphabet:
    """The alphabet in which a trace is read."""
    return WithIdle((0.0, *alphabet.shares), own_responses=True) if alphabet.own_responses else alphabet


def as_sent(alphabet: Alphabet) -> Alphabet:
    """The inverse of `with_idle`: the alphabet that receivers are given."""
    return alphabet.sent if isinstance(alphabet, WithIdle) else alphabet


@cache
def alphabet_of(shares: tuple[float, ...]) -> Alphabet:
    """Levels always rise, so equal shares mean responses of their own."""
    return WithIdle(shares, own_responses=True) if shares[-1] == shares[-2] else Alphabet(shares)


def contrasts(alphabet: Alphabet) -> Floats:
    """The features of each symbol, less one that the others imply while symbols are being sent."""
    return alphabet.features[:, int(alphabet.own_responses) :]


@cache
def regressors(memory: int, alphabet: Alphabet = ON_OFF) -> Floats:
    """A row for each pattern: a 1, and then the features of its symbols, which are levels or indicators."""
    size = alphabet.size
    symbols = np.arange(size**memory)[:, None] // size ** np.arange(memory) % size
    return np.column_stack((np.ones(len(symbols)), alphabet.features[symbols].reshape(len(symbols), -1)))


class Features(NamedTuple):
    """What a regression knows of each pattern, in a row for each."""

    linear: Floats
    """A 1, and the levels."""
    additive: Floats
    """Those, and the products of adjoining levels."""
    coupled: Floats
    """The two newest levels, which are multiplied by the sensor's present level."""


def features(memory: int, alphabet: Alphabet) -> Features:
    """The nonlinear ones are of levels less their mean, so that among random symbols they are uncorrelated."""
    linear = regressors(memory, alphabet)
    centred, count = linear[:, 1:] - np.tile(alphabet.feature_means, memory), len(alphabet.feature_means)
    pairs = centred[:, :-count] * centred[:, count:]
    return Features(linear, np.hstack((linear, pairs)), centred[:, : 2 * count].copy())


@cache
def persistence(memory: int, alphabet: Alphabet) -> Floats:
    """For each pattern, a factor on the prior of its newest symbol: a line that is never idle between pulses stays
    either busy or idle.
    """
    patterns, size = np.arange(alphabet.size**memory), alphabet.size
    if not alphabet.own_responses or memory < 2:
        return np.ones(len(patterns))
    is_idle, was_idle = patterns % size == 0, patterns // size % size == 0
    return np.where(is_idle == was_idle, 1.0, tuning.RESTING[0]) * np.where(is_idle, size, size / (size - 1))


def lagged(levels: Floats, lags: int) -> Floats:
    """Row `k` holds levels `k + lags - 1` back to `k`: nothing is assumed of what came before the first."""
    return np.column_stack([levels[lags - 1 - lag : len(levels) - lag] for lag in range(lags)])


def patterns_of(symbols: Bits, memory: int, size: int = 2) -> Array:
    """The pattern at each symbol that has `memory - 1` others before it."""
    return np.convolve(symbols, size ** np.arange(memory), "valid").astype(np.intp)


def pattern_posteriors(likelihoods: Floats, memory: int, size: int) -> tuple[Floats, Floats]:
    """The forward-backward algorithm with both ends open. It gives P(pattern at k | all samples), and the likelihood
    of each symbol given those before it.
    """
    machine = _machine(size, memory)
    states = len(machine)
    posteriors, forward, _ = forward_backward(machine, likelihoods, np.full(states, 1 / states), np.ones(states))
    leaving = (likelihoods.reshape(-1, size) @ np.ones(size)).reshape(-1, states)
    return posteriors, np.einsum("ks,ks->k", forward[:-1], leaving) + 1e-100


@cache
def newest_symbol(memory: int, size: int) -> Floats:
    """The matrix that sums the probabilities of patterns into those of their newest symbol."""
    return np.tile(np.eye(size), (size ** (memory - 1), 1))
