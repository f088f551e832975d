"""A channel as it shows in the samples themselves, before any whitening."""

import numpy as np

from nodes.dsp.alphabet import by_feature
from nodes.dsp.arrays import Floats
from nodes.dsp.compiled import kernel
from nodes.dsp.models import ChannelModel, SensorModel, lengthened


def pulses(model: ChannelModel, intervals: int) -> Floats:
    """What a lone full pulse adds, by interval, sample and sensor: once for levels, and otherwise for each symbol."""
    responses = lengthened(by_feature(model.taps[:intervals]), intervals).swapaxes(0, 1).copy()
    if isinstance(model, SensorModel):
        for response in responses:
            unwhiten(response.reshape(-1), np.array(model.predictor), 0)  # a sensor's taps are of whitened samples
    return np.asarray(responses.reshape(len(responses), intervals, -1, model.sensors))


def named_pulses(model: ChannelModel, intervals: int) -> dict[str, Floats]:
    """Each of those on each sensor, in rows of M, under a name such as "symbol 0, sensor 2". Sensors count from 1."""
    named = {}
    for symbol, response in enumerate(pulses(model, intervals)):
        for sensor in range(model.sensors):
            parts = [f"symbol {symbol}"] * model.alphabet.own_responses + [f"sensor {sensor + 1}"] * (model.sensors > 1)
            named[", ".join(parts)] = response[..., sensor]
    return named


def pulse(model: ChannelModel, intervals: int) -> Floats:
    """The first of those, in one row."""
    return np.ravel(pulses(model, intervals)[0])


@kernel
def unwhiten(samples: Floats, predictor: Floats, known: int) -> None:
    """In place: `y[n] = z[n] + sum of predictor[j] y[n - 1 - j]`, from rest or after so many known samples."""
    width, order = predictor.shape
    for n in range(known, len(samples)):
        for j in range(n if n < order else order):
            samples[n] += predictor[(n - known) % width, j] * samples[n - 1 - j]


def average(model: ChannelModel) -> Floats:
    """The mean of each of the M samples under random symbols. For a sensor it solves `whitening @ y = mean of z`."""
    whitened: Floats = model.baseline + model.mean_effect(model.taps)
    if not isinstance(model, SensorModel):
        return whitened
    whitening = np.eye(model.width)
    for (m, age), weight in np.ndenumerate(model.predictor):
        whitening[m, (m - 1 - age) % model.width] -= weight
    return np.asarray(np.linalg.lstsq(whitening, whitened)[0])
