"""Worker processes on this machine.

Each is a fresh interpreter that trades lines of JSON over pipes. `multiprocessing` would either fork a process that has
threads, or import the user's main script again, and its workers outlive a parent that is killed outright.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from nodes.errors import InputError
from pipeline import ONE_THREAD
from pipeline.jobs.sweep.chunks import Chunk, Reply, measure

_ATTEMPTS = 3
_MOST_PER_CORE = 16

# Our two packages are imported first, since the user's path may hold a nodes.py or pipeline.py.
_START = f"""
import sys
sys.path.insert(0, sys.argv[1])
import nodes, pipeline
sys.path[:] = sys.argv[2:]
from {__name__} import serve
serve()
"""


class Workers(Protocol):
    def capacity(self) -> int:
        """Chunks that can be worked on at once."""

    def submit(self, chunk: Chunk) -> Future[Reply]: ...


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    """By default, one for each core that this process may use."""
    limit = _MOST_PER_CORE * _cores()
    if count is not None and not 1 <= count <= limit:
        raise InputError(f"--workers: must be from 1 to {limit} on this machine (got {count})")
    pool = _Pool(count or _cores())
    try:
        yield pool
    finally:
        pool.close()


class _Pool:
    """A thread attends each process, starts it when first needed, and replaces it if it dies."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._threads = ThreadPoolExecutor(count)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def capacity(self) -> int:
        return self._count

    def submit(self, chunk: Chunk) -> Future[Reply]:
        return self._threads.submit(self._measure, chunk)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes.values():
            _reap(process)

    def _measure(self, chunk: Chunk) -> Reply:
        status = None
        for _ in range(_ATTEMPTS):
            if not (process := self._own_process()):
                break
            assert process.stdin and process.stdout
            with suppress(BrokenPipeError):
                _send(process.stdin, chunk)
                if (line := process.stdout.readline()).endswith(b"\n"):
                    reply: Reply = json.loads(line)
                    return reply
            status = _reap(process)
        return {"failure": (f"a worker died {_ATTEMPTS} times on the same chunk, last with status {status}", False)}

    def _own_process(self) -> subprocess.Popen[bytes] | None:
        thread = threading.get_ident()
        with self._lock:
            if self._closed:
                return None
            if thread not in self._processes or self._processes[thread].returncode is not None:
                self._processes[thread] = subprocess.Popen(
                    [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[3]), *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env=os.environ | ONE_THREAD,
                    start_new_session=True,  # Ctrl-C is for the parent alone
                )
            return self._processes[thread]


def _reap(process: subprocess.Popen[bytes]) -> int:
    with suppress(BrokenPipeError), process:
        process.kill()
    return process.wait()


def _send(pipe: Any, message: Chunk | Reply) -> None:
    pipe.write(json.dumps(message).encode() + b"\n")
    pipe.flush()


def serve() -> None:
    """A worker's life."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a plug-in prints is no reply
    chunks: queue.SimpleQueue[Chunk] = queue.SimpleQueue()

    def listen() -> None:
        try:
            for line in sys.stdin.buffer:
                chunks.put(json.loads(line))
        finally:
            os._exit(0)  # the parent has gone: leave at once, in mid-chunk if need be

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            _send(replies, measure(chunks.get()))
    finally:
        os._exit(1)  # an orderly exit would wait for the listener's hold on standard input
