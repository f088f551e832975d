"""Soft values to decisions."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from nodes.base import Node
from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array
from nodes.dsp.truth import Truth
from nodes.settings import SettingError
from nodes.stream import Stream

_Value = Annotated[float, Field(ge=-1e30, le=1e30)]
"""Well within what float32 soft values can hold."""

Thresholds = _Value | tuple[_Value, ...]
"""One number for two levels; otherwise one between each two neighbouring levels."""


def checked_thresholds(given: float | tuple[float, ...], count: int) -> tuple[float, ...]:
    thresholds = given if isinstance(given, tuple) else (given,)
    if len(thresholds) != count:
        wanted = (
            "one number" if count == 1 else f"a list of {count} numbers, one between each two of {count + 1} levels"
        )
        raise SettingError("threshold", f"must be {wanted}")
    if any(lower > upper for lower, upper in pairwise(thresholds)):
        raise SettingError("threshold", "must be in rising order")
    return thresholds


def no_thresholds(given: object) -> tuple[float, ...]:
    """Those for symbols with responses of their own."""
    if given is not None:
        raise SettingError("threshold", "has no effect on symbols with responses of their own: the largest is decided")
    return ()


def plain_thresholds(thresholds: tuple[float, ...]) -> Thresholds:
    """As they are written in a config, a stream's description or a result."""
    return thresholds[0] if len(thresholds) == 1 else thresholds


class Threshold(Node):
    """Decides 1 where a soft value reaches the threshold. With several levels, it counts the thresholds reached.

    Log-likelihood ratios are cut one by one, and the bits of a symbol then name its level. Of a row of
    indicators, the largest is decided.
    """

    class Settings(Node.Settings):
        """Decides 1 where a soft value reaches the threshold, and 0 elsewhere. Q levels have Q - 1 thresholds."""

        threshold: Thresholds | None = None
        """A number, or a list for several levels. Left out, it is what the equalizer asks for, or else 0.5."""

    name = "threshold"
    takes = ("soft", "llr")
    gives = "bits"
    adjustable = ("threshold",)
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        own, count = self.settings.threshold, 1 if stream.kind == "llr" else stream.levels - 1
        if stream.thresholds:
            self.thresholds = checked_thresholds(stream.thresholds if own is None else own, count)
        else:
            self.thresholds = no_thresholds(own)
        if stream.fed_back and self.thresholds != stream.thresholds:
            sender, used = stream.receiver or "equalizer", ", ".join(f"{value:g}" for value in stream.thresholds)
            raise SettingError("threshold", f"the {sender} feeds back decisions made at {used}; set it there")
        return Stream(
            "bits", period=stream.period, length=stream.length, receiver=stream.receiver, levels=stream.levels
        )

    def output_truth(self) -> Truth | None:
        return self.input.truth

    def process(self, block: Array) -> Array:
        if not self.thresholds:
            return np.asarray(block.argmax(axis=1), np.uint8)
        decided = (block >= self.thresholds[0]).view(np.uint8)
        for threshold in self.thresholds[1:]:
            decided += (block >= threshold).view(np.uint8)
        return decided if decided.ndim == 1 else Alphabet.uniform(self.input.levels).to_symbols(decided.ravel())

    def rewind(self, index: int) -> int:
        return index
