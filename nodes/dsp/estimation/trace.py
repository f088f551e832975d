"""A stretch of a sensor's trace, read as the straight lines between its readings."""

from dataclasses import dataclass, field

import numpy as np

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.compiled import kernel, part


@dataclass
class Trace:
    """What it says of a span depends only on the readings around it, never on how many more are held."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    values: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def end(self) -> float:
        return float(self.times[-1]) if len(self.times) else -np.inf

    def extend(self, times: Floats, values: Floats) -> None:
        self.times, self.values = np.concatenate((self.times, times)), np.concatenate((self.values, values))

    def forget(self, before: float) -> None:
        rest = self.around(before, np.inf)
        self.times, self.values = rest.times, rest.values

    def around(self, start: float, end: float) -> "Trace":
        """The readings of a span, and one more on each side."""
        first, last = max(0, self.times.searchsorted(start) - 1), self.times.searchsorted(end, side="right") + 1
        return Trace(self.times[first:last], self.values[first:last])

    def means(self, middles: Floats, width: Floats | float) -> Floats:
        """The mean over `width` seconds around each time. Beyond its ends the trace stays level."""
        starts, ends = middles - width / 2, middles + width / 2
        first = max(0, int(self.times.searchsorted(starts.flat[0])) - 1)
        means = np.empty(starts.shape)
        _means(self.times, self.values, starts.ravel(), ends.ravel(), first, means.ravel())
        return means

    def samples(self, start: float, step: float, count: int) -> Floats:
        """The means of `count` adjoining intervals of `step` seconds."""
        return self.means(start + step * (np.arange(count) + 0.5), step)

    def nearest(self, moments: Floats) -> Array:
        """The index of the reading nearest to each time."""
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, moments)

    def remoteness(self, moments: Floats) -> Floats:
        """Seconds from each of some rising times to the nearest reading."""
        near = self.around(moments[0], moments[-1])
        return np.asarray(np.abs(near.times[near.nearest(moments)] - moments))

    def usual_step(self) -> float:
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if steps.any() else np.inf


@part
def interval_mean(times: Floats, values: Floats, start: float, end: float, at: int) -> tuple[float, int]:
    """By the trapezoid rule. `at` is the index of any reading, best a near one; one near the end is given back."""
    last = len(times) - 1
    while at > 0 and times[at] > start:
        at -= 1
    while at < last and times[at + 1] <= start:
        at += 1
    level = values[at]  # taken out, so that a large offset costs no precision
    area = (
        (values[last] - level) * (end - (start if start > times[last] else times[last])) if end > times[last] else 0.0
    )
    while at < last and times[at] < end:
        left, right = start if start > times[at] else times[at], end if end < times[at + 1] else times[at + 1]
        if right > left:
            share = ((left + right) / 2 - times[at]) / (times[at + 1] - times[at])
            area += (right - left) * (values[at] - level + share * (values[at + 1] - values[at]))
        at += 1
    return level + area / (end - start), at


@kernel
def _means(times: Floats, values: Floats, starts: Floats, ends: Floats, at: int, means: Floats) -> None:
    for n in range(len(starts)):
        means[n], at = interval_mean(times, values, starts[n], ends[n], at)
