"""The minimum mean squared error design that serves every equalizer. The notation is that of docs/model.md."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nodes.dsp.alphabet import by_feature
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
    """The one sample of each interval and sensor that is used, if not all are."""
    sensors: int = 1

    @property
    def intervals(self) -> int:
        return self.before + 1 + self.after

    def columns(self, taps: Floats) -> Floats:
        """G: what a full pulse of each symbol adds to each sample, the oldest sample first.

        The newest symbol comes first, so column `after` is the one being decided, and those fed back follow it.
        A symbol with F features has F columns in a row.
        """
        pulses = by_feature(taps)
        memory, features, width = pulses.shape
        symbols = self.after + 1 + max(self.before + memory - 1, self.feedback)
        matrix = np.zeros((self.intervals, width, symbols, features))
        used = slice(None) if self.phase is None else slice(self.phase * self.sensors, (self.phase + 1) * self.sensors)
        for age, interval in enumerate(matrix[::-1]):
            interval[used, age : age + memory] = pulses.transpose(2, 0, 1)[used]
        return matrix.reshape(-1, symbols * features)

    def repeated(self, interval: Floats) -> Floats:
        """One interval's values for every interval of the window."""
        return np.concatenate([interval] * self.intervals)

    @property
    def fed_back(self) -> slice:
        """The columns of P."""
        return slice(self.after + 1, self.after + 1 + self.feedback)


@dataclass(frozen=True, eq=False)
class Filter:
    """Its soft value is `forward @ samples - feedback @ decided levels + bias`, an estimate of the level sent.

    For symbols with responses of their own it estimates Q indicators. `forward`, `feedback` and `bias` then have a last
    axis of Q, and `feedback` has Q rows for each decision.
    """

    window: Window
    forward: Floats
    """b, the oldest sample first."""
    feedback: Floats
    """a, the latest decision first."""
    bias: Any
    """c."""
    gain: float
    """b'x: what a full pulse of the symbol being decided adds to the soft value."""
    mse: float
    """The mean squared error of the soft value, while the decisions fed back are right. NaN for a matched filter."""


class _NormalEquations:
    """`covariance @ b = cross_covariance`. With `var` the covariance of a symbol's features, and N that of the noise:

    covariance       = U var U' + diag(N)      U is G without the columns P of the symbols fed back
    cross_covariance = x var                   x holds the columns of the symbol being decided
    """

    def __init__(self, model: ChannelModel, window: Window) -> None:
        self.window, self.width, self.alphabet = window, model.width, model.alphabet
        variance, size = model.alphabet.feature_covariance, window.intervals * model.width
        columns = window.columns(model.taps).reshape(size, -1, len(variance))
        self.wanted, self.fed_back = columns[:, window.after].copy(), columns[:, window.fed_back].copy()
        self.mean = window.repeated(model.baseline + model.mean_effect(model.taps))
        self.cross_covariance = self.wanted @ variance
        columns[:, window.fed_back] = 0
        self.covariance = (columns @ variance).reshape(size, -1) @ columns.reshape(size, -1).T
        signal = self.covariance.diagonal()
        noise = window.repeated(model.variance_floor + model.mean_effect(model.variance_taps))
        # A sample with no signal gets no weight whatever its noise, which is zero too where eta is.
        np.fill_diagonal(self.covariance, np.where(signal > 0, signal + np.maximum(noise, _LEAST_NOISE * signal), 1))

    def filter(self, forward: Floats) -> Filter:
        """Complete the design, from the MMSE forward weights of each feature for the first so many intervals."""
        size, alphabet = len(forward), self.alphabet
        variance, means = float(alphabet.feature_covariance.trace()), alphabet.feature_means
        gain = float((forward * self.cross_covariance[:size]).sum()) / variance
        mse = (1 - gain) * variance
        # An MMSE estimate shrinks towards the mean level. Two levels have their threshold there, so the paper's design
        # stands. With more, the outer thresholds would be missed, so the estimate is scaled to be unbiased.
        if alphabet.size > 2 and not alphabet.own_responses and gain >= NO_GAIN:
            forward, mse, gain = forward / gain, mse / gain, 1.0
        feedback = self.fed_back[:size].reshape(size, -1).T @ forward
        bias = means - self.mean[:size] @ forward + np.tile(means, self.window.feedback) @ feedback
        window = replace(self.window, after=size // self.width - self.window.before - 1)
        if alphabet.own_responses:
            return Filter(window, forward, feedback, bias, gain, mse)
        return Filter(window, forward[:, 0].copy(), feedback[:, 0].copy(), float(bias[0]), gain, mse)


def mmse_filter(model: ChannelModel, window: Window) -> Filter:
    equations = _NormalEquations(model, window)
    return equations.filter(np.asarray(np.linalg.solve(equations.covariance, equations.cross_covariance), float))


def closing_filters(model: ChannelModel, window: Window) -> list[Filter]:
    """The designs for the end of a stream: item `n` looks only `n` intervals ahead, for each `n` under `after`."""
    equations = _NormalEquations(model, window)
    # A Cholesky factor begins with the factor of every shorter window, so one factorisation solves them all.
    whitening = np.linalg.inv(np.linalg.cholesky(equations.covariance))
    whitened = whitening @ equations.cross_covariance
    sizes = [(window.before + 1 + ahead) * model.width for ahead in range(window.after)]
    return [equations.filter(whitening[:size, :size].T @ whitened[:size]) for size in sizes]


def matched_filter(model: ChannelModel) -> Filter:
    """The best ratio of signal to interference and noise within one interval, at a gain of 1 and with no bias.

    Counting the wanted symbol among the interference, as the MMSE design does, only scales the solution.
    """
    design = mmse_filter(model, Window())
    # Without gain, the pulse has not arrived by the end of its own interval. Indicators are compared as they are.
    if design.gain < NO_GAIN or model.alphabet.own_responses:
        return design
    return replace(design, forward=design.forward / design.gain, bias=0.0, gain=1.0, mse=math.nan)
