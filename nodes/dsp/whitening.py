"""Turns a sensor's samples into the independent ones that its model describes."""

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.models import ChannelModel, SensorModel

_TILE = 128
"""Symbols whitened at once, few enough to stay in the cache."""


class Whitener:
    """Subtracts from each sample what those before it predict. Samples before the first count as zero."""

    def __init__(self) -> None:
        self._past: Floats = np.empty(0)

    def apply(self, samples: Array, model: ChannelModel) -> Array:
        """The next rows of M samples, whitened. Counts are independent already, and come back as they are."""
        if not isinstance(model, SensorModel):
            return samples
        order = model.predictor.shape[1]
        if len(self._past) != order:
            self._past = np.concatenate([np.zeros(order), self._past])[len(self._past) :]
        series = np.concatenate([self._past, samples.reshape(-1)], dtype=np.float64)
        self._past = series[len(series) - order :].copy()
        whitened, weights = series[order:].copy(), np.tile(model.predictor.T, min(len(samples) or 1, _TILE))
        _subtract_predictions(series, np.ascontiguousarray(weights, np.float64), whitened)
        return whitened.reshape(-1, model.width)

    def snapshot(self) -> Floats:
        return self._past.copy()

    def restore(self, past: Floats) -> None:
        self._past = np.array(past, np.float64)


@kernel
def _subtract_predictions(series: Floats, weights: Floats, whitened: Floats) -> None:
    """A lag at a time over a tile of samples, along which `weights` repeats the predictor: LLVM vectorises that."""
    order, tile = weights.shape
    for first in range(0, len(whitened), tile):
        count = tile if first + tile < len(whitened) else len(whitened) - first
        for j in range(order):
            for i in range(count):  # unsigned indices spare the test for a negative one
                whitened[np.uint64(first + i)] -= weights[j, i] * series[np.uint64(first + i + order - 1 - j)]
