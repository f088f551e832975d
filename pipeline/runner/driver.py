"""Queueing one node's inputs. Both runners go through here, which is why they give the same bits."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from nodes.base import Node, Source, State
from nodes.errors import InputError, RunError
from nodes.feeding import Feeder
from nodes.ports import Rate
from nodes.stream import Block, Stream
from pipeline.config.schema import Config
from pipeline.runner.tap import TappedFeeder

_SMALL_BLOCK = 1024
"""Shorter blocks are joined while they queue. Joining saves a step for each block, and costs a copy."""


class Change(NamedTuple):
    """New settings from an input index on. Without values, the place at which a source was stopped."""

    position: int
    values: dict[str, Any] | None
    asked: dict[str, Any] | None = None
    """The change as the user wrote it."""


class Checkpoint(NamedTuple):
    position: int
    output_index: int
    state: State | None


class Driver:
    """Queues a node's inputs, lines them up by index, and applies changes of settings at their places."""

    def __init__(self, config: Config, name: str, changes: Iterable[Change] = (), tapped: bool = True) -> None:
        """`tapped` is for a node in a process of its own, whose output no viewer could see otherwise."""
        self.node: Node = config.build(name)
        self.feeder = TappedFeeder(self.node) if tapped else Feeder(self.node)
        self._spec = config.nodes[name]
        self._changes = deque(changes)
        self.queues: dict[str, deque[Block]] = {producer: deque() for producer in self._spec.producers}
        self.ended: set[str] = set()
        self.position = 0
        """The next input index to be taken; for a source, the next to be read."""
        self.opened = self.finished = False
        self.input_dtype: np.dtype[Any] = np.dtype(np.uint8)
        self._unfed = True

    def describe(self, streams: Mapping[str, Stream]) -> Stream:
        return self.feeder.describe(self._spec.by_port(streams))

    def open(self, start: int = 0) -> None:
        self.position = start
        self._apply_past_changes()
        self.node.open(self.node.input, start)
        self.opened = True

    def resume(self, checkpoint: Checkpoint) -> None:
        self.position, index, state = checkpoint
        self._apply_past_changes()
        self.feeder.restore(state or {}, self.position, index)
        self.opened, self._unfed = True, False

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.position, self.node.index, self.feeder.snapshot())

    def apply(self, change: Change) -> None:
        self.node.change(change.values or {})
        self.mark_change(self.node.index, "set", change.asked or {})

    def mark_change(self, index: int, name: str, details: dict[str, Any], **values: Any) -> None:
        """Details that are more than a mark can hold are left out, since that must not undo the change."""
        try:
            Node.add_mark(self.node, index, name, **values, **details)
        except InputError:
            Node.add_mark(self.node, index, name, **values)

    def stop(self) -> None:
        """End a source where it stands."""
        self._changes = deque([Change(self.position, None)])

    @property
    def replaying(self) -> bool:
        """Changes that were made before this node was restarted are still ahead."""
        return bool(self._changes)

    @property
    def stopped(self) -> bool:
        return bool(self._changes) and self._changes[0] == Change(self.position, None)

    @property
    def ready(self) -> bool:
        """Whether `step` has something to do."""
        if self.finished:
            return False
        if not self.ended:
            return all(self.queues.values())
        return all(queue or name in self.ended for name, queue in self.queues.items())

    def step(self, limit: int) -> list[Block]:
        """Take up to `limit` items, or finish if the input has ended."""
        blocks = self._step(limit)
        if isinstance(self.feeder, TappedFeeder):
            self.feeder.tap(blocks)
        return blocks

    def _step(self, limit: int) -> list[Block]:
        stopped = self._apply_changes()
        if self._changes and not stopped:
            limit = min(limit, self._changes[0].position - self.position)
        if isinstance(self.node, Source):
            data = None if stopped else self.node.read(limit)
            if data is None:
                self.finished = True
                return []
            self.position += len(data)
            return self.node.emit(data)
        if self.ended and not any(self.queues[name] for name in self._spec.inputs):
            return self._finish()
        return self._feed(self._take(limit))

    def _finish(self) -> list[Block]:
        node, rate = self.node, self.node.item_rate
        blocks = self.feeder.finish()
        if isinstance(rate, Rate) and node.gives and node.index != (due := rate.output_index(self.position)):
            # A restart would have put its output at other indices.
            raise RunError(f"{self.position} items went in and {node.index} came out, but its item_rate says {due}")
        self.finished = True
        return blocks

    def _take(self, limit: int) -> dict[str, Block]:
        end = self.position + limit
        for queue in self.queues.values():
            if len(queue) > 1 and len(queue[0].data) < _SMALL_BLOCK:
                _join_small_blocks(queue)
            if queue:
                end = min(end, queue[0].end)
        taken = {}
        for name, queue in self.queues.items():
            if queue and queue[0].end == end:
                taken[name] = queue.popleft()
            elif queue:
                taken[name], queue[0] = queue[0].between(self.position, end), queue[0].between(end, queue[0].end)
        self.position = end
        return taken

    def _feed(self, blocks: dict[str, Block]) -> list[Block]:
        if self.feeder.has_ports:
            return self.feeder.push_ports(self._spec.by_port(blocks))
        (block,) = blocks.values()
        if self._unfed and block.stream.item_shape != self.node.input.item_shape:
            # A live source learns only from its first lines whether they carry times.
            self.node.close()
            self.node.open(block.stream, block.start)
        self._unfed, self.input_dtype = False, block.data.dtype
        return self.feeder.push(block)

    def _apply_changes(self) -> bool:
        """Apply those that are due; true if the source is to stop here."""
        while self._changes and self._changes[0].position <= self.position:
            if self._changes[0].values is None:
                return True
            self.apply(self._changes.popleft())
        return False

    def _apply_past_changes(self) -> None:
        """Those from before the index at which it starts. Their marks are out already, or in its snapshot."""
        while self._changes and self._changes[0].position < self.position and self._changes[0].values is not None:
            self.node.change(self._changes.popleft().values or {})


def _join_small_blocks(queue: deque[Block]) -> None:
    """One step then serves all that has queued up, which is how a paced node catches up."""
    first = queue.popleft()
    parts = [first]
    while queue and queue[0].stream is first.stream and queue[0].end - first.start <= _SMALL_BLOCK:
        parts.append(queue.popleft())
    data = np.concatenate([part.data for part in parts])
    data.flags.writeable = False  # as off the wire, or kernels would be compiled a second time
    queue.appendleft(Block(first.start, data, first.stream).with_marks(mark for part in parts for mark in part.marks))
