"""Comparing known symbols with a trace, with no model of the channel.

Each half-symbol mean is predicted from those before it, and the known symbols are asked to explain what is left. No
scale, offset, polarity or shape of the pulse has to be known.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.trace import Trace

LAGS = 3
"""Symbols that may bear on a sample, its own included."""

_WIDTH, _ORDER = 2, 4
_LONGEST = 384
"""Symbols of a preamble that are searched for. More find a weaker signal, and the work grows with their square."""


class Match(NamedTuple):
    surprise: float
    """Minus the logarithm of the chance that unrelated symbols match as well."""
    start: float
    period: float


def lagged(levels: Floats, lags: int) -> Floats:
    """Row `k` holds levels `k + lags - 1` back to `k`: nothing is assumed of what came before the first."""
    return np.array(sliding_window_view(levels, lags)[:, ::-1], float)


def surprise(score: Floats) -> Floats:
    """From a log-likelihood ratio. Twice that is chi-squared, with 6 degrees of freedom: lags times samples."""
    return np.asarray(score - np.log(1 + score + score**2 / 2))


def matches(trace: Trace, levels: Floats, first: float, last: float, periods: Floats) -> list[Match]:
    """The best matches that start between two times, in order of time. No two overlap by more than half."""
    levels = levels[:_LONGEST]
    found = []
    for period in periods.tolist():
        count = int((min(last, trace.end - len(levels) * period) - first) / period) + 1
        for start in (first, first + period / 4, first + period / 2, first + 3 * period / 4) if count > 0 else ():
            surprises = surprise(scores(trace, levels, start, period, count))
            piece = max(4, len(levels) // 2)
            pieces = np.append(surprises, np.zeros(-count % piece)).reshape(-1, piece)
            peaks = pieces.argmax(axis=1) + piece * np.arange(len(pieces))
            found += [
                Match(float(surprises[k]), start + k * period, period) for k in peaks[pieces.max(axis=1) > 3].tolist()
            ]
    best: list[Match] = []
    for match in sorted(found, reverse=True):
        if all(abs(match.start - other.start) > len(levels) * match.period / 2 for other in best):
            best.append(match)
    return sorted(best, key=lambda match: match.start)


def scores(trace: Trace, levels: Floats, start: float, period: float, count: int) -> Floats:
    """The log-likelihood that the symbols add, for `count` starts a period apart: -n/2 ln(1 - R^2) for each sample."""
    columns = lagged(levels, LAGS)
    directions, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    rows, basis = len(columns), directions.T[sizes > 1e-6]
    windows = _windows(trace, start + (LAGS - 1) * period, period, count + rows - 1)
    total = np.zeros(count)
    for m in range(_WIDTH):
        errors = _residuals(windows[:, m : m + _ORDER], windows[:, m + _ORDER])
        limit = 3 * np.quantile(np.abs(errors), 0.98) + 1e-300  # a spike would hide the match
        errors = np.clip(errors / limit, -1, 1)
        sums, squares = (np.cumsum(np.append(0, part)) for part in (errors, errors**2))
        spread = squares[rows:] - squares[:-rows] - (sums[rows:] - sums[:-rows]) ** 2 / rows
        explained = sum(np.correlate(errors, column) ** 2 for column in basis)
        total -= (rows - 1 - (LAGS + 2) / 2) / 2 * np.log(1 - explained / (spread * 1.001 + 1e-9))
    return total


def _windows(trace: Trace, start: float, period: float, count: int) -> Floats:
    """Each symbol's samples after the `_ORDER` before them."""
    samples = trace.samples(start - _ORDER * period / _WIDTH, period / _WIDTH, _ORDER + count * _WIDTH)
    return sliding_window_view((samples - samples.mean()) / (samples.std() or 1), _ORDER + _WIDTH)[::_WIDTH]


def _residuals(past: Floats, samples: Floats) -> Floats:
    past, samples = past - past.mean(axis=0), samples - samples.mean()
    return np.asarray(
        samples - past @ np.linalg.solve(past.T @ past + 1e-4 * len(past) * np.eye(_ORDER), samples @ past)
    )


def period_grid(period: float, tolerance: float, length: int) -> Floats:
    """Periods so close that from one to the next a preamble of this length grows by at most half a symbol."""
    return period * (1 + np.linspace(-tolerance, tolerance, 2 * math.ceil(2 * tolerance * min(length, _LONGEST)) + 1))
