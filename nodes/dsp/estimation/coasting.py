"""A quick first guess at the curves of a long, clear signal: three decision-directed loops, a symbol at a time.

They follow the clock, the gain and the baseline as a phase-locked loop does. They cannot recover from a jump or bear
much noise, so the guess is checked, and kept only as far as it fits.
"""

import math

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.estimation.fit import NUDGE, Fit
from nodes.dsp.estimation.regression import ORDER
from nodes.dsp.estimation.trace import Trace, interval_mean

_LOOP_GAIN = 0.06
"""The share of each measured error that is corrected. More follows faster drift, and lets in more noise."""
_TREND_GAIN = _LOOP_GAIN**2 / 4
"""Likewise for the period and the gain's trend. This value damps the loops critically."""


def coasted(fit: Fit, trace: Trace, count: int) -> Fit:
    """So many symbols that follow those of a fit."""
    model, more, last = fit.model, fit.continued(count), fit[-32:]
    slopes = (last.samples(trace, NUDGE) - last.samples(trace, -NUDGE)) / (2 * NUDGE)
    samples, slopes = (
        np.append(part[-ORDER:], np.zeros(count * model.width)) for part in (last.samples(trace), slopes)
    )
    size, nearby = len(model.shares), max(0, int(trace.times.searchsorted(fit.starts[-1])) - 1)
    pattern = int(last.symbols[-model.memory :] @ size ** np.arange(model.memory)[::-1])
    _follow(
        trace.times, trace.values, nearby, fit.period, model.whitener, model.expected, model.expected.mean(axis=1),
        1 / model.noise, size, pattern, samples, slopes, np.empty((2, model.width)),
        more.starts, more.log_gains, more.baselines,
    )  # fmt: skip
    return more


@kernel
def _follow(
    times: Floats, values: Floats, at: int, period: float, whitener: Floats, expected: Floats, middles: Floats,
    precision: Floats, size: int, pattern: int, samples: Floats, slopes: Floats, whitened: Floats,
    starts: Floats, log_gains: Floats, baselines: Floats,
) -> None:  # fmt: skip
    """Fills in the three curves from their first values. Each error is a score over the mean of its information."""
    width, patterns = expected.shape
    start, log_gain, baseline, step, nudge = starts[0], log_gains[0], baselines[0], period / width, NUDGE * period
    stretch = trend = clock_information = gain_information = 0.0
    for k in range(len(starts)):
        starts[k], log_gains[k], baselines[k], gain = start, log_gain, baseline, math.exp(log_gain)
        for m in range(width):
            n, left = k * width + m, start + m * step
            early, at = interval_mean(times, values, left - nudge, left - nudge + step, at)
            mean, at = interval_mean(times, values, left, left + step, at)
            late, at = interval_mean(times, values, left + nudge, left + nudge + step, at)
            samples[ORDER + n], slopes[ORDER + n] = (mean - baseline) / gain, (late - early) / (2 * NUDGE * gain)
            whitened[0, m] = whitened[1, m] = 0.0
            for j in range(ORDER + 1):
                whitened[0, m] += whitener[m, j] * samples[n + j]
                whitened[1, m] += whitener[m, j] * slopes[n + j]
        first, least = pattern * size % patterns, math.inf
        for candidate in range(first, first + size):
            cost = 0.0
            for m in range(width):
                cost += (whitened[0, m] - expected[m, candidate]) ** 2 * precision[m, candidate]
            if cost < least:
                pattern, least = candidate, cost
        delay = growth = rise = clock_now = gain_now = rise_information = 0.0
        for m in range(width):
            weight, signal, passed = precision[m, pattern], expected[m, pattern] - middles[m], 0.0
            error = (whitened[0, m] - expected[m, pattern]) * weight / (1 + least / 32)
            for j in range(ORDER + 1):
                passed += whitener[m, j]
            delay, clock_now = delay - error * whitened[1, m], clock_now + weight * whitened[1, m] ** 2
            growth, gain_now = growth + error * signal, gain_now + weight * signal**2
            rise, rise_information = rise + error * passed, rise_information + weight * (passed**2 + 1e-3)
        share = 1 / 64 + 1 / (k + 2)
        clock_information += share * (clock_now - clock_information)
        gain_information += share * (gain_now - gain_information)
        delay, growth = delay / (clock_information + 10), growth / (gain_information + 10)
        stretch, trend = stretch + _TREND_GAIN * delay, trend + _TREND_GAIN * growth
        start += period * (1 + stretch + _LOOP_GAIN * delay)
        log_gain += trend + _LOOP_GAIN * growth
        baseline += gain * 2 * _LOOP_GAIN * rise / rise_information
