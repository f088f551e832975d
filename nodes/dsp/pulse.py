"""A channel as it shows in the samples themselves, before any whitening."""

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.models import ChannelModel, SensorModel


def pulse(model: ChannelModel, intervals: int) -> Floats:
    """What a lone full pulse adds to the samples of so many intervals, in one row.

    A sensor's taps are of whitened samples. Undoing that gives `y[n] = taps[n] + sum of predictor[j] y[n - 1 - j]`.
    """
    taps = model.taps[:intervals].ravel()
    response = np.concatenate((taps, np.zeros(intervals * model.width - len(taps))))
    if isinstance(model, SensorModel):
        for n in range(1, len(response)):
            before = response[n - 1 :: -1][: model.predictor.shape[1]]
            response[n] += model.predictor[n % model.width, : len(before)] @ before
    return response


def average(model: ChannelModel) -> Floats:
    """The mean of each of the M samples under random symbols. For a sensor it solves `whitening @ y = mean of z`."""
    whitened: Floats = model.baseline + model.mean_effect(model.taps)
    if not isinstance(model, SensorModel):
        return whitened
    whitening = np.eye(model.width)
    for (m, age), weight in np.ndenumerate(model.predictor):
        whitening[m, (m - 1 - age) % model.width] -= weight
    return np.asarray(np.linalg.lstsq(whitening, whitened)[0])
