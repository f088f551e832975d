"""Worker processes on this machine.

They come from loky, whose workers neither fork a process that has threads nor import the user's main script again.
"""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from pathlib import Path
from typing import Any, Protocol, TypeVar

import loky

from nodes.errors import InputError
from pipeline import ONE_THREAD
from pipeline.jobs.sweep.chunks import Chunk, ChunkResult
from pipeline.jobs.sweep.measure import measure

_MOST_PER_CORE = 16
"""More workers than this are surely a slip of the keyboard, and would use up the memory."""

_COMPILER_LOG = "nodes.dsp.compiled"

Result = TypeVar("Result")


class Workers(Protocol):
    def capacity(self) -> int:
        """How many chunks can be measured at once."""

    def submit(self, chunk: Chunk) -> Future[ChunkResult]:
        """The future raises BrokenExecutor if a worker dies. The chunk may then be submitted again."""


@contextmanager
def local_workers(count: int | None) -> Iterator["Pool"]:
    """By default, one for each core that this process may use."""
    limit = _MOST_PER_CORE * loky.cpu_count()
    if count is not None and not 1 <= count <= limit:
        raise InputError(f"--workers: must be from 1 to {limit} on this machine (got {count})")
    workers_end, own_end = Pipe(duplex=False)
    heard, notices = Pipe(duplex=False)
    threading.Thread(target=_repeat_first_notice, args=[heard], daemon=True).start()
    pool = Pool(count or loky.cpu_count(), _initializer(workers_end, notices))
    with workers_end, own_end, notices:
        try:
            yield pool
        finally:
            pool.executor.shutdown(kill_workers=True)


class Pool:
    """An executor that is replaced when the death of a worker breaks it."""

    def __init__(self, count: int, initializer: Callable[[], None]) -> None:
        self._count = count
        self._options = {"initializer": initializer, "env": ONE_THREAD | {"PYTHONSAFEPATH": "1"}}
        self.executor = loky.ProcessPoolExecutor(count, **self._options)

    def capacity(self) -> int:
        return self._count

    def submit(self, chunk: Chunk) -> Future[ChunkResult]:
        return self.call(measure, chunk)

    def call(self, function: Callable[[Any], Result], argument: Any) -> Future[Result]:
        try:
            future: Future[Result] = self.executor.submit(function, argument)
        except BrokenExecutor:
            self.executor = loky.ProcessPoolExecutor(self._count, **self._options)
            future = self.executor.submit(function, argument)
        return future


def _repeat_first_notice(heard: Any) -> None:
    """When a worker begins to compile, log it here, where the command line can tell the user."""
    with heard, suppress(EOFError, OSError):
        logging.getLogger(_COMPILER_LOG).info(heard.recv())


def _initializer(parent: Any, notices: Any) -> Callable[[], None]:
    """What a worker does first. As a nested function it is pickled by value, so it runs before any import of ours."""
    root = str(Path(__file__).parents[3])

    def exit_with_parent() -> None:
        with suppress(EOFError, OSError):
            parent.recv()  # nothing is ever sent: this ends when the parent's end closes
        os._exit(0)

    def pass_on(record: logging.LogRecord) -> bool:
        with suppress(OSError):  # the parent has heard enough
            notices.send(record.getMessage())
        return False

    def initialize() -> None:
        logging.getLogger(_COMPILER_LOG).setLevel(logging.INFO)
        logging.getLogger(_COMPILER_LOG).addFilter(pass_on)
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
        os.dup2(2, 1)  # what a plug-in prints must stay out of the JSON on standard output
        threading.Thread(target=exit_with_parent, daemon=True).start()
        sys.path.insert(0, root)  # the user's folder may hold a nodes.py or a pipeline.py
        import nodes  # noqa: F401
        import pipeline  # noqa: F401

        del sys.path[0]

    return initialize
