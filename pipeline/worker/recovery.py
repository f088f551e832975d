"""What lets a node that was killed, or its replacement, carry on with the same output."""

from collections import deque
from typing import Any, NamedTuple

from nodes.base import Receiver
from pipeline.runner.driver import Change, Checkpoint, Driver
from pipeline.transport.outlet import Outlet
from pipeline.transport.pipe import Pipe, block_from_plain, block_to_plain, pack, unpack
from pipeline.worker.orders import Changed, Checkpointed, Ended, History, Reached

_MAX_PENDING = 16
"""Checkpoints that may wait for the consumers. More would free input in finer steps, and hold more snapshots."""
_BLOCKS_RESERVED = 16
"""More saves a source messages to the launcher, and makes a restarted one give more blocks without pacing."""
_LONGEST_REPLAY = 1 << 17
_INPUTS_PER_OUTPUT = 16
"""A checkpoint takes output along if that frees this much input. Lower values hold less, and copy more."""


class _Packed(NamedTuple):
    """A checkpoint, ready to be sent."""

    position: int
    output_index: int
    raw: bytes


class Recovery:
    """Decides where a node starts, and how much of its input the producer must keep.

    Most nodes forget their past, so a warm-up from a little before what their consumers keep restores them. One that
    has a snapshot, or no consumer to learn from, leaves checkpoints with the launcher. A checkpoint is saved once no
    consumer can ask for output from before it, or else together with that output.
    """

    def __init__(self, driver: Driver, outlet: Outlet, pipe: Pipe, history: History) -> None:
        self._driver, self._outlet, self._pipe, self._history = driver, outlet, pipe, history
        self._pending: deque[_Packed] = deque()
        self._saved: _Packed | None = None
        self._last_taken = -1
        self._floor = 0
        """The first index of the output that this process gives."""
        self._stateful = False
        self._reserved = history.reached

    def start(self) -> None:
        """Open the node and its outlet. Every consumer has asked by now."""
        driver, history = self._driver, self._history
        saved = Checkpoint(*unpack(history.checkpoint)) if history.checkpoint else None
        self._floor = max(history.takes_over_at or 0, self._outlet.keep or 0, saved.output_index if saved else 0)
        if history.end is not None:
            self._floor = min(self._floor, history.end)
        if saved and saved.state is not None:
            driver.resume(saved)
        else:
            driver.open(driver.node.rewind(self._floor))
        if self._floor == history.takes_over_at:
            settings = {"settings": history.swap_settings} if history.swap_settings else {}
            driver.mark_change(self._floor, "swap", settings, receiver=driver.node.output.receiver)
        held = list(map(block_from_plain, history.handover))
        if not held or held[-1].end != self._floor:
            held = []
        self._outlet.open(held[0].start if held else self._floor, held)
        first = driver.checkpoint()
        self._stateful = first.state is not None
        if self._stateful or not self._outlet.consumers:
            self._save(_packed(first))

    def take_checkpoint(self, items: int = 1) -> None:
        """If the node needs checkpoints, and has taken `items` of its input since the last."""
        if self._saved and self._driver.position - self._last_taken >= items and len(self._pending) < _MAX_PENDING:
            self._pending.append(_packed(self._driver.checkpoint()))
            self._last_taken = self._driver.position

    def keep(self) -> int:
        """The first input index that this node may ask for, after a restart too, or that its replacement may."""
        node, wanted = self._driver.node, max(self._floor, self._outlet.keep or 0)
        if self._saved is None:
            return node.rewind(wanted)
        latest = None
        while self._pending and (self._pending[0].output_index <= wanted or not self._outlet.consumers):
            latest = self._pending.popleft()
        if latest:
            self._save(latest)
        if not self._stateful or isinstance(node, Receiver):  # a receiver's replacement warms up in any case
            return min(self._saved.position, node.rewind(self._saved.output_index))
        if (replay := self._driver.position - self._saved.position) > _LONGEST_REPLAY:
            self._save_with_output(most=replay // _INPUTS_PER_OUTPUT)
        return self._saved.position

    @property
    def due(self) -> int:
        """A source repeats everything up to here at once, and cannot stop before it: some node may have it."""
        return max(self._history.reached, self._outlet.furthest)

    def reserve(self, end: int, count: int) -> None:
        """A source is about to give out `count` items up to `end`. It reserves more, so as to report less often."""
        if end > self._reserved:
            self._reserved = end + _BLOCKS_RESERVED * count
            self._pipe.send(Reached(self._reserved))

    def record(self, change: Change) -> None:
        """Before any output that depends on it leaves, so that no consumer sees what a restart would not repeat."""
        self._pipe.send(Changed(change))

    def record_end(self) -> None:
        self._pipe.send(Ended(self._outlet.outbox.end))

    def _save_with_output(self, most: int) -> None:
        """Consumers keep a warm-up's worth of output, which may stand for more input than a producer can hold."""
        outbox, kept = self._outlet.outbox, self._outlet.keep
        if kept is not None and self._driver.node.index == outbox.end <= kept + most:
            self._pending.clear()
            output = [block_to_plain(block) for block in outbox.between(kept, outbox.end)]
            self._save(_packed(self._driver.checkpoint()), output)

    def _save(self, checkpoint: _Packed, output: list[Any] | None = None) -> None:
        self._saved = checkpoint
        self._pipe.send(Checkpointed(checkpoint.raw, output))


def _packed(checkpoint: Checkpoint) -> _Packed:
    return _Packed(checkpoint.position, checkpoint.output_index, pack(checkpoint))
