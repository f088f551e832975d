"""What speaks against a lock: rivals that come close, pulses that it leaves unexplained, and the preamble."""

import math
from collections.abc import Iterator

import numpy as np

from nodes.dsp.arrays import Array
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.search.goal import Goal
from nodes.dsp.estimation.search.locating import Location
from nodes.dsp.estimation.search.readings import Reading
from nodes.dsp.estimation.search.search import Lock
from nodes.dsp.estimation.verdict import GOOD_BELOW, stretches

SURE = 2.5
"""In nats: the lead that settles a polarity. An idle line of four symbols gives it."""
_PLACED = 4.0
"""In nats: the lead that settles a preamble's place."""
_FEW = 12
"""Symbols. A message that repeats after so few, or has no more, could be read in other ways."""


def objections_to(lock: Lock, goal: Goal) -> Iterator[str]:
    """Sentences, the weightiest first. Any one rules out the verdict `good`."""
    best, known = lock.reading, len(goal.preamble)
    for rival in lock.rivals:
        if (share := best.disagreement(rival, known)) >= GOOD_BELOW:
            yield f"Another reading fits as well or nearly so, {_difference(rival, best, share)}."
    if best.location:
        yield from _to_preamble(best.location, known)
    elif best.earlier_pulses and goal.start is None:
        yield "Pulses come before the start, so the transmission may begin earlier."
    if goal.response:
        if goal.alphabet.size > 2 and not best.location and len(np.trim_zeros(best.symbols)) < tuning.FIRST_FIT:
            yield "So few symbols cannot show that the given channel still holds, on which each level depends."
        return
    if not best.location:
        yield from _to_blind_reading(best, goal)
    # Where every period was tried, some wrong one gains more by chance.
    least = 2 * tuning.STANDING_OUT if math.isnan(goal.period) else tuning.STANDING_OUT
    if best.lead < least and (not best.location or (math.isnan(goal.period) and known < 32)):
        yield "The pulses explain the trace little better than noise does, so the period or the bits may be wrong."


def notes_on(lock: Lock, goal: Goal) -> Iterator[str]:
    if not (location := lock.reading.location):
        return
    if location.slip is not None:
        fault = "lack a bit" if len(location.sent) > len(goal.preamble) else "have a bit too many"
        yield f"The given preamble seems to {fault} near bit {location.slip}. It was read as the signal has it."
    if wrong := location.wrong:
        places = ", ".join(map(str, wrong[:8])) + ", ..." * (len(wrong) > 8)
        yield f"The signal differs from the given preamble at bit {places} (counting from 0). Is it mistyped?"


def _difference(rival: Reading, best: Reading, share: float) -> str:
    period = best.fit.period
    if abs(rival.fit.period / period - 1) > 0.02:
        return f"with a period of {rival.fit.period:.4g} s"
    if rival.fit.model.pulse_height * best.fit.model.pulse_height < 0:
        return "with pulses of the other polarity"
    if abs(rival.start - best.start) > 0.7 * period:
        return f"with a start at {rival.start:.6g} s"
    return f"with another clock and {share:.0%} other bits"


def _to_preamble(location: Location, given: int) -> Iterator[str]:
    if location.slip is not None and len(location.wrong) > given // 100:
        yield f"The signal has a bit more or less than the given preamble near bit {location.slip}."
    if len(location.wrong) > max(1, 0.03 * given):
        yield f"The signal differs from the given preamble in {len(location.wrong)} of its {given} bits."
    if location.stray:
        yield "A pulse comes just before the preamble, so the preamble's first bits may have been left out."
    if min(location.score, location.margin) < _PLACED:
        yield "The preamble's place is not certain: it may be a chance match, or lie a few bits off."


def _to_blind_reading(reading: Reading, goal: Goal) -> Iterator[str]:
    if reading.polarity_margin < SURE:
        yield "The other polarity fits as well, since no idle line comes before the bits. Ones may be zeros."
    message = np.trim_zeros(reading.symbols)
    if math.isnan(goal.period) and _repeats(message):
        yield "The bits repeat, so a half or a multiple of this period fits as well. Give the period."
    elif _repeats(message):
        yield "The bits repeat, so another pattern with another shape of pulse fits as well. Give a preamble."
    elif any(min((end - first for first, end in stretches(message == bit)), default=2) > 1 for bit in (0, 1)):
        yield "No 0 or no 1 stands alone, so longer runs of shorter pulses, or the reverse, fit as well."
    elif reading.beat > reading.fit.period:
        yield f"Pulses begin only every {reading.beat:.4g} s, so that period fits as well."


def _repeats(symbols: Array) -> bool:
    lags = range(1, min(_FEW, len(symbols) // 2) + 1)
    return len(symbols) <= _FEW or any(np.mean(symbols[lag:] != symbols[:-lag]) < 0.05 for lag in lags)
