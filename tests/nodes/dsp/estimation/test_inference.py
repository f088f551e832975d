"""Properties of the smoother and of expectation maximisation."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from nodes.dsp.alphabet import ON_OFF
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.inference.smoother import Drift, kalman_smooth, smoothing_move
from nodes.dsp.estimation.model.regression import Regression, prior_precisions
from nodes.dsp.estimation.turbo import extrinsic_llrs
from tests.sensors import as_trace, random_bits, sensed


def test_the_smoother_agrees_with_a_dense_solve():
    rng, count = np.random.default_rng(1), 40
    curve, measured, information = rng.normal(size=count), rng.normal(size=count), rng.uniform(1, 30, count)
    steps, slope_step, first_value, first_slope = rng.uniform(0.01, 0.3, count), 0.002, 0.5, 0.04
    scores, smoothed = information * (measured - curve), np.empty(count)
    evidence = kalman_smooth(curve, scores, information, steps, slope_step, first_value, first_slope, smoothed)

    sums = np.tril(np.ones((count, count)))
    slopes = first_slope + sums @ np.diag(np.append(0, np.full(count - 1, slope_step))) @ sums.T
    prior = first_value + sums @ np.diag(steps) @ sums.T + np.tril(sums, -1) @ slopes @ np.tril(sums, -1).T
    total = prior + np.diag(1 / information)
    np.testing.assert_allclose(smoothed, curve[0] + prior @ np.linalg.solve(total, measured - curve[0]))
    averaged = multivariate_normal(np.full(count, curve[0]), total).logpdf(measured)
    assert evidence == pytest.approx(averaged - multivariate_normal(curve, 1 / information).logpdf(measured))


def test_a_jump_that_the_data_need_is_kept_sharp_and_one_that_they_do_not_is_lost():
    noise, jump = np.random.default_rng(2).normal(0, 0.05, 200), np.repeat([0.0, 0.4], 100)
    for truth in jump, 0 * jump:
        curve = jump.copy()
        for _ in range(8):
            scores, information = 400 * (truth + noise - curve), np.full(200, 400.0)
            curve += smoothing_move(Drift(0.1, 0.01, 0.002, 2e-5), curve, scores, information, (1.0,)).change
        assert np.abs(curve - truth).max() < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_the_m_step_never_lowers_the_penalised_likelihood(seed):
    """The variances are held, since theirs is no plain M step: it allows for the error of the coefficients."""
    bits = random_bits(120, seed)
    trace = as_trace(sensed(bits, noise=0.25, clock_error=0, drift=0, seed=seed))
    fit = Fit.blank(trace, 12, 1, len(bits), Regression.blank(ON_OFF, 3, 2))
    fit.train(trace, 0.4 + 0.2 * np.eye(2)[bits], 3)
    row, objectives = fit.row(trace), []
    for _ in range(15):
        _, posteriors, weights = fit.expect(row)
        objectives.append(fit.log_likelihoods.sum() - (fit.model.coefficients**2 @ prior_precisions(3, 1)).sum() / 2)
        coefficients = fit.model.refitted(row, posteriors.sum(axis=0), weights).coefficients
        fit.model = Regression(fit.model.shares, coefficients, fit.model.variances)
    assert np.diff(objectives).min() > -1e-3
    assert objectives[-1] > objectives[0] + 5


def test_what_turbo_equalization_says_of_a_bit_does_not_hold_its_own_prior():
    rng, bits = np.random.default_rng(3), random_bits(400)
    samples = np.column_stack([np.convolve(bits, taps)[:400] for taps in ([0.5, 0.8], [1, 0.3])])
    samples += rng.normal(0, 0.4, samples.shape)
    priors, doubted = np.where(np.arange(400) < 100, 20.0 * bits - 10, 0), np.zeros(400, bool)
    told = np.where(np.arange(400) == 250, 4.0, priors)
    without, with_prior = (extrinsic_llrs(samples, llrs, doubted)[250] for llrs in (priors, told))
    assert with_prior == pytest.approx(without, abs=0.5)
