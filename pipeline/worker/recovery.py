"""What lets a node that was killed, or its replacement, carry on with the same output."""

from collections import deque

from nodes.base import Receiver
from pipeline.runner.driver import Change, Checkpoint, Driver
from pipeline.transport.outlet import Outlet
from pipeline.transport.pipe import Pipe, block_from_plain, pack, unpack
from pipeline.worker.orders import Changed, Checkpointed, History, Reached

_MAX_PENDING = 16
_BLOCKS_RESERVED = 16


class Recovery:
    """Decides where a node starts, and how much of its input the producer must keep.

    Most nodes forget their past, so a warm-up from a little before what their consumers keep restores them. One that
    has a snapshot, or no consumer to learn from, leaves checkpoints with the launcher. A checkpoint counts only once
    no consumer can ask for output from before it.
    """

    def __init__(self, driver: Driver, outlet: Outlet, pipe: Pipe, history: History) -> None:
        self._driver, self._outlet, self._pipe, self._history = driver, outlet, pipe, history
        self._pending: deque[tuple[Checkpoint, bytes]] = deque()
        self._saved: Checkpoint | None = None
        self._noted = -1
        self._floor = 0
        self._stateful = False
        self._reserved = history.reached

    def start(self) -> None:
        """Open the node and its outlet. Every consumer has asked by now."""
        driver, history = self._driver, self._history
        saved = Checkpoint(*unpack(history.checkpoint)) if history.checkpoint else None
        self._floor = max(history.takes_over_at or 0, self._outlet.keep or 0, saved.output_index if saved else 0)
        if saved and saved.state is not None:
            driver.resume(saved)
        else:
            driver.open(driver.node.rewind(self._floor))
        if self._floor == history.takes_over_at:
            driver.node.add_mark(self._floor, "swap", receiver=driver.node.output.receiver)
        held = list(map(block_from_plain, history.handover)) if self._floor == history.takes_over_at else []
        self._outlet.open(held[0].start if held else self._floor, held)
        first = driver.checkpoint()
        self._stateful = first.state is not None
        if self._stateful or not self._outlet.consumers:
            self._save(first._replace(state=None), pack(first))

    def note(self, items: int = 1) -> None:
        """Take a checkpoint if the node needs them and has moved on by `items`."""
        if self._saved and self._driver.position - self._noted >= items and len(self._pending) < _MAX_PENDING:
            checkpoint = self._driver.checkpoint()
            self._pending.append((checkpoint._replace(state=None), pack(checkpoint)))
            self._noted = checkpoint.position

    def keep(self) -> int:
        """The first input index that this node, its next life or its replacement may ask for."""
        node, kept = self._driver.node, self._outlet.keep
        wanted = max(self._floor, kept or 0)
        if self._saved is None:
            return node.rewind(wanted)
        ripe = None
        while self._pending and (self._pending[0][0].output_index <= wanted or not self._outlet.consumers):
            ripe = self._pending.popleft()
        if ripe:
            self._save(*ripe)
        position, output_index, _ = self._saved
        if self._stateful and not isinstance(node, Receiver):
            return position
        return min(position, node.rewind(output_index))  # a receiver's replacement warms up, whatever this one does

    @property
    def due(self) -> int:
        """A source repeats everything up to here at once, and cannot stop before it: some node may have it."""
        return max(self._history.reached, self._outlet.furthest)

    def reserve(self, end: int, count: int) -> None:
        """A source is about to give out `count` items up to `end`. Some room ahead saves saying so for every block."""
        if end > self._reserved:
            self._reserved = end + _BLOCKS_RESERVED * count
            self._pipe.send(Reached(self._reserved))

    def record(self, change: Change) -> None:
        """Before any output that depends on it leaves, so that no consumer sees what a restart would not repeat."""
        self._pipe.send(Changed(change))

    def _save(self, checkpoint: Checkpoint, packed: bytes) -> None:
        self._saved = checkpoint
        self._pipe.send(Checkpointed(packed))
