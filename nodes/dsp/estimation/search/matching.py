"""Comparing known symbols with a trace, with no model of the channel.

Each half-symbol mean is predicted from those before it, once without the symbols and once with them. The *score* is the
log-likelihood that they add. No scale, offset, polarity or shape of the pulse has to be known.
Several sensors are predicted together. `levels` has a row for each symbol, with its level or its indicators.
"""

import math
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.model.patterns import lagged
from nodes.dsp.estimation.summaries import clipped_each
from nodes.dsp.estimation.trace import Trace

LAGS = 3
"""Symbols that may bear on a sample, its own included."""
LONGEST = 384
"""Symbols of a preamble that are searched for. More find a weaker signal, and need a finer grid of periods."""

_ORDER = 4
"""Half-symbol means from which the next is predicted."""
_LEAST_SURPRISE = 5.0
"""Of the quick score, for a place to be scored exactly. Less misses fewer weak matches, and takes longer."""
_MOST_MATCHES = 48


class Match(NamedTuple):
    time: float
    period: float
    surprise: float
    """Minus the logarithm of the chance that unrelated symbols match as well."""


def surprise(score: Floats, terms: int = LAGS) -> Floats:
    """Twice the score of unrelated symbols is chi-squared. Each of 2 samples has so many terms, by lag and sensor."""
    log_terms = np.log(np.maximum(score, 1e-300))[..., None] - np.log(np.arange(1, terms))
    return np.asarray(score - np.logaddexp.reduce(np.cumsum(log_terms, axis=-1), axis=-1, initial=0))


