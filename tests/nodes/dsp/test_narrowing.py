import numpy as np
import pytest

from nodes.dsp.narrowing import narrowed_counts


@pytest.mark.parametrize(
    ("last", "expected"),
    [(255, "u1"), (255.0, "u1"), (256, "u4"), (-1, "i8"), (1 << 32, "i8"), (0.5, "f8"), (np.nan, "f8"), (np.inf, "f8")],
)
def test_values_are_narrowed_only_where_none_changes(last, expected):
    values = np.append(np.arange(200), last)
    counts = narrowed_counts(values, (np.uint8, np.uint32))
    assert counts.dtype == expected
    assert np.array_equal(counts, values, equal_nan=True)
