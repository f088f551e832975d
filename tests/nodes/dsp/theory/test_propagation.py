import numpy as np
import pytest

import molstream
from nodes.dsp.mmse import Window, mmse_filter
from nodes.dsp.theory.exact import UP, Tail, exact_rate
from nodes.dsp.theory.propagation import _first_errors, feedback_rate
from nodes.link import Link


@pytest.mark.parametrize(
    "link", [Link(molecules=15_000, beta=0.5, memory=8), Link(molecules=150_000, beta=0.5, memory=8, levels=4)]
)
def test_the_rate_agrees_with_a_count_where_errors_propagate_heavily(link):
    model, (bits, counts) = link.model(), molstream.simulate(link, 1_000_000)
    design, thresholds = mmse_filter(model, Window(after=1, feedback=7)), model.alphabet.midpoints
    counted = molstream.count_errors(bits, molstream.detect(counts, link, "dfe:feedback=7")).rate
    assert counted > 1.5 * exact_rate(model, design, thresholds)
    assert feedback_rate(model, design, thresholds) == pytest.approx(counted, rel=0.08)


def test_weighted_trials_look_like_the_errors_of_a_plain_run_with_right_feedback():
    link = Link(molecules=10_000, beta=0.7)
    model, (bits, counts) = link.model(), molstream.simulate(link, 400_000)
    design = mmse_filter(model, Window(after=1, feedback=2))
    soft = np.correlate(counts.ravel(), design.forward)[::3] - np.convolve(bits, [0, *design.feedback])[:399_999]
    soft += design.bias
    wrong = np.flatnonzero((bits[:-2] == 0) & (soft[:-1] >= 0.5))
    tail, rng = Tail(model, design, 0, UP), np.random.default_rng(0)
    _, values, weights = _first_errors(model, design, tail, 0.5, (40_000, 2), rng)
    assert weights @ values[:, 0] / weights.sum() == pytest.approx(soft[wrong].mean(), abs=0.002)
    assert weights @ values[:, 1] / weights.sum() == pytest.approx(soft[wrong + 1].mean(), abs=0.02)
