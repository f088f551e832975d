"""The fixed-lag BCJR algorithm on a stream: for each bit, the log of the odds that it is a 1.

Forwards, a state's alpha is kept as `mass * exp(score)`. The score is Viterbi's, so it cannot underflow however large
the counts; the mass adds in the paths that Viterbi would drop. Each step records the *share* of a state's alpha that
came by each branch, which is P(earlier state | state, samples so far). Backwards, those shares alone are needed:

    P(earlier state | all samples) = sum over its successors of share * P(successor | all samples)
"""

import math
import operator
from functools import reduce
from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array
from nodes.dsp.models import ChannelModel
from nodes.dsp.trellis.lanes import (
    LANES,
    aligned_zeros,
    best_state,
    by_symbol,
    fold,
    in_state_order,
    larger,
    predecessors,
    smaller,
)
from nodes.dsp.trellis.steps import InGroups
from nodes.dsp.trellis.streaming import StreamingTrellis
from nodes.dsp.trellis.tracing import (
    Memory,
    Operand,
    Value,
    Variable,
    constants,
    log,
    loop,
    multiply_add,
    traced,
    unrolled,
    when,
    where,
)
from nodes.dsp.trellis.weights import BranchMetrics

CERTAIN = 500.0
"""The largest log-likelihood ratio given. Much beyond it, the lesser probability would underflow."""

_IMPOSSIBLE = -1e200
"""The score of a state that cannot be. Finite, as two of them are subtracted."""

_UNNORMALISED = 64
"""Symbols between resets of the masses to 1. A mass grows up to Q-fold in each, so many more could overflow."""

_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


class _SmootherShape(NamedTuple):
    levels: int
    lanes: int
    features: int


class Smoother(StreamingTrellis):
    """Gives each bit's log-likelihood ratio, from all samples up to at least `depth` symbols after it.

    With more than two levels a symbol has a row of ratios, one for each bit of its label, the highest first.
    """

    def __init__(self, model: ChannelModel, depth: int, stride: int, start: int = 0) -> None:
        super().__init__(model, depth, stride, start)
        levels = model.alphabet.size
        states = levels ** (self._memory - 1)
        shape = _SmootherShape(levels, min(states, LANES), self._metric.count)
        self._kernel, self._patterns = traced(_bcjr, shape), InGroups.patterns(levels, shape.lanes, self._memory)
        # Each of the first three has a row for even times and one for odd.
        scores, masses, self._posteriors = aligned_zeros(3, 2, states)
        masses[:] = 1
        scores[0, 1:] = _IMPOSSIBLE if start == 0 else 0
        self._running = {"scores": scores, "masses": masses, "shares": aligned_zeros(depth + stride, levels, states)}

    def _empty(self, count: int) -> Array:
        bits = self.model.alphabet.bits_per_symbol
        return np.empty((count, bits) if bits > 1 else count, np.float32)

    def _run(self, features: Array, undecided: int, out: Array) -> int:
        arrays = *self._running.values(), self._posteriors, *self._tables_for(features)
        return self._kernel(features, out, self.taken, self.depth, self.stride, undecided, *arrays)


def _bcjr(
    shape: _SmootherShape, features: Memory, out: Memory, start: Value, depth: Value, stride: Value, undecided: Value,
    scores: Memory, masses: Memory, shares: Memory, posteriors: Memory, *tables: Memory,
) -> Value:  # fmt: skip
    """The kernel behind `StreamingTrellis._run`."""
    metrics = BranchMetrics(features, tables, shape.features, shape.lanes)
    passes, written = _Passes(shape, metrics, scores, masses, shares, posteriors), Variable(0)
    with when(undecided > 0):
        passes.backward(start, 0, undecided, out, 0)
    for k in loop(0, features.rows):
        passes.forward(k, start + k)
        now = start + k + 1
        with when((now % _UNNORMALISED).equals(0)):
            passes.normalise()
        with when((now % stride).equals(0)):
            passes.backward(now, depth, stride, out, written.value)
            written.add(stride)
    return written.value


