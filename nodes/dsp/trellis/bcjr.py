"""The fixed-lag BCJR algorithm: for each bit, the log of the odds that it is a 1.

Forwards, the likelihood of a state is `mass * exp(score)`. The score is Viterbi's, so it cannot underflow however
large the counts; the mass adds in the paths that Viterbi would drop. Each step records what share of a state came by
each of its two branches. Backwards, those shares alone carry the newest states' probabilities to the older ones.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import part, variant
from nodes.dsp.models import ChannelModel
from nodes.dsp.trellis.decoder import Decoder
from nodes.dsp.trellis.lanes import (
    Vector,
    aligned_zeros,
    even_lanes,
    filled,
    load,
    multiply_add,
    odd_lanes,
    riffled,
    store,
    sum_of_lanes,
    twice_over,
    where,
)
from nodes.dsp.trellis.steps import LANES, best_state, branch_metrics

CERTAIN = 500.0
"""The largest log-likelihood ratio given. Much beyond it, the lesser probability would underflow."""

_IMPOSSIBLE = -1e200
"""The score of a state that cannot be. Finite, as two of them are subtracted."""

_RENORMALISE = 64
"""Symbols. A mass at most doubles in each."""

_TAYLOR = tuple(1 / math.factorial(power) for power in range(12, -1, -1))


class Smoother(Decoder):
    """Gives each bit's log-likelihood ratio, from all samples up to at least `depth` symbols after it."""

    gives = np.float32

    def __init__(self, model: ChannelModel, depth: int, stride: int, start: int = 0) -> None:
        super().__init__(model, depth, stride, start)
        states = 1 << (self._memory - 1)
        self._lanes = min(states, LANES)
        self._run = _kernel(self._lanes, self._metric.count)
        # Each of the first three has a row for even times and one for odd.
        scores, masses, self._chances = aligned_zeros(3, 2, states)
        masses[:] = 1
        scores[0, 1:] = _IMPOSSIBLE if start == 0 else 0
        self._running = {"scores": scores, "masses": masses, "shares": aligned_zeros(depth + stride, 2, states)}

    def _step(self, features: Floats, out: Array) -> int:
        return self._call(features, 0, out)

    def _conclude(self, count: int, out: Array) -> None:
        self._call(np.empty((0, self._metric.count)), count, out)

    def _call(self, features: Floats, rest: int, out: Array) -> int:
        table, arrays = self._metric.table(self._memory, self._lanes), self._running.values()
        return self._run(features, table, *arrays, self._chances, self.taken, self.depth, self.stride, rest, out)


@part
def _exp(x: Vector) -> Vector:
    """To ten digits for x <= 0, and never less than exp(-700): Taylor's series at x / 1024, squared ten times."""
    x = where(x > -700.0, x, filled(x, -700.0)) * (1 / 1024)
    y = filled(x, 0.0)
    for coefficient in _TAYLOR:
        y = multiply_add(y, x, filled(x, coefficient))
    for _ in range(10):
        y = y * y
    return y


@part
def _forward(
    table: Floats, features: Floats, k: int, now: int, scores: Floats, masses: Floats, shares: Floats,
    lanes: int, half: int,
) -> None:  # fmt: skip
    """Take symbol `now`, which is row `k` of `features`."""
    states, groups = scores.shape[1], len(table) // 2
    old, new, record = now % 2 * states, (now + 1) % 2 * states, now % len(shares) * 2 * states
    for group in range(groups):
        from_low, from_high, to = old + group * half, old + (groups + group) * half, group * lanes
        low, high = branch_metrics(table, group, groups + group, features, k, lanes)
        low, high = low + twice_over(load(scores, from_low, half)), high + twice_over(load(scores, from_high, half))
        better = high > low
        score, one = where(better, high, low), filled(low, 1.0)
        lesser = _exp(where(better, low, high) - score)
        low = twice_over(load(masses, from_low, half)) * where(better, lesser, one)
        high = twice_over(load(masses, from_high, half)) * where(better, one, lesser)
        mass = low + high
        store(scores, new + to, riffled(score))
        store(masses, new + to, riffled(mass))
        store(shares, record + to, low / mass)
        store(shares, record + states + to, high / mass)


@part
def _renormalise(scores: Floats, masses: Floats, lanes: int) -> None:
    top = scores[best_state(scores, len(scores), lanes)]
    for state in range(len(scores)):
        scores[state], masses[state] = scores[state] - top + np.log(masses[state]), 1.0


@part
def _backward(
    now: int, depth: int, count: int, scores: Floats, masses: Floats, shares: Floats, chances: Floats, out: Array,
    lanes: int, half: int,
) -> None:  # fmt: skip
    """Write the ratios of the `count` symbols before the last `depth`."""
    states = len(scores)
    top = scores[best_state(scores, states, lanes)]
    for at in range(0, states, lanes):
        store(chances, at, load(masses, at, lanes) * _exp(load(scores, at, lanes) - top))
    row = now % len(shares)
    for age in range(depth + count):
        row = (row or len(shares)) - 1
        old, new = age % 2 * states, (age + 1) % 2 * states
        zeros = ones = filled(load(chances, 0, half), 0.0)
        for at in range(0, states, lanes):
            chance = load(chances, old + at, lanes)
            zero, one = even_lanes(chance), odd_lanes(chance)
            zeros, ones = zeros + zero, ones + one
            for side in range(2):
                share = (2 * row + side) * states + at
                earlier = multiply_add(zero, load(shares, share, half), one * load(shares, share + half, half))
                store(chances, new + (side * states + at) // 2, earlier)
        if age >= depth:
            ratio = np.log(sum_of_lanes(ones) / sum_of_lanes(zeros))
            out[depth + count - 1 - age] = min(max(ratio, -CERTAIN), CERTAIN)


@cache
def _kernel(lanes: int, count: int) -> Callable[..., int]:
    half = lanes // 2

    def smooth(
        features: Floats, table: Floats, scores: Floats, masses: Floats, shares: Floats, chances: Floats,
        start: int, depth: int, stride: int, rest: int, out: Array,
    ) -> int:  # fmt: skip
        """Take `features`; or with none, give the `rest` that are still held back."""
        assert features.shape[1] == count  # so that LLVM unrolls the loops over features
        if rest:
            _backward(start, 0, rest, scores[start % 2], masses[start % 2], shares, chances, out, lanes, half)
        written = 0
        for k in range(len(features)):
            _forward(table, features, k, start + k, scores, masses, shares, lanes, half)
            now = start + k + 1
            if now % _RENORMALISE == 0:
                _renormalise(scores[0], masses[0], lanes)
            if now % stride == 0:
                due = out[written:]
                _backward(now, depth, stride, scores[now % 2], masses[now % 2], shares, chances, due, lanes, half)
                written += stride
        return written

    return variant(smooth, lanes, count)
