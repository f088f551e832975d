"""The blocks that a producer still holds."""

import bisect
import itertools
from collections.abc import Iterator

from nodes.limits import MAX_MESSAGE_BYTES
from nodes.stream import Block
from pipeline.transport.wire import MAX_MARKS

_LARGEST_BLOCK_BYTES = MAX_MESSAGE_BYTES // 4
_OVERHEAD_BYTES = 400
"""What Python needs, roughly, to hold one block or one mark."""


class Outbox:
    """Holds the items from `first` up to `end` without a gap."""

    def __init__(self, first: int) -> None:
        self.first = self.end = first
        self.bytes = 0
        self._blocks: list[Block] = []
        self._ends: list[int] = []

    def add(self, block: Block) -> None:
        """Append what is new in a block. Items before `end` are a warm-up's, and are dropped."""
        if block.start == self.end and block.data.nbytes <= _LARGEST_BLOCK_BYTES and len(block.marks) <= MAX_MARKS:
            self._append(block)
            return
        step = max(1, _LARGEST_BLOCK_BYTES // block.data[:1].nbytes)
        cuts = {*range(self.end, block.end, step), *(mark.index for mark in block.marks[::MAX_MARKS]), block.end}
        for start, end in itertools.pairwise(sorted(cut for cut in cuts if cut >= self.end)):
            self._append(block.between(start, end))

    def _append(self, block: Block) -> None:
        self.end = block.end
        self.bytes += _bytes_of(block)
        self._blocks.append(block)
        self._ends.append(self.end)

    def at(self, index: int) -> Block:
        """The rest of the block that holds `index`."""
        block = self._blocks[bisect.bisect_right(self._ends, index)]
        return block if block.start == index else block.between(index, block.end)

    def between(self, start: int, end: int) -> Iterator[Block]:
        start, end = max(start, self.first), min(end, self.end)
        while start < end:
            yield (block := self.at(start).between(start, end))
            start = block.end

    def release(self, index: int) -> None:
        """Forget the blocks that lie wholly before `index`."""
        if count := bisect.bisect_right(self._ends, index):
            self.first = self._ends[count - 1]
            self.bytes -= sum(map(_bytes_of, self._blocks[:count]))
            del self._blocks[:count], self._ends[:count]


def _bytes_of(block: Block) -> int:
    return block.data.nbytes + _OVERHEAD_BYTES * (1 + len(block.marks))
