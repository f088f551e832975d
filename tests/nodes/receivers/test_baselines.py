import numpy as np
import pytest

from nodes.dsp.models import CountModel, SensorModel
from nodes.receivers.adaptive import Adaptive
from nodes.receivers.difference import Difference
from nodes.stream import Block, Stream
from nodes.testing import check_node
from tests.sensors import data_of, random_bits, through

BITS = random_bits(6000)


def received(taps, noise=0.05):
    """Samples of a sensor with white noise, and their description."""
    taps = np.array(taps, float)
    samples = np.column_stack([np.convolve(BITS, column)[: len(BITS)] for column in taps.T])
    samples += 10 + np.random.default_rng(2).normal(0, noise, samples.shape)
    row = np.ones(taps.shape[1])
    model = SensorModel(taps, 10 * row, noise**2 * row, 0 * taps, np.zeros((len(row), 1)))
    return samples, Stream("samples", width=len(row), model=model)


def decided(node, samples, stream):
    return data_of(through([Block(0, samples, stream)], node))


@pytest.mark.parametrize("kind", [Difference, Adaptive])
def test_they_stream_soundly(kind):
    samples, stream = received([[0.2, 1], [0.3, 0.1]], noise=0.3)
    assert 0 < np.mean(check_node(kind, stream, samples) != BITS) < 0.3


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", [Difference, Adaptive])
def test_they_follow_a_drifting_baseline_in_either_polarity(kind, sign):
    samples, stream = received(sign * np.array([[0, 1, 0.5]]))
    drift = np.linspace(0, 5, len(BITS))[:, None]
    assert np.mean(decided(kind(), samples + drift, stream) != BITS) < 0.002


def test_the_difference_sees_through_a_tail_that_blinds_a_threshold():
    samples, stream = received([[0, 1], [1, 0.9], [0.9, 0.8], [0.8, 0.7], [0.7, 0.6], [0.6, 0.5]], noise=0.02)
    rises = samples[:, 1] - samples[:, 0]
    assert np.array_equal(decided(Difference(), samples, stream), rises > 0.25)
    assert np.mean(decided(Adaptive(), samples, stream) != BITS) > 0.2


def test_the_adaptive_threshold_is_the_running_mean():
    samples, stream = received([[0.1, 1]], noise=0.5)
    level, expected = 10.5, []
    for value in samples[:, 1]:
        expected.append(value > level)
        level += (value - level) / 5
    assert np.array_equal(decided(Adaptive(window=5), samples, stream), expected)


def test_samples_are_ranked_by_signal_over_interference_and_noise():
    node = Adaptive()
    node.open(Stream("samples", width=1, model=CountModel(np.array([[8.0], [2]]), 1.0)))
    # In the symbol's own interval the powers are 8² / 4 and 2² / 4, and the mean count is 1 + (8 + 2) / 2.
    assert node.sinr(node.effects, node.variances)[1] == pytest.approx(16 / (1 + 6))
