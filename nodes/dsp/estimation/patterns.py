"""Patterns of the last L bits, and how likely each is at each symbol. Bit `l` of a pattern was sent `l` symbols ago."""

from functools import cache

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats


@cache
def regressors(memory: int) -> Floats:
    """A row for each pattern: a 1, and then its bits."""
    bits = np.arange(1 << memory)[:, None] >> np.arange(memory) & 1
    return np.column_stack((np.ones(len(bits)), bits))


def patterns_of(bits: Bits, memory: int) -> Array:
    """The pattern at each bit that has `memory - 1` others before it."""
    return np.convolve(bits, 1 << np.arange(memory), "valid").astype(np.intp)


def certain(bits: Bits, memory: int) -> Floats:
    """The chances of the patterns, 0 or 1, where the bits are known."""
    return np.asarray(patterns_of(bits, memory)[:, None] == np.arange(1 << memory), float)
