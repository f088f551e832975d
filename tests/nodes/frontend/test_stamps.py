import numpy as np
import pytest

import molstream
from nodes.frontend.stamps import Spreader
from tests.sensors import random_bits, sensed


@pytest.mark.parametrize("size", [1, 2, 3, 99])
def test_readings_that_share_a_time_are_spread_over_one_tick_however_they_come(size):
    rows = np.column_stack(([0, 0, 1, 1, 1, 1, 2, 3, 3, 9, 10, 10.0], np.arange(12)))
    spreader = Spreader()
    parts = [spreader.take(rows[at : at + size], ended=False) for at in range(0, len(rows), size)]
    times, values = np.concatenate([*parts, spreader.take(rows[:0], ended=True)]).T
    assert times.tolist() == [0, 0.5, 1, 1.25, 1.5, 1.75, 2, 3, 3.5, 9, 10, 10.5]
    assert (values.tolist(), spreader.moved) == (list(range(12)), 6)


def test_a_log_with_whole_seconds_decodes_as_well_as_one_with_exact_times():
    bits = random_bits(400)
    times, values = sensed(bits, noise=0.12).T
    found = molstream.decode((np.floor(times), values), period=1, preamble=bits[:32], truth=bits)
    assert (found.errors <= 2, found.verdict) == (True, "good")
    assert "spread evenly" in found.notes[0]
