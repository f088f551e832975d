import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.mmse import Window, matched_filter, mmse_filter
from nodes.link import Link

MODEL = Link(molecules=8000).model()


@pytest.fixture(scope="module")
def sent():
    rng = np.random.default_rng(3)
    bits = rng.integers(0, 2, 300_000)
    means = np.column_stack([np.convolve(bits, taps)[: len(bits)] for taps in MODEL.taps.T]) + MODEL.noise
    return bits, rng.poisson(means)


@pytest.mark.parametrize(
    "window", [Window(), Window(2, 2), Window(1, 1, phase=1), Window(0, 1, 3), Window(0, 0, 1), Window(0, 2, 7)]
)
def test_the_design_equals_least_squares_on_simulated_data(sent, window):
    bits, counts = sent
    k = np.arange(10, len(bits) - 10)
    samples = sliding_window_view(counts.ravel(), 3 * window.intervals)[3 * (k - window.before)]
    if window.phase is not None:
        samples = samples * (np.arange(samples.shape[1]) % 3 == window.phase)
    regressors = np.column_stack([samples, -bits[k[:, None] - 1 - np.arange(window.feedback)], np.ones(len(k))])
    fitted = np.linalg.lstsq(regressors, bits[k])[0]
    design = mmse_filter(MODEL, window)
    assert design.forward == pytest.approx(fitted[: samples.shape[1]], abs=1e-3)
    assert [*design.feedback, design.bias] == pytest.approx(fitted[samples.shape[1] :], abs=6e-3)
    assert design.mse == pytest.approx(np.mean((regressors @ fitted - bits[k]) ** 2), rel=0.01)


def test_the_matched_filter_is_the_best_discriminant_on_simulated_data(sent):
    bits, counts = sent
    pulse = MODEL.taps[0]
    fitted = np.linalg.solve(np.cov((counts - np.outer(bits, pulse)).T), pulse)
    assert matched_filter(MODEL).forward == pytest.approx(fitted / (fitted @ pulse), abs=1e-3)


def test_with_several_levels_the_design_is_least_squares_scaled_to_be_unbiased():
    model, rng = Link(molecules=2e4, levels=[0, 0.1, 0.3, 0.9]).model(), np.random.default_rng(0)
    shares = rng.choice(model.alphabet.levels, 200_000)
    counts = rng.poisson(np.column_stack([np.convolve(shares, taps, "valid") for taps in model.taps.T]) + model.noise)
    sent, regressors = shares[4:], np.column_stack([counts, -shares[3:-1], np.ones(len(counts))])
    estimate = regressors @ np.linalg.lstsq(regressors, sent)[0]
    slope, intercept = np.polyfit(sent, estimate, 1)
    design = mmse_filter(model, Window(feedback=1))
    soft = regressors @ [*design.forward, *design.feedback, design.bias]
    assert np.abs(soft - (estimate - intercept) / slope).mean() < 1e-3
    assert design.mse == pytest.approx(np.mean((soft - sent) ** 2), rel=0.02)
