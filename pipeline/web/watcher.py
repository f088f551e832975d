"""Following a run through its control API, at one modest rate however many pages are open."""

import contextlib
import threading
import time
from collections.abc import Callable
from concurrent import futures
from typing import Any, NamedTuple

from nodes.errors import RunError
from nodes.stream import Block
from pipeline.control.server import Steerable
from pipeline.web.history import RateCurves, RateHistory
from pipeline.web.overview import overview
from pipeline.web.signals import Signals

_FRAME_SECONDS = 0.25
_GLIMPSE_SYMBOLS = 512


class Frame(NamedTuple):
    """All that a page shows at one moment. Nothing in it is changed afterwards, so threads may share it."""

    content: dict[str, Any]
    curves: RateCurves
    final: bool
    status: dict[str, Any]
    """The run's own, of which `content` has an overview."""


class Watcher:
    """Hands frames to `publish`, from a thread of its own. The last is `final`, however the watch ends.

    Besides the run's own states, the last may be `detached` (the run goes on) or `lost` (it vanished).
    """

    def __init__(self, run: Steerable) -> None:
        self.wanted = threading.Event()
        """A page is waiting for a frame. Until one is, the nodes are not asked for their streams."""
        self.visited = threading.Event()
        """A page has been opened at some time."""
        self.status = run.status()
        self._run, self._history, self._signals = run, RateHistory(), Signals()
        self._controls: dict[str, Any] = {"detectors": [], "receivers": [], "values": {}}
        self._last_status: dict[str, Any] | None = None
        self._asker = futures.ThreadPoolExecutor(1, "web scope")
        self._asked: futures.Future[dict[str, Block]] | None = None
        self._leaving, self._left = threading.Event(), threading.Event()

    def start(self, publish: Callable[[Frame], None]) -> None:
        threading.Thread(target=self._await_end, name="web end", daemon=True).start()
        threading.Thread(target=self._watch, args=(publish,), name="web watcher", daemon=True).start()

    def wait(self) -> None:
        """Until the final frame is out."""
        self._left.wait()

    def close(self) -> None:
        self._leaving.set()
        self.wait()

    def _await_end(self) -> None:
        """Polling would miss it: a run's control socket closes with the run."""
        with contextlib.suppress(RunError):
            self._last_status = self._run.last_status()
        self._leaving.set()

    def _watch(self, publish: Callable[[Frame], None]) -> None:
        try:
            due = 0.0
            while not self._leaving.wait(max(0.0, due - time.monotonic())):
                due = time.monotonic() + _FRAME_SECONDS
                with contextlib.suppress(RunError):
                    self._look()
                    publish(self._frame(final=False))
            self.status = self._last_status or self._parting_status()
            self._look_at_end()
            publish(self._frame(final=True))
        finally:
            self._asker.shutdown(wait=False)
            self._left.set()

    def _look(self) -> None:
        blocks = self._glimpse()
        self.status, self._controls = self._run.status(), self._run.controls()
        self._signals.add(blocks, self.status["nodes"], self._controls["values"])

    def _look_at_end(self) -> None:
        """The last decisions come out only as the run drains, and a short run may not have been seen at all."""
        if self.status["state"] in ("finished", "failed"):
            with contextlib.suppress(RunError):
                blocks, self._controls = self._run.scope(_GLIMPSE_SYMBOLS), self._run.controls()
                self._signals.add(blocks, self.status["nodes"], self._controls["values"], is_last=True)

    def _glimpse(self) -> dict[str, Block]:
        """A glimpse that is slow in coming is left for a later frame, so that a stuck node cannot freeze the page."""
        if self._asked is None and self.wanted.is_set():
            self.wanted.clear()
            self._asked = self._asker.submit(self._run.scope, _GLIMPSE_SYMBOLS)
        if self._asked is None or futures.wait([self._asked], _FRAME_SECONDS).not_done:
            return {}
        answered, self._asked = self._asked, None
        return answered.result()

    def _parting_status(self) -> dict[str, Any]:
        try:
            status = self._run.status()
        except RunError as error:
            return self.status | {"state": "lost", "error": str(error)}
        return status if status["state"] in ("finished", "failed") else status | {"state": "detached"}

    def _frame(self, final: bool) -> Frame:
        self._history.add(self.status, self._controls["values"])
        content = overview(self.status) | {"controls": self._controls, "final": final}
        return Frame(content | self._signals.shown, self._history.curves, final, self.status)
