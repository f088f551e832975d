"""The channel's counts: g[k, m] ~ Poisson(eta + sum over l of R[s[k - l], l, m]), a function of seed and index.

A sum of independent Poisson counts is Poisson. So the taps are split into runs of rows, each short enough for a table
of all its symbol patterns, and one draw from each run is added. Where that would take too many runs or too wide tables,
each count is drawn from its own mean instead.

Neither way approximates the distribution. A count's probability is right to a relative 1e-10, give or take 1e-18 from
the tables and 1e-15 otherwise. An error rate depends on some tens of counts, so one of 1e-12 is not affected.
"""

import math

import numpy as np

from nodes.dsp.alias import add_table_counts, alias_tables, columns_for, count_range
from nodes.dsp.alphabet import ON_OFF, Alphabet, by_feature
from nodes.dsp.arrays import Array, Bits, Floats, count_type
from nodes.dsp.compiled import kernel, part
from nodes.dsp.models import largest_mean
from nodes.dsp.randomness import random_fraction, random_word, stream_key

_MOST_ENTRIES = 1 << 17
"""In the tables of one run: a megabyte, which stays in the second-level cache and is built in a millisecond."""
_MOST_RUNS = 16
"""Each run costs a draw a count. Beyond this many, one draw from the count's own mean is quicker."""
_TAP_STEPS, _LEVEL_STEPS = 1 << 26, 1 << 16
"""Their product leaves 11 of a float's bits for the error of an FFT, which takes about 3."""


class PoissonCounts:
    def __init__(self, taps: Floats, noise: float, seed: int, alphabet: Alphabet = ON_OFF) -> None:
        self._alphabet = alphabet
        self._taps, self._noise = np.ascontiguousarray(by_feature(taps), float), float(noise)
        self._key = stream_key(seed, "counts")
        self._runs = [
            (
                rows,
                alias_tables(alphabet.by_symbol(taps[rows]), 0.0 if rows.start else noise),
                stream_key(seed, f"counts {rows.start}"),
            )
            for rows in _split(taps, noise, alphabet.size)
        ]
        in_tables = sum(tables.largest for _, tables, _ in self._runs)
        self._largest = in_tables or count_range(largest_mean(taps, noise))[1]
        self._type = count_type(self._largest)

    def draw(self, symbols: Bits, start: int) -> Array:
        """A row of counts for each symbol from `start` on. `symbols` begins with the L - 1 before those.

        The tables are read without checks, so every symbol must be a level of the alphabet.
        """
        (memory, _, width), base = self._taps.shape, self._alphabet.size
        counts = np.zeros((len(symbols) - memory + 1, width), self._type)
        for rows, tables, key in self._runs:
            add_table_counts(counts, symbols[memory - rows.stop : len(symbols) - rows.start], base, *tables, key, start)
        # No table has a pattern for the silence before a stream, where symbol 0 has a response of its own.
        opening = max(0, memory - 1 - start) if self._alphabet.own_responses else 0
        if len(untabled := counts[:opening] if self._runs else counts):
            released = self._alphabet.released(symbols[: len(untabled) + memory - 1], start - memory + 1)
            _draw_each(untabled, released.T.copy(), self._taps, self._noise, self._largest, self._key, start)
        return counts


class LongTailCounts:
    """The same counts for a response of thousands of intervals, whose means come from a convolution by FFT.

    Taps and levels are first rounded to whole numbers, of 26 and 16 bits. The FFT's own error is then far below 1, so
    rounding its result gives the same means however a stream is cut.
    """

    def __init__(self, taps: Floats, noise: float, seed: int, alphabet: Alphabet = ON_OFF) -> None:
        tap_unit = max(largest_mean(taps, 0.0), 1e-100) / _TAP_STEPS
        # Rounding the running sums keeps the total of a tail whose taps are each below the unit.
        self._taps = np.diff(np.rint(np.cumsum(by_feature(taps), axis=0) / tap_unit), axis=0, prepend=0).T.copy()
        self._alphabet, self._unit = alphabet, tap_unit / _LEVEL_STEPS
        self._noise, self._seed = noise, seed

    def draw(self, symbols: Bits, start: int) -> Array:
        from scipy.signal import oaconvolve  # slow to import

        width, _, memory = self._taps.shape
        if len(symbols) < memory:
            return np.zeros((0, width), np.uint32)
        released = np.rint(self._alphabet.released(symbols, start - memory + 1).T * _LEVEL_STEPS)
        sums = np.zeros((width, len(symbols) - memory + 1))
        for feature, values in enumerate(released):
            sums += np.rint(oaconvolve(values[None], self._taps[:, feature], "valid", axes=1))
        return poisson_counts(self._noise + self._unit * sums.T.ravel(), self._seed, start * width).reshape(-1, width)


