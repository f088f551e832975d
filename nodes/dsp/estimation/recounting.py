"""How many symbols lie in a jump or a gap. The phase on both sides tells it only up to a whole number."""

import numpy as np

from nodes.dsp.estimation.faults import gaps
from nodes.dsp.estimation.fit import Fit
from nodes.dsp.estimation.seams import is_alone, seamless
from nodes.dsp.estimation.trace import Trace

LEAST_SHIFT = 0.22
"""In symbols: so large a change of the phase is no drift."""
LATEST, _EARLIEST = 0.4, -0.8
"""In symbols: the largest jumps forward and back. Any more is taken as one the other way, to the same phase. They are
unequal since loggers drop readings and do not invent them."""
_BROKEN, _SEAMLESS = -3.0, 5.0
"""The log odds at which the readings alone rule out a jump of the clock, and prove one. Gaps are far more common."""


def recounted(fit: Fit, trace: Trace) -> Fit:
    """With the likeliest number of symbols at each gap and jump, now that the phases have settled."""
    fit = _without_phantoms(fit, trace)
    for place in np.flatnonzero(fit.jumps[3:-2])[::-1] + 3:
        shift = (fit.starts[place] - fit.starts[place - 1]) / fit.period - 1
        if _EARLIEST <= shift <= LATEST or abs(shift) > 1.5:
            continue
        if shift < 0:
            fit = fit[: place - 1] + fit[place:]
        elif not len(gaps(trace, fit.starts[place - 3], fit.starts[place + 2], fit.period)[0]):
            fit = fit[:place] + fit[:place].continued(1) + fit[place:]
    return fit


def _without_phantoms(fit: Fit, trace: Trace) -> Fit:
    """Less the symbols in each gap of the times that is only a jump of the logger's clock.

    That shows in symbols that moved by as much as the gap, or in readings that join seamlessly across it.
    """
    for time, seconds in zip(*gaps(trace, fit.starts[0], fit.end, fit.period), strict=True):
        first, gap = int(fit.starts.searchsorted(time)), seconds / fit.period
        phases = fit.starts / fit.period - np.median(np.diff(fit.starts)) / fit.period * np.arange(len(fit))
        before, after = phases[max(0, first - 48) : max(0, first - 6)], phases[first + round(gap) + 6 :][:48]
        if min(len(before), len(after)) < 6:
            continue
        shift = np.median(after) - np.median(before)
        phantoms = round(gap - shift)
        rest = abs(gap - shift - phantoms)
        has_moved = abs(shift) > LEAST_SHIFT and rest < 0.25
        is_possible = phantoms > 0 and (has_moved or (rest < 0.35 and is_alone(trace, time, seconds, fit.period)))
        if is_possible and seamless(trace, time, seconds, fit.period) > (_BROKEN if has_moved else _SEAMLESS):
            fit = fit[:first] + fit[first + phantoms :]
            fit.jumps[max(0, first - 6) : first + 6] = False
            fit.jumps[first] = True
    return fit