def _terms(trace: Trace, levels: Floats) -> int:
    return LAGS * trace.sensors * (levels.size // len(levels))


def period_grid(period: float, tolerance: float, length: int) -> Floats:
    """Periods so close that from one to the next a preamble of this length grows by at most half a symbol."""
    return period * (1 + np.linspace(-tolerance, tolerance, 2 * math.ceil(2 * tolerance * min(length, LONGEST)) + 1))


def matches(trace: Trace, levels: Floats, first: float, last: float, periods: Floats) -> list[Match]:
    """The best matches that start between two times, in order of time. No two overlap by more than half."""
    levels, last = levels[:LONGEST], min(last, trace.end - (min(len(levels), LONGEST) - 0.5) * periods[0])
    if last < first:
        return []
    quick = quick_scores(trace, levels, first, int((last - first) / periods[0]) + 1, periods)
    starts = first + periods[:, None] * np.arange(quick.shape[1]) / 4
    quick[starts > last] = 0
    hopeful = quick > _LEAST_SURPRISE  # No surprise exceeds its score.
    hopeful[hopeful] = surprise(quick[hopeful], _terms(trace, levels)) > _LEAST_SURPRISE
    quick, starts, rows = quick[hopeful], starts[hopeful], hopeful.nonzero()[0]
    found: list[Match] = []
    while quick.any() and len(found) < _MOST_MATCHES:
        best = quick.argmax()
        found.append(_best_nearby(trace, levels, starts[best], periods[rows[best]], np.diff(periods).max(initial=0)))
        quick[np.abs(starts - starts[best]) < len(levels) * periods[0] / 2] = 0
    return sorted(found, key=lambda match: match.time)


def quick_scores(trace: Trace, levels: Floats, first: float, count: int, periods: Floats) -> Floats:
    """For each of some similar periods, the scores of starts a quarter of a symbol apart over `count` symbols.

    One predictor serves the whole stretch, so that the score is a correlation: -n/2 ln(1 - R^2) for each sample.
    """
    columns = lagged(levels, LAGS)
    directions, sizes, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    rows, basis, span = len(columns), directions.T[sizes > 1e-6], count + len(columns) + 1
    step = float(periods.mean()) / 8
    places: Array = np.rint(periods[:, None] / step * (LAGS - 1 + np.arange(4 * span) / 4)).astype(int)
    errors = _prediction_errors(trace, first, step, places.max() + 1)[:, places].reshape(-1, span, 4).mT
    size = 1 << span.bit_length()
    spectra = np.fft.rfft(errors, size)
    explained = sum(np.fft.irfft(spectra * np.fft.rfft(column, size).conj())[..., : count + 1] ** 2 for column in basis)
    sums, squares = (np.cumsum(part, axis=2) for part in (errors, errors**2))
    sums, squares = (
        total[..., rows - 1 : -1] - (total - part)[..., : count + 1]
        for total, part in ((sums, errors), (squares, errors**2))
    )
    shares = explained / ((squares - sums**2 / rows) + 1e-6 * rows)
    scores = -(rows - 2 - columns.shape[1] / 2) / 2 * np.log(np.maximum(1 - shares, 1e-3))
    scores = scores.mT.reshape(trace.sensors, len(periods), -1).sum(axis=0)
    return np.asarray(scores[:, : 4 * count] + scores[:, 2 : 4 * count + 2])


def exact_scores(trace: Trace, levels: Floats, starts: Floats, periods: Floats) -> Floats:
    """The score of each start and period, with a predictor that is fitted there."""
    columns, sensors = lagged(levels, LAGS), trace.sensors
    (rows, terms), order = columns.shape, 2 if len(levels) < 48 * sensors else _ORDER
    places = LAGS - 1 + (np.arange(-order, 2 * rows) + 0.5) / 2
    means = trace.means(starts[:, None] + periods[:, None] * places, float(periods.mean()) / 2)
    samples = _standardised(clipped_each(means, 0.02, slack=0.5))
    windows = samples[:, 2 * np.arange(rows)[:, None] + np.arange(order + 2)].reshape(len(starts), rows, -1)
    data = np.concatenate((np.broadcast_to(columns, (len(starts), rows, terms)), windows), axis=2)
    data -= data.mean(axis=1, keepdims=True)
    # The small ridge keeps a smooth or noiseless trace from predicting itself perfectly.
    scatter = data.mT @ data + 1e-4 * rows * np.eye(data.shape[2])
    alone, helped = (
        np.log(np.linalg.cholesky(part).diagonal(axis1=1, axis2=2)[:, -2 * sensors :]).sum(axis=1)
        for part in (scatter[:, terms:, terms:], scatter)
    )
    freedom = rows - order * sensors - 1 - (terms + 2 * sensors + 1) / 2  # Bartlett's, for few rows
    return np.asarray(freedom * (alone - helped))


def _best_nearby(trace: Trace, levels: Floats, start: float, period: float, spacing: float) -> Match:
    """The period is turned about the preamble's middle, which is best known."""
    moves, stretches = (grid.ravel() for grid in np.mgrid[-2:2, -1:2])
    periods = period + stretches * spacing / 2
    starts = start + period * moves / 4 - (periods - period) * len(levels) / 2
    surprises = surprise(np.maximum(exact_scores(trace, levels, starts, periods), 0), _terms(trace, levels))
    best = surprises.argmax()
    return Match(float(starts[best]), float(periods[best]), float(surprises[best]))


def _prediction_errors(trace: Trace, first: float, step: float, count: int) -> Floats:
    """Of half-symbol means that begin `step`, an eighth of a symbol, apart. Each sensor has a row, and is predicted
    from the sensors before it too, so that the rows are uncorrelated.
    """
    means = _standardised(trace.means(first + step * (np.arange(-4 * _ORDER, count) + 2), 4 * step))
    data = np.vstack([means[4 * lag :][:count].T for lag in range(_ORDER + 1)])
    factor = np.linalg.cholesky(data @ data.T + 1e-4 * count * np.eye(len(data)))
    errors = np.linalg.inv(factor)[-trace.sensors :] @ data
    return _standardised(clipped_each(errors.T, 0.01, slack=0.5)).T  # a spike would hide the match


def _standardised(values: Floats) -> Floats:
    """For each sensor, which is the last axis."""
    columns = values.reshape(-1, values.shape[-1])
    return np.asarray((values - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-300))
