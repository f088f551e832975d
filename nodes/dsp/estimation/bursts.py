"""Where a trace becomes much livelier than it was: the likely beginnings of a transmission."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.estimation.trace import Trace

_BEFORE, _AFTER, _SILENCE = 16, 8, 40
"""Symbols over which the trace's steps are averaged: before an onset, after it, and after a burst's end."""
_LIVELIER = 8.0
"""The ratio of mean squared steps at an onset. A lower one finds weaker signals, and makes work of more noise."""


class Burst(NamedTuple):
    start: float
    end: float
    polarity: int
    """Whether it lies above or below the quiet trace before it, or 0 if there is none."""


def bursts(trace: Trace, first: float, period: float) -> list[Burst]:
    """Those that begin after a time, in order. One may begin within another."""
    count = int((trace.end - first) / period)
    if count < _AFTER + 4:
        return []
    means = trace.samples(first, period / 2, 2 * count).reshape(count, 2)
    steps = np.diff(means.ravel(), prepend=means[0, 0]).reshape(count, 2)
    power = (steps**2).sum(axis=1) + steps.sum(axis=1) ** 2
    power += 1e-6 * power.mean() + 1e-300
    before, after = running_mean(power, -_BEFORE, 0), running_mean(power, 0, _AFTER)
    found: list[Burst] = []
    latest = -_BEFORE
    for k in np.flatnonzero(
        (after > _LIVELIER * before) & (power > np.maximum(_LIVELIER * before, after / 8))
    ).tolist():
        if k >= max(3, latest + _BEFORE):
            lively = np.cumsum(power[k:]) / np.arange(1, count - k + 1)
            quiet = np.flatnonzero(running_mean(power[k:], 0, _SILENCE) * _LIVELIER < lively)
            end = k + int(quiet.min(initial=count)) + _AFTER
            rise = means[k : min(end, k + 64)].mean() - means[max(0, k - 4) : k].mean()
            found.append(Burst(first + k * period, min(first + end * period, trace.end), 1 if rise > 0 else -1))
            latest = k
    return found
