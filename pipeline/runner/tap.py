"""A bounded copy of a node's latest output, for those who watch a run."""

from collections import deque
from typing import Any

import numpy as np

from nodes.base import Node
from nodes.feeding import Feeder
from nodes.limits import WARMUP
from nodes.stream import Block, Stream
from pipeline.transport.pipe import block_to_plain

TAPPED = "tapped output"
"""The key under which a worker's report carries the output since its last report."""
KEPT_READINGS = 1 << 19
"""Of a sensor's trace: 14 hours at ten a second, in 8 MiB."""
GLIMPSE = WARMUP // 2
"""The most symbols that a viewer is shown at once."""

_KEPT_DECISIONS = 1 << 16
"""Between two reports. No front end decides that many in the time, so no packet is missed."""
_SMALL_BLOCK = 1024
"""Shorter blocks are joined, since a block costs far more memory than one item does."""


def is_measured(stream: Stream) -> bool:
    """Whether these are a sensor's readings or a log of them, and not a simulation's counts with a known channel."""
    return stream.kind == "trace" and stream.model is None


def joined(blocks: list[Block]) -> Block:
    """Consecutive blocks as one, with the description of the last."""
    whole = Block(blocks[0].start, np.concatenate([block.data for block in blocks]), blocks[-1].stream)
    return whole.with_marks(mark for block in blocks for mark in block.marks)


class Tail:
    """The latest `limit` items of a stream, without a gap."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._blocks: deque[Block] = deque()

    @property
    def end(self) -> int:
        return self._blocks[-1].end if self._blocks else 0

    def add(self, block: Block) -> None:
        blocks = self._blocks
        if blocks and (block.start != self.end or block.data.shape[1:] != blocks[-1].data.shape[1:]):
            blocks.clear()
        if blocks and len(blocks[-1].data) + len(block.data) <= _SMALL_BLOCK:
            block = joined([blocks.pop(), block])
        blocks.append(block)
        while blocks[0].end <= block.end - self._limit:
            blocks.popleft()

    def since(self, index: int = 0) -> Block | None:
        """What it has from `index` on, if anything."""
        first = max(index, self.end - self._limit)
        parts = [block.between(first, block.end) for block in self._blocks if block.end > first]
        return joined(parts) if parts else None


class TappedFeeder(Feeder):
    """In a worker, where the report is the way to the launcher. Each report takes the latest output along, once."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._unreported: Tail | None = None

    def tap(self, blocks: list[Block]) -> None:
        for block in blocks:
            self._unreported = self._unreported or Tail(_most_reported(block.stream))
            self._unreported.add(block)

    def report(self) -> dict[str, Any]:
        output = self._unreported.since() if self._unreported else None
        self._unreported = None
        return super().report() | ({TAPPED: block_to_plain(output)} if output else {})


def _most_reported(stream: Stream) -> int:
    if is_measured(stream):
        return KEPT_READINGS
    return _KEPT_DECISIONS if stream.kind in ("bits", "llr", "messages") else GLIMPSE
