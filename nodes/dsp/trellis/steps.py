"""Add, compare, select: the ways of extending the survivors over symbols `first` to `last`.

A state is the newest bits of a path, newest lowest. Of S states, state `j` is reached from `j // 2` and from
`j // 2 + S / 2` by the bit `j % 2`; on a tie the first wins. `scores` and `paths` hold S values, then room for S more.
`lanes`, a vector's width, and its `half` must be constants in the caller.
"""

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import part
from nodes.dsp.trellis.lanes import (
    Vector,
    even_lanes,
    first_largest,
    lane,
    lane_numbers,
    load,
    lower_half,
    multiply_add,
    odd_lanes,
    riffled,
    store,
    twice_over,
    upper_half,
    where,
)
from nodes.dsp.trellis.metric import weigh
from nodes.dsp.trellis.survivors import EPOCH, recall

Pair = tuple[Vector, Vector]

LANES = 16
"""States in the widest vector."""
_FROM_ONE = np.array([0.0, 1, 0, 1])


@part
def branch_metrics(table: Floats, one: int, other: int, features: Floats, k: int, lanes: int) -> Pair:
    """The metrics of symbol `k` for two groups of patterns."""
    count = features.shape[1]
    one, other = one * (count + 1) * lanes, other * (count + 1) * lanes
    ones, others = load(table, one, lanes), load(table, other, lanes)
    for f in range(count):
        row, feature = (f + 1) * lanes, lane(load(features, k * count + f, 1), 0)
        ones = multiply_add(load(table, one + row, lanes), feature, ones)
        others = multiply_add(load(table, other + row, lanes), feature, others)
    return ones, others


@part
def best_state(scores: Floats, states: int, lanes: int) -> int:
    """The first with the highest score."""
    best = first_largest(load(scores, 0, lanes))
    for at in range(lanes, states, lanes):
        rival = at + first_largest(load(scores, at, lanes))
        best = rival if scores[rival] > scores[best] else best
    return int(best)


@part
def _rivals(states: Vector) -> Pair:
    """The states that compete for the same successors, each lined up once for a new 0 and once for a new 1."""
    return twice_over(lower_half(states)), twice_over(upper_half(states))


@part
def _butterflies(scores: Pair, paths: Pair, metrics: Pair) -> Pair:
    """From rivals to the scores and paths of their successors, which one riffle puts back in order."""
    low, high = scores[0] + metrics[0], scores[1] + metrics[1]
    better = high > low
    return riffled(where(better, high, low)), riffled(where(better, paths[1], paths[0]))


@part
def _extended(paths: Vector, steps: int) -> Vector:
    """Add the bits that paths took in their last `steps` butterflies: the low bits of the lanes they are now in."""
    return paths << steps | lane_numbers(paths) & (1 << steps) - 1


@part
def all_in_one_vector(
    table: Floats, features: Floats, first: int, last: int, scores: Floats, paths: Array, lanes: int
) -> None:
    """A whole trellis of up to 16 states, which stay in registers."""
    score, path = load(scores, 0, lanes), load(paths, 0, lanes)
    rivals = _rivals(score)  # lined up right after each riffle, so that LLVM makes one shuffle of the two
    span = int(np.log2(lanes))  # a state tells this many bits, so the paths need extending only that often
    for run in range(first, last, span):
        steps, rival_paths = min(span, last - run), _rivals(path)
        for k in range(run, run + steps):
            score, path = _butterflies(rivals, rival_paths, branch_metrics(table, 0, 1, features, k, lanes))
            rivals, rival_paths = _rivals(score), _rivals(path)
        path = _extended(path, steps)
    store(scores, 0, score)
    store(paths, 0, path)


@part
def in_groups(
    table: Floats, features: Floats, first: int, last: int, scores: Floats, paths: Array,
    lanes: int, half: int, feedback: bool,
) -> None:  # fmt: skip
    """More states, `lanes` at a time, to and fro between the halves of `scores` and `paths`.

    With feedback a group is the two branches of one survivor, whose own bits say where in the table they are.
    """
    states, older = len(scores) // 2, len(table) - 1
    old, new, groups = 0, states, states // lanes
    for k in range(first, last):
        for group in range(groups):
            low, high = old + group * half, old + (groups + group) * half
            low_paths, high_paths = load(paths, low, half), load(paths, high, half)
            rows = (lane(low_paths, 0) & older, lane(high_paths, 0) & older) if feedback else (group, groups + group)
            score, path = _butterflies(
                (twice_over(load(scores, low, half)), twice_over(load(scores, high, half))),
                (twice_over(low_paths), twice_over(high_paths)),
                branch_metrics(table, rows[0], rows[1], features, k, lanes),
            )
            store(scores, new + group * lanes, score)
            store(paths, new + group * lanes, _extended(path, 1))
        old, new = new, old
    if old:
        _move_down(scores, paths)