def poisson_counts(means: Floats, seed: int, first: int) -> Array:
    """A count for each mean. `first` is the index of the first in its stream."""
    counts = np.empty(len(means), np.uint32)
    _draw_from(counts, means, stream_key(seed, "counts"), first)
    return counts


@kernel
def _draw_from(counts: Array, means: Floats, key: np.uint64, first: int) -> None:
    for i in range(len(means)):
        own_key = random_word(key, first + i)
        counts[i] = _by_inversion(means[i], own_key) if means[i] < 10 else _by_rejection(means[i], own_key)


def _split(taps: Floats, noise: float, base: int) -> list[slice]:
    """The longest runs of rows whose tables fit; none if tables will not do."""

    def fits(first: int, end: int) -> bool:
        columns = columns_for(largest_mean(taps[first:end], 0.0 if first else noise))
        return bool(columns * taps.shape[-1] * base ** (end - first) <= _MOST_ENTRIES)

    runs: list[slice] = []
    first = end = 0
    while end < len(taps):
        while end < len(taps) and fits(first, end + 1):
            end += 1
        if end == first or len(runs) == _MOST_RUNS:
            return []
        runs.append(slice(first, end))
        first = end
    return runs


@kernel
def _draw_each(
    counts: Array, released: Floats, taps: Floats, noise: float, largest: int, key: np.uint64, start: int
) -> None:
    symbols, width = counts.shape
    means = np.empty(1024, np.float64)
    for first in range(0, symbols, len(means)):
        size = min(len(means), symbols - first)
        for m in range(width):
            for k in range(size):
                means[k] = noise
            for lag in range(len(taps)):
                for feature in range(len(released)):
                    shares, tap = released[feature, first + len(taps) - 1 - lag :], taps[lag, feature, m]
                    for k in range(size):
                        means[k] += tap * shares[k]
            for k in range(size):
                own_key = random_word(key, (start + first + k) * width + m)
                count = _by_inversion(means[k], own_key) if means[k] < 10 else _by_rejection(means[k], own_key)
                counts[first + k, m] = min(count, largest)


@part
def _by_inversion(mean: float, key: np.uint64) -> int:
    left, probability, count = random_fraction(key, 0), math.exp(-mean), 0
    while left > probability > 1e-18:  # rounding could otherwise leave something for ever
        left -= probability
        count += 1
        probability *= mean / count
    return count


@part
def _by_rejection(mean: float, key: np.uint64) -> int:
    """Hörmann's transformed rejection with squeeze (PTRS), for means from 10 up."""
    a, b, height, squeeze = rejection_hat(mean)
    whole, used = np.floor(mean), 0
    while True:
        u, v = random_fraction(key, used) - 0.5, random_fraction(key, used + 1)
        used += 2
        edge = 0.5 - abs(u)
        count = whole + np.floor((2 * a / edge + b) * u + (mean - whole + 0.43))
        if edge >= 0.07 and v <= squeeze:
            return int(count)
        if count >= 0 and math.log(v * height / (a / edge**2 + b)) <= log_probability(count, mean):
            return int(count)


@kernel
def rejection_hat(mean: float) -> tuple[float, float, float, float]:
    """The hat's shape (a, b), its height, and the share of that height under which a central point is surely good.

    At means under about 1000 the published hat and squeeze cross the distribution by up to 0.6%, so both get room.
    """
    b = 0.931 + 2.53 * math.sqrt(mean)
    return -0.059 + 0.02483 * b, b, 1.01 * (1.1239 + 1.1328 / (b - 3.4)), 0.98 * (0.9277 - 3.6224 / (b - 2))


@kernel
def log_probability(count: float, mean: float) -> float:
    """Of a Poisson count. The plain formula cancels to five digits at a mean of 1e9; Stirling's series does not."""
    if count < 100:
        return count * math.log(mean) - mean - math.lgamma(count + 1)
    excess = count - mean
    series = (1 / 12 - (1 / 360 - 1 / (1260 * count**2)) / count**2) / count
    return excess - count * math.log1p(excess / mean) - 0.5 * math.log(2 * math.pi * count) - series
