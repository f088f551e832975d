"""The symbols of the surviving paths, kept by register exchange.

A path is a 64-bit word with its newest symbol lowest, so extending it is a shift and deciding needs no traceback. Its
low bits are its state. For longer delays and memories, all paths are archived once an epoch: a word tells which state
its path was in at the last epoch's end, and that state's archived word goes on from there.
"""

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.trellis.tracing import Memory, Operand, Value, Variable, as_long_as, constants, loop

_WORD_BITS = 64

_EPOCH_BITS = 32
"""A word must span an epoch and a state."""

WRITTEN_AT_ONCE = 8
"""Symbols. They may not exceed an epoch, and an array of decisions needs this much room past its end."""


def empty_archive(states: int, bits: int, reach: int) -> Array:
    """Room to recall the last `reach` symbols of `bits` bits each. It has no rows where a word is enough."""
    return np.zeros((0 if reach <= _WORD_BITS // bits else reach // (_EPOCH_BITS // bits) + 1, states), np.int64)


class Paths:
    """Inside a kernel: the paths of `states` survivors, whose symbols have `bits` bits each."""

    def __init__(self, words: Memory, archive: Memory | None, states: Operand, bits: int) -> None:
        self.words, self.archive, self.states, self.bits = words, archive, states, bits
        self.epoch = _EPOCH_BITS // bits
        """Symbols."""

    def add_to_archive(self, now: Value) -> None:
        if self.archive:
            row = now // self.epoch % self.archive.rows
            for state in loop(0, self.states):
                self.archive[row * self.states + state] = self.words[state]

    def recall(self, word: Value, now: Value, age: Value) -> Value:
        """A path's symbol of `age` steps ago in the top bits, then all newer ones or at least an epoch of them."""
        path, left = Variable(word), Variable(age)
        if self.archive:
            time = Variable(now + self.archive.rows * self.epoch)  # a whole turn of the archive on, so never negative
            for _ in as_long_as(lambda: left.value >= _WORD_BITS // self.bits):
                back = (time.value - 1) % self.epoch + 1
                time.set(time.value - back)
                left.set(left.value - back)
                row = time.value // self.epoch % self.archive.rows
                path.set(self.archive[row * self.states + (path.value >> back * self.bits & self.states - 1)])
        return path.value << _WORD_BITS - (left.value + 1) * self.bits

    def symbol(self, recalled: Value, place: Operand) -> Value:
        """Symbol number `place` of those that `recall` gave."""
        return recalled >> _WORD_BITS - (place + 1) * self.bits & (1 << self.bits) - 1

    def write(self, word: Value, now: Value, age: Value, count: Value, out: Memory, at: Operand) -> None:
        """Write `count` symbols of a path to `out`, beginning with that of `age` steps ago."""
        for done in loop(0, count, WRITTEN_AT_ONCE):
            out[at + done] = self.symbol(self.recall(word, now, age - done), constants(range(WRITTEN_AT_ONCE)))
