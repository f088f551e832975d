"""A receiver's log-likelihood ratios to frames."""

import numpy as np

from nodes.base import Node, State
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.coding.frame import BODY_START, LONGEST_FRAME, announced_symbols, decode_frame, to_bits
from nodes.ports import VARIES
from nodes.stream import Mark, Stream

_OVERRUN = 16
"""Symbols that are still taken after a `packet_end`, since a front end cannot tell a frame's last zeros from silence.
More would delay the report of a frame that broke off, and fewer would leave more of those zeros to the code."""


class FrameDecoder(Node):
    """Decodes the frame that begins at each `packet` mark, for a deframer to check.

    The marks come from a front end that finds the preamble or, on a simulated link, from the encoder.
    """

    name = "decoder"
    takes = ("llr",)
    gives = "bits"
    item_rate = VARIES

    def design(self, stream: Stream) -> Stream:
        return Stream("bits", receiver=stream.receiver)

    def reset(self, start: int) -> None:
        self.restore({"llrs": np.empty(0), "awaited": 0})

    def on_mark(self, mark: Mark) -> None:
        if mark.name == "packet":
            self._conclude()
            self._awaited = LONGEST_FRAME
        if mark.name == "packet_end":
            self._awaited = min(self._awaited, _OVERRUN)
        elif mark.name != "doubt":  # a stretch of symbols is no stretch of bits, and the checksum is the better judge
            self.add_mark(self.index + len(self._decoded), mark.name, **mark.values)

    def process(self, block: Array) -> Array:
        had = len(self._llrs)
        llrs, end = np.concatenate((self._llrs, block[: self._awaited])), had + self._awaited
        if had < BODY_START:
            end = min(end, announced_symbols(llrs) or end)
        self._llrs = llrs[:end]
        self._awaited = end - len(self._llrs)
        if not self._awaited:
            self._conclude()
        return self._take_decoded()

    def flush(self) -> Array:
        self._conclude()
        return self._take_decoded()

    def snapshot(self) -> State:
        return {"llrs": self._llrs.copy(), "awaited": self._awaited}

    def restore(self, state: State) -> None:
        self._llrs, self._awaited = state["llrs"], state["awaited"]
        self._decoded: Bits = self.output.empty()

    def _conclude(self) -> None:
        if len(self._llrs):
            self._decoded = np.concatenate((self._decoded, to_bits(decode_frame(self._llrs))))
            self._llrs = np.empty(0)

    def _take_decoded(self) -> Bits:
        decoded, self._decoded = self._decoded, self.output.empty()
        return decoded
