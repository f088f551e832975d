"""Random numbers that depend on a seed and an index alone, so that a stream can be cut and restarted anywhere."""

import hashlib

import numpy as np

from nodes.dsp.arrays import Bits
from nodes.dsp.compiled import kernel

_WORD_BITS = 64


def stream_key(seed: int, purpose: str) -> np.uint64:
    """Streams for different purposes are unrelated, even where a user gives them the same seed."""
    return np.uint64(int.from_bytes(hashlib.blake2b(f"{purpose} {seed}".encode(), digest_size=8).digest()))


@kernel
def random_word(key: np.uint64, index: int) -> np.uint64:
    """Output `index` of the SplitMix64 generator. It has no state, so a loop over indices vectorises."""
    word = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def random_fraction(key: np.uint64, index: int) -> float:
    """Uniform between 0 and 1, and never either."""
    return (float(np.int64(random_word(key, index) >> np.uint64(12))) + 0.5) * 2.0**-52


class RandomBits:
    """An endless row of fair bits, from numpy's PCG64: it can jump, never changes, and needs no compiling."""

    def __init__(self, seed: int) -> None:
        self._generator = np.random.PCG64(int(stream_key(seed, "bits")))
        self._next_word = 0

    def between(self, start: int, end: int) -> Bits:
        first, skipped = divmod(start, _WORD_BITS)
        last = -(-end // _WORD_BITS)
        self._generator.advance(first - self._next_word)
        self._next_word = last
        words = self._generator.random_raw(last - first).astype("<u8", copy=False)
        return np.unpackbits(words.view(np.uint8))[skipped : skipped + end - start]


class BiasedBits(RandomBits):
    """The same with any probability of a 1. Each bit takes a word of its own."""

    def __init__(self, seed: int, probability: float) -> None:
        super().__init__(seed)
        self._bound = np.uint64(probability * 2.0**_WORD_BITS)

    def between(self, start: int, end: int) -> Bits:
        self._generator.advance(start - self._next_word)
        self._next_word = end
        return (self._generator.random_raw(end - start) < self._bound).view(np.uint8)
