"""What is kept of the blocks as they pass: little, however long the input."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from nodes.dsp.alphabet import Alphabet
from nodes.dsp.arrays import Array, Bits
from nodes.dsp.estimation.verdict import Verdict
from nodes.dsp.slips import Alignment, align
from nodes.dsp.statistics import Tally
from nodes.frontend.packets import PACKET, Packet, PacketReader
from nodes.stream import Block
from pipeline.jobs.decode.estimate import Estimate
from pipeline.jobs.decode.graph import JUDGED, MARGINS, SOURCE, Graph
from pipeline.jobs.decode.outputs import BitFile
from pipeline.jobs.decode.request import Request

SHOWN = 2048
"""Bits after the preamble that are shown on the terminal and in a figure."""
KEPT = 1 << 20
"""Bits that are kept for the summary."""

_READINGS_DRAWN = 1 << 20


@dataclass
class Score:
    """One receiver's decisions against what is known."""

    bits: int = 0
    preamble: Tally = field(default_factory=Tally)
    payload: Tally = field(default_factory=Tally)
    estimate: Estimate = field(default_factory=Estimate)
    compared: bytearray = field(default_factory=bytearray)
    """Of one stream of bits, the decisions that the true bits reach."""
    packet_alignments: list[Alignment] = field(default_factory=list)


class Collector:
    """What collecting one stream of bits and collecting packets have in common."""

    def __init__(self, request: Request, graph: Graph, preamble: Bits, truth: Bits) -> None:
        self.preamble, self.truth = preamble, truth
        self.scores = {name: Score() for name in graph.receivers}
        self.drawn: dict[str, list[Block]] = {}
        """The first blocks of the source, the samples and the margins, if there is to be a figure."""
        self.has_enough = False
        self._request, self._graph, self._file = request, graph, BitFile(request.out)
        self._ends = {graph.front: len(preamble) + SHOWN, MARGINS: len(preamble) + SHOWN}
        self._ends.setdefault(SOURCE, _READINGS_DRAWN)

    def take(self, name: str, block: Block) -> None:
        if self._request.is_drawn and len(block.data) and block.start < self._ends.get(name, 0):
            self.drawn.setdefault(name, []).append(block.between(0, self._ends[name]))

    def alignments(self, score: Score) -> list[Alignment]:
        """Of a receiver's decisions with the true bits: one for each packet, or one in all."""
        return score.packet_alignments

    def close(self) -> None:
        self._file.close()