class _Passes:
    """Inside a kernel. States and their rivals are numbered as in `steps`."""

    def __init__(
        self,
        shape: _SmootherShape,
        metrics: BranchMetrics,
        scores: Memory,
        masses: Memory,
        shares: Memory,
        posteriors: Memory,
    ) -> None:
        self.levels, self.lanes, self.states = shape.levels, shape.lanes, scores.size // 2
        self.scores, self.masses, self.shares, self.posteriors = scores, masses, shares, posteriors
        self.metrics = metrics

    def forward(self, k: Value, now: Value) -> None:
        """Take symbol `now`, which is symbol `k` of the block."""
        levels, lanes, states, order = self.levels, self.lanes, self.states, by_symbol(self.lanes, self.levels)
        old, new, record = now % 2 * states, (now + 1) % 2 * states, now % self.shares.rows * levels * states
        for at in loop(0, states, lanes):
            scores, masses = [], []
            for pattern in (oldest * states + at for oldest in range(levels)):
                source, metrics = old + pattern // levels, self.metrics.of(pattern // lanes, k)
                scores.append(metrics + predecessors(self.scores, source, lanes, levels))
                masses.append(predecessors(self.masses, source, lanes, levels))
            score, masses = _on_one_scale(scores, masses)
            mass = _total(masses)
            self.scores[new + at], self.masses[new + at] = in_state_order(score, order), in_state_order(mass, order)
            for oldest, part in enumerate(masses):
                self.shares[record + oldest * states + at] = part / mass

    def normalise(self) -> None:
        """At an even time."""
        top = self.scores[best_state(self.scores, 0, self.states, self.lanes)]
        for state in loop(0, self.states):
            self.scores[state], self.masses[state] = self.scores[state] - top + log(self.masses[state]), 1.0

    def backward(self, now: Value, depth: Operand, count: Value, out: Memory, written: Operand) -> None:
        """Write the ratios of the `count` symbols before the last `depth`."""
        lanes, newest = self.lanes, now % 2 * self.states
        top = self.scores[best_state(self.scores, newest, self.states, lanes)]
        for at in loop(0, self.states, lanes):
            scale = _exp(self.scores.vector(newest + at, lanes) - top)
            self.posteriors[at] = self.masses.vector(newest + at, lanes) * scale
        row, labels = Variable(now % self.shares.rows), Alphabet.uniform(self.levels).labels
        for age in loop(0, depth + count):
            row.set(where(row.value > 0, row.value, self.shares.rows) - 1)
            of_symbols = self._step_back(age, row.value)
            with when(age >= depth):
                for place, bits in enumerate(labels.T):
                    zero, one = (_total([of_symbols[i] for i in np.flatnonzero(bits == bit)]) for bit in range(2))
                    ratio = log(fold(one, operator.add) / fold(zero, operator.add))
                    symbol = written + depth + count - 1 - age
                    out[symbol * labels.shape[1] + place] = smaller(larger(ratio, -CERTAIN), CERTAIN)

    def _step_back(self, age: Value, row: Value) -> list[Value]:
        """Go to the posteriors one symbol earlier. Gives, for each level, lanes that add up to its probability."""
        levels, states, width = self.levels, self.states, self.lanes // self.levels
        old, new = age % 2 * states, (age + 1) % 2 * states
        totals = [Variable(constants([0.0] * width)) for _ in range(levels)]
        for at in loop(0, states, self.lanes):
            posteriors = self.posteriors.vector(old + at, self.lanes)
            by_newest = [posteriors[symbol::levels] for symbol in range(levels)]
            for total, posterior in zip(totals, by_newest, strict=True):
                total.add(posterior)
            for oldest in unrolled(0, levels):
                first = (row * levels + oldest) * states + at
                shares = [self.shares.vector(first + symbol * width, width) for symbol in range(levels)]
                earlier = by_newest[-1] * shares[-1]
                for posterior, share in zip(by_newest[:-1], shares, strict=False):
                    earlier = multiply_add(posterior, share, earlier)
                self.posteriors[new + (oldest * states + at) // levels] = earlier
        return [total.value for total in totals]


def _on_one_scale(scores: list[Value], masses: list[Value]) -> tuple[Value, list[Value]]:
    """The highest score, and the masses that leave each `mass * exp(score)` as it was when all have that score."""
    if len(scores) == 1:
        return scores[0], masses
    half = len(scores) // 2
    (first, of_first), (second, of_second) = (
        _on_one_scale(scores[part], masses[part]) for part in (slice(half), slice(half, None))
    )
    better = second > first
    score = where(better, second, first)
    lesser = _exp(where(better, first, second) - score)
    scales = [where(better, lesser, 1.0)] * half + [where(better, 1.0, lesser)] * half
    return score, [mass * scale for mass, scale in zip(of_first + of_second, scales, strict=True)]


def _total(values: list[Value]) -> Value:
    return reduce(operator.add, values)


def _exp(x: Value) -> Value:
    """To ten digits for x <= 0, and never less than exp(-700): Taylor's series at x / 1024, squared ten times."""
    x = larger(x, -700.0) * (1 / 1024)
    y = multiply_add(x, _TAYLOR[0], _TAYLOR[1])
    for coefficient in _TAYLOR[2:]:
        y = multiply_add(y, x, coefficient)
    for _ in range(10):
        y = y * y
    return y
