"""The plain threshold on a count, which is the baseline of most papers."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.mmse import NO_GAIN, Filter, Window
from nodes.dsp.models import CountModel
from nodes.dsp.theory.exact import exact_rate
from nodes.receivers.equalizer import Equalizer
from nodes.receivers.linear import Linear
from nodes.receivers.threshold import Thresholds
from nodes.settings import SettingError

_DECIMALS = 6
"""Sums are rounded to these, so that 0.1 + 0.7 reaches a threshold of 0.8."""


class Counter(Linear):
    """A baseline: a plain threshold, in molecules, on a weighted sum of the counts of the symbol's own interval."""

    class Settings(Equalizer.Settings):
        weights: list[float] | None = Field(None, min_length=1)
        """One for each of the M samples, such as [0, 1, 0] for a single count. Left out, all are 1."""
        threshold: Thresholds | Literal["best"] | None = None
        """The least sum that is taken for a 1, or a list for several levels. Left out, it is the best one."""

    name = "counter"
    settings: Settings

    def design_filter(self) -> Filter:
        width = self.model.width
        weights = np.round(self.settings.weights or np.ones(width), _DECIMALS)
        if len(weights) != width:
            raise SettingError("weights", f"has {len(weights)} values, and link.samples_per_symbol is {width}")
        gain = float(weights @ self.model.taps[0])
        if not weights.any() or (self.settings.weights and gain < 0):
            raise SettingError("weights", "must make a pulse raise the sum")
        self._step = math.gcd(*(round(weight * 10**_DECIMALS) for weight in weights)) / 10**_DECIMALS
        """Every sum of whole counts is a multiple of this."""
        # Theory takes a design without gain for a constant, which a sum of counts is not.
        return Filter(Window(), weights, np.empty(0), 0.0, max(gain, NO_GAIN), math.nan)

    def usual_thresholds(self) -> tuple[float, ...]:
        return self.best_thresholds()

    def best_thresholds(self) -> tuple[float, ...]:
        """The search blurs the steps between possible sums, so the sums around its result are then compared."""
        model, best = self.model, np.array(super().best_thresholds())
        if not isinstance(model, CountModel):
            return tuple(best.tolist())
        best = self._sums_reaching(best)
        for change in self._step * np.eye(len(best)):
            candidates = [np.sort(best + steps * change) for steps in (0, -1, 1)]
            best = min(candidates, key=lambda cuts: exact_rate(model, self.filter, (cuts - self._step / 2).tolist()))
        return tuple(np.round(best, _DECIMALS).tolist())

    def thresholds_or(self, other: Thresholds | None) -> tuple[float, ...]:
        """For theory, each is moved to half way between two possible sums, where it decides the same."""
        return tuple((self._sums_reaching(np.array(super().thresholds_or(other))) - self._step / 2).tolist())

    def _sums_reaching(self, thresholds: Floats) -> Floats:
        return np.asarray(self._step * np.ceil(np.round(thresholds / self._step, _DECIMALS)))

    def _soft_values(self, values: Floats, design: Filter) -> Array:
        on_counts = isinstance(self.model, CountModel)
        return super()._soft_values(np.round(values, _DECIMALS) if on_counts else values, design)
