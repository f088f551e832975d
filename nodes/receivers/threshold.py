"""Soft values to decisions."""

from typing import Annotated

import numpy as np
from pydantic import Field

from nodes.base import Node
from nodes.dsp.arrays import Array
from nodes.settings import SettingError
from nodes.stream import Stream

Level = Annotated[float, Field(ge=-1e30, le=1e30)]
"""Well within what float32 soft values can hold."""

HALF_WAY = 0.5


class Threshold(Node):
    """Decides 1 where a soft value reaches the threshold."""

    class Settings(Node.Settings):
        """Decides 1 where a soft value reaches the threshold, and 0 elsewhere."""

        threshold: Level | None = None
        """Left out, it is the level that the equalizer asks for, or else 0.5."""

    name = "threshold"
    takes = ("soft", "llr")
    gives = "bits"
    adjustable = ("threshold",)
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        asked = HALF_WAY if stream.threshold is None else stream.threshold
        self.level = asked if self.settings.threshold is None else self.settings.threshold
        if stream.fed_back and self.level != asked:
            sender = stream.receiver or "equalizer"
            raise SettingError("threshold", f"the {sender} feeds back decisions made at {asked:g}; set it there")
        return Stream("bits", period=stream.period, length=stream.length, receiver=stream.receiver)

    def process(self, block: Array) -> Array:
        return (block >= self.level).view(np.uint8)

    def rewind(self, index: int) -> int:
        return index
