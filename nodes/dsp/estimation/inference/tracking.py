"""Carrying a fit through the trace, a step at a time."""

import math

import numpy as np

from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.inference.fit import Fit
from nodes.dsp.estimation.inference.jumps import across_gaps, first_trouble, with_jump
from nodes.dsp.estimation.trace import Trace

_SHORT_STEP, _LONG_STEP = 48, 1024
"""Symbols. The step doubles while all goes well, and falls back where the curves were extrapolated too far."""
_BRISK = (4.0,)
"""The curves' pace in a step, which must catch up with them. The whole fit is smoothed afterwards."""


def extended(fit: Fit, trace: Trace, until: float, learns: bool = True) -> Fit:
    """The fit with all symbols that begin at least half a period before a time.

    If it `learns`, the channel is fitted again each time that the symbols have doubled.
    """
    done: list[Fit] = []  # These are set aside, so that a step does not copy all that came before it.
    learnt_from = count = len(fit)
    step = _SHORT_STEP
    while (left := math.floor((until - fit.end) / fit.period + 0.5)) > 0:
        if len(fit) > tuning.OVERLAP:
            done.append(fit[: -tuning.OVERLAP])
            fit = fit[-tuning.OVERLAP :]
        before, new = len(fit), min(left, step, max(8, count // 2))
        longer = _stepped(fit, trace, new)
        trouble, step = first_trouble(longer, before), _SHORT_STEP
        if jumped := across_gaps(longer, trace, before):
            fit = jumped
        elif trouble is None:
            fit, step = longer, min(2 * max(new, step), _LONG_STEP)
        elif new > _SHORT_STEP:
            fit = longer[: max(before, trouble - _SHORT_STEP // 2)]
        else:
            fit = with_jump(longer, trace, trouble)
        count += len(fit) - before
        if learns and 2 * learnt_from <= count:
            fit, done, learnt_from = Fit.joined([*done, fit]), [], count
            improve(fit, trace, rounds=2)
    return Fit.joined([*done, fit])


def extended_back(fit: Fit, trace: Trace, since: float) -> Fit:
    """The fit with the symbols from a time on, which come before its first."""
    while (left := math.floor((fit.start - since) / fit.period + 0.5)) > 0:
        head = fit.continued(min(left, _SHORT_STEP), backwards=True) + fit[: tuning.OVERLAP]
        head.trust = trace.trust(head.starts, head.period)
        for _ in range(2):
            head.follow(trace, head.row(trace), _BRISK)
        fit = head + fit[tuning.OVERLAP :]
    return fit


def improve(fit: Fit, trace: Trace, rounds: int, learns: bool = True) -> None:
    """Refine the whole fit. The channel is kept as it is over a line so idle that it would be forgotten."""
    is_busy = (fit.runs < tuning.IDLE).sum() >= min(len(fit) / 2, 2 * tuning.IDLE)
    fit.refine(trace, rounds, learns and is_busy)


def _stepped(fit: Fit, trace: Trace, count: int) -> Fit:
    fit = fit + fit.continued(count)
    recent = min(len(fit), count + 8)  # A gap, or a run of stuck readings, shows its length only after a while.
    fit.trust[-recent:] = np.minimum(fit.trust[-recent:], trace.trust(fit.starts[-recent:], fit.period))
    for _ in range(1 if count < 8 else 2):
        fit.follow(trace, fit.row(trace), _BRISK)
    if count >= 8:
        fit.expect(fit.row(trace))
    return fit
