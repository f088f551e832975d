"""The handle through which other threads watch and steer a decoding. It has the methods of a `Run`."""

import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, Self

from nodes.errors import InputError
from nodes.limits import WARMUP
from nodes.stream import Block
from pipeline.config.plan import Plan
from pipeline.config.receivers import parse_receiver
from pipeline.jobs.decode.graph import DETECTOR, Graph, plain_words, with_detector
from pipeline.jobs.decode.request import Request
from pipeline.launcher.status import describe_inline_run, describe_run
from pipeline.runner.findings import Finding
from pipeline.runner.inline import InlineRun
from pipeline.runner.journal import Journal
from pipeline.runner.outcome import Failure, Outcome

Status = dict[str, Any]

_REFRESH_SECONDS = 0.2


class Handle:
    """Only the decoding's own thread touches the nodes: between steps it publishes a status, and makes swaps.

    As a context manager, it tells viewers on leaving how the decoding ended.
    """

    def __init__(self, request: Request, graph: Graph, plan: Plan) -> None:
        self.name = request.origin
        self.journal = Journal(plan)
        self.swaps: list[str] = []
        """The receivers that were swapped in, in order."""
        self.is_stopping = False
        self.assess: Callable[[InlineRun], Status] = lambda run: {}
        """What the job knows better than the nodes do, such as its verdict. It is laid over the status."""
        self.review: Callable[[list[Finding]], Iterable[Finding]] = iter
        """Likewise for packets."""
        self._request, self._graph, self._plan = request, graph, plan
        self._past: deque[Block] = deque()
        self._wanted_swaps: queue.SimpleQueue[tuple[str, dict[str, Any], Future[int]]] = queue.SimpleQueue()
        self._due, self._ended = 0.0, threading.Event()
        starting = {name: {"state": "starting", "index": 0, "backlog": 0, "report": {}} for name in plan.nodes}
        beginning = {"run": self.name, "state": "running", "error": None, "seconds": 0.0}
        self._status: Status
        self._publish(describe_run(plan, starting, self.journal) | beginning)

    # For the decoding's thread.

    def take(self, name: str, block: Block) -> None:
        if name not in self._graph.hidden:
            self.journal.take(name, block)
        if name == self._graph.front and DETECTOR in self._plan.nodes:
            self._past.append(block)
            while self._past[0].end <= block.end - WARMUP:
                self._past.popleft()

    def attend(self, run: InlineRun, outcome: Outcome | None = None) -> None:
        """Called between steps, and with the `outcome` after the last."""
        while not (run.finished or self._wanted_swaps.empty()):
            receiver, settings, answer = self._wanted_swaps.get()
            try:
                answer.set_result(self._swap(run, receiver, settings))
            except InputError as error:
                answer.set_exception(error)
            except Exception as error:  # a fault in a plug-in must not end a measurement
                answer.set_exception(Failure.of(DETECTOR, error).error())
        if outcome or time.monotonic() >= self._due:
            self._publish(describe_inline_run(run, self.name, self.journal, outcome) | self.assess(run))
            self._due = time.monotonic() + _REFRESH_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._status = self._status | {"state": "failed" if error else "finished", "error": error and str(error)}
        self._ended.set()

    def _swap(self, run: InlineRun, receiver: str, settings: dict[str, Any]) -> int:
        with plain_words():
            config, arriving = with_detector(self._request, self._graph, self._plan.config, receiver, settings)
            plan = Plan(config, local=())
            index = run.replace(plan, arriving, self._past)
        self._plan, self._due = plan, 0.0
        self.swaps.append(receiver)
        return index

    def _publish(self, status: Status) -> None:
        seconds = status["seconds"]
        nodes = {
            name: node | {"speed": node["index"] / seconds if seconds else 0.0}
            for name, node in status["nodes"].items()
            if name not in self._graph.hidden
        }
        last = nodes[self._graph.receivers[0]]
        unit = "message" if last["gives"] == "messages" else "symbol"
        self._status = status | {"nodes": nodes, "index": last["index"], "unit": unit}

    # For any thread.

    def status(self) -> Status:
        """It is running until `__exit__` says otherwise, since the job may yet find fault with the result."""
        has_ended, status = self._ended.is_set(), self._status
        return status if has_ended else status | {"state": "stopping" if self.is_stopping else "running"}

    def controls(self) -> dict[str, Any]:
        detectors = [DETECTOR] if DETECTOR in self._plan.nodes else []
        return {"detectors": detectors, "receivers": self._plan.config.registry.receivers(), "values": {}}

    def scope(self, count: int = 128) -> dict[str, Block]:
        plan = self._plan
        return self.journal.glimpse(plan, count, plan.nodes)

    def findings(self, since: int = 0) -> list[Finding]:
        own = self._graph.receivers[0]
        return list(self.review([finding for finding in self.journal.findings(since) if finding["node"] == own]))

    def readings(self, node: str, since: int = 0) -> Block | None:
        return self.journal.output(node, since)

    def swap(self, node: str, receiver: str, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
        if node not in self.controls()["detectors"]:
            raise InputError(f"{node!r} is not a detector that can be swapped")
        kind, written = parse_receiver(receiver)
        answer: Future[int] = Future()
        self._wanted_swaps.put((kind, written | dict(settings or {}), answer))
        while not self._ended.is_set():
            with contextlib.suppress(TimeoutError):
                return {"node": node, "receiver": kind, "index": answer.result(_REFRESH_SECONDS)}
        raise InputError("the input has ended")

    def set(self, values: Mapping[str, Any]) -> dict[str, Any]:
        raise InputError("no setting can change during a decoding")

    def stop(self) -> Status:
        self.is_stopping = True
        return self.last_status()

    def last_status(self) -> Status:
        self._ended.wait()
        return self.status()
