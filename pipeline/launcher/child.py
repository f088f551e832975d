"""The launcher's view of one node's process, across its restarts."""

import collections
import itertools
import signal
import threading
import time
from concurrent.futures import Future
from typing import Any

from nodes.errors import InputError, RunError
from pipeline.config.schema import Config
from pipeline.launcher.starter import Starter
from pipeline.transport.pipe import Pipe, PipeMessage
from pipeline.worker.orders import Changed, Checkpointed, Ended, History, Order, Reached, Reply, Request, Status

_SPEED_SECONDS = 2.0
"""The span over which speed is averaged. A longer one is steadier, and slower to show a change."""


class Child:
    def __init__(self, name: str, config: Config, asks_as: str | None = None) -> None:
        self.name, self.config = name, config
        self.asks_as = asks_as or name
        """Its name to its producers. A replacement inherits it, and with it what they have kept."""
        self.history = History()
        self.standing: list[Order] = []
        """Orders that hold for it after a restart too."""
        self.status: dict[str, Any] = {"state": "starting", "index": 0, "backlog": 0, "report": {}}
        self.deaths: list[float] = []
        self.complete = False
        self.silent = False
        """It let a viewer's request go unanswered, and has said nothing since."""
        self.pid = 0
        self.gone = threading.Event()
        self._replies: dict[int, Future[Any]] = {}
        self._ids = itertools.count()
        self._sending = threading.Lock()
        self._progress: collections.deque[tuple[float, int]] = collections.deque(maxlen=20)

    def spawn(self, starter: Starter) -> Pipe:
        self.pid, self.pipe = starter.start()
        self._starter, self.silent = starter, False
        self.gone.clear()
        self._progress.clear()
        return self.pipe

    def kill(self) -> None:
        if not self.gone.is_set():
            self._starter.kill(self.pid)

    def reap(self) -> str:
        """Wait for a process whose pipe has closed. Returns how it ended, in words."""
        self.gone.set()
        with self._sending:
            self.pipe.socket.close()
            replies, self._replies = self._replies, {}
        fate = _fate(self._starter.exit_status(self.pid))
        for reply in replies.values():
            reply.set_exception(RunError(f"node {self.name!r} {fate} before it answered"))
        return fate

    def send(self, order: Order) -> None:
        with self._sending:
            self.pipe.send(order)

    def order(self, order: Order) -> None:
        """Give a standing order."""
        if order not in self.standing:
            self.standing.append(order)
            self.send(order)

    def request(self, order: Order, seconds: float) -> Future[Any]:
        """Give an order that is void unless it is carried out within `seconds`."""
        reply: Future[Any] = Future()
        with self._sending:
            if self.gone.is_set():
                reply.set_exception(InputError(f"{self.name!r} is not running"))
            else:
                self._replies[number := next(self._ids)] = reply
                self.pipe.send(Request(order, number, time.monotonic() + seconds))
        return reply

    def ask(self, order: Order, seconds: float = 5.0) -> Any:
        try:
            return self.request(order, seconds).result(seconds + 1)
        except TimeoutError:
            raise RunError(f"node {self.name!r} did not answer within {seconds:g} s, so nothing was changed") from None

    def handle(self, message: PipeMessage) -> None:
        self.silent = False
        match message:
            case Status(figures):
                self.status = self.status | figures
                if "index" in figures:
                    self._progress.append((time.monotonic(), figures["index"]))
            case Checkpointed(checkpoint, output):
                self.history.checkpoint = checkpoint
                if output is not None:
                    self.history.handover = output
            case Reached(index):
                self.history.reached = index
            case Ended(index):
                self.history.end = index
            case Changed(change):
                self.history.changes.append(change)
            case Reply(number, value, refusal, late) if reply := self._replies.pop(number, None):
                if refusal or late:
                    reply.set_exception(InputError(refusal) if refusal else TimeoutError())
                else:
                    reply.set_result(value)

    @property
    def speed(self) -> float:
        """Items a second, lately."""
        readings, now = list(self._progress), time.monotonic()
        if len(readings) < 2 or self.complete:
            return 0.0
        # From the last reading before the span, so that a slow stream has one; and down to zero once a stream stalls.
        then, index = max(
            (reading for reading in readings[:-1] if reading[0] < now - _SPEED_SECONDS), default=readings[0]
        )
        until = readings[-1][0] if now - readings[-1][0] < _SPEED_SECONDS else now
        speed = (readings[-1][1] - index) / max(until - then, 1e-9)
        return max(0.0, speed)


def _fate(status: int | None) -> str:
    if status is None:
        return "died"
    return f"was killed ({signal.strsignal(-status)})" if status < 0 else f"exited with status {status}"
