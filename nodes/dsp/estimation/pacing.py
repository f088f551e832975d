"""Finding the symbol period of a trace when it is not known, or was given wrongly."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.bursts import Burst, bursts
from nodes.dsp.estimation.fit import IDLE, Fit
from nodes.dsp.estimation.matching import matches
from nodes.dsp.estimation.periods import STRONG_LINE, spectral_lines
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
TELLING = 24
"""Symbols of a preamble that is not found by chance at a wrong period."""
_AS_GOOD = 0.55
"""The share of the evidence that a multiple of a period must keep. Too long a period keeps far less."""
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


def oversampling(fit: Fit) -> int:
    """2 or 3 if nearly all pulses begin on every second or third symbol, as at a longer period. Otherwise 1."""
    onsets = np.flatnonzero(np.diff(fit.symbols) > 0)
    return next((n for n in (2, 3) if len(onsets) > 16 and np.bincount(onsets % n).max() > 0.85 * len(onsets)), 1)


def _likely_periods(trace: Trace, goal: Goal, shortest: float, longest: float) -> Iterator[float]:
    lines = spectral_lines(trace, trace.times[0], trace.end, shortest, longest)
    periods: list[float] = []
    for period in (
        line.period * multiple for multiple in _MULTIPLES for line in lines[:_LINES] if line.strength > STRONG_LINE
    ):
        if shortest < period < longest and all(abs(period / other - 1) > 0.004 for other in periods):
            periods.append(period)
    is_telling = len(goal.preamble) >= TELLING
    if goal.alphabet.size == 2 and not is_telling:
        yield from _explaining(trace, periods)
    if len(goal.preamble) >= 16:
        yield from _matching(trace, goal, [np.array([period]) for period in periods], len(goal.preamble))
        count = math.ceil(2 * _GRID_SYMBOLS * math.log(longest / shortest)) + 1
        grid = np.geomspace(shortest, longest, count)
        yield from _matching(trace, goal, np.array_split(grid, math.ceil(count / 24)), _GRID_SYMBOLS)
    if goal.alphabet.size == 2 and is_telling:
        yield from _explaining(trace, periods)


def _matching(trace: Trace, goal: Goal, groups: list[Floats], length: int) -> list[float]:
    """The periods at which the preamble's first symbols match best. Those of one group are near each other."""
    levels, first = goal.alphabet.levels[goal.preamble[:length]], trace.times[0]
    found = [
        match
        for periods in groups
        for match in matches(trace, levels, first - 2 * periods[0], first + _LOOKED_AT / 6 * periods[0], periods)
    ]
    best: list[float] = []
    for match in sorted(found, reverse=True):
        if match.surprise > _CONVINCING and all(abs(match.period / period - 1) > 0.03 for period in best):
            best.append(match.period)
    return best[:_TRIED]


def _explaining(trace: Trace, periods: list[float]) -> Iterator[float]:
    """The period at which unknown symbols gain the most evidence a second, and then half of it.

    A fraction of the true period explains the trace about as well, since its symbols can copy the true ones. So a
    multiple of the best period replaces it if that keeps most of the evidence.
    """
    fits = []
    for period in periods:
        near = trace.around(-math.inf, trace.times[0] + _LOOKED_AT * period)
        found = bursts(near, near.times[0], period) or [Burst(near.times[0], near.end, 0)]
        burst = max(found, key=lambda burst: burst.end - burst.start)
        evidence, fit = blind_fits(near, burst, [period], 512)[0]
        if evidence > LEAST_EVIDENCE:
            fits.append(
                (
                    evidence / ((fit.runs < IDLE).sum() * period),
                    evidence,
                    fit.period,
                    oversampling(fit),
                    burst._replace(end=fit.end),
                )
            )
    if fits:
        _, evidence, period, factor, burst = max(fits)
        multiples = (period * n for n in (6, 5, 4, 3, 2) if burst.end - burst.start > 32 * n * period)
        period = next(
            (p for p in multiples if blind_fits(trace, burst, [p], 512)[0][0] > _AS_GOOD * evidence), factor * period
        )
        yield from (period, period / 2)
