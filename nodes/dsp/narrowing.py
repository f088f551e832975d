"""Checking and narrowing a large array of counts in one pass over it."""

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.compiled import kernel, read_only

_PIECE = 1 << 18
"""Values copied before a misfit is noticed. More waste time on a type that is too narrow; fewer cost more calls."""

_LARGEST = np.iinfo(np.int32).max
"""Processors convert whole vectors of floats to int32, but not to wider types."""


def narrowed_counts(values: Array, types: tuple[type, ...]) -> Array:
    """A row of int64 or float64 in the first of these unsigned types that holds it exactly; otherwise as it is."""
    if values.dtype in (np.int64, np.float64):
        values = read_only(values)
        for kind in types:
            counts, largest = np.empty(len(values), kind), min(np.iinfo(kind).max, _LARGEST)
            pieces = (slice(at, at + _PIECE) for at in range(0, len(values), _PIECE))
            if all(_copy_exactly(values[piece], counts[piece], largest) for piece in pieces):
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
