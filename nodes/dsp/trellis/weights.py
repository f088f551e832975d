"""The weights of the branch metric (see `metric`), and tables that hold them for every pattern."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.trellis.lanes import aligned_zeros
from nodes.dsp.trellis.metric import Metric
from nodes.dsp.trellis.tracing import Memory, Operand, Value, Variable, log, loop, multiply_add, traced, unrolled

MOST_BRANCHES_FOR_BYTES = 128
"""In a table that has `first_terms`. More would fall out of the first-level cache, and save nothing."""

_BYTE_VALUES = np.arange(256.0)


class Tables(NamedTuple):
    """The branches are in groups, and each group fills the lanes of a vector."""

    weights: Floats
    """`[group, row, lane]`. Row 0 is the constant, and then comes the weight of each feature."""
    first_terms: Floats
    """`[count, group, lane]`: the constant plus the first weight times each count that fits a byte. Looking that up
    saves a quarter of a step's time, and gives the same number. It has no rows unless the features are bytes."""
    byte_values: Floats
    """Each byte as a float, since looking it up is quicker than converting it."""


def build_tables(metric: Metric, patterns: Array, for_bytes: bool) -> Tables:
    """For the branches `patterns[group, lane]`."""
    (groups, lanes), bits = patterns.shape, len(metric.moments.log_priors).bit_length() - 1
    weights = aligned_zeros(groups, 1 + metric.count, lanes)
    tables = Tables(weights, aligned_zeros(len(_BYTE_VALUES) * for_bytes, groups, lanes), _BYTE_VALUES)
    scratch = np.empty(metric.count), np.empty(1 + metric.count)
    traced(_fill_tables, (metric.of_counts,))(patterns, lanes, bits, *tables, *metric.moments, *scratch)
    return tables


class BranchMetrics:
    """Inside a kernel: the metrics of groups of `lanes` branches, from `count` features a symbol and from `Tables`."""

    def __init__(self, features: Memory, tables: tuple[Memory, ...], count: int, lanes: int) -> None:
        self._weights, self._first_terms, self._byte_values = tables
        self._features, self._count, self._lanes = features, count, lanes
        self.groups = self._weights.rows

    def of(self, group: Operand, k: Value) -> Value:
        """For symbol `k` of the block."""
        count, lanes, of_bytes = self._count, self._lanes, self._features.holds_bytes
        row = group * (1 + count) * lanes
        if of_bytes:
            total = Variable(self._first_terms.vector((self._features[k * count] * self.groups + group) * lanes, lanes))
        else:
            total = Variable(self._weights.vector(row, lanes))
        for f in unrolled(1 if of_bytes else 0, count):
            feature, weights = self._features[k * count + f], self._weights.vector(row + (1 + f) * lanes, lanes)
            total.set(multiply_add(weights, self._byte_values[feature] if of_bytes else feature, total.value))
        return total.value


def write_weights(of_counts: bool, moments: Memory, typical: Memory, weights: Memory) -> None:
    """Inside a kernel: the constant and the weights of the branch that has this row of moments."""
    constant, width = Variable(0.0), moments.size // (1 if of_counts else 2)
    for m in loop(0, width):
        mean = moments[m]
        if of_counts:
            weights[1 + m] = log(mean / typical[m])
            constant.add(typical[m] - mean)
        else:
            variance = moments[width + m]
            weights[1 + m], weights[1 + width + m] = mean / variance, -0.5 / variance
            constant.add(-0.5 * (mean * mean / variance + log(variance)))
    weights[0] = constant.value


def _fill_tables(
    shape: tuple[bool], patterns: Memory, lanes: Value, bits: Value,
    table: Memory, first_terms: Memory, byte_values: Memory,
    floor: Memory, responses: Memory, typical: Memory, log_priors: Memory, moments: Memory, weights: Memory,
) -> int:  # fmt: skip
    (of_counts,), levels = shape, log_priors.size
    for branch in loop(0, patterns.size):
        for column in loop(0, floor.size):
            total = Variable(floor[column])
            for lag in loop(0, responses.rows):
                symbol = patterns[branch] >> lag * bits & levels - 1
                total.add(responses[(lag * levels + symbol) * floor.size + column])
            moments[column] = total.value
        write_weights(of_counts, moments, typical, weights)
        weights[0] += log_priors[patterns[branch] & levels - 1]
        for row in loop(0, weights.size):
            table[(branch // lanes * weights.size + row) * lanes + branch % lanes] = weights[row]
        for count in loop(0, first_terms.rows):
            first_terms[count * patterns.size + branch] = multiply_add(weights[1], byte_values[count], weights[0])
    return 0
