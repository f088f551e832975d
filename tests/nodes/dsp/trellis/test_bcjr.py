import numpy as np
import pytest
from scipy.special import logsumexp

from nodes.dsp.models import CountModel
from nodes.dsp.trellis import Smoother
from tests.trellises import (
    decode,
    digits,
    every_sequence,
    log_likelihood,
    random_counts_model,
    random_sensor_model,
    simulate,
    with_levels,
)

add = np.logaddexp.reduce


def plain_bcjr(model, samples, depth, stride):
    """Forwards and backwards in logarithms, over patterns of L symbols, afresh for each one's own horizon."""
    levels, labels = model.alphabet.size, model.alphabet.labels
    patterns = np.arange(levels**model.memory)
    recent = digits(patterns, levels, model.memory)
    metrics = [log_likelihood(model, samples, k, recent) for k in range(len(samples))]
    forward = [np.where(patterns < levels, metrics[0], -np.inf)]
    for metric in metrics[1:]:
        forward.append(add((forward[-1] - forward[-1].max()).reshape(levels, -1)).repeat(levels) + metric)
    ratios = []
    for k in range(len(samples)):
        backward = np.zeros(len(patterns))
        for metric in metrics[k + 1 : ((k + depth) // stride + 1) * stride][::-1]:
            backward = np.tile(add((backward + metric).reshape(-1, levels).T), levels)
        of_levels = add((forward[k] + backward).reshape(-1, levels))
        ratios.append([add(of_levels[bits == 1]) - add(of_levels[bits == 0]) for bits in labels.T])
    return np.clip(np.squeeze(ratios), -500, 500)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize(
    ("make", "memory", "width"),
    [(random_counts_model, memory, 3) for memory in (1, 5, 7)] + [(random_sensor_model, 3, 2)],
)
class TestRatios:
    def test_are_those_of_all_sequences(self, rng, make, memory, width):
        model = make(rng, memory, width)
        _, samples = simulate(model, 12, rng)
        sequences, likelihoods = every_sequence(model, samples)
        expected = [logsumexp(likelihoods[bit == 1]) - logsumexp(likelihoods[bit == 0]) for bit in sequences.T]
        assert decode(Smoother(model, 12, 4), samples) == pytest.approx(expected, abs=1e-5)

    @pytest.mark.parametrize(("depth", "stride"), [(0, 1), (2, 3), (13, 8)])
    def test_are_those_of_the_plain_twin(self, rng, make, memory, width, depth, stride):
        model = make(rng, memory, width)
        _, samples = simulate(model, 205, rng)
        ratios = decode(Smoother(model, depth, stride), samples, [1, 64, 64, 99])
        assert ratios == pytest.approx(plain_bcjr(model, samples, depth, stride), abs=1e-5)


@pytest.mark.parametrize(("levels", "memory"), [(4, 4), (8, 1), (16, 2)])
def test_each_bit_of_a_levels_label_has_the_ratio_of_the_plain_twin(rng, levels, memory):
    model = with_levels(random_counts_model(rng, memory, 3, peak=100), levels)
    _, samples = simulate(model, 140, rng)
    ratios = decode(Smoother(model, 5, 3), samples, [1, 64, 99])
    assert ratios == pytest.approx(plain_bcjr(model, samples, 5, 3), abs=1e-4)


@pytest.mark.parametrize(("peak", "noise"), [(2, 0), (200, 1), (1e8, 0), (3e3, 3e6)])
def test_zero_means_and_huge_counts_agree_with_the_twin(rng, peak, noise):
    model = random_counts_model(rng, 5, 3, peak, noise)
    _, samples = simulate(model, 300, rng)
    assert decode(Smoother(model, 13, 8), samples) == pytest.approx(plain_bcjr(model, samples, 13, 8), abs=1e-4)


def test_huge_counts_that_fit_the_model_badly_are_still_decided(rng):
    model = random_counts_model(rng, 5, 3, peak=1e7)
    sent, samples = simulate(CountModel(model.taps * 1.05, 1e4), 1000, rng)
    assert np.array_equal(decode(Smoother(model, 13, 8), samples), 1000 * sent - 500)


def test_a_snapshot_continues_the_stream(rng):
    model = random_sensor_model(rng, 3, 2)
    _, samples = simulate(model, 200, rng)
    first, second = Smoother(model, 13, 8), Smoother(model, 13, 8)
    first.advance(samples[:77])
    second.restore(first.snapshot())
    assert np.array_equal(decode(second, samples[77:]), decode(first, samples[77:]))


def test_a_later_start_assumes_no_state():
    model = CountModel(np.array([[100.0] * 3, [100.0] * 3]), 1)
    samples = np.repeat([[110], [10], [0]], 3, axis=1)  # the tail of a 1 sent earlier, or else a 1 with a weak tail
    assert [decode(Smoother(model, 8, 1, start), samples)[0] > 0 for start in (0, 5, 6)] == [True, False, False]