class BitCollector(Collector):
    """One stream of bits. They begin with the preamble as it is known, whatever was decided there."""

    def __init__(
        self, request: Request, graph: Graph, preamble: Bits, truth: Bits, on_bits: Callable[[str], None] | None
    ) -> None:
        super().__init__(request, graph, preamble, truth)
        self.first_bits = bytearray()
        """As the characters 0 and 1."""
        self.samples_sum = 0.0
        self.first_samples: list[Array] = []
        self._on_bits, self._known = on_bits, len(preamble)
        self._bits_per_symbol = 1
        self._bytes, self._odd_bits = bytearray(), np.empty(0, np.uint8)

    @property
    def text(self) -> str:
        return as_text(self._bytes)

    @property
    def known(self) -> int:
        """Bits of the preamble as it was sent: one more or less than those given, if a bit was left out or added."""
        return self._known

    def take(self, name: str, block: Block) -> None:
        alphabet, length = Alphabet.uniform(block.stream.levels), self._request.length
        if length is not None and name != SOURCE:
            block = block.between(0, -(-length // alphabet.bits_per_symbol))
        super().take(name, block)
        if name == self._graph.front:
            self.samples_sum += float(block.data.sum())
            self.first_samples += [block.between(0, SHOWN).data.copy()] if block.start < SHOWN else []
            for mark in (mark for mark in block.marks if mark.name == PACKET and "start" in mark.values):
                self._known = mark.values["preamble"] * alphabet.bits_per_symbol
        if name not in (MARGINS, *self.scores) or not len(block.data):
            return
        data = block.data.ravel() if name == MARGINS or alphabet.size == 2 else alphabet.to_bits(block.data)
        bits = Block(block.start * (len(data) // len(block.data)), data, block.stream)
        bits = bits.between(0, length or bits.end)
        known, payload = bits.between(0, self._known), bits.between(self._known, bits.end)
        if name == MARGINS:
            for score in self.scores.values():
                score.estimate.add_margins(payload.data)
            return
        self._bits_per_symbol = alphabet.bits_per_symbol
        self.scores[name].compared += bits.between(0, len(self.truth)).data.astype(np.uint8).tobytes()
        given = self.preamble[known.start : known.end] if self._known == len(self.preamble) else known.data
        self._count(self.scores[name], given, known, payload)
        self.has_enough = length is not None and all(score.bits >= length for score in self.scores.values())
        if name == self._graph.receivers[0]:
            self._give(given, payload.data)

    def alignments(self, score: Score) -> list[Alignment]:
        return [align(self.truth, np.array(score.compared, np.uint8), self._known, self._bits_per_symbol)]

    def close(self) -> None:
        self._file.write(b"\n" if self.first_bits else b"")
        super().close()

    def _count(self, score: Score, given: Bits, known: Block, payload: Block) -> None:
        score.bits = payload.end
        score.preamble.count(given, known.data)
        compared = payload.between(0, len(self.truth))
        score.payload.count(self.truth[compared.start : compared.end], compared.data)
        if MARGINS in self._graph.config.nodes:
            score.estimate.add_bits(payload.data)

    def _give(self, known: Bits, payload: Bits) -> None:
        characters = bytes(np.concatenate((known, payload)) + ord("0"))
        self.first_bits += characters[: KEPT - len(self.first_bits)]
        self._file.write(characters)
        if self._on_bits:
            self._on_bits(characters.decode())
        if self._request.text:
            bits = np.concatenate((self._odd_bits, payload))
            self._bytes += np.packbits(bits[: len(bits) // 8 * 8]).tobytes()
            self._odd_bits = bits[len(bits) // 8 * 8 :]


class PacketCollector(Collector):
    """Packets, each handed on as soon as it has ended."""

    def __init__(
        self,
        request: Request,
        graph: Graph,
        preamble: Bits,
        truth: Bits,
        on_packet: Callable[[Packet], None] | None,
        truth_by_sender: dict[str, list[Bits]],
    ) -> None:
        super().__init__(request, graph, preamble, truth)
        self.packets: list[Packet] = []
        self._on_packet, self._true_payloads = on_packet, _payloads_of(truth, preamble, request.length)
        self._truth_by_sender = truth_by_sender
        self._readers = {name: PacketReader() for name in graph.receivers}
        self._waiting: dict[str, list[Packet]] = {name: [] for name in graph.receivers}

    def take(self, name: str, block: Block) -> None:
        super().take(name, block)
        if name in self._readers:
            self._waiting[name] += self._readers[name].take(block)
        while all(self._waiting.values()):
            self._add({name: packets.pop(0) for name, packets in self._waiting.items()})

    def _true_payload(self, packet: Packet) -> Bits:
        payloads = self._truth_by_sender.get(packet.sender or "") or self._true_payloads
        return payloads[sum(earlier.sender == packet.sender for earlier in self.packets) % len(payloads)]

    def _add(self, decided: dict[str, Packet]) -> None:
        """One packet, as each receiver decided it."""
        chosen = self._graph.receivers[0]
        decided = {name: _against(packet, decided.get(JUDGED, packet)) for name, packet in decided.items()}
        for name, packet in decided.items():
            score, truth = self.scores[name], self._true_payload(packet)
            score.bits += len(self.preamble) + len(packet.payload)
            score.estimate.add_rate(packet.estimated_ber, len(packet.payload))
            score.payload.count(truth[: len(packet.payload)], packet.payload[: len(truth)])
            score.packet_alignments.append(
                align(truth, packet.payload, 0, (self._request.symbol_count or 2).bit_length() - 1)
            )
        self.packets.append(packet := decided[chosen])
        self._file.write(bytes(np.concatenate((self.preamble, packet.payload)) + ord("0")) + b"\n")
        if self._on_packet:
            self._on_packet(packet)


def as_text(data: bytes | bytearray) -> str:
    """A payload's bytes as UTF-8. An idle line after it reads as zeros, which are dropped."""
    return data.rstrip(b"\0").decode(errors="replace")


def _against(packet: Packet, judged: Packet) -> Packet:
    """Where a receiver differs from the one that the verdict holds for, it is likely to be wrong."""
    if not (differing := np.count_nonzero(packet.payload != judged.payload)):
        return packet
    verdict = Verdict(packet.verdict, packet.reason, packet.estimated_ber).with_rate(differing / len(packet.payload))
    return replace(packet, verdict=verdict.grade, reason=verdict.reason, estimated_ber=verdict.estimated_ber)


def _payloads_of(truth: Bits, preamble: Bits, length: int | None) -> list[Bits]:
    """The true bits hold one packet that is sent again and again, or all packets one after another."""
    if length or not len(preamble):
        length = length or len(truth) + 1
        return [truth[first : first + length][len(preamble) :] for first in range(0, len(truth) or 1, length)]
    parts = truth.tobytes().split(preamble.tobytes())
    return [np.frombuffer(part, np.uint8) for part in parts[1:] or parts]
