"""Poisson counts from alias tables: one random word and one look-up a count.

A table has a power of two of columns, which stand for consecutive counts. The low bits of a random word choose a
column; the high bits choose between the column's own count and its alias. An entry packs both the same way: its
threshold above, its alias below. Tables are built in integers, so each count has exactly its Poisson probability
as float64 gives it, rounded to a multiple of 2^-62.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.compiled import kernel, part
from nodes.dsp.randomness import random_word

_RESOLUTION = 62
_TAIL = 44.0
"""Counts are left out only in tails whose probability is under exp(-44) = 8e-20."""


class AliasTables(NamedTuple):
    """One table for each sample `m` of an interval and each pattern of some consecutive symbols."""

    entries: NDArray[np.uint64]
    """By sample, pattern and column. A pattern is a number in base Q, whose lowest digit is the latest symbol."""
    lowest: NDArray[np.uint32]
    """The count that column 0 stands for, by sample and pattern."""

    @property
    def largest(self) -> int:
        return int(self.lowest.max()) + int(self.entries.shape[2]) - 1


def count_range(mean: float) -> tuple[int, int]:
    """The least and greatest counts that are not negligible, by Bernstein's inequality."""
    above = _TAIL / 3 + math.sqrt(_TAIL**2 / 9 + 2 * _TAIL * mean)
    return int(_lowest_counts(np.array(mean))), math.ceil(mean + above)


def _lowest_counts(means: Floats) -> NDArray[np.uint32]:
    return np.asarray(np.maximum(means - np.sqrt(2 * _TAIL * means), 0), np.uint32)


def columns_for(mean: float) -> int:
    """Enough for this mean and all smaller ones."""
    low, high = count_range(mean)
    return 1 << (high - low + 1).bit_length()


def alias_tables(responses: Floats, noise: float) -> AliasTables:
    """`responses[lag, symbol, sample]` is what each symbol adds."""
    means = np.full((responses.shape[2], 1), noise)
    for rows in responses:
        means = np.hstack([means + row[:, None] for row in rows])
    lowest = _lowest_counts(means)
    columns = columns_for(means.max())
    entries = np.tile(np.arange(columns, dtype=np.uint64), (*means.shape, 1))  # each column begins as its own alias
    _fill(entries.reshape(-1, columns), means.ravel(), lowest.ravel(), np.empty(columns), np.empty(columns, np.int64))
    return AliasTables(entries, lowest)


@kernel
def _fill(entries: Array, means: Floats, lowest: Array, shape: Floats, weights: Array) -> None:
    for row in range(len(means)):
        _weigh(weights, shape, means[row], lowest[row])
        _pair(entries[row], weights)


@part
def _weigh(weights: Array, shape: Floats, mean: float, lowest: int) -> None:
    """Probabilities from `lowest` on, as integers that add up to 2^62. Ratios from the mode cannot overflow."""
    mode = int(mean) - lowest
    shape[mode] = total = 1.0
    for column in range(mode + 1, len(shape)):
        # Stop short of subnormal numbers, which are slow.
        shape[column] = shape[column - 1] * (mean / (lowest + column)) if shape[column - 1] > 1e-30 else 0.0
        total += shape[column]
    for column in range(mode - 1, -1, -1):
        shape[column] = shape[column + 1] * ((lowest + column + 1) / mean)
        total += shape[column]
    missing = 1 << _RESOLUTION
    scale = missing / total
    for column in range(len(shape)):
        weights[column] = int(shape[column] * scale + 0.5)
        missing -= weights[column]
    weights[mode] += missing


@part
def _pair(entries: Array, weights: Array) -> None:
    """Walker's method: top up each light column from a heavy one, which may then be light itself."""
    columns = len(weights)
    full = (1 << _RESOLUTION) // columns
    heavy = 0
    for first in range(columns):
        light = first
        while light <= first and weights[light] < full:
            while weights[heavy] <= full:
                heavy += 1
            entries[light] = np.uint64(weights[light]) * np.uint64(4 * columns) | np.uint64(heavy)
            weights[heavy] -= full - weights[light]
            weights[light] = full
            light = heavy


@kernel
def add_table_counts(
    counts: Array, symbols: Bits, base: int, entries: Array, lowest: Array, key: np.uint64, start: int
) -> None:
    """Add a draw to each of `counts`, whose rows are symbols from `start` on. `symbols` begins with their past.

    `base` is Q, and every symbol must be less. Indices are unsigned, which spares the test for a negative one.
    """
    length, width = counts.shape
    past, bits = len(symbols) - length, np.uint64(math.log2(base))
    last_pattern, mask = np.uint64(entries.shape[1] - 1), np.uint64(entries.shape[2] - 1)
    for m in range(width):
        recent = np.uint64(0)
        for k in range(past):
            recent = recent << bits | symbols[k]
        for k in range(length):
            recent = recent << bits | symbols[np.uint64(past + k)]
            word, pattern = random_word(key, (start + k) * width + m), recent & last_pattern
            entry = entries[m, pattern, word & mask]
            counts[k, m] += lowest[m, pattern] + ((word if word | mask < entry else entry) & mask)
