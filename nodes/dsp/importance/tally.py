"""The estimate from weighted trials, its 95% interval, and whether the weights allow it to be trusted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from nodes.dsp.arrays import Array, Floats

LEAST_WEIGHT = 1e-300
"""Smaller weights are raised to this, since a float could not hold them."""

_LEAST_EFFECTIVE_TRIALS, _LARGEST_SHARE = 100, 0.05
"""Fewer effective trials, or a larger share of the sum in one trial, mean that the variance itself is poorly known."""
_MOST_CUT_SHORT = 0.01
"""The share of the sum from bursts that outlast their trial. The errors that they lose may be several times that."""


@dataclass(frozen=True)
class WeightedTally:
    """Each trial gives a term `x = weight * errors`, whose mean is the error rate. It can stand in for a Tally."""

    bits: int = 0
    """That went through the receiver."""
    errors: int = 0
    """That were counted in the trials, before weighting."""
    trials: int = 0
    total: float = 0.0
    """sum(x)"""
    norm: float = 0.0
    """sqrt(sum(x²)). The sum of squares itself would underflow at very low rates."""
    largest: float = 0.0
    """max(x)"""
    cut_short: float = 0.0
    """The sum of x over bursts that had not ended when their trial did."""

    @staticmethod
    def of(bits: int, errors: Array, weights: Floats, cut_short: Array) -> "WeightedTally":
        terms = errors * weights
        sums = terms.sum(), np.hypot.reduce(terms), terms.max(), terms[cut_short].sum()
        return WeightedTally(bits, int(errors.sum()), len(terms), *map(float, sums))

    def __add__(self, other: "WeightedTally") -> "WeightedTally":
        return WeightedTally(
            self.bits + other.bits,
            self.errors + other.errors,
            self.trials + other.trials,
            self.total + other.total,
            math.hypot(self.norm, other.norm),
            max(self.largest, other.largest),
            self.cut_short + other.cut_short,
        )

    @property
    def rate(self) -> float:
        return self.total / self.trials if self.trials else 0.0

    @property
    def effective_errors(self) -> float:
        """So many independent errors, counted plainly, would be as precise: 1 / (relative standard error)²."""
        if not self.errors:
            return 0.0
        # The variance of the sum, over its square. One term more keeps it above zero where a few trials are alike.
        return 1 / ((self.norm / self.total) ** 2 - 1 / (self.trials + 1))

    def interval(self) -> tuple[float, float]:
        """From a gamma distribution with the estimate's mean and variance, whose shape is mean² / variance.

        Rare large terms are what a run misses, so the upper end allows for one more as large as the largest: it adds
        max(x) to the mean of the sum, and max(x)² to its variance. With no error at all, nothing is known of the rate.
        """
        if not self.errors:
            return 0.0, 1.0
        shape, extra = self.effective_errors, self.largest / self.total
        low = gammaincinv(shape, 0.025) / shape
        widened = (1 + extra) ** 2 / (1 / shape + extra**2)
        high = (1 + extra) * gammaincinv(widened, 0.975) / widened
        return 0.0 if self._underflowed else float(low) * self.rate, min(float(high) * self.rate, 1.0)

    @property
    def warning(self) -> str | None:
        """Why the estimate cannot be trusted, if it cannot."""
        if not self.errors:
            return "no trial gave an error"
        if self._underflowed:
            return "the rate is too low for a float, and this is only an upper bound"
        if (self.total / self.norm) ** 2 < _LEAST_EFFECTIVE_TRIALS or self.largest > _LARGEST_SHARE * self.total:
            return "a few trials carry most of the weight"
        if self.cut_short > _MOST_CUT_SHORT * self.total:
            return "bursts of errors outlast the trials, so the rate is too low"
        return None

    @property
    def _underflowed(self) -> bool:
        return self.rate < 1000 * LEAST_WEIGHT
