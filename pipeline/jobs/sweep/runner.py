"""Running a study: handing out chunks, and saving what comes back."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from nodes.errors import InputError, RunError
from pipeline.jobs.sweep.chunks import ChunkResult, make_chunk
from pipeline.jobs.sweep.cluster import dask_workers
from pipeline.jobs.sweep.counts import ErrorCounts
from pipeline.jobs.sweep.folder import open_folder
from pipeline.jobs.sweep.ledger import Ledger
from pipeline.jobs.sweep.results import SweepTable, table_of
from pipeline.jobs.sweep.study import Study
from pipeline.jobs.sweep.workers import Workers, local_workers
from pipeline.runner.outcome import Failure

_REPORT_SECONDS = 0.25
_ATTEMPTS = 3
"""At one chunk. More would outlast further accidents, and take longer to report a detector that always crashes."""


class SweepProgress(NamedTuple):
    finished: int
    points: int
    bits: int
    expected_bits: float
    seconds_left: float | None
    workers: int


def run_study(
    study: Study,
    out: Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[SweepProgress], None] = lambda progress: None,
) -> SweepTable:
    """Measure what the folder `out` does not hold yet. However this ends, the folder holds the counts so far."""
    if scheduler and workers is not None:
        raise InputError("give --workers or --scheduler, not both: a cluster has workers of its own")
    ledgers = [Ledger(point) for point in study.points]
    with ExitStack() as stack:
        pool = stack.enter_context(dask_workers(scheduler) if scheduler else local_workers(workers))
        folder = stack.enter_context(open_folder(out, study, ledgers, overwrite)) if out else None
        queue, time_left = _ChunkQueue(study, ledgers, pool), _TimeLeft(ledgers)
        while queue.hand_out():
            if time_left.due():
                on_progress(time_left.progress(pool.capacity()))
            queue.collect()
            if folder:
                folder.save_if_due()
        on_progress(time_left.progress(pool.capacity()))
        for ledger in ledgers:
            ledger.theory = ledger.theory or ledger.point.theory()
    return table_of(study, ledgers)


class _Task(NamedTuple):
    ledger: Ledger
    number: int
    attempt: int = 1


class _ChunkQueue:
    """Takes the points in turn, so that all of a curve grows more precise together."""

    def __init__(self, study: Study, ledgers: list[Ledger], workers: Workers) -> None:
        self._workers = workers
        self._plugins = {str(path): path.read_bytes().hex() for path in study.config.plugins}
        self._waiting = deque(ledgers)
        self._paused: set[Ledger] = set()
        """Points that want no further chunk until one of theirs comes back."""
        self._running: dict[Future[ChunkResult], _Task] = {}

    def hand_out(self) -> bool:
        """Give every worker a chunk to measure and one in reserve. Returns False once no point needs more."""
        while self._waiting and len(self._running) < 2 * max(1, self._workers.capacity()):
            ledger = self._waiting.popleft()
            if (number := ledger.next_chunk()) is None:
                self._paused.add(ledger)
            else:
                self._submit(_Task(ledger, number))
                self._waiting.append(ledger)
        return bool(self._waiting) or any(task.ledger.unfinished for task in self._running.values())

    def collect(self) -> None:
        """Wait a moment for chunks to come back."""
        done, _ = wait(self._running, _REPORT_SECONDS, FIRST_COMPLETED)
        for future in done:
            ledger, number, attempt = self._running.pop(future)
            if not ledger.unfinished:
                continue
            if (counts := _counts(future, ledger.point.label, attempt)) is None:
                self._submit(_Task(ledger, number, attempt + 1))
                continue
            ledger.add(number, counts)
            ledger.theory = ledger.theory or ledger.point.theory()
            if ledger in self._paused:
                self._paused.remove(ledger)
                self._waiting.append(ledger)

    def _submit(self, task: _Task) -> None:
        chunk = make_chunk(task.ledger.point, task.ledger.unfinished, task.number, self._plugins)
        self._running[self._workers.submit(chunk)] = task


def _counts(future: Future[ChunkResult], label: str, attempt: int) -> dict[str, ErrorCounts] | None:
    """None if a worker died, and the chunk deserves another attempt."""
    try:
        result = future.result()
    except BrokenExecutor:
        if attempt < _ATTEMPTS:
            return None
        raise RunError(f"at {label}: a worker died {attempt} times before one chunk was measured") from None
    except CancelledError:
        raise RunError("lost the cluster's scheduler; the sweep can be resumed") from None
    except Exception as error:  # a process that cannot start, or a host without molstream
        raise RunError(f"at {label}: the workers failed: {type(error).__name__}: {error}") from error
    if "failure" in result:
        message, bad_input = result["failure"]
        raise Failure(f"at {label}: {message}", bad_input).error()
    return result["counts"]


class _TimeLeft:
    """Time left, from the pace of the last half minute: start-up and the first, short chunks soon stop counting."""

    def __init__(self, ledgers: list[Ledger]) -> None:
        self._ledgers = ledgers
        self._bits_at_start = sum(ledger.bits for ledger in ledgers)
        self._readings: deque[tuple[float, int]] = deque(maxlen=int(60 / _REPORT_SECONDS))

    def due(self) -> bool:
        return not self._readings or time.monotonic() - self._readings[-1][0] >= _REPORT_SECONDS

    def progress(self, workers: int) -> SweepProgress:
        now, bits = time.monotonic(), sum(ledger.bits for ledger in self._ledgers)
        expected = sum(ledger.expected_bits for ledger in self._ledgers)
        if bits == self._bits_at_start:
            self._readings.clear()
        self._readings.append((now, bits))
        then, before = self._readings[len(self._readings) // 2]
        known = bits > before and len(self._readings) > 4
        left = (expected - bits) * (now - then) / (bits - before) if known else None
        finished = sum(not ledger.unfinished for ledger in self._ledgers)
        return SweepProgress(finished, len(self._ledgers), bits, expected, left, workers)
