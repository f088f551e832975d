"""One step of tracking: the curves are extrapolated, fitted to the new symbols, and broken where they jumped."""

import numpy as np

from nodes.dsp.estimation.faults import trust_of
from nodes.dsp.estimation.fit import BRISK, Fit
from nodes.dsp.estimation.recovery import relocked, suspects
from nodes.dsp.estimation.trace import Trace

OVERLAP = 48
"""Symbols that a step fits again. More steady the curves and give recovery more to look at, at more work."""


def stepped(fit: Fit, trace: Trace, count: int) -> Fit:
    more = fit.continued(count)
    if len(fit) >= OVERLAP and not fit.jumps.any() and fit.runs[-1] < 12:  # go on as the clock and the gain went
        ahead = np.arange(1, count + 1) / 32
        more.starts += (fit.starts[-1] - fit.starts[-33] - 32 * fit.period) * ahead
        more.log_gains += (fit.log_gains[-1] - fit.log_gains[-33]) * ahead / 2
    unadapted = with_trust(fit + more, trace, count)
    fit = unadapted[:]
    fit.follow(trace, fit.expect(trace), BRISK)
    if count > 8:  # so that mere drift raises no suspicion
        fit.follow(trace, fit.expect(trace), BRISK)
    for lost in suspects(fit, trace, count):
        unadapted.expect(trace)
        if recovered := relocked(unadapted, trace, lost):
            return recovered
    return fit


def with_trust(fit: Fit, trace: Trace, newest: int) -> Fit:
    recent = min(len(fit), newest + 8)  # a gap, or a run of stuck readings, shows its length only after a while
    fit.trust[-recent:] = np.minimum(fit.trust[-recent:], trust_of(trace, fit.starts[-recent:], fit.period))
    return fit
