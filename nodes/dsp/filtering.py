"""The equalizers' kernels: a forward filter, a feedback loop, and the rounding of soft values for the wire.

All arithmetic is float64, in a fixed order and with no fused or reordered operations. The loops that matter run
across symbols, so vector lanes and their scalar remainders give the same bits, and block cuts cannot show.
"""

import numpy as np
from numpy.typing import NDArray

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.compiled import kernel, part, read_only

Soft = NDArray[np.float32]

_TILE = 512
"""Symbols filtered at once: few enough to stay in the first-level cache."""

_UP_AND_DOWN = np.array([np.inf, -np.inf], np.float32)
_BITS_OF_BYTE = (np.arange(256) >> np.arange(8)[:, None] & 1).astype(float)


class ForwardFilter:
    """A filter over the last so many intervals, whose weights may change between blocks."""

    def __init__(self, intervals: int, idle: Floats) -> None:
        """`idle` stands for each interval before the first."""
        self._kept = intervals - 1
        # A row for each sample of the interval: the intervals kept from before, then room for a tile.
        self._rows = np.repeat(idle.astype(float)[:, None], self._kept + _TILE, axis=1)

    def run(self, block: Array, weights: Floats, bias: float | Floats) -> Floats:
        """For each interval of the block, the output of the window that ends with it, by each column of weights."""
        filters = np.ascontiguousarray(weights.T).reshape(-1, len(weights))
        values = np.empty((len(filters), len(block)))
        _filter(read_only(block).reshape(-1), self._rows, filters, np.array(bias, float, ndmin=1), values)
        return values.T if weights.ndim > 1 else values[0]

    def latest(self, count: int) -> Floats:
        """The last `count` samples, from less than a whole window."""
        return self._rows[:, : self._kept].T.ravel()[-count:]


@kernel
def _filter(samples: Array, rows: Floats, filters: Floats, biases: Floats, values: Floats) -> None:
    width, kept = rows.shape[0], rows.shape[1] - _TILE
    for first in range(0, values.shape[1], _TILE):
        count = min(_TILE, values.shape[1] - first)
        for phase in range(width):
            row, source = rows[phase, kept:], samples[first * width + phase :]
            for k in range(count):
                row[k] = source[np.uint64(k * width)]  # unsigned, which spares the test for a negative index
        for number in range(len(filters)):
            _filter_tile(rows, filters[number], biases[number], values[number, first : first + count])
        for phase in range(width):
            for interval in range(kept):
                rows[phase, interval] = rows[phase, interval + count]


@part
def _filter_tile(rows: Floats, weights: Floats, bias: float, sums: Floats) -> None:
    width, kept = rows.shape[0], rows.shape[1] - _TILE
    for k in range(len(sums)):
        sums[k] = bias
    for phase in range(width):
        for interval in range(kept + 1):
            weight, row = weights[interval * width + phase], rows[phase, interval:]
            if weight != 0:
                for k in range(len(sums)):
                    sums[k] += weight * row[k]


class FeedbackLoop:
    """Decides, and subtracts what its last `length` decisions explain. Those before the first are level 0."""

    def __init__(self, length: int, lowest_level: float) -> None:
        self._released = np.full(length, lowest_level)

    def run(self, values: Floats, feedback: Floats, thresholds: Floats, levels: Floats) -> None:
        """Turn the forward filter's values into soft values, in place."""
        released = np.concatenate((self._released, np.empty(len(values))))
        _feed_back(values, feedback, thresholds, levels, released)
        self._released = released[len(values) :].copy()


@kernel
def _feed_back(values: Floats, feedback: Floats, thresholds: Floats, levels: Floats, released: Floats) -> None:
    length = len(feedback)
    for k in range(len(values)):
        value, symbol = values[k], 0
        for oldest in range(length):  # the latest decision comes last, so the rest need not wait for it
            value -= feedback[length - 1 - oldest] * released[k + oldest]
        for threshold in thresholds:
            symbol += value >= threshold
        values[k], released[k + length] = value, levels[symbol]


