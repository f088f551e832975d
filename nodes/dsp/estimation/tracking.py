"""Carrying a fit forward through the trace, and locking on again where it is lost."""

import math

import numpy as np

from nodes.dsp.estimation.faults import trust_of
from nodes.dsp.estimation.fit import BRISK, IDLE, Fit
from nodes.dsp.estimation.recovery import relocked, suspects
from nodes.dsp.estimation.trace import Trace

_OVERLAP = 48
"""Symbols that a step fits again. More steady the curves and give recovery more to look at, at more work."""
_LONGEST_STEP = 64
"""Symbols over which the curves are extrapolated. A longer step is faster, and loses a clock or gain that drifts."""
_WORTH_LEARNING = 64
"""Busy symbols from which to relearn a long fit's channel. With fewer, the channel of before a pause is kept."""


def symbols_until(fit: Fit, time: float) -> int:
    """How many more symbols begin at least half a period before that time."""
    return max(0, math.floor((time - fit.end) / fit.period + 0.5))


def tracked(fit: Fit, trace: Trace, until: float, relearn: bool = True) -> Fit:
    """The fit with all symbols up to a time.

    With `relearn`, the channel is fitted again each time that the symbols have grown by half.
    """
    done: list[Fit] = []  # set aside, so that a step does not copy all that came before it
    learnt_from = count = len(fit)
    while more := min(symbols_until(fit, until), _LONGEST_STEP, max(8, count // 3)):
        if len(fit) > _OVERLAP:
            done.append(fit[:-_OVERLAP])
            fit = fit[-_OVERLAP:]
        fit, count = _step(fit, trace, more), count + more
        if relearn and count > 1.5 * learnt_from:
            fit, done, learnt_from = _joined(done, fit), [], count
            improve(fit, trace, rounds=2)
    return _joined(done, fit)


def improve(fit: Fit, trace: Trace, rounds: int) -> None:
    """Refine the whole fit, unless it is so idle that the channel would be forgotten."""
    if (fit.runs < IDLE).sum() >= min(len(fit) / 2, _WORTH_LEARNING + IDLE):
        fit.refine(trace, rounds)


def _step(fit: Fit, trace: Trace, count: int) -> Fit:
    more = fit.continued(count)
    if len(fit) >= _OVERLAP and not fit.jumps.any():  # go on at the latest rate of the clock and of the gain
        ahead = np.arange(1, count + 1) / 32
        more.starts += (fit.starts[-1] - fit.starts[-33] - 32 * fit.period) * ahead * (fit.runs[-1] < 12)
        more.log_gains += (fit.log_gains[-1] - fit.log_gains[-33]) * ahead / 2 * (fit.runs[-1] < 12)
    fit += more
    recent = min(len(fit), count + 8)  # a gap, or a run of stuck readings, shows its length only after a while
    fit.trust[-recent:] = np.minimum(fit.trust[-recent:], trust_of(trace, fit.starts[-recent:], fit.period))
    expectation = fit.expect(trace)
    for lost in suspects(fit, trace, count):
        if recovered := relocked(fit, trace, lost):
            return recovered
    fit.follow(trace, expectation, BRISK)
    if count > 8:
        fit.follow(trace, fit.expect(trace), BRISK)
    return fit


def _joined(parts: list[Fit], last: Fit) -> Fit:
    return Fit.joined([*parts, last]) if parts else last
