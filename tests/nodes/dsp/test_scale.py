import numpy as np
import pytest

import molstream
from nodes.dsp.scale import scale_mismatch
from nodes.link import Link


@pytest.mark.parametrize(("factor", "cause"), [(0, "only 0,"), (0.1, "reach only"), (5, "expects over"), (200, "over")])
def test_detect_warns_of_samples_on_another_scale(factor, cause):
    _, counts = molstream.simulate(Link(), 500)
    with pytest.warns(UserWarning, match=cause):
        molstream.detect(np.rint(factor * counts), Link(), "fse")


@pytest.mark.parametrize("link", [Link(), Link(noise=0), Link(molecules=300), Link(molecules=1e9, noise=1e6, levels=4)])
def test_true_counts_pass_whatever_was_sent(link):
    for bits in ([], [1, 1], [0] * 6000, [1] * 6000, [0] * 100 + [1, 0] * 2, 6000):
        assert scale_mismatch(molstream.simulate(link, bits).samples, link.model()) is None


@pytest.mark.parametrize("factor", [0.6, 1.7])
def test_a_link_that_is_only_roughly_known_passes_and_so_does_a_glitch(factor):
    _, counts = molstream.simulate(Link(molecules=factor * 1e6), 500)
    counts[7, 1] = 10**6
    assert scale_mismatch(counts, Link(molecules=1e6).model()) is None
