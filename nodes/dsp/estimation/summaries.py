"""Small statistics of an array."""

import numpy as np

from nodes.dsp.arrays import Array, Floats


def extremes(values: Floats, share: float) -> tuple[float, float]:
    """The values with this share of all below, and above. It is many times faster than `numpy.quantile`."""
    low = int(share * values.size)
    places = [low, values.size - 1 - low]
    lowest, highest = np.partition(values.ravel(), places)[places].tolist()
    return lowest, highest


def median(values: Floats) -> float:
    """The upper of the two middle values. It is many times faster than `numpy.median`."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def clipped(values: Floats, share: float, slack: float = 0.0) -> Floats:
    """Held within their extremes, which are first moved apart by `slack` times their distance."""
    low, high = extremes(values, share)
    return np.minimum(np.maximum(values, low - slack * (high - low)), high + slack * (high - low))


def clipped_each(values: Floats, share: float, slack: float = 0.0) -> Floats:
    """The same for each sensor by itself, where the last axis is theirs."""
    return np.stack([clipped(own, share, slack) for own in np.moveaxis(values, -1, 0)], axis=-1)


def with_residuals(series: Floats) -> Floats:
    """For a column of each sensor: what each adds to all the others, and then the sensors themselves.

    A disturbance that the sensors share is gone from the first, and a signal that they share is kept in the second.
    """
    if series.shape[1] == 1:
        return series
    steps = np.diff(series, axis=0)
    scales = steps.std(axis=0) + 1e-300
    steps = steps / scales
    precision = np.linalg.inv(steps.T @ steps / len(steps) + 1e-6 * np.eye(len(scales)))
    return np.hstack(((series - series[0]) / scales @ (precision / precision.diagonal()), series))


def running_mean(values: Array, first: int, end: int) -> Floats:
    """For each k, the mean of those of the rows `values[k + first : k + end]` that exist."""
    sums, places = np.zeros((len(values) + 1, *values.shape[1:])), np.arange(len(values))
    values.cumsum(axis=0, out=sums[1:])
    firsts, ends = np.maximum(places + first, 0), np.minimum(places + end, len(values))
    return np.asarray(((sums[ends] - sums[firsts]).T / np.maximum(ends - firsts, 1)).T)
