"""The branch metric: the log-likelihood of one symbol's samples, given the last L bits.

Up to a term that is the same on every branch, it is linear in a few features of the symbol:

    counts   sum over m of g ln n - n                   features g
    sensor   sum over m of -(z - n)² / 2v - ln(v) / 2   features z and z²

so a branch is a constant and a weight for each feature, and the kernels never know which model they serve.
Bit `l` of a branch's *pattern* is the bit sent `l` symbols ago.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel, part, variant
from nodes.dsp.models import ChannelModel, CountModel
from nodes.dsp.trellis.lanes import aligned_zeros
from nodes.errors import InputError

_LEAST_MEAN = 1e-290
"""Stands for a mean of zero. A count is then all but impossible, yet a stream that has one can still be decoded."""

_LARGEST_COUNT = 1 << 53

_COUNT_TYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.uint32)))
"""Taken as they are. Any other type goes through float64."""

_OUTLIER = 1e3
"""Readings are clipped at this many times the signal's whole range, or one would round all path scores away."""


def shortened(model: ChannelModel, memory: int) -> ChannelModel:
    """The model with at most `memory` taps. The later ones count as noise, of their mean over random bits."""
    if memory >= model.memory:
        return model
    tail = model.taps[memory:]
    if isinstance(model, CountModel):
        return CountModel(model.taps[:memory], model.noise + float(tail.sum()) / (2 * model.width))
    return dataclasses.replace(
        model,
        taps=model.taps[:memory],
        baseline=model.baseline + tail.sum(axis=0) / 2,
        variance_taps=model.variance_taps[:memory],
        variance_floor=model.variance_floor + (model.variance_taps[memory:] / 2 + tail**2 / 4).sum(axis=0),
    )


class Moments(NamedTuple):
    """A row holds M means and, for a sensor, then M variances."""

    floor: Floats
    """When nothing was sent."""
    taps: Floats
    """What a 1 adds, at each lag."""
    unit: Floats
    """For counts, M means whose metric is subtracted from all branches to keep the sums small. Empty for a sensor."""


class Metric:
    """Features and weights for one channel model."""

    def __init__(self, model: ChannelModel) -> None:
        self._width = model.width
        self._counts = isinstance(model, CountModel)
        self.count = model.width if self._counts else 2 * model.width
        """Features a symbol."""
        self._table: Floats | None = None
        taps = np.array(model.taps, np.float64, order="C")
        if self._counts:
            typical = np.maximum(model.baseline + taps.sum(axis=0) / 2, _LEAST_MEAN)
            self.moments = Moments(np.maximum(model.baseline, _LEAST_MEAN), taps, typical)
            return
        # From the baseline and in units of the noise, so that neither a sensor's offset nor its unit costs precision.
        self._baseline = np.array(model.baseline, np.float64)
        self._gain = 1 / np.sqrt(model.variance_floor, dtype=np.float64)
        means, variances = taps * self._gain, model.variance_taps / model.variance_floor
        self._reach = _OUTLIER * (np.abs(means).sum(axis=0) + np.sqrt(1 + variances.sum(axis=0)))
        floor = np.repeat([0.0, 1.0], model.width)
        self.moments = Moments(floor, np.ascontiguousarray(np.hstack([means, variances])), np.empty(0))

    def table(self, memory: int, lanes: int) -> Floats:
        """The weights of all patterns of `memory` bits, as `[group, row, lane]`. Built on the first call.

        A group is `lanes` consecutive patterns, the even ones first. Row 0 is the constant, and then come the weights.
        """
        if self._table is None:
            self._table = aligned_zeros((1 << memory) // lanes, 1 + self.count, lanes)
            _fill_table(*self.moments, self._table)
        return self._table

    def features(self, samples: Array, index: int) -> Floats:
        """A row of features for each row of (whitened) samples. `index` numbers the first, for messages."""
        features = np.empty((len(samples), self.count))
        if self._counts:
            counts = np.ascontiguousarray(samples, None if samples.dtype in _COUNT_TYPES else np.float64).reshape(-1)
            wrong = _fill_count_features(counts, features.reshape(-1))
        else:
            readings = np.ascontiguousarray(samples, np.float64).reshape(-1)
            wrong = _sensor_kernel(self._width)(readings, self._baseline, self._gain, self._reach, features.reshape(-1))
        if wrong >= 0:
            k, m = divmod(wrong, self._width)
            what = "a count of molecules" if self._counts else "a reading"
            raise InputError(f"sample {m} of symbol {index + k} is {samples[k, m]}, which cannot be {what}")
        return features


@part
def weigh(moments: Floats, unit: Floats, weights: Floats) -> None:
    """The constant and the weights of the branch that has these moments."""
    constant = 0.0
    if len(unit):
        for m in range(len(unit)):
            weights[1 + m] = np.log(moments[m] / unit[m])
            constant -= moments[m] - unit[m]
    else:
        width = len(moments) // 2
        for m in range(width):
            mean, variance = moments[m], moments[width + m]
            weights[1 + m] = mean / variance
            weights[1 + width + m] = -0.5 / variance
            constant -= 0.5 * (mean * mean / variance + np.log(variance))
    weights[0] = constant


@kernel
def _fill_table(floor: Floats, taps: Floats, unit: Floats, table: Floats) -> None:
    groups, rows, lanes = table.shape
    moments, weights = np.empty(rows - 1), np.empty(rows)
    for pattern in range(groups * lanes):
        for column in range(rows - 1):
            moments[column] = floor[column]
            for lag in range(len(taps)):
                moments[column] += (pattern >> lag & 1) * taps[lag, column]
        weigh(moments, unit, weights)
        for row in range(rows):
            table[pattern // lanes, row, pattern % lanes // 2 + pattern % 2 * (lanes // 2)] = weights[row]


@kernel
def _fill_count_features(counts: Array, features: Floats) -> int:
    """Returns the place of the first value that is not a count, or -1."""
    wrong = len(counts)
    for i in range(len(counts)):
        features[i] = count = counts[i]
        valid = (count >= 0) & (count <= _LARGEST_COUNT) & (count == np.int64(count))
        wrong = min(wrong, len(counts) if valid else i)
    return wrong if wrong < len(counts) else -1


@cache
def _sensor_kernel(width: int) -> Callable[..., int]:
    def sensor_features(readings: Floats, baseline: Floats, gain: Floats, reach: Floats, features: Floats) -> int:
        """Returns the place of the first reading that is not finite, or -1."""
        wrong = size = len(readings)
        for i in range(size):
            wrong = min(wrong, size if abs(readings[i]) < np.inf else i)
        for k in range(size // width):
            for m in range(width):
                z = min(max((readings[k * width + m] - baseline[m]) * gain[m], -reach[m]), reach[m])
                features[2 * k * width + m], features[(2 * k + 1) * width + m] = z, z * z
        return wrong if wrong < size else -1

    return variant(sensor_features, width)
