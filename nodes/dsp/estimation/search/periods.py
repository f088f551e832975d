"""Guesses at the symbol period from the trace alone.

Pulses begin only on the symbols' clock, so the size of the trace's slope rises and falls once a symbol. That puts a
line into its spectrum at the symbol rate, whatever the bits are. This is Oerder and Meyr's timing estimator.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.estimation.summaries import clipped, with_residuals
from nodes.dsp.estimation.trace import Trace

_FAINT_LINE = 7.0
"""A line this strong is worth a fit. Noise makes one in about one search in thirty."""
_CANDIDATES = 10
_LONGEST = 4096
"""Symbols that are looked at. More find a weaker line, unless the clock wanders."""
_PADDING = 8
"""Points of the spectrum for each that is independent: a line's period then errs by 1/16 symbol over the stretch."""


class Line(NamedTuple):
    strength: float
    """Its power over the mean power nearby. Noise exceeds s with a chance of exp(-s) at each frequency."""
    period: float


def period_range(trace: Trace, known: int) -> tuple[float, float]:
    """The shortest and the longest period that a trace could show, if it holds so many known symbols."""
    shortest = 1.5 * trace.usual_step()
    return shortest, max(shortest, (trace.end - trace.start) / max(known, 8))


def candidate_periods(trace: Trace, shortest: float, longest: float) -> list[float]:
    """The periods of the strongest lines. A line may be a harmonic, so their multiples are candidates too."""
    periods: list[float] = []
    for rank, line in enumerate(spectral_lines(trace, trace.start, trace.end, shortest, longest)):
        for period in line.period * np.arange(1, 4 if rank < 2 else 2):
            if period < longest and all(abs(period / other - 1) > 0.02 for other in periods):
                periods.append(float(period))
    return periods[:_CANDIDATES]


def line_periods(trace: Trace, start: float, band: tuple[float, float]) -> list[float]:
    """Those of the two strongest lines within a band, from a time on. Ripple makes a line too."""
    lines = spectral_lines(trace, start, min(trace.end, start + 1024 * band[1]), *band)
    return [line.period for line in lines[:2] if line.strength > max(_FAINT_LINE, lines[0].strength / 8)]


def spectral_lines(trace: Trace, start: float, end: float, shortest: float, longest: float) -> list[Line]:
    """The lines between two periods, the strongest first. A wide range is searched an octave at a time."""
    octaves = max(1, math.ceil(math.log2(longest / shortest)))
    edges = np.geomspace(shortest, longest, octaves + 1).tolist()
    found = [line for n in range(octaves) for line in _lines(trace, start, end, edges[n], edges[n + 1])]
    return sorted(found, reverse=True)


def _lines(trace: Trace, start: float, end: float, shortest: float, longest: float) -> list[Line]:
    step = shortest / 6
    count = min(int((end - start) / step), 6 * _LONGEST)
    if count < 64:
        return []
    samples = with_residuals(trace.means(start + step * np.arange(count), 2 * step))
    size = 1 << (_PADDING * count).bit_length()
    periods = step * size / np.maximum(np.arange(size // 2 + 1), 0.5)
    nearby = np.flatnonzero((periods > shortest / 1.3) & (periods < longest * 1.3))
    strengths = np.zeros(len(nearby))
    # Sharp pulses show best in the slope. Smooth ones show in its change, which the long tails do not hide.
    slopes = samples[2:] - samples[:-2]
    for own in *np.abs(slopes).T, *np.abs(slopes[2:] - slopes[:-2]).T:
        feature = clipped(own, 0.02)  # a spike would drown the line
        power = np.abs(np.fft.rfft(feature - feature.mean(), size)[nearby]) ** 2
        strengths = np.maximum(strengths, power * math.log(2) / (np.median(power) + 1e-300))
    strengths -= math.log(samples.shape[1])  # Each further column is one more chance for noise.
    peaks = 1 + np.flatnonzero((strengths[1:-1] > strengths[:-2]) & (strengths[1:-1] >= strengths[2:]))
    peaks = peaks[(periods[nearby[peaks]] >= shortest) & (periods[nearby[peaks]] <= longest)]
    return [Line(float(strengths[at]), float(periods[nearby[at]])) for at in peaks[np.argsort(-strengths[peaks])[:4]]]
