"""The true length of a chip. An error of 0.1% moves the end of a long packet by more than a whole chip."""

from dataclasses import replace

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.senders.alignment import ROUNDS
from nodes.dsp.senders.arrival import LEAD, TAPS, Arrival
from nodes.dsp.senders.detection import iterate
from nodes.dsp.senders.regression import JointFit
from nodes.dsp.senders.window import ChipClock

SEARCHED_CHIPS = 500
"""Of a packet's payload, in the search for the clock. More tell it more surely, and need more trials."""
_SEARCH_STEP, _REFINING_STEP = 1.0, 0.2
"""Chips of drift over the whole stretch, between two clocks that are tried. Less is surer, and slower."""
_MOST_STEPS = 12
_LEAST_NATS = 8.0
"""What another clock must add to the gain. Less follows the noise of resampling, and more leaves a small error."""
_LEAST_EARLY_SHARE = 0.15
"""Of the gain, likewise, before any packet has ended. A clock that is fitted to part of one may not suit the rest."""


def search_clock(fit: JointFit, arrival: Arrival, tolerance: float) -> ChipClock:
    """Of the clocks within `tolerance`, the one by which the beginning of a packet is best decoded afresh."""
    sender, clock = arrival.sender, fit.window.clock
    first = max(fit.window.first, arrival.start - LEAD)
    end = min(fit.window.end, arrival.start + len(sender.preamble) + SEARCHED_CHIPS)
    step, pivot = _SEARCH_STEP / (end - first), arrival.start + len(sender.preamble) / 2

    def trial(other: ChipClock) -> float:
        window = replace(fit.window, clock=other, first=first, end=end)
        return gain(iterate(JointFit(window, [Arrival.guess(sender, arrival.start)]), ROUNDS))

    count = round(tolerance / step)
    return max((clock.stretched(step * steps, pivot) for steps in range(-count, count + 1)), key=trial)


def refine_clock(fit: JointFit) -> JointFit:
    """Stretch the clock for as long as that makes the packets fit better."""
    if all(arrival.reported for arrival in fit.arrivals):
        return fit
    window = fit.window
    first = max(window.first, min(arrival.start for arrival in fit.arrivals))
    end = min(window.end, max(arrival.end for arrival in fit.arrivals))
    step = _REFINING_STEP / max(end - first, TAPS)

    def stretched(steps: float) -> JointFit:
        clock = window.clock.stretched(step * steps, (first + end) / 2)
        return iterate(JointFit(replace(window, clock=clock) if steps else window, fit.arrivals, fit.weights), 1)

    gains, best = {0: gain(stretched(0))}, 0
    for _ in range(_MOST_STEPS):
        gains |= {steps: gain(stretched(steps)) for steps in (best - 1, best + 1) if steps not in gains}
        before, best = best, max(gains, key=gains.__getitem__)
        if best == before:
            break
    curvature, slope, level = np.polyfit([-1, 0, 1], [gains.get(best + at, gains[best]) for at in (-1, 0, 1)], 2)
    top = float(-slope / (2 * curvature)) if curvature < 0 else 0.0
    is_early = all(arrival.reported or arrival.end > window.end for arrival in fit.arrivals)
    is_worthwhile = level + slope * top / 2 > gains[0] + _LEAST_NATS + is_early * _LEAST_EARLY_SHARE * abs(gains[0])
    return stretched(best + top) if is_worthwhile else fit


def llrs_over_timings(fit: JointFit, number: int) -> Floats:
    """A packet's ratios, averaged over timings that fit about equally well. A bit that depends on which is unsure."""
    window, arrival = fit.window, fit.arrivals[number]
    if arrival.is_clear_until(window.end):
        return arrival.llrs
    step, middle = _REFINING_STEP / arrival.sender.length, arrival.start + arrival.sender.length / 2
    earlier = window.clock._replace(origin=window.clock.time(-0.5 / window.width))
    clocks = (earlier, window.clock.stretched(-step, middle), window.clock.stretched(step, middle))
    others = [iterate(JointFit(replace(window, clock=clock), fit.arrivals, fit.weights), ROUNDS) for clock in clocks]
    return np.asarray(np.mean([other.arrivals[number].llrs for other in (fit, *others)], axis=0))


def is_clearly_better(other: JointFit, fit: JointFit) -> bool:
    """Whether a fit by quite another clock should replace this one."""
    new, old = gain(refine_clock(other)), gain(refine_clock(fit))
    return new > old + _LEAST_NATS + _LEAST_EARLY_SHARE * abs(old)


def gain(fit: JointFit) -> float:
    """The evidence for the packets over none. Unlike the evidence itself, it can be compared between clocks."""
    return fit.evidence - JointFit(fit.window, [], fit.weights).evidence
