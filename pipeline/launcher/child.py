"""The launcher's view of one node's process, across its restarts."""

import collections
import contextlib
import itertools
import os
import signal
import threading
import time
from concurrent.futures import Future
from typing import Any

from nodes.errors import InputError, RunError
from pipeline.config.schema import Config
from pipeline.launcher.forkserver import ForkServer
from pipeline.transport.pipe import Pipe
from pipeline.worker.recovery import History

_SPEED_SECONDS = 2.0


class Child:
    def __init__(self, name: str, config: Config, asks_as: str | None = None) -> None:
        self.name, self.config = name, config
        self.asks_as = asks_as or name
        """Its name to its producers. A replacement inherits it, and with it what they have kept."""
        self.history = History()
        self.standing: list[dict[str, Any]] = []
        """Orders that hold for its later lives too."""
        self.status: dict[str, Any] = {"state": "starting", "index": 0, "backlog": 0, "report": {}}
        self.deaths: list[float] = []
        self.complete = self.silent = False
        self.pid = 0
        self.gone = threading.Event()
        self._replies: dict[int, Future[Any]] = {}
        self._ids = itertools.count()
        self._sending = threading.Lock()
        self._progress: collections.deque[tuple[float, int]] = collections.deque(maxlen=20)

    def spawn(self, server: ForkServer) -> Pipe:
        self.pid, self.pipe = server.spawn()
        self.server, self.silent = server, False
        self.gone.clear()
        self._progress.clear()
        return self.pipe

    def kill(self) -> None:
        if not self.gone.is_set():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def bury(self) -> str:
        """Its pipe has closed. Returns how it ended."""
        self.gone.set()
        with self._sending:
            self.pipe.socket.close()
            replies, self._replies = self._replies, {}
        fate = self.server.fate(self.pid)
        for reply in replies.values():
            reply.set_exception(RunError(f"node {self.name!r} {fate} before it answered"))
        return fate

    def send(self, kind: str, **fields: Any) -> None:
        with self._sending:
            self.pipe.send(kind, **fields)

    def order(self, kind: str, **arguments: Any) -> None:
        """Give a standing order."""
        order = {"type": kind, "arguments": arguments}
        if order not in self.standing:
            self.standing.append(order)
            self.send(kind, arguments=arguments)

    def request(self, kind: str, seconds: float, **arguments: Any) -> Future[Any]:
        """Give an order that is void unless it is carried out within `seconds`."""
        reply: Future[Any] = Future()
        with self._sending:
            if self.gone.is_set():
                reply.set_exception(InputError(f"{self.name!r} is not running"))
            else:
                self._replies[number := next(self._ids)] = reply
                self.pipe.send(kind, id=number, deadline=time.monotonic() + seconds, arguments=arguments)
        return reply

    def ask(self, kind: str, seconds: float = 5.0, **arguments: Any) -> Any:
        try:
            return self.request(kind, seconds, **arguments).result(seconds + 1)
        except TimeoutError:
            raise RunError(f"node {self.name!r} did not answer within {seconds:g} s, so nothing was changed") from None

    def hear(self, message: dict[str, Any]) -> None:
        self.silent = False
        match message["type"]:
            case "status":
                self.status = self.status | message["status"]
                if "index" in message["status"]:
                    self._progress.append((time.monotonic(), self.status["index"]))
            case "checkpoint":
                self.history.checkpoint = message["checkpoint"]
            case "reached":
                self.history.reached = message["index"]
            case "change":
                self.history.changes.append(message["change"])
            case "reply" if reply := self._replies.pop(message["id"], None):
                if "value" in message:
                    reply.set_result(message["value"])
                else:
                    reply.set_exception(InputError(message["refusal"]) if "refusal" in message else TimeoutError())

    @property
    def speed(self) -> float:
        """Items a second, lately."""
        marks, now = list(self._progress), time.monotonic()
        if len(marks) < 2 or self.complete:
            return 0.0
        # From the last mark before the span, so that a slow stream has one; and down to zero once a stream stalls.
        then, index = max((mark for mark in marks[:-1] if mark[0] < now - _SPEED_SECONDS), default=marks[0])
        until = marks[-1][0] if now - marks[-1][0] < _SPEED_SECONDS else now
        speed = (marks[-1][1] - index) / max(until - then, 1e-9)
        return max(0.0, speed)
