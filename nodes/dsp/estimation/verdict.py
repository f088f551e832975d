"""A receiver's judgement of its own result."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any, Literal, NamedTuple

import numpy as np

from nodes.dsp.arrays import Array

Grade = Literal["good", "doubtful", "failed"]
GRADES: tuple[Grade, ...] = ("good", "doubtful", "failed")

GOOD_BELOW, FAILED_FROM = 0.02, 0.1
"""Expected error rates."""


class Cause(StrEnum):
    """Why a stretch of symbols may be wrong."""

    MISSING = "readings are missing"
    STUCK = "the readings are stuck or saturated"
    POOR_FIT = "the trace does not behave as the fitted channel does"
    WEAK = "the signal is too weak to be sure"
    SPIKE = "the trace has a spike or a step"
    GAIN = "the gain jumped"
    BASELINE = "the baseline jumped"
    CLOCK = "the logger's clock jumped, as a gap in the times confirms"
    TIMING = "the timing jumped, so a symbol may have been lost or gained"
    RATE = "the symbols may have come at another rate, so some may have been lost or gained"
    SILENCE = "the clock ran unseen through a silence, so a symbol may have been lost or gained"
    GAP = "a gap in the times may be a jump of the clock, so a symbol may have been lost or gained"
    LOST_TIME = "the input lost an unknown time, so a symbol may have been lost or gained"
    CHANGED = "the response changes within the packet, as after a jump in time or gain"
    FADED = "the pulses are far weaker than in the rest of the packet"
    STRANGER = "the preamble or the response does not suit this sender, so it may be one that is not listed"
    CUT_SHORT = "the input ended before the packet did"


SLIPS = (Cause.TIMING, Cause.RATE, Cause.SILENCE, Cause.GAP, Cause.LOST_TIME)
"""These would shift all later symbols."""


class Doubt(NamedTuple):
    """A stretch of symbols that may be wrong. They count from the packet's first, and `end` is one past the last."""

    first: int
    end: int
    reason: str
    """A `Cause`, which is a clause such as "the gain jumped"."""

    def to_plain(self) -> dict[str, Any]:
        return self._asdict() | {"reason": str(self.reason)}


class Verdict(NamedTuple):
    grade: Grade
    reason: str
    """A whole sentence."""
    estimated_ber: float
    doubts: tuple[Doubt, ...] = ()

    def with_rate(self, rate: float) -> "Verdict":
        """The verdict for a receiver that is expected to make this share of errors, if that is more."""
        worse = graded(max(rate, self.estimated_ber))._replace(doubts=self.doubts)
        is_lower = GRADES.index(worse.grade) > GRADES.index(self.grade)
        return worse if is_lower else self._replace(estimated_ber=worse.estimated_ber)


def graded(rate: float, objections: Sequence[str] = ()) -> Verdict:
    """The verdict for an expected error rate. An objection is a sentence on why that rate cannot be relied on."""
    if rate >= FAILED_FROM:
        return Verdict(
            "failed", " ".join([f"About {rate:.0%} of the bits are likely to be wrong.", *objections[:1]]), rate
        )
    if objections:
        return Verdict("doubtful", objections[0], rate)
    if rate >= GOOD_BELOW:
        return Verdict("doubtful", f"About {rate:.0%} of the bits are likely to be wrong.", rate)
    return Verdict("good", f"The checks pass, and under {GOOD_BELOW:.0%} of the bits are likely to be wrong.", rate)


def worst(grades: Iterable[Grade]) -> Grade:
    """With no result at all, it is `failed`."""
    return max(grades, key=GRADES.index, default="failed")


def stretches(flags: Array) -> list[tuple[int, int]]:
    """The first index and the end of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
