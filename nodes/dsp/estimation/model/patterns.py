"""Patterns of the last L symbols: the branches of the trellis. Digit `l` of a pattern was sent `l` symbols ago."""

from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import ON_OFF, Alphabet
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.trellis import forward_backward, shift_register

_machine = cache(shift_register)


@cache
def regressors(memory: int, alphabet: Alphabet = ON_OFF) -> Floats:
    """A row for each pattern: a 1, and then the levels of its symbols."""
    size = alphabet.size
    symbols = np.arange(size**memory)[:, None] // size ** np.arange(memory) % size
    return np.column_stack((np.ones(len(symbols)), alphabet.levels[symbols]))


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
    centred = linear[:, 1:] - alphabet.mean
    return Features(linear, np.hstack((linear, centred[:, :-1] * centred[:, 1:])), centred[:, :2].copy())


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
