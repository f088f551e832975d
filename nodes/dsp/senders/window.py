"""The stretch of a trace that is being decoded, as a few samples a chip."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation.trace import Trace

PAST_CHIPS = 4
"""Chips whose samples help to predict the next. More whiten the noise a little better, and cost time."""
_MOST_SAMPLES = 4
"""A chip. More resolve a sharp response better, and give more taps to fit."""
_CHIPS_PER_WIDTH = 8 * PAST_CHIPS
"""A window needs so many chips for each sample of a chip. With fewer, the regression takes noise for packets."""
_MEDIAN_READINGS, _GLITCH = 7, 2.0
"""A reading is held within so many mean deviations of the median of those around it. More readings remove longer
glitches, and flatten a sharp pulse. Only a trace with many readings a chip is treated so."""


class ChipClock(NamedTuple):
    """Chip n begins `origin + n * period` seconds into the trace."""

    origin: float
    period: float

    def time(self, chip: float) -> float:
        return self.origin + chip * self.period

    def stretched(self, share: float, pivot: float) -> "ChipClock":
        """With chips that are longer by this share. Chip `pivot` stays where it is."""
        return ChipClock(self.origin - pivot * self.period * share, self.period * (1 + share))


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
        if readings > 1.5 * _MEDIAN_READINGS:
            trace = Trace(trace.times, _without_glitches(trace.values[:, 0])[:, None])
        width = min(readings + 0.1, (end - first) / _CHIPS_PER_WIDTH, _MOST_SAMPLES)
        return ChipWindow(trace, clock, first, end, max(1, int(width)))

    @cached_property
    def _means(self) -> Floats:
        return self.trace.means(self._times.ravel(), self.clock.period / self.width).reshape(-1, self.width)

    @cached_property
    def _times(self) -> Floats:
        chips = np.arange(self.first * self.width, self.end * self.width).reshape(-1, self.width) / self.width
        return self.clock.origin + self.clock.period * chips

    @cached_property
    def scale(self) -> float:
        return float(self._means.std()) or 1.0

    @cached_property
    def samples(self) -> Floats:
        """`[n, m]`: the trace's mean around each sample's time, less the window's mean, over `scale`."""
        return np.asarray((self._means - self._means.mean()) / self.scale)

    @cached_property
    def present(self) -> Array:
        """False for a chip with a sample that lies in a gap, more than one sample's length from any reading."""
        times, reach = self.trace.times, self.clock.period / self.width
        return np.asarray(
            (times.searchsorted(self._times + reach) > times.searchsorted(self._times - reach)).all(axis=1)
        )

    @property
    def is_empty(self) -> bool:
        """There is nothing to fit: too few readings, or all alike."""
        return bool(
            self.present.sum() < _CHIPS_PER_WIDTH / 2 * self.width
            or np.ptp(self._means) <= 1e-12 * np.abs(self._means).max()
        )

    @cached_property
    def past(self) -> Floats:
        """`[n]`: the samples of the chips before chip n, oldest first."""
        count = PAST_CHIPS * self.width
        row = np.concatenate((np.full(count, self.samples[0].mean()), self.samples[:-1].ravel()))
        return np.ascontiguousarray(sliding_window_view(row, count)[:: self.width])

    @cached_property
    def coarse(self) -> "ChipWindow":
        """The same stretch at one sample a chip."""
        return replace(self, width=1)

    def at(self, values: Array, chips: Array) -> Floats:
        """Of one value for each chip of the window, those at `chips`, and 0 for a chip outside it."""
        return np.where((chips >= self.first) & (chips < self.end), values.take(chips - self.first, mode="clip"), 0)


def _without_glitches(values: Floats) -> Floats:
    """A bubble at the probe throws one or two readings far off, and would spoil the whole sample's mean."""
    medians = median_filter(values, _MEDIAN_READINGS)
    limit = _GLITCH * np.abs(values - medians).mean()
    return np.asarray(np.clip(values, medians - limit, medians + limit))
