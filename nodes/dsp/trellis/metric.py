"""The branch metric: the log-likelihood of one symbol's samples, given the last L symbols, plus the log of
the newest symbol's prior probability.

Up to a term that is the same on every branch, it is linear in a few features of the samples:

    counts g of mean n                 sum over m of g ln n - n                   features g
    readings z of mean n, variance v   sum over m of -(z - n)² / 2v - ln(v) / 2   features z and z²

So a branch is a constant and a weight for each feature, and the kernels never know which model they serve. A branch's
*pattern* is its last L symbols as digits in base Q: digit `l` is the symbol sent `l` steps ago.
"""

from typing import NamedTuple

import numpy as np

from nodes.dsp.alphabet import by_feature
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel, read_only
from nodes.dsp.models import ChannelModel, CountModel
from nodes.dsp.trellis.lanes import larger, smaller
from nodes.dsp.trellis.tracing import Memory, Value, Variable, first_true, loop, traced, when
from nodes.errors import InputError

_LEAST_MEAN = 1e-290
"""Stands for a mean of zero. A count is then all but impossible, yet a stream that has one can still be decoded."""

_LARGEST_COUNT = 1 << 53

_COUNT_TYPES = tuple(map(np.dtype, (np.uint8, np.uint16, np.uint32)))
"""Taken as they are. Any other type goes through float64."""

_OUTLIER = 1e3
"""Readings are clipped at this many times the signal's range. More lets one wild reading round all path scores away;
less would clip a signal that has outgrown its model."""


class Moments(NamedTuple):
    """What a branch's weights are worked out from. A row holds M means and, for a sensor, then M variances."""

    floor: Floats
    """The row when nothing was released."""
    responses: Floats
    """`[lag, symbol]`: the row that each symbol adds."""
    typical: Floats
    """For counts, M means whose metric is subtracted from all branches to keep the sums small. Empty for a sensor."""
    log_priors: Floats
    """What each symbol adds to the metric of the branches that it ends."""


class Metric:
    """The moments of one channel model, and the features of its samples."""

    def __init__(self, model: ChannelModel) -> None:
        self._width = model.width
        self.of_counts = isinstance(model, CountModel)
        self.count = model.width if self.of_counts else 2 * model.width
        """Features a symbol."""
        taps, log_priors = np.array(model.taps, np.float64, order="C"), model.alphabet.log_priors
        if self.of_counts:
            typical = np.maximum(model.baseline + model.mean_effect(taps), _LEAST_MEAN)
            floor = np.maximum(model.baseline, _LEAST_MEAN)
            self.moments = Moments(floor, model.alphabet.by_symbol(taps), typical, log_priors)
            return
        # From the baseline and in units of the noise, so that neither a sensor's offset nor its unit costs precision.
        self._baseline = np.array(model.baseline, np.float64)
        self._gain = 1 / np.sqrt(model.variance_floor, dtype=np.float64)
        means, variances = taps * self._gain, model.variance_taps / model.variance_floor
        largest_means, largest_variances = (
            by_feature(abs(part)).max(axis=1).sum(axis=0) for part in (means, variances)
        )
        self._reach = _OUTLIER * (largest_means + np.sqrt(1 + largest_variances))
        responses = np.ascontiguousarray(model.alphabet.by_symbol(np.concatenate([means, variances], axis=-1)))
        self.moments = Moments(np.repeat([0.0, 1.0], model.width), responses, np.empty(0), log_priors)

    def features(self, samples: Array, index: int) -> Floats:
        """A row of features for each row of (whitened) samples. `index` numbers the first, for messages."""
        features = np.empty((len(samples), self.count))
        if self.of_counts:
            counts = read_only(np.asarray(samples, None if samples.dtype in _COUNT_TYPES else np.float64)).reshape(-1)
            wrong = _fill_count_features(counts, features.reshape(-1))
        else:
            readings = read_only(np.asarray(samples, np.float64)).reshape(-1)
            fill = traced(_fill_sensor_features, (self._width,))
            wrong = fill(readings, self._baseline, self._gain, self._reach, features.reshape(-1))
        if wrong >= 0:
            k, m = divmod(wrong, self._width)
            what = "a count of molecules" if self.of_counts else "a reading"
            raise InputError(f"sample {m} of symbol {index + k} is {samples[k, m]}, which cannot be {what}")
        return features


@kernel
def _fill_count_features(counts: Array, features: Floats) -> int:
    """Returns the place of the first value that is not a count, or -1."""
    wrong = len(counts)
    for i in range(len(counts)):
        features[i] = count = counts[i]
        valid = (count >= 0) & (count <= _LARGEST_COUNT) & (count == np.int64(count))
        wrong = min(wrong, len(counts) if valid else i)
    return wrong if wrong < len(counts) else -1


def _fill_sensor_features(
    shape: tuple[int], readings: Memory, baseline: Memory, gain: Memory, reach: Memory, features: Memory
) -> Value:
    """A traced kernel. It returns the place of the first reading that is not finite, or -1."""
    (width,), wrong = shape, Variable(-1)
    for first in loop(0, readings.size, width):
        row, limit = readings.vector(first, width), reach.vector(0, width)
        z = smaller(larger((row - baseline.vector(0, width)) * gain.vector(0, width), 0.0 - limit), limit)
        features[2 * first], features[2 * first + width] = z, z * z
        not_finite = first_true((row - row).is_nan())  # the difference is NaN for infinities too
        with when((not_finite < width) & (wrong.value < 0)):
            wrong.set(first + not_finite)
    return wrong.value
