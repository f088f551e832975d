"""A receiver's log-likelihood ratios to frames."""

import numpy as np
from pydantic import Field

from nodes.base import Node, State
from nodes.dsp.arrays import Array, Bits, Floats
from nodes.dsp.coding.frame import BODY_START, LONGEST_FRAME, announced_symbols, to_bits
from nodes.dsp.coding.turbo import turbo_decode
from nodes.errors import InputError
from nodes.ports import VARIES, Port
from nodes.stream import Mark, Stream

_OVERRUN = 16
"""Symbols that are still taken after a `packet_end`, since a front end cannot tell a frame's last zeros from silence.
More would delay the report of a frame that broke off, and fewer would leave more of those zeros to the code."""


class FrameDecoder(Node):
    """Decodes the frame that begins at each `packet` mark, for a deframer to check.

    The marks come from a tracker that finds the preamble or, on a simulated link, from the encoder. Given the
    `samples` that the ratios were made from, it tries a damaged frame again by turbo equalization.
    """

    class Settings(Node.Settings):
        turbo: int = Field(6, ge=0, le=100)
        """The most rounds of turbo equalization for a frame. Each fits the channel and detects the symbols again."""

    name = "decoder"
    input_ports = (Port("input", "llr"), Port("samples", "samples", optional=True))
    gives = "bits"
    item_rate = VARIES
    settings: Settings

    def design(self, stream: Stream) -> Stream:
        if stream.item_shape:
            raise InputError("frames are sent with two levels, and the input has more")
        samples = next(iter(self.input_streams["samples"].values()), None)
        self._width = samples.width if samples else 0
        self._variance = float(samples.model.variance_floor.sum()) if samples and samples.model else 0.0
        return Stream("bits", receiver=stream.receiver, live=stream.live)

    def reset(self, start: int) -> None:
        self._symbols: Floats = np.empty((0, 2 + self._width))
        """The frame so far. Each row is a symbol's LLR, the variance in its channel model, and its samples."""
        self._awaited = 0
        self._decoded: Bits = self.output.empty()

    def on_mark(self, mark: Mark) -> None:
        if mark.name == "packet":
            self._conclude()
            self._awaited = LONGEST_FRAME
        if mark.name == "packet_end":
            self._awaited = min(self._awaited, _OVERRUN)
        elif mark.name != "doubt":  # a stretch of symbols is no stretch of bits, and the checksum is the better judge
            self.add_mark(self.index + len(self._decoded), mark.name, **mark.values)

    def process(self, block: Array, samples: Array | None = None) -> Array:
        had, end = len(self._symbols), len(self._symbols) + self._awaited
        columns = (block, np.broadcast_to(self._variance, len(block)), *([] if samples is None else [samples]))
        symbols = np.concatenate((self._symbols, np.column_stack([column[: self._awaited] for column in columns])))
        if had < BODY_START:
            end = min(end, announced_symbols(symbols[:, 0]) or end)
        self._symbols = symbols[:end]
        self._awaited = end - len(self._symbols)
        if not self._awaited:
            self._conclude()
        return self._take_decoded()

    def flush(self) -> Array:
        self._conclude()
        return self._take_decoded()

    def snapshot(self) -> State:
        return {"symbols": self._symbols.copy(), "awaited": self._awaited}

    def restore(self, state: State) -> None:
        self._symbols, self._awaited, self._decoded = state["symbols"], state["awaited"], self.output.empty()

    def _conclude(self) -> None:
        if not len(self._symbols):
            return
        can_refit = self._width and len(self._symbols) > BODY_START
        frame, rounds = turbo_decode(self._symbols[:, 0], self._detect, self.settings.turbo if can_refit else 0)
        if rounds:
            self.add_mark(self.index + len(self._decoded), "turbo", rounds=rounds)
        self._decoded, self._symbols = np.concatenate((self._decoded, to_bits(frame))), self._symbols[:0]

    def _detect(self, priors: Floats) -> Floats:
        from nodes.dsp.estimation.turbo import extrinsic_llrs  # a simulation without turbo starts sooner

        # A tracker gives out a disturbed symbol with several times the usual variance.
        variances = self._symbols[:, 1]
        return extrinsic_llrs(self._symbols[:, 2:], priors, doubted=variances > 3 * np.median(variances))

    def _take_decoded(self) -> Bits:
        decoded, self._decoded = self._decoded, self.output.empty()
        return decoded
