import numpy as np
import pytest
from scipy.optimize import minimize

from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.estimation.counts import expected, likeliest, tabulate
from nodes.dsp.estimation.fit import Fit
from nodes.dsp.estimation.locating import priors_of
from nodes.dsp.estimation.matching import exact_scores, surprise
from nodes.dsp.estimation.regression import Regression
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.models import CountModel
from tests.sensors import random_bits, sluggish


def test_the_estimate_from_counts_maximizes_the_poisson_likelihood():
    bits, true = random_bits(300), np.array([9, 20, 7, 4, 2.0])

    def means(causes):
        return expected(CountModel(causes[:4].reshape(2, 2), causes[4]), bits)

    counts = np.random.default_rng(2).poisson(means(true))
    best = minimize(
        lambda causes: (means(causes) - counts * np.log(means(causes))).sum(), true, bounds=[(0.01, 99)] * 5
    )
    model = likeliest(tabulate(counts, bits, 2))
    np.testing.assert_allclose([*model.taps.ravel(), model.noise], best.x, rtol=2e-3)


def test_means_are_those_of_the_lines_between_readings():
    rng = np.random.default_rng(3)
    trace, middles = Trace(rng.random(40).cumsum(), rng.normal(size=40)), np.linspace(-2, 25, 30)
    fine = np.interp(middles[:, None] + np.linspace(-0.75, 0.75, 20001), trace.times, trace.values)
    np.testing.assert_allclose(trace.means(middles, 1.5), fine.mean(axis=1), atol=2e-4)


@pytest.mark.parametrize("length", [16, 64])
@pytest.mark.parametrize("wander", [0, 1])
def test_noise_is_no_more_surprising_than_chance(length, wander):
    noise = np.random.default_rng(4).normal(size=(2, 40_000))
    trace = Trace(np.arange(40_000) / 4, noise[0] + wander * noise[1].cumsum())
    starts = np.linspace(10, 9800, 2000)
    surprises = surprise(np.maximum(exact_scores(trace, random_bits(length), starts, np.ones(2000)), 0))
    assert 0.02 * (not wander) <= np.mean(surprises > -np.log(0.05)) < 0.08


@pytest.mark.parametrize("pair", [0, 0.35, -0.35])
def test_pair_terms_have_the_sign_of_the_effect_and_are_zero_on_a_linear_channel(pair):
    bits = random_bits(300)
    trace = Trace(*sluggish(bits, pair).T)
    fit = Fit.blank(trace, 12, 1, len(bits), Regression.blank(ON_OFF, 5, 2))
    fit.label(priors_of(bits, 2))
    fit.train(trace, fit.priors, 5)
    fit.refine(trace, rounds=3)
    assert np.sign(fit.model.pairs.sum()) == np.sign(pair)
