"""What the linear equalizers and the DFE share: one design, one forward filter, and the two ends of a stream."""

from dataclasses import replace
from typing import Literal

import numpy as np

from nodes.base import Receiver
from nodes.dsp.arrays import Array, Floats
from nodes.dsp.filtering import ForwardFilter, to_float32
from nodes.dsp.mmse import NO_GAIN, Filter, Window, closing_filters, mmse_filter
from nodes.dsp.models import CountModel
from nodes.dsp.theory.exact import exact_thresholds
from nodes.dsp.theory.gaussian import gaussian_thresholds
from nodes.dsp.truth import Truth
from nodes.dsp.whitening import Whitener
from nodes.limits import MAX_WINDOW
from nodes.receivers.threshold import Thresholds, checked_thresholds, no_thresholds, plain_thresholds
from nodes.settings import SettingError
from nodes.stream import Stream


class Equalizer(Receiver):
    """A receiver that filters a window of samples into one soft value a symbol.

    Symbols with responses of their own get a row of Q, which estimate their indicators. The largest is to be decided.
    """

    class Settings(Receiver.Settings):
        threshold: Thresholds | Literal["best"] | None = None
        """Where soft values are cut: a number, a list for several levels, or "best" for the least error rate. Left
        out, it is half way between levels, which is the paper's 0.5, or the best if levels are not equally likely."""

    gives = "soft"
    adjustable = ("threshold",)
    settings: Settings

    filter: Filter
    thresholds: tuple[float, ...]
    """Those in use: one between each two neighbouring levels."""

    def design_filter(self) -> Filter:
        raise NotImplementedError

    def usual_thresholds(self) -> tuple[float, ...]:
        alphabet = self.model.alphabet
        return self.best_thresholds() if alphabet.priors else alphabet.midpoints

    def best_thresholds(self) -> tuple[float, ...]:
        if isinstance(self.model, CountModel):
            return exact_thresholds(self.model, self.filter)
        return gaussian_thresholds(self.model, self.filter)

    def thresholds_or(self, other: Thresholds | None) -> tuple[float, ...]:
        """Those in use, unless others are given."""
        return self.thresholds if other is None else checked_thresholds(other, len(self.thresholds))

    def theory_obstacle(self, truth: Truth) -> str | None:
        if self.model.alphabet.own_responses:
            return "the theory of equalizers is for levels, and these symbols have responses of their own"
        if truth.mismatched and self.filter.gain < NO_GAIN:
            return f"{self.name} expects nothing of a pulse within its window"
        return None

    def as_simulated(self) -> tuple[CountModel, Filter] | None:
        """The counts that theory is to be worked out for, and the filter as it lies on them. None without a theory."""
        if self.model.alphabet.own_responses:
            return None
        truth, window = self.input.truth, self.filter.window
        if truth is None or truth.counts is None or not truth.mismatched:
            return (self.model, self.filter) if isinstance(self.model, CountModel) else None
        window = replace(window, before=window.before - truth.advance, after=window.after + truth.advance)
        return truth.counts.condensed(), replace(self.filter, window=window)

    def prepare(self) -> None:
        self.filter = self.design_filter()
        self.delay = self.filter.window.after
        chosen = self.settings.threshold
        if self.model.alphabet.own_responses:
            self.thresholds = no_thresholds(chosen)
        elif chosen is None:
            self.thresholds = self.usual_thresholds()
        elif chosen == "best":
            self.thresholds = self.best_thresholds()
        else:
            self.thresholds = checked_thresholds(chosen, self.model.alphabet.size - 1)
        self._threshold_array = np.array(self.thresholds)

    def design(self, stream: Stream) -> Stream:
        soft = super().design(stream)
        return soft.but(threshold=plain_thresholds(self.thresholds)) if self.thresholds else soft.but(width=soft.levels)

    def reset(self, start: int) -> None:
        self._whitener = Whitener()
        model, alphabet = self.model, self.model.alphabet
        # Before the stream a transmitter of levels idles at the lowest, which is usually nothing.
        idle = model.mean_effect(model.taps) if alphabet.own_responses else alphabet.shares[0] * model.taps.sum(axis=0)
        self._forward = ForwardFilter(self.filter.window.intervals, model.baseline + idle)
        self._taken = start
        self._held = 0
        """Symbols that have arrived and are not yet decided, up to `delay`."""

    def process(self, block: Array) -> Array:
        samples = self._with_average_past(self._whitener.apply(block, self.model))
        self._taken += len(block)
        values = self._forward.run(samples, self.filter.forward, self.filter.bias)
        too_early = min(self.delay - self._held, len(values))
        self._held += too_early
        return self._soft_values(values[too_early:], self.filter)

    def flush(self) -> Array:
        """The last symbols have less to look ahead to, and each gets the filter that is best for what it has."""
        held, self._held = self._held, 0
        soft = [self.output.empty().astype(np.float32)]
        for design in reversed(closing_filters(self.model, self.filter.window)[:held] if held else []):
            value = self._forward.latest(len(design.forward)) @ design.forward + design.bias
            soft.append(self._soft_values(np.array([value]), design))
        return np.concatenate(soft)

    def _with_average_past(self, samples: Array) -> Array:
        """A filter for indicators counts on a pulse in every interval, so the tails missing at the start are added."""
        model = self.model
        if not model.alphabet.own_responses or self._taken + 1 >= model.memory:
            return samples
        samples = samples.astype(float)
        for row, lag in zip(samples, range(self._taken + 1, model.memory), strict=False):
            row += model.mean_effect(model.taps[lag:])
        return samples

    def _soft_values(self, values: Floats, design: Filter) -> Array:
        """From the forward filter's output."""
        return to_float32(values, self._threshold_array)

    def _mmse(self, window: Window, key: str) -> Filter:
        """The design for a window. If that is too large, the error names the setting `key`."""
        if (size := window.intervals * self.model.width) > MAX_WINDOW:
            raise SettingError(key, f"makes a window of {size} samples; the limit is {MAX_WINDOW}")
        return mmse_filter(self.model, window)
