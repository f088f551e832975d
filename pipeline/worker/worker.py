"""The process of one node: it moves blocks between the node and its links, and answers the launcher."""

import functools
import time
from collections.abc import Callable
from typing import Any, Protocol

from nodes.base import Source
from nodes.errors import RunError
from pipeline.config.schema import Config
from pipeline.runner.driver import Change, Driver
from pipeline.runner.outcome import Failure
from pipeline.transport.events import Events
from pipeline.transport.inlet import Inlet
from pipeline.transport.outlet import Outlet
from pipeline.transport.pipe import Pipe, pack
from pipeline.worker.network import Network
from pipeline.worker.orders import Completed, Failed, Start, Status
from pipeline.worker.recovery import Recovery

_TICK_SECONDS = 0.1
"""Between reports to the launcher. Shorter keeps `status` fresher, and takes time from the stream."""
_CHECKPOINT_ITEMS = 1 << 19
"""Between checkpoints of a fast node. Fewer leaves less to hold and to replay, and takes more snapshots."""
_ABSENT_SECONDS = 3.0
"""How long a stop waits for a peer on another host that is not there."""


class Orders(Protocol):
    def receive(self) -> None:
        """Carry out the orders that have come down the pipe."""

    def retry(self) -> None:
        """Try again those that had to wait."""