@part
def one_with_feedback(table: Floats, features: Floats, first: int, last: int, paths: Array) -> None:
    """A single path, which needs no score."""
    older, path = len(table) - 1, paths[0]
    for k in range(first, last):
        metrics, _ = branch_metrics(table, path & older, path & older, features, k, 2)
        path = path << 1 | (lane(metrics, 1) > lane(metrics, 0))
    paths[0] = path


@part
def two_with_feedback(table: Floats, features: Floats, first: int, last: int, scores: Floats, paths: Array) -> None:
    """Two survivors. The four metrics are those of states 0 and 1 by a 0, then of the two by a 1.

    A branch's weights depend on its path, so each step would wait for the last one's choice and then for a lookup.
    Instead it looks up the next symbol's metrics for both outcomes while that choice is being made.
    """
    older = len(table) - 1
    score, path = load(scores, 0, 2), load(paths, 0, 2)
    after_zero, after_one = branch_metrics(table, paths[0] >> 1 & older, paths[1] >> 1 & older, features, first, 4)
    metrics = where(load(_FROM_ONE, 0, 4) > 0, after_one, after_zero)
    for k in range(first, last):
        ahead = min(k + 1, last - 1)
        after_zero, after_one = branch_metrics(table, lane(path, 0) & older, lane(path, 1) & older, features, ahead, 4)
        rivals, branches = _rivals(score), (even_lanes(metrics), odd_lanes(metrics))
        metrics = where(twice_over(rivals[1] + branches[1] > rivals[0] + branches[0]), after_one, after_zero)
        score, path = _butterflies(rivals, _rivals(path), branches)
        path = _extended(path, 1)
    store(scores, 0, score)
    store(paths, 0, path)


@part
def any_without_table(
    floor: Floats, taps: Floats, unit: Floats, features: Floats, k: int, now: int,
    scores: Floats, paths: Array, archive: Array, room: Floats,
) -> None:  # fmt: skip
    """One step where the patterns are too many to list: each survivor works out its own weights."""
    count = len(floor)
    own, weights, totals = room[:count], room[count : 2 * count + 1], room[2 * count + 1 :]
    for state in range(len(scores) // 2):
        _add_past_pulses(floor, taps, paths[state], now, archive, own)
        for bit in range(2):
            for f in range(count):
                own[f] += bit * taps[0, f]
            weigh(own, unit, weights)
            metric = weights[0]
            for f in range(count):
                metric += weights[1 + f] * features[k, f]
            totals[2 * state + bit] = scores[state] + metric
    _keep_the_better(totals, scores, paths)


@part
def _add_past_pulses(floor: Floats, taps: Floats, path: int, now: int, archive: Array, moments: Floats) -> None:
    for f in range(len(floor)):
        moments[f] = floor[f]
    for oldest in range(len(taps) - 1, 0, -EPOCH):
        word = recall(path, now, oldest - 1, archive)
        for f in range(len(floor)):
            total = 0.0
            for i in range(min(EPOCH, oldest)):
                total += (word >> (63 - i) & 1) * taps[np.uint64(oldest - i), f]
            moments[f] += total


@part
def _keep_the_better(totals: Floats, scores: Floats, paths: Array) -> None:
    """`totals[2 * state + bit]` is the score of that branch."""
    states = len(scores) // 2
    for state in range(states):
        branch = state + states * (totals[states + state] > totals[state])
        scores[states + state], paths[states + state] = totals[branch], paths[branch >> 1] << 1 | branch & 1
    _move_down(scores, paths)


@part
def _move_down(scores: Floats, paths: Array) -> None:
    states = len(scores) // 2
    for state in range(states):
        scores[state], paths[state] = scores[states + state], paths[states + state]
