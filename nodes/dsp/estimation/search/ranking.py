"""Ranking readings on the same raw readings.

Fits at different periods or phases cannot be compared by their own samples, which differ. But each comes down to a list
of releases, with times and sizes. So one even series `y` is regressed on each reading's releases `u`, in the same way:

    y[n] = sum over i of a[i] y[n - 1 - i] + b + sum over l of h[l] u[n - l] + nonlinear terms + e[n]

The evidence of a reading is that of this regression, less the information in its symbols and in its curves.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.search.readings import Reading
from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.estimation.trace import Trace

_PER_SYMBOL = 4.3
"""Values of the series in the shortest period. It is no whole number, which would favour that period."""
_PAST = 12
"""Values from which the next is predicted."""
_SPAN = 3.0
"""Of the response, in the longest period."""
_FREEDOM = 8.0
"""Of the errors' t distribution."""


def best_of(readings: Sequence[Reading], trace: Trace) -> Reading | None:
    """By pairs, since readings at different periods cover different stretches."""
    best = None
    for reading in sorted(readings, key=lambda reading: -reading.fit.period):
        best = reading if best is None or _lead(reading, best, trace)[0] > 0 else best
    return best


def comes_close(rival: Reading, best: Reading, trace: Trace) -> bool:
    lead, evidence = _lead(rival, best, trace)
    return -lead < max(tuning.CLOSE[0], tuning.CLOSE[1] * evidence)


def _lead(reading: Reading, other: Reading, trace: Trace) -> tuple[float, float]:
    """In nats: its lead over the other, and the other's over noise.

    A reading that only splits the other's symbols has more freedom to follow jitter, which is no reason to prefer it.
    """
    ours, theirs = evidences([reading, other], trace).tolist()
    return (-np.inf if reading.splits(other) and theirs > ours / 2 else ours - theirs), theirs


def evidences(readings: Sequence[Reading], trace: Trace) -> Floats:
    """In nats: by how much each reading explains the trace better than noise does, where all of them cover it."""
    periods = [reading.fit.period for reading in readings]
    step = max(min(periods) / _PER_SYMBOL, max(periods) / 16, trace.usual_step())
    first = max(trace.start, min(reading.fit.starts[reading.first_release] for reading in readings) - 8 * max(periods))
    end = min(trace.end, *(reading.fit.end for reading in readings))
    times = np.arange(first + step / 2, end, step)
    if len(times) < 2 * _PAST:
        return np.full(len(readings), -np.inf)
    series = trace.samples(first - _PAST * step, step, _PAST + len(times))
    series = (series - series[: 2 * _PAST].mean(axis=0)) / (series.std(axis=0) + 1e-300)
    is_present = trace.trust(times, min(periods)) > 0.2
    if is_present.sum() < 2 * _PAST:
        return np.full(len(readings), -np.inf)
    lags = round(_SPAN * max(periods) / step)

    def evidence(trains: Sequence[Floats]) -> float:
        return sum(_evidence(series, sensor, trains, lags, is_present) for sensor in range(trace.sensors))

    null = evidence([])
    return np.array(
        [
            evidence(_releases(reading, times, step))
            - null
            - reading.information(end)
            - reading.fit.price * np.sum(reading.fit.starts < end)
            for reading in readings
        ]
    )


def _releases(reading: Reading, times: Floats, step: float) -> list[Array]:
    """The sizes of its releases on the series' grid, and those of the releases that follow another at once.

    Symbols with responses of their own have one of each for every symbol.
    """
    fit = reading.fit
    features, log_gains = fit.model.alphabet.features[fit.symbols].T, fit.log_gains[:, fit.model.main_sensor]
    sizes = features * np.exp(log_gains - log_gains.mean())
    places = (fit.starts - times[0]) / step
    inside = (places >= 0) & (places < len(times) - 1)
    whole, fraction = np.divmod(places[inside], 1)
    points, shares = np.concatenate((whole, whole + 1)).astype(int), np.concatenate((1 - fraction, fraction))
    trains = *sizes, *(sizes * np.pad(features[:, :-1], ((0, 0), (1, 0))))
    return [np.bincount(points, shares * np.tile(train[inside], 2), len(times)) for train in trains]


def _evidence(series: Floats, sensor: int, trains: Sequence[Floats], lags: int, is_present: Array) -> float:
    """Of one sensor's values, by Laplace's method. The errors' scale changes slowly, since a busy line is noisier."""
    target, sensors = series[_PAST:, sensor], series.shape[1]
    row = series.ravel()[sensor:]
    past = sliding_window_view(row, _PAST * sensors)[::sensors][: len(target), ::-1]
    columns = [np.ones((len(target), 1)), past]
    spreads = [np.array([10.0]), tuning.PREDICTOR_PRIOR[0] / np.arange(1, _PAST + 1).repeat(sensors)]
    for pair in zip(trains[: len(trains) // 2], trains[len(trains) // 2 :], strict=True):
        linear, paired = (sliding_window_view(np.pad(train, (lags - 1, 0)), lags)[:, ::-1] for train in pair)
        taps = tuning.TAP_PRIOR[0] / 2 * tuning.TAP_PRIOR[1] ** (_SPAN * np.arange(lags) / lags)
        near = 2 * lags // 3
        columns += [linear, paired[:, :near], linear[:, :near] * past[:, sensors - 1, None]]
        spreads += [taps, tuning.PAIR_PRIOR * taps[:near], tuning.COUPLING_PRIOR * taps[:near]]
    design, target, prior = np.hstack(columns)[is_present], target[is_present], np.concatenate(spreads) ** -2.0
    weights = np.full(len(target), 1 / (np.diff(target).var() / 4 + 1e-6))
    for _ in range(3):
        weighted = design.T * weights
        precision = weighted @ design + np.diag(prior)
        coefficients = np.linalg.solve(precision, weighted @ target)
        squares = (target - design @ coefficients) ** 2
        scales = (
            running_mean(np.minimum(squares, 12 * squares.mean()), -4 * lags, 4 * lags) + 0.1 * squares.mean() + 1e-6
        )
        weights = (_FREEDOM + 1) / (_FREEDOM * scales + squares)
    likelihood = -((_FREEDOM + 1) * np.log1p(squares / (_FREEDOM * scales)) + np.log(scales)).sum() / 2
    occam = (np.linalg.slogdet(precision)[1] - np.log(prior).sum() + coefficients**2 @ prior) / 2
    return float(likelihood - occam)
