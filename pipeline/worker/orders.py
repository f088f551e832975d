"""What a worker does at the launcher's word."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.errors import InputError
from nodes.stream import Block
from pipeline.runner.driver import Change
from pipeline.transport.pipe import block_to_plain

if TYPE_CHECKING:
    from pipeline.worker.worker import Worker


class _NotYetError(Exception):
    """The order has to wait until the stream has moved on."""


class Orders:
    """Each order is a method. One that carries an `id` is answered with what the method returns."""

    def __init__(self, worker: "Worker", standing: list[dict[str, Any]]) -> None:
        self._worker = worker
        self.waiting = standing

    def receive(self) -> None:
        orders = self._worker.pipe.receive()
        if orders is None:  # the launcher has gone, and nobody is left to report to
            self._worker.leaving = True
        for order in orders or ():
            self._attempt(order)

    def retry(self) -> None:
        orders, self.waiting = self.waiting, []
        for order in orders:
            self._attempt(order)

    def _attempt(self, order: dict[str, Any]) -> None:
        method: Callable[..., Any] = getattr(self, f"_{order['type']}")
        try:
            # The launcher has given up by then and told the user so; acting now would make that untrue.
            late = time.monotonic() > order.get("deadline", math.inf)
            reply = {"late": True} if late else {"value": method(**order.get("arguments", {}))}
        except _NotYetError:
            self.waiting.append(order)
            return
        except InputError as error:
            reply = {"refusal": str(error)}
        if "id" in order:
            self._worker.pipe.send("reply", id=order["id"], **reply)

    def _stop(self) -> None:
        self._worker.stop()

    def _leave(self) -> None:
        self._worker.leaving = True

    def _admit(self, consumer: str) -> None:
        self._worker.outlet.admit(consumer)

    def _release(self, consumer: str) -> None:
        self._worker.outlet.release(consumer)

    def _cut(self, producer: str) -> None:
        self._worker.cut(producer)

    def _require_streaming(self) -> None:
        if self._worker.driver.finished:
            raise InputError(f"{self._worker.name!r} has already finished")
        if not self._worker.caught_up:
            raise _NotYetError

    def _change(self, values: dict[str, Any]) -> int:
        """Returns the index of the first symbol given under the new settings."""
        self._require_streaming()
        driver = self._worker.driver
        driver.node.change(values)
        self._worker.recovery.record(Change(driver.position, values))
        return driver.position if driver.node.output.kind == "trace" and driver.queues else driver.node.index

    def _input(self) -> list[Any]:
        """The description of the input, and the type of its values, for a replacement to design itself from."""
        self._require_streaming()
        driver = self._worker.driver
        return [driver.node.input.to_plain(), driver.input_dtype.str]

    def _retire(self) -> dict[str, Any]:
        """Decide no more, and hand over what consumers may still ask for."""
        self._require_streaming()
        worker = self._worker
        worker.paused = True
        outbox = worker.outlet.outbox
        held = outbox.between(worker.outlet.keep or 0, outbox.end)
        return {
            "takes_over_at": outbox.end,
            "handover": list(map(block_to_plain, held)),
            "revision": worker.driver.node.output.revision,
        }

    def _resume(self) -> None:
        self._worker.paused = False

    def _peek(self, start: int | None, count: int) -> list[Any] | None:
        """Output from `start`, once it is there, or else the latest."""
        outbox = self._worker.outlet.outbox
        if start is None:
            start = outbox.end - count
        elif outbox.end < start + count and not self._worker.driver.finished:
            raise _NotYetError
        blocks = list(outbox.between(start, start + count))
        if not blocks:
            return None
        return block_to_plain(Block(blocks[0].start, np.concatenate([b.data for b in blocks]), blocks[-1].stream))
