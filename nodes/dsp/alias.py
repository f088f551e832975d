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

_CHUNK = 2048
"""Symbols at a time, so that their random words stay in the first-level cache."""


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


def alias_tables(taps: Floats, noise: float, levels: Floats) -> AliasTables:
    means = np.full((taps.shape[1], 1), noise)
    for row in taps:
        means = np.hstack([means + level * row[:, None] for level in levels])
    lowest = _lowest_counts(means)
    entries = np.empty((*means.shape, columns_for(means.max())), np.uint64)
    _fill(entries.reshape(means.size, -1), means.ravel(), lowest.ravel())
    return AliasTables(entries, lowest)


@kernel
def _fill(entries: Array, means: Floats, lowest: Array) -> None:
    columns = entries.shape[1]
    shape, weights = np.empty(columns, np.float64), np.empty(columns, np.int64)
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
    for column in range(columns):
        entries[column] = column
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

    `base` is Q, and every symbol must be less. All but the look-up itself is done in loops that vectorise.
    """
    length, width = counts.shape
    memory = len(symbols) - length + 1
    columns = np.uint64(entries.shape[2])
    mask = columns - np.uint64(1)
    patterns, places, words = np.empty(_CHUNK, np.uint16), np.empty(_CHUNK, np.uint32), np.empty(_CHUNK, np.uint64)
    for first in range(0, length, _CHUNK):
        size = min(_CHUNK, length - first)
        _find_patterns(patterns[:size], symbols[first:], base, memory)
        for m in range(width):
            table, least, drawn = entries[m].reshape(-1), lowest[m], counts[first:, m]
            for k in range(size):
                words[k] = word = random_word(key, (start + first + k) * width + m)
                places[k] = patterns[k] * columns + (word & mask)
            for k in range(size):
                word, entry = words[k], table[places[k]]
                drawn[k] += (word if word | mask < entry else entry) & mask
            if least[-1]:  # the pattern of the highest levels has the largest
                for k in range(size):
                    drawn[k] += least[patterns[k]]


@part
def _find_patterns(patterns: Array, symbols: Bits, base: int, memory: int) -> None:
    for k in range(len(patterns)):
        patterns[k] = 0
    for place in range(memory):
        sent = symbols[place:]
        for k in range(len(patterns)):
            patterns[k] = base * patterns[k] + sent[k]
