"""What the readings alone say of a jump in time: whether those on both sides of a place join smoothly.

A slow signal shows its phase poorly, but it is smooth, so this test is strong where the symbols' own evidence is weak.
The readings are taken as an autoregression, and whatever a hypothesis leaves unknown is integrated out.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.dsp.arrays import Floats
from nodes.dsp.estimation.faults import gaps
from nodes.dsp.estimation.summaries import running_mean
from nodes.dsp.estimation.trace import Trace

_ORDER, _PER_SYMBOL, _SPAN = 6, 8, 24
"""Samples from which the next is predicted, samples a symbol, and the symbols on each side that are fitted."""
_NEARBY, _FREEDOM = 20, 6
"""Errors on each side that give the variance at a seam, and the degrees of freedom that allow for its being off."""
_MOST_MISSING = 96
"""Samples. A longer gap would cost more work, and say no more."""
LIKELY = 2.0
"""The log odds from which readings count as seamless. A short gap in a noisy trace often has less by chance."""
_ALONE = 96
"""Symbols on each side of a gap in which others count against a jump of the clock."""
_LOSSES = (1 / 3, 1 / 2, 2 / 3)
"""In symbols. A shorter loss is followed as drift, and a longer one hardly moves the phase."""
_PRICE_OF_CLOCK_JUMP, _PRICE_OF_LOSS = 4.0, 13.0
"""Minus their prior log odds. A jump of the clock needs a gap, but a loss could be at any of thousands of readings."""
_BEST_ODDS_OF_LOSS = -3.0
"""Even a clear kink may be a glitch, so the symbols must always bear a loss out."""
_KINKED = -7.0
"""The log-likelihood of smooth readings below which a kink is examined. It saves time."""
_OVER_SMOOTH, _OVER_FAULTS = 5.0, -1.0
"""The log odds for a loss, against smooth readings and against a step or a spike, that make it worth a fit."""

_PLACES = np.arange(-_ORDER, _ORDER)
_SMOOTH, _FAULTS = np.zeros(2 * _ORDER), np.array([_PLACES >= 0, _PLACES == 0, _PLACES == -1], float)
"""What may be added to the samples around a seam: a step, or a spike on either side, of about the signal's size."""


class Seam(NamedTuple):
    """The hypothesis that the logged times after `time` are `shift` seconds too late."""

    time: float
    shift: float
    odds: float
    """Its log odds before the symbols are looked at."""

    def undone(self, trace: Trace) -> Trace:
        return Trace(trace.times - self.shift * (trace.times > self.time), trace.values)


def is_alone(trace: Trace, time: float, seconds: float, period: float) -> bool:
    """Whether a gap has none like it nearby. A logger that often has such gaps is one that drops readings."""
    lengths = gaps(trace, time - _ALONE * period, time + seconds + _ALONE * period, period)[1]
    return bool(np.count_nonzero(lengths > seconds / 2) <= 1)


def seamless(trace: Trace, time: float, seconds: float, period: float) -> float:
    """The log odds that no reading is missing in a gap of so many seconds after `time`."""
    readings = _Readings(trace, time, period)
    at = int(readings.times.searchsorted(time, side="right"))
    return readings.log_likelihood(at) - readings.log_likelihood(at, seconds) if readings.surround(at) else 0.0


def clock_jumps(trace: Trace, start: float, end: float, period: float) -> list[Seam]:
    """The first gap between two times that may be a jump of the clock, and that would move the symbols' phase."""
    for time, seconds in zip(*gaps(trace, start, end, period), strict=True):
        moves_phase = abs(seconds / period - round(seconds / period)) > 0.2
        is_candidate = start < time <= end and moves_phase and is_alone(trace, time, seconds, period)
        if is_candidate and (odds := seamless(trace, time, seconds, period)) > LIKELY:
            return [Seam(time, seconds, odds - _PRICE_OF_CLOCK_JUMP)]
    return []


