"""The Viterbi algorithm on a stream, usable without a node."""

from collections.abc import Callable
from functools import cache

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.compiled import part, variant
from nodes.dsp.models import ChannelModel
from nodes.dsp.trellis import steps
from nodes.dsp.trellis.decoder import Decoder
from nodes.dsp.trellis.lanes import aligned_zeros, load, store
from nodes.dsp.trellis.survivors import EPOCH, empty_archive, file_away, last_bits, spell

_ONE_VECTOR, _GROUPS, _ONE_SURVIVOR, _TWO_SURVIVORS, _MORE_SURVIVORS, _NO_TABLE = range(6)

_LONGEST_TABLE = 14
"""Bits in a pattern, with feedback. Beyond this a table outgrows the cache, and takes too long to retune."""

_RENORMALISE = 4 * EPOCH
"""Symbols between subtractions of the best score from all. It keeps them small, and wipes out old rounding errors."""

_UNUSED = np.empty((0, 0, 0))


class Trellis(Decoder):
    """Gives bits. Keeps a survivor for each value of the last `state_memory - 1`; each supplies its own older ones."""

    gives = np.uint8

    def __init__(self, model: ChannelModel, state_memory: int, depth: int, stride: int, start: int = 0) -> None:
        super().__init__(model, depth, stride, start)
        self._states = states = 2 ** ((self._memory if state_memory >= model.memory else state_memory) - 1)
        method, self._group = _choose_method(states, self._memory)
        self._run = _kernel(method, min(states, steps.LANES), self._metric.count)
        self._scores, self._paths = aligned_zeros(2 * states), aligned_zeros(2 * states, dtype=np.int64)
        self._scores[1:states] = -np.inf if start == 0 else 0
        self._paths[:states] = np.arange(states)
        self._archive = empty_archive(states, max(depth + stride, model.memory))
        self._running = {"scores": self._scores, "paths": self._paths, "archive": self._archive}
        # Working space for the method that has no table.
        self._room = np.empty(2 * (states + self._metric.count) + 1)

    def _step(self, features: Floats, out: Array) -> int:
        table = self._metric.table(self._memory, self._group) if self._group else _UNUSED
        survivors = self._scores, self._paths, self._archive, self._room
        return self._run(features, table, *self._metric.moments, *survivors, self.taken, self.depth, self.stride, out)

    def _conclude(self, count: int, out: Array) -> None:
        last_bits(self._paths[self._scores[: self._states].argmax()], self.taken, count, self._archive, out)


def _choose_method(states: int, memory: int) -> tuple[int, int]:
    """The way to step, and the patterns in a group of its table."""
    if 2 * states == 1 << memory:
        return (_ONE_VECTOR, states) if states <= steps.LANES else (_GROUPS, steps.LANES)
    if memory > _LONGEST_TABLE:
        return _NO_TABLE, 0
    return {1: (_ONE_SURVIVOR, 2), 2: (_TWO_SURVIVORS, 4)}.get(states, (_MORE_SURVIVORS, 2))


@part
def _renormalise(scores: Floats, top: float, lanes: int) -> None:
    for at in range(0, len(scores) // 2, lanes):
        store(scores, at, load(scores, at, lanes) - top)


@cache
def _kernel(method: int, lanes: int, count: int) -> Callable[..., int]:
    """The loop for one method, vector width and count of features. As constants, they leave only that to compile."""
    half, one_vector = lanes // 2, method == _ONE_VECTOR or lanes < steps.LANES

    def run(
        features: Floats, table: Floats, floor: Floats, taps: Floats, unit: Floats,
        scores: Floats, paths: Array, archive: Array, room: Floats, start: int, depth: int, stride: int, bits: Bits,
    ) -> int:  # fmt: skip
        assert features.shape[1] == count  # so that LLVM unrolls the loops over features
        k, written, until_due = 0, 0, stride - start % stride
        while k < len(features):
            last = k + min(len(features) - k, until_due, EPOCH - (start + k) % EPOCH)
            if method == _ONE_VECTOR:
                steps.all_in_one_vector(table, features, k, last, scores, paths, lanes)
            elif method == _GROUPS:
                steps.in_groups(table, features, k, last, scores, paths, lanes, half, False)
            elif method == _ONE_SURVIVOR:
                steps.one_with_feedback(table, features, k, last, paths)
            elif method == _TWO_SURVIVORS:
                steps.two_with_feedback(table, features, k, last, scores, paths)
            elif method == _MORE_SURVIVORS:
                steps.in_groups(table, features, k, last, scores, paths, 2, 1, True)
            else:
                for j in range(k, last):
                    steps.any_without_table(floor, taps, unit, features, j, start + j, scores, paths, archive, room)
            k, until_due = last, until_due - (last - k)
            best = steps.best_state(scores, lanes if one_vector else len(scores) // 2, lanes)
            if not until_due:
                spell(paths[np.uint64(best)], start + k, depth + stride - 1, stride, archive, bits, written)
                written, until_due = written + stride, stride
            if len(archive) and (start + k) % EPOCH == 0:
                file_away(paths, start + k, archive)
            if (start + k) % _RENORMALISE == 0:
                _renormalise(scores, scores[best], lanes)
        return written

    return variant(run, method, lanes, count)
