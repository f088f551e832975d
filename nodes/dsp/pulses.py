"""Counts that are built up pulse by pulse, for channels in which pulses differ or a molecule is counted only once."""

import math

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel, part
from nodes.dsp.randomness import random_fraction, random_word

_WORTH_A_BINOMIAL = 3.0
"""Molecules expected in a reading. Fewer are quicker to place one by one."""


def wandering(first: int, count: int, coherence: float, key: np.uint64) -> Floats:
    """A standard Gaussian value for each symbol, which depends on the key and the symbol's index alone.

    Independent values g[i] lie `coherence` symbols apart. Between two of them, the value is
    cos(x) g[i] + sin(x) g[i + 1] with x from 0 to pi / 2, which keeps the variance at 1.
    """
    values = np.empty(count)
    _wander(values, first, max(coherence, 1.0), key)
    return values


@kernel
def _wander(values: Floats, first: int, coherence: float, key: np.uint64) -> None:
    for k in range(len(values)):
        place = (first + k) / coherence
        knot = math.floor(place)
        angle = (place - knot) * math.pi / 2
        values[k] = math.cos(angle) * _gaussian(key, knot) + math.sin(angle) * _gaussian(key, knot + 1)


@part
def _gaussian(key: np.uint64, index: int) -> float:
    """By Box and Muller's method."""
    radius = math.sqrt(-2 * math.log(random_fraction(key, 2 * index)))
    return radius * math.cos(math.tau * random_fraction(key, 2 * index + 1))


@kernel
def add_means(means: Floats, width: int, molecules: Floats, responses: Floats, rows: Array) -> None:
    """Symbol `k` releases `molecules[k]` at reading `k * width`, and they are counted as `responses[rows[k]]` says."""
    for k in range(len(molecules)):
        if molecules[k] > 0:
            later, response = means[k * width :], responses[rows[k]]
            for reading in range(len(response)):
                later[reading] += molecules[k] * response[reading]


@kernel
def add_arrivals(
    counts: Floats, width: int, molecules: Floats, absorbed_by: Floats, rows: Array, key: np.uint64, first: int
) -> None:
    """The same with multinomial counts. `absorbed_by` holds the running sums of the responses.

    Of the molecules that will yet arrive, a binomial number do so in the next reading. Where that number is small, the
    rest each draw their own reading instead, so a long tail costs no more than the molecules in it.
    """
    for k in range(len(molecules)):
        later, sums, own_key = counts[k * width :], absorbed_by[rows[k]], random_word(key, first + k)
        left = binomial(int(molecules[k] + 0.5), sums[-1], random_fraction(own_key, 0))
        reading, done = 0, 0.0
        while left and left * max((sums[reading] - done) / (sums[-1] - done), 1 / len(sums)) > _WORTH_A_BINOMIAL:
            arriving = binomial(left, (sums[reading] - done) / (sums[-1] - done), random_fraction(own_key, 1 + reading))
            later[reading] += arriving
            left, done, reading = left - arriving, sums[reading], reading + 1
        for molecule in range(left):
            chance = done + (sums[-1] - done) * random_fraction(own_key, 1 + reading + molecule)
            later[min(np.searchsorted(sums, chance), len(sums) - 1)] += 1


@kernel
def binomial(trials: int, probability: float, fraction: float) -> int:
    """The count that a uniform `fraction` stands for, by inversion outwards from the likeliest count."""
    if trials == 0 or probability <= 0 or probability >= 1:
        return trials if probability >= 1 else 0
    low = high = min(int((trials + 1) * probability), trials)
    log_ways = math.lgamma(trials + 1) - math.lgamma(low + 1) - math.lgamma(trials - low + 1)
    at_low = at_high = math.exp(log_ways + low * math.log(probability) + (trials - low) * math.log1p(-probability))
    odds, left, likeliest = probability / (1 - probability), fraction - at_low, low
    while left > 0 and at_low + at_high > 1e-18:  # Rounding could otherwise leave something for ever.
        at_high, high = at_high * odds * (trials - high) / (high + 1), high + 1
        if left <= at_high:
            return high
        at_low, low = at_low / odds * low / (trials - low + 1), low - 1
        left -= at_high + at_low
        if left <= 0:
            return low
    return likeliest
