"""The minimum mean squared error design that serves every equalizer. The notation is that of docs/model.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nodes.dsp.arrays import Floats
from nodes.dsp.models import ChannelModel

NO_GAIN = 1e-12
"""A design with less gain knows nothing of its symbol: its error rate is a half to six digits."""

_LEAST_NOISE = 1e-12
"""As a share of a sample's signal power. It keeps the covariance of a noiseless sensor invertible."""


@dataclass(frozen=True)
class Window:
    """What an equalizer sees when it decides symbol `k`: intervals `k - before` to `k + after`, and past decisions."""

    before: int = 0
    after: int = 0
    feedback: int = 0
    phase: int | None = None
    """The one sample of each interval that is used, if not all are."""

    @property
    def intervals(self) -> int:
        return self.before + 1 + self.after

    def columns(self, taps: Floats) -> Floats:
        """G: what a full pulse of each symbol adds to each sample, the oldest sample first.

        The newest symbol comes first, so column `after` is the one being decided, and those fed back follow it.
        """
        memory, width = taps.shape
        symbols = self.after + 1 + max(self.before + memory - 1, self.feedback)
        matrix = np.zeros((self.intervals, width, symbols))
        used = slice(None) if self.phase is None else slice(self.phase, self.phase + 1)
        for age, interval in enumerate(matrix[::-1]):
            interval[used, age : age + memory] = taps.T[used]
        return matrix.reshape(-1, symbols)

    def repeated(self, interval: Floats) -> Floats:
        """One interval's values for every interval of the window."""
        return np.concatenate([interval] * self.intervals)

    @property
    def fed_back(self) -> slice:
        """The columns of P."""
        return slice(self.after + 1, self.after + 1 + self.feedback)


@dataclass(frozen=True, eq=False)
class Filter:
    """Its soft value is `forward @ samples - feedback @ decided levels + bias`, an estimate of the level sent."""

    window: Window
    forward: Floats
    """b, the oldest sample first."""
    feedback: Floats
    """a, the latest decision first."""
    bias: float
    """c."""
    gain: float
    """b'x: what a full pulse of the symbol being decided adds to the soft value."""
    mse: float
    """The mean squared error of the soft value, while the decisions fed back are right. NaN for a matched filter."""


class _NormalEquations:
    """`covariance @ b = cross_covariance`. With `var` the variance of the levels, and N that of the samples' noise:

    covariance       = var U U' + diag(N)      U is G without the columns P of the symbols fed back
    cross_covariance = var x                   x is the column of the symbol being decided
    """

    def __init__(self, model: ChannelModel, window: Window) -> None:
        self.window, self.width, self.alphabet = window, model.width, model.alphabet
        columns = window.columns(model.taps)
        self.wanted, self.fed_back = columns[:, window.after].copy(), columns[:, window.fed_back].copy()
        self.mean = window.repeated(model.baseline + model.mean_effect(model.taps))
        self.cross_covariance = self.wanted * model.alphabet.variance
        columns[:, window.fed_back] = 0
        self.covariance = columns @ columns.T * model.alphabet.variance
        signal = self.covariance.diagonal()
        noise = window.repeated(model.variance_floor + model.mean_effect(model.variance_taps))
        # A sample with no signal gets no weight whatever its noise, which is zero too where eta is.
        np.fill_diagonal(self.covariance, np.where(signal > 0, signal + np.maximum(noise, _LEAST_NOISE * signal), 1))

    def filter(self, forward: Floats) -> Filter:
        """Complete the design, from the MMSE forward weights for the first so many intervals."""
        size, alphabet = len(forward), self.alphabet
        gain = float(forward @ self.wanted[:size])
        mse = (1 - gain) * alphabet.variance
        # An MMSE estimate shrinks towards the mean level. Two levels have their threshold there, so the paper's design
        # stands. With more, the outer thresholds would be missed, so the estimate is scaled to be unbiased.
        if alphabet.size > 2 and gain >= NO_GAIN:
            forward, mse, gain = forward / gain, mse / gain, 1.0
        feedback = forward @ self.fed_back[:size]
        bias = alphabet.mean - forward @ self.mean[:size] + alphabet.mean * feedback.sum()
        before, phase = self.window.before, self.window.phase
        window = Window(before, size // self.width - before - 1, len(feedback), phase)
        return Filter(window, forward, feedback, float(bias), gain, mse)


def mmse_filter(model: ChannelModel, window: Window) -> Filter:
    equations = _NormalEquations(model, window)
    return equations.filter(np.asarray(np.linalg.solve(equations.covariance, equations.cross_covariance), float))


def closing_filters(model: ChannelModel, window: Window) -> list[Filter]:
    """The designs for the end of a stream: item `n` looks only `n` intervals ahead, for each `n` under `after`."""
    equations = _NormalEquations(model, window)
    # A Cholesky factor begins with the factor of every shorter window, so one factorisation solves them all.
    whitening = np.linalg.inv(np.linalg.cholesky(equations.covariance))
    forwards = np.cumsum(whitening * (whitening @ equations.cross_covariance)[:, None], axis=0)
    sizes = [(window.before + 1 + ahead) * model.width for ahead in range(window.after)]
    return [equations.filter(forwards[size - 1, :size]) for size in sizes]


def matched_filter(model: ChannelModel) -> Filter:
    """The best ratio of signal to interference and noise within one interval, at a gain of 1 and with no bias.

    Counting the wanted symbol among the interference, as the MMSE design does, only scales the solution.
    """
    design = mmse_filter(model, Window())
    if design.gain < NO_GAIN:  # the pulse has not arrived by the end of its own interval
        return design
    return replace(design, forward=design.forward / design.gain, bias=0.0, gain=1.0, mse=math.nan)
