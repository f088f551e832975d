"""Error events for a detector whose workings are unknown, from a linear test that imitates its decisions."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from nodes.dsp.arrays import Array, Bits, Floats, count_type
from nodes.dsp.importance.events import ErrorEvent, ThresholdCrossing
from nodes.dsp.mmse import Filter, Window
from nodes.dsp.models import CountModel

_SYMBOLS = 20_000
"""Decisions that are imitated. More find the test's direction better, and delay the first trial."""
_BLURRED_SHARE = 0.15
"""Of the symbols, whose pulses are given a random strength so that they lie near the detector's boundaries."""
_FARTHEST = 3
"""Intervals on each side of a symbol that the test may weigh."""
_ROUNDS, _RIDGE = 15, 0.01
"""Of the logistic regression. The ridge keeps the weights finite for a detector that is itself linear."""


def surrogate_events(channel: CountModel, decide: Callable[[Array], Bits], delay: int) -> list[ErrorEvent]:
    """For each boundary between two levels, the two crossings of the plane that best separates the decisions there.

    The test may also weigh the levels before a symbol, which stand for decisions that are fed back.
    """
    rng, levels = np.random.default_rng(0), channel.alphabet.levels
    released = levels[channel.alphabet.draw(_SYMBOLS + channel.memory - 1, rng)]
    blurred = rng.random(len(released)) < _BLURRED_SHARE
    released[blurred] = rng.uniform(levels[0], levels[-1], blurred.sum())
    counts = rng.poisson(sliding_window_view(released, channel.memory) @ channel.taps[::-1] + channel.noise)
    decided = decide(counts.astype(count_type(counts.max())))

    window = Window(_FARTHEST, min(delay, _FARTHEST), min(channel.memory - 1, _FARTHEST))
    rows = np.arange(window.before, _SYMBOLS - window.after)
    samples = sliding_window_view(counts.ravel(), window.intervals * channel.width)[:: channel.width]
    past = levels[decided[rows[:, None] - 1 - np.arange(window.feedback)]]
    events: list[ErrorEvent] = []
    for lower in range(len(levels) - 1):
        weights, bias = _logistic_regression(np.hstack((samples, -past)), decided[rows] > lower)
        forward, feedback = np.split(weights, [samples.shape[1]])
        design = Filter(window, forward, feedback, bias, 1.0, np.nan)
        for sent, direction in ((lower, 1), (lower + 1, -1)):
            events.append(ThresholdCrossing(channel, design, np.zeros(len(levels) - 1).tolist(), direction))
            events[-1].allowed[events[-1].first_wrong] = np.arange(len(levels)) == sent
    return events


def _logistic_regression(features: Floats, outcomes: Array) -> tuple[Floats, float]:
    """`weights @ features + bias` is the log of the odds of the outcome. It is found by Newton's method."""
    mean, scale = features.mean(axis=0), np.maximum(features.std(axis=0), 1e-9)
    standard = np.column_stack(((features - mean) / scale, np.ones(len(features))))
    weights = np.zeros(standard.shape[1])
    for _ in range(_ROUNDS):
        fitted = expit(standard @ weights)
        curvature = (standard.T * fitted * (1 - fitted)) @ standard + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, standard.T @ (outcomes - fitted) - _RIDGE * weights)
    return weights[:-1] / scale, float(weights[-1] - weights[:-1] / scale @ mean)
