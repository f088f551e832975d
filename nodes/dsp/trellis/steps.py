"""Add, compare, select: the ways in which a kernel extends the survivors.

A state is the newest symbols of a path, as digits in base Q with the newest lowest. Of S states, state `j` is reached
by the symbol `j % Q` from Q *rivals*: the states `(r S + j) // Q`, which differ only in their oldest symbol `r`. On a
tie the first rival wins. `scores` and `paths.words` hold S values, and then room for S more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.trellis.lanes import by_symbol, first_largest, in_place_orders, in_state_order, predecessors, smaller
from nodes.dsp.trellis.survivors import Paths
from nodes.dsp.trellis.tracing import Memory, Operand, Value, Variable, constants, loop, unrolled, when, where
from nodes.dsp.trellis.weights import BranchMetrics, write_weights


class Shape(NamedTuple):
    """What is fixed when a kernel is compiled."""

    method: str
    levels: int
    states: int
    """Their number if they fit one vector. All larger numbers share a kernel, and this is 0."""
    group: int
    """Branches in a group of the table."""
    features: int
    of_counts: bool
    archived: bool
    """Paths are needed further back than a word reaches."""


class Arrays(NamedTuple):
    """What a kernel works on."""

    scores: Memory
    paths: Paths
    features: Memory
    tables: tuple[Memory, ...]
    """The fields of `Tables`."""
    moments: tuple[Memory, ...]
    """The fields of `Moments`."""
    scratch: tuple[Memory, ...]
    """Room for a survivor's moments, for one branch's moments and weights, and for the scores of all branches."""
    start: Value
    """The absolute index of the block's first symbol."""


class Survivors(NamedTuple):
    scores: Value
    paths: Value


def _select(first: Survivors, second: Survivors) -> Survivors:
    better = second.scores > first.scores
    return Survivors(where(better, second.scores, first.scores), where(better, second.paths, first.paths))


def _best_rivals(levels: int, rival: Callable[[Operand], Survivors]) -> Survivors:
    scores, paths = map(Variable, rival(0))
    for oldest in unrolled(1, levels):
        best = _select(Survivors(scores.value, paths.value), rival(oldest))
        scores.set(best.scores)
        paths.set(best.paths)
    return Survivors(scores.value, paths.value)


class Method:
    """Writes the code for one way of stepping."""

    def __init__(self, shape: Shape, arrays: Arrays) -> None:
        self.shape, self.arrays = shape, arrays
        self.scores, self.paths, self.states = arrays.scores, arrays.paths.words, arrays.paths.states
        self.metrics = BranchMetrics(arrays.features, arrays.tables, shape.features, shape.group)

    @staticmethod
    def patterns(levels: int, lanes: int, memory: int) -> Array:
        """The branches of the table that it needs, as `[group, lane]`."""
        raise NotImplementedError

    def extend(self, first: Value, end: Value) -> None:
        """Take these symbols of the block."""
        raise NotImplementedError

    def _move_down(self) -> None:
        for state in loop(0, self.states):
            self.scores[state], self.paths[state] = self.scores[self.states + state], self.paths[self.states + state]


