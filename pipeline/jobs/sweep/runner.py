"""Running a study: handing out chunks, and saving what comes back."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from nodes.dsp.statistics import Tally
from nodes.errors import InputError, RunError
from pipeline.jobs.sweep.chunks import Reply, make_chunk
from pipeline.jobs.sweep.cluster import dask_workers
from pipeline.jobs.sweep.folder import open_folder
from pipeline.jobs.sweep.ledger import Ledger
from pipeline.jobs.sweep.results import Curves
from pipeline.jobs.sweep.study import Study
from pipeline.jobs.sweep.workers import Workers, local_workers
from pipeline.runner.outcome import Failure

_REPORT_SECONDS = 0.25


class Progress(NamedTuple):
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
    on_progress: Callable[[Progress], None] = lambda progress: None,
) -> Curves:
    """Measure what the folder `out` does not hold yet. However this ends, the folder holds the counts so far."""
    if scheduler and workers is not None:
        raise InputError("give --workers or --scheduler, not both: a cluster has workers of its own")
    ledgers = [Ledger(point) for point in study.points]
    with ExitStack() as stack:
        pool = stack.enter_context(dask_workers(scheduler) if scheduler else local_workers(workers))
        folder = stack.enter_context(open_folder(out, study, ledgers, overwrite)) if out else None
        dispatcher, clock = _Dispatcher(study, ledgers, pool), _Clock(ledgers)
        while dispatcher.busy():
            if clock.due():
                on_progress(clock.progress(pool.capacity()))
            dispatcher.collect()
            if folder:
                folder.save_if_due()
        on_progress(clock.progress(pool.capacity()))
        for ledger in ledgers:
            ledger.theory = ledger.theory or ledger.point.theory()
        curves = Curves.of(study, ledgers)
        if folder:
            folder.save_figures(curves)
    return curves


class _Dispatcher:
    """Takes the points in turn, so that the whole curve sharpens together."""

    def __init__(self, study: Study, ledgers: list[Ledger], workers: Workers) -> None:
        self._workers = workers
        self._plugins = {str(path): path.read_bytes().hex() for path in study.config.plugins}
        self._turns = deque(ledgers)
        self._resting: set[Ledger] = set()
        self._out: dict[Future[Reply], tuple[Ledger, int]] = {}

    def busy(self) -> bool:
        """Keep every worker supplied, with one chunk in hand. False once no point needs more."""
        while self._turns and len(self._out) < 2 * max(1, self._workers.capacity()):
            ledger = self._turns.popleft()
            if (number := ledger.next_chunk()) is None:
                self._resting.add(ledger)
                continue
            chunk = make_chunk(ledger.point.config, ledger.unfinished, number, ledger.point.rule.bits, self._plugins)
            self._out[self._workers.submit(chunk)] = ledger, number
            self._turns.append(ledger)
        return bool(self._turns) or any(ledger.unfinished for ledger, _ in self._out.values())

    def collect(self) -> None:
        """Wait a moment for chunks to come back."""
        done, _ = wait(self._out, _REPORT_SECONDS, FIRST_COMPLETED)
        for future in done:
            ledger, number = self._out.pop(future)
            if ledger.unfinished:
                ledger.add(number, _tallies(future, ledger.point.label))
                ledger.theory = ledger.theory or ledger.point.theory()
            if ledger in self._resting:
                self._resting.remove(ledger)
                self._turns.append(ledger)


def _tallies(future: Future[Reply], label: str) -> dict[str, Tally]:
    try:
        reply = future.result()
    except CancelledError:
        raise RunError("lost the cluster's scheduler; the sweep can be resumed") from None
    except Exception as error:  # a process that cannot start, or a host without molstream
        raise RunError(f"at {label}: the workers failed: {type(error).__name__}: {error}") from error
    if "failure" in reply:
        message, bad_input = reply["failure"]
        raise Failure(f"at {label}: {message}", bad_input).error()
    return {name: Tally(**counts) for name, counts in reply["tallies"].items()}


class _Clock:
    """Time left, from the pace of the last half minute: start-up and the first, short chunks soon stop counting."""

    def __init__(self, ledgers: list[Ledger]) -> None:
        self._ledgers = ledgers
        self._bits_at_start = sum(ledger.bits for ledger in ledgers)
        self._marks: deque[tuple[float, int]] = deque(maxlen=int(60 / _REPORT_SECONDS))

    def due(self) -> bool:
        return not self._marks or time.monotonic() - self._marks[-1][0] >= _REPORT_SECONDS

    def progress(self, workers: int) -> Progress:
        now, bits = time.monotonic(), sum(ledger.bits for ledger in self._ledgers)
        expected = sum(ledger.expected_bits for ledger in self._ledgers)
        if bits == self._bits_at_start:
            self._marks.clear()
        self._marks.append((now, bits))
        then, before = self._marks[len(self._marks) // 2]
        left = (expected - bits) * (now - then) / (bits - before) if bits > before and len(self._marks) > 4 else None
        finished = sum(not ledger.unfinished for ledger in self._ledgers)
        return Progress(finished, len(self._ledgers), bits, expected, left, workers)
