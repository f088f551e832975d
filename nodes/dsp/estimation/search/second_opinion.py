"""A rival for a stretch of a transmission that is under way: the clock may have changed its rate."""

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.periods import line_periods
from nodes.dsp.estimation.search.ranking import comes_close
from nodes.dsp.estimation.search.readings import Reading
from nodes.dsp.estimation.search.search import Search
from nodes.dsp.estimation.trace import Trace

STRETCH = 96
"""Symbols that are read afresh."""


def has_rival_rate(fit: Fit, trace: Trace) -> bool:
    """Whether the stretch fits worse than usual, and a fresh reading at another period comes close to this one."""
    if np.minimum(fit.misfits, tuning.POOR_FIT) @ fit.trust < len(fit) or len(fit.model.shares) > 2:
        return False
    stretch = trace.around(fit.start, fit.end)
    for period in line_periods(stretch, fit.start, (fit.period / 1.4, fit.period * 1.4)):
        if abs(period / fit.period - 1) * len(fit) > 1:
            lock = Search(stretch, Goal(period=period, tolerance=0.02), stretch.start, stretch.end).find(alone=True)
            if lock and comes_close(lock.reading, Reading(fit.unlabelled(), 0), stretch):
                return True
    return False
