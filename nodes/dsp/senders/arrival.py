"""A packet that the receiver believes to be in the trace."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import convolution_matrix

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.senders.codes import Sender

LEAD, TAIL = 26, 14
"""Taps of a response before its peak, and from it on. Those before catch an early path, or the electrical spike of a
pump. The tail beyond the last is left to the past samples. More taps cost time, and a longer tail costs delay."""
TAPS = LEAD + TAIL
SAME_PLACE = 3
"""Chips by which two estimates of one start may differ."""

_OFFSETS = np.arange(TAPS) - LEAD
_FIRST_TAP_VARIANCES = 0.01 + 3 * np.exp(np.where(_OFFSETS < 0, _OFFSETS, -_OFFSETS / 2))
"""The prior before any fit: a quick rise and a slower fall. A flatter one finds odd shapes sooner, and false ones."""
_CLEAR = 8.0
"""A log-likelihood ratio that leaves no reason to look for a better fit. A higher one looks more often."""


@dataclass(frozen=True, eq=False)
class Arrival:
    sender: Sender
    start: int
    """The chip in which the response to the packet's first chip peaks."""
    llrs: Floats
    """ln P(1) / P(0) of each payload bit."""
    tap_variances: Floats
    """The prior of each tap, in units of the noise variance."""
    reported: bool = False
    """It is final, and stays in the model only because it overlaps packets that are not."""

    @staticmethod
    def guess(sender: Sender, start: int, llrs: Floats | None = None) -> "Arrival":
        """With nothing known yet of its response."""
        return Arrival(sender, start, np.zeros(sender.bits) if llrs is None else llrs, _FIRST_TAP_VARIANCES)

    @property
    def end(self) -> int:
        """The first chip that none of its taps reaches."""
        return self.start + self.sender.length + TAIL

    @cached_property
    def signs(self) -> Floats:
        """The mean of each bit, taken as ±1."""
        return np.tanh(self.llrs / 2)

    @cached_property
    def bit_starts(self) -> Array:
        """The chip in which each bit's response peaks first."""
        return self.start + len(self.sender.preamble) + self.sender.code_length * np.arange(self.sender.bits)

    def overlaps(self, sender: Sender, start: int) -> bool:
        """Whether it rules out a packet of this sender from this chip, since a sender sends one at a time."""
        return sender == self.sender and abs(start - self.start) < sender.length - SAME_PLACE

    def is_well_seen(self, end: int) -> bool:
        """Whether the trace up to this chip holds its preamble and an eighth of its payload, or it is final."""
        return self.reported or bool(self.bit_starts[self.sender.bits // 8] < end)

    def is_clear_until(self, end: int) -> bool:
        """Whether the bits that have arrived by this chip are all but certain."""
        return bool(np.all(np.abs(self.llrs[self.bit_starts + self.sender.code_length + TAIL <= end]) > _CLEAR))

    def differs_from(self, other: "Arrival") -> bool:
        """Whether the other reads the packet in another way, and does not only doubt a few bits."""
        return self.sender != other.sender or bool(np.mean(self.llrs * other.llrs < 0) > 0.1)


@cache
def swing_matrix(sender: Sender) -> Floats:
    """D: times a response's taps, it gives what a bit adds to the trace as it goes from undecided to 1."""
    return np.asarray(convolution_matrix(sender.swing, TAPS))
