"""Keeping a run's processes alive: restart one that is killed, and wind the run down when that cannot help."""

import math
import selectors
import sys
import threading
import time
from pathlib import Path

from nodes.base import Source
from nodes.errors import InputError
from pipeline import is_portable
from pipeline.config.plan import Plan
from pipeline.launcher.child import Child
from pipeline.launcher.starter import Spawner, Starter
from pipeline.runner.journal import Journal
from pipeline.runner.outcome import Failure
from pipeline.runner.tap import TAPPED
from pipeline.transport.pipe import block_from_plain
from pipeline.worker.orders import Completed, Cut, Failed, Leave, Release, Start, Status, Stop

MAX_DEATHS, DEATH_SECONDS = 5, 30.0
"""A node that dies this often within this time keeps failing."""
_DRAIN_SECONDS = 3.0
"""How long the other nodes may drain after a failure. Longer saves more results, and delays the error."""
_FAREWELL_SECONDS = 10.0
"""How long finished nodes may take to tell other hosts so."""
_LEAVE_SECONDS = 1.5
"""How long a node that is told to leave may take to close its files, before it is killed."""


def choose_starter(plan: Plan, fork: bool = False) -> Starter:
    if sys.platform == "linux" and not is_portable():
        from pipeline.launcher.forkserver import ForkServer

        return ForkServer([node.name for node in plan.nodes.values()], fork)
    return Spawner()


class Supervisor:
    """Its thread reads every pipe. Other threads take `lock` before they change the set of processes."""

    def __init__(self, plan: Plan, folder: Path, key: bytes | None, starter: Starter) -> None:
        self.plan, self._folder, self._key, self._starter = plan, folder, key, starter
        self._block = plan.block
        self.lock = threading.RLock()
        self.children = {name: Child(name, plan.config) for name in plan.local}
        self.journal = Journal(plan)
        self.failure: Failure | None = None
        self.stopping = False
        self.finished = threading.Event()
        self._began: float | None = None
        self._ended: float | None = None
        self._leave_at = self._kill_at = math.inf
        self._selector = selectors.DefaultSelector()
        self._thread = threading.Thread(target=self._watch, name="supervisor", daemon=True)

    def begin(self) -> None:
        for child in self.children.values():
            self.spawn(child)
        for child in self.children.values():
            self.start(child)
        self._thread.start()

    @property
    def seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._began if self._began else 0.0

    def spawn(self, child: Child) -> None:
        """Give a child a process. It stands by until `start`."""
        with self.lock:
            if self.finished.is_set():
                raise InputError("the run has ended")
            try:
                pipe = child.spawn(self._starter)
            except OSError:  # the fork server was killed too
                self._starter.close()
                self._starter = choose_starter(self.plan)
                pipe = child.spawn(self._starter)
            self._selector.register(pipe.socket, selectors.EVENT_READ, child)

    def start(self, child: Child) -> None:
        for plain in child.history.handover:  # the node that it replaces may not have reported its last decisions
            self.journal.take(child.name, block_from_plain(plain))
        consumers = self.plan.config.consumers(child.name)
        job = Start(
            name=child.name,
            tables=child.config.to_dict(),
            origin=child.config.origin,
            folder=str(self._folder),
            key=self._key,
            block=self._block,
            local=[name for other in self.children.values() for name in (other.name, other.asks_as)],
            asks_as=child.asks_as,
            consumers=[self.children[name].asks_as if name in self.children else name for name in consumers],
            history=child.history,
            standing=child.standing,
        )
        child.send(job)

    def stop(self) -> None:
        """End the sources, and let everything drain."""
        with self.lock:
            self.stopping = True
            for name, child in self.children.items():
                if not (self.plan.config.is_only_reference(name) and not self.plan.config.nodes[name].inputs):
                    child.order(Stop())

    def abort(self, failure: Failure) -> None:
        """End now. Nodes get a moment to close their files."""
        with self.lock:
            self.failure = self.failure or failure
            self._leave_at = 0.0

    def _watch(self) -> None:
        try:
            while self._selector.get_map():
                events = self._selector.select(0.05)
                with self.lock:
                    for key, _ in events:
                        self._receive(key.data)
                    self._enforce_deadlines()
        except Exception as error:
            self.failure = self.failure or Failure(f"the launcher failed: {type(error).__name__}: {error}")
            self._kill_all()
        finally:
            self._ended = self._ended or time.monotonic()
            with self.lock:
                self._selector.close()
                self._starter.close()
                self.finished.set()

    def _receive(self, child: Child) -> None:
        messages = child.pipe.receive()
        if messages is None:
            self._selector.unregister(child.pipe.socket)
            fate = child.reap()
            if self.children.get(child.name) is child and not child.complete:
                self._restart_or_fail(child, fate)
        for message in messages or ():
            if isinstance(message, Status) and (output := message.figures.get("report", {}).pop(TAPPED, None)):
                self.journal.take(child.name, block_from_plain(output))
            child.handle(message)
            if self.children.get(child.name) is not child:
                continue
            if isinstance(message, Failed):
                self._fail(Failure(message.message, message.bad_input))
            elif isinstance(message, Completed):
                self._release_producers(child)
            elif self._began is None and child.status["state"] == "running":
                self._began = time.monotonic()

    def _restart_or_fail(self, child: Child, fate: str) -> None:
        now, node = time.monotonic(), self.plan.nodes[child.name]
        child.deaths.append(now)
        if isinstance(node, Source) and node.live:
            self._fail(Failure(f"node {child.name!r} {fate}, and what a live source sent cannot be read again"))
        elif sum(now - death < DEATH_SECONDS for death in child.deaths) >= MAX_DEATHS:
            self._fail(
                Failure(f"node {child.name!r} keeps failing: it {fate}, {MAX_DEATHS} deaths in {DEATH_SECONDS:g} s")
            )
        if self.failure is None:
            child.status = child.status | {"state": "restarting"}
            self.spawn(child)
            self.start(child)
            return
        child.status = child.status | {"state": "failed"}
        for name in self.plan.config.consumers(child.name):
            if name in self.children:
                self.children[name].order(Cut(child.name))
        self._release_producers(child)

    def _release_producers(self, child: Child) -> None:
        """A node wants no more input. Standing orders say so, since its own `done` is lost if either end dies."""
        child.complete = True
        for name in self.plan.config.nodes[child.name].producers:
            if name in self.children:
                self.children[name].order(Release(child.asks_as))
                child.order(Cut(name))  # so that it does not wait for that producer's `bye`
        if all(other.complete for other in self.children.values()):
            self._ended = time.monotonic()
            alone = self.children.keys() == self.plan.config.nodes.keys()
            self._leave_at = min(self._leave_at, 0.0 if alone else self._ended + _FAREWELL_SECONDS)

    def _fail(self, failure: Failure) -> None:
        if self.failure is None:
            self.failure = failure
            self._leave_at = min(self._leave_at, time.monotonic() + _DRAIN_SECONDS)
            self.stop()

    def _enforce_deadlines(self) -> None:
        now = time.monotonic()
        if now >= self._leave_at:
            self._kill_at = min(self._kill_at, now + _LEAVE_SECONDS)
            for child in self._alive():
                child.order(Leave()) if child in self.children.values() else child.kill()
        if now >= self._kill_at:
            self._kill_all()

    def _kill_all(self) -> None:
        for child in self._alive():
            child.kill()

    def _alive(self) -> list[Child]:
        """Those on standby too."""
        return [key.data for key in self._selector.get_map().values()]
