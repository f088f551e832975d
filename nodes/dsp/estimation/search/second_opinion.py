"""A rival for a stretch of a transmission that is under way: the clock may have changed its rate."""

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.search.first_fits import blind_fits
from nodes.dsp.estimation.search.periods import line_periods
from nodes.dsp.estimation.search.ranking import comes_close
from nodes.dsp.estimation.search.readings import Reading
from nodes.dsp.estimation.trace import Trace

STRETCH = 96
"""Symbols that are read afresh."""


def has_rival_rate(fit: Fit, trace: Trace) -> bool:
    """Whether the stretch fits worse than usual, and a fresh reading at another period clearly beats this one."""
    if np.minimum(fit.misfits, tuning.POOR_FIT) @ fit.trust < len(fit) or len(fit.model.shares) > 2:
        return False
    stretch = trace.around(fit.start, fit.end)
    period = next(iter(line_periods(stretch, fit.start, (fit.period / 1.4, fit.period * 1.4))), fit.period)
    if abs(period / fit.period - 1) * len(fit) < 1:
        return False
    rivals = blind_fits(stretch, fit.start, period, 2 * len(fit))[:1]
    return any(not comes_close(Reading(fit, 0), Reading(rival, 0), stretch) for rival in rivals)
