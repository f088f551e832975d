"""What can be learnt of a sensor from its preamble alone."""

from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Bits, Floats
from nodes.dsp.estimation.patterns import certain, regressors
from nodes.dsp.estimation.regression import ORDER, Regression, costs_of, windows_of
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.trellis import forward_backward, shift_register


class Training(NamedTuple):
    level: float
    scale: float
    """The mean and the standard deviation of the preamble's samples."""
    windows: Floats
    chances: Floats
    fit: Regression


def sample_times(start: float, period: float, width: int, first: int, end: int) -> Floats:
    """The middles of samples `first` to `end`, counted from a symbol that begins at `start`."""
    return start + period / width * (np.arange(first, end) + 0.5)


def train(trace: Trace, start: float, period: float, preamble: Bits, memory: int, width: int) -> Training:
    """It leaves out the first symbols, on which whatever was sent before the preamble may bear."""
    samples = trace.means(sample_times(start, period, width, -ORDER, len(preamble) * width), period / width)
    level, scale = float(samples[ORDER:].mean()), float(samples[ORDER:].std()) or 1.0
    windows, chances = windows_of((samples - level) / scale, width)[memory - 1 :], certain(preamble, memory)
    return Training(level, scale, windows, chances, Regression.of(windows, chances))


def disagreement(training: Training) -> float:
    """The share of the preamble that the trace contradicts, beyond what a weak signal would excuse.

    A wrong preamble that merely resembles the one sent explains a trace far better than chance. But a model that is
    refitted to its own guesses at the bits then moves on to the true ones, and explains it about as well. With the
    right preamble, wrong guesses explain it far worse: each nat a symbol by which they do excuses all bits.
    """
    windows, fit = training.windows, training.fit
    with_preamble = -(costs_of(fit.errors(windows), fit.noise) * training.chances).sum()
    machine = shift_register(2, fit.memory)
    start, end = np.full(len(machine), 1 / len(machine)), np.ones(len(machine))
    for _ in range(8):
        costs = costs_of(fit.errors(windows), fit.noise)
        least = costs.min(axis=1, keepdims=True)
        chances, _, without = forward_backward(machine, np.exp(least - costs) / 2, start, end)
        fit = Regression.of(windows, chances)
    newest = regressors(fit.memory)[:, 1]
    differing = (chances @ newest > 0.5) != (training.chances @ newest > 0.5)
    advantage = (with_preamble - without + least.sum()) / len(windows)
    return float(differing.mean() - max(advantage, 0))
