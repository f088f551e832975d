"""A packet that the receiver believes to be in the trace."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import convolution_matrix

from nodes.dsp.arrays import Array, Floats
from nodes.dsp.estimation import tuning
from nodes.dsp.senders.codes import Sender

LEAD, TAIL = tuning.CHIP_TAPS
TAPS = LEAD + TAIL
SAME_PLACE = 3
"""Chips by which two estimates of one start may differ."""

_OFFSETS = np.arange(TAPS) - LEAD
_FIRST_TAP_VARIANCES = 0.01 + 3 * np.exp(np.where(_OFFSETS < 0, _OFFSETS, -_OFFSETS / 2))
"""The prior before any fit: a quick rise and a slower fall."""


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

    def disagreement(self, other: "Arrival") -> float:
        """The share of the bits that another reading of the packet decides in the other way."""
        return float(np.mean(self.llrs * other.llrs < 0)) if self.sender == other.sender else 1.0


@cache
def swing_matrix(sender: Sender) -> Floats:
    """D: times a response's taps, it gives what a bit adds to the trace as it goes from undecided to 1."""
    return np.asarray(convolution_matrix(sender.swing, TAPS))
