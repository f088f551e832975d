"""What is kept of the blocks as they pass: little, however long the input."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from nodes.dsp.arrays import Bits
from nodes.dsp.statistics import Tally
from nodes.errors import RunError
from nodes.stream import Block
from pipeline.jobs.decode.estimate import Estimate
from pipeline.jobs.decode.graph import MARGINS, SOURCE, Graph
from pipeline.jobs.decode.request import Request

SHOWN = 2048
"""Bits that are kept for the terminal and for a figure, after the preamble."""

_READINGS_DRAWN = 1 << 19


@dataclass
class Score:
    """One receiver's decisions against what is known."""

    bits: int = 0
    preamble: Tally = field(default_factory=Tally)
    payload: Tally = field(default_factory=Tally)
    estimate: Estimate = field(default_factory=Estimate)


class Collector:
    """The bits that it gives out begin with the preamble as it is known, whatever was decided there."""

    def __init__(
        self, request: Request, graph: Graph, preamble: Bits, truth: Bits, on_bits: Callable[[str], None] | None
    ) -> None:
        self.preamble, self.truth = preamble, truth
        self.scores = {name: Score() for name in graph.receivers}
        self.first_bits = bytearray()
        """As the characters 0 and 1."""
        self.drawn: dict[str, list[Block]] = {}
        """The first blocks of the source, the samples and the margins, if there is to be a figure."""
        self.samples_sum = 0.0
        self._request, self._chosen, self._on_bits = request, graph.receivers[0], on_bits
        self._samples = graph.samples
        self._has_margins = MARGINS in graph.config.nodes
        self._ends = {graph.samples: len(preamble) + SHOWN, MARGINS: len(preamble) + SHOWN}
        self._ends.setdefault(SOURCE, _READINGS_DRAWN)
        self._file: BinaryIO | None = None
        self._bytes, self._odd_bits = bytearray(), np.empty(0, np.uint8)

    @property
    def has_enough(self) -> bool:
        length = self._request.length
        return length is not None and all(score.bits >= length for score in self.scores.values())

    @property
    def text(self) -> str:
        """The payload as UTF-8, the highest bit of each byte first. An idle line after it reads as zeros."""
        return self._bytes.rstrip(b"\0").decode(errors="replace")

    def take(self, name: str, block: Block) -> None:
        if self._request.length is not None and name != SOURCE:
            block = block.between(0, self._request.length)
        if self._request.plot and len(block.data) and block.start < self._ends.get(name, 0):
            self.drawn.setdefault(name, []).append(block.between(0, self._ends[name]))
        known, payload = block.between(0, len(self.preamble)), block.between(len(self.preamble), block.end)
        if name == self._samples:
            self.samples_sum += float(block.data.sum())
        if name == MARGINS:
            for score in self.scores.values():
                score.estimate.add_margins(payload.data)
        if name in self.scores and len(block.data):
            self._count(self.scores[name], known, payload)
            self.scores[name].bits = block.end
            if name == self._chosen:
                self._give(self.preamble[known.start : known.end], payload.data)

    def close(self) -> None:
        if self._file:
            with self._file:
                self._write(b"\n")

    def _count(self, score: Score, known: Block, payload: Block) -> None:
        score.preamble.count(self.preamble[known.start : known.end], known.data)
        compared = payload.between(0, len(self.truth))
        score.payload.count(self.truth[compared.start : compared.end], compared.data)
        if self._has_margins:
            score.estimate.add_bits(payload.data)

    def _give(self, known: Bits, payload: Bits) -> None:
        characters = bytes(np.concatenate((known, payload)) + ord("0"))
        self.first_bits += characters[: len(self.preamble) + SHOWN - len(self.first_bits)]
        self._write(characters)
        if self._on_bits:
            self._on_bits(characters.decode())
        if self._request.text:
            bits = np.concatenate((self._odd_bits, payload))
            self._bytes += np.packbits(bits[: len(bits) // 8 * 8]).tobytes()
            self._odd_bits = bits[len(bits) // 8 * 8 :]

    def _write(self, characters: bytes) -> None:
        """The file is made with the first bit, so that a failed search leaves none behind."""
        path: Path | None = self._request.out
        try:
            if path:
                self._file = self._file or path.open("wb", buffering=0)
                self._file.write(characters)
        except OSError as error:
            raise RunError(f"{path}: {error.strerror}") from error
