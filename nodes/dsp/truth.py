"""What a simulated stream really is, as against the model that its receivers assume. Theory starts from this."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nodes.dsp.alphabet import by_feature
from nodes.dsp.models import CountModel
from nodes.errors import InputError
from nodes.limits import MAX_TRUE_MEMORY

_LEAST_KEPT = 64
"""Intervals of a response that theory always follows symbol by symbol."""
_NEGLIGIBLE_VARIANCE = 1e-4
"""As a share of a count's variance. Leaving out so much changes an error rate of 1e-12 by about 0.3%."""


@dataclass(frozen=True, eq=False)
class TrueCounts(CountModel):
    """The same as a model, but it may be longer and wider than any that a receiver could use."""

    largest_shape = (2 * MAX_TRUE_MEMORY, MAX_TRUE_MEMORY)

    def condensed(self) -> "TrueCounts":
        """With the far tail as noise, from where it adds a mean but no spread that matters. Theory is then quick."""
        tail, alphabet = by_feature(self.taps[_LEAST_KEPT:][::-1]), self.alphabet
        means, totals = alphabet.feature_means @ np.cumsum(tail, axis=0), tail.sum(axis=2)
        variances = (totals @ alphabet.feature_covariance * totals).sum(axis=1)
        spread = np.cumsum(variances) + np.ptp(means, axis=1) ** 2 * self.width**2
        harmless = spread <= _NEGLIGIBLE_VARIANCE * (self.noise + self.mean_effect(self.taps)).sum()
        dropped = int(np.logical_and.accumulate(harmless).sum())
        if not dropped:
            return self
        return replace(self, taps=self.taps[:-dropped], noise=self.noise + float(means[dropped - 1].mean()))


@dataclass(frozen=True)
class Truth:
    """A transmitter begins it, and each node either carries it on or says why theory cannot follow any further.

    Without an obstacle, the symbols are independent and the counts are independent Poisson variables.
    """

    obstacle: str | None = None
    """Why no error rate can be predicted, as a clause."""
    mismatched: bool = False
    """The counts differ from the stream's model."""
    priors: tuple[float, ...] | None = None
    """The probability of each symbol, unless all are equally likely."""
    counts: TrueCounts | None = None
    """With a column for each reading or sample of a symbol. It is large, and stays in the process that made it."""
    advance: int = 0
    """Rows at the start of the taps that lie before the symbol's own interval, as they do for a late sampler."""

    def blocked(self, obstacle: str | None) -> "Truth":
        """With this obstacle, if it is one and there is no earlier one."""
        return Truth(obstacle) if obstacle and not self.obstacle else self

    def sampled(self, stride: int, shift: int, summed: bool) -> "Truth":
        """When each sample is the last, or the sum, of `stride` readings, and all are `shift` readings late."""
        truth = replace(self, mismatched=self.mismatched or shift != 0)
        if self.counts is None:
            return truth
        readings, sensors = self.counts.samples_per_symbol, self.counts.sensors
        advance = max(0, math.ceil(shift / readings))
        before = advance * readings - shift
        if max(advance, before // readings) > _LEAST_KEPT:
            return self.blocked(f"the samples are taken over {_LEAST_KEPT} symbols away from their own")
        series = np.moveaxis(self.counts.taps, 0, -2)  # Each response is then in one piece.
        responses = series.shape[:-2]
        padding = [(0, 0)] * len(responses) + [(before * sensors, -before % readings * sensors)]
        groups = np.pad(series.reshape(*responses, -1), padding).reshape(*responses, -1, stride, sensors)
        samples = groups.sum(axis=-2) if summed else groups[..., -1, :]
        taps = np.moveaxis(samples.reshape(*responses, -1, readings // stride * sensors), -2, 0)
        noise = self.counts.noise * (stride if summed else 1)
        return replace(truth, counts=replace(self.counts, taps=taps, noise=noise), advance=advance)

    def to_plain(self) -> dict[str, Any]:
        plain = {"obstacle": self.obstacle, "mismatched": self.mismatched, "priors": list(self.priors or ())}
        return {key: value for key, value in plain.items() if value}

    @staticmethod
    def from_plain(plain: Any) -> "Truth":
        try:
            obstacle, priors = plain.get("obstacle"), tuple(map(float, plain.get("priors", ())))
        except (AttributeError, TypeError, ValueError, OverflowError):
            raise InputError(f"a stream's truth cannot be {plain!r:.40}") from None
        return Truth(None if obstacle is None else str(obstacle), plain.get("mismatched") is True, priors or None)
