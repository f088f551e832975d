"""Following a sensor from symbol to symbol: its clock, gain, baseline, noise and response.

Each step samples a few more symbols, weighs all patterns of bits for them, and learns from each pattern as far as it is
likely. A symbol is given out with the model from before its step, so no receiver is told what it is to decide.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.estimation.drift import Drift
from nodes.dsp.estimation.patterns import regressors
from nodes.dsp.estimation.regression import ORDER, Regression, costs_of, windows_of
from nodes.dsp.estimation.trace import Trace
from nodes.dsp.estimation.training import sample_times, train
from nodes.dsp.models import SensorModel
from nodes.dsp.trellis import forward_backward, shift_register

LOOKAHEAD = 6
"""Symbols beyond a step that bear on what it learns."""
LONGEST_STEP = 16

_REMEMBERED, _NOISE_REMEMBERED = 600, 30
"""Symbols: for the shape of the response, and for the level of the noise."""
_HEAD_START = 0.25
"""The weight of the first fit, as the preamble is gone through again to bring clock and gain up to date."""
_NUDGE = 0.125
"""In symbols: how much earlier and later the trace is sampled too, to tell the clock's error."""
_LARGEST_CORRECTION = 0.2
_OUTLIER = 5.0
"""A mean squared error, in variances, beyond which a symbol that no pattern explains counts as disturbed."""
_IDLE = 12
"""Equal bits in a row after which there is nothing to learn, and so nothing is forgotten."""
_UNREST, _UNREST_REMEMBERED = 1.75, 16
"""An idle line is no noisier than a busy one. A mean squared error of this many variances means a signal is missed."""


class Piece(NamedTuple):
    samples: Floats
    model: SensorModel


class _Look(NamedTuple):
    """Some symbols under the present model, indexed as in `Regression`."""

    samples: Floats
    """`[k, m]`, in the sensor's own unit."""
    windows: Floats
    errors: Floats
    extra: Floats
    """`[k, m]`: the variance added by gaps and disturbances."""
    costs: Floats
    """`[k, 3, p]`: as sampled, a nudge earlier and a nudge later."""


