import numpy as np
import pytest
from scipy.signal import lfilter

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.models import SensorModel
from nodes.dsp.pulse import average, pulse

TAPS, PREDICTOR = np.array([[1.0, 2], [0.5, 0.25]]), [0.6, -0.2]
MODEL = SensorModel(
    TAPS, np.array([3.0, 4]), np.ones(2), TAPS, np.array([PREDICTOR] * 2), alphabet=Alphabet.of([0, 0.1, 0.4, 1])
)


def unwhitened(values):
    return lfilter([1], [1, *-np.array(PREDICTOR)], values)


def test_the_pulse_and_the_average_are_those_before_whitening():
    assert pulse(MODEL, 5) == pytest.approx(unwhitened([*TAPS.ravel(), *[0] * 6]))
    assert average(MODEL) == pytest.approx(unwhitened(np.tile(MODEL.baseline + 0.375 * TAPS.sum(axis=0), 50))[-2:])
