"""Frames to the symbols that are sent."""

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.dsp.arrays import Array
from nodes.dsp.coding.frame import PREAMBLE, encode_frame, message_in, split_frames
from nodes.errors import InputError
from nodes.ports import VARIES


class Encoder(Node):
    """Codes, interleaves and whitens each frame of a framer, behind the preamble. It marks each as a packet."""

    class Settings(Node.Settings):
        pause: int = Field(16, ge=0, le=100_000)
        """Idle symbols after each frame."""

    name = "encoder"
    takes = ("bits",)
    gives = "bits"
    item_rate = VARIES
    adjustable = ("pause",)
    settings: Settings

    def reset(self, start: int) -> None:
        self._rest = np.empty(0, np.uint8)

    def process(self, block: Array) -> Array:
        frames, self._rest = split_frames(np.concatenate((self._rest, block)))
        parts, start = [self.output.empty()], self.index
        for frame in frames:
            if not message_in(frame).is_whole:
                raise InputError("its input is not a row of frames; put a framer before it")
            symbols = encode_frame(frame)
            self.add_mark(start, "packet", preamble=len(PREAMBLE))
            self.add_mark(start + len(symbols) - 1, "packet_end")
            parts += [symbols, np.zeros(self.settings.pause, np.uint8)]
            start += len(symbols) + self.settings.pause
        return np.concatenate(parts)

    def snapshot(self) -> State:
        return {"rest": self._rest.copy()}

    def restore(self, state: State) -> None:
        self._rest = state["rest"]