@dataclass
class SensorFollower:
    fit: Regression
    level: float
    scale: float
    reach: float
    """Seconds from a reading within which a sample counts as measured."""
    time: float
    """At which the next symbol begins."""
    period: float
    past: Floats
    """The times of the last `ORDER` samples."""
    chances: Floats
    """Of the trellis states after the last symbol."""
    clock: Drift
    gain: Drift
    baseline: Drift
    trend: float = 0.0
    """The growth of the gain's logarithm in a symbol."""
    index: int = 0
    last_bit: bool = False
    run: int = 0
    doubtful: int = 0
    """Symbols in gaps or under disturbances."""
    unrest: float = 0.0
    lost_at: int | None = None
    """The start of the first run of equal bits under which the trace was not at rest."""

    @staticmethod
    def learn(trace: Trace, period: float, preamble: Bits, memory: int, width: int) -> "SensorFollower":
        """From a preamble that begins at time 0. `follow` then begins there too."""
        level, scale, _, _, fit = train(trace, 0.0, period, preamble, memory, width)
        fit.fade(_HEAD_START * min(1, _REMEMBERED / len(preamble)))
        return SensorFollower(
            fit,
            level,
            scale,
            reach=max(trace.around(0, len(preamble) * period).usual_step(), period / width / 2),
            time=0.0,
            period=period,
            past=sample_times(0.0, period, width, -ORDER, 0),
            chances=np.full(1 << (memory - 1), 0.5 ** (memory - 1)),
            clock=Drift.of(doubt=0.1, wander=0.007, growth_doubt=0.3 / len(preamble), growth_wander=1e-4, haste=30),
            gain=Drift.of(doubt=0.2, wander=0.007, growth_doubt=0.002, growth_wander=1e-4),
            baseline=Drift.of(doubt=0.02, wander=0.001),
        )

    @property
    def width(self) -> int:
        return len(self.fit.means)

    def follow(self, trace: Trace, preamble: Bits, ended: bool) -> list[Piece]:
        """All the symbols that the trace allows. At its end, those that it covers at least half."""
        pieces: list[Piece] = []
        while True:
            # Steps lengthen as a run goes on: by then the clock is well known, and a long log should not take long.
            count = min(2 + self.index // 1024, LONGEST_STEP)
            held = (trace.end - self.time) / self.period
            seen = min(count + LOOKAHEAD, math.floor(held + 0.5))
            if seen < 1 or not (ended or held > count + LOOKAHEAD + 2 * _NUDGE):
                return pieces
            pieces += self._step(trace, preamble[self.index :], min(count, seen), seen)

    def model(self, extra: Floats | float = 0.0, shortfall: Floats | float = 0.0) -> SensorModel:
        """In the sensor's own unit, with `extra` variance and with `shortfall` added to the baseline."""
        fit = self.fit
        return SensorModel(
            taps=fit.means[:, 1:].T * self.scale,
            baseline=fit.means[:, 0] * self.scale + fit.whitener.sum(axis=1) * self.level + shortfall,
            variance_floor=(fit.variances[:, 0] + extra) * self.scale**2,
            variance_taps=fit.variances[:, 1:].T * self.scale**2,
            predictor=-fit.whitener[:, -2::-1],
        )

    def _step(self, trace: Trace, known: Bits, count: int, seen: int) -> list[Piece]:
        times = np.concatenate((self.past, sample_times(self.time, self.period, self.width, 0, seen * self.width)))
        look = self._look(trace, times)
        chances = self._weigh(look.costs[:, 0], known[:seen], count)
        look = _Look(*(part[:count] for part in look))
        pieces = self._pieces(look)
        ones = chances @ regressors(self.fit.memory)[:, 1]
        self.past = times[count * self.width :][:ORDER]
        self.time, self.index = self.time + count * self.period, self.index + count
        activity = self._activity(ones > 0.5)
        self._watch_lock(look, chances, activity)
        self._learn(look, chances, activity)
        return pieces

    def _watch_lock(self, look: _Look, chances: Floats, activity: Floats) -> None:
        """After a jump in gain or baseline all bits can look alike, and with full confidence."""
        if activity.any():
            self.unrest = 0.0
            return
        for misfit in (look.errors**2 / self.fit.noise * chances[:, None]).sum(axis=2).mean(axis=1).tolist():
            self.unrest += (min(misfit, 2 * _OUTLIER) - self.unrest) / _UNREST_REMEMBERED
        if self.unrest > _UNREST and self.lost_at is None:
            self.lost_at = self.index - self.run - 1

    def _look(self, trace: Trace, times: Floats) -> _Look:
        fit, noise = self.fit, self.fit.noise
        samples = trace.means(times + self.period * _NUDGE * np.array([[0], [-1], [1]]), self.period / self.width)
        windows = windows_of((samples - self.level) / self.scale, self.width)
        errors = fit.errors(windows)
        # A sample in a gap is off by more the further it is from a reading, and so is whatever it helps to predict.
        invented = np.clip((trace.remoteness(times) - self.reach) / self.period, 0, 3) ** 2 / 4
        extra = (windows_of(invented, self.width) * fit.whitener**2).sum(axis=-1)
        misfit = (errors[0] ** 2 / (noise + extra[..., None])).mean(axis=1).min(axis=1)
        extra += np.maximum(misfit / _OUTLIER - 1, 0)[:, None] * (noise.mean(axis=1) + extra)
        costs = costs_of(errors, noise + extra[..., None]).transpose(1, 0, 2)
        return _Look(samples[0, ORDER:].reshape(-1, self.width), windows[0], errors[0], extra, costs)

    def _weigh(self, costs: Floats, known: Bits, count: int) -> Floats:
        """The chances of the patterns of the first `count` symbols."""
        costs = costs.copy()
        costs[: len(known)][regressors(self.fit.memory)[:, 1] != known[:, None]] = np.inf
        machine, likelihoods = shift_register(2, self.fit.memory), np.exp(costs.min(axis=1, keepdims=True) - costs)
        chances, forward, _ = forward_backward(machine, likelihoods, self.chances, np.ones(len(machine)))
        self.chances = forward[count]
        return chances[:count]

    def _pieces(self, look: _Look) -> list[Piece]:
        self.doubtful += int((look.extra > self.fit.noise.mean(axis=1)).any(axis=1).sum())
        if self.index * self.width >= ORDER and not look.extra.any():
            return [Piece(look.samples, self.model())]
        # Receivers take the samples before the first for zeros; the baseline makes up for that.
        numbers = windows_of(self.index * self.width + np.arange(-ORDER, look.samples.size), self.width)
        unseen = (numbers < 0) * (look.windows * self.scale + self.level)
        shortfalls = -(unseen * self.fit.whitener).sum(axis=-1)
        return [
            Piece(row[None], self.model(*more)) for row, *more in zip(look.samples, look.extra, shortfalls, strict=True)
        ]

    def _activity(self, bits: Array) -> Floats:
        activity = np.empty(len(bits))
        for k, bit in enumerate(bits.tolist()):
            self.run, self.last_bit = self.run + 1 if bit == self.last_bit else 0, bit
            activity[k] = self.run < _IDLE
        return activity

    def _learn(self, look: _Look, all_chances: Floats, activity: Floats) -> None:
        """Only the baseline is followed while the line is idle."""
        chances = all_chances * activity[:, None]
        fit, noise, signal, errors = self.fit, self.fit.noise, self.fit.signal, look.errors
        now, early, late = (look.costs * chances[:, None]).sum(axis=2).T
        shift, stretch = self.clock.correct((early - late) / (2 * _NUDGE), (early + late - 2 * now) / _NUDGE**2)
        self.time += self.period * _limited(shift)
        self.period *= 1 + _limited(stretch * LONGEST_STEP) / LONGEST_STEP

        always = all_chances[:, None] / (noise + look.extra[..., None])
        precision = always * activity[:, None, None]
        growth, turn = self.gain.correct(_total(precision * errors * signal), _total(precision * signal**2))
        rise, _ = self.baseline.correct(_total(always * (errors - growth * signal)), _total(always))
        excess = _total(precision * errors**2) / self.width - chances.sum(axis=1)
        louder = np.minimum(excess, _OUTLIER).sum() / (_NOISE_REMEMBERED + len(excess))

        weights = chances / (1 + (look.extra / noise.mean(axis=1)).max(axis=1, keepdims=True))
        fit.fade((1 - 1 / _REMEMBERED) ** weights.sum())
        self.trend += turn
        fit.adjust(math.exp(_limited(growth + self.trend * chances.sum())), rise, math.exp(louder))
        fit.add_symbols(look.windows, weights)
        fit.add_errors(errors**2, weights)
        fit.solve_means()
        fit.solve_variances(1)


def _total(terms: Floats) -> Floats:
    """For each symbol, over its samples and patterns."""
    return np.asarray(terms.sum(axis=(1, 2)))


def _limited(correction: float) -> float:
    return max(-_LARGEST_CORRECTION, min(correction, _LARGEST_CORRECTION))
