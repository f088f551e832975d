"""Packets as marks on a stream of symbols, and reading them back from a receiver's decisions.

| Mark         | Lies on                            | Values                                |
|--------------|------------------------------------|---------------------------------------|
| `packet`     | a packet's first symbol            | start, period, gain, preamble, sender |
| `doubt`      | the first of some doubtful symbols | length, reason                        |
| `packet_end` | a packet's last symbol             | verdict, reason, estimated_ber        |
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Bits
from nodes.dsp.estimation.verdict import Doubt, Grade, Verdict
from nodes.stream import Block, Mark

PACKET, DOUBT, PACKET_END = "packet", "doubt", "packet_end"


@dataclass(frozen=True, eq=False)
class Packet:
    start: float
    """Seconds from the first reading."""
    period: float
    gain: float
    """The height of one pulse, in the sensor's unit. It is negative if a pulse lowers the reading."""
    payload: Bits = field(repr=False)
    """The bits after the preamble."""
    verdict: Grade
    reason: str
    estimated_ber: float
    doubts: tuple[Doubt, ...] = ()
    sender: str | None = None
    preamble: int = 0
    """Symbols before the payload. Doubts count from the first of them."""
    symbols: int = 0
    """In the stream, those of the preamble included."""
    duration: float = 0.0
    """Seconds."""
    lead_in: float = 0.0
    """Seconds of it that come before its first symbol in the stream: a preamble of chips."""

    def to_plain(self) -> dict[str, Any]:
        payload = (self.payload + ord("0")).tobytes().decode()
        return vars(self) | {"payload": payload, "doubts": [doubt.to_plain() for doubt in self.doubts]}


def start_mark(
    index: int, start: float, period: float, gain: float, preamble: int = 0, sender: str | None = None, **more: float
) -> Mark:
    """A packet whose symbols do not last one period each gives its `duration` in seconds too."""
    return Mark(
        index, PACKET, {"start": start, "period": period, "gain": gain, "preamble": preamble, "sender": sender} | more
    )


def doubt_mark(packet_index: int, doubt: Doubt) -> Mark:
    return Mark(packet_index + doubt.first, DOUBT, {"length": doubt.end - doubt.first, "reason": doubt.reason})


def end_mark(index: int, verdict: Verdict) -> Mark:
    values = {"verdict": verdict.grade, "reason": verdict.reason, "estimated_ber": verdict.estimated_ber}
    return Mark(index, PACKET_END, values)


def packet_marks(index: int, length: int, verdict: Verdict, **opening: Any) -> list[Mark]:
    """All marks of a packet of `length` symbols from `index` on. `opening` holds the values of `start_mark`."""
    doubts = [doubt_mark(index, doubt) for doubt in sorted(verdict.doubts)]
    return [start_mark(index, **opening), *doubts, end_mark(index + length - 1, verdict)]


class PacketReader:
    """Gathers the packets in a stream of decisions. Symbols between packets are passed over."""

    def __init__(self) -> None:
        self._opening: Mark | None = None
        self._symbols = bytearray()
        self._doubts: list[Doubt] = []

    def take(self, block: Block) -> list[Packet]:
        """The packets that end in this block."""
        packets = []
        for mark in block.marks:
            if mark.name == PACKET and "start" in mark.values:  # a sender's own marks have no time
                self._opening, self._symbols, self._doubts = mark, bytearray(), []
            elif self._opening and mark.name == DOUBT:
                first = mark.index - self._opening.index
                self._doubts.append(Doubt(first, first + mark.values["length"], mark.values["reason"]))
            elif self._opening and mark.name == PACKET_END:
                self._symbols += block.between(self._opening.index, mark.index + 1).data.tobytes()
                packets.append(self._packet(self._opening.values, mark.values, block.stream.levels))
                self._opening = None
        if self._opening:
            self._symbols += block.between(self._opening.index, block.end).data.tobytes()
        return packets

    def _packet(self, opening: Mapping[str, Any], ending: Mapping[str, Any], levels: int) -> Packet:
        payload = Alphabet.uniform(levels).to_bits(np.frombuffer(self._symbols, np.uint8)[opening["preamble"] :])
        values = {"duration": len(self._symbols) * opening["period"], **opening, **ending}
        return Packet(**values, payload=payload, symbols=len(self._symbols), doubts=tuple(self._doubts))
