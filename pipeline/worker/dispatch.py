"""Carrying out the launcher's orders on a running worker."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from nodes.errors import InputError
from nodes.stream import Block
from pipeline.runner.driver import Change
from pipeline.transport.pipe import PipeMessage, block_to_plain
from pipeline.worker import orders
from pipeline.worker.worker import Worker


class _NotYetError(Exception):
    """The order has to wait until the stream has moved on."""


class Dispatcher:
    def __init__(self, worker: Worker, waiting: Iterable[PipeMessage]) -> None:
        self._worker, self._waiting = worker, list(waiting)

    def receive(self) -> None:
        messages = self._worker.pipe.receive()
        if messages is None:  # the launcher has gone, and nobody is left to report to
            self._worker.leaving = True
        for message in messages or ():
            self._attempt(message)

    def retry(self) -> None:
        if self._waiting:
            messages, self._waiting = self._waiting, []
            for message in messages:
                self._attempt(message)

    def _attempt(self, message: PipeMessage) -> None:
        try:
            if isinstance(message, orders.Request):
                self._worker.pipe.send(self._answer(message))
            else:
                self._obey(message)
        except _NotYetError:
            self._waiting.append(message)

    def _answer(self, request: orders.Request) -> orders.Reply:
        if time.monotonic() > request.deadline:
            # The launcher has given up and told the user so; acting now would make that untrue.
            return orders.Reply(request.number, late=True)
        try:
            return orders.Reply(request.number, self._obey(request.order))
        except InputError as error:
            return orders.Reply(request.number, refusal=str(error))

    def _obey(self, order: PipeMessage) -> Any:
        worker = self._worker
        match order:
            case orders.Stop():
                worker.stop()
            case orders.Leave():
                worker.leaving = True
            case orders.Admit(consumer):
                worker.outlet.admit(consumer)
            case orders.Release(consumer):
                worker.outlet.release(consumer)
            case orders.Cut(producer):
                worker.cut(producer)
            case orders.Resume():
                worker.paused = False
            case orders.Retire():
                return self._retire()
            case orders.ChangeSettings(values, asked):
                return self._change(values, asked)
            case orders.DescribeInput():
                self._require_streaming()
                return [worker.driver.node.input.to_plain(), worker.driver.input_dtype.str]
            case orders.Peek(start, count, waits):
                return self._peek(start, count, waits)
        return None

    def _require_streaming(self) -> None:
        if self._worker.driver.finished:
            raise InputError(f"{self._worker.name!r} has already finished")
        if not self._worker.caught_up:
            raise _NotYetError

    def _change(self, values: dict[str, Any], asked: dict[str, Any]) -> int:
        self._require_streaming()
        driver = self._worker.driver
        driver.apply(change := Change(driver.position, values, asked))
        self._worker.recovery.record(change)
        return driver.position if driver.node.output.kind == "trace" and driver.queues else driver.node.index

    def _retire(self) -> orders.History:
        self._require_streaming()
        worker = self._worker
        worker.paused = True
        outbox = worker.outlet.outbox
        return orders.History(
            revision=worker.driver.node.output.revision + 1,
            takes_over_at=outbox.end,
            handover=list(map(block_to_plain, outbox.between(worker.outlet.keep or 0, outbox.end))),
        )

    def _peek(self, start: int | None, count: int, waits: bool) -> list[Any] | None:
        outbox = self._worker.outlet.outbox
        if start is None:
            start = outbox.end - count
        elif waits and outbox.end < start + count and not self._worker.driver.finished:
            raise _NotYetError
        blocks = list(outbox.between(start, start + count))
        if not blocks:
            return None
        whole = Block(blocks[0].start, np.concatenate([block.data for block in blocks]), blocks[-1].stream)
        return block_to_plain(whole.with_marks(mark for block in blocks for mark in block.marks))
