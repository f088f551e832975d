"""A receiver's error rate without the true bits: how unlikely the channel model finds its decisions."""

import numpy as np

from nodes.dsp.arrays import Array


class Estimate:
    """Pairs decisions with the MAP receiver's log odds. The two come with different delays."""

    def __init__(self) -> None:
        self._bits: Array = np.empty(0, np.uint8)
        self._margins: Array = np.empty(0)
        self._expected_errors, self._count = 0.0, 0

    @property
    def rate(self) -> float | None:
        return self._expected_errors / self._count if self._count else None

    def add_rate(self, rate: float, count: int) -> None:
        """Bits whose error rate was estimated elsewhere."""
        self._expected_errors, self._count = self._expected_errors + rate * count, self._count + count

    def add_bits(self, bits: Array) -> None:
        self._bits = np.concatenate((self._bits, bits))
        self._pair()

    def add_margins(self, margins: Array) -> None:
        self._margins = np.concatenate((self._margins, margins))
        self._pair()

    def _pair(self) -> None:
        count = min(len(self._bits), len(self._margins))
        support = np.where(self._bits[:count], self._margins[:count], -self._margins[:count])
        self._expected_errors += float((1 / (1 + np.exp(support))).sum())
        self._bits, self._margins, self._count = self._bits[count:], self._margins[count:], self._count + count