def losses(trace: Trace, start: float, end: float, period: float) -> list[Seam]:
    """The losses of readings, with no gap in the times, that would explain the sharpest kink between two times."""
    if len(gaps(trace, start - period, end + period, period)[0]):
        return []
    readings = _Readings(trace, (start + end) / 2, period)
    kink, options = readings.sharpest(start, end), []
    for at in filter(readings.surround, (kink - readings.group, kink)):  # the second error can be the larger
        smooth = readings.log_likelihood(at)
        if smooth < _KINKED:
            lost = {seconds: readings.log_likelihood(at, seconds) for seconds in period * np.array(_LOSSES)}
            options.append((max(lost.values()) - smooth, at, smooth, lost))
    if not options:
        return []
    _, at, smooth, lost = max(options)
    faulty = max(readings.log_likelihood(at, fault=fault) for fault in _FAULTS)
    return [
        Seam(readings.times[at - 1], -seconds, min(likelihood - smooth - _PRICE_OF_LOSS, _BEST_ODDS_OF_LOSS))
        for seconds, likelihood in lost.items()
        if likelihood > max(smooth + _OVER_SMOOTH, faulty + _OVER_FAULTS)
    ]


class _Readings:
    """Those around a time, taken as evenly spaced. A sample is the mean of a group, and has the index of its first."""

    def __init__(self, trace: Trace, time: float, period: float) -> None:
        first, middle = trace.times.searchsorted([time - _SPAN * period, time], side="right").tolist()
        self.times, values = (part[first : 2 * middle - first] for part in (trace.times, trace.values))
        usual = Trace(self.times, values).usual_step()
        self.group = max(1, round(period / _PER_SYMBOL / usual))
        self._step, self._reach, self._errors = usual * self.group, _ORDER * self.group, np.zeros(0)
        if len(values) < 6 * self._reach:
            return
        self._samples = running_mean((values - values.mean()) / (values.std() or 1.0), 0, self.group)
        windows = sliding_window_view(self._samples, self._reach + 1)[:, :: self.group]
        is_usual = np.ones(len(windows), bool)
        for _ in range(2):  # the second time without the seam's own large errors
            products = windows.T * is_usual @ windows + 1e-9 * np.eye(_ORDER + 1)
            self._whitener = np.append(-np.linalg.solve(products[:-1, :-1], products[:-1, -1]), 1)
            errors = windows @ self._whitener
            is_usual = errors**2 <= 9 * np.mean(errors**2)
        self._errors = np.append(np.zeros(self._reach), errors)

    def surround(self, at: int) -> bool:
        """Whether there are enough on both sides to judge a seam before reading `at`."""
        return 2 * self._reach <= at <= len(self._errors) - self._reach

    def sharpest(self, start: float, end: float) -> int:
        """The reading between two times that is predicted worst."""
        first, last = self.times.searchsorted([start, end]).tolist()
        errors = np.abs(self._errors[first:last])
        return int(first + errors.argmax()) if len(errors) else 0

    def log_likelihood(self, at: int, missing: float = 0.0, fault: Floats = _SMOOTH) -> float:
        """Of the first samples from reading `at` on, if so many seconds are missing before it."""
        nearby, count = _NEARBY * self.group, min(round(missing / self._step), _MOST_MISSING)
        before, after = self._errors[self._reach : at - self.group][-nearby:], self._errors[at + self._reach :][:nearby]
        spread = np.sqrt(np.mean(np.append(before, after) ** 2) + 1e-8)

        rows, unseen = np.arange(count + _ORDER)[:, None], slice(_ORDER, _ORDER + count)
        whitening = np.zeros((count + _ORDER, count + 2 * _ORDER))
        whitening[rows, rows + np.arange(_ORDER + 1)] = self._whitener
        seen = np.delete(whitening, unseen, axis=1) / spread
        errors = seen @ self._samples[at + self.group * _PLACES]
        # The unknowns are the missing samples, and the size of the fault with its prior.
        effects = np.column_stack((whitening[:, unseen], seen @ fault))
        precision = effects.T @ effects + np.diag(np.append(np.zeros(count), 1))
        squares = max(0, errors @ errors - errors @ effects @ np.linalg.solve(precision, effects.T @ errors))
        return float(-(_FREEDOM + _ORDER) / 2 * np.log1p(squares / _FREEDOM) - np.linalg.slogdet(precision)[1] / 2)
