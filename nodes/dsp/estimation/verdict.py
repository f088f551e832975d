"""A receiver's judgement of its own result."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from nodes.dsp.arrays import Array, Floats

Grade = Literal["good", "doubtful", "failed"]
GRADES: tuple[Grade, ...] = ("good", "doubtful", "failed")

GOOD_BELOW, FAILED_FROM = 0.02, 0.1
"""Expected error rates."""


class Doubt(NamedTuple):
    """A stretch of symbols that may be wrong. They count from the packet's first, and `end` is one past the last."""

    first: int
    end: int
    reason: str
    """A clause, such as "the gain jumped"."""


class Verdict(NamedTuple):
    grade: Grade
    reason: str
    """A whole sentence."""
    estimated_ber: float
    doubts: tuple[Doubt, ...] = ()


def judge(llrs: Floats, doubts: Sequence[Doubt] = ()) -> Verdict:
    """The verdict on bits with these log-likelihood ratios. Any doubt rules out `good`."""
    rate = float(np.mean(1 - np.tanh(np.abs(llrs) / 2)) / 2) if len(llrs) else 0.0
    objections = [f"In bits {first:,} to {end - 1:,}, {reason}." for first, end, reason in doubts]
    return graded(rate, objections)._replace(doubts=tuple(doubts))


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
