"""Checking and narrowing an array of counts in one pass over it."""

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.compiled import kernel, read_only

_LARGEST = np.iinfo(np.int32).max
"""Processors convert whole vectors of floats to int32, but not to wider types."""


def narrowed_counts(values: Array, types: tuple[type, ...]) -> Array:
    """A row of int64 or float64 in the first of these unsigned types that holds it exactly; otherwise as it is."""
    if values.dtype in (np.int64, np.float64):
        values = read_only(values)
        for kind in types:
            counts: Array = np.empty(len(values), kind)
            if _copy_exactly(values, counts, min(np.iinfo(kind).max, _LARGEST)):
                return counts
    return values


@kernel
def _copy_exactly(values: Array, counts: Array, largest: int) -> bool:
    exact = True
    for i in range(len(values)):
        value = values[i]
        counts[i] = count = np.int32(value if (value >= 0) & (value <= largest) else 0)
        exact &= count == value
    return exact
