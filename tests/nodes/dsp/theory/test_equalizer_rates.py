import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from nodes.dsp.mmse import Window, matched_filter, mmse_filter
from nodes.dsp.models import CountModel
from nodes.dsp.theory import gaussian
from nodes.dsp.theory.exact import exact_rate, exact_thresholds
from nodes.dsp.theory.gaussian import gaussian_rate, gaussian_thresholds
from nodes.link import Link


def summed_rate(model, design, level, most=260):
    """Every pattern and every count, with the last count's tail in closed form."""
    window, used = design.window, design.forward != 0
    columns, weights = window.columns(model.taps)[used], design.forward[used]
    last = weights.argmax()
    rates = []
    for bits in map(np.array, itertools.product([0, 1], repeat=columns.shape[1])):
        means = columns @ bits + model.noise
        chance, value = np.ones(1), np.array([design.bias - design.feedback @ bits[window.fed_back]])
        for weight, mean in zip(np.delete(weights, last), np.delete(means, last), strict=True):
            chance = np.outer(chance, poisson.pmf(np.arange(most), mean)).ravel()
            value = np.add.outer(value, weight * np.arange(most)).ravel()
        below, where = np.unique(np.ceil((level - value) / weights[last]) - 1, return_inverse=True)
        rates.append(chance @ (poisson.cdf if bits[window.after] else poisson.sf)(below, means[last])[where])
    return np.mean(rates)


@pytest.mark.parametrize(
    ("taps", "noise", "window", "level"),
    [
        ([[3.0]], 0.6, Window(), 0.5),  # one count, whose tail is all steps
        ([[3.0]], 0, Window(), 0.5),
        ([[3.0]], 1e-9, Window(), 0.5),
        ([[100.0]], 1, Window(), 0.2),
        ([[8.0], [4], [1]], 1, Window(1, 1), 0.5),
        ([[8.0], [4], [1]], 1, Window(1, 1), 1.4),
        ([[140.0], [10]], 0, Window(1, 1), 0.36),
        ([[70.0, 90], [30, 9]], 1, Window(feedback=1), 0.4),
        ([[2.0, 3], [30, 9]], 1.3, Window(), 0.5),  # a closed eye
    ],
)
def test_the_exact_rate_equals_direct_summation(taps, noise, window, level):
    model = CountModel(np.array(taps), noise)
    design = mmse_filter(model, window)
    assert exact_rate(model, design, [level]) == pytest.approx(summed_rate(model, design, level), rel=3e-3, abs=0)


@pytest.mark.parametrize("noise", [0, 1e-9])
def test_without_noise_only_silence_is_wrong_however_near_the_threshold(noise):
    model = CountModel(np.array([[1.0, 2, 0.5]]), noise)
    design = matched_filter(model)
    for level in (1e-9, *gaussian_thresholds(model, design), *exact_thresholds(model, design)):
        assert exact_rate(model, design, [level]) == pytest.approx(np.exp(-3.5) / 2, rel=1e-4)
    assert exact_rate(model, design, [0]) == pytest.approx(0.5)


def test_both_rates_hold_for_a_response_too_long_to_list():
    model = Link(receiver="absorbing", memory=100, molecules=3000).model()
    design = mmse_filter(model, Window(2, 2))
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, 400_000)
    counts = rng.poisson(np.column_stack([np.convolve(bits, taps, "valid") for taps in model.taps.T]) + model.noise)
    soft = np.correlate(counts.ravel(), design.forward)[::3] + design.bias
    simulated = np.mean((soft >= 0.5) != bits[101:-2])
    assert simulated > 0.005
    assert exact_rate(model, design, [0.5]) == pytest.approx(simulated, rel=0.05)
    assert gaussian_rate(model, design, [0.5]) == pytest.approx(simulated, rel=0.05)


def test_treating_weak_interferers_as_noise_barely_moves_the_gaussian_rate(monkeypatch):
    model = Link(receiver="absorbing", memory=16, molecules=20000).model()
    design = mmse_filter(model, Window(2, 2))
    bounded = gaussian_rate(model, design, [0.5])
    monkeypatch.setattr(gaussian, "_BITS_FOR_A_RATE", 17)
    assert bounded == pytest.approx(gaussian_rate(model, design, [0.5]), rel=0.05, abs=0)


@pytest.mark.parametrize("link", [{}, {"noise": 0}, {"beta": 0.5, "memory": 12}, {"samples_per_symbol": 1}])
@pytest.mark.parametrize("molecules", [300, 2e4, 3e5])
def test_no_threshold_beats_the_best(link, molecules):
    model = Link(molecules=molecules, **link).model()
    for design in (matched_filter(model), mmse_filter(model, Window(after=1, feedback=3))):
        for rate, search in ((exact_rate, exact_thresholds), (gaussian_rate, gaussian_thresholds)):
            (best,) = search(model, design)
            others = [rate(model, design, [best + step * design.gain]) for step in (-0.1, -0.01, 0.01, 0.1)]
            assert rate(model, design, [best]) <= 1.02 * min(others)


def test_a_rate_too_small_for_a_float_is_zero_and_the_threshold_stays_inside_the_eye():
    model = Link(molecules=5e11).model()
    design = mmse_filter(model, Window(1, 1))
    assert exact_rate(model, design, [0.5]) == gaussian_rate(model, design, [0.5]) == 0
    for search in (exact_thresholds, gaussian_thresholds):
        assert 0.2 < search(model, design)[0] < 0.8
    for level in (-1e30, 1e30):
        assert exact_rate(model, design, [level]) == pytest.approx(0.5, rel=1e-4)
