"""The in-process runner: the same nodes with no sockets, for sweeps, decoding, notebooks and tests."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from nodes.base import Source
from nodes.errors import InputError
from nodes.stream import Block
from pipeline.config.external import External
from pipeline.config.plan import Plan
from pipeline.config.schema import Config
from pipeline.runner.driver import Driver
from pipeline.runner.outcome import Failure, Outcome

OnBlock = Callable[[str, Block], None]

_ALL = 1 << 62


class InlineRun:
    """`step` it until `finished`, or call `run`. A node's failure ends its stream, and what lies downstream drains."""

    def __init__(self, plan: Plan, on_block: OnBlock | None = None) -> None:
        self.plan, config = plan, plan.config
        for name in (name for name, node in plan.nodes.items() if isinstance(node, External)):
            raise InputError(f"{config.origin}: nodes.{name}: an external node cannot run in this process")
        self.drivers = {name: Driver(config, name, tapped=False) for name in config.nodes}
        self._consumers = {name: config.consumers(name) for name in config.nodes}
        self._block, self._on_block = plan.block, on_block
        self._failure: Failure | None = None
        self._stopping = False
        self._takes_over_at: dict[str, int] = {}
        self._began = time.perf_counter()
        for name, driver in self.drivers.items():
            with self._guard(name):
                if not self._failure:
                    driver.describe({p: self.drivers[p].node.output for p in driver.queues})
                    driver.open()
        if self._failure:
            for driver in self.drivers.values():
                driver.finished = True

    @property
    def finished(self) -> bool:
        return all(driver.finished for driver in self.drivers.values())

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def stop(self) -> None:
        """End the sources and drain. Safe in a signal handler."""
        self._stopping = True

    def step(self) -> None:
        """Read one block from each source that is waited for, and carry it to the end."""
        waits = []
        for name, driver in self.drivers.items():
            with self._guard(name):
                if isinstance(driver.node, Source):
                    waits.append(self._read(name, driver, driver.node))
                else:
                    while driver.ready:
                        self._deliver(name, driver.step(_ALL))
        if pause := min((wait for wait in waits if wait is not None), default=0.0):
            time.sleep(min(pause, 0.05))

    def replace(self, plan: Plan, arriving: Sequence[str], past: Sequence[Block]) -> int:
        """Between two steps, go on with a plan that has another receiver. Returns the index of its first decision.

        `arriving` are its nodes in order, of which the last takes the place and the name of the old one. They warm
        up on `past`, the latest blocks of their input. If that fails, it raises and the old receiver goes on.
        """
        config, name, blocks = plan.config, arriving[-1], list(past)
        old, drivers = self.drivers[name].node, dict(self.drivers)
        for node in arriving:
            drivers[node] = driver = Driver(config, node, tapped=False)
            (producer,) = driver.queues
            driver.node.revision = old.output.revision + 1
            with config.blame(f"nodes.{node}"):
                driver.describe({producer: blocks[0].stream if blocks else drivers[producer].node.output})
                driver.open(past[0].start if past else 0)
                driver.queues[producer].extend(blocks)
                blocks = []
                while driver.ready:
                    blocks += driver.step(_ALL)
        self.plan, self.drivers = plan, {node: drivers[node] for node in config.nodes}
        self._consumers = {node: config.consumers(node) for node in config.nodes}
        self._takes_over_at[name] = first = max(old.index, self._takes_over_at.get(name, 0))
        self._deliver(name, blocks)
        return first

    def run(self) -> Outcome:
        try:
            while not self.finished:
                self.step()
        finally:
            outcome = self.close()
        return outcome

    def close(self) -> Outcome:
        reports = {}
        for name, driver in self.drivers.items():
            if driver.opened:
                with self._guard(name):
                    driver.node.close()
                    reports[name] = driver.feeder.report()
        return Outcome(self.plan.config, reports, self.seconds, self._failure)

    def _read(self, name: str, driver: Driver, source: Source) -> float | None:
        """Seconds until it is worth reading again, or None if nobody is waiting for it."""
        if driver.finished:
            return None
        unwanted = bool(self._consumers[name]) and not self._readers(name)
        if unwanted or ((self._stopping or self._failure) and not self.plan.config.is_only_reference(name)):
            driver.stop()
        elif not self._is_awaited(name, further=not source.live):
            return None
        blocks = driver.step(self._block)
        self._deliver(name, blocks)
        return 0.0 if blocks or driver.finished else source.patience()

    def _readers(self, name: str) -> list[str]:
        return [consumer for consumer in self._consumers[name] if not self.drivers[consumer].finished]

    def _is_awaited(self, name: str, further: bool) -> bool:
        """Whether a consumer has used up this node's output and, with `further`, is awaited in its turn.

        Reading any other source would only fill the queue of a node that is waiting for its other input.
        """
        awaited = {name}
        for node in self.drivers:  # each comes after those that it reads
            if node in awaited:
                if not (readers := self._readers(node)) or (node != name and not further):
                    return True
                awaited.update(reader for reader in readers if not self.drivers[reader].queues[node])
        return False

    def _deliver(self, name: str, blocks: list[Block]) -> None:
        if first := self._takes_over_at.get(name):
            blocks = [block.between(first, block.end) for block in blocks if block.end > first]
        if self._on_block:
            for block in blocks:
                self._on_block(name, block)
        for consumer in map(self.drivers.__getitem__, self._consumers[name]):
            if not consumer.finished:
                consumer.queues[name].extend(blocks)
            if self.drivers[name].finished:
                consumer.ended.add(name)

    @contextmanager
    def _guard(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._failure = self._failure or Failure.of(name, error)
            self.drivers[name].finished = True
            self._deliver(name, [])


def run_inline(config: Config, on_block: OnBlock | None = None) -> Outcome:
    """Run a config to its end in this process, and raise its failure if it has one."""
    return InlineRun(Plan(config), on_block).run().checked()
