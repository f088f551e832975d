"""The ways in which a receiver can first go wrong, and the tilt of the counts that makes each of them likely.

Every such event is a linear test on the counts `g` of a few intervals, `w'g >= threshold`, where `w` and the threshold
depend on the symbols sent. Counts of mean `n` are tilted to `n exp(t w)`, with `t` such that the mean of `w'g` lies on
the threshold. About half of all draws then pass the test, however rare that is without the tilt.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.mmse import Filter, Window
from nodes.dsp.models import CountModel, lengthened
from nodes.dsp.theory.error_events import error_patterns
from nodes.dsp.theory.tails import LARGEST_EXPONENT, saddlepoint

_TOLERANCE = 0.1
"""Of `t`, in standard deviations of `w'g`. Any `t` leaves the estimate unbiased, so a closer one only costs time."""
_LEAST_MEAN = 1e-30
"""Stands in for a mean of zero, whose logarithm a weight cannot hold."""
_IMPOSSIBLE = -1e12
"""The log-probability of an event that cannot happen. It is finite, so that differences are defined."""
_MOST_RIVALS = 64
"""Each costs time in every trial. With fewer, a link with heavy interference has errors that no tilt aims at."""
_FARTHEST_RIVAL, _LONGEST_RIVAL = 2.0, 64
"""The search for rivals that have not merged ends at this multiple of one wrong symbol's squared distance, and at so
many symbols. Larger values add rivals that seldom win, and take longer."""


class ErrorEvent:
    """Its counts are those of `intervals` intervals, of which the first `before` precede the first wrong symbol.

    Its methods take rows of symbols: those of its intervals, after the `history` earlier ones that reach into them.
    """

    def __init__(self, channel: CountModel, before: int, intervals: int) -> None:
        self.channel, self.intervals, self.history = channel, intervals, channel.memory - 1
        self.first_wrong = self.history + before
        """The place of the first wrong symbol in a row."""
        self.allowed = np.ones((self.history + intervals, channel.alphabet.size), bool)
        """For each place in a row, the levels with which the event can happen."""
        self._effects = self._effects_under(channel)

    def test(self, symbols: Array) -> tuple[Floats, Floats]:
        """`w` and the threshold, for each row."""
        raise NotImplementedError

    def tilt(self, symbols: Array) -> tuple[Floats, Floats]:
        """For each row, the exponents `t w`, and roughly the log of the event's probability.

        With the cumulant function `K(t) = sum(n (exp(t w) - 1))`, that probability is close to

            exp(K(t) - t * threshold) / (1 + t * sqrt(2 pi K''(t)))
        """
        means = _features(self.channel, symbols) @ self._effects + self.channel.noise
        weights, threshold = self.test(symbols)
        weights = np.where(means > 0, weights, 0)
        possible = (weights > 0).any(axis=1) | (threshold < 0)
        rare = possible & ((weights * means).sum(axis=1) < threshold)
        t = np.zeros(len(symbols))
        t[rare] = saddlepoint(weights[rare], means[rare], threshold[rare], _TOLERANCE)
        exponents = np.clip(t[:, None] * weights, -LARGEST_EXPONENT, LARGEST_EXPONENT)
        tilted = means * np.exp(exponents)
        chernoff = (tilted - means).sum(axis=1) - t * threshold
        correction = np.log1p(np.sqrt(2 * np.pi * (exponents**2 * tilted).sum(axis=1)))
        return exponents, np.where(possible, chernoff - correction, _IMPOSSIBLE)

    def _effects_under(self, model: CountModel) -> Floats:
        """What each feature at each place in a row adds to each count."""
        columns = Window(after=self.intervals - 1).columns(lengthened(model.taps, self.channel.memory))
        by_place = columns.T.reshape(self.history + self.intervals, -1, len(columns))
        return by_place[::-1].reshape(-1, len(columns)).copy()


def _features(model: CountModel, symbols: Array) -> Floats:
    """For each row of symbols, the features of them all in one row."""
    features = model.alphabet.features[symbols]
    return features.reshape(len(symbols), features.shape[1] * features.shape[2])


class ThresholdCrossing(ErrorEvent):
    """An equalizer's output passes the threshold above the level sent (`direction` 1), or that below it (-1)."""

    def __init__(self, channel: CountModel, design: Filter, thresholds: Sequence[float], direction: int) -> None:
        super().__init__(channel, design.window.before, design.window.intervals)
        self._design, self._thresholds, self._direction = design, np.array(thresholds), direction
        self.allowed[self.first_wrong, -1 if direction > 0 else 0] = False

    def test(self, symbols: Array) -> tuple[Floats, Floats]:
        """The output is `b'g - a'past + c`. Before the first error, the decisions fed back are the symbols sent."""
        design, place = self._design, self.first_wrong
        past = self.channel.alphabet.levels[symbols[:, :place][:, ::-1][:, : len(design.feedback)]]
        threshold = self._thresholds[symbols[:, place] - (self._direction < 0)]
        threshold = threshold + past @ design.feedback[: past.shape[1]] - design.bias
        return self._direction * design.forward, self._direction * threshold


