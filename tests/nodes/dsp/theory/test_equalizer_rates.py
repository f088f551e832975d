import itertools

import numpy as np
import pytest
from scipy.stats import norm, poisson

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.mmse import Window, matched_filter, mmse_filter
from nodes.dsp.models import CountModel
from nodes.dsp.theory import gaussian
from nodes.dsp.theory.exact import exact_rate, exact_thresholds
from nodes.dsp.theory.gaussian import gaussian_rate, gaussian_thresholds
from nodes.link import Link


def patterns(model, design):
    """For each pattern of symbols: the one sent, the mean counts, and what is added to their weighted sum."""
    window, columns = design.window, design.window.columns(model.taps)
    for symbols in map(np.array, itertools.product(range(model.alphabet.size), repeat=columns.shape[1])):
        shares = model.alphabet.levels[symbols]
        offset = design.bias - design.feedback @ shares[window.fed_back]
        yield symbols[window.after], columns @ shares + model.noise, offset


def wrong_bits(model, sent, below, above):
    """From the probabilities of lying below and above each threshold, each used where it keeps its digits."""
    chances = [*np.diff([0, *below[:sent]]), 0, *-np.diff([*above[sent:], 0])]
    return model.alphabet.bit_errors[sent] @ chances / model.alphabet.bits_per_symbol


def summed_rate(model, design, thresholds, most=260):
    """Every pattern and every count, with the last count's tail in closed form."""
    used = design.forward != 0
    weights, rates = design.forward[used], []
    last = weights.argmax()
    for sent, means, offset in patterns(model, design):
        chance, value, means = np.ones(1), np.array([offset]), means[used]
        for weight, mean in zip(np.delete(weights, last), np.delete(means, last), strict=True):
            chance = np.outer(chance, poisson.pmf(np.arange(most), mean)).ravel()
            value = np.add.outer(value, weight * np.arange(most)).ravel()
        counts, where = np.unique(np.ceil((np.c_[thresholds] - value) / weights[last]) - 1, return_inverse=True)
        below, above = (tail(counts, means[last])[where] @ chance for tail in (poisson.cdf, poisson.sf))
        rates.append(wrong_bits(model, sent, below, above))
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
    assert exact_rate(model, design, [level]) == pytest.approx(summed_rate(model, design, [level]), rel=3e-3, abs=0)


@pytest.mark.parametrize("scale", [0.2, 10])  # at first, levels are often missed by several steps
def test_both_rates_of_uneven_levels_equal_direct_summation(scale):
    model = CountModel(scale * np.array([[7.13, 9.41], [3.07, 1.19]]), 1.0, alphabet=Alphabet.of([0.1, 0.3, 0.6, 0.95]))
    design, cuts = mmse_filter(model, Window(feedback=1)), np.array(model.alphabet.midpoints)
    assert exact_rate(model, design, cuts) == pytest.approx(summed_rate(model, design, cuts), rel=3e-3)
    rates = []
    for sent, means, offset in patterns(model, design):
        scores = (cuts - design.forward @ means - offset) / np.sqrt(design.forward**2 @ means)
        rates.append(wrong_bits(model, sent, norm.cdf(scores), norm.sf(scores)))
    assert gaussian_rate(model, design, cuts) == pytest.approx(np.mean(rates))


def test_each_of_several_thresholds_is_the_best():
    model = Link(levels=4, molecules=1e5).model()
    design = matched_filter(model)
    for rate, search in ((exact_rate, exact_thresholds), (gaussian_rate, gaussian_thresholds)):
        best = np.array(search(model, design))
        others = [rate(model, design, best + step) for step in 0.01 * np.vstack([np.eye(3), -np.eye(3)])]
        assert rate(model, design, best) < min(others)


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


@pytest.mark.parametrize(
    ("link", "molecules"),
    [
        ({}, 300),
        ({}, 2e4),
        ({"noise": 0}, 300),
        ({"noise": 0}, 3e5),
        ({"beta": 0.5, "memory": 12}, 3e5),
        ({"samples_per_symbol": 1}, 2e4),
    ],
)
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


def test_interferers_that_are_not_listed_add_their_mean_and_variance(monkeypatch):
    monkeypatch.setattr(gaussian, "_BITS_FOR_A_RATE", 0)
    model = CountModel(np.array([[40.0], [12]]), 1.0)
    means, variances = np.array([7, 47]), np.array([7, 47]) + 12**2 / 4
    scores = (np.array([25, 25]) - means) / np.sqrt(variances)
    expected = (norm.sf(scores[0]) + norm.cdf(scores[1])) / 2
    assert gaussian_rate(model, matched_filter(model), [25 / 40]) == pytest.approx(expected)
