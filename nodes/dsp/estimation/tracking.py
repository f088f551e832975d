"""Carrying a fit forward through the trace, and locking on again where it is lost."""

import math

import numpy as np

from nodes.dsp.estimation.coasting import coasted
from nodes.dsp.estimation.fit import IDLE, Fit
from nodes.dsp.estimation.mending import mended
from nodes.dsp.estimation.recovery import suspects
from nodes.dsp.estimation.stepping import OVERLAP, stepped, with_trust
from nodes.dsp.estimation.trace import Trace

_LONGEST_STEP = 64
"""Symbols over which the curves are extrapolated. A longer step is faster, and loses a clock or gain that drifts."""
_SHORTEST_COAST, _CLEAR = 256, 0.01
"""Coasting is tried for at least so many symbols, and only below this error rate. Otherwise it would rarely pay."""
_WORTH_LEARNING = 64
"""Busy symbols from which to relearn a long fit's channel. With fewer, the channel of before a pause is kept."""


def tracked(fit: Fit, trace: Trace, until: float, established: bool = False) -> Fit:
    """The fit with all symbols that begin at least half a period before a time.

    Unless the channel is `established`, it is fitted again each time that the symbols have grown by half.
    """
    done: list[Fit] = []  # set aside, so that a step does not copy all that came before it
    learnt_from = count = len(fit)
    coast_from = 0 if established else math.inf
    while (left := math.floor((until - fit.end) / fit.period + 0.5)) > 0:
        if len(fit) > OVERLAP:
            done.append(fit[:-OVERLAP])
            fit = fit[-OVERLAP:]
        before, began = len(fit), fit.end
        if count >= coast_from and left > _SHORTEST_COAST and fit.probabilities.max(axis=1).mean() > 1 - _CLEAR:
            fit = _coast(fit, trace, left, until)
            coast_from = count + len(fit) - before + (2 if len(fit) > _SHORTEST_COAST else 8) * _LONGEST_STEP
        else:
            fit = stepped(fit, trace, min(left, _LONGEST_STEP, max(8, count // 8)))
        fit = mended(fit, trace, began)
        count += len(fit) - before
        if not established and count > 1.5 * learnt_from:
            fit, done, learnt_from = Fit.joined([*done, fit]), [], count
            improve(fit, trace, rounds=2)
    return Fit.joined([*done, fit])


def improve(fit: Fit, trace: Trace, rounds: int) -> None:
    """Refine the whole fit, unless it is so idle that the channel would be forgotten."""
    if (fit.runs < IDLE).sum() >= min(len(fit) / 2, _WORTH_LEARNING + IDLE):
        fit.refine(trace, rounds)


def _coast(fit: Fit, trace: Trace, count: int, until: float) -> Fit:
    """With those of so many coasted symbols that come well before any suspect place."""
    more = coasted(fit, trace, count)
    is_steady = (np.abs(np.diff(more.starts, append=more.end) / fit.period - 1) < 0.1) & (
        more.starts < until - fit.period
    )
    is_steady &= np.abs(more.log_gains - fit.log_gains[-1]) < 5
    longer = fit + more[: int(np.append(is_steady, False).argmin())]
    longer = with_trust(longer, trace, len(longer) - len(fit))
    longer.expect(trace)
    doubted = next(suspects(longer, trace, len(longer) - len(fit), slack=2), len(longer))
    return longer[: max(len(fit), doubted - 16)]
