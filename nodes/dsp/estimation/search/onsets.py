"""Where a trace becomes livelier than it was: the likely beginnings of a transmission."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.summaries import running_mean, with_residuals
from nodes.dsp.estimation.trace import Trace

BEFORE, AFTER = 32, 16
"""Symbols over which the trace's steps are averaged, before an onset and after it."""


class Onset(NamedTuple):
    time: float
    score: float
    """The log-likelihood ratio of a rise in the variance of the trace's steps."""


def onsets(trace: Trace, first: float, period: float) -> list[Onset]:
    """Those after a time, in order. Each is the clearest of all that lie near it."""
    count = int((trace.end - first) / period)
    if count < AFTER:
        return []
    means = with_residuals(trace.means(first + period / 2 * np.arange(-4, 2 * count), period))
    earlier, later = np.minimum(np.arange(count), BEFORE)[:, None], np.minimum(np.arange(count, 0, -1), AFTER)[:, None]
    scores = np.zeros(count)
    for lag in (2, 4):  # A slow pulse shows best in a longer step.
        steps = means[4:] - means[4 - lag : -lag]
        steps[:lag] = steps[lag : 2 * lag]
        power = steps[::2] ** 2 + steps[1::2] ** 2
        power += 1e-6 * power.mean(axis=0) + 1e-300
        before, after = running_mean(power, -BEFORE, 0), running_mean(power, 0, AFTER)
        before[0] = after[0]
        pooled = (earlier * before + later * after) / (earlier + later)
        ratios = (earlier * np.log(pooled / before) + later * np.log(pooled / after)) / 2
        scores = np.maximum(scores, (ratios * (after > before)).max(axis=1))
    reach = 3 * AFTER // 4
    is_peak = scores == sliding_window_view(np.pad(scores, reach), 2 * reach + 1).max(axis=1)
    return [Onset(first + k * period, scores[k]) for k in np.flatnonzero(is_peak & (scores > tuning.ONSET)).tolist()]
