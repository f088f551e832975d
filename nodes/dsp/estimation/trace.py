"""A stretch of readings, taken as the straight lines between them, and one account of what is missing or stuck."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel

_STUCK_SURPRISE = 30.0
"""Minus the logarithm of the chance of so many equal readings, from which the sensor is taken to be stuck."""
_LEAST_TRUST = 0.003
_CONTEXT = 64
"""Symbols before a stretch that show how its readings usually come."""


class Gap(NamedTuple):
    start: float
    """The time of the last reading before it."""
    seconds: float
    """By which it exceeds the usual interval between readings."""


@dataclass
class Trace:
    """What it says of a span depends only on the readings around it, never on how many more are held."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    values: Floats = field(default_factory=lambda: np.empty((0, 1)))
    """A row for each reading, and a column for each sensor."""

    @property
    def sensors(self) -> int:
        return int(self.values.shape[1])

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def end(self) -> float:
        return float(self.times[-1]) if len(self.times) else -np.inf

    def extend(self, times: Floats, values: Floats) -> None:
        self.values = np.concatenate((self.values, values)) if len(self.times) else np.array(values, float, order="C")
        self.times = np.concatenate((self.times, times))

    def forget(self, before: float) -> None:
        rest = self.around(before, np.inf)
        self.times, self.values = rest.times, rest.values

    def head(self, count: int) -> "Trace":
        return Trace(self.times[:count], self.values[:count])

    def around(self, start: float, end: float) -> "Trace":
        """The readings of a span, and one more on each side."""
        first, last = max(0, self.times.searchsorted(start) - 1), self.times.searchsorted(end, side="right") + 1
        return Trace(self.times[first:last], self.values[first:last])

    def means(self, middles: Floats, width: float) -> Floats:
        """Each sensor's mean over `width` seconds around each time. Beyond its ends the trace stays level."""
        means = np.empty((middles.size, self.sensors))
        _means(self.times, self.values, middles.ravel(), width, int(self.times.searchsorted(middles.flat[0])), means)
        return means.reshape(*middles.shape, -1)

    def samples(self, start: float, step: float, count: int) -> Floats:
        """The means of `count` adjoining intervals of `step` seconds."""
        return self.means(start + step * (np.arange(count) + 0.5), step)

    def nearest(self, moments: Floats) -> Array:
        """The index of the reading nearest to each time."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, moments)

    def usual_step(self) -> float:
        steps = np.diff(self.times)
        steps = steps[steps > 0]
        return float(np.partition(steps, len(steps) // 2)[len(steps) // 2]) if len(steps) else np.inf

    def trust(self, starts: Floats, period: float) -> Floats:
        """For each symbol, 1 where its readings are sound, and towards 0 where they are made up or stuck."""
        near = self.around(starts[0] - _CONTEXT * period, starts[-1] + 2 * period)
        middles = np.clip(np.concatenate((starts[0] - period * np.arange(2, 0, -1), starts)) + period / 2, *near.span)
        # In a gap the trace is a straight line, which is further off the further it is from a reading.
        remoteness = np.maximum(np.abs(near.times[near.nearest(middles)] - middles) - near.usual_step() / 2, 0) / period
        trust = np.maximum(~near.is_stuck(middles, period) / (1 + (2.5 * remoteness) ** 8), _LEAST_TRUST)
        # The next two symbols are still predicted from those samples.
        return np.asarray(np.minimum(trust[2:], np.minimum(trust[1:-1] ** 0.75, trust[:-2] ** 0.5)))

    @property
    def span(self) -> tuple[float, float]:
        return self.start, self.end

    def gaps(self, period: float) -> list[Gap]:
        """Those of over half a symbol."""
        steps, usual = np.diff(self.times), self.usual_step()
        found = np.flatnonzero(steps > max(usual + period / 2, 1.5 * usual))
        return [Gap(float(self.times[at]), float(steps[at] - usual)) for at in found]

    def is_stuck(self, moments: Floats, period: float) -> Array:
        """Whether each moment lies in a run of equal readings, over two symbols long, that chance does not explain."""
        changes = np.flatnonzero((self.values[1:] != self.values[:-1]).any(axis=1)) + 1
        if len(changes) == len(self.times) - 1:
            return np.zeros(len(moments), bool)
        firsts, lasts = np.append(0, changes), np.append(changes, len(self.times)) - 1
        symbols, repeats = (self.times[lasts] - self.times[firsts]) / period, lasts - firsts
        chance = (repeats[symbols < 2].sum() + 1) / ((repeats[symbols < 2] + 1).sum() + 2)
        is_stuck = (symbols > 2) & (repeats * -np.log(chance) > _STUCK_SURPRISE)
        # A coarse converter is flat too, but it gets there slowly, or it has been flat at that level before.
        for run in np.flatnonzero(is_stuck):
            is_usual = (self.values[firsts[:run][symbols[:run] > 1]] == self.values[firsts[run]]).all(axis=1).any()
            is_stuck[run] = run > 0 and symbols[run - 1] < 0.2 and not is_usual
        return np.asarray(is_stuck[np.maximum(self.times[firsts].searchsorted(moments, side="right") - 1, 0)])

    def joining_odds(self, gap: Gap, period: float) -> float:
        """The log odds that the readings on both sides of a gap are neighbours, so that only the clock jumped."""
        near = self.around(gap.start - _CONTEXT * period, gap.start)
        times, values, after = near.times[:-1], near.values[:-1, 0], near.values[-1, 0]
        lag = max(2, round(gap.seconds / near.usual_step()))
        if len(times) < 2 * lag + 8:
            return 0.0
        joined, apart = np.diff(values, 2), values[lag:] - values[:-lag]
        return _log_density(after - 2 * values[-1] + values[-2], joined) - _log_density(after - values[-1], apart)


def _log_density(value: float, examples: Floats) -> float:
    """Under Laplace's distribution with the scale of some examples, and but for a constant."""
    scale = np.abs(examples).mean() + 1e-300
    return float(-abs(value) / scale - np.log(scale))


@kernel
def _means(times: Floats, values: Floats, middles: Floats, width: float, near: int, means: Floats) -> None:
    """By the trapezoid rule. `near` is the index of a reading near the first interval."""
    last = len(times) - 1
    for sensor in range(values.shape[1]):
        at = min(near, last)
        for n in range(len(middles)):
            start, end = middles[n] - width / 2, middles[n] + width / 2
            while at > 0 and times[at] > start:
                at -= 1
            while at < last and times[at + 1] <= start:
                at += 1
            # The level is taken out, so that a large offset costs no precision.
            level = values[at, sensor]
            area = (values[last, sensor] - level) * max(0.0, end - max(start, times[last]))
            while at < last and times[at] < end:
                left, right = max(start, times[at]), min(end, times[at + 1])
                if right > left:
                    share = ((left + right) / 2 - times[at]) / (times[at + 1] - times[at])
                    rise = values[at + 1, sensor] - values[at, sensor]
                    area += (right - left) * (values[at, sensor] - level + share * rise)
                at += 1
            means[n, sensor] = level + area / width
