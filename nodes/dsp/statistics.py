"""Counting errors, and a 95% interval that allows for their coming in bursts."""

from dataclasses import dataclass

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits

BATCH = 256
"""Errors are counted in batches far longer than a burst, which makes the batches nearly independent."""

_LONG_BURST = 3
"""The unseen burst that an interval allows for, in usual bursts. More widens the interval; with 1, the intervals of
receivers that propagate errors hold the true rate only 89% of the time."""


@dataclass
class Tally:
    """Errors in consecutive bits. The counts do not depend on how the bits were cut into blocks."""

    bits: int = 0
    errors: int = 0
    squares: int = 0
    """Sum of the squared error counts of the finished batches."""
    open_errors: int = 0
    """Errors in the unfinished batch."""

    def count(self, sent: Bits, decided: Bits, levels: int = 2) -> int:
        """Compare symbols of so many levels, by the bits of their labels. Returns how many symbols were wrong."""
        wrong = wrong_symbols = (sent != decided).nonzero()[0]
        bits, phase = len(sent), self.bits % BATCH
        if levels > 2:
            alphabet = Alphabet.uniform(levels)
            bits *= alphabet.bits_per_symbol
            wrong = np.repeat(wrong * alphabet.bits_per_symbol, alphabet.bit_errors[sent[wrong], decided[wrong]])
        self.bits += bits
        self.errors += len(wrong)
        if len(wrong) or self.open_errors:
            batches = np.bincount((wrong + phase) // BATCH, minlength=(phase + bits) // BATCH + 1)
            batches[0] += self.open_errors
            self.squares += int(batches[:-1] @ batches[:-1])
            self.open_errors = int(batches[-1])
        return len(wrong_symbols)

    def __add__(self, other: "Tally") -> "Tally":
        """The tally of two separate stretches together."""
        squares = self.squares + self.open_errors**2 + other.squares
        return Tally(self.bits + other.bits, self.errors + other.errors, squares, other.open_errors)

    @property
    def rate(self) -> float:
        return self.errors / self.bits if self.bits else 0.0

    @property
    def dispersion(self) -> float:
        """The variance of the error count over a binomial's. With `e` errors in a batch of `n` bits, and the rate `p`:

        sum((e - p n)²) / (p (1 - p) (bits - sum(n²) / bits))
        """
        if not 0 < self.errors < self.bits or self.bits <= BATCH:
            return 1.0
        rate, rest = self.rate, self.bits % BATCH
        lengths = (self.bits - rest) * BATCH + rest**2  # sum(n²); the last batch has only `rest` bits
        products = (self.errors - self.open_errors) * BATCH + self.open_errors * rest  # sum(e n)
        scatter = self.squares + self.open_errors**2 - 2 * rate * products + rate**2 * lengths
        return max(1.0, scatter / (rate * (1 - rate) * (self.bits - lengths / self.bits)))

    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's interval, on the counts divided by the dispersion: the effective number of trials.

        Their upper end allows for one error more than was seen. Ours allows for one burst more, and a long one: few
        errors mean that the rare long bursts were missed, so the count and its dispersion are too low together. With no
        errors there is nothing to tell the length of a burst by, and the bound is theirs: 3.7 / bits.
        """
        from scipy.special import betaincinv  # slow to import, and a meter's own process never needs it

        right, dispersion = self.bits - self.errors, self.dispersion
        low = betaincinv(self.errors / dispersion, right / dispersion + 1, 0.025) if self.errors else 0.0
        burst = _LONG_BURST * dispersion - 1 if self.errors else 1.0
        widened = (self.errors * dispersion + burst**2) / (self.errors + burst)  # the dispersion with that burst
        high = betaincinv((self.errors + burst) / widened, right / widened, 0.975) if right else 1.0
        return float(low), float(high)
