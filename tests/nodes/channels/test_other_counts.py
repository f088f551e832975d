"""Long tails, multinomial arrivals and a wandering distance."""

import numpy as np
import pytest
from scipy import stats

import molstream
from molstream import Link
from nodes.dsp.pulses import binomial, wandering
from nodes.dsp.randomness import stream_key

ABSORBING = Link(
    receiver="absorbing", diffusion=7.94e-11, distance=1e-5, receiver_radius=5e-6, symbol_period=0.2, noise=0
).changed({"molecules": 300, "samples_per_symbol": 1})


@pytest.mark.parametrize("arrivals", ["poisson", "multinomial"])
def test_a_long_tail_gives_the_means_of_a_plain_convolution(arrivals):
    link = ABSORBING.changed({"molecules": 3e4, "arrivals": arrivals, "noise": 2})
    bits, counts = molstream.simulate(link, 12_000, true_link={"memory": 3000})
    shares = link.response(3000, 1).ravel() / 3e4
    means = np.convolve(bits, 3e4 * shares)[: len(bits)] + 2
    variances = means - (arrivals == "multinomial") * np.convolve(bits, 3e4 * shares**2)[: len(bits)]
    scores = (counts.ravel() - means) / np.sqrt(variances)
    assert abs(scores.mean()) < 0.04
    assert scores.var() == pytest.approx(1, abs=0.05)


def test_the_counts_of_one_pulse_are_multinomial():
    link = ABSORBING.changed({"arrivals": "multinomial"})
    pulses = molstream.simulate(link, np.tile([1, 0, 0, 0, 0], 40_000)).samples.reshape(-1, 5)
    shares = link.model().taps.ravel() / 300
    assert pulses.mean(axis=0) == pytest.approx(300 * shares, rel=0.005)
    assert np.cov(pulses.T) == pytest.approx(300 * (np.diag(shares) - np.outer(shares, shares)), abs=0.6, rel=0.02)


@pytest.mark.parametrize(("trials", "probability"), [(1, 0.5), (7, 0.97), (300, 0.002), (5000, 0.3)])
def test_the_binomial_inversion_gives_each_count_its_probability(trials, probability):
    drawn = [binomial(trials, probability, fraction) for fraction in (np.arange(20_000) + 0.5) / 20_000]
    shares = np.bincount(drawn, minlength=trials + 1) / 20_000
    assert shares == pytest.approx(stats.binom.pmf(np.arange(trials + 1), trials, probability), abs=1e-4)


def test_the_wandering_is_gaussian_smooth_and_forgets():
    values = wandering(-50, 400_000, 20.0, stream_key(1, "test"))
    assert (values.mean(), values.std(), stats.kurtosis(values)) == pytest.approx((0, 1, 0), abs=0.08)
    assert np.corrcoef(values[1:], values[:-1])[0, 1] > 0.99
    assert abs(np.corrcoef(values[40:], values[:-40])[0, 1]) < 0.03


def test_counts_show_the_wandering_distance():
    link = Link(molecules=1e9, memory=1, noise=0)
    counts = molstream.simulate(link, np.ones(50_000), true_link={"wander": 4e-8, "wander_time": 1e-3}).samples
    distances = np.linspace(3e-7, 7e-7, 100)
    first_taps = [link.changed({"distance": r, "symbol_period": link.period}).model().taps[0, 0] for r in distances]
    seen = np.interp(counts[:, 0], first_taps[::-1], distances[::-1])
    assert (seen.mean(), seen.std()) == pytest.approx((5e-7, 4e-8), abs=2e-9)


def test_counting_the_tail_as_noise_saves_the_receiver():
    def rate(link, **changes):
        bits, samples = molstream.simulate(link, 50_000, true_link=changes)
        return molstream.count_errors(bits, molstream.detect(samples, link)).rate

    assert rate(ABSORBING, memory=200) == pytest.approx(0.155, rel=0.1)
    assert rate(ABSORBING.changed({"tail": 195})) < 0.005