class InRegisters(Method):
    """A whole trellis of two levels and up to 16 states, which stay in registers.

    Keeping the states in order would take a shuffle of every register at every step. Instead they move through a cycle
    of orders (see `in_place_orders`), and are sorted once at its end.
    """

    @staticmethod
    def patterns(levels: int, lanes: int, memory: int) -> Array:
        return np.array([np.add(order, oldest * lanes) for order in in_place_orders(lanes)[1:] for oldest in range(2)])

    def extend(self, first: Value, end: Value) -> None:
        states, orders = self.shape.states, in_place_orders(self.shape.states)
        scores, paths = Variable(self.scores.vector(0, states)), Variable(self.paths.vector(0, states))
        cycle = len(orders) - 1
        whole_cycles_end = end - (end - first) % cycle
        for begin, stop, steps in (first, whole_cycles_end, cycle), (whole_cycles_end, end, 1):
            for k in loop(begin, stop, steps):
                survivors = Survivors(scores.value, paths.value)
                for step in range(steps):
                    survivors = self._step(survivors, orders, step, k + step)
                new_bits = constants(state % (1 << steps) for state in range(states))  # a state tells its newest bits
                scores.set(in_state_order(survivors.scores, orders[steps]))
                paths.set(in_state_order(survivors.paths, orders[steps]) << steps | new_bits)
                # With no store in the loop, LLVM would copy the whole table to the stack before it.
                self.scores[0], self.paths[0] = scores.value, paths.value

    def _step(self, old: Survivors, orders: list[list[int]], step: int, k: Value) -> Survivors:
        rivals = []
        for oldest in range(2):
            lanes = [orders[step].index((oldest * self.shape.states + state) // 2) for state in orders[step + 1]]
            rivals.append(Survivors(old.scores[lanes] + self.metrics.of(2 * step + oldest, k), old.paths[lanes]))
        return _select(*rivals)


class InGroups(Method):
    """A whole trellis of any size, a vector of states at a time, to and fro between the halves of the arrays."""

    @staticmethod
    def patterns(levels: int, lanes: int, memory: int) -> Array:
        return np.ascontiguousarray(np.arange(levels**memory).reshape(-1, lanes)[:, by_symbol(lanes, levels)])

    def extend(self, first: Value, end: Value) -> None:
        levels, lanes, order = self.shape.levels, self.shape.group, by_symbol(self.shape.group, self.shape.levels)
        old = Variable(0)
        for k in loop(first, end):
            new = self.states - old.value
            for at in loop(0, self.states, lanes):

                def rival(oldest: Operand, k: Value = k, at: Value = at) -> Survivors:
                    pattern = oldest * self.states + at
                    source = old.value + pattern // levels
                    scores, paths = (predecessors(part, source, lanes, levels) for part in (self.scores, self.paths))
                    return Survivors(scores + self.metrics.of(self._group(pattern, source), k), paths)

                best = _best_rivals(levels, rival)
                extended = best.paths << self.arrays.paths.bits | constants(state % levels for state in order)
                self.scores[new + at] = in_state_order(best.scores, order)
                self.paths[new + at] = in_state_order(extended, order)
            old.set(new)
        with when(old.value > 0):
            self._move_down()

    def _group(self, pattern: Value, source: Value) -> Value:
        """Where in the table the branches from the states at `source` are."""
        return pattern // self.shape.group


class WithFeedback(InGroups):
    """Fewer states than the channel has. A group is one survivor's branches: its path tells their older symbols."""

    @staticmethod
    def patterns(levels: int, lanes: int, memory: int) -> Array:
        return np.arange(levels**memory).reshape(-1, levels)

    def _group(self, pattern: Value, source: Value) -> Value:
        return self.paths[source] & self.metrics.groups - 1


class OneSurvivor(WithFeedback):
    """Plain decision feedback: a single path, which needs no score."""

    def extend(self, first: Value, end: Value) -> None:
        path = Variable(self.paths[0])
        for k in loop(first, end):
            symbol = first_largest(self.metrics.of(path.value & self.metrics.groups - 1, k))
            path.set(path.value << self.arrays.paths.bits | symbol)
        self.paths[0] = path.value


class TwoSurvivors(WithFeedback):
    """Two levels and two survivors: the paper's dfsd.

    A branch's weights depend on its path, so each step would wait for the last one's choice and then for a lookup.
    Instead it looks up the next symbol's metrics for all four branches while the choice among them is being made.
    """

    def extend(self, first: Value, end: Value) -> None:
        older = self.metrics.groups - 1
        scores, paths = Variable(self.scores.vector(0, 2)), [Variable(self.paths[state]) for state in range(2)]
        metrics = [Variable(self.metrics.of(path.value & older, first)) for path in paths]
        for k in loop(first, end):
            low, high = (scores.value[state] + metrics[state].value for state in range(2))
            better, ahead = high > low, smaller(k + 1, end - 1)
            scores.set(where(better, high, low))
            shifted = [path.value << 1 for path in paths]
            for bit in range(2):
                after_low, after_high = (self.metrics.of((path & older) + bit, ahead) for path in shifted)
                metrics[bit].set(where(better[[bit, bit]], after_high, after_low))
                paths[bit].set(where(better[bit], shifted[1], shifted[0]) | bit)
        self.scores[0], self.paths[0], self.paths[1] = scores.value, paths[0].value, paths[1].value


class WithoutTable(Method):
    """Feedback where the patterns are too many to list: each survivor works out its own weights."""

    @staticmethod
    def patterns(levels: int, lanes: int, memory: int) -> Array:
        return np.zeros((0, 1), np.int64)

    def extend(self, first: Value, end: Value) -> None:
        levels, bits, totals = self.shape.levels, self.arrays.paths.bits, self.arrays.scratch[-1]
        for k in loop(first, end):
            for state in loop(0, self.states):
                self._add_past_pulses(self.paths[state], self.arrays.start + k)
                for symbol in loop(0, levels):
                    totals[state * levels + symbol] = self.scores[state] + self._metric(symbol, k)
            for state in loop(0, self.states):
                best = Variable(state)
                for oldest in loop(1, levels):
                    branch = oldest * self.states + state
                    best.set(where(totals[branch] > totals[best.value], branch, best.value))
                self.scores[self.states + state] = totals[best.value]
                self.paths[self.states + state] = self.paths[best.value // levels] << bits | best.value % levels
            self._move_down()

    def _add_past_pulses(self, word: Value, now: Value) -> None:
        (floor, responses, *_), past, paths = self.arrays.moments, self.arrays.scratch[0], self.arrays.paths
        for f in loop(0, floor.size):
            past[f] = floor[f]
        for done in loop(1, responses.rows, paths.epoch):
            oldest = responses.rows - done
            recalled = paths.recall(word, now, oldest - 1)
            for f in loop(0, floor.size):
                total = Variable(0.0)
                for place in loop(0, where(oldest < paths.epoch, oldest, paths.epoch)):
                    row = (oldest - place) * self.shape.levels + paths.symbol(recalled, place)
                    total.add(responses[row * floor.size + f])
                past[f] += total.value

    def _metric(self, symbol: Value, k: Value) -> Value:
        floor, responses, typical, log_priors = self.arrays.moments
        past, moments, weights, _ = self.arrays.scratch
        for f in loop(0, floor.size):
            moments[f] = past[f] + responses[symbol * floor.size + f]
        write_weights(self.shape.of_counts, moments, typical, weights)
        metric = Variable(weights[0] + log_priors[symbol])
        for f in loop(0, floor.size):
            metric.add(weights[1 + f] * self.arrays.features[k * floor.size + f])
        return metric.value
