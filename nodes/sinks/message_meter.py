"""The meter for messages."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from nodes.base import State
from nodes.dsp.arrays import Bits
from nodes.dsp.coding.frame import to_bits
from nodes.dsp.coding.message import ROW_OVERHEAD, from_rows
from nodes.dsp.statistics import Tally
from nodes.ports import Inputs, Port
from nodes.sinks.meter import BerMeter
from nodes.stream import Block, Stream


class MessageMeter(BerMeter):
    """Compares each `input`'s messages with those of `reference`, index by index: wrong payload bits, and lost frames.

    The bits of a damaged frame are the decoder's best guess. It needs one frame received for each that was sent.
    """

    class Settings(BerMeter.Settings):
        skip: int = Field(0, ge=0)
        """Messages at the start that are not counted."""

    name = "message_meter"
    input_ports = (Port("input", "messages", many=True), Port("reference", "messages", reference=True))

    def reset(self, start: int) -> None:
        super().reset(start)
        self._frames = {name: {"frames": 0, "frame_errors": 0, "frames_wrong": 0} for name in self._stretches}

    def feed_ports(self, inputs: Inputs) -> list[Block]:
        for sent in inputs["reference"].values():
            for name, decided in inputs["input"].items():
                lost, wrong = _losses(*(block.between(self.settings.skip, block.end) for block in (sent, decided)))
                self._frames[name]["frames"] += len(lost)
                self._frames[name]["frame_errors"] += int(lost.sum())
                self._frames[name]["frames_wrong"] += wrong
        return super().feed_ports(inputs)

    def compared_bits(self, sent: Block, decided: Block) -> tuple[Bits, Bits]:
        """A payload of the wrong length is cut to the right one, or filled up with zeros."""
        payloads = [message.payload for message in from_rows(sent.data)]
        guesses = [
            message.payload[: len(payload)].ljust(len(payload), b"\0")
            for payload, message in zip(payloads, from_rows(decided.data), strict=True)
        ]
        return to_bits(b"".join(payloads)), to_bits(b"".join(guesses))

    def item_bits(self, stream: Stream) -> int:
        return 8 * (stream.width - ROW_OVERHEAD)

    def count(self, sent: Block, decided: Block) -> dict[str, Tally | int]:
        bits, frames = Tally(), Tally()
        lost, wrong = _losses(sent, decided)
        bits.count(*self.compared_bits(sent, decided))
        frames.count(np.zeros_like(lost), lost)
        return {"bit": bits, "frame": frames, "frames_wrong": wrong}

    def report(self) -> dict[str, Any]:
        return super().report() | {"frames": {name: dict(counts) for name, counts in self._frames.items()}}

    @classmethod
    def results_from(cls, report: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        return {name: figures | report["frames"][name] for name, figures in super().results_from(report).items()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._frames = state["frames"]


def _losses(sent: Block, decided: Block) -> tuple[Bits, int]:
    """Which messages did not arrive as they were sent, and how many of those passed for whole all the same."""
    pairs = list(zip(from_rows(sent.data), from_rows(decided.data), strict=True))
    lost = np.array([message != original for original, message in pairs], np.uint8)
    return lost, sum(message.is_whole and message != original for original, message in pairs)