class Worker:
    """It waits for its inputs' descriptions, then for its consumers to ask; streams; and leaves once they are done."""

    def __init__(self, pipe: Pipe, network: Network, config: Config, job: Start) -> None:
        self.pipe, self.name, self._config, self._job = pipe, job.name, config, job
        history = job.history
        self.driver = Driver(config, self.name, [Change(*change) for change in history.changes])
        self.driver.node.revision = history.revision
        self._source = self.driver.node if isinstance(self.driver.node, Source) else None
        self.outlet = Outlet(network.serve(), job.consumers)
        self.inlets = {
            producer: Inlet(
                functools.partial(network.dial, producer),
                functools.partial(network.address, producer),
                job.asks_as,
                queue,
                config.transport.credit,
            )
            for producer, queue in self.driver.queues.items()
        }
        self.recovery = Recovery(self.driver, self.outlet, pipe, history)
        self._block, self._step_limit = job.block, 256
        self._has_consumers = bool(job.consumers)
        self._described = self._complete = False
        self.paused = self.leaving = False
        self._error: str | None = None
        self._stop_since: float | None = None
        self._next_tick = 0.0
        self._status = b""
        self._events = Events()

    def run(self, orders: Orders) -> None:
        self._orders = orders
        self._listen()
        try:
            while not self.leaving:
                try:
                    self._turn()
                except Exception as error:
                    self.fail(Failure.of(self.name, error))
        finally:
            self._close_node()

    def _turn(self) -> None:
        if self.driver.finished or (self._has_consumers and not self.outlet.consumers):
            wait = self._wind_up()
        else:
            wait = self._work() if self.driver.opened else self._prepare()
        now = time.monotonic()
        if now >= self._next_tick:
            self._next_tick = now + _TICK_SECONDS
            self._tick(now)
        self._orders.retry()
        if not self.leaving:
            self._events.dispatch(min(wait, self._next_tick - now))

    def _prepare(self) -> float:
        streams = {name: inlet.stream for name, inlet in self.inlets.items() if inlet.stream}
        if len(streams) < len(self.inlets):
            if any(inlet.ended and not inlet.stream for inlet in self.inlets.values()):
                self._end()
                return 0.0
            return _TICK_SECONDS
        if not self._described:
            self._described = True
            self.outlet.describe(self.driver.describe(streams))
        if self.outlet.keep is None:
            return _TICK_SECONDS
        self.recovery.start()
        for inlet in self.inlets.values():
            inlet.ask(self.driver.position, self.recovery.keep())
        self._next_tick = 0.0
        return 0.0

    def _work(self) -> float:
        """Take one step if it is possible and wanted. Returns how long there is no need to look again."""
        driver, source = self.driver, self._source
        if self.paused or not driver.ready or not (self.outlet.wants(bool(source and source.live)) or self._at_end):
            return _TICK_SECONDS
        limit = self._step_limit
        if source:
            behind = self.recovery.due - driver.position
            source.catching_up, limit = behind > 0, min(behind, self._block) if behind > 0 else self._block
        began = time.monotonic()
        blocks = driver.step(limit)
        if source and blocks:
            self.recovery.reserve(driver.position, len(blocks[0].data))
        self.outlet.put(blocks)
        if driver.finished:
            self._end()
            return 0.0
        if source:
            return 0.0 if blocks and len(blocks[0].data) == limit else source.patience()
        self._adapt_step_limit(time.monotonic() - began)
        self.recovery.take_checkpoint(_CHECKPOINT_ITEMS)
        if any(inlet.owes_credit(driver.position) for inlet in self.inlets.values()):
            self._acknowledge()
        return 0.0 if driver.ready else _TICK_SECONDS

    @property
    def _at_end(self) -> bool:
        """Ending takes no credit."""
        return self.driver.stopped if self._source else not any(self.driver.queues.values())

    def _adapt_step_limit(self, seconds: float) -> None:
        """Keep the steps of a slow node short, so that it goes on answering."""
        if seconds > _TICK_SECONDS:
            self._step_limit = max(64, self._step_limit // 4)
        elif seconds < _TICK_SECONDS / 10:
            self._step_limit = min(1 << 24, self._step_limit * 4)

    def _acknowledge(self) -> None:
        keep = self.recovery.keep()
        for inlet in self.inlets.values():
            inlet.acknowledge(self.driver.position, keep)

    def _tick(self, now: float) -> None:
        if self.driver.opened and not self.driver.finished and not self.paused:
            self.recovery.take_checkpoint()
            self._acknowledge()
        if [name for name, inlet in self.inlets.items() if inlet.follow_producer()]:
            self._listen()
        if self._stop_since is not None:
            self._pursue_stop(now - self._stop_since)
        self._send_status()

    def _send_status(self) -> None:
        driver, absent = self.driver, self._absent_peers()
        status: dict[str, Any] = {
            "state": "finished" if driver.finished else "running" if driver.opened and not absent else "waiting",
            "waiting_for": absent,
            "backlog": sum(len(block.data) for queue in driver.queues.values() for block in queue)
            + self.outlet.backlog,
            "delay": driver.node.delay,
        }
        if driver.opened:  # until then, the figures from before a restart stand
            status |= {"index": max(self.outlet.outbox.end, driver.node.index), "report": driver.feeder.report()}
        if (packed := pack(status)) != self._status:  # as bytes, since a report may hold arrays
            self._status = packed
            self.pipe.send(Status(status))

    def _absent_peers(self) -> list[str]:
        producers = [name for name, inlet in self.inlets.items() if not inlet.connected and not inlet.ended]
        return producers + [name for name, consumer in self.outlet.consumers.items() if consumer.identity is None]

    @property
    def caught_up(self) -> bool:
        """Past all output and all changes from before a restart, so that a new order cannot contradict them."""
        driver = self.driver
        return (
            driver.opened
            and not driver.replaying
            and driver.node.index >= max(self.recovery.due, self.outlet.outbox.end)
        )

    def stop(self) -> None:
        if self._stop_since is None:
            self._stop_since = time.monotonic()
            self._pursue_stop(0.0)

    def _pursue_stop(self, seconds: float) -> None:
        if self._source and self.caught_up and not self.driver.finished:
            self.recovery.record(Change(self.driver.position, None))
            self.driver.stop()
        for name in self._config.nodes[self.name].inputs:
            self.inlets[name].stop()
        if seconds > _ABSENT_SECONDS and not self.driver.opened:
            for name in set(self._absent_peers()) - set(self._job.local):
                if name in self.inlets:
                    self.cut(name)
                else:
                    self.outlet.release(name)

    def cut(self, producer: str) -> None:
        """Take what has come from a producer as all there is."""
        self.inlets[producer].close()
        self.driver.ended.add(producer)
        self._listen()

    def fail(self, failure: Failure) -> None:
        """End the output here with the cause, so that what lies downstream drains and keeps its results."""
        self._report(failure)
        if not self.driver.finished:
            self._end()
        for inlet in self.inlets.values():
            inlet.finish(self._error)
        self._listen()

    def _report(self, failure: Failure) -> None:
        if self._error is None:
            self._error = failure.message
            self.pipe.send(Failed(failure.message, failure.bad_input))

    def _end(self) -> None:
        self.driver.finished = True
        if self.driver.opened:
            self.recovery.record_end()
        self.outlet.end(self._error)

    def _wind_up(self) -> float:
        """Only when every consumer is done may the producers forget: until then a restart would need them."""
        if not self.outlet.consumers:
            self._close_node()
            for inlet in self.inlets.values():
                inlet.finish(self._error)
            self.leaving = self.leaving or all(inlet.closed for inlet in self.inlets.values())
        return _TICK_SECONDS

    def _close_node(self) -> None:
        if not self._complete:
            self._complete = self.driver.finished = True
            try:
                if self.driver.opened:
                    self.driver.node.close()
                self._send_status()
            except Exception as error:
                self._report(Failure.of(self.name, error))
            self.pipe.send(Completed())

    def _listen(self) -> None:
        """List what to wait on. Done again whenever an inlet has changed its sockets."""
        handlers: dict[Any, Callable[[], None]] = {
            self.pipe.socket.fileno(): self._orders.receive,
            self.outlet.socket: self._hear_consumer,
        }
        for name, inlet in self.inlets.items():
            if not inlet.closed:
                handlers[inlet.socket] = functools.partial(self._hear_producer, name, inlet.receive)
                handlers[inlet.monitor] = functools.partial(self._hear_producer, name, inlet.watch)
        self._events.watch(handlers)

    def _hear_consumer(self) -> None:
        self.outlet.receive()
        if self.outlet.peer_error:
            self._report(Failure(self.outlet.peer_error))
        if self.outlet.stop_wanted:
            self.stop()

    def _hear_producer(self, name: str, handle: Callable[[], object]) -> None:
        inlet = self.inlets[name]
        socket = inlet.socket
        try:
            handle()
        except RunError as error:
            raise RunError(f"from {name!r} at {inlet.address}: {error}") from None
        if inlet.ended:
            self.driver.ended.add(name)
        if inlet.peer_error:
            self._report(Failure(inlet.peer_error))
        if inlet.closed or inlet.socket is not socket:
            self._listen()
