"""Workers of a Dask cluster."""

import logging
import pkgutil
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from nodes.errors import InputError, RunError, import_extra
from pipeline import __version__
from pipeline.jobs.sweep.chunks import Chunk, ChunkResult
from pipeline.jobs.sweep.measure import measure
from pipeline.jobs.sweep.workers import Workers

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "cluster", "a sweep on a cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    # Dask logs a page of traceback for a lost scheduler, which we report in a line.
    handlers = list(logging.getLogger("distributed").handlers)
    for handler in handlers:
        handler.addFilter(_has_no_traceback)
    try:
        _require_molstream(client, address)
        yield _Cluster(client, address)
    finally:
        client.close()
        for handler in handlers:
            handler.removeFilter(_has_no_traceback)


def _require_molstream(client: Any, address: str) -> None:
    """The scheduler unpickles each task before it passes it on, so it needs molstream as the workers do."""
    ask_version = pkgutil.resolve_name, "molstream:__version__"
    advice = f"install molstream {__version__} for the scheduler and for every worker"
    try:
        client.run_on_scheduler(*ask_version)
    except Exception as error:  # whatever the import raised there
        raise InputError(f"the Dask scheduler at {address} cannot import molstream ({error}); {advice}") from None
    for worker, answer in client.run(*ask_version, on_error="return").items():
        if isinstance(answer, ImportError):
            raise InputError(f"the Dask worker at {worker} cannot import molstream ({answer}); {advice}")


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


class _Cluster:
    """The scheduler itself gives a dead worker's chunks to another."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor = client.get_executor(pure=False)
        self._threads, self._recount_at = 0, 0.0

    def capacity(self) -> int:
        if time.monotonic() >= self._recount_at:  # workers come and go
            with self._connected():
                self._threads = sum(self._client.nthreads().values())
            self._recount_at = time.monotonic() + _RECOUNT_SECONDS
        return self._threads

    def submit(self, chunk: Chunk) -> Future[ChunkResult]:
        with self._connected():
            future: Future[ChunkResult] = self._executor.submit(measure, chunk)
        return future

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Dask has no one class for a lost scheduler
            raise RunError(f"lost the Dask scheduler at {self._address}: {error}") from error
