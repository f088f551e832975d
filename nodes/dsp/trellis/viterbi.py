"""The Viterbi algorithm on a stream, usable without a node."""

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.models import ChannelModel
from nodes.dsp.trellis import steps
from nodes.dsp.trellis.lanes import LANES, aligned_zeros, best_state, smaller
from nodes.dsp.trellis.streaming import StreamingTrellis
from nodes.dsp.trellis.survivors import Paths, empty_archive
from nodes.dsp.trellis.tracing import Memory, Value, Variable, as_long_as, loop, traced, when

_METHODS = {
    "registers": steps.InRegisters,
    "groups": steps.InGroups,
    "feedback": steps.WithFeedback,
    "one": steps.OneSurvivor,
    "two": steps.TwoSurvivors,
    "untabled": steps.WithoutTable,
}

_MOST_PATTERNS = 1 << 15
"""In a table for feedback. A table makes each step many times faster, but must be built again for each new model."""

_EPOCHS_UNNORMALISED = 4
"""Between subtractions of the best score from all. More lets scores grow and lose precision; fewer costs time."""


class Trellis(StreamingTrellis):
    """Gives each symbol's level number, which with two levels is its bit.

    It keeps a survivor for each value of the last `state_memory - 1` symbols. Where the channel's memory is longer,
    each survivor supplies its own older symbols, which is decision feedback.
    """

    def __init__(self, model: ChannelModel, state_memory: int, depth: int, stride: int, start: int = 0) -> None:
        super().__init__(model, depth, stride, start)
        levels, count = model.alphabet.size, self._metric.count
        states = levels ** ((self._memory if state_memory >= model.memory else state_memory) - 1)
        method, lanes = _choose_method(levels, states, self._memory), min(states, LANES)
        self._patterns = _METHODS[method].patterns(levels, lanes, self._memory)
        shape = steps.Shape(method, levels, lanes, self._patterns.shape[1], count, self._metric.of_counts)
        self._kernel = traced(_viterbi, shape)

        scores, paths = aligned_zeros(2 * states), aligned_zeros(2 * states, dtype=np.int64)
        scores[1:states] = -np.inf if start == 0 else 0
        paths[:states] = np.arange(states)
        archive = empty_archive(states, model.alphabet.bits_per_symbol, max(depth + stride, model.memory))
        self._running = {"scores": scores, "paths": paths, "archive": archive}
        self._scratch = np.empty(count), np.empty(count), np.empty(1 + count), np.empty(states * levels)

    def _empty(self, count: int) -> Array:
        return np.empty(count, np.uint8)

    def _run(self, features: Floats, undecided: int, out: Array) -> int:
        arrays = *self._running.values(), self._metric.table(self._patterns), *self._metric.moments, *self._scratch
        return self._kernel(features, out, self.taken, self.depth, self.stride, undecided, *arrays)


def _choose_method(levels: int, states: int, memory: int) -> str:
    if states * levels == levels**memory:
        return "registers" if levels == 2 and states <= LANES else "groups"
    if levels**memory > _MOST_PATTERNS:
        return "untabled"
    return {1: "one", 2: "two"}.get(states, "feedback")


def _viterbi(
    shape: steps.Shape, features: Memory, out: Memory, start: Value, depth: Value, stride: Value, undecided: Value,
    scores: Memory, words: Memory, archive: Memory, table: Memory, *others: Memory,
) -> Value:  # fmt: skip
    """The kernel behind `StreamingTrellis._run`."""
    states, lanes = scores.size // 2, shape.lanes
    paths = Paths(words, archive, states, shape.levels.bit_length() - 1)
    method = _METHODS[shape.method](shape, steps.Arrays(scores, paths, features, table, others[:4], others[4:], start))
    searched = lanes if lanes < LANES or shape.method == "registers" else states  # a constant, where it can be

    with when(undecided > 0):
        paths.write(words[best_state(scores, 0, searched, lanes)], start, undecided - 1, undecided, out, 0)

    taken, written, due = Variable(0), Variable(0), Variable(stride - start % stride)
    for _ in as_long_as(lambda: taken.value < features.rows):
        epoch_end = taken.value + paths.epoch - (start + taken.value) % paths.epoch
        end = smaller(smaller(epoch_end, due.value), features.rows)
        method.extend(taken.value, end)
        taken.set(end)
        now, best = start + end, best_state(scores, 0, searched, lanes)
        with when(end.equals(due.value)):
            paths.write(words[best], now, depth + stride - 1, stride, out, written.value)
            written.add(stride)
            due.add(stride)
        with when(end.equals(epoch_end) & (archive.rows > 0)):
            paths.add_to_archive(now)
        with when((now % (_EPOCHS_UNNORMALISED * paths.epoch)).equals(0)):
            top = scores[best]
            for at in loop(0, searched, lanes):
                scores[at] = scores.vector(at, lanes) - top
    return written.value
