"""The Viterbi algorithm on a stream, usable without a node."""

import operator
from functools import partial

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.models import ChannelModel
from nodes.dsp.trellis import steps
from nodes.dsp.trellis.lanes import LANES, aligned_zeros, best_state, fold, smaller
from nodes.dsp.trellis.streaming import StreamingTrellis
from nodes.dsp.trellis.survivors import Paths, empty_archive
from nodes.dsp.trellis.tracing import Memory, Value, Variable, as_long_as, loop, traced, when
from nodes.errors import InputError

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
        if state_memory < 1:
            raise InputError("a trellis needs a state memory of 1 or more")
        levels, count = model.alphabet.size, self._metric.count
        states = levels ** ((self._memory if state_memory >= model.memory else int(state_memory)) - 1)
        method, lanes = _choose_method(levels, states, self._memory), min(states, LANES)
        self._patterns = _METHODS[method].patterns(levels, lanes, self._memory)

        scores, paths = aligned_zeros(2 * states), aligned_zeros(2 * states, dtype=np.int64)
        scores[1:states] = -np.inf if start == 0 else 0
        paths[:states] = np.arange(states)
        archive = empty_archive(states, model.alphabet.bits_per_symbol, max(depth + stride, model.memory))
        self._running = {"scores": scores, "paths": paths, "archive": archive}
        self._scratch = np.empty(count), np.empty(count), np.empty(1 + count), np.empty(states * levels)

        few, group = states if states <= LANES else 0, self._patterns.shape[1]
        shape = steps.Shape(method, levels, few, group, count, self._metric.of_counts, len(archive) > 0)
        self._kernel = traced(_viterbi, shape)

    def _empty(self, count: int) -> Array:
        return np.empty(count, np.uint8)

    def _run(self, features: Array, undecided: int, out: Array) -> int:
        arrays = *self._running.values(), *self._tables_for(features), *self._metric.moments, *self._scratch
        return self._kernel(features, out, self.taken, self.depth, self.stride, undecided, *arrays)


def _choose_method(levels: int, states: int, memory: int) -> str:
    if states * levels == levels**memory:
        return "registers" if levels == 2 and states <= LANES else "groups"
    if levels**memory > _MOST_PATTERNS:
        return "untabled"
    return {1: "one", 2: "two"}.get(states, "feedback")


def _viterbi(
    shape: steps.Shape, features: Memory, out: Memory, start: Value, depth: Value, stride: Value, undecided: Value,
    scores: Memory, words: Memory, archive: Memory, *others: Memory,
) -> Value:  # fmt: skip
    """The kernel behind `StreamingTrellis._run`."""
    states, lanes = shape.states or scores.size // 2, shape.states or LANES
    paths = Paths(words, archive if shape.archived else None, states, shape.levels.bit_length() - 1)
    tables, moments, scratch = others[:3], others[3:7], others[7:]
    method = _METHODS[shape.method](shape, steps.Arrays(scores, paths, features, tables, moments, scratch, start))

    with when(undecided > 0):
        paths.write(words[best_state(scores, 0, states, lanes)], start, undecided - 1, undecided, out, 0)

    # `taken`, `due` and the ends count symbols from the start of the block.
    taken, due, written = Variable(0), Variable(stride - start % stride), Variable(0)
    unnormalised = _EPOCHS_UNNORMALISED * paths.epoch
    period = paths.epoch if shape.archived else unnormalised
    for period_end in loop(period - start % period, features.rows + period, period):
        end = smaller(period_end, features.rows)
        for _ in as_long_as(partial(taken.is_below, end)):
            stop = smaller(due.value, end)
            method.extend(taken.value, stop)
            taken.set(stop)
            with when(stop.equals(due.value)):
                word = _deciding_path(shape, scores, paths, depth)
                paths.write(word, start + stop, depth + stride - 1, stride, out, written.value)
                written.add(stride)
                due.add(stride)
        with when(end.equals(period_end)):
            paths.add_to_archive(start + end)
            with when(((start + end) % unnormalised).equals(0)):
                top = scores[best_state(scores, 0, states, lanes)]
                for at in loop(0, states, lanes):
                    scores[at] = scores.vector(at, lanes) - top
    return written.value


def _deciding_path(shape: steps.Shape, scores: Memory, paths: Paths, depth: Value) -> Value:
    """The best path, or one that equals it in all but the last `depth` symbols."""
    lanes = shape.states or LANES
    if shape.archived or shape.states <= 2:
        return paths.words[best_state(scores, 0, paths.states, lanes)]
    # Nearly always the survivors have merged by then, and seeing that is quicker than finding the best.
    word = Variable(paths.words[0])
    differing = fold(paths.words.vector(0, lanes) ^ word.value, operator.or_)
    with when((differing >> depth * paths.bits).differs_from(0)):
        word.set(paths.words[best_state(scores, 0, lanes, lanes)])
    return word.value