class LargerIndicator(ErrorEvent):
    """An equalizer's estimate for the symbol `step` on from that sent, counted round, exceeds that of the one sent."""

    def __init__(self, channel: CountModel, design: Filter, step: int) -> None:
        super().__init__(channel, design.window.before, design.window.intervals)
        self._design, self._step = design, step

    def test(self, symbols: Array) -> tuple[Floats, Floats]:
        design, place, rows = self._design, self.first_wrong, np.arange(len(symbols))
        sent, rival = symbols[:, place], (symbols[:, place] + self._step) % self.channel.alphabet.size
        past = _features(self.channel, symbols[:, :place][:, ::-1][:, : design.window.feedback])
        offsets = past @ design.feedback[: past.shape[1]] - design.bias
        return design.forward.T[rival] - design.forward.T[sent], offsets[rows, rival] - offsets[rows, sent]


class RivalPath(ErrorEvent):
    """A sequence detector prefers the path whose level numbers are those sent plus `steps`."""

    def __init__(self, channel: CountModel, assumed: CountModel, steps: Sequence[int], intervals: int) -> None:
        super().__init__(channel, 0, intervals)
        self._assumed, self._assumed_effects = assumed, self._effects_under(assumed)
        self._steps = np.pad(steps, (self.history, intervals - len(steps)))
        rival_levels = np.arange(channel.alphabet.size) + self._steps[:, None]
        self.allowed = (rival_levels >= 0) & (rival_levels < channel.alphabet.size)

    def test(self, symbols: Array) -> tuple[Floats, Floats]:
        """With the means `n` and `n'` that the detector assumes for the two paths, and their priors:

        g' ln(n'/n) >= sum(n' - n) - ln(P(rival) / P(sent))
        """
        sent, rival = (
            np.maximum(_features(self._assumed, path) @ self._assumed_effects + self._assumed.noise, _LEAST_MEAN)
            for path in (symbols, symbols + self._steps)
        )
        log_priors = self._assumed.alphabet.log_priors
        head_start = (log_priors[symbols + self._steps] - log_priors[symbols]).sum(axis=1)
        return np.log(rival / sent), (rival - sent).sum(axis=1) - head_start


def threshold_crossings(channel: CountModel, design: Filter, thresholds: Sequence[float]) -> list[ErrorEvent]:
    if channel.alphabet.own_responses:
        return [LargerIndicator(channel, design, step) for step in range(1, channel.alphabet.size)]
    return [ThresholdCrossing(channel, design, thresholds, direction) for direction in (1, -1)]


def rival_paths(channel: CountModel, assumed: CountModel, state_memory: int, depth: int) -> list[ErrorEvent]:
    """The likeliest rivals. Each is compared with the path sent when they reach one state, or a decision is due."""
    shares = Counter(error_patterns(assumed, state_memory))
    merged = [steps for steps, _ in shares.most_common(_MOST_RIVALS) if len(steps) + state_memory - 1 <= depth]
    return [
        *(RivalPath(channel, assumed, steps, len(steps) + state_memory - 1) for steps in merged),
        *(RivalPath(channel, assumed, steps, depth + 1) for steps in _unmerged(assumed, state_memory, depth + 1)),
    ]


def _unmerged(model: CountModel, state_memory: int, length: int) -> list[list[int]]:
    """The steps of the nearest rivals that are still in the trellis after `length` symbols, by a beam search.

    A rival's squared distance from the path sent is taken as the sum of (change of a mean)² / (average count).
    Steps between symbols with responses of their own have no one distance, so these need a depth at which all merge.
    """
    if model.alphabet.own_responses:
        return []
    taps = model.taps / np.sqrt(np.maximum(model.noise + model.mean_effect(model.taps), _LEAST_MEAN))
    farthest = _FARTHEST_RIVAL * (taps[: min(state_memory, length)] ** 2).sum()
    steps, distances = np.array([[1], [-1]]), np.full(2, (taps[0] ** 2).sum())
    while len(steps) and steps.shape[1] < min(length, _LONGEST_RIVAL):
        apart = steps[:, ::-1][:, : state_memory - 1].any(axis=1)
        steps = np.column_stack([np.repeat(steps[apart], 3, axis=0), np.tile([-1, 0, 1], apart.sum())])
        latest = steps[:, ::-1][:, : model.memory]
        distances = np.repeat(distances[apart], 3) + ((latest @ taps[: latest.shape[1]]) ** 2).sum(axis=1)
        nearest = np.argsort(distances, kind="stable")[: min(_MOST_RIVALS, np.sum(distances <= farthest))]
        steps, distances = steps[nearest], distances[nearest]
    return list(steps[: _MOST_RIVALS // 2].tolist()) if steps.shape[1] == length else []