class OnOffFeedbackLoop(FeedbackLoop):
    """The same for on-off keying, several times as fast: eight decisions form a byte, which indexes a table."""

    def __init__(self, length: int) -> None:
        # For each recent symbol a byte: its decision in the lowest bit, and the seven before it above.
        self._history = np.zeros(8 * max(1, -(-length // 8)), np.uint8)
        self._tabled: Floats | None = None

    def run(self, values: Floats, feedback: Floats, thresholds: Floats, levels: Floats) -> None:
        if feedback is not self._tabled:
            # Row j holds the feedback from decisions 8 j + 1 to 8 j + 8 back, for each byte that they can form.
            weights = np.append(feedback, np.zeros(len(self._history) - len(feedback)))
            self._tabled, self._tables = feedback, weights.reshape(-1, 8) @ _BITS_OF_BYTE
        history = np.concatenate((self._history, np.empty(len(values), np.uint8)))
        _feed_back_bits(values, self._tables, thresholds[0], history)
        self._history = history[len(values) :].copy()


@kernel
def _feed_back_bits(values: Floats, tables: Floats, threshold: float, history: Bits) -> None:
    kept = len(history) - len(values)
    near, made, one = tables[0], history[kept:], np.uint64(1)
    recent = np.uint64(history[kept - 1])
    earlier = recent & ~one  # the same byte without the last decision
    for k in range(len(values)):
        value = values[k]
        for far in range(1, len(tables)):
            value -= tables[far, history[np.uint64(kept + k - 1 - 8 * far)]]
        values[k] = value - near[recent]
        # Deciding for both values of the last decision, and then choosing, lets this symbol's work begin before that
        # one's has ended. The choice is a shift, because LLVM would turn a select into a branch that cannot be guessed.
        after_zero, after_one = value - near[earlier] >= threshold, value - near[earlier + one] >= threshold
        both = np.uint64(after_zero) | np.uint64(after_one) << one
        earlier = (recent << one) & np.uint64(255)
        recent = earlier | ((both >> (recent & one)) & one)
        made[k] = recent


class IndicatorFeedbackLoop(FeedbackLoop):
    """The same for rows of Q indicators, whose largest is decided. Decisions before the first count as their mean."""

    def __init__(self, length: int, probabilities: Floats) -> None:
        self._probabilities, self._decided = probabilities, np.full(length, len(probabilities), np.uint8)

    def run(self, values: Floats, feedback: Floats, thresholds: Floats, levels: Floats) -> None:
        weights = feedback.reshape(len(self._decided), len(levels), len(levels))
        with_mean = np.concatenate((weights, (self._probabilities @ weights)[:, None]), axis=1)
        decided = np.concatenate((self._decided, np.empty(len(values), np.uint8)))
        _feed_back_largest(values.T, with_mean, decided)
        self._decided = decided[len(values) :].copy()


@kernel
def _feed_back_largest(values: Floats, feedback: Floats, decided: Bits) -> None:
    length = len(feedback)
    for k in range(values.shape[1]):
        symbol, largest = 0, -np.inf
        for each in range(len(values)):
            value = values[each, k]
            for oldest in range(length):
                value -= feedback[length - 1 - oldest, decided[np.uint64(k + oldest)], each]
            values[each, k] = np.float32(value)  # The threshold node must see the same ties.
            if values[each, k] > largest:
                symbol, largest = each, values[each, k]
        decided[k + length] = symbol


def to_float32(values: Floats, thresholds: Floats) -> Soft:
    """The values as float32, none rounded onto or across a threshold, so that they decide as the float64 ones do."""
    if not len(thresholds):
        return np.asarray(values, np.float32, order="C")
    soft = np.empty(len(values), np.float32)
    _round(values, thresholds, np.nextafter(thresholds.astype(np.float32)[:, None], _UP_AND_DOWN), soft)
    return soft


@kernel
def _round(values: Floats, thresholds: Floats, neighbours: Soft, soft: Soft) -> None:
    for number in range(len(thresholds)):
        threshold, above, below = thresholds[number], neighbours[number, 0], neighbours[number, 1]
        for k in range(len(values)):
            rounded = soft[k] if number else np.float32(values[k])
            soft[k] = max(rounded, above) if values[k] >= threshold else min(rounded, below)
