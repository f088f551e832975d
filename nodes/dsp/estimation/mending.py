"""Jumps in time that show only in hindsight.

On a slow signal a wrong phase costs little, so a step can take a jump for drift, and slip by a symbol. Where the
readings suggest a jump, it is undone and the symbols are tracked again. The better of the two fits is kept.
"""

import math

import numpy as np

from nodes.dsp.estimation.fit import ANY_PACE, Fit
from nodes.dsp.estimation.recovery import mark_jump, settle
from nodes.dsp.estimation.seams import Seam, clock_jumps, losses
from nodes.dsp.estimation.stepping import OVERLAP, stepped
from nodes.dsp.estimation.trace import Trace

_BEFORE, _AFTER = 16, 24
"""Symbols that must come before a place, and that follow it when it is judged. More judge better, and later."""
_KINK = 4.0
"""The misfit from which the readings are searched for a kink. A lower one costs only time."""
_PRICE_OF_JUMP = 5.0
"""In log-likelihood, for a break in the curves. Without it, a fit with a jump would always explain more."""


def mended(fit: Fit, trace: Trace, former_end: float) -> Fit:
    """The fit after judging those places that have become old enough since it ended at `former_end`."""
    first, end = fit.starts.searchsorted(np.array([former_end, fit.end]) - _AFTER * fit.period).tolist()
    if end <= (first := max(first, _BEFORE)) or not (seams := _seams(fit, trace, first, end)):
        return fit
    place = int(fit.starts.searchsorted(seams[0].time))
    following = len(fit) - place - 3 - max(0, math.ceil(seams[0].shift / fit.period))
    if following < _AFTER / 2:
        return fit
    near = trace.around(fit.starts[0] - OVERLAP * fit.period, fit.end + fit.period)
    best, most = fit, _score(fit[:], trace, place, following)
    for seam in seams:
        rival, undone = fit[: place - 4], seam.undone(near)
        while (left := len(fit) - round(seam.shift / fit.period) - len(rival)) > 0:
            rival = stepped(rival, undone, min(8, left))
        score = _score(rival, undone, place, following) + seam.odds
        if score > most and not rival.jumps[place - 4 :].any():  # one that needs a jump of its own explains nothing
            best, most = _redone(rival, trace, seam), score
    return best


def _seams(fit: Fit, trace: Trace, first: int, end: int) -> list[Seam]:
    if found := clock_jumps(trace, fit.starts[first], fit.starts[end], fit.period):
        return found
    misfits = np.where(fit.jumps, np.inf, fit.misfits)[first:end]
    worst = fit.starts[first + misfits.argmax()]
    return losses(trace, worst - 3 * fit.period, worst + 3 * fit.period, fit.period) if misfits.max() > _KINK else []


def _score(fit: Fit, trace: Trace, place: int, following: int) -> float:
    """The log-likelihood of the symbols away from a place once the curves have settled, less the curves' price."""
    settle(fit, trace, rounds=3, paces=ANY_PACE)
    likelihood = fit.log_likelihoods[: place - 2].sum() + fit.log_likelihoods[-following:].sum()
    return float(likelihood + fit.clock_evidence - _PRICE_OF_JUMP * fit.jumps.sum())


def _redone(fit: Fit, trace: Trace, seam: Seam) -> Fit:
    """A fit to the trace without the seam, in the logged times."""
    place = int(fit.starts.searchsorted(seam.time - fit.period / 2))
    fit.starts[place:] += seam.shift
    mark_jump(fit, place)
    fit.expect(trace)
    return fit
