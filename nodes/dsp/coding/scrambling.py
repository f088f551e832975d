"""The interleaver, which scatters a burst of errors, and the whitening sequence, which breaks up runs."""

from functools import cache

import numpy as np

from nodes.dsp.arrays import Array, Bits

_GOLDEN_STEP = 2654435769
"""2^32 divided by the golden ratio."""


def interleaver(length: int) -> Array:
    """`order[j]` is the coded bit that is sent in place `j`: the numbers i, sorted by (2654435769 i) mod 2^32.

    This is the golden-section interleaver. It suits any length, and the symbols of any burst fall almost evenly over
    the codeword.
    """
    return np.argsort(np.arange(length, dtype=np.int64) * _GOLDEN_STEP % (1 << 32))


def whitening(length: int) -> Bits:
    """The sequence PN9: nine ones, and then w[k] = w[k - 4] xor w[k - 9]."""
    return np.resize(_pn9_period(), length)


@cache
def _pn9_period() -> Bits:
    bits = [1] * 9
    while len(bits) < 511:
        bits.append(bits[-4] ^ bits[-9])
    return np.array(bits, np.uint8)
