import dataclasses

import numpy as np
import pytest

from nodes.dsp.models import shortened
from tests.trellises import digits, random_counts_model, random_sensor_model, with_levels


def tail_pulses(model, taps):
    """What the last three taps add, for each of their equally likely patterns."""
    levels = model.alphabet.size
    return model.alphabet.levels[digits(range(levels**3), levels, 3)] @ taps[2:]


@pytest.mark.parametrize("levels", [2, 4])
def test_a_sensors_tail_adds_its_mean_to_the_baseline_and_its_whole_variance_to_the_noise(levels):
    model = with_levels(random_sensor_model(np.random.default_rng(1), 5, 3), levels)
    short, means = shortened(model, 2), tail_pulses(model, model.taps)
    variance = tail_pulses(model, model.variance_taps).mean(axis=0) + means.var(axis=0)
    assert short.baseline - model.baseline == pytest.approx(means.mean(axis=0))
    assert short.variance_floor - model.variance_floor == pytest.approx(variance)
    assert np.array_equal(short.variance_taps, model.variance_taps[:2])


def test_the_tail_of_counts_adds_its_mean_to_the_noise():
    model = with_levels(random_counts_model(np.random.default_rng(1), 5, 3), 4)
    short = shortened(model, 2)
    assert short.noise - model.noise == pytest.approx(tail_pulses(model, model.taps).mean())
    assert dataclasses.replace(short, taps=model.taps, noise=model.noise) == model
