"""The bits of the surviving paths.

A path is a 64-bit word with its newest bit lowest, so extending it is a shift and deciding needs no traceback. Its
low bits are its state. For longer delays and memories, all paths are archived once an epoch: a word tells which state
its path was in at the last epoch's end, and that state's archived word goes on from there.
"""

import numpy as np

from nodes.dsp.arrays import Array, Bits
from nodes.dsp.compiled import part, variant
from nodes.dsp.trellis.lanes import load, store

WORD = 64
EPOCH = 32
"""Symbols. A word must span an epoch and a state."""

_BITS_OF_BYTES = np.unpackbits(np.arange(256, dtype=np.uint8))


def empty_archive(states: int, reach: int) -> Array:
    """Room to recall the last `reach` bits. It has no rows where a word is enough."""
    return np.zeros((0 if reach <= WORD else reach // EPOCH + 1, states), np.int64)


@part
def file_away(paths: Array, now: int, archive: Array) -> None:
    row = now // EPOCH % len(archive)
    for state in range(archive.shape[1]):
        archive[row, state] = paths[state]


@part
def recall(path: int, now: int, age: int, archive: Array) -> int:
    """A path's bit of `age` symbols ago in the top place, then the newer ones: all of them, or at least 32."""
    while age >= WORD:
        back = (now - 1) % EPOCH + 1
        now, age = now - back, age - back
        path = archive[now // EPOCH % len(archive), (path >> back) & (archive.shape[1] - 1)]
    return path << (WORD - 1 - age)


@part
def spell(path: int, now: int, age: int, count: int, archive: Array, bits: Bits, at: int) -> None:
    """Write `count` bits of a path, from that of `age` symbols ago. Whole eights are faster, so `bits` needs slack."""
    for done in range(0, count, 8):
        byte = recall(path, now, age - done, archive) >> (WORD - 8) & 255
        store(bits, at + done, load(_BITS_OF_BYTES, 8 * byte, 8))


@variant
def last_bits(path: int, now: int, count: int, archive: Array, bits: Bits) -> None:
    spell(path, now, count - 1, count, archive, bits, 0)
