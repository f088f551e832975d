"""The trace and the model, each against the obvious way."""

import numpy as np
import pytest
from scipy.optimize import minimize

from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.model.counts import expected, likeliest, tabulate
from nodes.dsp.estimation.model.regression import Regression
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.models import CountModel
from tests.sensors import as_trace, random_bits, sluggish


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
    trace, middles = Trace(rng.random(40).cumsum(), rng.normal(size=(40, 2))), np.linspace(-2, 25, 30)
    moments = middles[:, None] + np.linspace(-0.75, 0.75, 20001)
    fine = [np.interp(moments, trace.times, column).mean(axis=1) for column in trace.values.T]
    np.testing.assert_allclose(trace.means(middles, 1.5), np.transpose(fine), atol=2e-4)


def test_trust_falls_where_readings_are_missing_or_stuck_and_not_at_a_short_pause():
    times, values = sluggish(random_bits(200)).T
    values[(times > 50) & (times < 56)] = 0.3
    is_kept = ~((times > 100) & (times < 104) | (times > 150.25) & (times < 150.75))
    trust = as_trace(np.column_stack((times, values))[is_kept]).trust(np.arange(200.0), 1.0)
    untrusted = set(np.flatnonzero(trust < 0.2))
    assert {*range(50, 56), *range(101, 103)} <= untrusted <= {*range(50, 58), *range(100, 106)}


def test_a_coarse_converter_at_rest_is_not_stuck():
    bits = random_bits(200)
    bits[100:150] = 0
    times, values = sluggish(bits, noise=0).T
    assert as_trace(np.column_stack((times, np.rint(40 * values)))).trust(np.arange(200.0), 1.0).min() == 1


def trained(trace, bits):
    fit = Fit.blank(trace, 12, 1, len(bits), Regression.blank(ON_OFF, 5, 2))
    fit.label(np.eye(2)[bits])
    fit.train(trace, fit.priors, 5)
    fit.refine(trace, rounds=3)
    return fit


def nonlinear_share(fit, trace):
    """Of the whitened samples' variance."""
    samples, posteriors, _ = fit.expect(fit.row(trace))
    return fit.model.distortion(samples, posteriors).var() / samples.whitened.var()


@pytest.mark.parametrize(("pair", "bend"), [(0.35, np.inf), (-0.35, np.inf), (0, 0.3)])
def test_the_nonlinear_terms_take_up_what_is_not_linear_and_little_else(pair, bend):
    bits = random_bits(300)
    times, values = sluggish(bits, pair).T
    bent, linear = as_trace(np.column_stack((times, values / (1 + values / bend)))), as_trace(sluggish(bits))
    assert nonlinear_share(trained(bent, bits), bent) > 10 * nonlinear_share(trained(linear, bits), linear)
