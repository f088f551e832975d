"""Finding the symbol period of a trace when it is not known, or was given wrongly."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from nodes.dsp.estimation.bursts import Burst, bursts
from nodes.dsp.estimation.fit import IDLE, Fit
from nodes.dsp.estimation.matching import matches
from nodes.dsp.estimation.periods import spectral_lines
from nodes.dsp.estimation.search import LEAST_EVIDENCE, Goal, Lock, Search
from nodes.dsp.estimation.starting import blind_fits
from nodes.dsp.estimation.trace import Trace

_LINES, _TRIED = 6, 3
"""Spectral lines that are considered, and periods of each kind that get a whole search. More take longer."""
_MULTIPLES = (1, 2, 3, 1 / 2)
"""The strongest line is often a harmonic of the symbol rate, or belongs to a code of several symbols."""
_LOOKED_AT = 6000
"""Symbols, at each period, among which a transmission must begin."""
_GRID_SYMBOLS = 48
"""Of the preamble, for trying every period. More tell the period from chance better, and need a finer grid."""
_CONVINCING = 16.0
"""The surprise of a match at one of many periods."""


def lock_at_any_period(trace: Trace, goal: Goal) -> Lock | None:
    """The first transmission, at the first likely period that has one."""
    shortest = 1.9 * trace.usual_step()
    longest = (trace.end - trace.times[0]) / (len(goal.preamble) + 16)
    if not shortest < longest:
        return None
    for period in _likely_periods(trace, goal, shortest, longest):
        first = trace.times[0] - 2 * period if goal.start is None else goal.start - 2 * period
        last = first + period * (_LOOKED_AT if goal.start is None else 4)
        near = trace.around(-math.inf, last + goal.horizon * period)
        if lock := Search(near, dataclasses.replace(goal, period=period)).first_between(first, last, fresh=True):
            return lock
    return None


def is_oversampled(fit: Fit) -> bool:
    """Whether the symbols look like those of a period twice as long: in equal pairs, or with every second one idle."""
    symbols = fit.symbols
    changes, pulses = np.flatnonzero(np.diff(symbols)), np.flatnonzero(symbols)
    return any(len(places) > 24 and abs((places % 2).mean() - 0.5) > 0.4 for places in (changes, pulses))


def _likely_periods(trace: Trace, goal: Goal, shortest: float, longest: float) -> Iterator[float]:
    lines = spectral_lines(trace, trace.times[0], trace.end, shortest, longest)
    periods: list[float] = []
    for period in (line.period * multiple for multiple in _MULTIPLES for line in lines[:_LINES]):
        if shortest < period < longest and all(abs(period / other - 1) > 0.004 for other in periods):
            periods.append(period)
    if len(goal.preamble) >= 24:
        yield from _matching(trace, goal, periods, len(goal.preamble))
        count = math.ceil(2 * _GRID_SYMBOLS * math.log(longest / shortest)) + 1
        yield from _matching(trace, goal, np.geomspace(shortest, longest, count).tolist(), _GRID_SYMBOLS)
    if goal.alphabet.size == 2:
        yield from _explaining(trace, periods, fold=not len(goal.preamble))


def _matching(trace: Trace, goal: Goal, periods: list[float], length: int) -> list[float]:
    """The periods at which the preamble's first symbols match best."""
    levels, first = goal.alphabet.levels[goal.preamble[:length]], trace.times[0]
    found = [
        match
        for period in periods
        for match in matches(trace, levels, first - 2 * period, first + _LOOKED_AT / 4 * period, np.array([period]))
    ]
    best: list[float] = []
    for match in sorted(found, reverse=True):
        if match.surprise > _CONVINCING and all(abs(match.period / period - 1) > 0.03 for period in best):
            best.append(match.period)
    return best[:_TRIED]


def _explaining(trace: Trace, periods: list[float], fold: bool) -> list[float]:
    """The periods at which unknown symbols gain the most evidence a second."""
    rates = []
    for period in periods:
        near = trace.around(-math.inf, trace.times[0] + _LOOKED_AT * period)
        found = bursts(near, near.times[0], period) or [Burst(near.times[0], near.end, 0)]
        burst = max(found, key=lambda burst: burst.end - burst.start)
        evidence, fit = blind_fits(near, burst, [period], 512)[0]
        if evidence > LEAST_EVIDENCE:
            seconds = (fit.runs < IDLE).sum() * period
            rates.append((evidence / seconds, 2 * period if fold and is_oversampled(fit) else period))
    return [period for _, period in sorted(rates, reverse=True)[: 2 * _TRIED]]
