"""What a smooth trace says of a jump in time, before any symbol is fitted."""

import numpy as np
import pytest

from nodes.dsp.estimation.seams import LIKELY, losses, seamless
from nodes.dsp.estimation.trace import Trace
from tests.sensors import random_bits, sluggish

TIMES, VALUES = sluggish(random_bits(300)).T
PLACES = range(1000, 5000, 207)


def test_readings_join_across_a_jump_of_the_clock_and_not_across_a_gap():
    jumps, gaps = [], []
    for at in PLACES:
        jumped = Trace(TIMES + 2.5 * (TIMES[at] < TIMES), VALUES)
        dropped = Trace(*np.delete([TIMES, VALUES], slice(at + 1, at + 51), axis=1))
        jumps.append(seamless(jumped, TIMES[at], 2.5, 1) > LIKELY)
        gaps.append(seamless(dropped, TIMES[at], 2.5, 1) > LIKELY)
    assert np.mean(jumps) >= 0.9
    assert np.mean(gaps) <= 0.1


@pytest.mark.parametrize(("lost", "least", "most"), [(9, 0.5, 1), (0, 0, 0)])
def test_readings_that_were_lost_unseen_show_as_a_kink(lost, least, most):
    found = []
    for at in PLACES:
        values = np.delete(VALUES, slice(at, at + lost))
        seams = losses(Trace(TIMES[: len(values)], values), TIMES[at] - 3, TIMES[at] + 3, 1)
        found.append(bool(seams))
        assert all(seam.time == pytest.approx(TIMES[at], abs=0.25) and seam.shift < 0 for seam in seams)
    assert least <= np.mean(found) <= most
