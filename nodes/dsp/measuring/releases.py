"""The releases in a recording: when each pulse arrives, and how large it is."""

from dataclasses import dataclass, replace

import numpy as np

from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.estimation.follower import Follower
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.search import Search
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.slips import align

MOST_SYMBOLS = 600
"""Of a transmission, that are measured. The work grows as their cube, and the channel seldom stays put for longer."""
_SEARCHED = 320
"""True symbols that are looked for as a preamble. With 128, a beginning of long runs is found at the wrong place."""
_MOST_WRONG = 0.25
"""If the front end's own decisions differ from so many of the true symbols, it may not have found their clock."""
_SPAN = 16
"""Symbols of a response that are measured. A longer tail cannot be told from a drifting baseline."""
_EARLY = 1.0
"""Symbols before the front end's start at which a pulse may begin to show."""
_BASELINE_KNOTS = 12
"""Symbols between the knots of the baseline."""


@dataclass(frozen=True)
class Releases:
    trace: Trace
    """The readings that they explain."""
    times: Floats
    """A little before each pulse arrives."""
    sizes: Floats
    """Each one's level, times the gain at that time over the usual gain."""
    span: float
    """Seconds of the response to measure."""
    body: float
    """The first seconds of it, in which it may change quickly."""
    baseline_knots: Floats
    """The times between which the baseline is a straight line. With one, it is level."""
    period: float | None = None
    """That of a transmission."""
    notes: tuple[str, ...] = ()


def in_transmission(trace: Trace, goal: Goal, truth: Bits) -> Releases | None:
    """The front end's clock and gain, with the true symbols if there are any, and else with its decisions."""
    goal = replace(goal, preamble=truth[:_SEARCHED]) if len(truth) else goal
    if not (lock := Search(trace, goal, trace.start, trace.end).find()):
        return None
    follower, notes = Follower.of(lock, trace, goal), []
    follower.track(trace, min(trace.end, follower.time_of(MOST_SYMBOLS)))
    fit, end = follower.fit[:MOST_SYMBOLS], trace.end
    if follower.count >= MOST_SYMBOLS - 1:
        notes, end = [f"The first {MOST_SYMBOLS} symbols were measured."], fit.end
    if len(truth):
        known = min(len(truth), len(fit))
        if slips := align(truth, fit.symbols.astype(np.uint8), _SEARCHED).slips:
            known = slips[0].bit
            notes.append(f"The clock slipped at symbol {known:,}, so only the symbols before it were measured.")
        if slips or np.count_nonzero(fit.probabilities[known + 1 :, 0] < 0.01) > 3:  # Unknown pulses follow.
            end = follower.time_of(known)
        fit = fit[:known].unlabelled()
        fit.expect(fit.row(trace))
        if (wrong := float(np.mean(fit.symbols != truth[:known]))) > _MOST_WRONG:
            notes.append(f"Do not trust this fit: {wrong:.0%} of the decoded symbols differ from the true ones.")
        fit.label(np.eye(goal.alphabet.size)[truth[:known]])
    fit.refine(trace, rounds=3)
    if not len(truth):
        verdict = follower.close(trace, len(fit), len(fit), np.empty(0), guard=False).ending
        if verdict and verdict[1].grade != "good":
            notes.append(
                f"The decoded bits are {verdict[1].grade}, and so is this fit; give --truth. {verdict[1].reason}"
            )
    period = float(np.median(np.diff(fit.starts)))
    first = max(trace.start, fit.start - (0 if lock.reading.earlier_pulses else 2 * _SPAN) * period)
    trace = trace.around(first, min(end, fit.end + 2 * _SPAN * period))
    is_sent = fit.symbols > 0
    if is_sent.sum() < 2:
        return None
    gains = fit.log_gains[is_sent, 0]
    sizes = goal.alphabet.levels[fit.symbols[is_sent]] * np.exp(gains - np.median(gains))
    # A short transmission cannot show a long tail, nor a drift.
    span = period * (_EARLY + min(_SPAN, max(4, np.ptp(fit.starts[is_sent]) / period / 3)))
    knots = np.linspace(*trace.span, max(2, round((trace.end - trace.start) / period / _BASELINE_KNOTS)))
    times = fit.starts[is_sent] - _EARLY * period
    return Releases(trace, times, sizes, span, (_EARLY + 3) * period, knots, period, tuple(notes))
