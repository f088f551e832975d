"""The stretch of a trace that is being decoded, as a few samples a chip."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.estimation.trace import Trace

_CHIPS_PER_SAMPLE = 8 * tuning.PAST_CHIPS
"""A window needs so many chips for each sample of a chip, or the regression has too few rows for its columns."""


class ChipClock(NamedTuple):
    """When each chip begins. Before and after the chips that it lists, it runs steadily."""

    first: int
    starts: Floats
    """In seconds, from chip `first` on."""
    period: float

    @staticmethod
    def steady(chip: int, time: float, period: float) -> "ChipClock":
        return ChipClock(chip, np.array([time]), period)

    def times(self, chips: Array) -> Floats:
        listed = np.clip(chips, self.first, self.first + len(self.starts) - 1).astype(int)
        return np.asarray(self.starts[listed - self.first] + (chips - listed) * self.period)

    def time(self, chip: float) -> float:
        return float(self.times(np.array(chip)))


@dataclass(frozen=True)
class ChipWindow:
    """Chips `first` to `end` of a trace, with `width` samples in each."""

    trace: Trace
    clock: ChipClock
    first: int
    end: int
    width: int

    @staticmethod
    def of(trace: Trace, clock: ChipClock, first: int, end: int) -> "ChipWindow":
        """With no more samples than the trace has readings."""
        readings = clock.period / trace.usual_step()
        if readings > 1.5 * tuning.GLITCH[0]:  # With fewer, the median would flatten a sharp pulse.
            trace = Trace(trace.times, _without_glitches(trace.values[:, 0])[:, None])
        width = min(readings + 0.1, (end - first) / _CHIPS_PER_SAMPLE, tuning.CHIP_SAMPLES)
        return ChipWindow(trace, clock, first, end, max(1, int(width)))

    @cached_property
    def starts(self) -> Floats:
        return self.clock.times(np.arange(self.first, self.end))

    def _means(self, shift: float) -> Floats:
        """The trace's mean around each sample's time, taken `shift` chips later."""
        step = self.clock.period / self.width
        times = self.starts[:, None] + step * np.arange(self.width) + shift * self.clock.period
        return self.trace.means(times, step)[..., 0]

    @cached_property
    def _readings(self) -> Floats:
        return self._means(0)

    @cached_property
    def scale(self) -> float:
        return float(self._readings.std()) or 1.0

    @cached_property
    def samples(self) -> Floats:
        """`[n, m]`: less their mean, and over `scale`."""
        return np.asarray((self._readings - self._readings.mean()) / self.scale)

    @property
    def slopes(self) -> Floats:
        """`[n, m]`: the derivative of the samples by the time of sampling, in chips."""
        nudge = 0.5 / self.width
        return np.asarray((self._means(nudge) - self._means(-nudge)) / (2 * nudge * self.scale))

    @cached_property
    def present(self) -> Array:
        """False for a chip whose readings are missing or stuck."""
        is_inside = (self.starts >= self.trace.start - self.clock.period) & (self.starts < self.trace.end)
        return np.asarray(is_inside & (self.trace.trust(self.starts, self.clock.period) > 0.2))

    @property
    def is_empty(self) -> bool:
        """There is nothing to fit: too few readings, or all alike."""
        least = _CHIPS_PER_SAMPLE / 2 * self.width
        if len(self.trace.times) < least or np.ptp(self._readings) <= 1e-12 * np.abs(self._readings).max():
            return True
        return bool(self.present.sum() < least)

    @cached_property
    def past(self) -> Floats:
        """`[n]`: the samples of the chips before chip n, oldest first."""
        return past_of(self.samples)

    @cached_property
    def levels(self) -> Floats:
        """`[n]`: the mean of the samples before chip n. A spike is held within three standard deviations."""
        return np.asarray(np.clip(self.past[:, -self.width :].mean(axis=1), -3, 3))

    @cached_property
    def coarse(self) -> "ChipWindow":
        """The same stretch at one sample a chip."""
        return replace(self, width=1)

    def at(self, values: Array, chips: Array) -> Floats:
        """Of one value for each chip of the window, those at `chips`, and 0 for a chip outside it."""
        return np.where((chips >= self.first) & (chips < self.end), values.take(chips - self.first, mode="clip"), 0)


def past_of(samples: Floats) -> Floats:
    """`[n]`: the samples of the chips before chip n, oldest first."""
    width = samples.shape[1]
    row = np.concatenate((np.full(tuning.PAST_CHIPS * width, samples[0].mean()), samples[:-1].ravel()))
    return np.ascontiguousarray(sliding_window_view(row, tuning.PAST_CHIPS * width)[::width])


def _without_glitches(values: Floats) -> Floats:
    """A bubble at the probe throws one or two readings far off, and would spoil the whole sample's mean."""
    count, deviations = tuning.GLITCH
    medians = median_filter(values, count)
    limit = deviations * np.abs(values - medians).mean()
    return np.asarray(np.clip(values, medians - limit, medians + limit))
